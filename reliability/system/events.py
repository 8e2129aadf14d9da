"""Unions and intersections of events, from the probabilities of their pairs.

Every function takes a matrix `joint`, (designs, events, events), and returns arrays of (designs,).
Events are taken in the papers' order: by decreasing probability in a union, by increasing in an
intersection, and as listed where they tie.
"""

from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.system.ci_matrix import component_pf

_ROUNDING = 4 * np.finfo(float).eps  # the most that one term of a bound can be off


class Bounds(NamedTuple):
    """Each is (designs, 2): lower and upper."""

    first_order: Floats
    second_order: Floats


def union_cim(joint: Floats) -> Floats:
    """The CIM formula for a series system (Youn and Wang 2009, eq. 23)."""
    p, earlier = _ordered(joint, decreasing=True)
    overlap = np.sqrt(np.einsum("dij,dij->di", earlier, earlier))
    return np.asarray(np.minimum(np.maximum(p - overlap, 0).sum(axis=1), 1))


def union_bounds(joint: Floats) -> Bounds:
    """Boole's bounds and Ditlevsen's (Youn and Wang 2009, eqs. 15 and 16)."""
    p, earlier = _ordered(joint, decreasing=True)
    lower, upper = np.maximum(p - earlier.sum(axis=2), 0).sum(axis=1), (p - earlier.max(axis=2)).sum(axis=1)
    error = _ROUNDING * p.shape[1] * p.sum(axis=1)
    return Bounds(outward(p[:, 0], p.sum(axis=1), error), outward(lower, upper, error))


def intersection_cim(joint: Floats) -> Floats:
    """The GCIM formula for a parallel system (Wang, Hu and Youn 2011, eq. 15)."""
    head, complements, earlier = _complements(joint)
    overlap = np.sqrt(np.einsum("dij,dij->di", earlier, earlier))
    return np.asarray(np.maximum(head - np.maximum(complements - overlap, 0).sum(axis=1), 0))


def intersection_bounds(joint: Floats) -> Bounds:
    """The bounds of `union_bounds` on the complements, by De Morgan's law."""
    head, complements, earlier = _complements(joint)
    lower = head - (complements - earlier.max(axis=2)).sum(axis=1)
    upper = head - np.maximum(complements - earlier.sum(axis=2), 0).sum(axis=1)
    p = component_pf(joint)
    # A pair's probability is exact, unless it was raised to its Fréchet limit, p1 + p2 - 1, which has been rounded.
    error = _ROUNDING * p.shape[1] if p.shape[1] > 2 else _ROUNDING * (p.sum(axis=1) > 1)
    first_order = outward(1 - (1 - p).sum(axis=1) - _ROUNDING * p.shape[1], p.min(axis=1), 0.0)
    # No subtraction has rounded an upper bound that equals `head`, so it keeps its relative accuracy.
    second_order = outward(lower - error, np.minimum(upper + error, head), _ROUNDING * head)
    return Bounds(first_order, second_order)


def outward(lower: Floats, upper: Floats, error: Floats | float) -> Floats:
    """Bounds widened by their rounding `error`, so that they hold in floating point, and kept in [0, 1]."""
    return np.clip(np.stack([lower - error, upper + error], axis=-1), 0, 1)


def _ordered(joint: Floats, decreasing: bool) -> tuple[Floats, Floats]:
    """The sorted probabilities, and each event's joint probabilities with the earlier ones (else 0)."""
    p = component_pf(joint)
    order = np.argsort(-p if decreasing else p, axis=1, kind="stable")
    ordered = joint[np.arange(len(joint))[:, None, None], order[:, :, None], order[:, None, :]]
    return component_pf(ordered), np.tril(ordered, -1)


def _complements(joint: Floats) -> tuple[Floats, Floats, Floats]:
    """The joint probability of the two rarest events, and `_ordered` of the complements of the rest.

    The formulas' first two terms add up to that joint probability, which keeps its digits if taken as it is.
    """
    p, earlier = _ordered(joint, decreasing=False)
    neither = np.tril(1 - p[:, :, None] - p[:, None, :] + earlier, -1)
    return earlier[:, 1, 0] if p.shape[1] > 1 else p[:, 0], 1 - p[:, 2:], neither[:, 2:]
