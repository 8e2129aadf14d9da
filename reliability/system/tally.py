"""Reduce a histogram of states to counts that add up over chunks.

States are transposed to bit planes, 64 to a word, so a pair count is a popcount and the decision diagram is
walked for 64 states at once. A state that was seen c times enters one word for each binary digit of c.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from cimrel.reliability.arrays import Ints, Words
from cimrel.reliability.compiler.jit import run
from cimrel.reliability.compiler.lanes import Lanes
from cimrel.reliability.compiler.words import Number, Variable, Word, as_long_as, each, reduced, when
from cimrel.reliability.system.diagram import FAILED, Diagram
from cimrel.reliability.system.failure_shares import long_cuts
from cimrel.reliability.system.nodes import node_at
from cimrel.reliability.system.states import CELL, COUNT, FIRST_WORD, States, words_for

_TILE_WORDS = 64  # 4096 states at a time
_TILE_BUDGET = 1 << 21  # fewer for a large diagram, so that its walk takes at most 32 MB
_LANES = 4  # columns at a time; with more, the few that a small cell has would be mostly padding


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
    decisive: Ints
    """(cells, components): it does so, and has failed."""
    long_cuts: Ints
    """(cells, cuts): all of each of the system's `long_cuts` fail. NaN is read as safe."""
    traced: Ints
    """(cells,): the samples that count in `decisive` and `long_cuts`. Counts stored by version 0.2.0 lack both."""

    @staticmethod
    def zeros(cells: int, system: Diagram) -> "Tally":
        m = system.components
        shapes = [(), (), (2,), (2, m, m), (m,), (m,), (m,), (len(long_cuts(system)),), ()]
        return Tally(*(np.zeros((cells, *shape), dtype=np.int64) for shape in shapes))

    def arrays(self) -> dict[str, Ints]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def tally(states: States, system: Diagram) -> Tally:
    """The counts of each cell under `system`."""
    table, words = states.table, words_for(states.components)
    cells, counts = table[:, CELL].astype(np.int64), table[:, COUNT].astype(np.int64)
    failed, unknown = table[:, FIRST_WORD : FIRST_WORD + words], table[:, FIRST_WORD + words :]
    result = Tally.zeros(states.cells, system)
    np.add.at(result.samples, cells, counts)
    np.add.at(result.unusable, cells, counts * unknown.any(axis=1))
    offsets = np.searchsorted(cells, np.arange(states.cells + 1))
    found = _count(failed, counts, offsets, system)
    result.system[:, 0], result.pairs[:, 0], result.with_system[:] = found[:3]
    result.critical[:], result.decisive[:], result.long_cuts[:], result.traced[:] = *found[3:], result.samples
    if result.unusable.any():
        found = _count(failed | unknown, counts, offsets, system)
    result.system[:, 1], result.pairs[:, 1] = found[:2]
    return result


class _Tiles(NamedTuple):
    """The compiled loop's arguments. A tile has `width` columns of 64 states, and a column has one weight."""

    failed: Any
    """(states, words)"""
    words: Any
    counts: Any
    offsets: Any
    """Each cell's first state, and then their number."""
    cells: Any
    levels: Any
    """The binary digits of the largest count."""
    nodes: Any
    root: Any
    components: Any
    width: Any
    planes: Any
    """(components + 2, width): where each component has failed, where the system has, and the places in use."""
    weights: Any
    """By column."""
    fails: Any
    """(nodes, width): where the system below each node fails."""
    reached: Any
    """(nodes, width): where the walk down the diagram comes to each node."""
    pairs: Any
    """(cells, components + 1, components + 1), on and below the diagonal."""
    critical: Any
    decisive: Any
    cuts: Any
    """The number of long cut sets."""
    cut_starts: Any
    """Each one's first place in `cut_members`, and then their number."""
    cut_members: Any
    in_cuts: Any


def _count(failed: Words, counts: Ints, offsets: Ints, system: Diagram) -> tuple[Ints, ...]:
    cells, m, nodes = len(offsets) - 1, system.components, np.ascontiguousarray(system.nodes, np.int64)
    width = _LANES * max(1, min(_TILE_WORDS, _TILE_BUDGET // len(nodes)) // _LANES)
    # The system joins the planes as component m, so its counts come out of the pair counts.
    pairs, (critical, decisive) = np.zeros((cells, m + 1, m + 1), np.int64), np.zeros((2, cells, m), np.int64)
    cuts = long_cuts(system)
    starts, members = np.cumsum([0, *map(len, cuts)]), np.array([each for cut in cuts for each in cut], np.int64)
    in_cuts = np.zeros((cells, len(cuts)), np.int64)
    planes, weights, fails, reached = (np.zeros((rows, width), np.int64) for rows in (m + 2, 1, len(nodes), len(nodes)))
    levels = int(counts.max(initial=0)).bit_length()
    states = np.ascontiguousarray(failed), failed.shape[1], counts, offsets, cells, levels
    walk = nodes, len(nodes) - 1, m, width, planes, weights, fails, reached
    run(_write_tiles, _Tiles(*states, *walk, pairs, critical, decisive, len(cuts), starts, members, in_cuts))
    pairs += np.tril(pairs, -1).swapaxes(1, 2)
    return pairs[:, m, m], pairs[:, :m, :m], pairs[:, m, :m], critical, decisive, in_cuts


def _write_tiles(tiles: _Tiles) -> None:
    """Each cell's states go into tiles, one binary digit of their counts after another, and each tile is counted."""
    builder = tiles.cells.builder
    with each(tiles.cells) as cell:
        level, row, end = Variable(cell.like(0)), Variable(tiles.offsets[cell]), tiles.offsets[cell + 1]
        with as_long_as(builder, lambda: level.now < tiles.levels):
            place = Variable(cell.like(0))
            with as_long_as(builder, lambda: (level.now < tiles.levels) & (place.now < tiles.width * 64)):
                is_last = row.now.equals(end)
                with when(is_last.equals(0)), when(tiles.counts[row.now] >> level.now & 1):
                    _add_state(tiles, row.now, place.now, level.now.bit())
                    place.now += 1
                place.now = is_last.chooses((place.now + 63) // 64 * 64, place.now)
                row.now, level.now = is_last.chooses(tiles.offsets[cell], row.now + 1), level.now + is_last
            _count_tile(tiles, cell, (place.now + 63) // 64)


def _add_state(tiles: _Tiles, row: Word, place: Word, weight: Word) -> None:
    column, bit = place // 64, (place % 64).bit()
    tiles.weights[column] = weight
    tiles.planes[(tiles.components + 1) * tiles.width + column] |= bit
    with each(tiles.words) as index:
        word = Variable(tiles.failed[row * tiles.words + index])
        with as_long_as(row.builder, lambda: word.now):
            tiles.planes[(index * 64 + word.now.lowest_bit()) * tiles.width + column] |= bit
            word.now &= word.now - 1


def _count_tile(tiles: _Tiles, cell: Word, columns: Word) -> None:
    """Add a tile's counts, and clear it."""
    system, size, nothing = tiles.components, tiles.components + 1, cell.like(0).spread(_LANES)

    def get(table: Word, row: Number, column: Word) -> Lanes:
        return table.words(tiles.width * row + column, _LANES)

    def put(table: Word, row: Number, column: Word, value: Lanes) -> None:
        table.store(tiles.width * row + column, value)

    def total(bits_at: Callable[[Word], Lanes]) -> Word:
        found = Variable(nothing)
        with each(columns, _LANES) as column:
            found.now += get(tiles.weights, 0, column) * bits_at(column).call("ctpop")
        return reduced("add", found.now)

    with each(columns, _LANES) as c:
        put(tiles.fails, FAILED, c, get(tiles.planes, size, c))
    with each(tiles.root - 1) as step, each(columns, _LANES) as c:
        component, works, fails = node_at(tiles.nodes, step + 2)
        if_failed = get(tiles.planes, component, c) & get(tiles.fails, fails, c)
        put(tiles.fails, step + 2, c, get(tiles.fails, works, c) | if_failed)
        put(tiles.reached, step + 2, c, nothing)
    with each(columns, _LANES) as c:
        put(tiles.planes, system, c, get(tiles.fails, tiles.root, c))
        put(tiles.reached, tiles.root, c, get(tiles.planes, size, c))
    with each(tiles.root - 1) as step:
        node = tiles.root - step
        component, works, fails = node_at(tiles.nodes, node)

        def is_critical(c: Word) -> Lanes:
            return get(tiles.reached, node, c) & (get(tiles.fails, works, c) ^ get(tiles.fails, fails, c))

        tiles.critical[cell * tiles.components + component] += total(is_critical)
        tiles.decisive[cell * tiles.components + component] += total(
            lambda c: is_critical(c) & get(tiles.planes, component, c)
        )
        with each(columns, _LANES) as c:
            here = get(tiles.reached, node, c)
            has_failed = here & get(tiles.planes, component, c)
            put(tiles.reached, works, c, get(tiles.reached, works, c) | (here ^ has_failed))
            put(tiles.reached, fails, c, get(tiles.reached, fails, c) | has_failed)
    with each(size) as i, each(i + 1) as j:
        tiles.pairs[(cell * size + i) * size + j] += total(lambda c: get(tiles.planes, i, c) & get(tiles.planes, j, c))
    with each(tiles.cuts) as cut:

        def all_fail(c: Word) -> Lanes:
            first, found = tiles.cut_starts[cut], Variable(get(tiles.planes, system, c))
            with each(tiles.cut_starts[cut + 1] - first) as place:
                found.now &= get(tiles.planes, tiles.cut_members[first + place], c)
            return found.now

        tiles.in_cuts[cell * tiles.cuts + cut] += total(all_fail)
    with each(size + 1) as plane, each(columns, _LANES) as c:
        put(tiles.planes, plane, c, nothing)
