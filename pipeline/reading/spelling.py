"""Numbers as spreadsheets spell them. Whether the point or the comma is the decimal mark is settled for a whole
table at once, by the cells that can be read in only one way."""

import math
import re
from collections.abc import Iterable
from functools import cache

from cimrel.pipeline.reading.sheets import Cell
from cimrel.reliability.errors import InputError, excerpt

_SPACES = " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}'\N{RIGHT SINGLE QUOTATION MARK}"
_MINUS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-"})
_WHOLE = re.compile(r"[-+]?[0-9]{1,18}")


@cache
def _pattern(mark: str) -> re.Pattern[str]:
    group = f"[{_SPACES}{'.' if mark == ',' else ','}]"
    whole = rf"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[0-9]+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eEdD][-+]?[0-9]+)?")


def _read(cell: Cell, mark: str) -> float | None:
    if not isinstance(cell, str):
        return cell
    text = cell.translate(_MINUS).removeprefix("'")
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text
    if not _pattern(mark).fullmatch(text):
        return None
    value = float(re.sub(rf"[^-+0-9e{mark}]", "", text.lower().replace("d", "e")).replace(mark, "."))
    return value if math.isfinite(value) else None


def is_number(cell: Cell) -> bool:
    return _read(cell, ".") is not None or _read(cell, ",") is not None


def decimal_mark(cells: Iterable[tuple[int, Cell]], delimiter: str) -> str:
    """From cells with their row numbers."""
    evidence, doubtful = dict[str, tuple[int, Cell]](), dict[bool, tuple[int, Cell]]()
    for row, cell in cells:
        if isinstance(cell, str) and not _WHOLE.fullmatch(cell):
            point, comma = _read(cell, "."), _read(cell, ",")
            if (point is None) != (comma is None):
                evidence.setdefault("." if comma is None else ",", (row, cell))
            elif point != comma:
                doubtful.setdefault("," in cell, (row, cell))
    if len(evidence) == 2:
        (row, point_cell), (comma_row, comma_cell) = evidence["."], evidence[","]
        raise InputError(
            f"{comma_cell!r} has a decimal comma, but {point_cell!r} in row {row} a point", f"row {comma_row}"
        )
    if evidence:
        return next(iter(evidence))
    # Semicolons come from programs that write decimal commas, so there even 1.234 is in doubt.
    if found := doubtful.get(True) or (doubtful.get(False) if delimiter == ";" else None):
        raise InputError(
            f'{found[1]!r} may be decimal or thousands; add decimal: "," or decimal: "." beside file', f"row {found[0]}"
        )
    return "."


def number(cell: Cell, mark: str, row: int, column: str) -> float:
    """A cell's value under the decimal `mark`; `row` and `column` are for the message."""
    value = _read(cell, mark)
    if value is None:
        found = "is empty (or a formula that was never calculated)" if cell == "" else f"is {excerpt(str(cell))}"
        raise InputError(f"{column} should be a number, but {found}", f"row {row}")
    return value
