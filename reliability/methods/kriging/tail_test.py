"""Before Kriging stops: whether a variable that seems weak does much in a tail that no run has reached (`tails`).

The test moves one use of the model. That use is run, and all others are predicted.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.conditioning.discrete_values import discrete_variables
from cimrel.reliability.errors import NoMoreCallsError
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.methods.kriging.emulator import Emulated, Emulator
from cimrel.reliability.methods.kriging.exploration import supports
from cimrel.reliability.methods.kriging.plausible import plausible_map
from cimrel.reliability.methods.kriging.runs import Runs
from cimrel.reliability.problem import Problem
from cimrel.reliability.regions.tails import TailEffect, extreme_patterns, relative_change, tail_effect

_WEAK_EFFECT = 0.25  # variables count as weak while together they move no G by more than this share of its size
_INERT_EFFECT = 0.01  # a weak variable counts as inert if it moves no G by more than this share
# A variable may be a switch if a third of the way to its extremes gives less than this share of their effect.
# A square gives a ninth.
_PART_WAY, _LATE_EFFECT = 1 / 3, 0.07
_ODD = 2.5  # standard deviations; few, since a lone odd run widens the process that judges it
_TAIL_BEGINS = 2.0  # a normal score; a switch that is nearer meets enough runs to be learnt
# A weak variable may do twice what is foreseen; a switch, whose effect is large, only 1.2 times.
_SWITCH_ALLOWANCE = 0.6
_NEAR_ENOUGH = 0.85  # an earlier run stands for a point if it has gone this share of the way there, in normal scores
_TYPICAL = 0.1  # standard deviations, within which it may differ in any input
# A process cannot follow a tail whose length in its coordinates is less than this share of that in normal scores.
# A uniform variable's tail is such a one.
_LEAST_VISIBLE_TAIL = 0.2


class Weak(NamedTuple):
    """By coordinate of standard normal space."""

    effects: Floats
    """Each one's largest change of a G at its extremes, by the surrogate, as a share of that G's size."""
    is_weak: Bools
    is_inert: Bools
    switch_sides: Floats
    """For one that is not weak, but may be a switch: the sign of that tail. Otherwise 0.

    It may be if it acts only far out, or if a run in its tail is not what the others predict.
    """


@dataclass
class TailTest:
    emulator: Emulator
    problem: Problem
    """Of one design."""
    name: str
    runs: Runs
    limit_states: Ints
    reach: float
    """The normal score of the extremes."""
    room: int
    """The runs that it may make."""
    points: list[Floats] = field(default_factory=list)
    """Those that it asked for, and that the surrogate does not have."""

    def __post_init__(self) -> None:
        """The use that is moved is the last of those that most variables reach."""
        self._model = Model(self.problem, 0, self.problem.evaluate_formulas)
        self._surrogate = self.emulator.surrogates[self.name]
        self._to_physical = plausible_map(self.emulator, self._model)
        found = supports(self.problem)
        uses = [
            (b, use)
            for b, batch in enumerate(self.problem.uses)
            if batch.model == self.name
            for use in range(len(batch.numbers))
        ]
        self._batch, self._use = max(reversed(uses), key=lambda each: found[each[0]][each[1]].sum())
        groups = self._model.inputs.dependent_groups
        is_moved = np.isin(groups, groups[found[self._batch][self._use]])
        is_moved[discrete_variables(self.problem)] = False  # the first points have tried their values
        self._is_moved, self._paid_before = is_moved[self._model.random], self.runs.paid

    def weak_variables(self) -> Weak:
        """Find them by moving each coordinate alone, on the surrogate, to both of its extremes."""
        axes, steps = self.reach * np.eye(self._model.dimension)[self._is_moved], (1, -1, _PART_WAY, -_PART_WAY)
        g = self._predicted(np.vstack([np.zeros(self._model.dimension), *(step * axes for step in steps)]))
        g = np.nan_to_num(g, posinf=1e100, neginf=-1e100)
        changes = np.abs(g[1:] - g[0]).reshape(len(steps), len(axes), g.shape[1])
        sizes = np.maximum(changes.max(axis=(0, 1), initial=1e-300), np.abs(g[0]))
        by_step = np.ones((len(steps), self._model.dimension))
        by_step[:, self._is_moved] = (changes / sizes).max(axis=2)
        up, down, *part_way = by_step
        effects = np.maximum(up, down)
        order = np.argsort(effects)
        is_weak = np.isin(np.arange(len(effects)), order[np.cumsum(effects[order]) < _WEAK_EFFECT])
        is_late = np.max(part_way, axis=0) < _LATE_EFFECT * effects
        sides = np.where(is_late, np.where(up > down, 1.0, -1.0), self._tails_of_mispredicted_runs() * (effects < 1))
        return Weak(effects, is_weak, is_weak & (effects < _INERT_EFFECT), sides * ~is_weak)

    def run(self, weak: Weak) -> TailEffect | None:
        """Return the effect found in a tail, if any. Raises `NoMoreCallsError` if that takes over `room` runs."""
        # An inert variable may be a load that others switch on, and those may have shown a little of it by chance.
        patterns = extreme_patterns(weak.is_weak, weak.is_weak & weak.is_inert.any())
        is_minor = (weak.effects < _WEAK_EFFECT) & ~weak.is_weak  # each is weak alone, but not with the others
        switches = np.vstack([np.diag(weak.switch_sides), 1.0 * is_minor, -1.0 * is_minor])
        switches = switches[switches.any(axis=1) & weak.is_inert.any()]
        extremes = self.reach * np.vstack([patterns, switches + weak.is_weak, switches - weak.is_weak])
        if not len(extremes):
            return None
        at_median = self._predicted(0 * extremes[:1])
        foreseen = np.nan_to_num(np.abs(relative_change(self._predicted(extremes), at_median)), posinf=1e6)
        expected = np.maximum((np.abs(np.sign(extremes)) @ weak.effects)[:, None], foreseen)
        expected[len(patterns) :] *= _SWITCH_ALLOWANCE
        return tail_effect(lambda u: relative_change(self._by_runs(u), at_median), extremes, expected)

    def is_lost_on_a_process(self, effect: TailEffect) -> bool:
        """Whether no process can follow the effect: it is a jump, or its tail is too short in the coordinates."""
        ends = np.array([effect.onset, effect.onset])
        ends[1, effect.switch] = np.copysign(self.reach, effect.onset[effect.switch])
        x = self._surrogate.coordinates(self._inputs(ends))
        return effect.is_jump or bool(
            np.linalg.norm(x[1] - x[0]) < _LEAST_VISIBLE_TAIL * np.linalg.norm(ends[1] - ends[0])
        )

    def name_of(self, effect: TailEffect) -> str:
        """Return the name of the variable that switches the effect on."""
        return self.problem.variable_names[self._model.random[effect.switch]]

    def _tails_of_mispredicted_runs(self) -> Floats:
        """By coordinate: the sign of a tail in which such a run lies, or 0."""
        coordinates, axes = self._surrogate.coordinates, _TAIL_BEGINS * np.eye(self._model.dimension)[self._is_moved]
        origin = coordinates(self._inputs(np.zeros((1, self._model.dimension))))
        runs, sides = self._surrogate.mispredicted(_ODD) - origin, np.zeros(self._model.dimension)
        for sign in (1, -1) if len(runs) and len(axes) else ():
            steps = coordinates(self._inputs(sign * axes)) - origin
            is_beyond = (runs @ steps.T > (steps**2).sum(axis=1)).any(axis=0)
            sides[np.flatnonzero(self._is_moved)[is_beyond]] = sign
        return sides

    def _emulated(self, u: Floats, runs: dict[str, Floats] | None = None) -> Emulated:
        return self.emulator(self.problem, self._to_physical(u), self._model.parameters, runs=runs)

    def _inputs(self, u: Floats) -> Floats:
        """Those of the use that is moved."""
        return self._emulated(u).points[self._batch][self._use]

    def _predicted(self, u: Floats) -> Floats:
        return self._emulated(u).g[:, self.limit_states]

    def _by_runs(self, u: Floats) -> Floats:
        """G with the use's true outputs."""
        points = self._points_to_run(u)
        is_usable = np.asarray(np.isfinite(points).all(axis=1))
        outputs = np.full((len(u), len(self._surrogate.names)), np.nan)
        outputs[is_usable] = self._run_within_room(points[is_usable])
        names = self.problem.uses[self._batch].names[self._use]
        return self._emulated(u, dict(zip(names, outputs.T, strict=True))).g[:, self.limit_states]

    def _points_to_run(self, u: Floats) -> Floats:
        """The use's inputs; or those of an earlier run that is near enough in every coordinate to stand for them."""
        points, coordinates = self._inputs(u), self._surrogate.coordinates
        earlier, x = np.vstack([self._surrogate.points, self.runs.known]), coordinates(points)
        is_moved = x != coordinates(self._inputs(0 * u[:1]))
        allowed = np.where(is_moved, np.abs(x - coordinates(self._inputs(_NEAR_ENOUGH * u))), _TYPICAL)
        is_near = np.asarray((np.abs(coordinates(earlier) - x[:, None]) <= allowed[:, None]).all(axis=2))
        return np.where(is_near.any(axis=1, keepdims=True), earlier[is_near.argmax(axis=1)], points)

    def _run_within_room(self, points: Floats) -> Floats:
        """The outputs. New points are added to `self.points`."""
        asked = [*self._surrogate.points, *self.points]
        new = [each for each in np.unique(points, axis=0) if not any((each == other).all() for other in asked)]
        to_pay = len(new) - self.runs.count_known(np.array(new))
        if self.runs.paid - self._paid_before + to_pay > self.room:
            raise NoMoreCallsError("budget", "method.max_calls ran out")
        self.points += new
        return self.runs(points)
