"""A model's inputs as a Gaussian process sees them."""

from dataclasses import dataclass

import numpy as np

from cimrel.reliability.arrays import Bools, Floats

MOST_LEVELS = 12  # a discrete input with more values is taken to act smoothly
_SKEWED = 3.3  # a positive input that reaches this many times its median enters by its logarithm: a sigma of 0.3
_WIDEST = 12  # no input spans more than this many of its standard deviations; a Gumbel variable does just that
_APART = 4  # those that a discrete input spans, or one that nearly always has one value
# A direction whose std is less than this share of the largest moves a response far too little to see.
_NEGLIGIBLE = 1e-3
_BEYOND = 2  # a run this many times as far out as the problem goes would only bend the process where it does not matter
_SAME = 1e-6  # relative; a table of runs may give a constant to seven digits
_FARTHEST = 1e3  # standard deviations, so that no square overflows


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The inputs that vary, in their standard deviations.

    Inputs that move together, as the points of a smooth field do, enter by their principal components. A discrete input
    has a further coordinate for each of its values, so that none is smoothed over.
    """

    is_logged: Bools
    centre: Floats
    scale: Floats
    """0 for a constant."""
    projection: Floats
    """(inputs, numeric coordinates)"""
    levels: dict[int, Floats]
    ends: Floats
    """(2, inputs): the least and the greatest value that the problem gives each."""

    @staticmethod
    def of(usual: Floats, wide: Floats, is_discrete: Bools) -> "Coordinates":
        """From `usual` points, as random samples give them, and `wide` ones, as far out as failures may lie."""
        both = np.vstack([usual, wide])
        low, median, high = both.min(axis=0), np.median(usual, axis=0), both.max(axis=0)
        with np.errstate(all="ignore"):
            is_logged = (low > 0) & (high > _SKEWED * median) & (median / low < (high / median) ** 2) & ~is_discrete
        usual, both = _logged(usual, is_logged, low), _logged(both, is_logged, low)
        spread, span = np.ptp(np.quantile(usual, [0.16, 0.84], axis=0), axis=0) / 2, np.ptp(both, axis=0)
        scale = np.where((spread > 0) & ~is_discrete, np.maximum(spread, span / _WIDEST), span / _APART)
        values = {int(column): np.unique(both[:, column]) for column in np.flatnonzero(is_discrete)}
        levels = {column: own for column, own in values.items() if 2 < len(own) <= MOST_LEVELS}
        centre = np.median(usual, axis=0)
        projection = _projection((both - centre) / np.where(scale > 0, scale, 1), scale > 0)
        return Coordinates(is_logged, centre, scale, projection, levels, np.array([low, high]))

    @property
    def dimension(self) -> int:
        return self.projection.shape[1] + sum(map(len, self.levels.values()))

    @property
    def curvatures(self) -> Floats:
        """By coordinate: the c for which log(1 + c x) is its input's logarithm, but for a constant; else 0."""
        is_alone = (self.projection == 1) & ((self.ends[0] > 0) & ~self.is_logged)[:, None]
        numeric = self.scale / np.where(self.centre > 0, self.centre, 1) @ is_alone
        return np.pad(numeric, (0, self.dimension - len(numeric)))

    def __call__(self, points: Floats) -> Floats:
        """(..., inputs) -> (..., dimension). An input that has no value counts as typical."""
        numeric = self._standardised(points) @ self.projection
        if not self.levels:
            return numeric
        marks = [np.isclose(points[..., [column]], own, _SAME, 0) * (_APART / 2) for column, own in self.levels.items()]
        return np.concatenate([numeric, *marks], axis=-1)

    def holds(self, points: Floats) -> Bools:
        """Whether each point bears on the problem: it has the same constants, and lies near enough."""
        standard, (low, high) = self._standardised(points), self._standardised(self.ends)
        is_near = np.abs(standard - (low + high) / 2) <= _BEYOND * (high - low) / 2
        lost = (standard - standard @ self.projection @ np.linalg.pinv(self.projection)) * (self.scale > 0)
        fits = np.where(self.scale > 0, is_near, np.isclose(points, self.centre, _SAME, 0))
        return np.asarray(fits.all(axis=1) & (lost.std(axis=1) < 10 * _NEGLIGIBLE))

    def _standardised(self, points: Floats) -> Floats:
        offsets = (_logged(points, self.is_logged, self.ends[0]) - self.centre) / np.where(
            self.scale > 0, self.scale, 1
        )
        return np.nan_to_num(offsets.clip(-_FARTHEST, _FARTHEST), copy=False)


def _logged(points: Floats, is_logged: Bools, low: Floats) -> Floats:
    """A value far below all that were expected counts as a thousandth of the lowest."""
    if not is_logged.any():
        return points
    found = np.array(points)
    found[..., is_logged] = np.log(np.maximum(points[..., is_logged], low[is_logged] / 1000))
    return found


def _projection(standard: Floats, varies: Bools) -> Floats:
    """Inputs that take part in no linear relation keep an axis each. With none that varies, one coordinate is 0."""
    axes = np.eye(len(varies))
    if not varies.any():
        return np.zeros((len(varies), 1))
    centred = standard - standard.mean(axis=0)
    variances, directions = np.linalg.eigh(centred[:, varies].T @ centred[:, varies])
    is_joined = np.zeros(len(varies), dtype=bool)
    is_joined[varies] = (directions[:, variances < _NEGLIGIBLE**2 * variances[-1]] ** 2).sum(axis=1) > _NEGLIGIBLE
    if not is_joined.any():
        return axes[:, varies]
    variances, directions = np.linalg.eigh(centred[:, is_joined].T @ centred[:, is_joined])
    kept = directions[:, variances > _NEGLIGIBLE**2 * variances[-1]]
    # So that the first principal component spreads as an input does.
    size = np.sqrt((centred[:, is_joined] ** 2).sum(axis=0).mean() / variances[-1])
    return np.hstack([axes[:, varies & ~is_joined], axes[:, is_joined] @ kept * size])
