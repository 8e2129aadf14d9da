"""Rescale an output so that a Gaussian process suits it, as where it spans decades or shoots up.

Each warping is asinh((y - centre) / scale): straight near the centre, and a logarithm far from it. Unlike a logarithm
it has no pole, so no value is ruled out because the runs so far have not reached it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats

_BEYOND = 1.25  # a one-sided warping has its centre this many times further from 0 than any value seen on that side
_GAPS = (0.15, 0.6, 2.5)  # between the values and the centre of a gentle warp, as shares of their range
_SHARP = 100  # a warp whose scale is this much less than its distance from the values is a logarithm to 1e-4
_LARGEST = 60.0  # of a warped value; its sinh, 6e25, cannot overflow a formula by itself


class Warp(NamedTuple):
    """For each column that a process learns. With no scale, it changes nothing."""

    centre: Floats | float = 0.0
    scale: Floats | None = None

    def forward(self, y: Floats) -> tuple[Floats, Floats]:
        """The warped values, and the logarithms of the slopes."""
        if self.scale is None:
            return y, np.zeros(y.shape)
        return np.arcsinh((y - self.centre) / self.scale), -np.log(np.hypot(y - self.centre, self.scale))

    def inverse(self, warped: Floats) -> Floats:
        return warped if self.scale is None else self.centre + self.scale * np.sinh(warped.clip(-_LARGEST, _LARGEST))


def _positive(scale: Floats) -> Floats:
    return np.where(scale > 0, scale, 1.0)


def unwarped(y: Floats) -> Warp:
    return Warp()


def _about_zero(y: Floats) -> Warp:
    """For a margin, whose sign matters more than its size. Values of one sign get next to their logarithm."""
    has_one_sign = (y > 0).all(axis=0) | (y < 0).all(axis=0)
    return Warp(0.0, _positive(np.where(has_one_sign, np.abs(y).min(axis=0), np.quantile(np.abs(y), 0.75, axis=0)) / 4))


def _about_the_median(y: Floats) -> Warp:
    """For a few values that lie far from all others."""
    median = np.median(y, axis=0)
    return Warp(median, _positive(np.median(np.abs(y - median), axis=0)))


def _long_above(y: Floats) -> Warp:
    floor = _positive(_BEYOND * np.maximum(-y.min(axis=0), 0.1 * np.abs(y).max(axis=0)))
    return Warp(-floor, floor * (1 - 1 / _BEYOND) / 2)


def _long_below(y: Floats) -> Warp:
    centre, scale = _long_above(-y)
    return Warp(-centre, scale)


def gentle_warps(y: Floats) -> list[Warp]:
    """For many inputs, where the warp must itself make the output linear: none, the logarithm, and some between."""
    low, high, size = y.min(axis=0), y.max(axis=0), _positive(np.ptp(y, axis=0))
    nearest = np.where(low * high > 0, np.abs(y).min(axis=0), _SHARP * size)
    ends = [end for gap in _GAPS for end in (low - gap * size, high + gap * size)]
    return [Warp(), Warp(0.0, nearest / _SHARP), *(Warp(end, size / _SHARP) for end in ends)]


Warping = Callable[[Floats], Warp]
"""(runs, columns) -> the warp for these values"""
WARPINGS: tuple[Warping, ...] = (unwarped, _about_zero, _about_the_median, _long_above, _long_below)
