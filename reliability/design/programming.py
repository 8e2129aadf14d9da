"""One nonlinear programme: SciPy's SLSQP within a box, and what its constraints cost."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from cimrel.reliability.arrays import Floats

FEASIBLE = 1e-3  # a constraint may be this far below 0: 0.3% in a pf near 1e-3
_DIFFERENCE = 1e-6  # the finite-difference step, as a share of each parameter's range
_ITERATIONS = 30  # a smooth programme of ten parameters takes under twenty
_SETTLED = 1e-5  # SLSQP stops at about this relative change of the objective
_BINDING = 0.02  # a constraint this near 0 may have a price
_AT_AN_END = 1e-4  # a parameter within this share of its range from a bound is at that bound

Functions = Callable[[Floats], Floats]
"""(points, parameters) -> (points, 1 + constraints): what is to be least, and what must not be negative."""


class Solution(NamedTuple):
    x: Floats
    cost: float
    constraints: Floats

    @property
    def violation(self) -> float:
        return float(-self.constraints.min(initial=0))

    @property
    def rank(self) -> tuple[float, float]:
        """Less is better: any feasible one before all others."""
        return (self.violation if self.violation > FEASIBLE else 0, self.cost)


class Programme:
    """A constrained minimisation, scaled to the unit cube. A parameter with equal bounds is held fixed."""

    def __init__(self, functions: Functions, box: Floats) -> None:
        self._functions, self._box = functions, box
        self._free = box[1] > box[0]
        self._values = cache(lambda key: self._evaluate(np.frombuffer(key)[None])[0])
        self._slopes = cache(lambda key: self._differences(np.frombuffer(key)))

    def solve(self, start: Floats) -> Solution:
        """Return the optimum; or, where nothing is feasible, the point whose worst constraint is least broken."""
        z = self._unit(start)
        if not len(z):
            return self._solution(z)
        found = self._least_cost(z)
        if found.violation > FEASIBLE:
            nearest = self._least_violation(min(z, self._unit(found.x), key=lambda each: self._solution(each).rank))
            found = min(found, nearest, key=lambda each: each.rank)
            if found.violation <= FEASIBLE:
                found = min(found, self._least_cost(self._unit(found.x)), key=lambda each: each.rank)
        return found

    def prices(self, x: Floats) -> Floats:
        """The Lagrange multipliers at an optimum: how its cost rises as each constraint is tightened by 1."""
        z = self._unit(x)
        binding = np.flatnonzero(self._values(z.tobytes())[1:] < _BINDING)
        prices = np.zeros(len(self._values(z.tobytes())) - 1)
        if len(z) and len(binding):
            slopes, axes = self._slopes(z.tobytes()), np.eye(len(z))
            normals = np.vstack([slopes[1 + binding], axes[z < _AT_AN_END], -axes[z > 1 - _AT_AN_END]])
            prices[binding] = optimize.nnls(normals.T, slopes[0], maxiter=100 * len(normals))[0][: len(binding)]
        return prices

    def _least_cost(self, start: Floats) -> Solution:
        size = float(np.linalg.norm(self._slopes(start.tobytes())[0])) or 1.0
        tolerance = _SETTLED * min(abs(self._values(start.tobytes())[0]) / size + 0.01, 1)
        z = _slsqp(lambda z: self._values(z.tobytes()), lambda z: self._slopes(z.tobytes()), start, size, tolerance)
        return self._solution(z)

    def _least_violation(self, start: Floats) -> Solution:
        """Minimise the worst violation, by one more unknown: the share of the start's violation that remains."""
        size = self._solution(start).violation + FEASIBLE

        def values(z: Floats) -> Floats:
            return np.r_[z[-1], self._values(z[:-1].tobytes())[1:] + size * z[-1]]

        def slopes(z: Floats) -> Floats:
            own = self._slopes(z[:-1].tobytes())[1:]
            return np.vstack([np.eye(len(z))[-1], np.column_stack([own, np.full(len(own), size)])])

        return self._solution(_slsqp(values, slopes, np.r_[start, 1], 1, _SETTLED)[:-1])

    def _solution(self, z: Floats) -> Solution:
        values = self._values(z.tobytes())
        return Solution(self._points(z[None])[0], float(values[0]), values[1:])

    def _unit(self, x: Floats) -> Floats:
        lower, upper = self._box[:, self._free]
        return ((x[self._free] - lower) / (upper - lower)).clip(0, 1)

    def _points(self, z: Floats) -> Floats:
        x, (lower, upper) = np.tile(self._box[0], (len(z), 1)), self._box[:, self._free]
        x[:, self._free] = np.where(z > 1 - 1e-9, upper, lower + np.where(z < 1e-9, 0, z) * (upper - lower))
        return x

    def _evaluate(self, z: Floats) -> Floats:
        return self._functions(self._points(z))

    def _differences(self, z: Floats) -> Floats:
        steps = np.where(z > 0.5, -_DIFFERENCE, _DIFFERENCE)
        return (self._evaluate(z + np.diag(steps)) - self._values(z.tobytes())).T / steps


def _slsqp(
    values: Callable[[Floats], Floats], slopes: Callable[[Floats], Floats], start: Floats, size: float, tolerance: float
) -> Floats:
    """`size` is that of the cost's gradient. The cost is divided by it, since the first step is that long."""
    constraint = {"type": "ineq", "fun": lambda z: values(z.clip(0, 1))[1:], "jac": lambda z: slopes(z.clip(0, 1))[1:]}
    found = optimize.minimize(
        lambda z: values(z.clip(0, 1))[0] / size,
        start,
        method="SLSQP",
        jac=lambda z: slopes(z.clip(0, 1))[0] / size,
        bounds=[(0, 1)] * len(start),
        constraints=[constraint] if len(values(start)) > 1 else [],
        options={"maxiter": _ITERATIONS, "ftol": tolerance},
    )
    return np.asarray(np.where(np.isfinite(found.x), found.x, start).clip(0, 1))
