"""The three ways to count a task's samples: by the kernel, by the kernel with sensitivities, and by NumPy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from cimrel.pipeline.dispatch.evaluation import Evaluator, InPlace
from cimrel.pipeline.solvers.chain import Link, Solve
from cimrel.pipeline.solvers.user_files import Dependencies
from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.kernel.builder import NotCompilableError
from cimrel.reliability.kernel.driver import Kernel, Wanted
from cimrel.reliability.kernel.program import lower
from cimrel.reliability.methods.monte_carlo.chunk import Block, block_size, blocks, coordinates
from cimrel.reliability.methods.monte_carlo.first_samples import states_and_first_samples
from cimrel.reliability.methods.monte_carlo.options import Options
from cimrel.reliability.methods.monte_carlo.sensitivity import Sensitivities, sums_shape
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.diagram import Diagram
from cimrel.reliability.system.states import CELL, States


class Samples(NamedTuple):
    options: Options
    seed: int
    start: int
    stop: int


@dataclass(frozen=True, eq=False)
class Counted:
    """All that a task finds, beside the histogram of its states."""

    first_samples: Ints
    """(designs, outcomes, any number): the first samples of each outcome, as far as there was room for them."""
    samples: dict[str, Floats] = field(default_factory=dict)
    """With `store=samples`: each (designs, samples, columns)."""
    sensitivities: Floats | None = None
    """A row for each design: the further calls, and then the flattened sums."""
    dependencies: dict[str, Dependencies] = field(default_factory=dict)
    """By model: the files that it has loaded, if its calls were made here."""


@dataclass(frozen=True, eq=False)
class OnKernel:
    kernel: Kernel
    scalars: Floats
    system: Diagram

    def count(self, samples: Samples, room: Ints) -> tuple[States, Counted]:
        _, seed, start, stop = samples
        states, listed = self.kernel(seed, start, stop, self.scalars, Wanted(self.system, room))
        return states, Counted(listed.first_samples)


@dataclass(frozen=True, eq=False)
class InNumPy:
    problem: Problem
    links: Sequence[Link]
    solve: Solve
    keeps_samples: bool = False

    def count(self, samples: Samples, room: Ints) -> tuple[States, Counted]:
        (options, _, start, stop), problem = samples, self.problem
        evaluate = Evaluator(problem, self.links, self.solve)
        widths = {"X": len(problem.variables), "G": len(problem.components), "Y": len(evaluate.outputs)}
        kept: dict[str, Floats] = {
            name: np.empty((problem.designs, stop - start, width))
            for name, width in widths.items()
            if width and self.keeps_samples
        }
        designs = range(problem.designs if options.sensitivities else 0)
        estimators = [Sensitivities(problem, design, evaluate, options.samples) for design in designs]
        sums = _further_calls(problem, estimators, samples)

        def keep(block: Block) -> Block:
            place = block.design, slice(block.start - start, block.start - start + len(block.g))
            for name, values in kept.items():
                values[place] = {"X": block.x, "G": block.g, "Y": evaluate.latest}[name]
            if estimators:
                sums[block.design, 1:] += estimators[block.design].sums(block.u, block.x, block.g).ravel()
            return block

        drawn = blocks(problem, evaluate, *samples, by_tables=isinstance(self.solve, InPlace) and not kept)
        states, first_samples = states_and_first_samples(map(keep, drawn), problem, options.replicates, room)
        loaded = dict(self.solve.dependencies) if isinstance(self.solve, InPlace) else {}
        return states, Counted(first_samples, kept, sums if estimators else None, loaded)


@dataclass(frozen=True, eq=False)
class FromEventful:
    """Sensitivities of formulas. The kernel runs each design and its variants, and lists the eventful samples."""

    otherwise: InNumPy
    """Serves where the variants do not fit the kernel."""

    def count(self, samples: Samples, room: Ints) -> tuple[States, Counted]:
        (options, seed, start, stop), problem = samples, self.otherwise.problem
        designs = np.arange(problem.designs)
        estimators = [Sensitivities(problem, d, problem.evaluate_formulas, options.samples) for d in designs.tolist()]
        variants = [estimator.variants for estimator in estimators]
        rows = [estimator.base for estimator in estimators] + [varied for own in variants for varied in own]
        try:
            program = lower(problem.at_points(np.array([row.parameters for row in rows])), [row.inputs for row in rows])
        except NotCompilableError:
            return self.otherwise.count(samples, room)
        wanted = Wanted(problem.system, np.pad(room, [(0, len(rows) - len(room)), (0, 0)]), eventful=True)
        kernel = Kernel.of(program, options.sampler == "sobol")
        states, (first_samples, eventful) = kernel(seed, start, stop, program.scalars, wanted)
        owners = np.r_[designs, np.repeat(designs, [len(own) for own in variants])][eventful[:, 0]]
        order, sums = np.argsort(owners, kind="stable"), _further_calls(problem, estimators, samples)
        for design, numbers in enumerate(np.split(eventful[order, 1], np.searchsorted(owners[order], designs[1:]))):
            sums[design, 1:] = _sums(problem, estimators[design], np.unique(numbers), samples).ravel()
        own_states = _first_designs(states, problem.designs, options.replicates)
        return own_states, Counted(first_samples[: problem.designs], sensitivities=sums)


Work = OnKernel | InNumPy | FromEventful


def _further_calls(problem: Problem, estimators: Sequence[Sensitivities], samples: Samples) -> Floats:
    """The table of `Counted.sensitivities`, with its sums still 0."""
    table = np.zeros((len(estimators), 1 + math.prod(sums_shape(problem))))
    table[:, 0] = [len(estimator.variants) * (samples.stop - samples.start) for estimator in estimators]
    if samples.start == 0:  # every task repeats the pilot, but its calls count once
        table[:, 0] += [estimator.pilot_calls for estimator in estimators]
    return table


def _sums(problem: Problem, estimator: Sensitivities, eventful: Ints, samples: Samples) -> Floats:
    sums, size = estimator.sums_of_uneventful(samples.stop - samples.start - len(eventful)), block_size(problem)
    for first in range(0, len(eventful), size):
        u = coordinates(samples.options, samples.seed, eventful[first : first + size], len(problem.variables))
        sums += estimator.sums_of_eventful(u)
    return sums


def _first_designs(states: States, designs: int, replicates: int) -> States:
    table, outcomes = states.table[states.table[:, CELL] < designs * replicates], states.outcomes
    return replace(
        states, table=table, cells=designs * replicates, outcomes=None if outcomes is None else outcomes[:designs]
    )
