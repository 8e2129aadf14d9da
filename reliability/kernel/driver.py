"""The Numba kernel around the emitted passes, and the call that turns its output into `States`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints, Words
from cimrel.reliability.expressions.graph import Graph, Node
from cimrel.reliability.inputs.sobol import REPLICATES, Digits, direction_numbers, sobol_digits
from cimrel.reliability.kernel.counting import NONE, Listed, Wanted
from cimrel.reliability.kernel.emit import stage
from cimrel.reliability.kernel.program import Program
from cimrel.reliability.kernel.schedule import BLOCK, ROW, schedule
from cimrel.reliability.system.diagram import FAILED, WORKING
from cimrel.reliability.system.states import CELL, COUNT, FIRST_WORD, States, collect, merge_rows, words_for

DENSE_BITS = 12  # states of up to 12 components are counted in a table, which at 32 kB stays in the first cache
_MOST_DENSE = 1 << 22  # entries in all tables; with the scramblings of many designs, they then take fewer states
# Consecutive samples go to different copies of a table, since adding to one entry again waits for the last addition.
_COPIES = 4
_MOST_COPIED = 1 << 18  # entries; clearing and reading more would cost what the copies save
_SPILL_ROWS = 1 << 16  # larger states are collected this many at a time before equal ones are merged

# Numba caches only functions that stand in a file, so the kernel is a module's text. The graph enters it as
# numbers and operation names; none of the user's words do.
_SOURCE = """\
import numpy as np

from cimrel.reliability.arrays import compiled
from cimrel.reliability.kernel.counting import draw_sobol, list_eventful, list_first_samples
from cimrel.reliability.kernel.driver import Kernel, stages

shared, by_design, layout = stages({nodes!r}, {outputs!r}, {variables}, {is_sobol})


@compiled
def loop(seed, start, stop, scalars, scratch, sobol, dense, quiet, spill, outcomes, listing, eventful):
    nodes, fatal, room, found, first_samples = listing
    spilled, listed, address = np.int64(0), np.int64(0), np.int64(scratch.ctypes.data)
    values, size, last_copy = scratch.view(np.float64), np.uint64(dense.shape[1]), np.uint64(dense.shape[2] - 1)
    most = len(scalars) * {block}
    while start < stop and spilled + most <= len(spill) and (listed + most <= len(eventful) or not listed):
        samples = min({block}, stop - start)
        if {is_sobol}:
            draw_sobol(values, sobol[0], start, samples, sobol[1], sobol[2])
        shared(address, np.int64(scalars.ctypes.data), samples, seed, start)
        for design in range(len(scalars)):
            by_design(address, np.int64(scalars.ctypes.data) + design * scalars.strides[0], samples, seed, start)
            for i in range(samples if {outcomes} else 0):
                outcome = values[{words}, i]
                outcomes[design, np.int64(outcome) if outcome == outcome else {outcomes} - 2] += 1
                dense[design, 0, np.uint64(start + i) & last_copy] -= outcome == {outcomes} - 1  # rejected, not safe
            first, rest, may_fail = np.uint64(0), np.uint64(0), False
            for i in range(samples):
                first |= scratch[0, i]
            for word in range(1, {words}):
                for i in range(samples):
                    rest |= scratch[word, i]
            if not first | rest and samples == {block}:
                quiet[design] += 1
            elif first < size and not rest:
                for i in range(samples):
                    dense[design, scratch[0, i], np.uint64(start + i) & last_copy] += 1
                if room[design, {failed}] and fatal[first]:
                    for i in range(samples):
                        may_fail |= fatal[scratch[0, i]]
            else:
                may_fail = room[design, {failed}] != 0
                for i in range(samples):
                    seen = np.uint64(0)
                    spill[spilled, {cell}] = design * {replicates} + ((start + i) & ({replicates} - 1))
                    spill[spilled, {count}] = 1
                    for word in range({words}):
                        spill[spilled, {first_word} + word] = scratch[word, i]
                        seen |= scratch[word, i]
                    spilled += seen != 0
                    dense[design, 0, np.uint64(start + i) & last_copy] += seen == 0
            if may_fail or room[design, {working}]:
                own = room[design], found[design], first_samples[design]
                list_first_samples(scratch, {words} // 2, start, samples, nodes, *own)
            if len(eventful) and first | rest:
                listed = list_eventful(scratch, {words} // 2, start, samples, design, eventful, listed)
        start += samples
    return start, spilled, listed


kernel = Kernel(loop, layout, {components}, {outcomes}, {replicates})
"""


def kernel_source(program: Program, is_sobol: bool = False) -> str:
    """A module whose `kernel` is the program's `Kernel`."""
    return _SOURCE.format(
        nodes=tuple(tuple(node) for node in program.graph.nodes),
        outputs=program.graph.outputs,
        variables=program.variables,
        components=program.components,
        words=2 * words_for(program.components),
        outcomes=program.outcomes,
        is_sobol=is_sobol,
        replicates=REPLICATES if is_sobol else 1,
        **{"block": BLOCK, "cell": CELL, "count": COUNT, "first_word": FIRST_WORD},
        **{"failed": FAILED, "working": WORKING},
    )


class ScratchLayout(NamedTuple):
    rows: int
    uniform_rows: Ints
    """That of each variable's uniform numbers; -1 for one that nothing uses."""


def stages(
    nodes: tuple[Any, ...], outputs: tuple[int, ...], variables: int, is_sobol: bool
) -> tuple[Any, Any, ScratchLayout]:
    """The passes that all designs share, and those of each design. Sobol points are drawn by the loop itself."""
    graph = Graph(tuple(Node(*node) for node in nodes), outputs)
    plan, uniform_rows = schedule(graph), np.full(variables, -1)
    for index, row in plan.rows.items():
        if graph.nodes[index].op == "uniform":
            uniform_rows[int(graph.nodes[index].value)] = row
    shared = [step for step in plan.shared if not (is_sobol and graph.nodes[step.nodes[0]].op == "uniform")]
    layout = ScratchLayout(len(plan.rows) + 1, uniform_rows)
    return stage(graph, shared, plan.rows), stage(graph, plan.by_design, plan.rows), layout


@dataclass(frozen=True)
class Kernel:
    """Small states are counted in a dense histogram. The others spill as rows, which are merged."""

    loop: Callable[..., tuple[int, int, int]]
    layout: ScratchLayout
    components: int
    outcomes: int
    replicates: int

    def __call__(
        self, seed: int, start: int, stop: int, scalars: Floats, tables: Floats, wanted: Wanted
    ) -> tuple[States, Listed]:
        """The states of samples `start` to `stop` in the designs that have these `scalars`."""
        designs, width = len(scalars), FIRST_WORD + 2 * words_for(self.components)
        scratch, sobol = self._scratch(tables), self._sobol(seed, start)
        dense, quiet = self._histogram(designs), np.zeros(designs, dtype=np.int64)
        spill = np.empty((_SPILL_ROWS + designs * BLOCK, width), dtype=np.uint64)
        outcomes, listing = np.zeros((designs, self.outcomes), dtype=np.int64), self._listing(wanted, dense.shape[1])
        buffer = np.empty((len(spill) if wanted.eventful else 0, 2), dtype=np.int64)
        state = np.ascontiguousarray(scalars), scratch, sobol, dense, quiet, spill, outcomes, listing, buffer
        spilled, eventful = list[Words](), [buffer[:0]]
        while start < stop:
            start, rows, samples = self.loop(seed, start, stop, *state)
            spilled += [merge_rows(spill[:rows])] if rows else []
            eventful.append(buffer[:samples].copy())
        dense[:, 0] += quiet[:, None] * (BLOCK // dense.shape[2])
        table = np.concatenate([_dense_rows(dense, self.replicates, width), *spilled])
        states = collect(merge_rows(table) if spilled else table, designs * self.replicates, self.components)
        *_, found, first_samples = listing
        return replace(states, outcomes=outcomes), Listed(first_samples[..., : found.max()], np.concatenate(eventful))

    def _scratch(self, tables: Floats) -> Words:
        scratch = aligned_scratch(self.layout.rows + len(tables) // ROW + 1)
        scratch[self.layout.rows :].reshape(-1)[: len(tables)] = tables.view(np.uint64)
        return scratch

    def _sobol(self, seed: int, start: int) -> tuple[Ints, Digits, Digits] | int:
        """The arguments of `draw_sobol` that last from block to block."""
        if self.replicates == 1:
            return 0
        directions = direction_numbers(seed, len(self.layout.uniform_rows))
        upcoming = start + (np.arange(REPLICATES) - start) % REPLICATES
        return self.layout.uniform_rows, sobol_digits(directions, upcoming), directions

    def _histogram(self, designs: int) -> Ints:
        """(designs, states, copies). Each scrambling has a copy."""
        states = 1 << min(self.components, DENSE_BITS, (_MOST_DENSE // (designs * self.replicates)).bit_length())
        spare = _COPIES if designs * states * _COPIES <= _MOST_COPIED else 1
        return np.zeros((designs, states, max(self.replicates, spare)), dtype=np.int64)

    def _listing(self, wanted: Wanted, states: int) -> tuple[Ints, Bools, Ints, Ints, Ints]:
        """The system's nodes, whether it fails in each state of the histogram, and `list_first_samples`'s tables."""
        failed, room = np.zeros((states, self.components), dtype=bool), np.array(wanted.room, dtype=np.int64, order="C")
        failed[:, :DENSE_BITS] = np.arange(states)[:, None] >> np.arange(min(self.components, DENSE_BITS)) & 1
        nodes = np.ascontiguousarray(wanted.system.nodes, np.int64)
        return nodes, wanted.system.fails(failed), room, np.zeros_like(room), np.full((*room.shape, room.max()), NONE)


def aligned_scratch(rows: int) -> Words:
    """Rows that start on a cache line."""
    memory = np.zeros(rows * ROW + 8, dtype=np.uint64)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + rows * ROW].reshape(rows, ROW)


def _dense_rows(dense: Ints, replicates: int, width: int) -> Words:
    counts = dense if dense.shape[2] == replicates else dense.sum(axis=2, keepdims=True)
    seen = np.flatnonzero(counts != 0)
    design, state, replicate = np.unravel_index(seen, counts.shape)
    rows = np.zeros((len(seen), width), dtype=np.uint64)
    rows[:, CELL], rows[:, FIRST_WORD], rows[:, COUNT] = design * replicates + replicate, state, counts.ravel()[seen]
    return rows
