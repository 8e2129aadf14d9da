"""The learning function: which calls would remove most misclassification of the system's state."""

from collections.abc import Iterator, Sequence

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.methods.kriging.process import correlation_of
from cimrel.reliability.methods.kriging.space import Space
from cimrel.reliability.methods.kriging.surrogate import Surrogate
from cimrel.reliability.methods.kriging.uncertainty import Uncertainty, error_scale

_NEGLIGIBLE_SHARE = 1e-3  # a component that causes less of the misclassification is not worth its covariance matrix


def most_useful(space: Space, surrogate: Surrogate, designs: Sequence[Uncertainty]) -> Iterator[Floats]:
    """The uncertain points, best first, each chosen as if those before it had been called.

    A call leaves sqrt(1 - correlation**2) of a process's standard deviation at another point, and is taken to remove
    the rest of that point's misclassification. Each design's is measured against its own pf.
    """
    step = max(1, len(designs) // 2)  # thins the points of many designs to those of about two
    points = np.vstack([each.uncertain_points[::step] for each in designs])
    if not len(points):
        return
    contributions = np.vstack([each.contributions[::step] / error_scale(each.pf) for each in designs])
    x = space.coordinates(points)
    matters = contributions.sum(axis=0) > _NEGLIGIBLE_SHARE * contributions.sum()
    components = [
        (process.covariance(x), contributions[:, index].copy(), process.share_told(x))
        for index, process in enumerate(surrogate.processes)
        if process and matters[index]
    ]
    taken = np.zeros(len(x), dtype=bool)
    while components and not taken.all():
        kept = [np.sqrt(1 - told[:, None] * correlation_of(covariance) ** 2) for covariance, _, told in components]
        gains = sum((1 - left) @ share for left, (_, share, _) in zip(kept, components, strict=True))
        best = int(np.argmax(np.where(taken, -1, gains)))
        yield points[best]
        taken |= (x == x[best]).all(axis=1)
        for left, (covariance, share, told) in zip(kept, components, strict=True):
            share *= left[best]
            _condition_on(covariance, best, told[best])


def _condition_on(covariance: Floats, known: int, told: float) -> None:
    """In place: the covariance once the share `told` of the variance at the point `known` is gone."""
    if covariance[known, known] > 1e-9 * np.abs(covariance).max():
        covariance -= np.outer(covariance[known], told * covariance[known] / covariance[known, known])
