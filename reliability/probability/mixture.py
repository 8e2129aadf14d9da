"""Mixtures of normal distributions in standard normal space, as densities for importance sampling."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Floats

_ITERATIONS = 15  # of EM; a sampling density need not be fitted closely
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
        lengths = np.linalg.norm(self.means, axis=1, keepdims=True)
        return np.where(lengths > 0, self.means / np.maximum(lengths, 1e-300), np.eye(1, self.means.shape[1]))

    def joined(self, other: "Mixture", share: float) -> "Mixture":
        """`other` takes `share` of the whole."""
        shares = np.r_[(1 - share) * self.shares, share * other.shares]
        return Mixture(shares, np.vstack([self.means, other.means]), np.vstack([self.scales, other.scales]))

    def sample(self, uniforms: Floats) -> Floats:
        """From (points, 1 + dimension) uniform numbers."""
        chosen, z = np.searchsorted(np.cumsum(self.shares)[:-1], uniforms[:, 0]), ndtri(uniforms[:, 1:])
        directions, (across, along) = self.directions[chosen], self.scales[chosen].T
        stretch = (along - across) * np.einsum("ij,ij->i", z, directions)
        return self.means[chosen] + across[:, None] * z + stretch[:, None] * directions

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self.sample(rng.random((size, self.means.shape[1] + 1)) + 2.0**-54)  # never 0, whose quantile is -inf

    def weights(self, u: Floats) -> Floats:
        """The standard normal density over this one."""
        logs = self._log_terms(u)
        peak = logs.max(axis=1)
        return np.exp(-(u * u).sum(axis=1) / 2 - peak) / np.exp(logs - peak[:, None]).sum(axis=1)

    def belonging(self, u: Floats, weights: Floats) -> Floats:
        """Each point's weight, split among the components that may have drawn it: (points, components)."""
        logs = self._log_terms(u)
        densities = np.exp(logs - logs.max(axis=1, keepdims=True))
        return densities * (weights / densities.sum(axis=1))[:, None]

    def squares(self, u: Floats) -> tuple[Floats, Floats]:
        """The squared distances from each mean, across and along its direction: each (points, components)."""
        projections, lengths = u @ self.directions.T, np.linalg.norm(self.means, axis=1)
        return (u * u).sum(axis=1)[:, None] - projections**2, (projections - lengths) ** 2

    def _log_terms(self, u: Floats) -> Floats:
        (across, along), volumes = self.squares(u), np.log(self.scales) @ [u.shape[1] - 1, 1]
        with np.errstate(divide="ignore"):
            return (
                np.log(self.shares) - volumes - (across / self.scales[:, 0] ** 2 + along / self.scales[:, 1] ** 2) / 2
            )


def background(dimension: int, pf: float) -> Mixture:
    """Plain and widened samples, which reach whatever could matter beside `pf`: out to 1.5 beyond its beta."""
    reach = 1.5 - ndtri(np.clip(pf, 1e-11, 0.3))
    wide = np.sqrt(1 + reach**2 / dimension)
    return Mixture.centred(dimension, 1, (1 + wide) / 2, wide, wide, max(wide, reach / 2.5))


def effective_size(weights: Floats) -> float:
    """Kish's: as how many equal weights these count."""
    scaled = weights / weights.max()
    return float(scaled.sum() ** 2 / (scaled @ scaled))


def fit_mixture(u: Floats, weights: Floats, most: int) -> Mixture:
    """Unit-variance components by weighted EM, which minimises the cross-entropy to the weighted points.

    Components start at points that are heavy and far apart, so that a small separate region gets its own. They
    are merged while two lie closer than their means' own noise explains. With unit variance the weights of later
    samples cannot grow without bound along the limit state, as they do with a fitted covariance.
    """
    heavy = np.argsort(weights)[-2048:]
    u, weights = u[heavy], weights[heavy] / weights[heavy].sum()
    seeds, gaps = [int(np.argmax(weights))], np.full(len(u), np.inf)
    for _ in range(most - 1):
        gaps = np.minimum(gaps, ((u - u[seeds[-1]]) ** 2).sum(axis=1))
        seeds.append(int(np.argmax(gaps * weights**0.25)))
    means, shares = u[list(dict.fromkeys(seeds))], np.ones(len(set(seeds)))
    for iteration in range(_ITERATIONS + most):
        belonging = Mixture.unit(shares, means).belonging(u, weights)
        belonging = belonging[:, belonging.sum(axis=0) > 1e-6]
        shares = belonging.sum(axis=0)
        means, noise = belonging.T @ u / shares[:, None], (belonging**2).sum(axis=0) / shares**2 * u.shape[1]
        if iteration >= 3 and len(means) > 1:
            excess = ((means[:, None] - means) ** 2).sum(axis=2) - 2 * (noise[:, None] + noise)
            np.fill_diagonal(excess, np.inf)
            i, j = np.unravel_index(np.argmin(excess), excess.shape)
            if excess[i, j] < _APART**2:
                means[i], shares[i] = shares[[i, j]] @ means[[i, j]] / (shares[i] + shares[j]), shares[i] + shares[j]
                means, shares = np.delete(means, j, axis=0), np.delete(shares, j)
                continue
        if iteration >= _ITERATIONS:
            break
    return Mixture.unit(shares, means)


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
