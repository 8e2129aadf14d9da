"""Fit a sampling density to weighted points."""

import numpy as np
from scipy.special import softmax

from cimrel.reliability.arrays import Bools, Floats, ranking
from cimrel.reliability.loops import compiled
from cimrel.reliability.probability.mixture import Mixture, effective_size

_ITERATIONS = 15  # of EM; a sampling density need not be fitted closely
_BEFORE_MERGING = 3  # of those, in which the components leave the single points that they start at
_LEAST_SHARE = 1e-6  # a component with less would never be drawn from
_APART = 1.5  # unit normals nearer than this have one mode between them (up to 2), and so are one region
_FEW_MEMBERS = 6  # up to this many, EM can give each a region of its own
_LEAST_FOR_MEMBERS = 100  # with fewer points, the patterns would be fitted to noise
_MOST_FOR_MEMBERS = 1 << 16  # points times members, which take a tenth of a second
_MOST_PATTERNS = 5  # each costs every sample a density for each member
_PATTERN_ITERATIONS = 6
_MOVED = 0.4  # a mean beyond this shows a variable that takes part in many failures; one of many members has less
_LEAST_SHIFT = 1.2  # plain samples give some member that much anyway
_RARE_SIDE = 0.2  # members that are this seldom shifted to one side are so only by chance
_LEAST_EFFECTIVE = 20  # points, and one more for each variable, which place a centre well enough
_WIDER = 2  # times the points' variance along an axis: too narrow costs far more than too wide
_THIN = 0.25  # a direction in which the points have less variance than this gets a spread of its own
_POINTS_PER_DIMENSION = 5  # with fewer, noise alone would make some directions look that thin


def flattened(weights: Floats, dimension: int) -> Floats:
    """Capped, and raised to a power below 1 if need be. Otherwise a few heavy points pull a whole fit to themselves."""
    weights = np.minimum(weights, weights.mean() * np.sqrt(len(weights)))
    while effective_size(weights) < min(0.25 * np.count_nonzero(weights), _LEAST_EFFECTIVE + dimension):
        weights = weights**0.8
    return weights


def fit_regions(u: Floats, weights: Floats, most: int, is_member: Bools) -> Mixture:
    """At most so many by EM, or one for each member that may fail alone, whichever fits better.

    Unless `is_member` marks many coordinates, the members are those whose mean has hardly moved.
    """
    fitted, size = refined(fit_mixture(u, weights, most), u, weights), effective_size(weights)
    if is_member.sum() <= _FEW_MEMBERS:
        is_member = np.average(u, axis=0, weights=weights) ** 2 < _MOVED**2 + 2 * np.log(u.shape[1]) / size
    if len(u) < _LEAST_FOR_MEMBERS or is_member.sum() <= _FEW_MEMBERS:
        return fitted
    heavy = ranking(-weights)[: _MOST_FOR_MEMBERS // is_member.sum()]
    repeated = by_member(u[heavy], weights[heavy], is_member)
    # The better fit gives the points the smaller weights, on the average of their logarithms. EM pays for its many
    # parameters, as in Akaike's criterion.
    logs = [np.average(np.log(each.weights(u) + 1e-300), weights=weights) for each in (fitted, repeated)]
    return fitted if logs[0] + np.count_nonzero(fitted.means) / size < logs[1] else repeated


def fit_mixture(u: Floats, weights: Floats, most: int) -> Mixture:
    """Unit-variance components by weighted EM, which minimises the cross-entropy to the weighted points.

    Components start at points that are heavy and far apart, so that a small separate region gets its own. They
    are merged while two lie closer than their means' own noise explains. With unit variance the weights of later
    samples cannot grow without bound along the limit state, as they do with a fitted covariance.
    """
    heavy = ranking(-weights)[:2048]
    u, weights = np.ascontiguousarray(u[heavy]), weights[heavy] / weights[heavy].sum()
    seeds, gaps = [0], np.full(len(u), np.inf)
    for _ in range(most - 1):
        gaps = np.minimum(gaps, ((u - u[seeds[-1]]) ** 2).sum(axis=1))
        seeds.append(int(np.argmax(gaps * weights**0.25)))
    means = u[list(dict.fromkeys(seeds))]
    shares: Floats = np.ones(len(means))
    for iteration in range(_ITERATIONS + most):
        is_settled = len(means) == 1  # one component has all points, and finds its mean at once
        shares, means, noise = _em_step(u, weights, shares, means)
        i, j, excess = _nearest_pair(means, noise)
        if iteration >= _BEFORE_MERGING and excess < _APART**2:
            means[i], shares[i] = shares[[i, j]] @ means[[i, j]] / (shares[i] + shares[j]), shares[i] + shares[j]
            kept = np.arange(len(means)) != j
            means, shares = means[kept], shares[kept]
        elif iteration >= _ITERATIONS or is_settled:
            break
    return Mixture.unit(shares, means)


@compiled(steps=lambda *_: np.inf)
def _em_step(u: Floats, weights: Floats, shares: Floats, means: Floats) -> tuple[Floats, Floats, Floats]:
    """The next shares and means, of the components that keep any weight; and the variance in each of those means."""
    count, dimension = means.shape
    sums, totals, squares = np.zeros((count, dimension)), np.zeros(count), np.zeros(count)
    terms, log_shares = np.empty(count), np.log(shares)
    for point in range(len(u)):
        peak, whole = -np.inf, 0.0
        for k in range(count):
            terms[k] = log_shares[k]
            for axis in range(dimension):
                terms[k] -= (u[point, axis] - means[k, axis]) ** 2 / 2
            peak = max(peak, terms[k])
        for k in range(count):
            terms[k] = np.exp(terms[k] - peak)
            whole += terms[k]
        for k in range(count):
            own = weights[point] * terms[k] / whole
            totals[k] += own
            squares[k] += own * own
            for axis in range(dimension):
                sums[k, axis] += own * u[point, axis]
    kept = 0
    for k in range(count):
        if totals[k] > _LEAST_SHARE:
            for axis in range(dimension):
                sums[kept, axis] = sums[k, axis] / totals[k]
            totals[kept], squares[kept] = totals[k], squares[k] / totals[k] ** 2 * dimension
            kept += 1
    return totals[:kept], sums[:kept], squares[:kept]


@compiled(steps=lambda *_: np.inf)
def _nearest_pair(means: Floats, noise: Floats) -> tuple[int, int, float]:
    """Two components, and their squared distance beyond what the noise explains; infinite if there is only one."""
    nearest = 0, 0, np.inf
    for i in range(len(means)):
        for j in range(i + 1, len(means)):
            excess = -2 * (noise[i] + noise[j])
            for axis in range(means.shape[1]):
                excess += (means[i, axis] - means[j, axis]) ** 2
            if excess < nearest[2]:
                nearest = i, j, excess
    return nearest


def refined(mixture: Mixture, u: Floats, weights: Floats) -> Mixture:
    """`mixture` with its spreads fitted to the points too, and rid of the coordinates that are only noise."""
    belonging = mixture.belonging(u, weights / weights.sum())
    belonging /= np.maximum(belonging.sum(axis=0), 1e-300)
    noise = (belonging**2).sum(axis=0)
    means = np.where(mixture.means**2 > 2 * np.log(u.shape[1]) * noise[:, None], mixture.means, 0)
    squares = Mixture.unit(mixture.shares, means).squares(u)
    across, along = (belonging * squares[0]).sum(axis=0), (belonging * squares[1][..., 0]).sum(axis=0)
    others = max(u.shape[1] - 1, 1)
    variances = np.column_stack([across / others * (1 + 0.5 / others), _WIDER * along])
    trust = 1 / (1 + 5 * noise[:, None] / [others, 1])
    return Mixture(mixture.shares, means, np.sqrt(trust * variances + 1 - trust).clip(0.1, None))


def by_member(u: Floats, weights: Floats, is_member: Bools) -> Mixture:
    """For where any one of many members may fail, as in any year of a life.

    Plain EM would need hundreds of points in each such region. Here a *pattern* is a centre for the other coordinates,
    and a shift of any one member. All points fit the few patterns, which are then repeated for each member.
    """
    weights, others = weights / weights.sum(), u[:, ~is_member]
    common = weights @ u[:, is_member]
    common *= (common**2 > 2 * np.log(u.shape[1]) / effective_size(weights)) & (np.abs(common) > _MOVED)
    offsets = np.hstack([u[:, is_member] - common, common - u[:, is_member]])  # each member, upwards and downwards
    start = fit_mixture(np.column_stack([others, offsets.max(axis=1)]), weights, _MOST_PATTERNS)
    shares, centres, shifts = start.shares, start.means[:, :-1], start.means[:, -1]
    chances = np.full(offsets.shape[1], 1 / offsets.shape[1])
    for _ in range(_PATTERN_ITERATIONS):
        of_others = np.log(shares) + others @ centres.T - ((centres**2).sum(axis=1) + shifts**2) / 2
        logs = of_others[..., None] + shifts[:, None] * offsets[:, None] + np.log(chances)
        belonging = softmax(logs, axis=(1, 2)) * weights[:, None, None]  # (points, patterns, members)
        shares = belonging.sum(axis=(0, 2)) + 1e-100
        centres, shifts = (
            belonging.sum(axis=2).T @ others / shares[:, None],
            np.einsum("ikj,ij->k", belonging, offsets) / shares,
        )
        chances = belonging.sum(axis=0).T @ shifts**2 + 1e-100
        # A member that no point has shown may fail too.
        chances += np.repeat(chances.reshape(2, -1).mean(axis=1), len(common))
        chances /= chances.sum()
    is_likely = np.repeat(chances.reshape(2, -1).sum(axis=1) > _RARE_SIDE, len(common))
    directions = np.vstack([np.eye(len(common)), -np.eye(len(common))])[is_likely]
    means, masses = [], []
    for share, centre, shift in zip(shares, centres, shifts, strict=True):
        own = (
            (shift * directions, chances[is_likely] / chances[is_likely].sum())
            if shift > _LEAST_SHIFT
            else (0 * directions[:1], np.ones(1))
        )
        means.append(np.empty((len(own[0]), u.shape[1])))
        means[-1][:, ~is_member], means[-1][:, is_member] = centre, common + own[0]
        masses.append(share * own[1])
    return Mixture.unit(np.concatenate(masses), np.vstack(means))


def narrowed(u: Floats, weights: Floats) -> Mixture | None:
    """One normal density, narrow where the points are and of unit variance otherwise; None if they never are."""
    if effective_size(weights) < _POINTS_PER_DIMENSION * u.shape[1]:
        return None
    variances, vectors = np.linalg.eigh(np.atleast_2d(np.cov(u.T, aweights=weights, ddof=0)))
    is_thin = variances < _THIN
    if not is_thin.any():
        return None
    scales = np.r_[1, np.sqrt(_WIDER * variances[is_thin].clip(1e-12))]
    return Mixture(np.ones(1), np.average(u, axis=0, weights=weights)[None], scales[None], vectors.T[None, is_thin])
