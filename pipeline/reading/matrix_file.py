"""A symmetric matrix from a CSV, TSV or xlsx file: a CI-matrix, or correlations."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from cimrel.pipeline.reading.sheets import BLANKS, Row, Sheet, TableFile, as_text, readings
from cimrel.pipeline.reading.spelling import decimal_mark, is_number, number
from cimrel.reliability.errors import InputError, excerpt, require


class Content(NamedTuple):
    rows: str
    entry: str
    least: float


CI_MATRIX = Content("components", "a probability", 0)
CORRELATIONS = Content("variables", "a correlation", -1)


def read_matrix(spec: TableFile, path: Path, names: Sequence[str], content: Content) -> list[list[float]]:
    """A triangle or the full matrix, with or without a title, a header and a column of labels."""
    size = len(names)
    found = [(_matrix_rows(sheet, names), sheet) for sheet in readings(path, spec)]
    fitting = [(rows, sheet) for rows, sheet in found if len(rows) == size]
    most = max((len(rows) for rows, _ in found), default=0)
    require(fitting, "", f"has {most} rows that end in a number, but the study has {size} {content.rows}")
    require(sum(bool(sheet.name) for _, sheet in fitting) < 2, "", "several sheets fit; choose one with `sheet`")
    rows, sheet = max(fitting, key=lambda pair: (len(pair[0][0][1].cells) in (1, size), _count_numbers(pair[0])))
    mark = spec.decimal or decimal_mark(((row.number, cell) for _, row in rows for cell in row.cells), sheet.delimiter)
    lower = size > 1 and len(rows[0][1].cells) == 1
    full = not lower and len(rows[-1][1].cells) == size
    matrix: list[list[float]] = [[0.0] * size for _ in range(size)]
    for i, (_, row) in enumerate(rows):
        first, length = 0 if lower or full else i, size if full else i + 1 if lower else size - i
        require(len(row.cells) == length, f"row {row.number}", f"has {len(row.cells)} entries, not {length}")
        for j, cell in enumerate(row.cells, start=first):
            value = number(cell, mark, row.number, f"entry {j + 1}")
            cause = f"entry {j + 1} should be {content.entry}, but is {value:g}"
            require(content.least <= value <= 1, f"row {row.number}", cause)
            if lower or j >= i:
                matrix[i][j] = matrix[j][i] = value
            else:
                is_mirrored = abs(value - matrix[j][i]) <= 1e-9 or (value == 0 and content is CI_MATRIX)
                require(is_mirrored, f"row {row.number}", f"entry {j + 1} differs from its mirror image")
    order = _order([label for label, _ in rows], sheet, names, content)
    return [[matrix[i][j] for j in order] for i in order]


def _count_numbers(rows: Sequence[tuple[str, Row]]) -> int:
    return sum(is_number(cell) for _, row in rows for cell in row.cells)


def _matrix_rows(sheet: Sheet, names: Sequence[str]) -> list[tuple[str, Row]]:
    """Each row that ends in a number, with its label, and without the blanks around its entries."""
    size, rows = len(names), []
    for row in sheet.rows:
        filled = [index for index, cell in enumerate(row.cells) if cell not in BLANKS]
        cells = row.cells[filled[0] : filled[-1] + 1] if filled else []
        if cells and is_number(cells[-1]):
            rows.append(Row(row.number, cells))
    counted = [str(k) for k in range(1, size + 1)]
    if len(rows) > size and [as_text(cell) for cell in rows[-size - 1].cells[-size:]] in (counted, list(names)):
        rows = rows[-size:]
    numbered = size > 1 and [as_text(row.cells[0]) for row in rows] in (counted, list(names))
    labelled = []
    for row in rows:
        label = as_text(row.cells[0]) if numbered or not is_number(row.cells[0]) else ""
        entries = row.cells[1:] if label else row.cells
        first = next((index for index, cell in enumerate(entries) if cell not in BLANKS), 0)
        labelled.append((label, Row(row.number, entries[first:])))
    return labelled


def _order(labels: Sequence[str], sheet: Sheet, names: Sequence[str], content: Content) -> list[int]:
    """Where each name's row is: by name if the file names them, and otherwise as they stand."""
    # Case does not matter, unless two names differ in nothing else.
    fold = str.casefold if len({name.casefold() for name in names}) == len(names) else str
    wanted = [fold(name) for name in names]
    headers = ([fold(as_text(cell)) for cell in row.cells[-len(wanted) :]] for row in sheet.rows)
    named = [
        line
        for line in (*headers, [fold(label) for label in labels])
        if set(line) & set(wanted) and len(set(line)) == len(wanted)
    ]
    named = [line for line in named if len(set(line) & set(wanted)) > len(wanted) / 2]
    if not named:
        return list(range(len(wanted)))
    require(all(line == named[0] for line in named), "", "its rows and its columns are labelled differently")
    if strange := set(named[0]) - set(wanted):
        raise InputError(f"its label {excerpt(min(strange))} is not among the {content.rows}")
    return [named[0].index(name) for name in wanted]
