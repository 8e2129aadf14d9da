"""Evenly spread points for integrating cheap functions."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import TIE, Floats, Ints

NO_MASS = 1e-100  # less than this is underflow, not probability
_KEPT_SETS = 9  # one analysis uses five to seven


def sobol_blocks(dimension: int, size: int, seed: int | np.random.Generator) -> Iterator[Floats]:
    """Successive blocks of one scrambled Sobol sequence in the open unit cube. `size` is a power of two."""
    from scipy.stats import qmc

    engine = qmc.Sobol(dimension, rng=seed)
    while True:
        yield engine.random(size) + 2.0**-31


@lru_cache(maxsize=_KEPT_SETS)
def fixed_sobol(dimension: int, size: int) -> Floats:
    """The first points of `sobol_blocks` with the seed 0, read-only. Scrambling takes longer than most uses do."""
    return _read_only(next(sobol_blocks(dimension, 1 << (size - 1).bit_length(), 0))[:size])


@lru_cache(maxsize=_KEPT_SETS)
def fixed_normals(dimension: int, size: int) -> Floats:
    """`fixed_sobol` as standard normal points."""
    return _read_only(ndtri(fixed_sobol(dimension, size)))


def sobol_normals(dimension: int, size: int, seed: int | np.random.Generator) -> Floats:
    """(size, dimension), standard normal."""
    return np.asarray(ndtri(next(sobol_blocks(dimension, 1 << (size - 1).bit_length(), seed))[:size]))


def _read_only(points: Floats) -> Floats:
    points.flags.writeable = False
    return points


def maximin(candidates: Floats, count: int, taken: Floats) -> list[int]:
    """Rows of `candidates`, each the farthest from `taken` and those before it (Kuczera et al. 2007, eq. 2).

    It keeps one distance for each candidate, and returns fewer than `count` if the rest coincide with these.
    """
    gaps, lengths = np.full(len(candidates), np.inf), np.einsum("ij,ij->i", candidates, candidates)

    def approach(point: Floats) -> None:
        np.minimum(gaps, lengths - candidates @ (2 * point) + point @ point, out=gaps)

    for point in taken:
        approach(point)
    chosen: list[int] = []
    while len(chosen) < count and gaps.max(initial=0) > 1e-12:
        chosen.append(int(np.argmax(gaps >= (1 - TIE) * gaps.max())))
        approach(candidates[chosen[-1]])
    return chosen


def resampled(masses: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Systematic resampling: rows that stand for equal parts of the mass; none if there is no mass."""
    ends = np.cumsum(masses)
    return np.searchsorted(ends, ends[-1] * ((np.arange(count if ends[-1] > NO_MASS else 0) + rng.random()) / count))
