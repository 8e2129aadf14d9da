"""The probability that a cheap function of standard normal variables is positive, however small it is."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Floats
from cimrel.reliability.probability.points import sobol_blocks

_BLOCK = 1 << 14  # points at once, and the population of splitting
_BLOCKS = 8  # of plain Sobol points
_ENOUGH = 1000  # failures among those give 3%, which splitting would not better
_KEPT = 4  # one in this many passes each level
_MOVES = 12  # of each chain at each level, after which copies of one point have parted
_LEVELS = 48  # 4**-48 is 1e-29


def cheap_probability(margin: Callable[[Floats], Floats], dimension: int, seed: int) -> tuple[float, float, Floats]:
    """P(margin > 0), its coefficient of variation, and points at which the margin is positive.

    By Sobol points, or by splitting where those see too little. That keeps the upper quarter of a population at each
    level, and renews it by moves that leave the normal distribution as it is. It ends at 0 below about 1e-29.
    """
    rng = np.random.default_rng(seed)
    blocks, failures = sobol_blocks(dimension, _BLOCK, rng), 0
    for _ in range(_BLOCKS):
        u = ndtri(next(blocks))
        values = margin(u)
        failures += int((values > 0).sum())
    if failures >= _ENOUGH:
        return failures / (_BLOCK * _BLOCKS), failures**-0.5, u[values > 0]
    probability, family, spread = 1.0, np.arange(_BLOCK), 0.6
    for _ in range(_LEVELS):
        level = min(float(np.quantile(values, 1 - 1 / _KEPT, method="lower")), 0.0)
        above = np.flatnonzero(values > level)
        if not len(above):
            break
        probability *= len(above) / _BLOCK
        if level == 0:
            # The first points' families are nearly independent, so their scatter includes all correlation.
            shares = np.bincount(family[above]) / len(above)
            return probability, float(np.sqrt(shares @ shares - 1 / _BLOCK)), u[above]
        chosen = np.resize(rng.permutation(above), _BLOCK)
        u, values, family = u[chosen], values[chosen], family[chosen]
        for _ in range(_MOVES):
            proposed = np.sqrt(1 - spread**2) * u + spread * rng.standard_normal(u.shape)
            accepted = (found := margin(proposed)) > level
            u[accepted], values[accepted] = proposed[accepted], found[accepted]
            spread = min(spread * np.exp(accepted.mean() - 0.4), 1.0)
    return failures / (_BLOCK * _BLOCKS), failures**-0.5 if failures else np.inf, u[:0]
