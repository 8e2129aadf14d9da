"""Optimise with a costly model, on the surrogates that Kriging's own loop learns over the whole box of designs.

Each round optimises on the surrogates, and the loop runs the models where that settles the events whose limits bind at
the optimum. Before it stops, the whole box is searched again, and a few rounds go to the *alternative*: the best design
that would be feasible if the surrogates erred in its favour, if that is clearly better.
"""

from dataclasses import dataclass, replace

import numpy as np

from cimrel.reliability.design.goal import PF, Event, Goal
from cimrel.reliability.design.programming import FEASIBLE, Solution
from cimrel.reliability.design.search import Search
from cimrel.reliability.estimation.estimate import Estimate, Finding
from cimrel.reliability.estimation.masses import read_out
from cimrel.reliability.estimation.model import Evaluate
from cimrel.reliability.methods.kriging.integration import integrate
from cimrel.reliability.methods.kriging.learning import Learning
from cimrel.reliability.methods.kriging.options import Options
from cimrel.reliability.methods.kriging.realised import optimistic
from cimrel.reliability.methods.kriging.uncertainty import Uncertainty, assess
from cimrel.reliability.probability.points import sobol_blocks
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.structure import k_out_of_n

_BOX_DESIGNS = 16  # spread over the box, which give the surrogates their scales and their first points
_ROUND_SAMPLES = 1 << 10  # for a round's optimum
_PREDICTIONS = 1 << 17  # for one design of the last search, which has no more than `Search.size` samples
_GLOBAL_GROWTH = 1.3  # the whole box is searched again when the runs have grown by this factor
_CLEARLY_BETTER = 0.003  # an alternative gets runs only if it improves the objective by this share
_ALTERNATIVE_ROUNDS = 4  # the most batches spent on alternatives; few, since they mostly show nothing
_INACTIVE = 1.0  # a limit that is met by this much in beta needs no runs


@dataclass(frozen=True, eq=False)
class Learned:
    solution: Solution
    path: list[tuple[int, Solution]]
    """The calls by each round, and its optimum."""
    finding: Finding | None


class SurrogateSearch:
    """Optimises the rows of a problem one after another, on surrogates that they share and extend."""

    def __init__(self, problem: Problem, goal: Goal, evaluate: Evaluate, options: Options, seed: int) -> None:
        """Makes the first runs. Every component may have a limit, so the tails are tested for all."""
        self._goal, self._rng, count = goal, np.random.default_rng(seed), len(problem.components)
        box = replace(_over_the_box(problem, goal, self._rng), system=k_out_of_n(count, count))
        self.learning = Learning(box, evaluate, options, self._rng)
        self._problem = replace(self.learning.problem, design_points=problem.design_points, system=problem.system)
        self._latest: dict[Event, Uncertainty] = {}

    def search(self, row: int) -> Search:
        """For one row, on the surrogates' means."""
        problem, emulator = self._problem.select(np.array([row])), self.learning.emulator
        problem = emulator.with_envelopes(problem)
        affordable = max(int(_PREDICTIONS / emulator.predictions_per_sample(problem)), _ROUND_SAMPLES)
        return Search(
            problem, self._goal, emulator.evaluate_of(problem), min(1 << affordable.bit_length() - 1, Search.size)
        )

    def optimise(self, row: int) -> Learned:
        learning, path = self.learning, list[tuple[int, Solution]]()
        searched_at, alternatives, watched = 0, 0, list[Uncertainty]()

        def watch(is_about_to_stop: bool) -> list[Uncertainty]:
            nonlocal searched_at, alternatives, watched
            search, runs = replace(self.search(row), size=_ROUND_SAMPLES), learning.calls + learning.reused_calls
            starts = [path[-1][1].x] if path else []
            if is_about_to_stop or runs >= _GLOBAL_GROWTH * searched_at:
                starts, searched_at = [*starts, (rough := search.starts()[0]).x], runs
            found = min((search.optimum(start, fits=2) for start in starts), key=lambda each: each.rank)
            path.append((learning.calls, found))
            watched = self._binding(search, found)
            if not is_about_to_stop or alternatives >= _ALTERNATIVE_ROUNDS:
                return watched
            alternatives += 1
            return watched + self._alternative(search, found, rough)

        findings = learning.run(watch, f"row {row}")
        if any(each.relative_error > learning.options.tolerance for each in watched) and learning.is_out_of_calls:
            findings.append(learning.out_of_calls)
        return Learned(self.search(row).optimum(path[-1][1].x, fits=2), path, findings[0] if findings else None)

    def estimate(self, problem: Problem, event: Event) -> Estimate:
        """The event's probability on the surrogates, for a problem of one design. It counts none of their runs."""
        for _ in range(2):  # the first finds the density for the second
            uncertainty = self._assessed(problem, event, 1)
        masses = integrate(self.learning, uncertainty, self._rng)
        return read_out(replace(masses, failed_calls=self.learning.failed_calls), problem.reporting.has_time)

    def _assessed(self, problem: Problem, event: Event, share: float) -> Uncertainty:
        own = problem if event is None else problem.failing_with(event)
        self._latest[event] = assess(self.learning.emulator, own, self._latest.get(event), self._rng, share)
        return self._latest[event]

    def _binding(self, search: Search, found: Solution) -> list[Uncertainty]:
        """Assess the events that matter at a design: those of the objective, the binding limits and the tightest."""
        goal, problem = self._goal, search.at(found.x[None])
        margins = found.constraints[: len(goal.limits)]
        binding = [limit.event for limit, margin in zip(goal.limits, margins, strict=True) if margin < _INACTIVE]
        nearest = [goal.limits[int(np.argmin(margins))].event] if len(margins) else []
        in_objective: list[Event] = [None] if PF in goal.objective.names else []
        events = dict.fromkeys([*in_objective, *binding, *nearest])
        return [self._assessed(problem, event, 1 / len(events)) for event in events]

    def _alternative(self, search: Search, found: Solution, rough: Solution) -> list[Uncertainty]:
        """Assess any design that may be clearly better than `found`. `rough` is the rough optimum by the means."""
        favoured = replace(search, evaluate=optimistic(self.learning.emulator, search.problem, self._rng))
        if not _is_better(start := favoured.starts()[0], rough) and found.violation <= FEASIBLE:
            return []
        alternative = favoured.optimum(start.x, fits=1)
        return self._binding(favoured, alternative) if _is_better(alternative, found) else []


def _is_better(one: Solution, other: Solution) -> bool:
    is_cheaper = one.cost < other.cost - _CLEARLY_BETTER * abs(other.cost)
    return one.violation <= FEASIBLE and (other.violation > FEASIBLE or is_cheaper)


def _over_the_box(problem: Problem, goal: Goal, rng: np.random.Generator) -> Problem:
    """Return the problem with designs that are spread over the ranges, and have each row's other parameters in turn."""
    lower, upper = goal.box
    points = np.resize(problem.design_points, (max(_BOX_DESIGNS, problem.designs), len(problem.parameters)))
    shares = np.resize(next(sobol_blocks(len(lower), _BOX_DESIGNS, rng)), (len(points), len(lower)))
    points[:, goal.places] = lower + (upper - lower) * shares
    return problem.at_points(points)
