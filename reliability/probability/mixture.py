"""Mixtures of normal distributions in standard normal space, as densities for importance sampling."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Floats, compiled, ranking

_ITERATIONS = 15  # of EM; a sampling density need not be fitted closely
_BEFORE_MERGING = 3  # of those, in which the components leave the single points that they start at
_LEAST_SHARE = 1e-6  # a component with less would never be drawn from
_APART = 1.5  # unit normals nearer than this have one mode between them (up to 2), and so are one region


@dataclass(frozen=True, eq=False)
class Mixture:
    shares: Floats
    means: Floats
    scales: Floats
    """(components, 2): the standard deviation across the direction of the mean, and along it."""

    @staticmethod
    def centred(dimension: int, *scales: float) -> "Mixture":
        count = len(scales)
        return Mixture(np.full(count, 1 / count), np.zeros((count, dimension)), np.outer(scales, [1, 1]))

    @staticmethod
    def unit(shares: Floats, means: Floats) -> "Mixture":
        return Mixture(shares / shares.sum(), means, np.ones((len(means), 2)))

    @cached_property
    def directions(self) -> Floats:
        directions = self.means / np.maximum(self._lengths, 1e-300)[:, None]
        directions[self._lengths == 0, 0] = 1
        return np.asarray(directions)

    @cached_property
    def _lengths(self) -> Floats:
        return np.asarray(np.sqrt((self.means * self.means).sum(axis=1)))

    def joined(self, other: "Mixture", share: float) -> "Mixture":
        """`other` takes `share` of the whole."""
        shares = np.r_[(1 - share) * self.shares, share * other.shares]
        return Mixture(shares, np.vstack([self.means, other.means]), np.vstack([self.scales, other.scales]))

    def sample(self, uniforms: Floats) -> Floats:
        """From (points, 1 + dimension) uniform numbers."""
        return self.placed(uniforms[:, 0], ndtri(uniforms[:, 1:]))

    def placed(self, picks: Floats, z: Floats) -> Floats:
        """Standard normal points z, each moved to the component that its uniform number in `picks` chooses."""
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], picks)
        directions, (across, along) = self.directions.take(chosen, axis=0), self.scales.take(chosen, axis=0).T
        stretch = (along - across) * np.einsum("ij,ij->i", z, directions)
        return self.means.take(chosen, axis=0) + across[:, None] * z + stretch[:, None] * directions

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self.sample(rng.random((size, self.means.shape[1] + 1)) + 2.0**-54)  # never 0, whose quantile is -inf

    def weights(self, u: Floats) -> Floats:
        """The standard normal density over this one."""
        logs = self._log_terms(u)
        peak = _row_maxima(logs)
        return np.exp(-(u * u).sum(axis=1) / 2 - peak) / np.exp(logs - peak[:, None]).sum(axis=1)

    def belonging(self, u: Floats, weights: Floats) -> Floats:
        """Each point's weight, split among the components that may have drawn it: (points, components)."""
        logs = self._log_terms(u)
        densities = np.exp(logs - _row_maxima(logs)[:, None])
        return densities * (weights / densities.sum(axis=1))[:, None]

    def squares(self, u: Floats) -> tuple[Floats, Floats]:
        """The squared distances from each mean, across and along its direction: each (points, components)."""
        projections = u @ self.directions.T
        return (u * u).sum(axis=1)[:, None] - projections**2, (projections - self._lengths) ** 2

    def _log_terms(self, u: Floats) -> Floats:
        (across, along), volumes = self.squares(u), np.log(self.scales) @ [u.shape[1] - 1, 1]
        with np.errstate(divide="ignore"):
            return (
                np.log(self.shares) - volumes - (across / self.scales[:, 0] ** 2 + along / self.scales[:, 1] ** 2) / 2
            )


def _row_maxima(logs: Floats) -> Floats:
    """NumPy reduces short rows several times faster by columns."""
    return np.asarray(np.asfortranarray(logs).max(axis=1))


def background(dimension: int, pf: float) -> Mixture:
    """Plain and widened samples, which reach whatever could matter beside `pf`: out to 1.5 beyond its beta."""
    reach = 1.5 - ndtri(np.clip(pf, 1e-11, 0.3))
    wide = np.sqrt(1 + reach**2 / dimension)
    return Mixture.centred(dimension, 1, (1 + wide) / 2, wide, wide, max(wide, reach / 2.5))


def effective_size(weights: Floats) -> float:
    """Kish's: as how many equal weights these count."""
    scaled = weights / weights.max()
    return float(scaled.sum() ** 2 / (scaled @ scaled))


def fit_mixture(u: Floats, weights: Floats, most: int, in_compiled_steps: bool = False) -> Mixture:
    """Unit-variance components by weighted EM, which minimises the cross-entropy to the weighted points.

    Components start at points that are heavy and far apart, so that a small separate region gets its own. They
    are merged while two lie closer than their means' own noise explains. With unit variance the weights of later
    samples cannot grow without bound along the limit state, as they do with a fitted covariance.

    Compiled steps are five times as fast on a few hundred points, but round differently. They are not for a model with
    stored runs, since those are known by the bits of the points that this density gives.
    """
    heavy = ranking(-weights)[:2048]
    u, weights = u[heavy], weights[heavy] / weights[heavy].sum()
    seeds, gaps = [0], np.full(len(u), np.inf)
    for _ in range(most - 1):
        gaps = np.minimum(gaps, ((u - u[seeds[-1]]) ** 2).sum(axis=1))
        seeds.append(int(np.argmax(gaps * weights**0.25)))
    means = u[list(dict.fromkeys(seeds))]
    shares: Floats = np.ones(len(means))
    step = _compiled_em_step if in_compiled_steps else _em_step
    for iteration in range(_ITERATIONS + most):
        is_settled = len(means) == 1  # one component has all points, and finds its mean at once
        shares, means, noise = step(u, weights, shares, means)
        i, j, excess = _nearest_pair(means, noise)
        if iteration >= _BEFORE_MERGING and excess < _APART**2:
            means[i], shares[i] = shares[[i, j]] @ means[[i, j]] / (shares[i] + shares[j]), shares[i] + shares[j]
            kept = np.arange(len(means)) != j
            means, shares = means[kept], shares[kept]
        elif iteration >= _ITERATIONS or is_settled:
            break
    return Mixture.unit(shares, means)


def _em_step(u: Floats, weights: Floats, shares: Floats, means: Floats) -> tuple[Floats, Floats, Floats]:
    """The next shares and means, of the components that keep any weight; and the variance in each of those means."""
    belonging = Mixture.unit(shares, means).belonging(u, weights)
    belonging = belonging[:, belonging.sum(axis=0) > _LEAST_SHARE]
    shares = belonging.sum(axis=0)
    return shares, belonging.T @ u / shares[:, None], (belonging**2).sum(axis=0) / shares**2 * u.shape[1]


@compiled
def _compiled_em_step(u: Floats, weights: Floats, shares: Floats, means: Floats) -> tuple[Floats, Floats, Floats]:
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


@compiled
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
    across, along = ((belonging * squares).sum(axis=0) for squares in Mixture.unit(mixture.shares, means).squares(u))
    others = max(u.shape[1] - 1, 1)
    # A little wider than the points: too narrow costs far more than too wide.
    variances = np.column_stack([across / others * (1 + 0.5 / others), 2 * along])
    trust = 1 / (1 + 5 * noise[:, None] / [others, 1])
    return Mixture(mixture.shares, means, np.sqrt(trust * variances + 1 - trust).clip(0.1, None))


def by_outlier(u: Floats, weights: Floats) -> Mixture:
    """A region for each coordinate that is some point's most unusual, as where any one of many members may fail.

    EM would need hundreds of points in each such region. Here all share one centre, and differ from it only in the
    coordinates in which their own points clearly do.
    """
    offsets = u - np.median(u, axis=0)
    outlier = np.abs(offsets).argmax(axis=1)
    labels = np.unique(2 * outlier + (offsets[range(len(u)), outlier] > 0), return_inverse=True)[1]
    belonging = (labels[:, None] == np.arange(labels.max() + 1)) * weights[:, None]
    shares, others = belonging.sum(axis=0), weights[:, None] * (np.arange(u.shape[1]) != outlier[:, None])
    common = (others * u).sum(axis=0) / np.maximum(others.sum(axis=0), 1e-300)
    common *= common**2 > 2 * np.log(u.shape[1]) / effective_size(weights)
    own, noise = belonging.T @ u / shares[:, None] - common, (belonging**2).sum(axis=0) / shares**2
    return Mixture.unit(shares, common + own * (own**2 > 2 * np.log(u.shape[1]) * noise[:, None]))
