"""Mixtures of normal distributions in standard normal space, as densities for importance sampling."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Floats
from cimrel.reliability.probability.points import sobol_blocks


@dataclass(frozen=True, eq=False)
class Mixture:
    shares: Floats
    means: Floats
    scales: Floats
    """(components, 1 + axes): the standard deviation across a component's axes, and along each."""
    own_axes: Floats | None = None
    """(components, axes, dimension), orthonormal or 0. By default each has one, the direction of its mean."""

    @staticmethod
    def centred(dimension: int, *scales: float) -> "Mixture":
        count = len(scales)
        return Mixture(np.full(count, 1 / count), np.zeros((count, dimension)), np.outer(scales, [1, 1]))

    @staticmethod
    def unit(shares: Floats, means: Floats) -> "Mixture":
        return Mixture(shares / shares.sum(), means, np.ones((len(means), 2)))

    @cached_property
    def axes(self) -> Floats:
        if self.own_axes is not None:
            return self.own_axes
        return (self.means / np.linalg.norm(self.means, axis=1, keepdims=True).clip(1e-300))[:, None] + self._first_axis

    @property
    def _first_axis(self) -> Floats:
        """For a component at the origin."""
        return np.outer(~self.means.any(axis=1), np.arange(self.means.shape[1]) == 0)[:, None]

    def joined(self, other: "Mixture", share: float) -> "Mixture":
        """`other` takes `share` of the whole."""
        shares, most = (
            np.r_[(1 - share) * self.shares, share * other.shares],
            max(self.axes.shape[1], other.axes.shape[1]),
        )
        scales, axes = zip(self._padded(most), other._padded(most), strict=True)
        return Mixture(shares, np.vstack([self.means, other.means]), np.vstack(scales), np.vstack(axes))

    def _padded(self, count: int) -> tuple[Floats, Floats]:
        """The scales and the axes, with further axes that do nothing."""
        more = count - self.axes.shape[1]
        if not more:
            return self.scales, self.axes
        return np.hstack([self.scales, self.scales[:, [0] * more]]), np.pad(self.axes, [(0, 0), (0, more), (0, 0)])

    def defended(self, pf: float, share: float) -> "Mixture":
        """With a `share` of plain and widened samples, which bound the weights and let a missed region show itself
        (Hesterberg 1995)."""
        return self.joined(background(self.means.shape[1], pf), share)

    def sobol(self, size: int, seed: int | np.random.Generator) -> tuple[Floats, Floats]:
        """Evenly spread points, and their weights. `size` is a power of two."""
        u = self.sample(next(sobol_blocks(self.means.shape[1] + 1, size, seed)))
        return u, self.weights(u)

    def sample(self, uniforms: Floats) -> Floats:
        """From (points, 1 + dimension) uniform numbers."""
        return self.placed(uniforms[:, 0], ndtri(uniforms[:, 1:]))

    def placed(self, picks: Floats, z: Floats) -> Floats:
        """Standard normal points z, each moved to the component that its uniform number in `picks` chooses."""
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], picks)
        axes, scales = self.axes.take(chosen, axis=0), self.scales.take(chosen, axis=0)
        stretch = (scales[:, 1:] - scales[:, :1]) * np.einsum("ij,ikj->ik", z, axes)
        return self.means.take(chosen, axis=0) + scales[:, :1] * z + np.einsum("ik,ikj->ij", stretch, axes)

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
        """The squared distances from each mean: across its axes, (points, components), and along each of them."""
        (count, axes, dimension), means = self.axes.shape, self.means
        along = ((u @ self.axes.reshape(-1, dimension).T).reshape(-1, count, axes) - self._means_along) ** 2
        whole = (u * u).sum(axis=1)[:, None] - u @ (2 * means.T) + (means * means).sum(axis=1)
        return whole - along.sum(axis=2), along

    @cached_property
    def _means_along(self) -> Floats:
        return np.einsum("ij,ikj->ik", self.means, self.axes)

    def _log_terms(self, u: Floats) -> Floats:
        (across, along), logs = self.squares(u), np.log(self.scales)
        volumes = logs[:, 0] * (u.shape[1] - along.shape[2]) + logs[:, 1:].sum(axis=1)
        distances = across / self.scales[:, 0] ** 2 + np.einsum("pck,ck->pc", along, self.scales[:, 1:] ** -2.0)
        with np.errstate(divide="ignore"):
            return np.log(self.shares) - volumes - distances / 2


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
