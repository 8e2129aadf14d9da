"""Find separate regions among weighted points: a mixture of unit normal densities, by EM."""

import numpy as np

from cimrel.reliability.arrays import Floats, ranking
from cimrel.reliability.probability.mixture import Mixture, normalised

_MOST_POINTS = 2048  # the heaviest; they place a centre to a fortieth of a standard deviation
_ITERATIONS = 15  # of EM; a sampling density need not be fitted closely
_BEFORE_MERGING = 3  # of those, in which the components leave the single points that they start at
_LEAST_SHARE = 1e-6  # a component with less would never be drawn from
_APART = 1.5  # unit normals nearer than this have one mode between them (up to 2), and so are one region


def fit_mixture(u: Floats, weights: Floats, most: int) -> Mixture:
    """Unit-variance components by weighted EM, which minimises the cross-entropy to the weighted points.

    Components start at points that are heavy and far apart, so that a small separate region gets its own. They
    are merged while two lie closer than their means' own noise explains. With unit variance the weights of later
    samples cannot grow without bound along the limit state, as they do with a fitted covariance.
    """
    if most == 1:
        return Mixture.unit(np.ones(1), (weights @ u / weights.sum())[None])
    heavy = ranking(-weights)[:_MOST_POINTS]
    u, weights = u[heavy], weights[heavy] / weights[heavy].sum()
    means = u[_seeds(u, weights, most)]
    shares: Floats = np.ones(len(means))
    for iteration in range(_ITERATIONS + most):
        shares, means, noise = _em_step(u, weights, shares, means)
        if iteration < _BEFORE_MERGING:
            continue
        i, j, excess = _nearest_pair(means, noise)
        if excess < _APART**2:
            means[i] = (shares[i] * means[i] + shares[j] * means[j]) / (shares[i] + shares[j])
            shares[i] += shares[j]
            kept = np.arange(len(means)) != j
            means, shares = means[kept], shares[kept]
        elif iteration >= _ITERATIONS:
            break
        if len(means) == 1:
            break
    return Mixture.unit(shares, means)


def _seeds(u: Floats, weights: Floats, most: int) -> list[int]:
    seeds, gaps, preference = [0], np.full(len(u), np.inf), weights**0.25
    for _ in range(most - 1):
        offsets = u - u[seeds[-1]]
        gaps = np.minimum(gaps, np.einsum("ij,ij->i", offsets, offsets))
        seeds.append(int(np.argmax(gaps * preference)))
    return list(dict.fromkeys(seeds))


def _em_step(u: Floats, weights: Floats, shares: Floats, means: Floats) -> tuple[Floats, Floats, Floats]:
    """The next shares and means, of the components that keep any weight; and the variance in each of those means."""
    logs = means @ u.T
    logs += (np.log(shares) - np.einsum("ij,ij->i", means, means) / 2)[:, None]
    own = normalised(logs)
    own *= weights
    shares = own.sum(axis=1)
    if shares.min() <= _LEAST_SHARE:
        own, shares = own[shares > _LEAST_SHARE], shares[shares > _LEAST_SHARE]
    return shares, own @ u / shares[:, None], np.einsum("ij,ij->i", own, own) * u.shape[1] / shares**2


def _nearest_pair(means: Floats, noise: Floats) -> tuple[int, int, float]:
    """Two components, and their squared distance beyond what the noise explains; infinite if there is only one."""
    products = means @ means.T
    own = products.diagonal() - 2 * noise
    excess = own + own[:, None] - 2 * products
    excess.flat[:: len(means) + 1] = np.inf
    i, j = sorted(divmod(int(excess.argmin()), len(means)))
    return i, j, excess[i, j]
