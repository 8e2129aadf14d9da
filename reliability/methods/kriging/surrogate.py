"""The calls made so far, and a Gaussian process for each component."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.methods.kriging.process import Process, fit

# Comparing all kernels and warpings costs many ordinary fits, so it waits until the calls grow by this factor.
_SEARCH_GROWTH = 1.25
_SAME_PLACE = 0.2  # standard deviations: a failed call with a good one this near was a stray crash
SURE = 2  # standard deviations from 0 at which a process is sure of G's sign, as in AK-MCS (Echard et al. 2011)
_LEAST_VALUES = 3  # for a mean, a variance and a length scale


@dataclass(frozen=True, eq=False)
class Surrogate:
    x: Floats
    """The coordinates of every call."""
    g: Floats
    processes: tuple[Process | None, ...]
    """None for a component with too few values."""
    searched_at: int
    """How many calls there were when all kernels and warpings were last compared."""

    @staticmethod
    def fit(x: Floats, g: Floats, earlier: "Surrogate | None" = None, contradicted: Bools | None = None) -> "Surrogate":
        """Kernels compete again whenever the data have grown by a quarter, and for each `contradicted` component."""
        search = earlier is None or len(x) >= _SEARCH_GROWTH * earlier.searched_at
        processes = []
        for index, column in enumerate(g.T):
            before = earlier.processes[index] if earlier else None
            processes.append(
                _process(x, column, before, search or bool(contradicted is not None and contradicted[index]))
            )
        return Surrogate(x, g, tuple(processes), len(x) if search or not earlier else earlier.searched_at)

    @property
    def failed_calls(self) -> int:
        return int(np.isnan(self.g).any(axis=1).sum())

    def mean(self, x: Floats) -> Floats:
        """(points, components), with the sign of G. A component with no process is safe."""
        return np.column_stack([process.mean(x) if process else -np.ones(len(x)) for process in self.processes])

    def scores(self, x: Floats) -> Floats:
        """Each mean over its standard deviation, (points, components)."""
        pairs = (process.mean_and_std(x) if process else (-np.ones(len(x)), 1e-3) for process in self.processes)
        return np.column_stack([mean / std for mean, std in pairs])

    def contradictions(self, x: Floats, g: Floats) -> Bools:
        """(points, components): where the model has the other sign than the surrogate was sure of."""
        scores = self.scores(x)
        return (np.abs(scores) > SURE) & ((scores > 0) != (g > 0)) & ~np.isnan(g)

    def without_value(self, x: Floats) -> Bools:
        """(points, components): in a region of failed calls. The nearest call gave no value, nor did any beside it."""
        missing = np.isnan(self.g)
        if not missing.any():
            return np.zeros((len(x), len(self.processes)), dtype=bool)
        in_region = missing & ~((cdist(self.x, self.x) < _SAME_PLACE) @ ~missing)
        blocks = np.array_split(x, len(x) // 4096 + 1)
        return np.concatenate([in_region[cdist(block, self.x).argmin(axis=1)] for block in blocks])


def _process(x: Floats, g: Floats, earlier: Process | None, search: bool) -> Process | None:
    """An infinite G counts as twice the largest finite one."""
    finite, usable = np.isfinite(g), ~np.isnan(g)
    if finite.sum() < _LEAST_VALUES:
        return None
    limit = 2 * np.abs(g[finite]).max(initial=1e-300)
    return fit(x[usable], g[usable].clip(-limit, limit), earlier.hyperparameters if earlier else None, search)
