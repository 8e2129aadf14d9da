"""The likelihood of test results under one of SciPy's distributions, and the climb to its nearest maximum.

A test that failed at x counts with the density f(x), and one that had not failed by x with 1 - F(x). The likelihood is
taken in the data's own units, so that no later rounding can put an observation outside the support. The climb is
Nelder and Mead's, which needs no gradient, and so can follow the cliff at which the support ends at an observation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from cimrel.reliability.arrays import Floats

Parameters = tuple[float, ...]
"""In SciPy's order: the shapes, loc and scale."""

SAME_LIKELIHOOD = 1e-7  # a gain in its logarithm of less than this moves no estimate by a thousandth of its own error
_FIRST_STEP = 0.2  # of the simplex, in coordinates in which 1 is a large change
_FLAT = 1e-4  # a simplex is done when its corners differ by this share of the gain that matters
_CALLS = 250  # of one simplex, for each coordinate. One that needs more has collapsed, and a new one does better
_SIMPLEXES = 4  # a regular maximum takes two; the rest follow a ridge or a cliff, with ever less gain

remembered = lru_cache(maxsize=256)
"""For a fit, since each design's task and each member of a family asks for the same one."""


@dataclass(frozen=True)
class Observations:
    failed: tuple[float, ...]
    survived: tuple[float, ...] = ()

    def mapped(self, change: Callable[[Floats], Floats]) -> "Observations":
        """By a rising function."""
        return Observations(*(tuple(change(np.array(each)).tolist()) for each in (self.failed, self.survived)))

    @cached_property
    def data(self) -> Floats:
        return np.array(self.failed)

    @cached_property
    def survivors(self) -> tuple[Floats, Floats]:
        """Their distinct values, and the number at each."""
        values, counts = np.unique(self.survived, return_counts=True)
        return values, counts.astype(float)

    @cached_property
    def pooled(self) -> Floats:
        """For first guesses: the failures, and those survivors that outlasted one."""
        survived = np.array(self.survived)
        return np.r_[self.data, survived[survived > self.data.min()]]

    @cached_property
    def centre(self) -> float:
        return float(self.pooled.mean())

    @cached_property
    def spread(self) -> float:
        """The mean deviation, which has no square to overflow."""
        return float(np.abs(self.pooled - self.centre).mean())


def log_likelihood(distribution: Any, parameters: Parameters, observed: Observations) -> float:
    """Minus infinity unless every failure has a finite density above 0, and every survival is possible."""
    try:
        total = -distribution.nnlf(parameters, observed.data)
        if observed.survived and np.isfinite(total):
            values, counts = observed.survivors
            total += counts @ distribution.logsf(values, *parameters)
    except (ArithmeticError, ValueError):  # as some of SciPy's densities raise at extreme shapes
        return -np.inf
    return float(total) if np.isfinite(total) else -np.inf


def climb(
    distribution: Any,
    observed: Observations,
    moved: Callable[[Floats], Parameters],
    size: int,
    least_gain: float = SAME_LIKELIHOOD,
) -> Parameters:
    """Return the parameters at the maximum. `moved` gives them from `size` coordinates, which start at 0."""
    from scipy import optimize

    def cost(coordinates: Floats) -> float:
        return -log_likelihood(distribution, moved(coordinates), observed)

    best = np.zeros(size)
    least = cost(best)
    for attempt in range(_SIMPLEXES):
        # The steps change sides, since those of one side may all lead over a cliff.
        simplex = best + np.vstack([np.zeros(size), (-1) ** attempt * _FIRST_STEP * np.eye(size)])
        options = {"initial_simplex": simplex, "xatol": np.inf, "fatol": _FLAT * least_gain, "maxfev": _CALLS * size}
        found = optimize.minimize(cost, best, method="Nelder-Mead", options=options)
        gain, best, least = least - found.fun, found.x, found.fun
        if attempt and not gain > least_gain:
            break
    return tuple(map(float, moved(best)))
