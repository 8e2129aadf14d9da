"""Finished runs of a model from a CSV, TSV or xlsx file, with a column for each input and output."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from cimrel.pipeline.reading.points_file import numbers_of, read_table
from cimrel.pipeline.reading.sheets import BLANKS, Cell, TableFile, as_text
from cimrel.reliability.errors import require

ID = "run_id"
COLLAPSED, FAILED = "collapsed", "failed"


class TabledRun(NamedTuple):
    inputs: tuple[float, ...]
    outputs: tuple[float, ...] | str
    """Or the word that stands in their place."""
    id: str
    """Of the request that it answers, if it has one."""
    place: str
    """Its file and row."""


def read_runs(
    spec: TableFile, path: Path, inputs: Sequence[str], outputs: Sequence[str]
) -> tuple[list[TabledRun], dict[str, str]]:
    """With the units that the header gives, by the name of a column or of its family.

    A row with no output yet is passed over. A run that gave none says `collapsed` or `failed` in their place.
    """
    table = read_table(spec, path, [*inputs, *outputs], [ID])
    words = {row: _word([table.columns[name][row] for name in outputs]) for row in range(len(table.rows))}
    cells = {
        name: [0.0 if words[row] is not None and name in outputs else cell for row, cell in enumerate(column)]
        for name, column in table.columns.items()
        if name in (*inputs, *outputs)
    }
    numbers, ids = numbers_of(spec, table, cells), table.columns.get(ID, [""] * len(words))
    runs: dict[object, TabledRun] = {}
    for row in (row for row, word in words.items() if word != ""):
        given, found = (tuple(numbers[name][row] + 0.0 for name in names) for names in (inputs, outputs))
        run = TabledRun(given, words[row] or found, as_text(ids[row]).lower(), f"{path}: row {table.rows[row]}")
        first = runs.setdefault(run.id or given, run)
        require(
            first.outputs == run.outputs, f"row {table.rows[row]}", f"has other outputs than its twin, {first.place}"
        )
    return list(runs.values()), {name.partition("[")[0]: table.units[name] for name in cells if table.units[name]}


def _word(cells: Sequence[Cell]) -> str | None:
    """None where the cells are meant as numbers, and nothing where all are blank."""
    texts = {as_text(cell).lower() for cell in cells if cell not in BLANKS}
    return next((word for word in (COLLAPSED, FAILED) if word in texts), None) if texts else ""
