"""Distributions given by a table of points, and discrete ones. A table is (entries,), or (rows, entries)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.inputs.marginals import Marginal
from cimrel.reliability.inputs.variates import normal_score, scipy_distributions

_LAST_SCORE = 12.0  # a discrete variable's values are listed out to here, which leaves out 2e-33
_MOST_VALUES = 100_000  # and only if they are no more than this; otherwise each is searched for
_LARGEST_WHOLE = 2.0**53  # beyond it, doubles are not all the whole numbers


@dataclass(frozen=True)
class LinearTable(Marginal):
    """A distribution function that is straight between its points."""

    x: Any
    cdf: Any

    def from_normal(self, z: Floats) -> Floats:
        x, cdf = np.asarray(self.x), np.asarray(self.cdf)
        from_below = _interpolated(ndtr(z), cdf, x)
        from_above = _interpolated(ndtr(-z), 1 - cdf[..., ::-1], x[..., ::-1])
        return np.where(z < 0, from_below, from_above)

    def to_normal(self, x: Floats) -> Floats:
        points, cdf = np.asarray(self.x), np.asarray(self.cdf)
        inside = np.clip(x, points[..., 0], points[..., -1])
        return normal_score(
            _interpolated(inside, points, cdf), _interpolated(-inside, -points[..., ::-1], 1 - cdf[..., ::-1])
        )


@dataclass(frozen=True)
class ScoreTable(Marginal):
    """A distribution whose normal score is straight between its points. The first and the last piece go on."""

    x: Any
    scores: Any

    def from_normal(self, z: Floats) -> Floats:
        return _interpolated(z, np.asarray(self.scores), np.asarray(self.x))

    def to_normal(self, x: Floats) -> Floats:
        return _interpolated(x, np.asarray(self.x), np.asarray(self.scores))


@dataclass(frozen=True)
class HazardCurve(Marginal):
    """P(X > x), straight between its points in log-log. The last piece goes on, and the rest of the mass is at x[0]."""

    x: Any
    exceedance: Any

    def from_normal(self, z: Floats) -> Floats:
        rarity = -np.log(self.exceedance)
        return np.exp(_interpolated(np.maximum(-log_ndtr(-z), rarity[..., 0]), rarity, np.log(self.x)))

    def to_normal(self, x: Floats) -> Floats:
        first = np.asarray(self.x)[..., 0]
        logarithm = _interpolated(np.log(np.maximum(x, first)), np.log(self.x), np.log(self.exceedance))
        return np.where(x < first, -np.inf, -ndtri_exp(logarithm))


@dataclass(frozen=True)
class Discrete(Marginal):
    """`values` ascend, and `probabilities` add up to 1."""

    values: Any
    probabilities: Any

    @property
    def is_discrete(self) -> bool:
        return True

    def candidates(self) -> Floats:
        return np.unique(self.values)

    @cached_property
    def steps(self) -> Floats:
        """The normal score at which each value gives way to the next. The last is infinite."""
        masses = np.asarray(self.probabilities)
        beyond = np.cumsum(masses[..., :0:-1], axis=-1)[..., ::-1]
        above = np.concatenate([beyond, np.zeros_like(masses[..., :1])], axis=-1)
        return normal_score(np.cumsum(masses, axis=-1), above)

    def from_normal(self, z: Floats) -> Floats:
        finite = np.clip(z, -1e300, 1e300)  # so that no end of the list is reached unless it has some probability
        return np.where(np.isnan(z), np.nan, _entry(np.asarray(self.values), _count_below(self.steps, finite)))

    def to_normal(self, x: Floats) -> Floats:
        reached = _count_below(np.asarray(self.values), np.nextafter(x, np.inf))
        return np.where(reached > 0, _entry(self.steps, reached - 1), -np.inf)


@dataclass(frozen=True)
class ScipyDiscrete(Marginal):
    """One of SciPy's distributions on the whole numbers, plus `loc`.

    SciPy finds an upper quantile from 1 - p, which has lost its digits; here it is searched for by the upper tail.
    """

    name: str
    loc: Any
    shapes: tuple[Any, ...]

    @property
    def is_discrete(self) -> bool:
        return True

    def candidates(self) -> Floats | None:
        return None if self._listed is None else self.loc + self._listed[0]

    def from_normal(self, z: Floats) -> Floats:
        if self._listed is None:
            return self.loc + self._searched(np.asarray(z))
        wholes, steps = self._listed
        return np.where(np.isnan(z), np.nan, self.loc + _entry(wholes, _count_below(steps, z)))

    def to_normal(self, x: Floats) -> Floats:
        nearest = np.rint(x - self.loc)
        return self._score(np.where(self.loc + nearest <= x, nearest, nearest - 1))

    @property
    def mean(self) -> float:
        return float(self.loc + scipy_distributions()[self.name].mean(*self.shapes))

    @property
    def std(self) -> float:
        return float(scipy_distributions()[self.name].std(*self.shapes))

    @cached_property
    def _listed(self) -> tuple[Floats, Floats] | None:
        """The whole numbers that matter, and their scores; None if they are too many, or differ from row to row."""
        if any(np.ndim(number) for number in (self.loc, *self.shapes)):
            return None
        first, last = self._searched(np.array([-_LAST_SCORE, _LAST_SCORE]), reach=_MOST_VALUES)
        if not last - first < _MOST_VALUES:
            return None
        wholes = np.arange(first, last + 1)
        return wholes, self._score(wholes)

    def _score(self, whole: Floats) -> Floats:
        distribution = scipy_distributions()[self.name]
        return normal_score(distribution.cdf(whole, *self.shapes), distribution.sf(whole, *self.shapes))

    def _searched(self, z: Floats, reach: float = _LARGEST_WHOLE) -> Floats:
        """The least whole number whose score is at least z: bracketed from the median out to `reach`, and bisected."""
        z = np.maximum(z, -1e300)
        high = scipy_distributions()[self.name].median(*self.shapes) + 0 * np.sign(z)
        low, step = high - 1, 1.0
        while step < reach and ((rise := self._score(high) < z) | (fall := self._score(low) >= z)).any():
            low, high, step = low - step * fall, high + step * rise, 2 * step
        while (open_ := high - low > np.maximum(1, np.spacing(high))).any():
            middle = np.floor((low + high) / 2)
            enough: Bools = self._score(middle) >= z
            low, high = np.where(open_ & ~enough, middle, low), np.where(open_ & enough, middle, high)
        return np.asarray(high)


def _count_below(table: Floats, values: Floats) -> Ints:
    """How many entries of an ascending table lie below each value."""
    if table.ndim == 1:
        return np.searchsorted(table, values)
    return (table < np.asarray(values)[..., None]).sum(axis=-1)


def _entry(table: Floats, index: Ints) -> Floats:
    """Return the table's entry at each index. An index beyond the table takes its end."""
    index = np.clip(index, 0, table.shape[-1] - 1)
    if table.ndim == 1 or len(table) == 1:
        return table.reshape(-1)[index]
    return table[np.arange(len(table)), index]


def _interpolated(at: Floats, xs: Floats, ys: Floats) -> Floats:
    """Straight between the points, and on along the first and the last piece."""
    piece = np.clip(_count_below(xs, at) - 1, 0, xs.shape[-1] - 2)
    start, width = _entry(xs, piece), _entry(xs, piece + 1) - _entry(xs, piece)
    with np.errstate(all="ignore"):
        share = np.where(width > 0, (at - start) / width, 0)
    return _entry(ys, piece) + share * (_entry(ys, piece + 1) - _entry(ys, piece))
