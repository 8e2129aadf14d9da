"""One column of numbers from a CSV, TSV or xlsx file, such as a series of test results."""

from pathlib import Path

from cimrel.pipeline.reading.points_file import numbers_of, read_table
from cimrel.pipeline.reading.sheets import TableFile


class ColumnFile(TableFile):
    column: str


def read_column(spec: ColumnFile, path: Path) -> tuple[list[float], str]:
    """With its unit. Its header is found as that of a design parameter is. Other columns may be longer than it."""
    table = read_table(spec, path, [spec.column], ())
    cells = table.columns[spec.column]
    while len(cells) > 1 and cells[-1] == "":
        cells.pop()
    return numbers_of(spec, table, {spec.column: cells})[spec.column], table.units[spec.column]
