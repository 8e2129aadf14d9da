"""The loop that adds calls until every design is sure enough, or the budget is spent."""

from dataclasses import dataclass, field

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.methods.kriging.doubt import Doubt, assess_doubt, most_useful
from cimrel.reliability.methods.kriging.exploring import farthest, first_points, idle_scouts, least_known, safe_scouts
from cimrel.reliability.methods.kriging.space import Space
from cimrel.reliability.methods.kriging.surrogate import Surrogate

_SCOUTING = ("useful", "failing", "safe", "failing")
_WATCHED = 8
_POOL, _LEAST_POOL = 1 << 13, 1 << 12
_CALM_CALLS, _NEARLY = 12, 5
_NUDGE = 0.02


@dataclass
class Learning:
    space: Space
    tolerance: float
    max_calls: int
    batch: int
    rng: np.random.Generator
    doubts: dict[int, Doubt] = field(default_factory=dict)
    history: dict[int, list[tuple[float, ...]]] = field(default_factory=dict)
    """By design: calls, pf and the ends of its interval."""
    confirmed: bool = False

    def run(self) -> Surrogate:
        """It ends when the designs are sure, and have nearly been for `_CALM_CALLS` calls without a surprise."""
        space, designs = self.space, self.space.problem.designs
        points = first_points(space, self.rng)[: self.max_calls]
        surrogate = Surrogate.fit(space.coordinates(points), space.evaluate(points))
        watched = np.unique(np.linspace(0, designs - 1, _WATCHED).astype(int)).tolist()
        calm, repeat, idle_tried = 0, self._beside(points, surrogate.g), False
        while all(surrogate.processes[index] for index in space.problem.system.members):
            doubts, room = self._assess(surrogate, watched), min(self.batch, self.max_calls - len(surrogate.x))
            self.confirmed = calm >= _CALM_CALLS
            if not room or (self._within(doubts, 1) and self.confirmed and not len(repeat)):
                doubts += self._assess(surrogate, sorted(set(range(designs)) - set(watched)))
                doubts = sorted(doubts, key=lambda doubt: -doubt.width)[:_WATCHED]
                watched = [doubt.design for doubt in doubts]
                if not room or self._within(doubts, 1):
                    break
            nearly = self._within(doubts, _NEARLY)
            if nearly and not idle_tried:
                repeat, idle_tried = np.vstack([repeat, idle_scouts(space, surrogate, doubts[0])]), True
            repeated = len(repeat[:room])
            points = self._next_points(surrogate, doubts, repeat[:room], room, nearly and not self.confirmed)
            if not len(points):  # nothing varies
                self.confirmed = True
                break
            x, g = space.coordinates(points), space.evaluate(points)
            surprised = np.asarray(surrogate.surprises(x, g).any(axis=0))
            calm = 0 if surprised.any() else calm + nearly * len(points)
            repeat = np.vstack([repeat[room:], self._beside(points[repeated:], g[repeated:])])
            surrogate = Surrogate.fit(np.vstack([surrogate.x, x]), np.vstack([surrogate.g, g]), surrogate, surprised)
        return surrogate

    def _within(self, doubts: list[Doubt], tolerances: float) -> bool:
        return all(doubt.width <= tolerances * self.tolerance for doubt in doubts)

    def _assess(self, surrogate: Surrogate, designs: list[int]) -> list[Doubt]:
        size = _POOL if self.space.problem.designs == 1 else _LEAST_POOL
        for design in designs:
            doubt = self.doubts[design] = assess_doubt(
                self.space, surrogate, design, self.doubts.get(design), size, self.rng
            )
            ends = np.clip(doubt.pf + np.array(doubt.shift), 0, 1)
            self.history.setdefault(design, []).append((len(surrogate.x), doubt.pf, *ends))
        return [self.doubts[design] for design in designs]

    def _next_points(
        self, surrogate: Surrogate, doubts: list[Doubt], points: Floats, count: int, scouting: bool
    ) -> Floats:
        """Fill `points` up to `count`. Scouts go where the system is thought safe, and where thought to fail."""
        space, useful = self.space, most_useful(self.space, surrogate, doubts)
        safe, failing = safe_scouts(space, surrogate, doubts, self.rng), np.vstack([doubt.failing for doubt in doubts])
        for number in range(len(surrogate.x) + len(points), len(surrogate.x) + count):
            taken = np.vstack([surrogate.x, space.coordinates(points)])
            turn, found = _SCOUTING[number % len(_SCOUTING)] if scouting else "useful", points[:0]
            if turn != "safe":
                found = next(useful, found) if turn == "useful" else least_known(space, failing, taken)
            points = np.vstack([points, found if len(found) else farthest(space, safe, taken)])
        return points

    def _beside(self, points: Floats, g: Floats) -> Floats:
        """A neighbour of each failed call, which tells a stray crash from a region where the model has no value."""
        failed = points[np.isnan(g).any(axis=1)]
        middle = self.space.points(0, np.zeros((1, self.space.model(0).dimension)))
        is_variable = np.arange(points.shape[1]) < len(self.space.problem.variables)
        distances = np.linalg.norm(self.space.coordinates(failed) - self.space.coordinates(middle), axis=1)
        return failed + (middle - failed) * is_variable * (_NUDGE / np.maximum(distances, 1))[:, None]
