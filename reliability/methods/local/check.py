"""Test an approximation against the model itself, on a few points where the failure probability lies."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.methods.protocol import Model
from cimrel.reliability.probability.multinormal import Integral
from cimrel.reliability.probability.points import sobol_blocks

_ROUND = 32
_PLAIN, _WIDE = 0.125, 0.25
_TOLERATED = 1.5


class Check(NamedTuple):
    pf: float
    """A rough estimate from the model, or NaN if nothing was checked."""
    passed: bool


def check(model: Model, approximately_fails: Callable[[Floats], Bools], integral: Integral, most_calls: int) -> Check:
    """Importance sampling of the difference between the two failure domains, in rounds, until the verdict is plain.

    Most points lie around the approximation's own failure regions; some are plain, and some are spread wide,
    to meet regions that it does not have. It passes if the two agree within a factor of 1.5, which leaves
    room for the sampling error before a factor of 2.
    """
    pf, dimension = integral.pf, model.dimension
    # Rounded, so that approximations that nearly agree ask for the same points, and share stored runs.
    beta = float(np.round(np.clip(-ndtri(pf), 0, 6), 1))
    centres = np.vstack([np.zeros((2, dimension)), np.round(integral.means, 1)])
    scales = np.r_[1, np.sqrt(1 + beta**2 / dimension), np.ones(len(integral.means))]
    shares = np.r_[_PLAIN, _WIDE, (1 - _PLAIN - _WIDE) * integral.masses / max(integral.masses.sum(), 1e-320)]
    shares = np.round(shares, 4) / np.round(shares, 4).sum()
    blocks, terms, result = sobol_blocks(dimension + 1, _ROUND, 0), np.empty((0, 2)), Check(np.nan, True)
    while len(terms) < most_calls:
        uniforms = next(blocks)[: most_calls - len(terms)]
        chosen = np.searchsorted(np.cumsum(shares)[:-1], uniforms[:, 0])
        u = centres[chosen] + scales[chosen, None] * ndtri(uniforms[:, 1:])
        distances = ((u[:, None] - centres) ** 2).sum(axis=2) / scales**2
        log_proposal = logsumexp(-distances / 2 - dimension * np.log(scales), b=shares, axis=1)
        weights, margin = np.exp(-(u**2).sum(axis=1) / 2 - log_proposal), model.problem.system.margin(model.standard(u))
        predicted = approximately_fails(u)
        actual = np.where(np.isnan(margin), predicted, margin > 0)
        terms = np.vstack([terms, np.column_stack([actual, predicted]) * weights[:, None]])
        result, settled = _judged(terms, pf)
        if settled:
            break
    return result


def _judged(terms: Floats, pf: float) -> tuple[Check, bool]:
    actual, predicted = terms.mean(axis=0)
    if not (pf and predicted):
        return Check(actual, not actual and not pf), bool(actual or not pf)
    # What the approximation wrongly counts is taken as a share of pf; what it misses is added.
    agreed, missed = terms.min(axis=1), terms[:, 0] * (terms[:, 1] == 0)
    ratio = agreed.mean() / predicted + missed.mean() / pf
    influence = (agreed - agreed.mean() / predicted * terms[:, 1]) / predicted + missed / pf
    error = influence.std() / np.sqrt(len(terms))
    passed = bool(1 / _TOLERATED < ratio < _TOLERATED)
    if not passed:
        return Check(min(ratio * pf, 1.0), False), bool(ratio + 2 * error < 0.5 or ratio - 2 * error > 2)
    return Check(min(ratio * pf, 1.0), True), bool(ratio - 3 * error > 0.6 and ratio + 3 * error < 1.7)
