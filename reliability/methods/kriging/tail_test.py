"""Before Kriging stops: whether a variable that seems weak does much in a tail that no call has reached (`tails`)."""

from dataclasses import dataclass, field

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import NoMoreCallsError
from cimrel.reliability.methods.kriging.exploration import WeakVariables
from cimrel.reliability.methods.kriging.recall import g_of_a_run_near
from cimrel.reliability.methods.kriging.space import Space
from cimrel.reliability.regions.tails import TailEffect, extreme_patterns, tail_effect

_NEAR_ENOUGH = 0.85  # a known run stands for a point if it has gone this share of the way there, in normal scores
# A process cannot follow a tail whose length in its coordinates is less than this share of that in normal scores.
# A uniform variable's tail is such a one.
_LEAST_VISIBLE_TAIL = 0.2


@dataclass
class TailTest:
    space: Space
    weak: WeakVariables
    room: int
    """The calls that it may make."""
    called: dict[bytes, Floats]
    """G at the points that were called before."""
    reuse: bool
    new_points: list[Floats] = field(default_factory=list)

    def run(self) -> TailEffect | None:
        """Return the effect found in a tail, if any. Raises `NoMoreCallsError` if that takes over `room` calls."""
        weak = self.weak
        # An inert variable may be a load that others switch on, and those may have shown a little of it by chance.
        extremes = weak.reach * extreme_patterns(weak.weak, weak.weak & weak.inert.any())
        if not len(extremes):
            return None
        at_median = self._g(np.zeros((1, len(weak.weak))))

        def change_at(u: Floats) -> Floats:
            with np.errstate(all="ignore"):
                return (self._g(u) - at_median) / np.abs(at_median)

        return tail_effect(change_at, extremes, (np.abs(np.sign(extremes)) @ weak.effects)[:, None])

    def is_lost_on_a_process(self, effect: TailEffect) -> bool:
        """Whether no process can follow the effect: it is a jump, or its tail is too short in the coordinates."""
        ends = np.array([effect.onset, effect.onset])
        ends[1, effect.switch] = np.copysign(self.weak.reach, effect.onset[effect.switch])
        x = self.space.coordinates(self.space.points(self.weak.design, ends))
        return effect.is_jump or bool(
            np.linalg.norm(x[1] - x[0]) < _LEAST_VISIBLE_TAIL * np.linalg.norm(ends[1] - ends[0])
        )

    def name_of(self, effect: TailEffect) -> str:
        """Return the name of the variable that switches the effect on."""
        return self.space.problem.variable_names[self.space.model(self.weak.design).random[effect.switch]]

    def _g(self, u: Floats) -> Floats:
        """Return G of the system's members at `u`: from an earlier call, a known run nearby, or else a new call."""
        space, design = self.space, self.weak.design
        points = space.points(design, u)
        known = space.problem.known_runs if self.reuse else None
        found = [self.called.get(point.tobytes()) for point in points]
        for row in (row for row, g in enumerate(found) if known and g is None):
            assert known is not None
            ray = np.vstack([points[row], space.points(design, _NEAR_ENOUGH * u[[row]]), space.median(design)])
            found[row] = g_of_a_run_near(space, known, ray)
        new = points[[g is None for g in found]]
        if len(self.new_points) + len(new) > self.room:
            raise NoMoreCallsError("budget", "method.max_calls ran out")
        self.called.update(zip((point.tobytes() for point in new), space.evaluate(new), strict=True))
        self.new_points += list(new)
        g = [self.called[point.tobytes()] if each is None else each for point, each in zip(points, found, strict=True)]
        return np.array(g)[:, space.problem.system.members]
