"""Measured values from a column of a CSV, TSV or xlsx file, which may have gaps."""

import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from cimrel.pipeline.reading.column_file import ColumnFile
from cimrel.pipeline.reading.points_file import Table, numbers_of, read_table
from cimrel.pipeline.reading.sheets import BLANKS, Cell, as_text
from cimrel.pipeline.reading.spelling import is_number
from cimrel.reliability.errors import InputError, listed, require

_GAPS = {*BLANKS, "n/a", "na", "n.a.", "#n/a", "nan", "not measured"}

Indices = Mapping[str, Sequence[float]]


def read_readings(spec: ColumnFile, path: Path, indices: Indices) -> tuple[list[list[float]], str]:
    """Each member's readings, and their unit. The last of the `indices` changes fastest. With none, there is one.

    Columns that are named for the indices say which member a row is of. Otherwise the rows are the members in turn.
    """
    table = read_table(spec, path, [spec.column], indices)
    keyed = [name for name in indices if name in table.columns]
    cells = list(zip(*(table.columns[name] for name in (spec.column, *keyed)), strict=True))
    has_key = [all(map(is_number, row[1:])) for row in cells]
    filled = [place for place, row in enumerate(cells) if not _is_gap(row[0])]
    values = _numbers(spec, table, [spec.column], filled)
    with_key = [place for place in range(len(cells)) if has_key[place]]
    keys = dict(zip(with_key, _numbers(spec, table, keyed, with_key), strict=True))
    members = {member: place for place, member in enumerate(itertools.product(*indices.values()))}
    strangers = [place for place in sorted({*filled, *with_key}) if keys.get(place) not in members]
    if strangers:
        _require_in_turn(table, indices, keyed, keys, strangers[0])
        places = _in_turn(table, filled, indices, table.rows[strangers[0]], keyed)
    else:
        places = [members[keys[place]] for place in filled]
    found: list[list[float]] = [[] for _ in members]
    for place, (value,) in zip(places, values, strict=True):
        found[place].append(value)
    return found, table.units[spec.column]


def _numbers(spec: ColumnFile, table: Table, names: Sequence[str], places: Sequence[int]) -> list[tuple[float, ...]]:
    """Of these columns, for each of these rows; to the twelve digits that an index's values have."""
    some = table._replace(rows=[table.rows[place] for place in places])
    columns = numbers_of(spec, some, {name: [table.columns[name][place] for place in places] for name in names})
    return [tuple(float(f"{columns[name][row]:.12g}") for name in names) for row in range(len(places))]


def _require_in_turn(
    table: Table, indices: Indices, keyed: Sequence[str], keys: Mapping[int, tuple[float, ...]], stranger: int
) -> None:
    """Numbers that are not the index's values may count the rows, as from 0. If they do not rise, one is a slip."""
    if keyed and len(keyed) == len(indices):
        is_rising = all(first < second for first, second in itertools.pairwise(keys.values()))
        require(is_rising, f"row {table.rows[stranger]}", f"its {listed(keyed)} is not a value of that index")
        return
    for place, member in enumerate(itertools.product(*indices.values())):
        own = tuple(value for name, value in zip(indices, member, strict=True) if name in keyed)
        if keys.get(place, own) != own:
            cause = (
                f"its {listed(keyed)} is not that of the next member; add a column for each of {listed(list(indices))}"
            )
            raise InputError(cause, f"row {table.rows[place]}")


def _is_gap(cell: Cell) -> bool:
    return as_text(cell).casefold() in _GAPS


def _in_turn(table: Table, filled: Sequence[int], indices: Indices, stranger: int, keyed: Sequence[str]) -> list[int]:
    """An empty line is a gap too, if the lines then are as many as the members."""
    count, names = math.prod(map(len, indices.values())), listed(list(indices))
    if len(table.rows) == count:
        return list(filled)
    if len(keyed) == len(indices):
        raise InputError(f"its {names} is not a value of that index", f"row {stranger}")
    if len(table.lines) == count:
        return [table.rows[place] - table.lines.start for place in filled]
    raise InputError(
        f"has {len(table.rows)} row(s), but what is measured has {count} members; "
        f"add a column for {names}, which says where each reading was taken"
    )
