"""Any marginal as polynomial pieces of the normal score, which the kernel evaluates in a few nanoseconds.

A piece is halved until it agrees with the exact quantile between its own nodes. So kinks, poles and jumps get narrow
pieces, and need no knowledge of the family.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.inputs.marginals import Marginal, Parametric

REACH = 8.5  # the stream's normal scores end at 8.2
DEGREE = 7
CELLS = 256  # of equal width; each knows its first piece, so that a look-up seldom passes over another
PIECE = DEGREE + 3
"""A piece's numbers: where it ends, its middle, and the coefficients of the offset from that, the highest first."""

_FIRST_PIECES = 64
_MOST_PIECES = 8192  # a quantile that needs more is noisy, as one by root-finding is
_NARROWEST = 1e-12  # a piece this narrow holds a jump, and less probability than any run will meet
# A piece may err by the first of these in the score. In the tails, where many exact quantiles lose their digits, it may
# misplace the second in probability, but never err by more than the third: 0.1% of a pf at a beta of 8.
_SCORE_ERROR = 1e-11
_PROBABILITY_ERROR = 1e-14
_LARGEST_SCORE_ERROR = 1e-4
ROUNDINGS = 16  # of the value itself, which a polynomial of this degree may add

_EXACT_BEYOND = 8.0  # weighted samples may lie further out than a table reaches

NODES = chebyshev.chebpts1(DEGREE + 1)
_CHECKS = chebyshev.chebpts2(DEGREE + 2)  # between those, and at both ends
TO_COEFFICIENTS = np.linalg.inv(polynomial.polyvander(NODES, DEGREE))


@lru_cache(maxsize=512)
def quantile_table(marginal: Marginal) -> Floats | None:
    """For a marginal of floats: each cell's first piece, and then the pieces. None if it cannot be tabulated."""
    pieces = _of_values(marginal) if marginal.is_discrete else _of_polynomials(marginal)
    if pieces is None or len(pieces) > _MOST_PIECES:
        return None
    pieces[-1, 0] = np.inf
    # A little to the left of each cell, since rounding may put a score into the cell after its own.
    first = np.searchsorted(pieces[:, 0], np.linspace(-REACH, REACH, CELLS + 1) - 1e-9)
    return np.r_[first, pieces.ravel()]


def tabulated_from_normal(marginal: Marginal, z: Floats) -> Floats:
    """As `marginal.from_normal`, for one of floats, but from its table where that is quicker."""
    if isinstance(marginal, Parametric) and not marginal.variate.startswith("scipy."):
        return marginal.from_normal(z)
    # Without its place and size, one table serves many designs.
    shape = marginal.standard if isinstance(marginal, Parametric) else marginal
    if marginal.is_constant or (table := quantile_table(shape)) is None:
        return marginal.from_normal(z)
    values = _looked_up(table, np.nan_to_num(z).clip(-REACH, REACH))
    with np.errstate(over="ignore"):
        x = marginal.placed(values) if isinstance(marginal, Parametric) else values
    if (beyond := ~(np.abs(z) < _EXACT_BEYOND)).any():
        x[beyond] = marginal.from_normal(z[beyond])
    return np.asarray(x)


def _looked_up(table: Floats, z: Floats) -> Floats:
    ends, middles, highest, *others = table[CELLS + 1 :].reshape(-1, PIECE).T
    piece = table.take(((z + REACH) * (CELLS / (2 * REACH))).astype(np.intp)).astype(np.intp)
    is_later = z > ends[piece]
    piece[is_later] = np.searchsorted(ends, z[is_later])
    offsets, values = z - middles[piece], highest[piece]
    for coefficients in others:
        values *= offsets
        values += coefficients[piece]
    return np.asarray(values)


def _of_values(marginal: Marginal) -> Floats | None:
    if (atoms := marginal.atoms()) is None:
        return None
    values = atoms[0]
    return np.column_stack([marginal.to_normal(values), np.zeros((len(values), PIECE - 2)), values])


def _of_polynomials(marginal: Marginal) -> Floats | None:
    half = REACH / _FIRST_PIECES
    middles, found = np.linspace(half - REACH, REACH - half, _FIRST_PIECES), list[Floats]()
    while len(middles):
        if len(middles) + sum(map(len, found)) > _MOST_PIECES:
            return None
        with np.errstate(all="ignore"):
            scores = middles[:, None] + half * np.r_[NODES, _CHECKS]
            at_nodes, exact = np.hsplit(marginal.from_normal(scores.ravel()).reshape(scores.shape), [len(NODES)])
            centre = exact[:, len(_CHECKS) // 2]
            coefficients = (at_nodes - centre[:, None]) @ TO_COEFFICIENTS.T
            coefficients[:, 0] += centre
            fits = _fits(coefficients @ polynomial.polyvander(_CHECKS, DEGREE).T, exact, middles, half)
        is_step = ~fits & (2 * half <= np.maximum(allowed_error(middles), _NARROWEST))
        coefficients[is_step] = np.column_stack([centre[is_step], np.zeros((is_step.sum(), DEGREE))])
        done, by_offset = fits | is_step, coefficients / half ** np.arange(DEGREE + 1)
        found.append(np.column_stack([middles + half, middles, by_offset[:, ::-1]])[done])
        half /= 2
        middles = np.r_[middles[~done] - half, middles[~done] + half]
    pieces = np.vstack(found)
    return pieces[np.argsort(pieces[:, 1])]


def _fits(approximate: Floats, exact: Floats, middles: Floats, half: float) -> Bools:
    least_slope = (np.diff(exact, axis=1) / (half * np.diff(_CHECKS))).min(axis=1).clip(0)
    allowed = least_slope * allowed_error(middles) + ROUNDINGS * np.spacing(np.abs(exact).min(axis=1))
    is_constant = (exact == exact[:, :1]).all(axis=1) & (approximate == exact).all(axis=1)
    return np.asarray(is_constant | (np.abs(approximate - exact).max(axis=1) <= allowed))


def allowed_error(scores: Floats) -> Floats:
    """In the score."""
    density = np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
    return np.clip(_PROBABILITY_ERROR / density, _SCORE_ERROR, _LARGEST_SCORE_ERROR)
