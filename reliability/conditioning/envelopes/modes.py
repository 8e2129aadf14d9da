"""The posterior's modes, and a normal density at each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from cimrel.reliability.arrays import Floats
from cimrel.reliability.conditioning.envelopes.descent import Aims, descended, linearised
from cimrel.reliability.conditioning.envelopes.likelihood import Likelihood
from cimrel.reliability.probability.fitting import FEW_DIMENSIONS
from cimrel.reliability.probability.mixture import Mixture

_STARTS = (6, 96)  # the least and the most; the most find a mode that a twentieth of them lead to 99 times in 100
_COORDINATES_OF_STARTS = 1 << 11  # within those limits, since a gradient costs a call for each coordinate
_START_SPREAD = 2.0  # of the widest; the first start is the median
_SAME_MODE = 2.0  # standard deviations of the likelier one
_NEGLIGIBLE = -30.0  # the logarithm of a mode's share, below which it cannot change a probability of 1e-12
_MOST_MODES = 24  # with more, the searches have not found them all, or have met a ridge
_LEAST_SHARE = 0.25  # of an even one, which each mode gets, so that every method meets it
_INFORMED = 1e-3  # a direction in which the errors change less keeps the prior's spread


class Mode(NamedTuple):
    u: Floats
    log_density: float
    errors: Floats
    left: Floats
    slopes: Floats
    axes: Floats
    """With `left` and `slopes`: the singular value decomposition of the errors' Jacobian."""

    @property
    def has_value(self) -> bool:
        return bool(np.isfinite(self.log_density))

    @property
    def log_mass(self) -> float:
        return self.log_density - float(np.log1p(self.slopes**2).sum()) / 2

    def distance(self, u: Floats) -> float:
        return float(np.linalg.norm(np.r_[u - self.u, self.slopes * (self.axes @ (u - self.u))]))


def find_modes(likelihood: Likelihood, rng: np.random.Generator) -> list[Mode]:
    """The distinct ones that matter, with the highest density first."""
    count = int(np.clip(_COORDINATES_OF_STARTS // max(likelihood.dimension, 1), *_STARTS))
    starts = (
        rng.standard_normal((count, likelihood.dimension)) * np.linspace(0, _START_SPREAD**2, count)[:, None] ** 0.5
    )
    axes, aims = np.eye(likelihood.dimension), Aims(0 * starts, np.zeros((count, likelihood.readings)))
    u, logs = descended(likelihood, starts, aims, axes)
    modes: list[Mode] = []
    for start in np.argsort(-logs, kind="stable").tolist():
        if not modes or (np.isfinite(logs[start]) and all(each.distance(u[start]) > _SAME_MODE for each in modes)):
            errors, jacobians, _ = linearised(likelihood, u[[start]], axes)
            modes.append(Mode(u[start], float(logs[start]), errors[0], *np.linalg.svd(jacobians[0], False)))
    largest = max(each.log_mass for each in modes)
    return [each for each in modes if each is modes[0] or each.log_mass > largest + _NEGLIGIBLE]


def density_at(modes: Sequence[Mode]) -> Mixture:
    """Or the prior, if the modes are too many to trust that they are all."""
    dimension = len(modes[0].u)
    if len(modes) > _MOST_MODES or not modes[0].has_value:
        return _normal(np.zeros(dimension), np.zeros(0), np.zeros((0, dimension)))
    return joined([_normal(each.u, each.slopes, each.axes) for each in modes], [each.log_mass for each in modes])


def joined(normals: Sequence[Mixture], log_masses: Sequence[float]) -> Mixture:
    shares = np.maximum(softmax(log_masses), _LEAST_SHARE / len(normals))
    return Mixture.of(normals, shares / shares.sum())


def _normal(mean: Floats, slopes: Floats, axes: Floats) -> Mixture:
    """In few dimensions it has an axis for each, so that it can be reshaped along all."""
    slopes, axes = slopes[slopes > _INFORMED], axes[slopes > _INFORMED]
    if len(mean) <= FEW_DIMENSIONS:
        axes = np.vstack([axes, np.linalg.qr(axes.T, mode="complete")[0].T[len(axes) :]])
    scales = np.pad((1 + slopes**2) ** -0.5, (1, len(axes) - len(slopes)), constant_values=1)
    return Mixture(np.ones(1), mean[None], scales[None], axes[None])
