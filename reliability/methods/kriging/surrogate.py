"""The calls made so far, and a Gaussian process for each component."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.methods.kriging.process import Process, fit

_SEARCH_GROWTH = 1.25
_SAME_PLACE = 0.2
_SURE = 2  # standard deviations, as in AK-MCS (Echard et al. 2011)


@dataclass(frozen=True, eq=False)
class Surrogate:
    x: Floats
    """The coordinates of every call."""
    g: Floats
    processes: tuple[Process | None, ...]
    """None for a component with too few values."""
    searched_at: int

    @staticmethod
    def fit(x: Floats, g: Floats, earlier: "Surrogate | None" = None, surprised: Bools | None = None) -> "Surrogate":
        """Kernels compete again whenever the data have grown by a quarter, and for a component that `surprised`."""
        search = earlier is None or len(x) >= _SEARCH_GROWTH * earlier.searched_at
        processes = []
        for index, column in enumerate(g.T):
            finite, before = np.isfinite(column), earlier.processes[index] if earlier else None
            usable, limit = ~np.isnan(column), 2 * np.abs(column[finite]).max(initial=1e-300)
            values = column[usable].clip(-limit, limit)
            again = search or bool(surprised is not None and surprised[index])
            processes.append(
                fit(x[usable], values, before.shape if before else None, again) if finite.sum() >= 3 else None
            )
        return Surrogate(x, g, tuple(processes), len(x) if search or not earlier else earlier.searched_at)

    def mean(self, x: Floats) -> Floats:
        return np.column_stack([process.mean(x) if process else -np.ones(len(x)) for process in self.processes])

    def scores(self, x: Floats) -> Floats:
        """Each mean over its standard deviation, (points, components)."""
        pairs = (process.mean_and_std(x) if process else (-np.ones(len(x)), 1e-3) for process in self.processes)
        return np.column_stack([mean / std for mean, std in pairs])

    def surprises(self, x: Floats, g: Floats) -> Bools:
        """(points, components): where the model has the other sign than the surrogate was sure of."""
        scores = self.scores(x)
        return (np.abs(scores) > _SURE) & ((scores > 0) != (g > 0)) & ~np.isnan(g)

    def dark(self, x: Floats) -> Bools:
        """(points, components): where the nearest call gave no value, and no call right beside it did."""
        dark = np.zeros((len(x), len(self.processes)), dtype=bool)
        missing = np.isnan(self.g)
        if missing.any():
            alone = missing & ~((cdist(self.x, self.x) < _SAME_PLACE) @ ~missing)
            dark = np.concatenate(
                [alone[cdist(block, self.x).argmin(axis=1)] for block in np.array_split(x, len(x) // 4096 + 1)]
            )
        return dark
