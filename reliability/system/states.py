"""A histogram of the components' joint states: all that sampling needs to keep."""

from dataclasses import dataclass

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints, Words, compiled

CELL, COUNT, FIRST_WORD = 0, 1, 2  # the columns of a row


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
    """Add up the counts of equal states, in place; returns the rows that remain."""
    slots = np.full(1 << (2 * len(rows)).bit_length(), -1, dtype=np.int64)
    return rows[: _merge(rows, slots)].copy()


@compiled
def _merge(rows: Words, slots: Ints) -> int:
    kept, mask, width = 0, len(slots) - 1, rows.shape[1]
    for row in range(len(rows)):
        digest = rows[row, CELL]
        for column in range(FIRST_WORD, width):
            digest = (digest * np.uint64(0x9E3779B97F4A7C15) ^ rows[row, column]) * np.uint64(0xD6E8FEB86659FD93)
            digest ^= digest >> np.uint64(32)
        slot = np.int64(digest >> np.uint64(1)) & mask
        while slots[slot] >= 0:
            other = slots[slot]
            different = rows[other, CELL] ^ rows[row, CELL]
            for column in range(FIRST_WORD, width):
                different |= rows[other, column] ^ rows[row, column]
            if not different:
                rows[other, COUNT] += rows[row, COUNT]
                break
            slot = (slot + 1) & mask
        else:
            for column in range(width):
                rows[kept, column] = rows[row, column]
            slots[slot] = kept
            kept += 1
    return kept
