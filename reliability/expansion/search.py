"""One search for the point of a limit state nearest the origin.

Sequential quadratic programming: the first step is Hasofer-Lind and Rackwitz-Fiessler's, damped BFGS updates
learn the curvature, and a line search on the merit function of Zhang and Der Kiureghian (1995) makes it
converge from anywhere.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.expansion.differences import Steps, gradient
from cimrel.reliability.expansion.lockstep import Asking

REACH = 37.0  # Phi(-37) is the last that a double holds in full
_ITERATIONS = 60  # a smooth G needs under ten; a search that takes more than this is going round a corner
_HALVINGS = 10  # of a step, which by then is 1e-5 of the first
LONGEST_STEP = 4.0  # standard deviations: a flat G would otherwise send the first step to where no model runs


class End(NamedTuple):
    """Where a search ended. `stalled` is on the limit state but not stationary; `known` is near a known mpp."""

    outcome: Literal["converged", "stalled", "known", "no_limit_state", "no_value"]
    u: Floats
    g: float
    gradient: Floats


def search(
    u: Floats, g: float, steps: Steps, known: Sequence[Floats], guess: Floats | None = None, reach: float = REACH
) -> Asking[End]:
    """From `u`, where the limit state is `g`. It gives up on coming close to one of the `known` points.

    `guess` is one of G's Hessian.
    """
    curvature: Floats = np.eye(len(u))
    slope = yield from gradient(u, g, steps)
    if guess is not None and np.isfinite(slope).all() and slope.any():
        curvature = _of_lagrangian(u, slope, guess)
    for _ in range(_ITERATIONS):
        length, radius = float(np.linalg.norm(slope)), float(np.linalg.norm(u))
        if not np.isfinite([length, g]).all():
            return End("no_value", u, g, slope)
        if length <= 1e-12 * abs(g) or length == 0 or radius > reach:
            return End("no_limit_state", u, g, slope)
        sideways = np.linalg.norm(u - slope * (slope @ u) / length**2)
        if abs(g) / length <= 1e-7 + 3 * steps.noise + steps.sideways and sideways <= _sideways_tolerance(steps, u):
            return End("converged", u - g * slope / length**2, 0.0, slope)
        pulled, pushed = np.linalg.solve(curvature, np.column_stack([u, slope / length])).T
        multiplier = (slope @ pulled - g) / (slope @ pushed)
        moved = yield from _line_search(u, g, slope, multiplier * pushed - pulled, abs(multiplier))
        if moved is None:
            if (curvature == np.eye(len(u))).all():
                break
            curvature = np.eye(len(u))
            continue
        if any(is_near(moved[0], point) for point in known):
            return End("known", *moved, slope)
        new_slope = yield from gradient(*moved, steps)
        if np.linalg.norm(moved[0] - u) > 100 * steps.noise / steps.gradient:  # else the change is mostly noise
            curvature = _updated(curvature, moved[0] - u, moved[0] - u - multiplier / length * (new_slope - slope))
        (u, g), slope = moved, new_slope
    return _unfinished(u, g, slope, steps)


def is_near(u: Floats, point: Floats) -> bool:
    return bool(np.linalg.norm(u - point) < 0.1 * max(float(np.linalg.norm(point)), 1.0))


def _of_lagrangian(u: Floats, slope: Floats, hessian: Floats) -> Floats:
    """Its curvature, kept well positive."""
    values, vectors = np.linalg.eigh(np.eye(len(u)) - (slope @ u) / (slope @ slope) * hessian)
    return np.asarray(vectors * values.clip(0.2, 20) @ vectors.T)


def _sideways_tolerance(steps: Steps, u: Floats) -> float:
    """Beta's error is about the square of this."""
    return float(
        (3e-5 + steps.sideways + steps.noise / steps.gradient * len(u) ** 0.5) * max(float(np.linalg.norm(u)), 1.0)
    )


def _unfinished(u: Floats, g: float, slope: Floats, steps: Steps) -> End:
    length = np.linalg.norm(slope)
    if not abs(g) < (1e-2 + 5 * steps.noise) * length:
        return End("no_limit_state", u, g, slope)
    sideways = np.linalg.norm(u - slope * (slope @ u) / length**2)
    outcome: Literal["converged", "stalled"] = "stalled"
    if sideways < 0.02 + 5 * _sideways_tolerance(replace(steps, sideways=0), u) + steps.noise**0.5 * 4:
        outcome = "converged"  # as far as the merit function can tell
    return End(outcome, u - g * slope / length**2, 0.0, slope)


def _line_search(
    u: Floats, g: float, slope: Floats, step: Floats, multiplier: float
) -> Asking[tuple[Floats, float] | None]:
    length = np.linalg.norm(slope)
    penalty = (2 * max(multiplier, float(np.linalg.norm(u))) + 1) / length
    start, descent = u @ u / 2 + penalty * abs(g), u @ step - penalty * abs(g)
    fraction = min(1.0, max(LONGEST_STEP, float(np.linalg.norm(u))) / max(float(np.linalg.norm(step)), 1e-300))
    for halving in range(_HALVINGS):
        trial = u + fraction * step
        for correct in (halving < 2, False):  # the first two steps get a second try
            (value,) = yield trial[None]
            if trial @ trial / 2 + penalty * abs(value) < start + 1e-4 * fraction * descent:
                return trial, float(value)
            # A good step along a curved limit state leaves it a little; go back to it before judging the step.
            correction = (value - (1 - fraction) * g) * slope / length**2
            if not (correct and np.linalg.norm(correction) < 0.5 * fraction * np.linalg.norm(step)):
                break
            trial = trial - correction
        fraction /= 2 if halving < 4 else 4
    return None


def _updated(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """Powell's damped BFGS update; the identity again if the matrix gets out of hand."""
    predicted = curvature @ step
    expected, found = step @ predicted, step @ change
    if found < 0.2 * expected:
        change = predicted + 0.8 * expected / (expected - found) * (change - predicted)
    updated = curvature + np.outer(change, change) / (step @ change) - np.outer(predicted, predicted) / expected
    return np.asarray(updated if np.isfinite(updated).all() and np.linalg.cond(updated) < 1e5 else np.eye(len(step)))
