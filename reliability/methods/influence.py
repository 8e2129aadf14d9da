"""Each variable's share in failure, from samples that a method has anyway.

Among all samples, a variable's standard normal coordinate has the mean 0 and the mean square 1. Among those that fail,
the coordinate of a variable that matters has moved. Its *strength* is the larger of its squared mean there and the
change in its mean square, and the shares are the strengths over their sum.

For a linear G in normals both are proportional to alpha**2. The mean square notices a variable that fails on both
sides, and the mean is the less noisy otherwise. Where pf is above a half, the surviving samples serve instead.

With correlations or copulas, the coordinates are first turned so that they stand for G's slopes by each variable's own
normal score. That is the importance vector gamma of Der Kiureghian (2005), which is the same in any order of variables.
"""

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.inputs.joint import Inputs
from cimrel.reliability.methods.protocol import Labelled, Model
from cimrel.reliability.probability.mixture import effective_size
from cimrel.reliability.problem import Problem

INFLUENCE = "influence"
_LEAST_SAMPLES = 10  # with fewer, the shares would be mostly noise
_SIGNIFICANT = 3.5  # standard errors, by which a mean square must move; one idle variable in 2000 does so by chance
_NEVER = 40.0  # a normal score whose density is 0 in a double
_SCORE_STEP = 1e-5  # for central differences of a copula, which is exact to rounding


def labelled_influence(strengths: Floats) -> dict[str, Labelled]:
    """From (..., variables)."""
    with np.errstate(invalid="ignore"):
        shares = strengths / strengths.sum(axis=-1, keepdims=True)
    return {INFLUENCE: Labelled(("variable",), shares, "share of each variable in failure")}


def goes_by_failures(problem: Problem, pf: Floats | float) -> Floats:
    """Whether the failed samples serve, and not the surviving ones. Evidence would blur those."""
    layout = problem.layout or problem.reporting.layout
    return np.asarray(~(np.asarray(pf) > 0.5) | bool(layout and layout.evidence))


def strengths_of(mean: Floats, square: Floats, samples: Ints | float, usual: Floats | float = 1.0) -> Floats:
    """From the moments, (..., variables), of so many independent `samples`. `usual` is the mean square among all."""
    size = np.where(np.asarray(samples) >= _LEAST_SAMPLES, samples, np.nan)[..., None]
    change = np.abs(square - usual)
    return np.asarray(np.maximum(mean**2 - usual / size, change * (change > _SIGNIFICANT * usual * np.sqrt(2 / size))))


def strengths_in(inputs: Inputs, u: Floats, weights: Floats, samples: float) -> Floats:
    """From weighted points, (points, variables), which count as so many independent `samples`."""
    if not weights.sum() > 0:
        return np.full(u.shape[1], np.nan)
    shares, usual = weights / weights.sum(), np.ones(u.shape[1])
    if inputs.gaussian or inputs.copulas:
        turn = by_score(inputs, shares @ u)
        u, usual = u @ turn, (turn[inputs.coordinates] ** 2).sum(axis=0)
    return np.asarray(strengths_of(shares @ u, shares @ u**2, samples, usual) * ~inputs.constant)


def sampled_influence(model: Model, u: Floats, weights: Floats, samples: float | None = None) -> dict[str, Labelled]:
    """From points of the model's own space. By default they count as independent."""
    if samples is None:
        samples = effective_size(weights) if weights.any() else 0.0
    return labelled_influence(strengths_in(model.inputs, model.embedded(u), weights, samples))


def by_score(inputs: Inputs, u: Floats) -> Floats:
    """The matrix that takes a gradient by the coordinates at the point u to that by the normal scores.

    Under a singular correlation, it gives the shortest that fits.
    """
    if not inputs.copulas:
        invert = np.linalg.pinv if inputs.gaussian and inputs.gaussian.is_singular else np.linalg.inv
        return np.asarray(invert(inputs.factor)) if inputs.gaussian else np.eye(len(u))
    steps = _SCORE_STEP * np.eye(len(u))
    return np.linalg.pinv((inputs.scores(u + steps) - inputs.scores(u - steps)).T / (2 * _SCORE_STEP))


def whole_strength(pf: float) -> float:
    """The sum of the strengths, for a plane with this probability."""
    rare = min(pf, 1 - pf)
    return float(np.exp(-(ndtri(rare) ** 2)) / (2 * np.pi) / rare**2) if rare > 1e-150 else 0.0


def strength_of_steps(given_failure: Floats, probabilities: Floats) -> float:
    """Of a discrete variable, from the probabilities of its ascending values."""
    edges = ndtri(np.r_[0, np.cumsum(probabilities)[:-1].clip(0, 1), 1]).clip(-_NEVER, _NEVER)
    ratios, density = given_failure / np.maximum(probabilities, 1e-300), np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
    return float(max((ratios @ np.diff(density)) ** 2, abs(ratios @ np.diff(edges * density))))
