"""A histogram of the components' joint states: all that sampling needs to keep."""

from dataclasses import dataclass

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints, Words

CELL, COUNT, FIRST_WORD = 0, 1, 2  # the columns of a row
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93], dtype=np.uint64)  # odd, with bits as if at random


def words_for(components: int) -> int:
    return -(-components // 64)


@dataclass(frozen=True, eq=False)
class States:
    """One row for each state seen in each cell (a design, or one replicate of a design), sorted by cell.

    A row is: the cell, how often, `words_for(components)` words with bit i set where component i failed,
    and as many words with bit i set where its G was NaN.
    """

    table: Words
    cells: int
    components: int
    outcomes: Ints | None = None
    """(designs, outcomes): with time or evidence, how many samples had each; see `Layout`."""

    @property
    def failed(self) -> Bools:
        """(rows, components)"""
        words = np.ascontiguousarray(self.table[:, FIRST_WORD:], dtype="<u8")
        return np.unpackbits(words.view(np.uint8), axis=1, count=self.components, bitorder="little").view(bool)


def state_rows(g: Floats, cells: Words | int) -> Words:
    """One row of `States` for each point of G, (points, components)."""
    words = words_for(g.shape[1])
    rows = np.zeros((len(g), FIRST_WORD + 2 * words), dtype="<u8")
    rows[:, CELL], rows[:, COUNT] = cells, 1
    for first, bits in ((FIRST_WORD, g > 0), (FIRST_WORD + words, np.isnan(g))):
        packed = np.packbits(np.ascontiguousarray(bits), axis=1, bitorder="little")
        rows.view(np.uint8)[:, 8 * first : 8 * first + packed.shape[1]] = packed
    return rows


def collect(rows: Words, cells: int, components: int) -> States:
    return States(rows[np.argsort(rows[:, CELL], kind="stable")], cells, components)


def merge_rows(rows: Words) -> Words:
    """With the counts of equal states added up. Sorting by a hash of each state brings those together."""
    digests = rows[:, CELL].copy()
    for word in rows.T[FIRST_WORD:]:
        digests = (digests * _MIXERS[0] ^ word) * _MIXERS[1]
        digests ^= digests >> np.uint64(32)
    ordered = rows.take(np.argsort(digests), axis=0)
    counts, is_first = ordered[:, COUNT].copy(), np.arange(len(rows)) == 0
    for column in (CELL, *range(FIRST_WORD, rows.shape[1])):
        is_first[1:] |= ordered[1:, column] != ordered[:-1, column]
    merged = ordered[is_first]
    merged[:, COUNT] = np.add.reduceat(counts, np.flatnonzero(is_first))
    return merged
