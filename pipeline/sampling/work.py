"""The three ways to count a task's samples: by the kernel, by the kernel with sensitivities, and by NumPy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from cimrel.pipeline.dispatch.evaluation import Evaluator, InPlace
from cimrel.pipeline.solvers.chain import Link, Solve
from cimrel.pipeline.solvers.user_files import Dependencies
from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.kernel.binning import Binning, Scales
from cimrel.reliability.kernel.builder import NotCompilableError
from cimrel.reliability.kernel.driver import Kernel
from cimrel.reliability.methods.monte_carlo.chunk import Block, blocks
from cimrel.reliability.methods.monte_carlo.first_samples import states_and_first_samples
from cimrel.reliability.methods.monte_carlo.options import Options
from cimrel.reliability.methods.monte_carlo.recorded import recorded_sums
from cimrel.reliability.methods.monte_carlo.sensitivity import Sensitivities, sums_shape
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.states import States

_RECORDED_DESIGNS = 8  # share their random numbers, whose cost is then small beside that of the sums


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
    bins: Ints | None = None
    """The table of the responses' histograms."""


@dataclass(frozen=True, eq=False)
class OnKernel:
    kernel: Kernel
    scalars: Floats
    scales: Scales | None = None

    def count(self, samples: Samples, room: Ints) -> tuple[States, Counted]:
        _, seed, start, stop = samples
        binning = self.scales and Binning(self.scales)
        states, first_samples = self.kernel(seed, start, stop, self.scalars, room, binning)
        return states, Counted(first_samples, bins=binning.table() if binning else None)


@dataclass(frozen=True, eq=False)
class InNumPy:
    problem: Problem
    links: Sequence[Link]
    solve: Solve
    keeps_samples: bool = False
    scales: Scales | None = None

    def count(self, samples: Samples, room: Ints) -> tuple[States, Counted]:
        (options, _, start, stop), problem = samples, self.problem
        evaluate, binning = (
            Evaluator(problem.with_response_columns, self.links, self.solve),
            self.scales and Binning(self.scales),
        )
        widths = {"X": len(problem.variables), "G": len(problem.components), "Y": len(evaluate.outputs)}
        kept: dict[str, Floats] = {
            name: np.empty((problem.designs, stop - start, width))
            for name, width in widths.items()
            if width and self.keeps_samples
        }
        designs = range(problem.designs if options.sensitivities else 0)
        of_g = Evaluator(problem, self.links, self.solve)
        estimators = [Sensitivities(problem, design, of_g, options.samples) for design in designs]
        sums = _further_calls(problem, estimators, samples)

        def keep(block: Block) -> Block:
            place = block.design, slice(block.start - start, block.start - start + len(block.g))
            for name, values in kept.items():
                values[place] = {"X": block.x, "G": block.g, "Y": evaluate.latest}[name]
            if binning:
                binning.add(block.design, block.y)
            if estimators:
                sums[block.design, 1:] += estimators[block.design].sums_at(block.u, block.x, block.g).ravel()
            return block

        drawn = blocks(problem, evaluate, *samples, by_tables=isinstance(self.solve, InPlace) and not kept)
        states, first_samples = states_and_first_samples(map(keep, drawn), problem, options.replicates, room)
        loaded = dict(self.solve.dependencies) if isinstance(self.solve, InPlace) else {}
        bins = binning.table() if binning else None
        return states, Counted(first_samples, kept, sums if estimators else None, loaded, bins)


@dataclass(frozen=True, eq=False)
class WithSensitivities:
    """Of formulas. The kernel counts, and then records the samples of each design and its variants."""

    plain: OnKernel
    otherwise: InNumPy
    """Serves where the variants do not fit the kernel."""
    few_eventful: Bools
    """By design."""

    def count(self, samples: Samples, room: Ints) -> tuple[States, Counted]:
        problem, most = self.otherwise.problem, samples.options.samples
        estimators = [Sensitivities(problem, d, problem.evaluate_formulas, most) for d in range(problem.designs)]
        sums = _further_calls(problem, estimators, samples)
        try:
            for first in range(0, problem.designs, _RECORDED_DESIGNS):
                some = slice(first, first + _RECORDED_DESIGNS)
                sums[some, 1:] = recorded_sums(problem, estimators[some], self.few_eventful[some], *samples)
        except NotCompilableError:
            return self.otherwise.count(samples, room)
        states, counted = self.plain.count(samples, room)
        return states, replace(counted, sensitivities=sums)


Work = OnKernel | InNumPy | WithSensitivities


def _further_calls(problem: Problem, estimators: Sequence[Sensitivities], samples: Samples) -> Floats:
    """The table of `Counted.sensitivities`, with its sums still 0."""
    table = np.zeros((len(estimators), 1 + math.prod(sums_shape(problem))))
    table[:, 0] = [len(estimator.variants) * (samples.stop - samples.start) for estimator in estimators]
    if samples.start == 0:  # every task repeats the pilot, but its calls count once
        table[:, 0] += [estimator.pilot_calls for estimator in estimators]
    return table
