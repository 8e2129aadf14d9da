"""The failure probability of a system of linear limit states in standard normal space."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from cimrel.reliability.arrays import Floats, Ints, ranking
from cimrel.reliability.probability.bivariate import both_exceed
from cimrel.reliability.probability.points import sobol_blocks
from cimrel.reliability.probability.polyhedron import nearest_point, separated
from cimrel.reliability.probability.splitting import cheap_probability
from cimrel.reliability.system.diagram import FAILED, Diagram

TARGET_ERROR = 1e-3  # relative: far below the error of linearising
_FEW_CUTS = 64  # with more cut sets than this, sampling the union of the planes is tried first
_MOST_CUTS = 20_000  # with more than this, they cannot be integrated one by one in seconds
_REPLICATES = 8  # independent shifts of a block, whose scatter is the error
_BLOCK = 1024  # points spent at a time
_MOST_NUMBERS = 1 << 26  # random numbers for one integral: a few seconds
_SPLITTING_ERROR = 0.03  # about what splitting, the last resort, reaches
_CERTAIN = 38.0  # a plane this far out has a probability that underflows


@dataclass(frozen=True, eq=False)
class Integral:
    """The failure domain in pieces: the probability of each, and its mean, (pieces, dimension)."""

    masses: Floats
    means: Floats
    error: float = 0.0
    """The standard error of `pf`."""

    @property
    def pf(self) -> float:
        return min(float(self.masses.sum()), 1.0)

    @property
    def moment(self) -> Floats:
        """E[u where the system fails]."""
        return np.asarray(self.masses @ self.means)


class Planes(NamedTuple):
    """Plane i fails where alphas[i] @ u > betas[i]. An alpha has length 1, or its beta is infinite."""

    alphas: Floats
    betas: Floats


Sampler = Callable[[Floats], tuple[Floats, Floats]]
"""Uniform numbers -> points, and weights whose mean is a probability."""


def system_probability(planes: Planes, system: Diagram, target: float = TARGET_ERROR) -> Integral:
    """To a relative standard error of `target` where the budget allows. `system` is a diagram of the planes."""
    alphas, betas = planes
    certain = np.abs(betas) >= _CERTAIN
    rest = system.given({int(i): bool(betas[i] < 0) for i in np.flatnonzero(certain)})
    if isinstance(rest, bool):
        return Integral(np.array([float(rest)]), np.zeros((1, alphas.shape[1])))
    cuts = rest.count_paths(FAILED)
    if cuts > _FEW_CUTS:
        union = _integrate([_union_sampler(planes, rest)], alphas.shape[1] + 1, target, pieces=_FEW_CUTS)
        if 0 < union.error <= (_SPLITTING_ERROR if cuts > _MOST_CUTS else 3 * target) * union.pf:
            return union
        if cuts > _MOST_CUTS:
            pf, cov, points = cheap_probability(lambda u: rest.margin(u @ alphas.T - betas), alphas.shape[1], 0)
            points = points if len(points) else np.zeros((1, alphas.shape[1]))
            return _in_pieces(pf, points.mean(axis=0), points[:: -(-len(points) // _FEW_CUTS)], pf * min(cov, 1))
    integral = _integrate(_cut_samplers(planes, rest, target), alphas.shape[1], target)
    if len(rest.members) > 2 or not integral.pf:
        return integral
    return Integral(integral.masses * (_at_most_two(planes, rest) / integral.masses.sum()), integral.means)


def _at_most_two(planes: Planes, system: Diagram) -> float:
    alphas, betas = (array[system.members] for array in planes)
    single = special.ndtr(-betas)
    if len(betas) == 1:
        return float(single[0])
    both = float(both_exceed(betas[0], betas[1], alphas[0] @ alphas[1]))
    return both if system.kind == "parallel" else float(single.sum() - both)


def _cut_samplers(planes: Planes, system: Diagram, target: float) -> list[Sampler]:
    """One polyhedron for each mutually exclusive cut set, likeliest first, until the rest cannot matter."""
    found = []
    for cut in system.paths(FAILED):
        members, signs = list(cut.failed + cut.working), np.repeat([1, -1], [len(cut.failed), len(cut.working)])
        normals, offsets = planes.alphas[members] * signs[:, None], planes.betas[members] * signs
        if nearest := nearest_point(normals, offsets):
            distance = float(np.linalg.norm(nearest[0]))
            found.append((special.ndtr(-distance) if distance else 1.0, normals, offsets, nearest[1]))
    found = [found[place] for place in ranking(-np.array([piece[0] for piece in found]))]
    remaining = np.cumsum([piece[0] for piece in found][::-1])[::-1]
    samplers: list[Sampler] = []
    total, pilot = 0.0, _shifted_points(planes.alphas.shape[1], 0)[:: _BLOCK // 64]
    for (_, normals, offsets, multipliers), bound in zip(found, remaining, strict=True):
        if bound < 0.01 * target * total:
            break
        samplers.append(separated(normals, offsets, multipliers).sample)
        total += samplers[-1](pilot)[1].mean()
    return samplers


def _union_sampler(planes: Planes, system: Diagram) -> Sampler:
    """Draw beyond one plane, chosen by its probability (Owen, Maximov and Chertkov 2019), or plainly."""
    alphas, betas = (array[system.members] for array in planes)
    single = special.ndtr(-betas)
    plain = single.sum() >= 1

    def sample(uniforms: Floats) -> tuple[Floats, Floats]:
        u = special.ndtri(uniforms[:, 1:])
        if not plain:
            chosen = np.searchsorted(np.cumsum(single)[:-1], uniforms[:, 0] * single.sum())
            along = np.einsum("ij,ij->i", u, alphas[chosen])
            u += (-special.ndtri(special.ndtr(-along) * single[chosen]) - along)[:, None] * alphas[chosen]
        failed = np.zeros((len(u), system.components), dtype=bool)
        failed[:, system.members] = u @ alphas.T > betas
        return u, system.fails(failed) * (1.0 if plain else single.sum() / np.maximum(failed.sum(axis=1), 1))

    return sample


@cache
def _sobol_digits(dimension: int) -> Ints:
    return (next(sobol_blocks(dimension, _BLOCK // _REPLICATES, 0)) * 2**30).astype(np.int64)


def _shifted_points(dimension: int, block: int) -> Floats:
    """One Sobol set under `_REPLICATES` random digital shifts, which make independent, unbiased estimates."""
    shifts = np.random.default_rng(block).integers(2**30, size=(_REPLICATES, 1, dimension))
    digits = _sobol_digits(dimension) ^ shifts
    return np.asarray((digits.reshape(-1, dimension) + 0.5) / 2**30)


def _integrate(samplers: list[Sampler], dimension: int, target: float, pieces: int = 0) -> Integral:
    """Spend blocks of points on whichever sampler adds most to the variance.

    With `pieces`, there is one sampler, whose domain is returned in about that many.
    """
    blocks, sums, squares = np.zeros(len(samplers)), np.zeros(len(samplers)), np.zeros(len(samplers))
    moments, seen = np.zeros((len(samplers), dimension - 1 if pieces else dimension)), list[Floats]()

    def spend(index: int) -> None:
        points, weights = samplers[index](_shifted_points(dimension, int(blocks[index]) * len(samplers) + index))
        estimates = weights.reshape(_REPLICATES, -1).mean(axis=1)
        blocks[index] += 1
        sums[index] += estimates.mean()
        squares[index] += estimates.var(ddof=1) / _REPLICATES
        moments[index] += weights @ points / len(weights)
        if len(seen) < pieces:
            seen.extend(points[weights > 0][:: max(1, np.count_nonzero(weights) // pieces)])

    for index in range(len(samplers)):
        spend(index)
    for _ in range(_MOST_NUMBERS // (_BLOCK * max(dimension, 32)) if samplers else 0):
        variances, pf = squares / blocks**2, (sums / blocks).sum()
        if variances.sum() <= (target * pf) ** 2 and (pf or not pieces):
            break
        spend(int(np.argmax(variances / blocks)))
    masses, means = sums / blocks, moments / np.maximum(sums, 1e-320)[:, None]
    error = float(np.sqrt(np.sum(squares / blocks**2)))
    return _in_pieces(masses[0], means[0], np.array(seen), error) if seen else Integral(masses, means, error)


def _in_pieces(pf: float, mean: Floats, points: Floats, error: float) -> Integral:
    """A domain split evenly among some of its own points, which are shifted so that their mean is right."""
    return Integral(np.full(len(points), pf / len(points)), points - points.mean(axis=0) + mean, error)
