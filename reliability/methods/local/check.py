"""Test an approximation against the model itself, on a few points where the failure probability lies."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.methods.protocol import Model
from cimrel.reliability.probability.mixture import Mixture
from cimrel.reliability.probability.multinormal import Integral
from cimrel.reliability.probability.points import sobol_blocks

_ROUND = 32  # calls between two verdicts: one round settles an approximation that holds
_NEAR = 0.625  # 20 of those lie around the approximation's own failure regions
_TOLERATED = 1.5  # the factor within which the two must agree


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
    wide = np.sqrt(1 + beta**2 / dimension)
    proposal = Mixture.centred(dimension, 1, wide, wide)
    if pf:
        shares = np.round(integral.masses / integral.masses.sum(), 4)
        regions = Mixture.unit(shares, np.round(integral.means, 1))
        proposal = proposal.joined(regions, _NEAR)
    blocks, terms, result = sobol_blocks(dimension + 1, _ROUND, 0), np.empty((0, 2)), Check(np.nan, True)
    while len(terms) < most_calls:
        u = proposal.sample(next(blocks)[: most_calls - len(terms)])
        weights, margin = proposal.weights(u), model.problem.system.margin(model.standard(u))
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
