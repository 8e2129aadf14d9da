"""A density for where any one of many members may fail, as in any year of a life.

Plain EM would need hundreds of points in each such region, and two lives in parallel have a region for each pair of
years. Here a *pattern* is a centre, and a move of any one member of each family. All points fit the few patterns, by
EM over which pattern a point follows and which members it has moved.

How far a member must go depends on the other variables, as a load's on the resistance. So its mean is linear in those,
and it keeps only the spread that is left.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Bools, Floats, Ints, ranking
from cimrel.reliability.probability.clusters import fit_mixture
from cimrel.reliability.probability.mixture import AnyMember, Mixture, effective_size, normalised
from cimrel.reliability.probability.subspace import WIDER, shrunk, trusted

_FEW_MEMBERS = 6  # up to this many, EM can give each a region of its own
_MOST_FAMILIES = 8  # more cannot all take part in one failure, and so count as one
_POINTS_PER_PATTERN = 40  # with fewer, it would be fitted to noise
_MOST_NUMBERS = 1 << 18  # points times coordinates, which take a twentieth of a second
_MOST_PATTERNS = 5  # each costs every sample a density for each member
_ITERATIONS = 4  # of EM; a sampling density need not be fitted closely
_MOVED = 0.4  # a mean beyond this shows a variable that takes part in many failures; one of many members has less
_SPREAD_OF_LARGEST = 0.5  # the standard deviation of the largest of 10 to 100 standard normal values, roughly
_SIGNIFICANT = 3.0  # standard errors, by which the largest member must lie further out than in plain samples
_LEAST_SHIFT = 1.2  # plain samples give some member that much anyway
_LEAST_EVEN = 0.2  # of a family's chances are shared evenly, since a member that no point has shown may fail too


class Family(NamedTuple):
    """A coordinate that may be moved to either side is listed twice."""

    places: Ints
    signs: Floats

    def values(self, u: Floats) -> Floats:
        """(members, points)"""
        return np.asarray(u.T[self.places] * self.signs[:, None])


def moved_families(u: Floats, weights: Floats, labels: Ints) -> list[Family]:
    """Those in which the points have some member further out than plain samples do. The weights add up to 1.

    Unless `labels` marks many coordinates, those whose mean has hardly moved are a family too.
    """
    if len(u) < _POINTS_PER_PATTERN:
        return []
    size, mean = effective_size(weights), weights @ u
    found = [own for label in np.unique(labels[labels >= 0]) if len(own := np.flatnonzero(labels == label)) > 1]
    if len(found) > _MOST_FAMILIES:
        found = [np.concatenate(found)]
    if sum(map(len, found)) <= _FEW_MEMBERS:
        is_unmoved = mean**2 < _MOVED**2 + 2 * np.log(u.shape[1]) / size
        is_unmoved[[place for places in found for place in places]] = False
        found += [np.flatnonzero(is_unmoved)] if is_unmoved.sum() > _FEW_MEMBERS else []
    families = []
    for places in found:
        offsets = u.T[places] - mean[places].mean()
        usual = ndtri((len(places) - 0.375) / (len(places) + 0.25))  # Blom's formula for the mean of the largest
        largest = np.array([offsets.max(axis=0), -offsets.min(axis=0)]) @ weights
        signs = np.array([1.0, -1.0])[largest > usual + _SIGNIFICANT * _SPREAD_OF_LARGEST / np.sqrt(size)]
        if len(signs):
            families.append(Family(np.tile(places, len(signs)), np.repeat(signs, len(places))))
    return families


def by_member(u: Floats, weights: Floats, families: Sequence[Family]) -> Mixture:
    heavy = ranking(-weights)[: _MOST_NUMBERS // u.shape[1]]
    u, weights = np.asfortranarray(u[heavy]), weights[heavy] / weights[heavy].sum()
    is_other = ~np.isin(np.arange(u.shape[1]), np.concatenate([family.places for family in families]))
    values = [family.values(u) for family in families]
    outline = np.column_stack([u[:, is_other], *(each.max(axis=0) / _SPREAD_OF_LARGEST for each in values)])
    most = int(np.clip(effective_size(weights) // _POINTS_PER_PATTERN, 1, _MOST_PATTERNS))
    belonging = fit_mixture(outline, weights, most).belonging(outline, weights).T
    # At first, a member is as likely to be the moved one as it is after a shift to where the largest lies.
    moved = [[normalised(each * (each.max(axis=0) @ weights)) for each in values]] * len(belonging)
    for iteration in range(_ITERATIONS):
        patterns = [_pattern(u, own, families, each, is_other) for own, each in zip(belonging, moved, strict=True)]
        mixture = Mixture.of(patterns, belonging.sum(axis=1) / belonging.sum())
        if iteration < _ITERATIONS - 1:
            belonging = mixture.belonging(u, weights).T + 1e-100 if len(patterns) > 1 else belonging
            moved = [
                [normalised(move.log_terms(u, each.means[0], each.scales[0, 0])) for _, move in each.moves]
                for each in patterns
            ]
    moves = [(k, move) for k, move in mixture.moves if move.shift + move.slopes @ mixture.means[k] > _LEAST_SHIFT]
    return replace(mixture, moves=tuple((k, _widened(move)) for k, move in moves))


def _widened(move: AnyMember) -> AnyMember:
    return move._replace(scale=max(move.scale, min(move.scale * WIDER**0.5, 1.0)))


def _pattern(
    u: Floats, weights: Floats, families: Sequence[Family], moved: Sequence[Floats], is_other: Bools
) -> Mixture:
    """`moved` has, for each family, the probability that each member is the moved one: (members, points)."""
    weights = weights / weights.sum()
    noise, others = weights @ weights, u[:, is_other]
    counts, sums, squares = np.ones(u.shape[1]), weights @ u, np.einsum("ij,ij->i", u, u) @ weights
    mean, moves = sums.copy(), []
    offsets = others - mean[is_other]
    covariance = (offsets.T * weights) @ offsets + len(offsets.T) * noise * np.eye(len(offsets.T))  # with a ridge
    for family, chances in zip(families, moved, strict=True):
        values = family.values(u)
        firsts, seen = chances * values, chances @ weights
        square, shift = np.einsum("ji,ji->i", firsts, values) @ weights, firsts.sum(axis=0)
        counts -= np.bincount(family.places, seen, u.shape[1])
        sums -= np.bincount(family.places, family.signs * (firsts @ weights), u.shape[1])
        squares -= square
        slopes, products = np.zeros(u.shape[1]), (shift * weights) @ offsets
        slopes[is_other] = np.linalg.solve(covariance, products)
        variance = trusted(square - (shift @ weights) ** 2 - slopes[is_other] @ products, noise)
        moves.append(
            AnyMember(*family, _smoothed(seen, noise), shift @ weights - slopes @ mean, slopes, float(variance**0.5))
        )
    mean = sums / (counts + noise)
    for places in (np.flatnonzero(is_other), *(np.unique(family.places) for family in families)):
        mean[places] = shrunk(mean[places], noise / (counts[places] + noise))
    variance = trusted((squares - mean @ (2 * sums - counts * mean)) / counts.sum(), noise / counts.sum())
    return Mixture(np.ones(1), mean[None], np.full((1, 2), variance**0.5), None, tuple((0, move) for move in moves))


def _smoothed(seen: Floats, noise: float) -> Floats:
    """The members' chances: even ones, as far as noise explains how those that were `seen` differ."""
    even = np.clip(noise / max(((seen - 1 / len(seen)) ** 2).sum(), 1e-300), _LEAST_EVEN, 1)
    return np.asarray((1 - even) * seen / seen.sum() + even / len(seen))
