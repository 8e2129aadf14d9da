"""What a worker does with one chunk of Monte Carlo samples."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cimrel.pipeline.sampling.influence import first_sample_attributes
from cimrel.pipeline.sampling.work import Counted, Samples, Work
from cimrel.pipeline.storage.chunks import Chunk, encode
from cimrel.reliability.arrays import Ints
from cimrel.reliability.methods.monte_carlo.options import Options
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
    work: Work
    room: Ints
    """For first samples."""


@dataclass(frozen=True, eq=False)
class Sampled:
    totals: Totals
    files: dict[str, bytes]
    counted: Counted


def sample(task: SamplingTask) -> Sampled:
    """Draw, evaluate and count the task's samples, and encode its chunk."""
    span = task.span
    states, counted = task.work.count(Samples(task.options, task.seed, span.start, span.stop), task.room)
    totals = Totals.of(states, task.system, task.options.replicates)
    content = "counts" if task.store == "counts" else "states"
    values = totals.packed() if content == "counts" else states.table
    files = encode(
        counts_chunk(values, content, span.designs.tolist(), totals.outcomes, counted.first_samples, task.system)
    )
    return Sampled(totals, files, counted)


def counts_chunk(
    values: Any, content: str, designs: list[int], outcomes: Ints | None, first_samples: Ints, system: Diagram
) -> Chunk:
    """States serve any system, but the first samples, and the times of failure among the outcomes, are those of one."""
    attributes: dict[str, Any] = {
        "content": content,
        "designs": designs,
        **first_sample_attributes(first_samples, system),
    }
    if outcomes is not None and outcomes.size:
        attributes |= {"fates": outcomes.tolist(), "fates_of": system.signature.hex()}
    return Chunk(values, attributes)


def has_times_of(chunk: Chunk, problem: Problem) -> bool:
    """Whether the chunk's times of failure, if the problem has any, are those of its system."""
    return (
        not (problem.layout and problem.layout.times) or chunk.attributes["fates_of"] == problem.system.signature.hex()
    )


def stored_totals(chunk: Chunk, problem: Problem, replicates: int) -> Totals:
    """A stored chunk's counts; those of states are taken under the problem's system."""
    system, designs = problem.system, len(chunk.attributes["designs"])
    outcomes = np.array(chunk.attributes.get("fates", [[]] * designs), dtype=np.int64)
    if problem.layout and not has_times_of(chunk, problem):
        outcomes[:, problem.layout.undecided] = outcomes[:, : problem.layout.rejected].sum(axis=1)
        outcomes[:, : problem.layout.undecided] = 0
    if chunk.attributes["content"] == "counts":
        return replace(Totals.unpacked(chunk.values, system, replicates), outcomes=outcomes)
    return Totals.of(States(chunk.values, designs * replicates, system.components, outcomes), system, replicates)
