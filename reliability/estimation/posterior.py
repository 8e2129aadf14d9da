"""Each variable's posterior, from weighted points at which the evidence holds.

A variable that is independent of the evidence keeps its own distribution, whose figures are exact.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.estimation.estimate import Labelled
from cimrel.reliability.inputs.joint import Inputs
from cimrel.reliability.models import names_in, needed_by
from cimrel.reliability.probability.mixture import effective_size
from cimrel.reliability.problem import Problem
from cimrel.reliability.responses import BEYOND

WANTED_SAMPLES = 1 << 14  # give a mean to a hundredth of a standard deviation
_LEAST_SAMPLES = 30  # effective ones; with fewer there is no figure
_BINS = 40  # of a histogram; the wanted samples give a usual one to 5%
_BEYOND_THE_BINS = 0.001  # of the posterior, on each side
_MOST_FIGURES = 100_000  # designs times variables; each takes 400 bytes, and a tenth of a millisecond


class Weighted(NamedTuple):
    x: Floats
    """(points, variables)"""
    weights: Floats


def has_posterior(problem: Problem) -> bool:
    designs = max(problem.designs, problem.selected_from)
    return bool(problem.reporting.evidence) and designs * len(problem.variables) <= _MOST_FIGURES


def names_of_the_evidence(problem: Problem) -> set[str]:
    """The variables and the parameters on which it depends."""
    graph = problem.limit_states.keeping(problem.reporting.evidence)
    return problem.upstream(names_in(graph, needed_by(graph, problem.uses)))


def informed(problem: Problem, inputs: Inputs) -> Bools:
    """The variables that are not independent of the evidence. One that only this design holds fixed counts too."""
    is_fixed = problem.always_constant
    groups = inputs.dependent_groups if np.array_equal(inputs.constant, is_fixed) else problem.dependent_groups
    is_named = np.isin(problem.variable_names, list(names_of_the_evidence(problem))) & ~is_fixed
    return np.asarray(np.isin(groups, groups[is_named]) & ~is_fixed)


def posterior(inputs: Inputs, is_informed: Bools, points: Weighted, levels: Sequence[float]) -> dict[str, Labelled]:
    x, weights = points.x[points.weights > 0], points.weights[points.weights > 0]
    size, count = effective_size(weights) if len(weights) else 0.0, len(is_informed)
    mean, std, quantiles = np.full(count, np.nan), np.full(count, np.nan), np.full((count, len(levels)), np.nan)
    ends, shares = np.full((count, 2), np.nan), np.full((count, _BINS), np.nan)
    if not is_informed.all():
        for figures, prior in (mean, inputs.mean), (std, inputs.std), (quantiles, inputs.quantiles(ndtri(levels)).T):
            figures[~is_informed] = prior[~is_informed]
    is_resolved = np.minimum(levels, np.subtract(1, levels)) * size >= BEYOND
    for place in np.flatnonzero(is_informed & (size >= _LEAST_SAMPLES)):
        own = x[:, place]
        mean[place] = np.average(own, weights=weights)
        std[place] = np.sqrt(np.average((own - mean[place]) ** 2, weights=weights))
        wanted = [*levels, _BEYOND_THE_BINS, 1 - _BEYOND_THE_BINS]
        found = np.quantile(own, wanted, weights=weights, method="inverted_cdf")
        quantiles[place], ends[place] = np.where(is_resolved, found[:-2], np.nan), found[-2:]
        if np.isfinite(ends[place]).all() and np.ptp(ends[place]) > 1e-12 * np.abs(ends[place]).max():
            shares[place] = np.histogram(own, _BINS, tuple(ends[place]), weights=weights)[0] / weights.sum()
    return {
        "posterior_mean": Labelled(("variable",), mean, "mean, given the evidence"),
        "posterior_std": Labelled(("variable",), std, "standard deviation, given the evidence"),
        "posterior_quantile": Labelled(("variable", "quantile"), quantiles, "quantile, given the evidence"),
        "posterior_histogram": Labelled(("variable", "bin"), shares, "probability of even bins over posterior_range"),
        "posterior_range": Labelled(("variable", "side"), ends, "the ends of posterior_histogram"),
        "posterior_samples": Labelled((), np.array(size), "effective samples, on which the posterior rests"),
    }
