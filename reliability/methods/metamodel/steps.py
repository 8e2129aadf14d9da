"""The fourteen steps of Kuczera, Mourelatos and Latcha (2007), whose G has the opposite sign."""

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.estimation.estimate import Z_CONFIDENCE
from cimrel.reliability.methods.metamodel.cloud import Cloud
from cimrel.reliability.methods.metamodel.regions import STRAY, clusters, nearest, perturbed_projection, transition

FIRST_CALLS = 20  # the paper's first metamodel has that many

# From the paper: the change in the count of failed samples below which each stage has converged.
_GLOBAL_CHANGE = 0.10  # step 7
_LOCAL_CHANGE = 0.05  # step 11
_REFINED_CHANGE = 0.01  # step 13
_ALPHA = 0.1  # of a local metamodel's extremes: samples within it are near the limit state (step 12)

# Our own, and empirical.
_PASS_CHANGE = 0.03  # a third of the default sampling error
_PASSES = 4  # a count that still moves after these is reported as not converged
_FIRST_LOCAL = 10  # calls of a new cluster; half the paper's, since the global calls serve here too
_MOST_STRAYS = 8  # up to this many samples outside the clusters are all called; of more, only a quarter as many


def needed_samples(pf: float, error: float) -> float:
    """Eq. 4: the samples for which the 95% interval is within `error` of `pf`."""
    return (Z_CONFIDENCE / error) ** 2 * (1 - pf) / pf if pf else np.inf


class Steps:
    def __init__(self, cloud: Cloud, batch: int, rng: np.random.Generator) -> None:
        self.cloud, self._batch, self._rng, self._system = cloud, batch, rng, cloud.model.problem.system
        self.g: Floats = np.empty((0, cloud.model.components))
        self.error: Floats = np.zeros(self.g.shape)
        """Of each local metamodel near its limit state, at each sample that it decides."""
        self.history: list[tuple[float, ...]] = []
        self.clusters, self.settled = 0, False

    @property
    def failures(self) -> int:
        return int(self._system.fails(self.g > 0).sum())

    def build_global(self, most_calls: int) -> None:
        """Steps 2 to 7. Two counts of 0 are no convergence, unless a third of the budget has found no more."""
        cloud, everything = self.cloud, np.arange(len(self.cloud.x))
        unit = (cloud.x - cloud.x.min(axis=0)) / np.maximum(np.ptp(cloud.x, axis=0), 1e-300)
        cloud.call(np.argmin(((unit - unit.mean(axis=0)) ** 2).sum(axis=1), keepdims=True))
        cloud.call_spread(everything, max(FIRST_CALLS, 3 * cloud.x.shape[1]) - 1, unit)
        before = 0
        while self.predict_globally():
            failed = int(self._system.fails((self.g > 0) & ~transition(self.g)).sum())
            self._note()
            if (failed and abs(failed - before) <= _GLOBAL_CHANGE * before) or len(cloud.called) >= most_calls:
                return
            before = failed
            if not cloud.call_spread(everything, self._batch, unit):
                return

    def predict_globally(self) -> bool:
        """Step 4; false if some component has too few values."""
        metamodels = [self.cloud.metamodel(component) for component in range(self.g.shape[1])]
        if not all(metamodels):
            return False
        self.g = np.column_stack([metamodel(self.cloud.x, near=0) for metamodel in metamodels if metamodel])
        self.error = np.zeros(self.g.shape)
        return True

    def build_local(self) -> None:
        """Steps 8 to 13. The paper stops after one pass. But the global metamodel gains from the local calls, so
        the samples are sorted again, until a pass changes the count by less than 3%."""
        before = -1
        for number in range(_PASSES):
            if number:
                self.predict_globally()
            uncertain = transition(self.g)
            rows = np.flatnonzero(uncertain.any(axis=1))
            labels = self._without_strays(rows, clusters(self.cloud.x[rows]))
            self.clusters = int(labels.max(initial=STRAY)) + 1
            for label in range(self.clusters):
                self._refine(rows[labels == label], uncertain[rows[labels == label]], first=number == 0)
            self.g[self.cloud.called], self.error[self.cloud.called] = self.cloud.true_g, 0
            self._note()
            self.settled = abs(self.failures - before) <= max(_PASS_CHANGE * before, 1) and before >= 0
            if self.settled or self.cloud.exhausted:
                return
            before = self.failures

    def _without_strays(self, rows: Ints, labels: Ints) -> Ints:
        """The strays nearest a limit state get true calls (step 14); if there are many, the rest join a cluster."""
        strays = np.flatnonzero((labels == STRAY) & ~np.isin(rows, self.cloud.called))
        closeness = np.abs(self.g[rows[strays]] / np.maximum(self.g[:10_000].std(axis=0), 1e-300)).min(axis=1)
        strays, main = strays[np.argsort(closeness)], np.flatnonzero(labels != STRAY)[::4]
        called = len(strays)
        if len(main) and called > _MOST_STRAYS:
            called = _MOST_STRAYS // 4
        self.cloud.call(rows[strays[:called]])
        if len(strays) > called:
            labels[strays[called:]] = labels[
                main[nearest(self.cloud.x[rows[main]], self.cloud.x[rows[strays[called:]]])]
            ]
        return labels

    def _refine(self, rows: Ints, uncertain: Bools, first: bool) -> None:
        """Steps 9 to 13 for the cluster of samples `rows`; `uncertain` marks their components in transition."""
        cloud, failed = self.cloud, None
        if first:  # steps 9 to 11
            spread = perturbed_projection(cloud.x[rows], self._rng)
            while cloud.call_spread(rows, _FIRST_LOCAL if failed is None else self._batch, spread):
                before, failed = failed, self._predict_locally(rows, uncertain)
                if before is not None and abs(failed - before) <= _LOCAL_CHANGE * before:
                    break
        failed = self._predict_locally(rows, uncertain)
        while True:  # steps 12 and 13
            g = np.where(uncertain, self.g[rows], np.nan)
            low, high = np.fmin.reduce(g, axis=0, initial=0), np.fmax.reduce(g, axis=0, initial=0)
            close = ((g >= _ALPHA * low) & (g <= _ALPHA * high)).any(axis=1)
            if not cloud.call_spread(rows[close], self._batch):
                return
            before, failed = failed, self._predict_locally(rows, uncertain)
            if abs(failed - before) <= max(_REFINED_CHANGE * before, 1):
                return

    def _predict_locally(self, rows: Ints, uncertain: Bools) -> int:
        """The cluster's own metamodels; returns how many of its samples fail the system."""
        cloud = self.cloud
        own = np.isin(cloud.called, rows)
        for component in np.flatnonzero(uncertain.any(axis=0)).tolist():
            mine, values = rows[uncertain[:, component]], np.abs(cloud.true_g[:, component])
            band = np.abs(self.g[mine, component]).max() + 1e-300
            importance = np.where(own, 1, 0.05) / (1 + (np.nan_to_num(values).clip(max=1e6 * band) / band) ** 2)
            if metamodel := cloud.metamodel(component, importance):
                self.g[mine, component] = metamodel(cloud.x[mine], near=0)
                weights = importance[np.isfinite(values)]
                self.error[mine, component] = weights @ np.abs(metamodel.errors) / weights.sum()
        return int(self._system.fails(self.g[rows] > 0).sum())

    def _note(self) -> None:
        self.history.append((len(self.cloud.called), self.failures / len(self.g), np.nan, np.nan))
