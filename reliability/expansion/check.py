"""Test an approximation against the model itself, on a few points where the two could differ by much probability.

The quadratics cost nothing, so thousands of weighted points give their probability. The model is called at some of
those points, and only its disagreement with the quadratics is estimated from the calls. Where the regions of failure
are too many to list, the points lie around a sample of them, and are weighted to give the planes' known probability.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.estimation.estimate import Z_CONFIDENCE
from cimrel.reliability.probability.mixture import Mixture, background
from cimrel.reliability.probability.points import fixed_normals, fixed_sobol

_ROUND = 32  # calls between two verdicts
FREE_POINTS = 1 << 13  # give the quadratics' probability to about 2%
FEW_FREE_POINTS = 1 << 11  # and these to about 5%
_WIDE = 0.3  # of those are plain or widened, and the rest lie around the rarer outcome's regions
_AT_DISAGREEMENTS = 0.4  # of all lie around points at which the approximation is known to be wrong, if there are any

# Where the calls go: near the quadratics' limit state, within their rarer outcome, anywhere, and around the known
# disagreements, where the quadratics do not have that outcome. They are empirical.
_SHARES = np.array([0.5, 0.2, 0.3, 0])
_SHARES_IF_DISAGREEING = np.array([0.3, 0.1, 0.15, 0.45])
_BAND = 0.35  # standard deviations on either side of that limit state
# No disagreement in a few calls does not show that there is none. So the variance counts one more than was seen, which
# is worth this many times the probability over the number of calls.
_UNSEEN = 2.5
_Z_AT_THE_END = 1.3  # when the calls are spent, 90% confidence in the tolerance has to do
_Z_BEYOND_DOUBT = 3.0  # standard errors, which chance exceeds about once in a thousand times


class Check(NamedTuple):
    """Of the rarer of failure and survival."""

    probability: float = np.nan
    error: float = np.nan

    @property
    def interval(self) -> Floats:
        return np.clip(self.probability + Z_CONFIDENCE * self.error * np.array([-1, 1]), 0, 1)

    def confirms(self, approximate: float, tolerance: float, z: float = _Z_AT_THE_END) -> bool:
        """Whether that is within the `tolerance` of all that lies within z standard errors."""
        low, high = self.probability - z * self.error, self.probability + z * self.error
        return (1 - tolerance) * high <= approximate <= (1 + tolerance) * low

    def refutes(self, approximate: float, tolerance: float) -> bool:
        low, high = self.interval
        return not (1 - tolerance) * low <= approximate <= (1 + tolerance) * high


class Question(NamedTuple):
    approximate: float
    """The probability of the rarer outcome."""
    tolerance: float
    depth: Callable[[Floats], Floats]
    """How far within that outcome the quadratics put each point."""
    centres: Floats
    """Of that outcome's regions."""
    disagreements: Floats
    masses: Floats | None = None
    """The regions' probabilities, if they are known well enough."""
    planes_fail: Callable[[Floats], Bools] | None = None
    """Where the `approximate` probability lies. It is given if the centres are only a sample of the regions."""
    has_several_mpps: bool = False
    """Whether any limit state has. Between those, as in a minimum, lie further regions that a search may miss."""


class FreePoints(NamedTuple):
    u: Floats
    weights: Floats
    depths: Floats
    is_at_a_disagreement: Bools
    error: float = 0
    """Of the quadratics' probability, where it is not small enough to be left out."""


def check(question: Question, points: FreePoints, occurs: Callable[[Floats, Bools], Bools], most_calls: int) -> Check:
    """In rounds, until the verdict is plain.

    `occurs` tells whether the model has the rarer outcome at points; where it has no value, it says what it is given.
    """
    u, weights, depths, is_at_a_disagreement, base_error = points
    approximate, tolerance = question.approximate, question.tolerance
    predicted, base = depths > 0, float(weights @ (depths > 0))
    shares = _SHARES_IF_DISAGREEING if len(question.disagreements) else _SHARES
    parts = [
        weights * (np.abs(depths) < _BAND),
        weights * predicted,
        np.ones(len(u)),
        np.where(is_at_a_disagreement & ~predicted, 1.0, 0.0),
    ]
    chances = shares @ np.array([part / max(part.sum(), 1e-300) for part in parts])
    order = np.argsort(depths, kind="stable")  # so that evenly spread picks are evenly spread over the depths
    ends, picks = np.cumsum(chances[order]), fixed_sobol(1, most_calls)[:, 0]
    terms, result = np.empty(0), Check()
    is_in_doubt = len(question.disagreements) or question.has_several_mpps  # one round has too few calls to pass then
    while len(terms) < most_calls:
        rows = order[np.searchsorted(ends, ends[-1] * picks[len(terms) : len(terms) + _ROUND])]
        difference = 1.0 * occurs(u[rows], predicted[rows]) - predicted[rows]
        terms = np.r_[terms, difference * weights[rows] / chances[rows] * ends[-1]]
        error = np.linalg.norm([terms.std() / np.sqrt(len(terms)), _UNSEEN * base / len(terms), base_error])
        result = Check(max(base + terms.mean(), 0), float(error))
        may_pass = len(terms) > _ROUND or not is_in_doubt
        if result.refutes(approximate, tolerance) or (
            may_pass and result.confirms(approximate, tolerance, Z_CONFIDENCE)
        ):
            break
    return result


def free_points(question: Question, size: int) -> FreePoints:
    """Unless the question says so, a first draw finds how the probability is shared among the regions."""
    dimension = question.centres.shape[1]
    # Rounded, so that approximations that nearly agree ask for the same points, and share stored runs.
    pf = _rounded(question.approximate)
    regions = Mixture.unit(np.ones(len(question.centres)), np.round(question.centres, 1))
    picks, z = fixed_sobol(dimension + 1, size)[:, 0], fixed_normals(dimension + 1, size)[:, 1:]
    if len(question.centres) > 1:
        masses = question.masses
        if masses is None:
            u = regions.placed(picks[: size // 4], z[: size // 4])
            masses = regions.belonging(u, regions.weights(u) * (question.depth(u) > 0)).sum(axis=0)
        regions = Mixture.unit(np.round(masses / max(masses.sum(), 1e-300), 2) + 1e-3, regions.means)
    density = regions.defended(pf, _WIDE) if len(question.centres) else background(dimension, pf)
    if len(question.disagreements):
        crowding = (cdist(question.disagreements, question.disagreements) < 1).sum(axis=1)  # a cluster counts once
        density = density.joined(Mixture.unit(1 / crowding, question.disagreements), _AT_DISAGREEMENTS)
    u = density.placed(picks, z)
    points = FreePoints(u, density.weights(u) / len(u), question.depth(u), picks > 1 - _AT_DISAGREEMENTS)
    return _calibrated(points, question.planes_fail(u), question.approximate) if question.planes_fail else points


def _calibrated(points: FreePoints, planes_fail: Bools, pf: float) -> FreePoints:
    """With the weights scaled to give the planes' known pf, since points around a sample of the regions miss others.

    The error is then that of a ratio: of the quadratics' probability to the planes', on the same points. Points that
    find clearly more than pf show that the integral has lost a region, and scaling them down would hide that.
    """
    if not (found := points.weights @ planes_fail) > 0:
        return points._replace(error=pf)
    if found - _Z_BEYOND_DOUBT * np.linalg.norm(points.weights * planes_fail) > pf:
        return points
    weights, predicted = points.weights * (pf / found), points.depths > 0
    misfits = weights * (predicted - planes_fail * (weights @ predicted) / pf)
    return points._replace(weights=weights, error=float(np.linalg.norm(misfits)))


def _rounded(probability: float) -> float:
    """To a tenth in beta. With no probability at all, the widest points are wanted."""
    return float(ndtr(np.round(ndtri(max(probability, 1e-11)), 1)))
