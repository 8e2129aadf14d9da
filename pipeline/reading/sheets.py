"""The rows of a CSV, TSV or xlsx file, in each way that the file could be meant."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator

from cimrel.pipeline.reading.text import decode, known_encoding, read_bytes
from cimrel.pipeline.validation import Record
from cimrel.reliability.errors import InputError, require, unknown

# A file past these limits is a mistake, and reading it would take gigabytes.
MAX_CELLS = 5_000_000
MAX_UNPACKED_BYTES = 1 << 27
BLANKS = (None, "", "-", "\N{EN DASH}", "\N{EM DASH}")
_DELIMITERS = "\t;,| "
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))

Cell = str | float


class TableFile(Record):
    file: str
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: Annotated[str, AfterValidator(known_encoding)] | None = None


class Row(NamedTuple):
    number: int
    cells: list[Cell]
    """Trimmed, and without the empty ones at the end."""


class Sheet(NamedTuple):
    name: str
    """Of a worksheet; empty for text."""
    delimiter: str
    rows: list[Row]
    """Those that are not empty."""
    lines: int = 0
    """The number of the last row, which may be empty."""


def readings(path: Path, spec: TableFile) -> Iterator[Sheet]:
    """Each worksheet of a workbook, or a text split at each possible delimiter."""
    data = read_bytes(path)
    require(not data.startswith(b"\xd0\xcf\x11\xe0"), "", "is an old or protected Excel file; save it as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        yield from _worksheets(data, spec.sheet)
        return
    require(spec.sheet is None, "", "is text, and has no sheets")
    text = decode(data, spec.encoding, "name its encoding beside file, as encoding: cp1251, or save the file as UTF-8")
    declared = re.match(r'"?sep=(.)"?[,;\t ]*\n', text)
    possible = [mark for mark in _DELIMITERS if mark in text or mark == "\t"]
    for delimiter in declared[1] if declared else possible:
        body = "\n" + text[declared.end() :] if declared else text
        reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = _rows((reader.line_num, cells) for cells in reader)
        except csv.Error as error:
            raise InputError(str(error), f"row {reader.line_num}") from None
        yield Sheet("", delimiter, *rows)


def _worksheets(data: bytes, wanted: str | None) -> list[Sheet]:
    import openpyxl

    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        require(unpacked <= MAX_UNPACKED_BYTES, "", f"unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            chosen = [s for s in book.worksheets if s.title == wanted or (not wanted and s.sheet_state == "visible")]
            if wanted and not chosen:
                raise InputError(unknown("sheet", wanted, book.sheetnames))
            for worksheet in chosen:
                worksheet.reset_dimensions()  # some programs record them wrongly
            return [Sheet(s.title, "", *_rows(enumerate(s.iter_rows(values_only=True), start=1))) for s in chosen]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises whatever its parsers happen to
        raise InputError(f"is not a readable xlsx workbook: {error}") from None


def _rows(numbered: Iterable[tuple[int, Sequence[Any]]]) -> tuple[list[Row], int]:
    rows, total, number = [], 0, 0
    for number, values in numbered:
        total += max(len(values), 1)
        require(total <= MAX_CELLS, "", f"has more cells than the limit of {MAX_CELLS:,}")
        cells = [_cell(value) for value in values]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append(Row(number, cells))
    return rows, number


def _cell(value: Any) -> Cell:
    if type(value) in (int, float):
        return float(value)
    return "" if value is None else str(value).translate(_INVISIBLE).strip()


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"
