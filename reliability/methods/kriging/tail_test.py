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
from cimrel.reliability.methods.kriging.emulator import Emulator
from cimrel.reliability.methods.kriging.exploration import supports
from cimrel.reliability.methods.kriging.runs import Runs
from cimrel.reliability.problem import Problem
from cimrel.reliability.regions.tails import TailEffect, extreme_patterns, relative_change, tail_effect

_WEAK_EFFECT = 0.25  # variables count as weak while together they move no G by more than this share of its size
_INERT_EFFECT = 0.01  # a weak variable counts as inert if it moves no G by more than this share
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
        self._model, self._surrogate = (
            Model(self.problem, 0, self.problem.evaluate_formulas),
            self.emulator.surrogates[self.name],
        )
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
        axes = self.reach * np.eye(self._model.dimension)[self._is_moved]
        g = np.nan_to_num(
            self._predicted(np.vstack([np.zeros(self._model.dimension), axes, -axes])), posinf=1e100, neginf=-1e100
        )
        changes = np.abs(g[1:] - g[0]).reshape(2, len(axes), g.shape[1]).max(axis=0)
        effects = np.full(self._model.dimension, 1.0)
        effects[self._is_moved] = (changes / np.maximum(changes.max(axis=0, initial=1e-300), np.abs(g[0]))).max(axis=1)
        order = np.argsort(effects)
        is_weak = np.isin(np.arange(len(effects)), order[np.cumsum(effects[order]) < _WEAK_EFFECT])
        return Weak(effects, is_weak, is_weak & (effects < _INERT_EFFECT))

    def run(self, weak: Weak) -> TailEffect | None:
        """Return the effect found in a tail, if any. Raises `NoMoreCallsError` if that takes over `room` runs."""
        # An inert variable may be a load that others switch on, and those may have shown a little of it by chance.
        extremes = self.reach * extreme_patterns(weak.is_weak, weak.is_weak & weak.is_inert.any())
        if not len(extremes):
            return None
        at_median = self._predicted(0 * extremes[:1])
        foreseen = np.nan_to_num(np.abs(relative_change(self._predicted(extremes), at_median)), posinf=1e6)
        expected = np.maximum((np.abs(np.sign(extremes)) @ weak.effects)[:, None], foreseen)
        return tail_effect(lambda u: relative_change(self._true(u), at_median), extremes, expected)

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

    def _inputs(self, u: Floats) -> Floats:
        return self.emulator(self.problem, self._model.to_physical(u), self._model.parameters).points[self._batch][
            self._use
        ]

    def _predicted(self, u: Floats, runs: dict[str, Floats] | None = None) -> Floats:
        return self.emulator(self.problem, self._model.to_physical(u), self._model.parameters, runs=runs).g[
            :, self.limit_states
        ]

    def _true(self, u: Floats) -> Floats:
        """G with the use's true responses: those of an earlier run nearby, or else of a new one."""
        points, surrogate = self._inputs(u), self._surrogate
        earlier = np.vstack([surrogate.points, self.runs.known])
        x, nearer, have = map(surrogate.coordinates, (points, self._inputs(_NEAR_ENOUGH * u), earlier))
        is_moved = x != surrogate.coordinates(self._inputs(0 * u[:1]))
        allowed = np.where(is_moved, np.abs(x - nearer), _TYPICAL)
        is_near = np.asarray((np.abs(have - x[:, None]) <= allowed[:, None]).all(axis=2))
        points = np.where(is_near.any(axis=1, keepdims=True), earlier[is_near.argmax(axis=1)], points)
        is_usable = np.asarray(np.isfinite(points).all(axis=1))
        new = [
            each
            for each in np.unique(points[is_usable], axis=0)
            if not any((each == other).all() for other in [*surrogate.points, *self.points])
        ]
        if self.runs.paid - self._paid_before + len(new) - self.runs.count_known(np.array(new)) > self.room:
            raise NoMoreCallsError("budget", "method.max_calls ran out")
        self.points += new
        responses = np.full((len(u), len(surrogate.names)), np.nan)
        responses[is_usable] = self.runs(points[is_usable])
        return self._predicted(u, dict(zip(self.problem.uses[self._batch].names[self._use], responses.T, strict=True)))
