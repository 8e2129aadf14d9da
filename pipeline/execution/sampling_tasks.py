"""What a worker does with one chunk of Monte Carlo samples."""

from dataclasses import dataclass

import numpy as np

from cimrel.pipeline.execution.kernel_cache import load_kernel
from cimrel.pipeline.storage.chunks import Chunk, encode
from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.methods.monte_carlo import Options
from cimrel.reliability.methods.monte_carlo.chunk import block_rows, blocks, merged_states
from cimrel.reliability.methods.monte_carlo.totals import Totals
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.diagram import Diagram
from cimrel.reliability.system.states import States


@dataclass(frozen=True, eq=False)
class Span:
    """Samples `start` to `stop` of some designs of one group."""

    group: int
    designs: Ints
    start: int
    stop: int

    @property
    def name(self) -> str:
        return f"{self.group}_{self.start}_{self.stop}"


@dataclass(frozen=True, eq=False)
class SamplingTask:
    span: Span
    seed: int
    options: Options
    store: str
    system: Diagram
    work: tuple[str, Floats] | Problem
    """A kernel's source and the designs' scalars; or, where no kernel serves, the designs' problem."""


@dataclass(frozen=True, eq=False)
class Sampled:
    totals: Totals
    files: dict[str, bytes]
    samples: dict[str, Floats]
    """With `store=samples`: each (designs, samples, columns)."""


def sample(task: SamplingTask) -> Sampled:
    span = task.span
    if isinstance(task.work, Problem):
        states, samples = _evaluated(task, task.work)
    else:
        source, scalars = task.work
        states, samples = load_kernel(source)(task.seed, span.start, span.stop, scalars), {}
    totals = Totals.of(states, task.system, task.options.replicates)
    content = "counts" if task.store == "counts" else "states"
    values = totals.packed() if content == "counts" else states.table
    return Sampled(totals, encode(Chunk(values, {"content": content, "designs": span.designs.tolist()})), samples)


def stored_totals(chunk: Chunk, system: Diagram, replicates: int) -> Totals:
    if chunk.attributes["content"] == "counts":
        return Totals.unpacked(chunk.values, system.components, replicates)
    states = States(chunk.values, len(chunk.attributes["designs"]) * replicates, system.components)
    return Totals.of(states, system, replicates)


def _evaluated(task: SamplingTask, problem: Problem) -> tuple[States, dict[str, Floats]]:
    span, replicates, rows = task.span, task.options.replicates, []
    widths = {"X": len(problem.variables), "G": len(problem.components)} if task.store == "samples" else {}
    samples = {name: np.empty((problem.designs, span.stop - span.start, width)) for name, width in widths.items()}
    for block in blocks(problem, problem.evaluate_formulas, task.options, task.seed, span.start, span.stop):
        rows.append(block_rows(block, replicates))
        if samples:
            place = block.design, slice(block.start - span.start, block.start - span.start + len(block.g))
            samples["X"][place], samples["G"][place] = block.x, block.g
    return merged_states(rows, problem, replicates), samples
