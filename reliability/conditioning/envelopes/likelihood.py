"""One design's readings, as functions of the coordinates that they depend on."""

from dataclasses import dataclass

import numpy as np

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.probability.bend import Bend

_FARTHEST = 30.0  # a normal score whose probability is still a number


@dataclass(frozen=True, eq=False)
class Likelihood:
    model: Model
    """Of `Problem.readings_alone`."""
    coordinates: Ints
    bend: Bend
    """A point is given where it lies before that."""
    power: float = 1.0

    @property
    def dimension(self) -> int:
        return len(self.coordinates)

    @property
    def readings(self) -> int:
        return self.model.components - 1

    def errors(self, u: Floats) -> tuple[Floats, Floats]:
        """At (..., dimension): `Readings.errors`, as (..., readings) and (...), both scaled for the `power`.

        The second also has what the bend takes from the prior's log density.
        """
        u, change = self.bend.bent(u)
        whole = np.zeros((int(np.prod(u.shape[:-1])), len(self.model.problem.variables)))
        whole[:, self.coordinates] = u.reshape(len(whole), -1).clip(-_FARTHEST, _FARTHEST)
        found = self.model.physical(self.model.inputs.to_physical(whole, by_tables=True))
        found = found.reshape(*u.shape[:-1], -1)
        return self.power**0.5 * found[..., :-1], self.power * found[..., -1] - change

    def log(self, u: Floats) -> Floats:
        return log_likelihood(*self.errors(u))


def log_likelihood(errors: Floats, log_stds: Floats) -> Floats:
    """Where a reading has no value, the likelihood is 0."""
    with np.errstate(all="ignore"):
        found = -np.einsum("...i,...i", errors, errors) / 2 - log_stds
    return np.where(np.isfinite(found), found, -np.inf)
