"""Mixtures of normal distributions in standard normal space, as densities for importance sampling.

A component may also move any one member of a family of like variables, such as the load of any one year. With several
families it stands for a normal density for each combination of their members. Its density is a product of one sum for
each family, so it costs as much as there are members, and not combinations.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.probability.points import sobol_blocks

_BLOCK = 1 << 16  # numbers in one array of a density's terms, so that a few such arrays stay in the processor's cache
_LEAST_BLOCK = 512  # points; with fewer, the time goes into calling NumPy
_LARGEST_LOG = 690.0  # of a ratio of densities, 1e300. Further out, its exponential overflows, or is subnormal and slow


class AnyMember(NamedTuple):
    """One of the coordinates at `places`, times its sign, is normal about `shift + slopes @ u` with this `scale`."""

    places: Ints
    signs: Floats
    chances: Floats
    shift: float
    slopes: Floats
    """(dimension,), and 0 for the members of every family."""
    scale: float

    def log_terms(self, u: Floats, mean: Floats, spread: float) -> Floats:
        """(members, points): each one's chance, times its density if it is moved over the one that it has otherwise."""
        values, own, centres = u.T[self.places], mean[self.places, None], self.shift + u @ self.slopes
        terms = values * ((spread**-2 - self.scale**-2) / 2)  # a quadratic in each value, by Horner's rule
        terms += self.signs[:, None] * (centres / self.scale**2)
        terms -= own / spread**2
        terms *= values
        terms += np.log(self.chances * spread / self.scale)[:, None] + (own / spread) ** 2 / 2
        terms -= (centres / self.scale) ** 2 / 2
        return terms


@dataclass(frozen=True, eq=False)
class Mixture:
    shares: Floats
    means: Floats
    scales: Floats
    """(components, 1 + axes): the standard deviation across a component's axes, and along each."""
    own_axes: Floats | None = None
    """(components, axes, dimension), orthonormal or 0. By default each has one, the direction of its mean."""
    moves: tuple[tuple[int, AnyMember], ...] = ()
    """Each with the number of its component, whose scales must all be equal."""

    @staticmethod
    def centred(dimension: int, *scales: float) -> "Mixture":
        count = len(scales)
        return Mixture(np.full(count, 1 / count), np.zeros((count, dimension)), np.outer(scales, [1, 1]))

    @staticmethod
    def unit(shares: Floats, means: Floats) -> "Mixture":
        return Mixture(shares / shares.sum(), means, np.ones((len(means), 2)))

    @staticmethod
    def of(parts: Sequence["Mixture"], shares: Floats | Sequence[float]) -> "Mixture":
        """Each part takes its share of the whole."""
        most = max(part.axes.shape[1] for part in parts)
        scales, axes = zip(*(part._padded(most) for part in parts), strict=True)
        firsts = np.cumsum([0] + [len(part.shares) for part in parts]).tolist()
        return Mixture(
            np.concatenate([share * part.shares for part, share in zip(parts, shares, strict=True)]),
            np.vstack([part.means for part in parts]),
            np.vstack(scales),
            np.vstack(axes),
            tuple((first + k, move) for first, part in zip(firsts, parts, strict=False) for k, move in part.moves),
        )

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
        return Mixture.of([self, other], [1 - share, share])

    def insured(self, share: float) -> "Mixture":
        """With a `share` at the same centres with unit variance, against spreads that were fitted too narrow."""
        is_shaped = (self.scales != 1).any(axis=1)
        is_shaped[[k for k, move in self.moves if move.scale != 1]] = True
        if not is_shaped.any():
            return self
        numbers = (np.cumsum(is_shaped) - 1).tolist()
        moves = tuple(
            (numbers[k], move._replace(slopes=0 * move.slopes, shift=move.shift + move.slopes @ self.means[k], scale=1))
            for k, move in self.moves
            if is_shaped[k]
        )
        unit = Mixture(
            share * self.shares[is_shaped], self.means[is_shaped], np.ones((numbers[-1] + 1, 2)), None, moves
        )
        return replace(
            Mixture.of([self, unit], [1, 1]), shares=np.r_[self.shares * (1 - share * is_shaped), unit.shares]
        )

    def embedded(self, coordinates: Ints, dimension: int) -> "Mixture":
        """In a larger space, of which it has these `coordinates`. The variance across is averaged over all."""

        def filled(vectors: Floats) -> Floats:
            full = np.zeros((*vectors.shape[:-1], dimension))
            full[..., coordinates] = vectors
            return full

        if len(coordinates) == dimension:
            return self
        scales = self.scales.copy()
        scales[:, 0] = np.sqrt(1 + (scales[:, 0] ** 2 - 1) * (len(coordinates) - 1) / (dimension - 1))
        moving = [k for k, _ in self.moves]
        scales[moving] = scales[moving, :1]
        moves = tuple(
            (k, move._replace(places=coordinates[move.places], slopes=filled(move.slopes))) for k, move in self.moves
        )
        return Mixture(self.shares, filled(self.means), scales, filled(self.axes), moves)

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
        u = self.sample(next(sobol_blocks(self._picks + self.means.shape[1], size, seed)))
        return u, self.weights(u)

    def sample(self, uniforms: Floats) -> Floats:
        """From (points, 1 + dimension) uniform numbers, with one more in front for each member that a point moves."""
        return self.placed(uniforms[:, : self._picks], ndtri(uniforms[:, self._picks :]))

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        z = rng.standard_normal((size, self.means.shape[1]))
        return self.placed(rng.random((size, self._picks)), z)

    @cached_property
    def _picks(self) -> int:
        """The uniform numbers that a point needs: one for its component, and one for each member that is moved."""
        return 1 + int(np.bincount([k for k, _ in self.moves], minlength=1).max())

    def placed(self, picks: Floats, z: Floats) -> Floats:
        """Standard normal points z, each moved to the component and the members that its uniform `picks` choose."""
        picks = picks.reshape(len(z), self._picks)
        chosen = _chosen(self.shares, picks[:, 0])
        u = z * self.scales[chosen, :1]
        u += self.means.take(chosen, axis=0)
        stretches = self.scales[:, 1:] - self.scales[:, :1]
        for k in np.flatnonzero(stretches.any(axis=1)).tolist():
            rows = np.flatnonzero(chosen == k)
            u[rows] += (z[rows] @ self.axes[k].T * stretches[k]) @ self.axes[k]
        used = [0] * len(self.shares)
        for k, move in self.moves:
            used[k] += 1
            rows = np.flatnonzero(chosen == k)
            member = _chosen(move.chances, picks[rows, used[k]])
            places, others = move.places[member], np.flatnonzero(move.slopes)
            centres = move.shift + u[rows[:, None], others] @ move.slopes[others]
            u[rows, places] = move.signs[member] * centres + move.scale * z[rows, places]
        return u

    def weights(self, u: Floats) -> Floats:
        """The standard normal density over this one."""
        return np.exp(self.log_weights(u).clip(-_LARGEST_LOG, _LARGEST_LOG))

    def log_weights(self, u: Floats) -> Floats:
        terms = max([len(self.shares), *(len(move.places) for _, move in self.moves)])
        blocks = np.array_split(u, 1 + len(u) // max(_BLOCK // terms, _LEAST_BLOCK))
        return -np.concatenate([_log_sum(self._log_terms(block)) for block in blocks])

    def belonging(self, u: Floats, weights: Floats) -> Floats:
        """Each point's weight, split among the components that may have drawn it: (points, components)."""
        return (normalised(self._log_terms(u)) * weights).T

    def projections(self, u: Floats) -> tuple[Floats, Floats]:
        """Each point's product with each centre, and the centre's length: both (points, components).

        Where a component moves any member, the centre is that with the member that lies farthest out in the point.
        """
        products, squares = u @ self.means.T, np.tile((self.means**2).sum(axis=1), (len(u), 1))
        for k, move in self.moves:
            shift = move.shift + move.slopes @ self.means[k]
            products[:, k] += shift * (u[:, move.places] * move.signs).max(axis=1)
            squares[:, k] += shift**2
        return products, np.sqrt(squares)

    def _log_terms(self, u: Floats) -> Floats:
        """(components, points): the logarithm of each one's share and density, over the standard normal density."""
        constants, precisions, owners, axes, centres, factors = self._coefficients
        u = np.asfortranarray(u) if self.moves else u
        logs = (self.means * precisions[:, None]) @ u.T
        logs += constants[:, None]
        logs += np.outer((1 - precisions) / 2, np.einsum("ij,ij->i", u, u))
        along = axes @ u.T
        along -= centres[:, None]
        along *= along
        along *= factors[:, None]
        for owner, term in zip(owners, along, strict=True):
            logs[owner] += term
        for k, move in self.moves:
            logs[k] += _log_sum(move.log_terms(u, self.means[k], self.scales[k, 0]))
        return logs

    @cached_property
    def _coefficients(self) -> tuple[Floats, Floats, list[int], Floats, Floats, Floats]:
        """Each component's constant term and its precision across. Then, for the axes with another precision: their
        components, the axes themselves, the means along them, and the factors of the squared distances from those."""
        scales = np.where(np.pad(self.axes.any(axis=2), [(0, 0), (1, 0)]), self.scales, self.scales[:, :1])
        precisions, logs = scales**-2.0, np.log(scales)
        volumes = logs[:, 0] * self.means.shape[1] + (logs[:, 1:] - logs[:, :1]).sum(axis=1)
        with np.errstate(divide="ignore"):
            constants = np.log(self.shares) - volumes - precisions[:, 0] * (self.means**2).sum(axis=1) / 2
        factors = (precisions[:, :1] - precisions[:, 1:]) / 2
        owners, places = np.nonzero(factors)
        axes = self.axes[owners, places]
        centres = (self.means[owners] * axes).sum(axis=1)
        return constants, precisions[:, 0], owners.tolist(), axes, centres, factors[owners, places]


def _chosen(shares: Floats, picks: Floats) -> Ints:
    return np.searchsorted(np.cumsum(shares)[:-1], picks)


def _log_sum(logs: Floats) -> Floats:
    """Of the exponentials in each column. It overwrites `logs`."""
    largest = logs.max(axis=0)
    logs -= largest
    return np.asarray(largest + np.log(np.exp(np.maximum(logs, -_LARGEST_LOG, out=logs), out=logs).sum(axis=0)))


def normalised(logs: Floats) -> Floats:
    """The exponentials, over their sum in each column. It overwrites `logs`."""
    logs -= logs.max(axis=0)
    terms = np.exp(np.maximum(logs, -_LARGEST_LOG, out=logs), out=logs)
    terms /= terms.sum(axis=0)
    return terms


def background(dimension: int, pf: float) -> Mixture:
    """Plain and widened samples, which reach whatever could matter beside `pf`: out to 1.5 beyond its beta."""
    reach = 1.5 - ndtri(np.clip(pf, 1e-11, 0.3))
    wide = np.sqrt(1 + reach**2 / dimension)
    return Mixture.centred(dimension, 1, (1 + wide) / 2, wide, wide, max(wide, reach / 2.5))


def effective_size(weights: Floats) -> float:
    """Kish's: as how many equal weights these count."""
    scaled = weights / weights.max()
    return float(scaled.sum() ** 2 / (scaled @ scaled))
