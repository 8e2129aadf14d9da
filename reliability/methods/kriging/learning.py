"""The loop that adds calls until the stopping rule is met, or the budget is spent."""

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import NoMoreCallsError
from cimrel.reliability.estimation.watching import Interim, announce
from cimrel.reliability.methods.kriging import exploration
from cimrel.reliability.methods.kriging.head_start import HeadStart
from cimrel.reliability.methods.kriging.recall import recall
from cimrel.reliability.methods.kriging.selection import most_useful
from cimrel.reliability.methods.kriging.space import Space
from cimrel.reliability.methods.kriging.stopping import CONFIRMING_CALLS, StoppingRule
from cimrel.reliability.methods.kriging.surrogate import Surrogate
from cimrel.reliability.methods.kriging.tail_test import TailTest
from cimrel.reliability.methods.kriging.uncertainty import LEAST_PF, Uncertainty, assess_uncertainty

# While the surrogate is being confirmed, calls take these turns: the most useful point, or an exploration point
# where the system is thought to fail, or to be safe.
_CONFIRMING_TURNS = ("useful", "failing", "safe", "failing")
# A round looks at this many designs, so that its cost does not grow with the sweep. All are looked at before a stop.
_WATCHED_DESIGNS = 8
# The importance samples by which a round judges a design: they give its pf to a few percent, in milliseconds.
_SAMPLES_ALONE = 1 << 13
_SAMPLES_IN_A_SWEEP = 1 << 12


class Learning:
    """The state of the learning loop. Its points are rows of `Space`: the variables, and then the parameters."""

    def __init__(
        self, space: Space, tolerance: float, max_calls: int, batch: int, rng: np.random.Generator, reuse: bool
    ) -> None:
        """Makes the first calls."""
        self.space = space
        self.rule = StoppingRule(tolerance)
        self._max_calls, self._batch, self._rng = max_calls, batch, rng
        self.uncertainties: dict[int, Uncertainty] = {}
        """The latest, by design. There is none if too few of the first calls gave a value."""
        self.history: dict[int, list[tuple[float, ...]]] = {}
        """By design: calls, pf and the ends of its interval."""
        self._watched = space.spread_designs(_WATCHED_DESIGNS)
        points = exploration.first_points(space, rng)
        self._head_start = _head_start(space, points, rng) if reuse else None
        points = points[self._head_start.first_points_needed()] if self._head_start else points
        self._journal, self._topic = space.problem.journal, space.topic
        points = self._journal.settle(self._topic, points)[:max_calls]
        x, g = space.coordinates(points), space.evaluate(points)
        self.calls, self.reused_calls = len(points), 0
        if self._head_start:
            self.surrogate, self.reused_calls = self._head_start.fitted(space, x, g)
            self.rule = StoppingRule(tolerance, self._head_start.confirming_calls(self.surrogate))
        else:
            self.surrogate = Surrogate.fit(x, g, space.collapses)
        self._queued = exploration.beside_failed_calls(space, points, g)
        """Points that must be called before it stops, ahead of all others."""
        self._weak: exploration.WeakVariables | None = None
        self._called = dict(zip((point.tobytes() for point in points), g, strict=True))
        self._has_tested_tails = False
        self.switch = ""
        """A variable whose tail changes G in a way that no process can follow, if one was found."""

    def run(self) -> None:
        """Assess, choose, call and refit, until the rule is met, the budget is spent, or a G lacks values."""
        while not self.surrogate.lacks_values[self.space.system.members].any():
            watched = self._assess(self._watched)
            if self.rule.is_nearly_accurate(_errors(watched)):
                self._queue_tests(watched)
            if self._may_stop(watched):
                watched = self._watch_the_worst(watched)
                if self._may_stop(watched) and not (self._room and self._journal.has_more(self._topic)):
                    if self._tails_leave_more_to_learn(watched):
                        continue
                    return
            points = self._journal.settle(self._topic, self._choose(watched))[: self._room]
            if not len(points):  # no input varies, so there is nothing to learn or to confirm
                self.rule = StoppingRule(self.rule.tolerance, CONFIRMING_CALLS)
                return
            self._learn(points, watched)

    @property
    def _room(self) -> int:
        """The calls that the next batch may have."""
        return min(self._batch, self._max_calls - self.calls)

    def _queue_tests(self, watched: list[Uncertainty]) -> None:
        """Queue the extremes of the weak variables, once; and later, points in the gaps that known runs leave."""
        space, head_start = self.space, self._head_start
        if self._weak is None:
            self._weak = exploration.weak_variables(space, self.surrogate, watched[0])
            extremes = exploration.weak_extremes(space, self._weak)
            self._queued = np.vstack(
                [self._queued, head_start.not_yet_tried(space, extremes) if head_start else extremes]
            )
        if head_start and self.rule.is_confirmed and not len(self._queued):
            self._queued = head_start.unexplored(space, self.surrogate, watched, self._rng)

    def _tails_leave_more_to_learn(self, watched: list[Uncertainty]) -> bool:
        """Run the tail test, once, just before stopping. Return whether it found something that must be learned.

        Only then do its calls enter the surrogate, and the confirmation starts again.
        """
        if self._has_tested_tails or self._weak is None:
            return False
        space = self.space
        weak = self._weak.settled(self._journal, f"{self._topic}, tails")
        test = TailTest(space, weak, self._max_calls - self.calls, self._called, bool(self._head_start))
        self._has_tested_tails, self._topic = True, f"{self._topic}, after the tails"
        effect = None
        try:
            effect = test.run()
        except NoMoreCallsError:
            self.rule = StoppingRule(self.rule.tolerance)
        self.calls += len(test.new_points)
        if test.new_points:
            for steps in self.history.values():
                steps.append((self.calls, *steps[-1][1:]))
        rare = max(min(min(each.pf, 1 - each.pf) for each in watched), LEAST_PF)
        if effect is None or effect.probability(-ndtri(rare)) < self.rule.tolerance * rare:
            return False
        if test.is_lost_on_a_process(effect) or not test.new_points:
            self.switch = test.name_of(effect)
            return False
        g = np.array([self._called[point.tobytes()] for point in test.new_points])
        self.surrogate = self.surrogate.extended(
            space.coordinates(np.array(test.new_points)), g, np.ones(g.shape[1], bool)
        )
        self.rule = StoppingRule(self.rule.tolerance)
        return True

    def _may_stop(self, watched: list[Uncertainty]) -> bool:
        return not self._room or (self.rule.is_met(_errors(watched)) and not len(self._queued))

    def _assess(self, designs: list[int]) -> list[Uncertainty]:
        size = _SAMPLES_ALONE if self.space.problem.designs == 1 else _SAMPLES_IN_A_SWEEP
        for design in designs:
            earlier = self.uncertainties.get(design)
            found = assess_uncertainty(self.space, self.surrogate, design, earlier, size, self._rng)
            self.uncertainties[design] = found
            ends = np.clip(found.pf + found.error_range, 0, 1)
            self.history.setdefault(design, []).append((self.calls, found.pf, *ends))
        likeliest = max(self.uncertainties, key=lambda design: self.uncertainties[design].pf)
        announce(Interim(likeliest, *self.history[likeliest][-1][1:]))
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
        turns = _CONFIRMING_TURNS if nearly_accurate and not self.rule.is_confirmed else ("useful",)
        useful = most_useful(space, surrogate, watched)
        safe = exploration.safe_candidates(space, surrogate, watched, self._rng)
        failing = np.vstack([each.failing_points for each in watched])
        points = self._queued[: self._room]
        if self._head_start and self.rule.is_met(_errors(watched)):
            return points
        for call in range(self.calls + len(points), self.calls + self._room):
            taken = np.vstack([surrogate.x, space.coordinates(points)])
            found = points[:0]
            if turns[call % len(turns)] == "useful":
                found = next(useful, found)
            elif turns[call % len(turns)] == "failing":
                found = exploration.least_known(space, failing, taken)
            points = np.vstack([points, found if len(found) else exploration.farthest(space, safe, taken)])
        return points

    def _learn(self, points: Floats, watched: list[Uncertainty]) -> None:
        """Call the model, hold the surrogate against its answers, and fit it again."""
        earlier = self.surrogate
        queued = len(self._queued[: self._room])
        x, g = self.space.coordinates(points), self.space.evaluate(points)
        self._called.update(zip((point.tobytes() for point in points), g, strict=True))
        contradicted = np.asarray(earlier.contradictions(x, g).any(axis=0))
        self.rule = self.rule.after(len(points), _errors(watched), bool(contradicted.any()))
        neighbours = exploration.beside_failed_calls(self.space, points[queued:], g[queued:])
        self._queued = np.vstack([self._queued[queued:], neighbours])
        self.surrogate = earlier.extended(x, g, contradicted)
        self.calls += len(points)


def _head_start(space: Space, first_points: Floats, rng: np.random.Generator) -> HeadStart | None:
    """None if no known run bears on the problem. It leaves the stream of `rng` as it is."""
    known = space.problem.known_runs
    recalled = recall(space, known, rng.spawn(1)[0]) if known else None
    return HeadStart.of(recalled, space.coordinates(first_points)) if recalled and len(recalled.runs) else None


def _errors(uncertainties: list[Uncertainty]) -> list[float]:
    return [each.relative_error for each in uncertainties]
