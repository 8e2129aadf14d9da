"""A family of distributions with one free quantity, as a grid of polynomials in that quantity and the normal score.

Each cell is checked against the exact quantile between its own nodes. One that misses, as across a kink or a jump,
holds NaN, and so does all outside the grid: there the exact quantile must serve.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from cimrel.reliability.arrays import Floats
from cimrel.reliability.inputs.quantile_table import DEGREE, NODES, ROUNDINGS, TO_COEFFICIENTS, allowed_error

SIDE = 32  # cells along each axis, which makes them about as wide as a quantile table's first pieces
REACH = 4.5  # of the normal score; one sample in 150,000 lies beyond

_CHECKS = chebyshev.chebpts2(5)  # along each axis: both ends, and three places between the nodes


def quantile_surface(quantile: Callable[[Floats, Floats], Floats]) -> Floats:
    """`quantile` takes a place from 0 to 1 for the free quantity, and a normal score.

    The result is (`SIDE`, `SIDE`, `DEGREE` + 1, `DEGREE` + 1): by cell, the coefficients of the offsets from its
    middle, which run from -1 to 1. The free quantity comes first in both pairs.
    """
    at_nodes, exact = _on_grid(quantile, NODES), _on_grid(quantile, _CHECKS)
    with np.errstate(all="ignore"):
        corner, powers = at_nodes[..., :1, :1], polynomial.polyvander(_CHECKS, DEGREE)
        coefficients = TO_COEFFICIENTS @ (at_nodes - corner) @ TO_COEFFICIENTS.T
        coefficients[..., :1, :1] += corner
        errors = np.abs(powers @ coefficients @ powers.T - exact).max(axis=(2, 3))
        least_slope = (np.diff(exact) / (REACH / SIDE * np.diff(_CHECKS))).min(axis=(2, 3)).clip(0)
        rounding = ROUNDINGS * np.spacing(np.abs(exact).min(axis=(2, 3)))
        fits = errors <= least_slope * allowed_error(_scores(_places(np.zeros(1))[:, 0])) + rounding
    return np.where(fits[..., None, None], coefficients, np.nan)


def _on_grid(quantile: Callable[[Floats, Floats], Floats], offsets: Floats) -> Floats:
    places = _places(offsets)
    free, scores = np.broadcast_arrays(places[:, None, :, None], _scores(places)[:, None, :])
    return quantile(free.ravel(), scores.ravel()).reshape(free.shape)


def _places(offsets: Floats) -> Floats:
    """(cells, offsets), from 0 to 1."""
    return (np.arange(SIDE)[:, None] + (offsets + 1) / 2) / SIDE


def _scores(places: Floats) -> Floats:
    return REACH * (2 * places - 1)
