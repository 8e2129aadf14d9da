"""One model's runs so far, and a Gaussian process for each of the outputs that the problem needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.methods.kriging.classifier import Classifier, fit_classifier
from cimrel.reliability.methods.kriging.coordinates import Coordinates
from cimrel.reliability.methods.kriging.process import Process, fit
from cimrel.reliability.methods.kriging.wide import WideProcess, fit_wide
from cimrel.reliability.models import COLLAPSED

_MOST_PROCESSES = 32  # past this many outputs, the members of a family share one process
# Comparing all kernels and warpings costs many ordinary fits, so it waits until the runs grow by this factor...
_SEARCH_GROWTH = 1.25
_SURPRISE = 3  # ...or one lies this many standard deviations from what was predicted
_MOST_FOR_A_SEARCH = 600  # runs of a wide model; with more, a search for its structure would take many minutes
SAME_PLACE = 0.2  # standard deviations: a failed run with a good one this near was a stray crash
LEAST_VALUES = 3  # for a mean, a variance and a length scale
_MISPREDICTED = 4  # standard deviations, which no run of a sound process reaches by chance

Fitted = Process | WideProcess
"""A process for values, as opposed to the classifier."""


@dataclass(frozen=True, eq=False)
class Surrogate:
    coordinates: Coordinates
    names: tuple[str, ...]
    """Of all the model's outputs."""
    groups: tuple[Ints, ...]
    """The outputs of each process. If the model may collapse, the last is the one that tells of that."""
    points: Floats
    outputs: Floats
    processes: tuple[Fitted | Classifier | None, ...]
    """None for an output with too few values, and for a collapse that no run has met."""
    searched_at: int = 0
    """How many runs there were when all kernels and warpings were last compared."""

    @staticmethod
    def without_runs(coordinates: Coordinates, names: Sequence[str], needed: Bools) -> "Surrogate":
        families: dict[str, list[int]] = {}
        for column in np.flatnonzero(needed).tolist():
            families.setdefault(
                names[column].partition("[")[0] if needed.sum() > _MOST_PROCESSES else names[column], []
            ).append(column)
        groups, none = tuple(map(np.array, families.values())), np.empty((0, len(coordinates.centre)))
        return Surrogate(coordinates, tuple(names), groups, none, np.empty((0, len(names))), (None,) * len(groups))

    @cached_property
    def x(self) -> Floats:
        """The coordinates of every run."""
        return self.coordinates(self.points)

    def tells_of_collapse(self, group: int) -> bool:
        return self.names[self.groups[group][0]].startswith(COLLAPSED)

    def extended(self, points: Floats, outputs: Floats) -> "Surrogate":
        """Fitted again, with further runs."""
        wider = replace(self, points=np.vstack([self.points, points]), outputs=np.vstack([self.outputs, outputs]))
        x, is_due = wider.x, len(wider.points) >= _SEARCH_GROWTH * self.searched_at
        processes: list[Fitted | Classifier | None] = []
        for group, (columns, earlier) in enumerate(zip(self.groups, self.processes, strict=True)):
            y = wider.outputs[:, columns]
            if self.tells_of_collapse(group):
                assert not isinstance(earlier, Fitted)
                others = [each for each in processes if isinstance(each, Fitted)]
                has_told = ~wider.has_failed
                processes.append(
                    fit_classifier(x[has_told], y[has_told, 0] > 0, others, earlier, self.coordinates.summary)
                    if (y > 0).any()
                    else None
                )
            else:
                assert not isinstance(earlier, Classifier)
                processes.append(_process(x, y, self.coordinates, columns, earlier, is_due))
        return replace(wider, processes=tuple(processes), searched_at=len(x) if is_due else self.searched_at)

    @property
    def has_failed(self) -> Bools:
        """By run: whether an output has no value, and not because the model collapsed."""
        return np.asarray(self._is_missing.any(axis=1))

    @property
    def runs_without_values(self) -> int:
        """Those that failed or collapsed."""
        return int(np.isnan(self.outputs[:, np.concatenate(self.groups)]).any(axis=1).sum())

    @property
    def odd_runs(self) -> int:
        """Of a wide model, whose widened runs may show an effect that no structure follows."""
        return max((each.odd_runs() for each in self.processes if isinstance(each, WideProcess)), default=0)

    def lonely_failures(self, first: int) -> Floats:
        """The failed runs, from number `first` on, that have no run beside them."""
        is_alone = (scipy.spatial.distance.cdist(self.x, self.x) < SAME_PLACE).sum(axis=1) == 1
        return self.points[first:][(self.has_failed & is_alone)[first:]]

    def mispredicted(self, stds: float = _MISPREDICTED) -> Floats:
        """The coordinates of the runs whose values some process does not come near without them."""
        fitted = [(each, *each.left_out()) for each in self.processes if isinstance(each, Fitted)]
        found = (each.x[(np.abs(each.y - mean) > stds * std).any(axis=1)] for each, mean, std in fitted)
        return np.vstack([self.x[:0], *found])

    def without_value(self, x: Floats) -> Bools:
        """Return (points, groups): whether the nearest run gave no value, and nor did any run beside that."""
        missing, runs = self._is_missing, self.x
        in_region = missing & ~((scipy.spatial.distance.cdist(runs, runs) < SAME_PLACE) @ ~missing)
        return (
            in_region[scipy.spatial.KDTree(runs).query(x)[1]]
            if in_region.any()
            else np.zeros((len(x), len(self.groups)), bool)
        )

    @property
    def _is_missing(self) -> Bools:
        """(runs, groups)"""
        has_collapsed = (self.outputs[:, -1] > 0) & self.names[-1].startswith(COLLAPSED)
        return np.column_stack(
            [np.isnan(self.outputs[:, columns]).any(axis=1) & ~has_collapsed for columns in self.groups]
        )


def _is_surprised(process: Process, x: Floats, y: Floats) -> bool:
    mean, variance, _ = process.posterior(x, x[:0])
    stds = np.sqrt(variance)[:, None] * np.linalg.norm(process.loadings, axis=0)
    return bool((np.abs(process.warp.forward(y)[0] - mean) > _SURPRISE * stds).any())


def _process(
    x: Floats, y: Floats, coordinates: Coordinates, columns: Ints, earlier: Fitted | None, is_search_due: bool
) -> Fitted | None:
    """None with too few values. An infinite one counts as twice the largest finite one."""
    is_finite, is_usable = np.isfinite(y), ~np.isnan(y).any(axis=1)
    if is_finite.all(axis=1).sum() < min(LEAST_VALUES, len(y)):
        return None
    limit, coarse = 2 * np.abs(y).max(axis=0, where=is_finite, initial=1e-300), coordinates.coarse_of(columns)
    x, given, y = x[is_usable], y[is_usable], y[is_usable].clip(-limit, limit)
    if coordinates.is_wide:
        assert not isinstance(earlier, Process)
        return fit_wide(x, y, coarse, coordinates.families, earlier, is_search_due and len(x) <= _MOST_FOR_A_SEARCH)
    assert not isinstance(earlier, WideProcess)
    search = is_search_due or not earlier or _is_surprised(earlier, x[len(earlier.x) :], given[len(earlier.x) :])
    return fit(x, y, coarse, coordinates.curvatures, earlier.hyperparameters if earlier else None, search)
