"""Gradients and Hessians by differences whose steps suit the noise in the model's output."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.expansion.lockstep import Asking

ROUNDING = 1e-13  # the noise of a formula: some hundred roundings of a double
_ORDER = 4  # of the differences that measure noise; a smooth G adds little to them
_LINE_POINTS = 13  # give nine such differences, of which one kink spoils four: fewer than half
_OTHER_SLOPE = 0.01  # a probe whose slope differs by this share shows that a variable was left out wrongly
_ROUGH_CURVATURE = 0.1  # of `Steps.sideways`: with that at 0.02, a curvature that changes SORM's pf by under 0.5%


@dataclass(frozen=True)
class Steps:
    noise: float = ROUNDING
    """The noise in G over the length of its gradient: a distance in standard normal space."""
    moving: tuple[int, ...] | None = None
    """The variables on which G seems to depend; by default all."""
    sideways: float = 0
    """If it is set, a search ends this close to an mpp, as a share of its distance."""

    def axes(self, dimension: int) -> Ints:
        return np.arange(dimension) if self.moving is None else np.array(self.moving, dtype=np.int64)

    @property
    def central(self) -> bool:
        """Forward differences have an error of sqrt(noise), which from 1e-3 on spoils the search."""
        return self.noise > 1e-6

    @property
    def gradient(self) -> float:
        """The step that balances noise against curvature, for central or forward differences."""
        return min(2 * self.noise ** (1 / 3), 1.0) if self.central else 3 * self.noise**0.5

    @property
    def hessian(self) -> float:
        return float(np.clip(6 * self.noise ** (1 / 3), 1e-3, 1.0))


def measured_steps(evaluate: Callable[[Floats], Floats], dimension: int) -> Steps:
    """From fourth differences along a line, as in Moré and Wild (2011), for the noisiest component.

    The points are unevenly spaced, since rounding errors can repeat at even ones, and the median difference
    is taken, which one kink does not move.
    """
    rng = np.random.default_rng(0)
    t = 0.06 * (np.arange(_LINE_POINTS) + rng.uniform(-0.3, 0.3, _LINE_POINTS) - 2)
    direction = rng.uniform(0.6, 1, dimension) * rng.choice([-1, 1], dimension)
    g = evaluate(np.vstack([np.outer(t, direction), np.zeros(dimension), np.eye(dimension)]))
    line, slopes = g[:_LINE_POINTS], g[_LINE_POINTS + 1 :] - g[_LINE_POINTS]
    differences = []
    for first in range(_LINE_POINTS - _ORDER):
        window = slice(first, first + _ORDER + 1)
        weights = 1 / (t[window, None] - t[window] + np.eye(_ORDER + 1)).prod(axis=1)
        # The result may be mere rounding, so it is summed in a fixed order, which a matrix product is not.
        differences.append((weights[:, None] * line[window]).sum(axis=0) / np.linalg.norm(weights))
    with np.errstate(all="ignore"):
        scale = np.fmax(np.sqrt(np.nansum(slopes**2, axis=0)), np.ptp(line, axis=0))
        noise = 1.5 * np.ma.median(np.ma.masked_invalid(np.abs(differences)), axis=0).filled(np.nan) / scale
    return Steps(float(np.fmax.reduce(noise, initial=ROUNDING)))


def gradient(u: Floats, g: float, steps: Steps) -> Asking[Floats]:
    """One-sided from the other side where a point gives no value; NaN if neither does."""
    axes, slope = steps.axes(len(u)), np.zeros(len(u))
    offsets = steps.gradient * np.eye(len(u))[axes]
    if steps.central:
        ahead, behind = np.split((yield np.vstack([u + offsets, u - offsets])), 2)
    else:
        ahead, behind = (yield u + offsets), np.full(len(axes), np.nan)
        if not (usable := np.isfinite(ahead)).all():
            behind[~usable] = yield u - offsets[~usable]
    with np.errstate(invalid="ignore"):
        sides = np.array([ahead - g, g - behind])
        known = np.isfinite(sides)
        slope[axes] = np.where(known, sides, 0).sum(axis=0) / known.sum(axis=0) / steps.gradient
    return slope


def gradient_and_hessian(
    u: Floats, g: float, steps: Steps, guess: Floats | None = None
) -> Asking[tuple[Floats, Floats]]:
    """Mixed derivatives cost a call each, so they are taken only as far as two skew probes show them to exist:
    not at all, as in the Hessian that is the `guess`, among the variables that matter by themselves, or among all."""
    size, h, axes = len(u), steps.hessian, steps.axes(len(u))
    skew = np.random.default_rng(0).uniform(0.5, 1, (2 if size > 3 else 0, size))  # few variables need no probe
    skew[1:, ::2] *= -1
    values = (yield u + h * np.vstack([np.eye(size)[axes], -np.eye(size)[axes], skew, -skew])) - g
    (ahead, behind), probes = np.zeros((2, size)), values[2 * len(axes) :].reshape(2, -1)
    ahead[axes], behind[axes] = values[: 2 * len(axes)].reshape(2, -1)
    slope, hessian = along_the_axes(ahead, behind, h)
    length = np.linalg.norm(slope)
    if len(axes) < size and (np.abs((probes[0] - probes[1]) / (2 * h) - skew @ slope) > _OTHER_SLOPE * length).any():
        return (yield from gradient_and_hessian(u, g, replace(steps, moving=None)))
    noise, done = 8 * steps.noise / h**2 * length, np.eye(size, dtype=bool)

    def explains_the_probes(matrix: Floats, one_sided: bool) -> bool:
        """The mixed derivatives taken so far are one-sided, with an error of order h."""
        misfit = probes.sum(axis=0) / h**2 - np.einsum("ki,ij,kj->k", skew, matrix, skew)
        tolerance = noise * size**0.5 + (1e-4 + _ROUGH_CURVATURE * steps.sideways) * length
        return bool(len(skew) and (np.abs(misfit) <= tolerance + one_sided * h * np.linalg.norm(matrix)).all())

    if guess is not None and explains_the_probes(np.where(done, hessian, guess), one_sided=True):
        hessian = np.where(done, hessian, guess)
    for among in (np.flatnonzero((ahead != 0) | (behind != 0)), np.arange(size)):
        if explains_the_probes(hessian, one_sided=bool((hessian * ~np.eye(size, dtype=bool)).any())):
            break
        i, j = _open_pairs(among, done)
        if len(i):
            corners = (yield u + h * (np.eye(size)[i] + np.eye(size)[j])) - g
            add_mixed(hessian, corners, ahead, (i, j), h)
            done[i, j] = True
    return slope, np.where(np.abs(hessian) < noise, 0.0, hessian)


def along_the_axes(ahead: Floats, behind: Floats, step: float) -> tuple[Floats, Floats]:
    """The gradient and the diagonal Hessian, from G's changes a step to either side, (..., dimension)."""
    return (ahead - behind) / (2 * step), (ahead + behind)[..., None] * np.eye(ahead.shape[-1]) / step**2


def add_mixed(hessian: Floats, corners: Floats, ahead: Floats, pairs: tuple[Ints, ...], step: float) -> None:
    """In place, from G's changes a step ahead along both axes of each pair."""
    i, j = pairs
    hessian[..., i, j] = hessian[..., j, i] = (corners - ahead[..., i] - ahead[..., j]) / step**2


def _open_pairs(among: Ints, done: Bools) -> tuple[Ints, Ints]:
    i, j = (among[index] for index in np.triu_indices(len(among), 1))
    return i[~done[i, j]], j[~done[i, j]]
