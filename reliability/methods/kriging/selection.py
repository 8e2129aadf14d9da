"""The learning function: which runs of a model would remove most of the doubt about the system's state."""

from collections.abc import Iterator, Sequence

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.methods.kriging.process import correlation_of
from cimrel.reliability.methods.kriging.surrogate import Surrogate
from cimrel.reliability.methods.kriging.uncertainty import Assessment, error_scale

_NEGLIGIBLE_SHARE = 1e-3  # a process that causes less of the doubt is not worth its covariance matrix


def doubt_about(model: str, designs: Sequence[Assessment]) -> float:
    """The probability that it may misjudge, with each design's measured against its own pf."""
    return sum(len(each.doubts[model].points) * each.doubts[model].part / error_scale(each.pf) for each in designs)


def most_useful(model: str, surrogate: Surrogate, designs: Sequence[Assessment]) -> Iterator[Floats]:
    """The uncertain points, best first, each chosen as if those before it had been run.

    A run leaves sqrt(1 - correlation**2) of a process's standard deviation at another point, and is taken to remove the
    rest of that point's doubt.
    """
    step = max(1, len(designs) // 2)  # thins the points of many designs to those of about two
    doubts = [(each.doubts[model], error_scale(each.pf)) for each in designs]
    points = np.vstack([own.points[::step] for own, _ in doubts])
    groups = np.concatenate([own.groups[::step] for own, _ in doubts])
    parts = np.concatenate([np.full(len(own.points[::step]), own.part / scale) for own, scale in doubts])
    x = surrogate.coordinates(points)
    processes = [
        (process.posterior(x, x)[2], parts * (groups == group), process.share_told(x))
        for group, process in enumerate(surrogate.processes)
        if process and parts @ (groups == group) > _NEGLIGIBLE_SHARE * parts.sum()
    ]
    taken = (x[:, None] == surrogate.x).all(axis=2).any(axis=1)
    while processes and not taken.all():
        kept = [np.sqrt(1 - told[:, None] * correlation_of(covariance) ** 2) for covariance, _, told in processes]
        gains = sum((1 - left) @ share for left, (_, share, _) in zip(kept, processes, strict=True))
        best = int(np.argmax(np.where(taken, -1, gains)))
        yield points[best]
        taken |= (x == x[best]).all(axis=1)
        for left, (covariance, share, told) in zip(kept, processes, strict=True):
            share *= left[best]
            _condition_on(covariance, best, told[best])


def _condition_on(covariance: Floats, known: int, told: float) -> None:
    """In place: the covariance once the share `told` of the variance at the point `known` is gone."""
    if covariance[known, known] > 1e-9 * np.abs(covariance).max():
        covariance -= np.outer(covariance[known], told * covariance[known] / covariance[known, known])
