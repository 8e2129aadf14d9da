"""One component's failure probability from its most probable points, and the planes that stand for it.

A component whose origin is safe fails beyond any of its planes; one whose origin fails, behind all of them.
SORM keeps each plane's direction and moves it until it holds the second-order probability.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.expansion.mpp import Mpp
from cimrel.reliability.probability.bivariate import both_exceed
from cimrel.reliability.probability.multinormal import system_probability
from cimrel.reliability.probability.planes import Planes
from cimrel.reliability.system.events import union_bounds
from cimrel.reliability.system.history import Reporting
from cimrel.reliability.system.structure import k_out_of_n

Formula = Literal["linear", "chi_squared", "breitung"]
_SHARE_POINTS = 1 << 14  # Sobol points on a quadratic, at no call, which give its share to about 0.1%


@dataclass(frozen=True, eq=False)
class Component:
    origin_fails: bool
    planes: Planes
    far_side: float
    """The probability of the state that the origin is not in; NaN where the formula is undefined."""
    step: int = 0
    """The step of time from which it counts."""

    @property
    def pf(self) -> float:
        return 1 - self.far_side if self.origin_fails else self.far_side


def in_time(components: Sequence[Component], reporting: Reporting) -> list[Component]:
    """Each with its step of time."""
    steps = reporting.steps_of(len(components)).tolist()
    return [replace(each, step=step) if step else each for each, step in zip(components, steps, strict=True)]


def constant_component(fails: bool, dimension: int) -> Component:
    return Component(fails, Planes(np.zeros((1, dimension)), np.array([-np.inf if fails else np.inf])), 0.0)


def approximate(mpps: Sequence[Mpp], origin_fails: bool, formula: Formula, shares: Floats | None) -> Component:
    """`shares` are those of `own_shares`, for the chi-squared formula."""
    side = -1 if origin_fails else 1
    alphas, distances = np.array([mpp.alpha for mpp in mpps]), np.array([side * mpp.beta for mpp in mpps])
    if formula == "linear":
        far_side = float(ndtr(-distances[0]))
        if len(mpps) > 1:
            far_side = system_probability(Planes(side * alphas, distances), k_out_of_n(len(mpps), len(mpps))).pf
        return Component(origin_fails, Planes(alphas, side * distances), far_side)
    if formula == "breitung":
        distances = -ndtri([_breitung(mpp) for mpp in mpps])
        far_side = _union(alphas, distances) if not np.isnan(distances).any() else np.nan
        return Component(origin_fails, Planes(alphas, side * distances), far_side)
    if shares is None:
        far_side = _chi_squared(mpps[0], origin_fails)
    else:
        masses = shares * [_chi_squared(mpp, origin_fails) for mpp in mpps]
        far_side, distances = min(float(masses.sum()), 1.0), -ndtri(np.clip(masses, 1e-300, 1 - 1e-16))
    return Component(origin_fails, Planes(alphas, side * _moved_to_hold(far_side, alphas, distances)), far_side)


def own_shares(mpps: Sequence[Mpp], origin_fails: bool) -> Floats | None:
    """Of each quadratic's far side, the part that lies nearer to its own plane than to another mpp's.

    A quadratic often has a second branch, which must not count twice. None where the first quadratic holds
    for all the points, and so is the whole answer.
    """
    first = mpps[0]
    if all(_same_quadratic(first, other) for other in mpps[1:]):
        return None
    shares = []
    for index, mpp in enumerate(mpps):
        u, weights = mpp.far_side_sample(origin_fails, _SHARE_POINTS)
        shares.append(weights @ (owner(mpps, origin_fails, u) == index))
    return np.array(shares)


def owner(mpps: Sequence[Mpp], origin_fails: bool, u: Floats) -> Ints:
    """For each point, the mpp behind whose plane it lies deepest."""
    depths = np.array([u @ mpp.alpha - mpp.beta for mpp in mpps])
    return np.asarray(np.argmax(-depths if origin_fails else depths, axis=0))


def _same_quadratic(first: Mpp, other: Mpp) -> bool:
    misfit = first.gradient + first.hessian @ (other.u - first.u) - other.gradient
    on_surface = abs(first.quadratic(other.u[None])[0]) < 1e-3
    same_hessian = np.abs(first.hessian - other.hessian).max() < 1e-3 * first.slope
    return not first.parabolic and bool(on_surface and same_hessian and np.linalg.norm(misfit) < 1e-3 * other.slope)


def _chi_squared(mpp: Mpp, origin_fails: bool) -> float:
    return mpp.far_side(origin_fails)[0].exceeds_zero()


def _breitung(mpp: Mpp) -> float:
    """Breitung (1984). It is undefined unless every 1 + beta * curvature is positive, and it must be below 1."""
    stiffness = mpp.stiffness[0]
    if (stiffness <= 1e-3).any():
        return np.nan
    probability = float(ndtr(-abs(mpp.beta)) * np.exp(-np.log(stiffness).sum() / 2))
    return probability if probability < 1 else np.nan


def _union(alphas: Floats, distances: Floats) -> float:
    """Ditlevsen's upper bound: exact for two planes, nearly so for separate regions, and free of sampling noise."""
    joint = both_exceed(distances[:, None], distances, alphas @ alphas.T)
    np.fill_diagonal(joint, ndtr(-distances))
    return float(union_bounds(joint[None]).second_order[0, 1])


def _moved_to_hold(probability: float, alphas: Floats, distances: Floats) -> Floats:
    if len(distances) == 1 or not 1e-290 < probability < 1 - 1e-12:
        return np.full(len(distances), -ndtri(probability))
    shift = brentq(lambda shift: _union(alphas, distances + shift) / probability - 1, -80, 80, xtol=1e-13, maxiter=500)
    return np.asarray(distances + shift)
