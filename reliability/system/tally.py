"""Reduce a histogram of states to counts that add up over chunks.

States are transposed to bit planes, 64 to a word, so a pair count is a popcount and the decision diagram is
walked for 64 states at once. A state that was seen c times enters one word for each binary digit of c.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from cimrel.reliability.arrays import Ints, Words
from cimrel.reliability.loops import compiled, helper
from cimrel.reliability.system.diagram import FAILED, WORKING, Diagram
from cimrel.reliability.system.states import CELL, COUNT, FIRST_WORD, States, words_for

_TILE_WORDS = 64  # 4096 states at a time
_TILE_BUDGET = 1 << 21  # fewer for a large diagram, so that its walk takes at most 32 MB
_STEPS_PER_POPCOUNT = 4


@dataclass(frozen=True, eq=False)
class Tally:
    """Counts by cell. An axis of length 2 is the reading of a NaN: as safe, then as failed."""

    samples: Ints
    unusable: Ints
    """(cells,): samples in which some G is NaN."""
    system: Ints
    """(cells, 2): the system fails."""
    pairs: Ints
    """(cells, 2, components, components): both fail."""
    with_system: Ints
    """(cells, components): the component and the system fail. NaN is read as safe."""
    critical: Ints
    """(cells, components): the component's state decides the system's. NaN is read as safe."""

    @staticmethod
    def zeros(cells: int, components: int) -> "Tally":
        shapes = [(), (), (2,), (2, components, components), (components,), (components,)]
        return Tally(*(np.zeros((cells, *shape), dtype=np.int64) for shape in shapes))

    def arrays(self) -> dict[str, Ints]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def tally(states: States, system: Diagram) -> Tally:
    """The counts of each cell under `system`."""
    table, words = states.table, words_for(states.components)
    cells, counts = table[:, CELL].astype(np.int64), table[:, COUNT].astype(np.int64)
    failed, unknown = table[:, FIRST_WORD : FIRST_WORD + words], table[:, FIRST_WORD + words :]
    result = Tally.zeros(states.cells, states.components)
    np.add.at(result.samples, cells, counts)
    np.add.at(result.unusable, cells, counts * unknown.any(axis=1))
    offsets = np.searchsorted(cells, np.arange(states.cells + 1))
    result.system[:, 0], result.pairs[:, 0], result.with_system[:], result.critical[:] = found = _count(
        failed, counts, offsets, system
    )
    if result.unusable.any():
        found = _count(failed | unknown, counts, offsets, system)
    result.system[:, 1], result.pairs[:, 1] = found[:2]
    return result


def _count(failed: Words, counts: Ints, offsets: Ints, system: Diagram) -> tuple[Ints, Ints, Ints, Ints]:
    cells, m, nodes = len(offsets) - 1, system.components, system.nodes
    tile = max(1, min(_TILE_WORDS, _TILE_BUDGET // len(nodes)))
    # The system joins the planes as component m, so its counts come out of the pair counts.
    pairs, critical = np.zeros((cells, m + 1, m + 1), np.int64), np.zeros((cells, m), np.int64)
    planes, walk = np.zeros((m + 2, tile), np.uint64), np.zeros((2, len(nodes), tile), np.uint64)
    levels = int(counts.max(initial=0)).bit_length()
    weights = np.zeros(tile, np.int64)
    _fill_tiles(np.ascontiguousarray(failed), counts, offsets, levels, nodes, planes, weights, walk, pairs, critical)
    pairs += np.tril(pairs, -1).swapaxes(1, 2)
    return pairs[:, m, m], pairs[:, :m, :m], pairs[:, m, :m], critical


@helper
def popcount(word: np.uint64) -> np.int64:
    """The bits that are set, added up in twos, fours and eights. LLVM knows this for the processor's instruction."""
    word -= word >> np.uint64(1) & np.uint64(0x5555555555555555)
    word = (word & np.uint64(0x3333333333333333)) + (word >> np.uint64(2) & np.uint64(0x3333333333333333))
    word = word + (word >> np.uint64(4)) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64(word * np.uint64(0x0101010101010101) >> np.uint64(56))


def _steps(failed: Words, _: Ints, offsets: Ints, levels: int, nodes: Ints, planes: Words, *others: Any) -> float:
    columns = (len(offsets) - 1) * levels + len(failed) / 64
    return _STEPS_PER_POPCOUNT * (columns * (len(nodes) + len(planes) ** 2 / 2) + len(failed))


@compiled(_steps)
def _fill_tiles(
    failed: Words, counts: Ints, offsets: Ints, levels: int, nodes: Ints,
    planes: Words, weights: Ints, walk: Words, pairs: Ints, critical: Ints,
) -> None:  # fmt: skip
    one = np.uint64(1)
    for cell in range(len(offsets) - 1):
        place = np.int64(0)
        for level in range(levels):
            for row in range(offsets[cell], offsets[cell + 1]):
                if not (counts[row] >> level) & 1:
                    continue
                if place >> 6 == len(weights):
                    _count_tile(planes, weights, place >> 6, nodes, walk, pairs[cell], critical[cell])
                    place = np.int64(0)
                column, bit = place >> 6, one << np.uint64(place & 63)
                weights[column] = 1 << level
                planes[-1, column] |= bit  # the last plane marks the places in use
                for index in range(failed.shape[1]):
                    word = failed[row, index]
                    while word:
                        planes[64 * index + popcount(~word & (word - one)), column] |= bit
                        word &= word - one
                place += 1
            place = (place + 63) & ~63
        _count_tile(planes, weights, place >> 6, nodes, walk, pairs[cell], critical[cell])


@helper
def _count_tile(
    planes: Words, weights: Ints, columns: np.int64, nodes: Ints, walk: Words, pairs: Ints, critical: Ints
) -> None:
    """Add a tile's counts and clear it. `walk` holds where each node's system fails, and who reaches it."""
    root = len(nodes) - 1
    for c in range(columns):
        walk[0, FAILED, c], walk[0, WORKING, c] = planes[-1, c], 0
    for node in range(2, root + 1):
        component, works, fails = nodes[node, 0], nodes[node, 1], nodes[node, 2]
        for c in range(columns):
            walk[0, node, c] = walk[0, works, c] | (planes[component, c] & walk[0, fails, c])
            walk[1, node, c] = 0
    for c in range(columns):
        planes[-2, c], walk[1, root, c] = walk[0, root, c], planes[-1, c]
    for node in range(root, 1, -1):
        component, works, fails = nodes[node, 0], nodes[node, 1], nodes[node, 2]
        total = 0
        for c in range(columns):
            reached = walk[1, node, c]
            total += weights[c] * popcount(reached & (walk[0, works, c] ^ walk[0, fails, c]))
            walk[1, works, c] |= reached & ~planes[component, c]
            walk[1, fails, c] |= reached & planes[component, c]
        critical[component] += total
    for i in range(len(pairs)):
        for j in range(i + 1):
            total = 0
            for c in range(columns):
                total += weights[c] * popcount(planes[i, c] & planes[j, c])
            pairs[i, j] += total
    for i in range(len(planes)):
        for c in range(columns):
            planes[i, c] = 0
