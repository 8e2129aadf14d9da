"""Measurements, as evidence that every method can take.

Readings make the density of the coordinates u proportional to phi(u) * L(u), where L is their likelihood. Straub (2011)
turns that into an inequality: the readings *hold* where log L passes a random threshold. So a problem with readings has
one more comparison of evidence, and hidden variables for it.

With many or sharp readings, that evidence would next to never hold. So the variables are drawn from an `Envelope`: a
density q near the posterior, with a bound c for which c * q >= phi * L. The threshold is log(P * c * q / phi), for a
uniform P. This is rejection sampling, so where the evidence holds the variables have exactly their posterior.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import log_ndtr, ndtr

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.expressions.graph import Graph
from cimrel.reliability.probability.bend import Bend
from cimrel.reliability.probability.mixture import Mixture

HIDDEN = ("(mode of the readings)", "(threshold of the readings)")
"""The names of a problem's last two variables, if it has readings. The first picks one of the envelope's modes."""
_LARGEST_LOG = 100.0  # of a weight, whose square must be a number


@dataclass(frozen=True, eq=False)
class Envelope:
    coordinates: Ints
    """Those that the readings depend on. The arrays below run over them."""
    density: Mixture
    bend: Bend
    """Moves the points that are drawn from `density`."""
    log_bound: float
    mean: Floats
    std: Floats
    """Both are the posterior's."""
    power: float = 1.0
    """Of the likelihood. With a misfit it is less than 1, so that the posterior lies where a model has values."""
    misfit: str = ""
    """Why the readings cannot be explained, if they cannot."""
    lacking: float = 0.0
    """The prior probability of the points at which a reading has no value. The envelope leaves those out."""

    def __call__(self, u: Floats) -> Floats:
        """From independent standard normal numbers to the coordinates, and the threshold; both (points, variables)."""
        moved, flat = np.array(u, order="F"), self.density.placed(ndtr(u[:, -2]), u[:, self.coordinates])
        moved[:, self.coordinates], change = self.bend.bent(flat)
        moved[:, -1] = (log_ndtr(u[:, -1]) + self.log_bound - self.density.log_weights(flat) - change) / self.power
        return moved

    def log_acceptances(self, u: Floats, g: Floats) -> Floats:
        """Of phi * L / (c * q), the probability that a point is accepted. The last G is that of the readings."""
        return np.asarray(self.power * g[:, -1] + log_ndtr(u[:, -1]))

    def shortfalls(self, u: Floats, g: Floats) -> Floats:
        """The bound was found by a search. Where it is too low after all, a sample must count so many times."""
        return np.asarray(np.exp(np.nan_to_num(self.log_acceptances(u, g)).clip(0, _LARGEST_LOG)))

    def standardised(self, u: Floats) -> Floats:
        """The coordinates, each with the mean 0 and the variance 1 under the posterior."""
        moved = self(u)
        moved[:, self.coordinates] = (moved[:, self.coordinates] - self.mean) / self.std
        moved[:, -len(HIDDEN) :] = 0
        return moved


@dataclass(frozen=True, eq=False)
class Readings:
    names: tuple[str, ...]
    """Of each reading, for messages."""
    errors: Graph
    """Each one's error in its standard deviations; and then the sum of the logarithms of those that are random."""
    variables: tuple[int, ...]
    parameters: tuple[int, ...]
    """Both are the places of those that the likelihood depends on."""
    envelopes: Mapping[tuple[float, ...], Envelope] = field(default_factory=dict)
    """By `key`. `conditioning.envelopes` finds them."""

    def key(self, design: Floats) -> tuple[float, ...]:
        """Designs with the same one have the same posterior."""
        return tuple(design[list(self.parameters)].tolist())
