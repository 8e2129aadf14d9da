"""The loop that adds calls until the stopping rule is met, or the budget is spent."""

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.methods.kriging import exploration
from cimrel.reliability.methods.kriging.selection import most_useful
from cimrel.reliability.methods.kriging.space import Space
from cimrel.reliability.methods.kriging.stopping import CONFIRMING_CALLS, StoppingRule
from cimrel.reliability.methods.kriging.surrogate import Surrogate
from cimrel.reliability.methods.kriging.uncertainty import Uncertainty, assess_uncertainty

# While the surrogate is being confirmed, calls take these turns: the most useful point, or an exploration point
# where the system is thought to fail, or to be safe.
_CONFIRMING_TURNS = ("useful", "failing", "safe", "failing")
# A round looks at this many designs, so that its cost does not grow with the sweep. All are looked at before a stop.
_WATCHED_DESIGNS = 8
# The importance samples by which a round judges a design: they give its pf to a few percent, in milliseconds.
_SAMPLES_ALONE = 1 << 13
_SAMPLES_IN_A_SWEEP = 1 << 12


class Learning:
    """A point is a row of `Space`: the variables, and then the parameters."""

    def __init__(self, space: Space, tolerance: float, max_calls: int, batch: int, rng: np.random.Generator) -> None:
        """Makes the first calls."""
        self.space, self.rule = space, StoppingRule(tolerance)
        self._max_calls, self._batch, self._rng = max_calls, batch, rng
        self.uncertainties: dict[int, Uncertainty] = {}
        """The latest, by design. There is none if too few of the first calls gave a value."""
        self.history: dict[int, list[tuple[float, ...]]] = {}
        """By design: calls, pf and the ends of its interval."""
        self._watched = space.spread_designs(_WATCHED_DESIGNS)
        points = exploration.first_points(space, rng)[:max_calls]
        self.surrogate = Surrogate.fit(space.coordinates(points), space.evaluate(points))
        self._queued = exploration.beside_failed_calls(space, points, self.surrogate.g)
        """Points that must be called before it stops, ahead of all others."""
        self._has_tried_inert_variables = False

    def run(self) -> None:
        while all(self.surrogate.processes[index] for index in self.space.problem.system.members):
            watched = self._assess(self._watched)
            if self._may_stop(watched):
                watched = self._watch_the_worst(watched)
                if self._may_stop(watched):
                    return
            points = self._choose(watched)
            if not len(points):  # no input varies, so there is nothing to learn or to confirm
                self.rule = StoppingRule(self.rule.tolerance, CONFIRMING_CALLS)
                return
            self._learn(points, watched)

    @property
    def _room(self) -> int:
        """The calls that the next batch may have."""
        return min(self._batch, self._max_calls - len(self.surrogate.x))

    def _may_stop(self, watched: list[Uncertainty]) -> bool:
        return not self._room or (self.rule.is_met(_errors(watched)) and not len(self._queued))

    def _assess(self, designs: list[int]) -> list[Uncertainty]:
        size = _SAMPLES_ALONE if self.space.problem.designs == 1 else _SAMPLES_IN_A_SWEEP
        for design in designs:
            earlier = self.uncertainties.get(design)
            found = assess_uncertainty(self.space, self.surrogate, design, earlier, size, self._rng)
            self.uncertainties[design] = found
            ends = np.clip(found.pf + found.error_range, 0, 1)
            self.history.setdefault(design, []).append((len(self.surrogate.x), found.pf, *ends))
        return [self.uncertainties[design] for design in designs]

    def _watch_the_worst(self, watched: list[Uncertainty]) -> list[Uncertainty]:
        """Assess all other designs too, and from now on watch the least accurate."""
        others = sorted(set(range(self.space.problem.designs)) - set(self._watched))
        worst = sorted(watched + self._assess(others), key=lambda each: -each.relative_error)[:_WATCHED_DESIGNS]
        self._watched = [each.design for each in worst]
        return worst

    def _choose(self, watched: list[Uncertainty]) -> Floats:
        """The next batch: the queued points, and then useful ones or exploration points."""
        space, surrogate = self.space, self.surrogate
        nearly_accurate = self.rule.is_nearly_accurate(_errors(watched))
        if nearly_accurate and not self._has_tried_inert_variables:
            self._queued = np.vstack([self._queued, exploration.inert_extremes(space, surrogate, watched[0])])
            self._has_tried_inert_variables = True
        turns = _CONFIRMING_TURNS if nearly_accurate and not self.rule.is_confirmed else ("useful",)
        useful = most_useful(space, surrogate, watched)
        safe = exploration.safe_candidates(space, surrogate, watched, self._rng)
        failing = np.vstack([each.failing_points for each in watched])
        points = self._queued[: self._room]
        for call in range(len(surrogate.x) + len(points), len(surrogate.x) + self._room):
            taken, found = np.vstack([surrogate.x, space.coordinates(points)]), points[:0]
            if turns[call % len(turns)] == "useful":
                found = next(useful, found)
            elif turns[call % len(turns)] == "failing":
                found = exploration.least_known(space, failing, taken)
            points = np.vstack([points, found if len(found) else exploration.farthest(space, safe, taken)])
        return points

    def _learn(self, points: Floats, watched: list[Uncertainty]) -> None:
        """Call the model, hold the surrogate against its answers, and fit it again."""
        earlier, queued = self.surrogate, len(self._queued[: self._room])
        x, g = self.space.coordinates(points), self.space.evaluate(points)
        contradicted = np.asarray(earlier.contradictions(x, g).any(axis=0))
        self.rule = self.rule.after(len(points), _errors(watched), bool(contradicted.any()))
        neighbours = exploration.beside_failed_calls(self.space, points[queued:], g[queued:])
        self._queued = np.vstack([self._queued[queued:], neighbours])
        self.surrogate = Surrogate.fit(np.vstack([earlier.x, x]), np.vstack([earlier.g, g]), earlier, contradicted)


def _errors(uncertainties: list[Uncertainty]) -> list[float]:
    return [each.relative_error for each in uncertainties]
