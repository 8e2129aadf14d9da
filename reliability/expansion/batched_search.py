"""Search many designs of a sweep on formulas as one array, where Python's overhead would otherwise be all of the time.

It serves the common case alone, in which each component has one mpp and Hasofer-Lind and Rackwitz-Fiessler's steps
reach it from the median. Any other design is left to `explore`: one whose steps do not settle, or end at a saddle, or
in which a point of `explore`'s sphere shows a further region. No design's result depends on the others in the array.
"""

from collections.abc import Sequence

import numpy as np

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.expansion.differences import Steps, add_mixed, along_the_axes
from cimrel.reliability.expansion.explore import Explored, radius_beyond, sphere
from cimrel.reliability.expansion.mpp import Mpp
from cimrel.reliability.expansion.search import LONGEST_STEP, REACH
from cimrel.reliability.inputs.stacked import StackedInputs

_ITERATIONS = 25  # each multiplies the error by beta times the curvature, so these serve up to about 0.6
_SETTLED = 2e-5  # of a step's length, as a share of beta; beta's own error is about the square of that
_LEAST_STIFFNESS = 0.2  # a limit state that follows the sphere more closely than this needs the full search
_MOST_NUMBERS = 1 << 16  # of one design's Hessians; with more, `screening` saves more than the array does
_DESIGNS = 32  # in one array, which then holds at most 16 MB of points


def batched_search(models: Sequence[Model]) -> list[list[Explored] | None]:
    """For each design, the mpp of each component; None where the full search is needed."""
    first = models[0]
    is_alike = all(np.array_equal(model.random, first.random) for model in models)
    if not is_alike or first.components * first.dimension**2 * max(first.components, first.dimension) > _MOST_NUMBERS:
        return [None] * len(models)
    groups = (models[start : start + _DESIGNS] for start in range(0, len(models), _DESIGNS))
    with np.errstate(all="ignore"):
        return [found for group in groups for found in _searched(_LimitStates(group))]


class _LimitStates:
    """Of all designs. Points are (designs, components, points, dimension), each for its own component's G."""

    def __init__(self, models: Sequence[Model]) -> None:
        self.models, self.shape = models, (len(models), models[0].components, models[0].dimension)
        self._inputs = StackedInputs([model.inputs for model in models])
        self._parameters = np.array([model.parameters for model in models])

    def __call__(self, u: Floats, wanted: Bools) -> Floats:
        """(designs, components, points). The calls of a design count if it is `wanted`."""
        (designs, components, dimension), first = self.shape, self.models[0]
        x = self._inputs.to_physical(first.embedded(u.reshape(designs, -1, dimension)))
        parameters = np.repeat(self._parameters, x.shape[1], axis=0)
        g = first.evaluate(x.reshape(-1, x.shape[2]), parameters)
        for design in np.flatnonzero(wanted).tolist():
            self.models[design].calls += x.shape[1]
        return np.einsum("dcpc->dcp", g.reshape(designs, components, -1, components))


def _searched(limit_states: _LimitStates) -> list[list[Explored] | None]:
    u, origin_fails, is_plain = _settled_points(limit_states)
    slopes, hessians = _derivatives(limit_states, u, is_plain)
    is_plain &= np.isfinite(hessians).all(axis=(1, 2, 3)) & ((_dot(slopes, u) < 0) == origin_fails).all(axis=1)
    is_plain &= _are_minima(u, slopes, hessians)
    is_plain &= _explain_the_spheres(limit_states, u, slopes, hessians, origin_fails, is_plain)
    found: list[list[Explored] | None] = [None] * len(u)
    for design in np.flatnonzero(is_plain).tolist():
        mpps = map(Mpp, u[design], slopes[design], hessians[design])
        found[design] = [Explored(bool(fails), (mpp,)) for fails, mpp in zip(origin_fails[design], mpps, strict=True)]
    return found


def _settled_points(limit_states: _LimitStates) -> tuple[Floats, Bools, Bools]:
    """The points; whether each component fails at the median; and the designs in which all points have settled."""
    (designs, components, dimension), step = limit_states.shape, Steps().gradient
    u, offsets = np.zeros(limit_states.shape), step * np.eye(dimension + 1, dimension, -1)
    origin_fails, settled, lost = np.zeros((3, designs, components), dtype=bool)
    for iteration in range(_ITERATIONS):
        wanted = np.asarray(~(settled.all(axis=1) | lost.any(axis=1)))
        if not wanted.any():
            break
        g = limit_states(u[:, :, None] + offsets, wanted)
        if not iteration:
            origin_fails = g[..., 0] > 0
        slopes = (g[..., 1:] - g[..., :1]) / step
        move = slopes * ((_dot(slopes, u) - g[..., 0]) / _dot(slopes, slopes))[..., None] - u
        length, radius = np.linalg.norm(move, axis=2), np.linalg.norm(u, axis=2)
        lost |= ~settled & ~(np.isfinite(length) & (radius < REACH))
        move *= np.minimum(1, np.maximum(LONGEST_STEP, radius) / length)[..., None]
        u = np.where((settled | lost)[..., None], u, u + move)
        settled |= length < _SETTLED * np.maximum(radius, 1)
    return u, origin_fails, np.asarray(settled.all(axis=1))


def _derivatives(limit_states: _LimitStates, u: Floats, wanted: Bools) -> tuple[Floats, Floats]:
    """Gradients and whole Hessians."""
    size, h = u.shape[2], Steps().hessian
    axes, (i, j) = np.eye(size), np.triu_indices(size, 1)
    g = limit_states(u[:, :, None] + h * np.vstack([np.zeros(size), axes, -axes, axes[i] + axes[j]]), wanted)
    ahead, behind, corners = np.split(g[..., 1:] - g[..., :1], [size, 2 * size], axis=2)
    slopes, hessians = along_the_axes(ahead, behind, h)
    add_mixed(hessians, corners, ahead, (i, j), h)
    return slopes, hessians


def _are_minima(u: Floats, slopes: Floats, hessians: Floats) -> Bools:
    """By design; see `Mpp.stiffness`."""
    identity, squares = np.eye(u.shape[2]), _dot(slopes, slopes)[..., None, None]
    across = identity - slopes[..., None] * slopes[..., None, :] / squares
    stiffness = identity - _dot(slopes, u)[..., None, None] / squares * across @ hessians @ across
    is_known = np.asarray(np.isfinite(stiffness).all(axis=(2, 3)))
    least = np.linalg.eigvalsh(np.where(is_known[..., None, None], stiffness, 0))[..., 0]
    return np.asarray((least > _LEAST_STIFFNESS).all(axis=1))


def _explain_the_spheres(
    limit_states: _LimitStates, u: Floats, slopes: Floats, hessians: Floats, origin_fails: Bools, wanted: Bools
) -> Bools:
    """By design: whether each probe that is past a limit state lies behind its plane, or close behind its parabola."""
    side = np.where(origin_fails, -1, 1)[..., None]
    lengths, distances = np.linalg.norm(slopes, axis=2, keepdims=True), np.linalg.norm(u, axis=2, keepdims=True)
    towards, dimension = side * slopes / lengths, u.shape[2]
    mirrored = towards[:, :, None] * np.vstack([-np.ones(dimension), 1 - 2 * np.eye(dimension)])
    shared = np.broadcast_to(directions := sphere(dimension), (*u.shape[:2], *directions.shape))
    points = radius_beyond(distances)[..., None] * np.concatenate([shared, mirrored], axis=2)
    g = limit_states(points, wanted)
    along = _dot(points, towards[:, :, None])
    across = points - along[..., None] * towards[:, :, None]
    bend = side * _dot(across @ hessians, across) / (2 * lengths)
    is_explained = along + np.clip(bend, 0, distances / 2) >= distances
    return np.asarray((~np.isnan(g) & (((g > 0) == origin_fails[..., None]) | is_explained)).all(axis=(1, 2)))


def _dot(a: Floats, b: Floats) -> Floats:
    return np.asarray((a * b).sum(axis=-1))
