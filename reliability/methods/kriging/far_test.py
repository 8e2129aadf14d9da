"""Look for a way to fail that no run of a wide model has shown.

Such a model has too many tails to try one by one. So the test widens all its inputs at once: at the widest
spread, one run in five passes a score of 3 in any given direction. It takes points at which the surrogate predicts
ordinary values. A value that is far from ordinary there shows an effect that the surrogate lacks.

What the surrogate leaves as noise may grow with the square of the spread, and must not pass for such an effect. So a
noisy surrogate gets a smaller spread, and an error must stand out from those of the other far runs. Where widening
itself makes nearly every output extreme, as with a norm of the inputs, the first runs have done all that this could.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.methods.kriging.exploration import FIRST_SPREADS
from cimrel.reliability.methods.kriging.surrogate import Surrogate
from cimrel.reliability.methods.kriging.wide import WideProcess

_POINTS = 12  # at the widest spread, they meet a region with a beta of 3 eleven times in twelve
_POINTS_WITH_COARSE = 2 * _POINTS  # a coarse model is the likeliest to make a surrogate look better than it is
_WIDEST = 4.5  # more would gain little, since no variable goes beyond its own score of 4.5
_LEAST_SPREAD = 1.25 * FIRST_SPREADS.max()  # with less, a run would tell little more than the first ones did
_CANDIDATES = 1024
_LEAST_ORDINARY = 0.05  # of those; with fewer, it tries the least spread
_IF_NOISY = 4  # times as many, since noise alone then makes extreme outputs look ordinary
# These are in standard deviations of an output among ordinary samples.
_ORDINARY = 1.5
_FAR_OFF = 2.0  # about the way from an ordinary value to one that fails
_MOST_NOISE = _FAR_OFF / 10  # errors this far out have long tails
_STANDS_OUT = 8  # times the median error of the far runs
_AS_FAR = 0.8  # of the candidates' mean square: a run that has as much stands in for one of them
_SAME = 1e-6  # relative; an output that varies less is a constant, and its errors are rounding


class _Usual(NamedTuple):
    """What one process predicts at ordinary samples, by column and warped."""

    process: WideProcess
    columns: Ints
    median: Floats
    std: Floats

    def is_ordinary(self, x: Floats) -> Bools:
        return np.asarray((((self.process.mean(x) - self.median) / self.std) ** 2).mean(axis=1) < _ORDINARY**2)

    def is_far_off(self, x: Floats, outputs: Floats) -> Bools:
        """Both warped and in the model's units, since a warp may be steep beyond the values that it was chosen for."""
        warp, mean, y = self.process.warp, self.process.mean(x), outputs[:, self.columns]
        plain_std = np.abs(warp.inverse(self.median + self.std) - warp.inverse(self.median - self.std)) / 2
        errors = np.minimum(np.abs(warp.forward(y)[0] - mean) / self.std, np.abs(y - warp.inverse(mean)) / plain_std)
        usual = np.ma.median(np.ma.masked_invalid(errors), axis=0).filled(0) if len(x) > 2 else 0
        return np.asarray((errors > np.maximum(_FAR_OFF, _STANDS_OUT * usual)).any(axis=1))


class FarTest:
    def __init__(self, surrogate: Surrogate, usual: Floats) -> None:
        self._surrogate, self._usual, x = surrogate, list[_Usual](), surrogate.coordinates(usual)
        for columns, process in zip(surrogate.groups, surrogate.processes, strict=True):
            if isinstance(process, WideProcess):
                y = process.mean(x) + process.remainder(x)
                least = _SAME * np.abs(y).max(axis=0) + 1e-100
                self._usual.append(_Usual(process, columns, np.median(y, axis=0), np.maximum(y.std(axis=0), least)))

    def points(self, widened: Callable[[Floats], Floats]) -> Floats:
        """Those that the surrogate's own runs leave to be made. `widened` gives a random point for each spread."""
        noise = max((float((each.process.noise / each.std).max()) for each in self._usual), default=np.inf)
        coordinates, widest = self._surrogate.coordinates, (_MOST_NOISE / max(noise, 1e-100)) ** 0.5
        for spread in dict.fromkeys([np.clip(widest, _LEAST_SPREAD, _WIDEST), _LEAST_SPREAD] if self._usual else []):
            x = coordinates(candidates := widened(np.full(_CANDIDATES, spread)))
            is_ordinary = np.all([each.is_ordinary(x) for each in self._usual], axis=0)
            if is_ordinary.mean() >= _LEAST_ORDINARY * (_IF_NOISY if widest < _LEAST_SPREAD else 1):
                made = int((coordinates.sizes(self._surrogate.x) > _AS_FAR * coordinates.sizes(x).mean()).sum())
                return candidates[is_ordinary][
                    : max((_POINTS_WITH_COARSE if coordinates.coarse else _POINTS) - made, 0)
                ]
        return self._surrogate.points[:0]

    def far_off(self, points: Floats, outputs: Floats) -> int:
        """How many of these runs are. So is a collapse, if no earlier run has met one. A failed run is not."""
        surrogate, x = self._surrogate, self._surrogate.coordinates(points)
        found = [each.is_far_off(x, outputs) for each in self._usual]
        if surrogate.tells_of_collapse(-1) and not surrogate.processes[-1]:
            found.append(outputs[:, -1] > 0)
        return int(np.any(found, axis=0).sum())
