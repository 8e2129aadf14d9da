"""Fit a sampling density to weighted points, by cross-entropy.

Up to three kinds of density are fitted, and those that are best by Akaike's criterion are kept:

- a normal density for each region, by EM (`clusters`);
- in many dimensions, one normal density with a variance of its own in each direction that matters. There both kinds
  lie in the few directions in which the points differ from plain samples (`subspace`);
- patterns in which any one member of each family of like variables is moved (`members`).
"""

from collections.abc import Iterator

import numpy as np

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.probability.clusters import fit_mixture
from cimrel.reliability.probability.members import by_member, moved_families
from cimrel.reliability.probability.mixture import Mixture, effective_size
from cimrel.reliability.probability.subspace import WIDER, Leads, is_significant, parameters_in, subspace, trusted

FEW_DIMENSIONS = 20  # up to this many, the noise in a centre costs less than a direction that is overlooked
_LEAST_EFFECTIVE = 20  # points, and one more for each variable, which place a centre well enough
_NEARLY_AS_GOOD = 0.4  # of the best fit's typical density. Such a fit is kept too, since it has its gaps elsewhere
_LEAST_SCALE = 0.1  # of a region; one that is thinner still is left to `narrowed`
_THIN = 0.25  # a direction in which the points have less variance than this gets a spread of its own
_POINTS_PER_DIMENSION = 5  # with fewer, noise alone would make some directions look that thin


def flattened(weights: Floats, dimension: int) -> Floats:
    """Capped, and raised to a power below 1 if need be. Otherwise a few heavy points pull a whole fit to themselves."""
    weights = np.minimum(weights, weights.mean() * np.sqrt(len(weights)))
    while effective_size(weights) < min(0.25 * np.count_nonzero(weights), _LEAST_EFFECTIVE + dimension):
        weights = weights**0.8
    return weights


def fit_regions(u: Floats, weights: Floats, most: int, families: Ints, leads: Leads | None = None) -> Mixture:
    """With at most so many regions. `families` labels the coordinates of like variables, and is -1 for the others."""
    weights = weights / weights.sum()
    fits, size = list(_candidates(u, weights, most, families, leads)), effective_size(weights)
    if len(fits) == 1:
        return fits[0][0]
    # The better fit gives the points the smaller weights, on the average of their logarithms.
    losses = [weights @ np.log(fit.weights(u) + 1e-300) + parameters / size for fit, parameters in fits]
    shares = np.exp(min(losses) - np.array(losses))
    kept = np.flatnonzero(shares > _NEARLY_AS_GOOD)
    return Mixture.of([fits[each][0] for each in kept], shares[kept] / shares[kept].sum())


def _candidates(
    u: Floats, weights: Floats, most: int, families: Ints, leads: Leads | None
) -> Iterator[tuple[Mixture, float]]:
    """Each with the number of its parameters."""
    is_wide, size = u.shape[1] > FEW_DIMENSIONS, effective_size(weights)
    basis, inside, parameters = subspace(u, weights, leads) if is_wide else (np.eye(u.shape[1]), u, 0.0)
    regions = fit_mixture(inside, weights, most)
    belonging = regions.belonging(inside, weights)
    belonging /= np.maximum(belonging.sum(axis=0), 1e-300)
    means = regions.means * is_significant(regions.means, (belonging**2).sum(axis=0)[:, None])
    yield _with_spreads(Mixture.unit(regions.shares, means @ basis), u, belonging), parameters + np.count_nonzero(means)
    if len(basis) > 1 and is_wide:
        yield _in_subspace(u, weights, basis, inside), parameters + len(basis) * (len(basis) + 3) / 2
    if moved := moved_families(u, weights, families):
        patterns = by_member(u, weights, moved)
        yield patterns, parameters_in(patterns.means, 1 / (size * patterns.shares[:, None])) + len(patterns.moves)


def _with_spreads(regions: Mixture, u: Floats, belonging: Floats) -> Mixture:
    """Along each centre's direction and across it. Each column of `belonging` weighs the points of one region."""
    means, axes, noise = regions.means, regions.axes[:, 0], (belonging**2).sum(axis=0)
    along = (belonging * (u @ axes.T - (means * axes).sum(axis=1)) ** 2).sum(axis=0)
    whole = np.einsum("ij,ij->i", u, u) @ belonging - (means * (2 * belonging.T @ u - means)).sum(axis=1)
    others = max(u.shape[1] - 1, 1)
    across = trusted((whole - along) / others * (1 + 0.5 / others), noise / others)
    scales = np.sqrt(np.column_stack([across, trusted(WIDER * along, noise)]))
    return Mixture(regions.shares, means, scales.clip(_LEAST_SCALE, None))


def _in_subspace(u: Floats, weights: Floats, basis: Floats, inside: Floats) -> Mixture:
    """One normal density with the points' covariance in the `basis`, and one variance for all other directions."""
    variances, vectors = np.linalg.eigh(np.cov(inside.T, aweights=weights, ddof=0))
    outside = weights @ (np.einsum("ij,ij->i", u, u) - ((u @ basis.T) ** 2).sum(axis=1))
    across = outside / (u.shape[1] - len(basis)) if u.shape[1] > len(basis) else 1.0
    scales = np.sqrt(np.r_[across, np.maximum(variances, np.minimum(WIDER * variances, 1))].clip(_LEAST_SCALE**2))
    return Mixture(np.ones(1), (weights @ inside @ basis)[None], scales[None], (vectors.T @ basis)[None])


def narrowed(u: Floats, weights: Floats) -> Mixture | None:
    """One normal density, narrow where the points are and of unit variance otherwise; None if they never are."""
    if effective_size(weights) < _POINTS_PER_DIMENSION * u.shape[1]:
        return None
    variances, vectors = np.linalg.eigh(np.atleast_2d(np.cov(u.T, aweights=weights, ddof=0)))
    is_thin = variances < _THIN
    if not is_thin.any():
        return None
    scales = np.r_[1, np.sqrt(WIDER * variances[is_thin].clip(1e-12))]
    return Mixture(np.ones(1), np.average(u, axis=0, weights=weights)[None], scales[None], vectors.T[None, is_thin])
