"""A quick, rough version of a model, which leaves only its error to learn.

Its outputs are further coordinates of a point. A process learns what is left of a warped output after a multiple of
the warped coarse one, as in Kennedy and O'Hagan (2000). That multiple is fitted, so a coarse model that says nothing
gets 0. A single output's process also takes the coarse one as an input, and so can follow any relation between them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.errors import RunError
from cimrel.reliability.methods.kriging.warping import Warp
from cimrel.reliability.models import Function

_FARTHEST = 1e3  # standard deviations, so that no square overflows
_WAY_FROM_THE_MIDDLE = (0.95, 0.85, 0.7, 0.4, 0.0)  # short steps first, so that its value stays near its last one


class Coarse(NamedTuple):
    """For one process: where its coarse outputs stand among the coordinates, and how those were scaled."""

    first: int
    """The coordinates before it are those of the model's inputs."""
    axes: Ints = np.zeros(0, dtype=np.int64)
    centre: Floats = np.zeros(0)
    scale: Floats = np.zeros(0)

    def of_columns(self, columns: Ints) -> "Coarse":
        return (
            Coarse(self.first, self.axes[columns], self.centre[columns], self.scale[columns])
            if len(self.axes)
            else self
        )

    def inputs(self, x: Floats) -> Floats:
        """The coordinates that the process takes."""
        if len(self.axes) != 1:
            return x[:, : self.first]
        return np.hstack([x[:, : self.first], x[:, self.axes]])

    def warped(self, x: Floats, warp: Warp) -> Floats:
        """(points, outputs), or a single 0 with no coarse model."""
        return warp.forward(self.centre + self.scale * x[:, self.axes])[0] if len(self.axes) else np.zeros((1, 1))

    def taken_from(self, x: Floats, y: Floats, warp: Warp) -> Floats:
        """What is left of the warped outputs `y`."""
        return y - self.slopes(x, y, warp) * self.warped(x, warp)

    def slopes(self, x: Floats, y: Floats, warp: Warp) -> Floats:
        """By least squares, of the warped outputs `y`."""
        coarse = self.warped(x, warp)
        offsets = coarse - coarse.mean(axis=0)
        return np.asarray((offsets * y).sum(axis=0) / np.maximum((offsets**2).sum(axis=0), 1e-300))


@dataclass(frozen=True, eq=False)
class WarpedRuns:
    """What either kind of process learns from, and the part of that which the coarse model explains."""

    x: Floats
    y: Floats
    """(runs, columns), warped."""
    warp: Warp
    coarse: Coarse

    @cached_property
    def _slopes(self) -> Floats:
        return self.coarse.slopes(self.x, self.y, self.warp)

    def _explained(self, x: Floats) -> Floats:
        return self._slopes * self.coarse.warped(x, self.warp)

    @property
    def _unexplained(self) -> Floats:
        """At the runs."""
        return self.y - self._explained(self.x)


@dataclass(frozen=True, eq=False)
class CoarseOutputs:
    """The coarse model as coordinates. All its outputs together spread as one input does."""

    function: Function
    middle: Floats
    """A point at which the function has no value is moved towards this one, until it has."""
    centre: Floats
    scale: Floats

    @staticmethod
    def of(function: Function, usual: Floats) -> "CoarseOutputs":
        values = _values(function, usual, middle := np.median(usual, axis=0))
        spread = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)
        return CoarseOutputs(function, middle, values.mean(axis=0), spread * len(spread) ** 0.5)

    def __call__(self, points: Floats) -> Floats:
        """(..., inputs) -> (..., outputs)"""
        flat = points.reshape(-1, points.shape[-1])
        found, is_usable = np.zeros((len(flat), len(self.centre))), np.isfinite(flat).all(axis=1)
        if is_usable.any():
            values = _values(self.function, flat if is_usable.all() else flat[is_usable], self.middle)
            found[is_usable] = (values - self.centre) / self.scale
        return found.reshape(*points.shape[:-1], len(self.centre)).clip(-_FARTHEST, _FARTHEST)

    def among(self, first: int, outputs: Ints) -> Coarse:
        return Coarse(first, first + outputs, self.centre[outputs], self.scale[outputs])


def _values(function: Function, points: Floats, middle: Floats) -> Floats:
    values = function(points)
    for kept in _WAY_FROM_THE_MIDDLE:
        if (lacks := ~np.isfinite(values).all(axis=1)).any():
            values[lacks] = function(middle + kept * (points[lacks] - middle))
    if not np.isfinite(values).all():
        raise RunError("a coarse model gives no value at the median of its inputs")
    return values
