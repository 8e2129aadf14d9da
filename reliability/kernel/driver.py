"""The Numba kernel around the emitted passes, and the call that turns its output into `States`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cimrel.reliability.arrays import Floats, Ints, Words
from cimrel.reliability.expressions.graph import Graph, Node
from cimrel.reliability.kernel.emit import stage
from cimrel.reliability.kernel.program import Program
from cimrel.reliability.kernel.schedule import BLOCK, ROW, schedule
from cimrel.reliability.system.states import CELL, COUNT, FIRST_WORD, States, collect, merge_rows, words_for

DENSE_BITS = 12  # states of up to 12 components are counted in a table, which at 32 kB stays in the first cache
_SPILL_ROWS = 1 << 16  # larger states are collected this many at a time before equal ones are merged

Kernel = Callable[[int, int, int, Floats, Floats], States]
"""(seed, first sample, end, scalars of some designs, the program's tables) -> their states"""

# Numba caches only functions that stand in a file, so the kernel is a module's text. The graph enters it as
# numbers and operation names; none of the user's words do.
_SOURCE = """\
import numpy as np

from cimrel.reliability.arrays import compiled
from cimrel.reliability.kernel.driver import bind, stages

shared, by_design, scratch_rows = stages({nodes!r}, {outputs!r})


@compiled
def loop(seed, start, stop, scalars, scratch, dense, spill, fates):
    used, size, address = np.int64(0), np.uint64(dense.shape[1]), np.int64(scratch.ctypes.data)
    values = scratch.view(np.float64)
    while start < stop and used + len(scalars) * {block} <= len(spill):
        samples = min({block}, stop - start)
        shared(address, np.int64(scalars.ctypes.data), samples, seed, start)
        for design in range(len(scalars)):
            by_design(address, np.int64(scalars.ctypes.data) + design * scalars.strides[0], samples, seed, start)
            for i in range(samples if {fates} else 0):
                fate = values[{words}, i]
                fates[design, np.int64(fate) if fate == fate else {fates} - 2] += 1
            first, rest = np.uint64(0), np.uint64(0)
            for i in range(samples):
                first |= scratch[0, i]
            for word in range(1, {words}):
                for i in range(samples):
                    rest |= scratch[word, i]
            if not first | rest:
                dense[design, 0] += samples
            elif first < size and not rest:
                for i in range(samples):
                    dense[design, scratch[0, i]] += 1
            else:
                for i in range(samples):
                    spill[used, {cell}], spill[used, {count}], seen = design, 1, np.uint64(0)
                    for word in range({words}):
                        spill[used, {first_word} + word] = scratch[word, i]
                        seen |= scratch[word, i]
                    used += seen != 0
                    dense[design, 0] += seen == 0
        start += samples
    return start, used


kernel = bind(loop, scratch_rows, {components}, {fates})
"""


def kernel_source(program: Program) -> str:
    """A module whose `kernel` is the program's `Kernel`."""
    layout = {"block": BLOCK, "cell": CELL, "count": COUNT, "first_word": FIRST_WORD}
    sizes = {"words": 2 * words_for(program.components), "components": program.components, "fates": program.fates}
    nodes = tuple(tuple(node) for node in program.graph.nodes)
    return _SOURCE.format(nodes=nodes, outputs=program.graph.outputs, **sizes, **layout)


def stages(nodes: tuple[Any, ...], outputs: tuple[int, ...]) -> tuple[Any, Any, int]:
    graph = Graph(tuple(Node(*node) for node in nodes), outputs)
    plan = schedule(graph)
    return stage(graph, plan.shared, plan.rows), stage(graph, plan.by_design, plan.rows), len(plan.rows) + 1


def bind(loop: Callable[..., tuple[int, int]], scratch_rows: int, components: int, fates: int) -> Kernel:
    """Small states are counted in a dense histogram. The others spill as rows, which are merged."""
    width = FIRST_WORD + 2 * words_for(components)

    def kernel(seed: int, start: int, stop: int, scalars: Floats, tables: Floats) -> States:
        scalars, scratch = np.ascontiguousarray(scalars), aligned_scratch(scratch_rows + len(tables) // ROW + 1)
        scratch[scratch_rows:].reshape(-1)[: len(tables)] = tables.view(np.uint64)
        dense = np.zeros((len(scalars), 1 << min(components, DENSE_BITS)), dtype=np.int64)
        spill = np.empty((_SPILL_ROWS + len(scalars) * BLOCK, width), dtype=np.uint64)
        spilled, by_fate = [], np.zeros((len(scalars), fates), dtype=np.int64)
        while start < stop:
            start, used = loop(seed, start, stop, scalars, scratch, dense, spill, by_fate)
            if used:
                spilled.append(merge_rows(spill[:used]))
        if fates:  # the last is that of the samples which the evidence rejects, and which the loop counted as safe
            dense[:, 0] -= by_fate[:, -1]
        rows = np.concatenate([_dense_rows(dense, width), *spilled])
        return replace(collect(merge_rows(rows) if spilled else rows, len(scalars), components), fates=by_fate)

    return kernel


def aligned_scratch(rows: int) -> Words:
    """Rows that start on a cache line."""
    memory = np.zeros(rows * ROW + 8, dtype=np.uint64)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + rows * ROW].reshape(rows, ROW)


def _dense_rows(dense: Ints, width: int) -> Words:
    seen = np.flatnonzero(dense != 0)
    rows = np.zeros((len(seen), width), dtype=np.uint64)
    rows[:, CELL], rows[:, FIRST_WORD] = np.divmod(seen, dense.shape[1])
    rows[:, COUNT] = dense.ravel()[seen]
    return rows
