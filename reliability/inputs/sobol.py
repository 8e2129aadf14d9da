"""Scrambled Sobol points addressed by (seed, sample, variable), as the random numbers of `streams` are.

Sample i is point i // `REPLICATES` of scrambling i % `REPLICATES`. SciPy makes the scramblings. A point is the
exclusive or of a shift and of one direction number for each set bit of its Gray code (Antonov and Saleev 1979), so any
point costs the same, where SciPy's engine would step through all earlier ones.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cimrel.reliability.arrays import Floats, Ints

# Independent scramblings, whose scatter is the error. With 32, Student's interval is only 4% wider than the normal.
REPLICATES = 32
BITS = 32
UNIT = 2.0**-BITS

Digits = NDArray[np.uint32]


def sobol_uniforms(seed: int, samples: Ints, variables: int) -> Floats:
    """(samples, variables), each in the middle of its cell of the grid, and so never 0."""
    return (_digits(direction_numbers(seed, variables), samples) + 0.5) * UNIT


@lru_cache(maxsize=2)
def direction_numbers(seed: int, variables: int) -> Digits:
    """(`BITS` + 1, variables, `REPLICATES`); the last is the shift."""
    from scipy.stats import qmc

    engines = (qmc.Sobol(variables, bits=BITS, rng=np.random.default_rng([seed, each])) for each in range(REPLICATES))
    # SciPy has no public name for these two. A test holds our points against its own.
    return np.ascontiguousarray(
        np.stack([np.vstack([each._sv.T, each._shift]) for each in engines], axis=-1), np.uint32
    )


def _digits(directions: Digits, samples: Ints) -> Digits:
    """(samples, variables)"""
    point, replicate = np.divmod(samples, REPLICATES)
    gray_code, by_replicate = point ^ (point >> 1), directions.swapaxes(1, 2)
    digits: Digits = by_replicate[BITS, replicate]
    for bit in range(int(gray_code.max(initial=0)).bit_length()):
        digits ^= by_replicate[bit, replicate] * (gray_code[:, None] >> bit & 1).astype(np.uint32)
    return digits
