"""Each variable's share in failure, from samples that a method has anyway.

Among all samples, a variable's standard normal coordinate has the mean 0 and the mean square 1. Among those that fail,
the coordinate of a variable that matters has moved. Its *strength* is the larger of its squared mean there and the
change in its mean square, and the shares are the strengths over their sum.

For a linear G in normals both are proportional to alpha**2. The mean square notices a variable that fails on both
sides, and the mean is the less noisy otherwise. Where pf is above a half, the surviving samples serve instead.

Variables that correlations or a copula join form a group, which has the strength of all its coordinates. Its members
share that by G's slopes along their own normal scores: the importance vector gamma of Der Kiureghian (2005). Neither
step depends on the order of the variables.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.inputs.correlation import Gaussian
from cimrel.reliability.inputs.joint import Inputs
from cimrel.reliability.models import names_in, needed_by
from cimrel.reliability.probability.mixture import effective_size
from cimrel.reliability.problem import Problem

_LEAST_SAMPLES = 10  # with fewer, the shares would be mostly noise
_SIGNIFICANT = 3.5  # standard errors, by which a mean square must move; one idle variable in 2000 does so by chance
_LEAST_SPREAD = 0.15  # of the scores along a direction, as of two with a correlation of 0.98; less would magnify noise
_NEVER = 40.0  # a normal score whose density is 0 in a double
_SCORE_STEP = 1e-5  # for central differences of a copula, which is exact to rounding


def shares_of(strengths: Floats) -> Floats:
    """Both are (..., variables)."""
    with np.errstate(invalid="ignore"):
        return strengths / strengths.sum(axis=-1, keepdims=True)


def goes_by_failures(problem: Problem, pf: Floats | float) -> Floats:
    """Whether the failed samples serve, and not the surviving ones. Evidence would blur those."""
    layout = problem.reporting.layout
    return np.asarray(~(np.asarray(pf) > 0.5) | bool(layout and layout.evidence))


def strengths_of(mean: Floats, square: Floats, samples: Ints | float, usual: Floats | float = 1.0) -> Floats:
    """From the moments, (..., variables), of so many independent `samples`. `usual` is the mean square among all."""
    size = np.where(np.asarray(samples) >= _LEAST_SAMPLES, samples, np.nan)[..., None]
    change = np.abs(square - usual)
    return np.asarray(np.maximum(mean**2 - usual / size, change * (change > _SIGNIFICANT * usual * np.sqrt(2 / size))))


def can_matter(problem: Problem) -> Bools:
    """False for a constant, and for a variable that no component uses, even if the evidence does."""
    layout, graph = problem.reporting.layout, problem.limit_states
    if layout and layout.evidence:
        graph = graph.keeping([column for columns in layout.columns for column in columns])
    used = names_in(graph, needed_by(graph, problem.uses))
    while parents := {name for each in problem.variables if each.name in used for name in each.arguments.names} - used:
        used |= parents
    return np.array([name in used for name in problem.variable_names]) & ~problem.always_constant


def strengths_in(inputs: Inputs, matters: Bools, u: Floats, weights: Floats, samples: float) -> Floats:
    """From weighted points, (points, variables), which count as so many independent `samples`."""
    if not weights.sum() > 0:
        return np.full(u.shape[1], np.nan)
    if inputs.envelope:  # a variable's share is then in the doubt that the readings leave
        u, inputs = inputs.envelope.standardised(u), replace(inputs, envelope=None)
    shares, is_drawn = weights / weights.sum(), np.isin(np.arange(u.shape[1]), inputs.coordinates)
    strengths = strengths_of(shares @ u, shares @ u**2, samples) * is_drawn
    if inputs.gaussian or inputs.copulas:
        turn = _resolved_turn(inputs, shares @ u) * is_drawn[:, None]
        slopes, usual = u @ turn, (turn**2).sum(axis=0)
        by_slope = strengths_of(shares @ slopes, shares @ slopes**2, samples, usual)
        strengths = _shared_out(inputs, strengths, by_slope * matters)
    return np.asarray(strengths * matters)


def strengths_of_a_plane(inputs: Inputs, matters: Bools, alpha: Floats, u: Floats) -> Floats:
    """Of one with the normal `alpha` at the point u; both are (variables,)."""
    if not (inputs.gaussian or inputs.copulas):
        return alpha**2 * matters
    return _shared_out(inputs, alpha**2, (alpha @ _resolved_turn(inputs, u)) ** 2 * matters) * matters


def _shared_out(inputs: Inputs, by_coordinate: Floats, by_slope: Floats) -> Floats:
    groups = inputs.correlated_groups
    parts = by_slope + 1e-300  # so that a group with no clear slope is shared evenly
    return np.asarray(np.bincount(groups, by_coordinate)[groups] * (parts / np.bincount(groups, parts)[groups]))


def _resolved_turn(inputs: Inputs, u: Floats) -> Floats:
    """The matrix that takes a gradient by the coordinates at the point u to that by the normal scores.

    It leaves out the directions in which the scores hardly vary. A smooth field has many of those, and samples say
    nothing of G's slope along them.
    """
    turn = np.eye(len(u))
    if inputs.gaussian:
        turn[np.ix_(inputs.gaussian.members, inputs.gaussian.members)] = _resolved_inverse_factor(inputs.gaussian)
    for copula in inputs.copulas:
        turn[np.ix_(copula.members, copula.members)] = _resolved_inverse(jacobian(copula.scores, u[copula.members]))
    return turn


@lru_cache(maxsize=2)
def _resolved_inverse_factor(gaussian: Gaussian) -> Floats:
    return _resolved_inverse(gaussian.factor)


def _resolved_inverse(matrix: Floats) -> Floats:
    left, values, right = np.linalg.svd(matrix)
    kept = values > _LEAST_SPREAD
    return np.asarray(right[kept].T / values[kept] @ left[:, kept].T)


def jacobian(scores: Callable[[Floats], Floats], u: Floats) -> Floats:
    """Of the normal scores by the coordinates, at the point u."""
    steps = _SCORE_STEP * np.eye(len(u))
    return (scores(u + steps) - scores(u - steps)).T / (2 * _SCORE_STEP)


def sampled_influence(model: Model, u: Floats, weights: Floats, samples: float | None = None) -> Floats:
    """From points of the model's own space. By default they count as independent."""
    if samples is None:
        samples = effective_size(weights) if weights.any() else 0.0
    return shares_of(strengths_in(model.inputs, can_matter(model.problem), model.embedded(u), weights, samples))


def whole_strength(pf: float) -> float:
    """The sum of the strengths, for a plane with this probability."""
    rare = min(pf, 1 - pf)
    return float(np.exp(-(ndtri(rare) ** 2)) / (2 * np.pi) / rare**2) if rare > 1e-150 else 0.0


def strength_of_steps(given_failure: Floats, probabilities: Floats) -> Floats:
    """Of a discrete variable, from the probabilities of its ascending values, (..., values)."""
    below = np.cumsum(probabilities, axis=-1).clip(0, 1)
    below[..., -1] = 1
    edges = ndtri(np.concatenate([0 * below[..., :1], below], axis=-1)).clip(-_NEVER, _NEVER)
    ratios, density = given_failure / np.maximum(probabilities, 1e-300), np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
    return np.maximum(np.vecdot(ratios, np.diff(density)) ** 2, abs(np.vecdot(ratios, np.diff(edges * density))))
