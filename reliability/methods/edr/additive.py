"""Responses as sums of functions of one axis each: their moments, and a table to sample them from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.methods.edr.smls import smls
from cimrel.reliability.methods.edr.stencil import REACH, Axis

# Gauss-Hermite quadrature, exact to degree 95: the fourth power of a quartic, with room for a skewed marginal.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
# Normal scores at which the curves are tabulated: past any sample, and fine enough to join by lines.
_GRID = np.linspace(-9, 9, 901)


def moments(axes: Sequence[Axis], centre: Floats, by_axis: Iterable[Floats]) -> Floats:
    """Mean, std, skewness and kurtosis of each column. The axes are independent, so their cumulants add up."""
    mean, cumulants = centre.copy(), np.zeros((3, len(centre)))
    for axis, values in zip(axes, by_axis, strict=True):
        part = _along(axis, values, _NODES)
        mean += _WEIGHTS @ part
        second, third, fourth = (_WEIGHTS @ (part - _WEIGHTS @ part) ** power for power in (2, 3, 4))
        cumulants += [second, third, fourth - 3 * second**2]
    variance = np.where(cumulants[0] > 0, cumulants[0], np.nan)
    return np.array([mean, np.sqrt(cumulants[0]), cumulants[1] / variance**1.5, 3 + cumulants[2] / variance**2])


def _along(axis: Axis, values: Floats, z: Floats) -> Floats:
    t = axis.marginal.from_normal(z)
    return smls(axis.t, values - values[0], np.clip(t, *t[np.isfinite(t)][[0, -1]]))


@dataclass(frozen=True, eq=False)
class Additive:
    """Each G over its own spread, as a function of one standard normal variable an axis."""

    centre: Floats
    tables: Floats
    """(axes, `_GRID`, components)"""

    @staticmethod
    def fit(axes: Sequence[Axis], centre: Floats, by_axis: Sequence[Floats]) -> "Additive":
        spread = np.sqrt(sum(np.ptp(values, axis=0) ** 2 for values in by_axis) + 1e-200)
        tables = [_along(axis, values, _GRID) for axis, values in zip(axes, by_axis, strict=True)]
        return Additive(centre / spread, np.array(tables or [np.zeros((len(_GRID), len(centre)))]) / spread)

    def __call__(self, u: Floats) -> Floats:
        g = np.tile(self.centre, (len(u), 1))
        for table, z in zip(self.tables, u.T, strict=True):
            place = np.clip((z - _GRID[0]) / (_GRID[1] - _GRID[0]), 0, len(_GRID) - 1.001)
            index, fraction = place.astype(int), place[:, None] % 1
            g += table[index] * (1 - fraction) + table[index + 1] * fraction
        return g

    def straightened(self) -> "Additive":
        """Without curvature: the secants through the stencil's ends."""
        low, middle, high = (self.tables[:, [i]] for i in np.searchsorted(_GRID, [-REACH, 0, REACH]))
        return Additive(self.centre, middle + _GRID[:, None] * (high - low) / (2 * REACH))
