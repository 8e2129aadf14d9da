"""Optimise with a costly model, on one surrogate of its variables and parameters.

Each round optimises on the surrogate, and calls the model where that removes most misclassification of the events whose
limits bind at the optimum. When those are accurate, further calls around that design must agree with what was
predicted. The last rounds go to the *alternative*: the best design that would be feasible if the surrogate erred in its
favour, if that is clearly better.
"""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Floats
from cimrel.reliability.design.goal import PF, Event, Goal
from cimrel.reliability.design.programming import FEASIBLE, Solution
from cimrel.reliability.design.search import Search
from cimrel.reliability.errors import NoMoreCallsError
from cimrel.reliability.estimation.estimate import Estimate, Finding
from cimrel.reliability.estimation.model import Evaluate
from cimrel.reliability.methods import kriging
from cimrel.reliability.methods.kriging import exploration
from cimrel.reliability.methods.kriging.learning import Learning
from cimrel.reliability.methods.kriging.selection import most_useful
from cimrel.reliability.methods.kriging.space import Space
from cimrel.reliability.methods.kriging.surrogate import SURE
from cimrel.reliability.methods.kriging.tail_test import TailTest
from cimrel.reliability.methods.kriging.uncertainty import LEAST_PF, Uncertainty, assess_uncertainty
from cimrel.reliability.probability.points import sobol_blocks
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.structure import k_out_of_n

_BOX_DESIGNS = 16  # spread over the box, which give the surrogate its scales and its first points
_ROUND_SAMPLES = 1 << 10  # for a round's optimum; the last one has `Search.size`
_ASSESSED_SAMPLES = 1 << 12  # importance samples, which give an event's pf and its error to a few percent
_GLOBAL_GROWTH = 1.3  # the whole box is searched again when the calls have grown by this factor
_VERIFYING_CALLS = 8  # that the surrogate has not seen, around the optimum, and that it must predict
_CLEARLY_BETTER = 0.003  # an alternative gets calls only if it improves the objective by this share
_ALTERNATIVE_ROUNDS = 4  # the most batches spent on alternatives; few, since they mostly show nothing
_INACTIVE = 1.0  # a limit that is met by this much in beta needs no calls


@dataclass(frozen=True, eq=False)
class Learned:
    solution: Solution
    path: list[tuple[int, Solution]]
    """The calls by each round, and its optimum."""
    finding: Finding | None


class SurrogateSearch:
    """Optimises the rows of a problem one after another, on one surrogate that they share and extend."""

    def __init__(self, problem: Problem, goal: Goal, evaluate: Evaluate, options: kriging.Options, seed: int) -> None:
        """Makes the first calls."""
        self._problem, self._goal, self._options, self._rng = problem, goal, options, np.random.default_rng(seed)
        self._space = Space(_over_the_box(problem, goal, self._rng), evaluate, spans_a_box=True)
        first = Learning(self._space, options.tolerance, options.max_calls, options.batch, self._rng, options.reuse)
        self.surrogate, self.calls, self.reused_calls = first.surrogate, first.calls, first.reused_calls

    def search(self, row: int, optimism: float = 0) -> Search:
        """Return a search for one row on the surrogate's means, less `optimism` times their standard deviations."""
        space, surrogate = self._space, self.surrogate

        def predicted(x: Floats, parameters: Floats) -> Floats:
            points = np.column_stack([x, np.broadcast_to(parameters, (len(x), parameters.shape[-1]))])
            own, collapse = np.hsplit(surrogate.mean(space.coordinates(points), optimism), [space.collapses.shape[1]])
            taken_down = np.where(space.collapses, collapse[:, :, None], -np.inf).max(axis=1, initial=-np.inf)
            return np.maximum(own, taken_down)

        return Search(self._problem.select(np.array([row])), self._goal, predicted)

    def optimise(self, row: int) -> Learned:
        path: list[tuple[int, Solution]] = []
        verified, alternative_rounds, searched_at = 0, 0, 0
        while True:
            search = replace(self.search(row), size=_ROUND_SAMPLES)
            may_end = verified >= _VERIFYING_CALLS
            starts = [path[-1][1].x] if path else []
            if may_end or len(self.surrogate.x) >= _GLOBAL_GROWTH * searched_at:
                starts = [*starts, search.starts()[0].x]
                searched_at = len(self.surrogate.x)
            found = min((search.optimum(start, fits=2) for start in starts), key=lambda each: each.rank)
            path.append((self.calls, found))
            assessed = self._binding_uncertainties(search, found)
            is_accurate = all(each.relative_error <= self._options.tolerance for _, each in assessed)
            if self.calls >= self._options.max_calls:
                cause = f"method.max_calls={self.calls} was reached before the optimum was verified"
                return self._finished(row, found, path, Finding("budget", cause))
            if not (is_accurate and may_end):
                contradicted = self._learn(row, assessed, explores=is_accurate)
                verified = verified + self._options.batch if is_accurate and not contradicted else 0
            elif alternative_rounds < _ALTERNATIVE_ROUNDS and (alternative := self._alternative(row, found)):
                alternative_rounds += 1
                if self._learn(row, alternative, explores=False):
                    verified = 0
            elif self._problem.journal.has_more(f"row {row}"):
                if self._learn(row, assessed, explores=True):
                    verified = 0
            else:
                return self._finished(row, found, path, self._tail_finding(row, assessed))

    def estimate(self, problem: Problem, event: Event) -> Estimate:
        """Estimate the event's probability on the surrogate, for a problem of one design."""
        space = self._space_of(problem, event)
        uncertainty = assess_uncertainty(space, self.surrogate, 0, None, _ASSESSED_SAMPLES, self._rng)
        uncertainty = assess_uncertainty(space, self.surrogate, 0, uncertainty, 2 * _ASSESSED_SAMPLES, self._rng)
        return kriging.integrated_estimate(space, self.surrogate, uncertainty, self._options.tolerance, self._rng)

    def _finished(
        self, row: int, found: Solution, path: list[tuple[int, Solution]], finding: Finding | None
    ) -> Learned:
        return Learned(self.search(row).optimum(found.x, fits=2), path, finding)

    def _tail_finding(self, row: int, assessed: list[tuple[Space, Uncertainty]]) -> Finding | None:
        """The test with which Kriging ends, for all components at once."""
        journal, topic = self._problem.journal, f"row {row}, tails"
        design = assessed[0][0].problem.at_points(journal.settle(topic, assessed[0][0].problem.design_points))
        uncertainty = min((each for _, each in assessed), key=lambda each: each.pf or 1)
        space = self._space.of(replace(design, system=k_out_of_n(len(design.components), len(design.components))))
        weak = exploration.weak_variables(space, self.surrogate, uncertainty).settled(journal, topic)
        test = TailTest(space, weak, self._options.max_calls - self.calls, {}, self._options.reuse)
        try:
            effect = test.run()
        except NoMoreCallsError as error:
            return Finding(error.status, f"{error} before the optimum was verified")
        finally:
            self.calls += len(test.new_points)
        rare, tolerance = max(uncertainty.pf, LEAST_PF), self._options.tolerance
        if effect and test.is_lost_on_a_process(effect) and effect.probability(-ndtri(rare)) > tolerance * rare:
            cause = f"G changes in a tail of {test.name_of(effect)}, which the surrogate has not followed"
            return Finding("unreliable", f"{cause}; add method=importance to verify the design by sampling")
        return None

    def _space_of(self, problem: Problem, event: Event) -> Space:
        return self._space.of(problem if event is None else problem.failing_with(event))

    def _binding_uncertainties(self, search: Search, found: Solution) -> list[tuple[Space, Uncertainty]]:
        """Assess the events that matter at a design: those of the objective, the binding limits and the tightest."""
        goal, problem = self._goal, search.at(found.x[None])
        margins = found.constraints[: len(goal.limits)]
        binding = [limit.event for limit, margin in zip(goal.limits, margins, strict=True) if margin < _INACTIVE]
        nearest = [goal.limits[int(np.argmin(margins))].event] if len(margins) else []
        in_objective: list[Event] = [None] if PF in goal.objective.names else []
        events = dict.fromkeys([*in_objective, *binding, *nearest])
        spaces = [self._space_of(problem, event) for event in events]
        return [
            (each, assess_uncertainty(each, self.surrogate, 0, None, _ASSESSED_SAMPLES, self._rng)) for each in spaces
        ]

    def _alternative(self, row: int, found: Solution) -> list[tuple[Space, Uncertainty]]:
        """Assess a design that may be clearly better than `found`. The list is empty if there is no such design."""
        optimistic = replace(self.search(row, optimism=SURE), size=_ROUND_SAMPLES)
        alternative = optimistic.optimum(optimistic.starts()[0].x, fits=1)
        is_better = found.violation > FEASIBLE or alternative.cost < found.cost - _CLEARLY_BETTER * abs(found.cost)
        if alternative.violation > FEASIBLE or not is_better:
            return []
        return self._binding_uncertainties(optimistic, alternative)

    def _learn(self, row: int, assessed: list[tuple[Space, Uncertainty]], explores: bool) -> bool:
        """One batch of calls. Returns whether any contradicted the surrogate."""
        space = assessed[0][0]
        surrogate = self.surrogate
        uncertainties = [each for _, each in assessed]
        room = min(self._options.batch, self._options.max_calls - self.calls)
        points = np.array(list(islice(most_useful(space, surrogate, uncertainties), room // 2 if explores else room)))
        points = points.reshape(-1, uncertainties[0].failing_points.shape[1])
        while len(points) < room:  # in turn where the design is thought to fail, and to be safe
            own, uncertainty = assessed[(self.calls + len(points)) // 2 % len(assessed)]
            taken = np.vstack([surrogate.x, space.coordinates(points)])
            point = exploration.least_known(own, uncertainty.failing_points, taken) if len(points) % 2 else points[:0]
            safe = exploration.safe_candidates(own, surrogate, [uncertainty], self._rng)
            points = np.vstack([points, point if len(point) else exploration.farthest(own, safe, taken)])
            if len(points) + len(surrogate.x) == len(taken):  # nothing is left that has not been called
                points = np.vstack([points, safe[:1]])
        points = self._problem.journal.settle(f"row {row}", points)[:room]
        x, g = space.coordinates(points), space.evaluate(points)
        contradicted = np.asarray(surrogate.contradictions(x, g).any(axis=0))
        self.surrogate = surrogate.extended(x, g, contradicted)
        self.calls += len(points)
        return bool(contradicted[np.unique(np.concatenate([each.system.members for each, _ in assessed]))].any())


def _over_the_box(problem: Problem, goal: Goal, rng: np.random.Generator) -> Problem:
    """Return the problem with designs that are spread over the ranges, and have each row's other parameters in turn."""
    lower, upper = goal.box
    points = np.resize(problem.design_points, (max(_BOX_DESIGNS, problem.designs), len(problem.parameters)))
    shares = np.resize(next(sobol_blocks(len(lower), _BOX_DESIGNS, rng)), (len(points), len(lower)))
    points[:, goal.places] = lower + (upper - lower) * shares
    return problem.at_points(points)
