"""One column of numbers from a CSV, TSV or xlsx file, such as a series of test results."""

from pathlib import Path

from cimrel.pipeline.reading.points_file import read_columns
from cimrel.pipeline.reading.sheets import TableFile


class ColumnFile(TableFile):
    column: str


def read_column(spec: ColumnFile, path: Path) -> list[float]:
    """Its header is found as that of a design parameter is. Other columns may be longer than it."""
    return read_columns(spec, path, [spec.column], may_end_early=True)[spec.column]
