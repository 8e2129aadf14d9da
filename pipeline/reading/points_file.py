"""Columns under a header, from a CSV, TSV or xlsx file: design points, or numbers by name."""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cimrel.pipeline.reading.sheets import BLANKS, Cell, Row, Sheet, TableFile, as_text, readings
from cimrel.pipeline.reading.spelling import decimal_mark, is_number, number
from cimrel.pipeline.reading.units import AFTER_A_NAME, are_all_units, are_units, is_unit, unit_in_header, unit_in_row
from cimrel.reliability.errors import InputError, excerpt, require
from cimrel.reliability.expressions.tokens import is_name

_HEADER_WITHIN = 100  # rows; titles and notes above a header are far fewer
_SUMMARY_ROWS = 6  # at the end of a table, where a spreadsheet's statistics stand
_SUMMARY = re.compile(
    r"((grand |sub)?total|sum(me)?|average|gesamt|mean|mittelwert|std\.? ?dev\.?|standard deviation):?", re.IGNORECASE
)


def read_design_points(
    spec: TableFile, path: Path, needed: Collection[str], constants: Collection[str], defaulted: Collection[str]
) -> tuple[dict[str, list[Any]], dict[str, str]]:
    """The columns under the row that names the `needed` parameters, and their units. Others are labels, or numbers.

    The `defaulted` names have a value without a column, so one that was taken for a label would go unnoticed.
    """
    require(needed, "", "no formula of the study uses a name that a column could supply")
    table = _with_names(read_table(spec, path, needed, constants), defaulted, [*needed, *constants])
    numeric = [
        name
        for name, cells in table.columns.items()
        if name in needed or (is_name(name) and name != "label" and all(map(is_number, cells)))
    ]
    numbers = numbers_of(spec, table, {name: table.columns[name] for name in numeric})
    columns: dict[str, list[Any]] = {
        name: numbers.get(name) or [as_text(cell) for cell in cells] for name, cells in table.columns.items()
    }
    return columns, {name: table.units[name] for name in numeric}


class Table(NamedTuple):
    columns: dict[str, list[Cell]]
    rows: list[int]
    """Their numbers in the file."""
    delimiter: str
    units: Mapping[str, str]
    """By column; empty where the file gives none."""
    lines: range = range(0)
    """The numbers of all rows below the header and any units, the empty ones too."""


def _with_names(table: Table, names: Collection[str], settled: Collection[str]) -> Table:
    """Give these names to columns of numbers whose headers spell them otherwise. `settled` columns keep theirs."""
    free = set(names) - table.columns.keys()
    columns, units = dict[str, list[Cell]](), dict[str, str]()
    for header, cells in table.columns.items():
        stays = header in settled or header in names or not any(map(is_number, cells))
        name = header if stays else _column_name(header, free)
        require(name not in columns, "", f"the column {excerpt(name)} stands twice")
        columns[name], units[name] = cells, unit_in_header(header, name) or table.units.get(header, "")
    return table._replace(columns=columns, units=units)


def numbers_of(spec: TableFile, table: Table, columns: Mapping[str, Sequence[Cell]]) -> dict[str, list[float]]:
    """Some of the table's columns, under the one decimal mark that they show."""
    placed = {name: list(zip(table.rows, cells, strict=False)) for name, cells in columns.items()}
    mark = spec.decimal or decimal_mark((cell for cells in placed.values() for cell in cells), table.delimiter)
    return {name: [number(cell, mark, row, name) for row, cell in cells] for name, cells in placed.items()}


def read_table(spec: TableFile, path: Path, needed: Collection[str], optional: Collection[str]) -> Table:
    """Under the row that names the `needed` columns. Those and the `optional` ones get the spelling given here."""
    found = [(_fit(sheet, at, needed), sheet, at) for sheet in readings(path, spec) for at in _headers(sheet, needed)]
    require(found, "", f"has no header row that names {', '.join(sorted(needed))}")
    fit, sheet, at = max(found, key=lambda candidate: candidate[0])
    fitting = [other.name for score, other, _ in found if other.name and score[0] == fit[0]]
    require(len(fitting) < 2, "", f"the sheets {' and '.join(fitting)} all fit; choose one with `sheet`")
    header = sheet.rows[at]
    names = [_column_name(cell, [*needed, *optional]) for cell in header.cells]
    if missing := sorted(set(needed) - set(names)):
        raise InputError(f"the header has no column for {', '.join(missing)}", f"row {header.number}")
    rows = [row for row in sheet.rows[at + 1 :] if row.cells != header.cells and not _is_comment(row)]
    first, units = (
        header.number + 1,
        [unit_in_header(cell, name) for cell, name in zip(header.cells, names, strict=True)],
    )
    if rows and _holds_units(rows, names, needed):
        first = rows[0].number + 1
        units = [
            own or unit_in_row(cell) for own, cell in zip(units, [*rows[0].cells, *[""] * len(units)], strict=False)
        ]
        rows = [row for row in rows if row.cells != rows[0].cells]  # a header that is repeated brings it along
    require(rows, f"row {header.number}", "there are no rows below the header")
    for row in rows[1:][-_SUMMARY_ROWS:]:
        if _SUMMARY.fullmatch(as_text(row.cells[0])):
            raise InputError(
                f"{row.cells[0]!r} looks like a summary of the rows above; remove or rename it", f"row {row.number}"
            )
    columns, lines = _columns(names, header.number, rows), range(first, sheet.lines + 1)
    return Table(columns, [row.number for row in rows], sheet.delimiter, dict(zip(names, units, strict=True)), lines)


def _holds_units(rows: Sequence[Row], names: Sequence[str], needed: Collection[str]) -> bool:
    """Whether the first of the rows does, in the columns that are needed or that have a number in the next row."""
    first, below = ([*row.cells, *[""] * len(names)] for row in (rows[0], rows[min(1, len(rows) - 1)]))
    numeric = [place for place, name in enumerate(names) if name in needed or is_number(below[place])]
    if any(is_number(first[place]) for place in numeric):  # a 1 can be a unit, but not in a row that has a label
        others = [cell for cell in rows[0].cells if as_text(cell) != "1"]
        return any(map(is_unit, others)) and are_all_units(others)
    return are_units([first[place] for place in numeric]) or all(cell in BLANKS for cell in rows[0].cells)


def _column_name(cell: Cell, known: Collection[str]) -> str:
    """The study's own spelling of a header, whatever its case, spaces, or unit in brackets."""
    text = as_text(cell)
    if text in known:
        return text
    bare = AFTER_A_NAME.sub("", text)
    member = text[: text.find("]", len(bare)) + 1]  # the first brackets may be a member's, as in `P[1] (kN)`
    for spelt in filter(None, (re.sub(r"\s+", "_", each.rstrip().lstrip("# ")) for each in (member, bare))):
        if spelt in known:
            return spelt
        similar = [name for name in known if re.sub(r"\s+", "_", name).casefold() == spelt.casefold()]
        if len(similar) == 1:
            return similar[0]
    return text


def _headers(sheet: Sheet, needed: Collection[str]) -> list[int]:
    """The row that names the most, if any does. Of equals the last before the numbers, since a title may name one."""
    counts: list[int] = []
    for row in sheet.rows[:_HEADER_WITHIN]:
        if counts and max(counts) == len(needed) and any(map(is_number, row.cells)):
            break
        count = len({_column_name(cell, needed) for cell in row.cells} & set(needed))
        # A unit such as N or s may spell a name that the header above it has in another column.
        counts.append(0 if counts and counts[-1] >= count and are_all_units(row.cells) else count)
    return [len(counts) - 1 - counts[::-1].index(max(counts))] if any(counts) else []


def _fit(sheet: Sheet, at: int, needed: Collection[str]) -> tuple[int, int]:
    """How many of the names the header has, and then how few rows are longer than it."""
    header = sheet.rows[at].cells
    named = len({_column_name(cell, needed) for cell in header} & set(needed))
    return named, -sum(len(row.cells) > len(header) for row in sheet.rows[at:])


def _is_comment(row: Row) -> bool:
    return as_text(row.cells[0]).startswith("# ") and not any(map(is_number, row.cells))


def _columns(names: Sequence[str], header: int, rows: Sequence[Row]) -> dict[str, list[Cell]]:
    for row in rows:
        cause = f"has {len(row.cells)} cells, but the header {len(names)}; is a decimal comma taken for a separator?"
        require(len(row.cells) <= len(names), f"row {row.number}", cause)
    columns: dict[str, list[Cell]] = {}
    for index, name in enumerate(names):
        cells = [row.cells[index] if index < len(row.cells) else "" for row in rows]
        if name or any(cell != "" for cell in cells):
            require((name or "label") not in columns, f"row {header}", f"the column {excerpt(name)} stands twice")
            columns[name or "label"] = cells
    return columns
