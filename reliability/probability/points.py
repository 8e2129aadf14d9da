"""Evenly spread points for integrating cheap functions."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from cimrel.reliability.arrays import Floats


def sobol_blocks(dimension: int, size: int, seed: int | np.random.Generator) -> Iterator[Floats]:
    """Successive blocks of one scrambled Sobol sequence in the open unit cube. `size` is a power of two."""
    engine = qmc.Sobol(dimension, rng=seed)
    while True:
        yield engine.random(size) + 2.0**-31


def sobol_normals(dimension: int, size: int, seed: int | np.random.Generator) -> Floats:
    """(size, dimension), standard normal."""
    return np.asarray(ndtri(next(sobol_blocks(dimension, 1 << (size - 1).bit_length(), seed))[:size]))
