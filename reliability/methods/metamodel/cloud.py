"""The Monte Carlo samples, the calls made among them, and what the metamodels say of the rest."""

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.inputs.streams import uniforms
from cimrel.reliability.methods.metamodel.cvmls import Cvmls, fit
from cimrel.reliability.probability.points import maximin


class Cloud:
    """Its samples are those of `method=monte_carlo` with the same seed."""

    def __init__(self, model: Model, seed: int, size: int, max_calls: int) -> None:
        self.model, self._seed, self._max_calls = model, seed, max_calls
        self.physical: Floats = np.empty((0, len(model.inputs.marginals)))
        self.called: Ints = np.empty(0, dtype=np.int64)
        self.true_g: Floats = np.empty((0, model.components))
        self.exhausted = False
        self._columns = np.flatnonzero(~model.inputs.constant) if len(model.inputs.coordinates) else model.random
        self._extend(size)
        # For a normal variable, these give the mean and the standard deviation.
        low, self._centre, high = np.quantile(self.physical[:, self._columns], [0.16, 0.5, 0.84], axis=0)
        self._scale = np.maximum(high - low, 1e-300) / 2
        self.grow(size)

    def grow(self, size: int) -> None:
        self._extend(size)
        self.x = (self.physical[:, self._columns] - self._centre) / self._scale

    def call(self, rows: Ints) -> None:
        """The true model at these samples, as far as the budget goes."""
        room = self._max_calls - len(self.called)
        self.exhausted |= len(rows) > room
        self.true_g = np.vstack([self.true_g, self.model.physical(self.physical[rows[:room]])])
        self.called = np.r_[self.called, rows[:room]]

    def call_spread(self, rows: Ints, count: int, coordinates: Floats | None = None) -> int:
        """At `count` more of `rows`, by maximin in `coordinates` (by default their own); returns how many."""
        if coordinates is None:
            coordinates, taken = self.x[rows], self.x[self.called]
        else:
            taken = coordinates[np.isin(rows, self.called)]
        before = len(self.called)
        self.call(rows[maximin(coordinates, count, taken)])
        return len(self.called) - before

    def metamodel(self, component: int, importance: Floats | None = None) -> Cvmls | None:
        """From every call so far; None with too few values."""
        g = self.true_g[:, component]
        usable = np.isfinite(g)
        weights = np.ones(len(g)) if importance is None else importance
        return (
            fit(self.x[self.called[usable]], g[usable], weights[usable]) if usable.sum() > self.x.shape[1] + 1 else None
        )

    def _extend(self, size: int) -> None:
        blocks = [self.physical]
        for start in range(len(self.physical), size, 1 << 16):
            u = ndtri(uniforms(self._seed, start, min(start + (1 << 16), size), self.physical.shape[1]))
            blocks.append(self.model.inputs.to_physical(u))
        self.physical = np.vstack(blocks)
