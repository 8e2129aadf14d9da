"""A first, cheap look at one component, which tells whether it deserves a full search."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cimrel.reliability.expansion.differences import Steps, gradient
from cimrel.reliability.expansion.explore import Explored, hessian_guess
from cimrel.reliability.expansion.lockstep import Asking
from cimrel.reliability.expansion.mpp import Mpp
from cimrel.reliability.expansion.search import search

_ANGLE = 0.12  # the angle from its mpp at which a coarse search ends
_REACH = 7.5  # or the distance; its plane there stands for a limit state further out, whose pf is below 1e-13


def coarse_search(dimension: int, steps: Steps, starts: Sequence[Mpp]) -> Asking[Explored]:
    """One short search, from the first of the `starts` or from the origin. It gives a plane, with beta to about 1%
    within `_REACH`."""
    points = np.array([np.zeros(dimension), *(mpp.u for mpp in starts[:1])])
    g = yield points
    if not starts and (far := (yield from _far_plane(float(g[0]), dimension, steps))):
        return Explored(bool(g[0] > 0), (far,), is_rough=True)
    short = replace(steps, sideways=_ANGLE)
    end = yield from search(points[-1], float(g[-1]), short, [], hessian_guess(starts), reach=_REACH)
    origin_fails, slope = bool(g[0] > 0), end.gradient
    is_far = end.outcome == "no_limit_state" and np.linalg.norm(end.u) > _REACH and (end.g > 0) == origin_fails
    if np.isnan(g[0]) or not (end.outcome == "converged" or is_far) or not slope.any():
        return Explored(origin_fails, (), is_rough=True)
    foot = slope * (slope @ end.u - end.g) / (slope @ slope)
    mpps = [Mpp(foot, slope, np.zeros((dimension, dimension)))] if (slope @ foot < 0) == origin_fails else []
    return Explored(origin_fails, tuple(mpps), is_rough=True)


def _far_plane(g: float, dimension: int, steps: Steps) -> Asking[Mpp | None]:
    """From one call along the gradient at the origin, where G is `g`, if that shows the limit state to be far out."""
    slope = yield from gradient(np.zeros(dimension), g, steps)
    length = float(np.linalg.norm(slope))
    if not 0 < _REACH * length < abs(g):
        return None
    towards = -np.sign(g) * slope / length
    (beyond,) = yield _REACH * towards[None]
    if not 0 < beyond / g < 1:
        return None
    return Mpp(towards * _REACH / (1 - beyond / g), slope, np.zeros((dimension, dimension)))
