"""How each most probable point moves with a distribution or a parameter (Yoo, Lee and Cho, section 5).

No search is repeated. In the Nataf model, a change of distribution only moves standard normal space under the limit
state, and costs no call. A parameter in a formula, a constant, or a distribution of any other kind changes G at a
point of that space, which is differenced at the mpp.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.calls import Calls
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.expansion.differences import Steps, gradient, gradient_and_hessian
from cimrel.reliability.expansion.lockstep import Asking, in_lockstep
from cimrel.reliability.expansion.mpp import Mpp
from cimrel.reliability.inputs.joint import Inputs
from cimrel.reliability.variations import Variation, Varied

_STEP = 1e-5  # of a variation's scale: central differences of exact maps are best near the cube root of rounding
_Z_STEP = 0.02  # in a normal score, for the second derivative of a change that is itself a difference
_SHORTENINGS = 12  # of a parameter's step, each by 4 to 100 times


class Change(NamedTuple):
    """The rates at which G, its gradient and its Hessian change at a fixed point of standard normal space."""

    value: float
    gradient: Floats
    hessian: Floats

    def plus(self, other: "Change", factor: float) -> "Change":
        value, slope = self.value + factor * other.value, self.gradient + factor * other.gradient
        return Change(value, slope, self.hessian + factor * other.hessian)


def changes(
    model: Model, mpps: Sequence[tuple[int, Mpp]], variation: Variation, steps: Steps, second_order: bool
) -> list[Change] | None:
    """For each (component, mpp); None where the variation is not possible."""
    step = _STEP * variation.scale
    pair = variation.pair(step)
    if pair is None:
        return None
    if not model.inputs.is_nataf:
        if not _same_coordinates(model.inputs, pair):
            return None
        found = [Change(0.0, np.zeros_like(mpp.gradient), np.zeros_like(mpp.hessian)) for _, mpp in mpps]
    else:
        found = [_of_distribution(model, mpp, pair, step) for _, mpp in mpps]
        if not _changes_g(model, pair):
            return found
    share = min(max(steps.noise ** (1 / 3), _STEP * 10), 0.05)
    step = variation.scale * share
    for _ in range(_SHORTENINGS):
        if (pair := variation.pair(step)) is None:
            return None
        below, above = (_expansions(model, mpps, varied, steps, second_order) for varied in pair)
        # A parameter's size is only a guess at its scale, so a step that moves a limit state far is taken again.
        moves = [
            abs(high.value - low.value) / mpp.slope for (_, mpp), low, high in zip(mpps, below, above, strict=True)
        ]
        if not (excess := max(moves, default=0) / (200 * share)) > 1:
            rows = zip(found, below, above, strict=True)
            return [rate.plus(high, 0.5 / step).plus(low, -0.5 / step) for rate, low, high in rows]
        step /= min(4 * excess, 100)
    return None


def moved(mpp: Mpp, change: Change, amount: float) -> Mpp:
    """The mpp after the variation has gone `amount`, to first order (eqs. 23 to 27 and 37)."""
    alpha, identity = mpp.alpha, np.eye(len(mpp.u))
    beta_rate, tangential = -change.value / mpp.slope, (identity - np.outer(alpha, alpha)) / mpp.slope
    pull = tangential @ (change.gradient + beta_rate * mpp.hessian @ alpha)
    alpha_rate = np.linalg.lstsq(identity - mpp.beta * tangential @ mpp.hessian, pull, rcond=1e-3)[0]
    u_rate = beta_rate * alpha + mpp.beta * alpha_rate
    gradient_rate = change.gradient + mpp.hessian @ u_rate
    u, hessian = mpp.u + amount * u_rate, mpp.hessian + amount * change.hessian
    return replace(mpp, u=u, gradient=mpp.gradient + amount * gradient_rate, hessian=hessian)


def _same_coordinates(inputs: Inputs, pair: tuple[Varied, Varied]) -> bool:
    """False where a singular correlation gains or loses a dimension, or its eigenvectors turn abruptly."""
    return all(np.abs(varied.inputs.factor - inputs.factor).max() < _Z_STEP for varied in pair) and all(
        np.array_equal(varied.inputs.coordinates, inputs.coordinates) for varied in pair
    )


def _of_distribution(model: Model, mpp: Mpp, pair: tuple[Varied, Varied], step: float) -> Change:
    """G changes by gradient @ v(u), where v is the velocity of standard normal space. Unlike the paper, this keeps
    the change of the Hessian that a stretching of space brings; third derivatives of G are dropped, as there."""
    block = np.ix_(model.random, model.random)
    factor, (below, above) = model.inputs.factor[block], (varied.inputs for varied in pair)
    factor_rate = (above.factor - below.factor)[block] / (2 * step)
    drifts = [
        _drift(model.inputs.marginals[i], below.marginals[i], above.marginals[i], z) / (2 * step)
        for i, z in zip(model.random, factor @ mpp.u, strict=True)
    ]
    drift, stretch, bend = np.transpose(drifts)
    velocity = np.linalg.solve(factor, factor_rate @ mpp.u + drift)
    jacobian = np.linalg.solve(factor, factor_rate + stretch[:, None] * factor)
    bending = factor.T @ ((np.linalg.solve(factor.T, mpp.gradient) * bend)[:, None] * factor)
    hessian = mpp.hessian @ jacobian + jacobian.T @ mpp.hessian + bending
    return Change(float(mpp.gradient @ velocity), mpp.hessian @ velocity + jacobian.T @ mpp.gradient, hessian)


def _drift(marginal: Any, below: Any, above: Any, z: float) -> Floats:
    """How far z must go to match the change in x, with its first two derivatives in z. All are `Parametric`."""
    if below == above or marginal.is_constant:
        return np.zeros(3)
    grid = z + _Z_STEP * np.array([-1.0, 0, 1])
    x = marginal.from_normal(grid)
    with np.errstate(all="ignore"):
        z_per_x = np.exp(marginal.log_density(x) + (grid**2 + np.log(2 * np.pi)) / 2)
    low, middle, high = (above.from_normal(grid) - below.from_normal(grid)) * z_per_x
    return np.array([middle, (high - low) / (2 * _Z_STEP), (high - 2 * middle + low) / _Z_STEP**2])


def _constants(model: Model) -> list[int]:
    return np.flatnonzero(model.inputs.constant).tolist()


def _changes_g(model: Model, pair: tuple[Varied, Varied]) -> bool:
    below, above = pair
    in_formulas = (below.parameters != above.parameters)[list(model.problem.model_parameters)].any()
    return bool(in_formulas) or any(below.inputs.marginals[i] != above.inputs.marginals[i] for i in _constants(model))


def _expansions(
    model: Model, mpps: Sequence[tuple[int, Mpp]], varied: Varied, steps: Steps, second_order: bool
) -> list[Change]:
    def evaluate(u: Floats) -> Floats:
        # In the Nataf model the distributions' part is known already, so only the constants move.
        x = (model.inputs if model.inputs.is_nataf else varied.inputs).to_physical(model.embedded(u))
        x[:, _constants(model)] = varied.inputs.median_point[_constants(model)]
        return model.physical(x, varied.parameters)

    # These differences are differenced again, so they need wider steps than a search does.
    wide = Steps(max(steps.noise, 2e-9))

    def expand(mpp: Mpp) -> Asking[Change]:
        (g,) = yield mpp.u[None]
        if second_order:
            return Change(float(g), *(yield from gradient_and_hessian(mpp.u, g, wide)))
        return Change(float(g), (yield from gradient(mpp.u, g, wide)), np.zeros_like(mpp.hessian))

    return in_lockstep([(component, expand(mpp)) for component, mpp in mpps], Calls(evaluate))
