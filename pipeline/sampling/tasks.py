"""What a worker does with one chunk of Monte Carlo samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cimrel.pipeline.dispatch.evaluation import Evaluator
from cimrel.pipeline.sampling.kernel_cache import load_kernel
from cimrel.pipeline.solvers.chain import Link, Solve
from cimrel.pipeline.storage.chunks import Chunk, encode
from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.methods.monte_carlo.chunk import Block, blocks, states_of
from cimrel.reliability.methods.monte_carlo.options import Options
from cimrel.reliability.methods.monte_carlo.sensitivity import Sensitivities, sums_shape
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
    work: tuple[str, Floats, Floats] | Problem
    """A kernel's source, the designs' scalars and its tables; or, where no kernel serves, the designs' problem."""
    links: Sequence[Link]
    solve: Solve


@dataclass(frozen=True, eq=False)
class Sampled:
    totals: Totals
    files: dict[str, bytes]
    samples: dict[str, Floats]
    """With `store=samples`: each (designs, samples, columns)."""
    sensitivities: Floats | None
    """A row for each design: the further calls, and then the flattened sums."""


def sample(task: SamplingTask) -> Sampled:
    """Draw, evaluate and count the task's samples, and encode its chunk."""
    span = task.span
    if isinstance(task.work, Problem):
        states, samples, sensitivities = _evaluated(task, task.work)
    else:
        source, *numbers = task.work
        states, samples, sensitivities = load_kernel(source)(task.seed, span.start, span.stop, *numbers), {}, None
    totals = Totals.of(states, task.system, task.options.replicates)
    content = "counts" if task.store == "counts" else "states"
    values = totals.packed() if content == "counts" else states.table
    files = encode(counts_chunk(values, content, span.designs.tolist(), totals.fates, task.system))
    return Sampled(totals, files, samples, sensitivities)


def counts_chunk(values: Any, content: str, designs: list[int], fates: Ints | None, system: Diagram) -> Chunk:
    """States serve any system, but the times of failure among the fates are those of one."""
    attributes: dict[str, Any] = {"content": content, "designs": designs}
    if fates is not None and fates.size:
        attributes |= {"fates": fates.tolist(), "fates_of": system.signature.hex()}
    return Chunk(values, attributes)


def has_times_of(chunk: Chunk, problem: Problem) -> bool:
    """Whether the chunk's times of failure, if the problem has any, are those of its system."""
    return (
        not (problem.layout and problem.layout.times) or chunk.attributes["fates_of"] == problem.system.signature.hex()
    )


def stored_totals(chunk: Chunk, problem: Problem, replicates: int) -> Totals:
    """A stored chunk's counts; those of states are taken under the problem's system."""
    system, designs = problem.system, len(chunk.attributes["designs"])
    fates = np.array(chunk.attributes.get("fates", [[]] * designs), dtype=np.int64)
    if problem.layout and not has_times_of(chunk, problem):
        fates[:, problem.layout.undecided] = fates[:, : problem.layout.rejected].sum(axis=1)
        fates[:, : problem.layout.undecided] = 0
    if chunk.attributes["content"] == "counts":
        return replace(Totals.unpacked(chunk.values, system.components, replicates), fates=fates)
    return Totals.of(States(chunk.values, designs * replicates, system.components, fates), system, replicates)


def _evaluated(task: SamplingTask, problem: Problem) -> tuple[States, dict[str, Floats], Floats | None]:
    span, options, evaluate = task.span, task.options, Evaluator(problem, task.links, task.solve)
    widths = {"X": len(problem.variables), "G": len(problem.components), "Y": len(evaluate.outputs)}
    samples: dict[str, Floats] = {
        name: np.empty((problem.designs, span.stop - span.start, width))
        for name, width in widths.items()
        if width and task.store == "samples"
    }
    designs = range(problem.designs if options.sensitivities else 0)
    estimators = [Sensitivities(problem, design, evaluate, options.samples) for design in designs]
    sums = np.zeros((len(estimators), 1 + math.prod(sums_shape(problem))))
    if span.start == 0:  # every task repeats the pilot, but its calls count once
        sums[:, 0] = [estimator.pilot_calls for estimator in estimators]

    def keep(block: Block) -> Block:
        place = block.design, slice(block.start - span.start, block.start - span.start + len(block.g))
        for name, values in samples.items():
            values[place] = {"X": block.x, "G": block.g, "Y": evaluate.latest}[name]
        if estimators:
            found, calls = estimators[block.design].sums(block)
            sums[block.design] += np.r_[calls, found.ravel()]
        return block

    drawn = blocks(problem, evaluate, options, task.seed, span.start, span.stop)
    return states_of(map(keep, drawn), problem, options.replicates), samples, sums if estimators else None
