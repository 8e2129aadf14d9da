"""The search for one optimum, on limit states that are cheap."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from cimrel.reliability.arrays import Floats
from cimrel.reliability.design.goal import PF, Goal
from cimrel.reliability.design.programming import FEASIBLE, Functions, Programme, Solution
from cimrel.reliability.design.rough import event_betas, rough_analysis
from cimrel.reliability.design.smooth import FULL_SIZE, fitted_samples
from cimrel.reliability.errors import InputError
from cimrel.reliability.estimation.model import Evaluate, Model
from cimrel.reliability.probability.points import sobol_blocks
from cimrel.reliability.problem import Problem

# The search aims at this share of each limit's pf. That is three standard errors of the verification inside the
# limit, and costs 0.03% of a usual objective.
AIM = 0.985
_SCREENED = 64  # designs spread over the box, which are ranked by their rough betas
_STARTS = 5  # the best of those are starts, beside the study's own design
_MOST_REFINED = 3  # the most rough optima that are refined
_REFINED_WITHIN = 0.05  # a rough optimum is refined only if it costs no more than this share above the best
_SAME_DESIGN = 0.03  # two optima are the same if each parameter agrees to this share of its range
_FITS = 5  # the most times that the samples are fitted anew; the design has mostly settled after two
_SETTLED = 0.1  # the design has settled when a step changes no rough beta that could bind by this much
_SAMPLED_WITHIN = 2.0  # a component whose rough beta is this far above the highest limit is not sampled
_USUAL_BETA = 3.0  # the rough analysis's radius, where no limit gives one
_HOPELESS = -1e4  # the beta of a design at which a distribution does not exist
_ENUMERATED = 16  # with no more combinations of listed values, each is tried, as suits values that are mere labels
_MOST_BRANCHES = 200  # each is an optimisation of about a second

Betas = Callable[[Model], Floats]
"""Maps one design's model to the beta of each event."""


@dataclass(frozen=True, eq=False)
class Search:
    problem: Problem
    """With one design: the start, and the values of the parameters that are not optimised."""
    goal: Goal
    evaluate: Evaluate
    size: int = FULL_SIZE
    """The number of samples. It gives beta's gradient to a few percent; the optimum depends on that error squared."""
    offsets: Floats | float = 0.0
    """Added to each event's beta."""
    annual_offset: float = 0.0
    """Added to the system's beta over the whole life, for that of its worst step."""

    def at(self, x: Floats) -> Problem:
        """Return the problem with a design for each row of values of the optimised parameters."""
        points = np.tile(self.problem.design_points[0], (len(x), 1))
        points[:, self.goal.places] = x
        return self.problem.at_points(points)

    def starts(self) -> list[Solution]:
        """The optima by the rough betas that are worth refining, the best first."""
        lower, upper = self.goal.box
        functions = self._functions(self._rough_betas)
        spread = lower + (upper - lower) * next(sobol_blocks(len(lower), _SCREENED, 0))
        screened = sorted(map(_as_solution, spread, functions(spread)), key=lambda each: each.rank)
        own = self.problem.design_points[0, self.goal.places]
        programme = Programme(functions, self.goal.box)
        found = sorted(
            map(programme.solve, [own, *(each.x for each in screened[:_STARTS])]), key=lambda each: each.rank
        )
        kept = found[:1]
        for each in found:
            is_close = each.violation <= FEASIBLE and each.cost - found[0].cost <= _REFINED_WITHIN * abs(found[0].cost)
            if is_close and all((np.abs(each.x - other.x) > _SAME_DESIGN * (upper - lower)).any() for other in kept):
                kept.append(each)
        return kept[:_MOST_REFINED]

    def at_the_start(self) -> Solution:
        """The study's own design, by the rough betas."""
        own = self.problem.design_points[0, self.goal.places]
        return _as_solution(own, self._functions(self._rough_betas)(own[None])[0])

    def optimum(self, start: Floats, fits: int = _FITS) -> Solution:
        """Find the optimum from a `start` near it; by branch and bound, if any parameter is discrete."""
        if not any(each.is_discrete for each in self.goal.ranges):
            return self._refined(start, self.goal.box, fits)
        order = itertools.count()  # breaks ties in the heap
        boxes = self._first_boxes()
        waiting = [((each := self._rough_then_refined(start, box, fits)).rank, next(order), each, box) for box in boxes]
        heapq.heapify(waiting)
        for branches in itertools.count():  # best first, so the first design of allowed values is the best
            _, _, found, box = heapq.heappop(waiting)
            parts = list(self._branches(found.x, box))
            if not parts:
                return found
            if branches >= _MOST_BRANCHES:  # give up the other branches, and follow this one to its end
                waiting = []
            for part in parts:
                solved = self._rough_then_refined(found.x, part, fits)
                heapq.heappush(waiting, (solved.rank, next(order), solved, part))
        raise AssertionError

    def betas(self, x: Floats) -> Floats:
        """Return each event's beta, from samples that are fitted to this design."""
        return self._each_design(self._sampled_betas(x), self.at(x[None]))[0]

    def calibrated(self, x: Floats, betas: Floats) -> "Search":
        """Return the search with offsets that make its betas at `x` equal `betas`, where those are finite."""
        change = betas - self.betas(x)
        return replace(self, offsets=self.offsets + np.where(np.isfinite(change), change, 0))

    def prices(self, x: Floats) -> Floats:
        """For each limit, what one more unit of beta would cost, with the discrete parameters held."""
        box = np.where([each.is_discrete for each in self.goal.ranges], x, self.goal.box)
        return Programme(self._functions(self._sampled_betas(x)), box).prices(x)[: len(self.goal.limits)]

    def _rough_then_refined(self, start: Floats, box: Floats, fits: int) -> Solution:
        return self._refined(Programme(self._functions(self._rough_betas), box).solve(start).x, box, max(fits, 2))

    def _refined(self, x: Floats, box: Floats, fits: int) -> Solution:
        for _ in range(fits):
            betas = self._sampled_betas(x)
            found = Programme(self._functions(betas), box).solve(x)
            before, after = self._each_design(self._rough_betas, self.at(np.array([x, found.x])))
            x = found.x
            could_bind = np.minimum(before, after) < self._radius + _SAMPLED_WITHIN
            if (np.abs(after - before)[could_bind] < _SETTLED).all():
                break
        return found

    def _first_boxes(self) -> list[Floats]:
        choices = [[(value, value) for value in each.values] or [(each.lower, each.upper)] for each in self.goal.ranges]
        if math.prod(map(len, choices)) > _ENUMERATED:
            return [self.goal.box]
        return [np.array(ends).T for ends in itertools.product(*choices)]

    def _branches(self, x: Floats, box: Floats) -> Iterator[Floats]:
        """The box on either side of the first value that is not allowed."""
        for index, each in enumerate(self.goal.ranges):
            below, above = each.neighbours(x[index])
            if each.is_discrete and x[index] not in (below, above):
                for end, value in ((1, below), (0, above)):
                    part = box.copy()
                    part[end, index] = value
                    yield part
                return

    @property
    def _limited(self) -> list[int]:
        """Each limit's place among the events."""
        return [self.goal.events.index(limit.event) for limit in self.goal.limits]

    @property
    def _radius(self) -> float:
        least = self.goal.least_betas(self.problem)[0] - [
            self.annual_offset * each.is_annual for each in self.goal.limits
        ]
        return float(max(least.max(), 1)) if len(least) else _USUAL_BETA

    def _rough_betas(self, model: Model) -> Floats:
        return event_betas(self.problem.system, rough_analysis(model, self._radius).betas, self.goal.events)

    def _sampled_betas(self, x: Floats) -> Betas:
        events = self.goal.events
        try:
            model = Model(self.at(x[None]), 0, self.evaluate)
        except InputError:
            return self._rough_betas
        rough = rough_analysis(model, self._radius)
        is_near = event_betas(self.problem.system, rough.betas, events) < self._radius + _SAMPLED_WITHIN
        is_near |= np.array([event is None for event in events], dtype=bool)
        if not is_near.any():
            return self._rough_betas
        samples = fitted_samples(model, rough, list(itertools.compress(events, is_near)), self.size)

        def betas(model: Model) -> Floats:
            found = np.empty(len(events)) if is_near.all() else self._rough_betas(model)
            found[is_near] = samples.betas(model) if model.dimension == samples.u.shape[1] else _HOPELESS
            return found

        return betas

    def _each_design(self, betas: Betas, problem: Problem) -> Floats:
        try:
            found = np.array([betas(Model(problem, design, self.evaluate)) for design in range(problem.designs)])
        except InputError:
            if problem.designs == 1:
                return np.full((1, len(self.goal.events)), _HOPELESS)
            return np.vstack([self._each_design(betas, problem.select(np.array([d]))) for d in range(problem.designs)])
        return np.nan_to_num(found, nan=_HOPELESS) + self.offsets

    def _functions(self, betas: Betas) -> Functions:
        """Build the cost and the constraints of a `Programme`, with the events' betas taken from `betas`."""
        goal = self.goal
        lower, upper = goal.box
        over_the_box = self.at(lower + (upper - lower) * next(sobol_blocks(len(lower), _SCREENED, 0)))
        # A condition counts in thousandths of its spread over the box, so that `FEASIBLE` allows it next to nothing.
        sizes = np.nan_to_num(np.nanstd(over_the_box.by_design(goal.conditions), axis=0)).clip(1e-100) * FEASIBLE

        is_annual = np.array([limit.is_annual for limit in goal.limits])

        def functions(x: Floats) -> Floats:
            problem = self.at(x)
            found = self._each_design(betas, problem)
            pf = ndtr(-found[:, 0]) if PF in goal.objective.names else np.zeros(len(x))
            cost = np.nan_to_num(goal.objective_at(problem, pf) * (-1 if goal.maximises else 1), nan=1e100)
            margins = [
                found[:, self._limited] + self.annual_offset * is_annual - goal.least_betas(problem, AIM),
                -problem.by_design(goal.conditions) / sizes,
            ]
            return np.column_stack(
                [cost.clip(-1e100, 1e100), np.nan_to_num(np.hstack(margins), nan=_HOPELESS).clip(-1e12, 1e12)]
            )

        return functions


def _as_solution(x: Floats, values: Floats) -> Solution:
    return Solution(x, float(values[0]), values[1:])
