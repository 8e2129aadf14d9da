"""The calls made so far, and a Gaussian process for each component."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy.spatial.distance import cdist

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.methods.kriging.classifier import Classifier, fit_classifier
from cimrel.reliability.methods.kriging.process import Process, fit

# Comparing all kernels and warpings costs many ordinary fits, so it waits until the calls grow by this factor.
_SEARCH_GROWTH = 1.25
_SAME_PLACE = 0.2  # standard deviations: a failed call with a good one this near was a stray crash
SURE = 2  # standard deviations from 0 at which a process is sure of G's sign, as in AK-MCS (Echard et al. 2011)
_LEAST_VALUES = 3  # for a mean, a variance and a length scale


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Its components are those of `Space.system`: the limit states, and then the ways to collapse."""

    x: Floats
    """The coordinates of every call."""
    g: Floats
    collapses: Bools
    """See `Problem.collapses`."""
    processes: tuple[Process | Classifier | None, ...]
    """None for a limit state with too few values, and for a collapse that no call has met."""
    searched_at: int
    """How many calls there were when all kernels and warpings were last compared."""

    @staticmethod
    def fit(x: Floats, g: Floats, collapses: Bools) -> "Surrogate":
        return Surrogate(x[:0], g[:0], collapses, (None,) * g.shape[1], 0).extended(x, g)

    def extended(self, x: Floats, g: Floats, contradicted: Bools | None = None) -> "Surrogate":
        """Refit with further calls. Kernels are compared again after `_SEARCH_GROWTH`, and where `contradicted`."""
        x, g = np.vstack([self.x, x]), np.vstack([self.g, g])
        search = len(x) >= _SEARCH_GROWTH * self.searched_at
        processes: list[Process | Classifier | None] = []
        for index, (column, earlier) in enumerate(zip(self._without_collapsed(g).T, self.processes, strict=True)):
            if index >= self.collapses.shape[1]:
                taken_down = compress(processes, self.collapses[index - self.collapses.shape[1]])
                responses = [each for each in taken_down if isinstance(each, Process)]
                processes.append(_classifier(x, column, responses, earlier))
            else:
                again = search or bool(contradicted is not None and contradicted[index])
                processes.append(_process(x, column, earlier, again))
        return Surrogate(x, g, self.collapses, tuple(processes), len(x) if search else self.searched_at)

    @property
    def lacks_values(self) -> Bools:
        """By component: whether too few calls gave it a value. A collapse is a value too."""
        limit_states = self.collapses.shape[1]
        told = np.isfinite(self.g[:, :limit_states]) | (self.g[:, limit_states:] > 0) @ self.collapses
        return np.r_[told.sum(axis=0) < _LEAST_VALUES, np.zeros(len(self.collapses), dtype=bool)]

    def predicts_its_calls(self) -> bool:
        """Whether no process, without one of its calls, is sure of the wrong sign there."""
        fitted = [process for process in self.processes if isinstance(process, Process)]
        return not any((each.left_out_scores() * np.where(each.y > 0, 1, -1) < -SURE).any() for each in fitted)

    @property
    def failed_calls(self) -> int:
        return int(np.isnan(self.g).any(axis=1).sum())

    def mean(self, x: Floats, optimism: float = 0) -> Floats:
        """Return the processes' means, (points, components), which have the sign of G.

        `optimism` standard deviations are subtracted. A component with no process is safe.
        """

        def of(process: Process | Classifier) -> Floats:
            return np.dot([1, -optimism], process.mean_and_std(x)) if optimism else process.mean(x)

        return np.column_stack([of(process) if process else -np.ones(len(x)) for process in self.processes])

    def scores(self, x: Floats) -> Floats:
        """Each mean over its standard deviation, (points, components)."""
        pairs = (process.mean_and_std(x) if process else (-np.ones(len(x)), 1e-3) for process in self.processes)
        return np.column_stack([mean / std for mean, std in pairs])

    def contradictions(self, x: Floats, g: Floats) -> Bools:
        """(points, components): where the model has the other sign than the surrogate was sure of."""
        scores = self.scores(x)
        return (np.abs(scores) > SURE) & ((scores > 0) != (g > 0)) & ~np.isnan(self._without_collapsed(g))

    def without_value(self, x: Floats) -> Bools:
        """Return (points, components): whether the nearest call gave no value, and nor did any call beside that."""
        missing = np.isnan(self.g)
        if not missing.any():
            return np.zeros((len(x), len(self.processes)), dtype=bool)
        in_region = missing & ~((cdist(self.x, self.x) < _SAME_PLACE) @ ~missing)
        blocks = np.array_split(x, len(x) // 4096 + 1)
        return np.concatenate([in_region[cdist(block, self.x).argmin(axis=1)] for block in blocks])

    def _without_collapsed(self, g: Floats) -> Floats:
        """With NaN for each limit state whose model collapsed: it says nothing of the response elsewhere."""
        limit_states, collapsed = np.hsplit(g, [self.collapses.shape[1]])
        return np.hstack([np.where((collapsed > 0) @ self.collapses, np.nan, limit_states), collapsed])


def _classifier(
    x: Floats, side: Floats, responses: list[Process], earlier: Process | Classifier | None
) -> Classifier | None:
    assert not isinstance(earlier, Process)
    known = ~np.isnan(side)
    return fit_classifier(x[known], side[known] > 0, responses, earlier) if (side > 0).any() else None


def _process(x: Floats, g: Floats, earlier: Process | Classifier | None, search: bool) -> Process | None:
    """Fit one limit state; None with too few values. An infinite G counts as twice the largest finite one."""
    assert not isinstance(earlier, Classifier)
    finite, usable = np.isfinite(g), ~np.isnan(g)
    if finite.sum() < _LEAST_VALUES:
        return None
    limit = 2 * np.abs(g[finite]).max(initial=1e-300)
    return fit(x[usable], g[usable].clip(-limit, limit), earlier.hyperparameters if earlier else None, search)
