"""Distributions made from another: cut off, the extreme of several draws, or moved and stretched."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from cimrel.reliability.arrays import Floats
from cimrel.reliability.inputs.marginals import Marginal
from cimrel.reliability.inputs.variates import normal_score


@dataclass(frozen=True)
class Modified(Marginal):
    """A distribution that takes the values of `base`, with other probabilities."""

    base: Marginal

    @property
    def is_constant(self) -> bool:
        return self.base.is_constant

    @property
    def is_discrete(self) -> bool:
        return self.base.is_discrete

    def candidates(self) -> Floats | None:
        return self.base.candidates()


@dataclass(frozen=True)
class Truncated(Modified):
    """`base`, given that it lies from `low` to `high`. Both ends belong to it, and may be infinite."""

    low: Any
    high: Any

    @cached_property
    def scores(self) -> tuple[Floats, Floats]:
        """The base's normal scores at the two ends."""
        low, high = np.nextafter(self.low, -np.inf), np.asarray(self.high)
        if self.is_constant:
            value = self.base.from_normal(np.zeros(()))
            return np.where(low < value, -np.inf, np.inf), np.where(high < value, -np.inf, np.inf)
        return self.base.to_normal(low), self.base.to_normal(high)

    @property
    def mass(self) -> Floats:
        """The probability that the base has between the ends."""
        return _between(*self.scores)

    def from_normal(self, z: Floats) -> Floats:
        start, end = self.scores
        score = normal_score(ndtr(start) + ndtr(z) * self.mass, ndtr(-end) + ndtr(-z) * self.mass)
        inside = np.clip(score, np.nextafter(start, np.inf), end)  # rounding must not reach a value that is cut off
        return np.clip(self.base.from_normal(inside), self.low, self.high)

    def to_normal(self, x: Floats) -> Floats:
        start, end = self.scores
        score = np.clip(self.base.to_normal(x), start, end)
        return normal_score(_between(start, score) / self.mass, _between(score, end) / self.mass)


def _between(start: Floats, end: Floats) -> Floats:
    """The standard normal probability, by the tail in which it keeps its digits."""
    return np.where(start > 0, ndtr(-start) - ndtr(-end), ndtr(end) - ndtr(start))


@dataclass(frozen=True)
class Extreme(Modified):
    """The largest of `count` independent draws of `base`, F**count; or, with a `side` of -1, the least."""

    count: Any
    side: int

    def from_normal(self, z: Floats) -> Floats:
        return self.base.from_normal(self.side * ndtri_exp(log_ndtr(self.side * z) / self.count))

    def to_normal(self, x: Floats) -> Floats:
        return np.asarray(self.side * ndtri_exp(log_ndtr(self.side * self.base.to_normal(x)) * self.count))


@dataclass(frozen=True)
class Stretched(Marginal):
    """offset + factor * base, for a continuous base and a positive factor."""

    base: Marginal
    offset: Any
    factor: Any

    def from_normal(self, z: Floats) -> Floats:
        return np.asarray(self.offset + self.factor * self.base.from_normal(z))

    def to_normal(self, x: Floats) -> Floats:
        return self.base.to_normal((x - self.offset) / self.factor)
