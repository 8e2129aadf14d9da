"""Points all over the posterior, out to where its density is negligible. An envelope must cover them.

Markov chains on the posterior would not get so far, least of all along a narrow ridge.
"""

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.conditioning.envelopes.descent import Aims, descended, linearised
from cimrel.reliability.conditioning.envelopes.likelihood import Likelihood
from cimrel.reliability.probability.bend import Bend
from cimrel.reliability.probability.mixture import Mixture

_SEARCHES = 600  # for all modes together
_FARTHEST_AIM = 10.0  # standard deviations; a search along a bent ridge ends short of its aim
_NEGLIGIBLE = 27.0  # a fall in log density, which in one dimension leaves a probability of about 1e-12
_NARROW = 0.3  # of the prior's spread; an axis with less lies across a ridge
_SPREAD_POINTS, _MOVES = 1000, 24  # the points that `spread_out` adds, and the moves that each one tries
_SHORTEST_MOVE = 0.1  # of the way between two other points; short moves are the ones that a narrow ridge accepts


def searched(likelihood: Likelihood, density: Mixture, rng: np.random.Generator) -> Floats:
    """From each mode, towards aims in random directions and at random distances."""
    found, count = [density.means], _SEARCHES // len(density.means)
    for mean, own in zip(density.means, density.axes, strict=True):
        axes = own[own.any(axis=1)]
        scores = rng.standard_normal((count, len(axes)))
        scores *= rng.uniform(0, _FARTHEST_AIM, (count, 1)) / np.linalg.norm(scores, axis=1, keepdims=True).clip(1e-100)
        jacobian = linearised(likelihood, mean[None], axes)[1][0]
        precisions, vectors = np.linalg.eigh(np.eye(len(axes)) + jacobian.T @ jacobian)
        moves = scores @ (vectors / np.sqrt(precisions.clip(1))) @ vectors.T  # where each would end, were all linear
        found.append(descended(likelihood, np.tile(mean, (count, 1)), Aims(moves @ axes, moves @ jacobian.T), axes)[0])
    u = np.vstack(found)
    return u[_log_density(likelihood, u) >= _least(likelihood, density)]


def bend_of(density: Mixture, u: Floats) -> Bend:
    """That of a single mode's ridge."""
    if len(density.means) > 1:
        return Bend.none(u.shape[1])
    is_narrow = density.scales[0, 1:] < _NARROW
    return Bend.through(u, density.means[0], density.axes[0, ~is_narrow], density.axes[0, is_narrow])


def spread_out(likelihood: Likelihood, density: Mixture, u: Floats, rng: np.random.Generator) -> Floats:
    """With more points, spread evenly from those, as into the mouth of a funnel where a std is itself unknown.

    Each moves by a share of the way between two others (differential evolution; ter Braak 2006).
    """
    now, least = u[np.resize(np.arange(len(u)), _SPREAD_POINTS)], _least(likelihood, density)
    for _ in range(_MOVES):
        new = now + _SHORTEST_MOVE ** rng.random((len(now), 1)) * (rng.permutation(now) - rng.permutation(now))
        now = np.where((_log_density(likelihood, new) >= least)[:, None], new, now)
    return np.vstack([u, now])


def _log_density(likelihood: Likelihood, u: Floats) -> Floats:
    return likelihood.log(u) - (u**2).sum(axis=1) / 2


def _least(likelihood: Likelihood, density: Mixture) -> float:
    """The bulk of the probability lies about half the dimensions below the peak."""
    peak = _log_density(likelihood, likelihood.bend.flattened(density.means)).max()
    return float(peak - _NEGLIGIBLE - density.axes.shape[1] / 2)
