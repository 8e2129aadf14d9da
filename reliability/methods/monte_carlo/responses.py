"""The responses by Monte Carlo: scales from the first samples, figures from the histograms, and Sobol indices."""

from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.estimate import Z_CONFIDENCE, Finding, Labelled
from cimrel.reliability.estimation.model import Evaluate, Model
from cimrel.reliability.kernel.binning import scale_for, side_for
from cimrel.reliability.methods.monte_carlo.chunk import coordinates, responses_in
from cimrel.reliability.methods.monte_carlo.options import FIRST_CHECKPOINT, Options
from cimrel.reliability.methods.monte_carlo.totals import Totals
from cimrel.reliability.problem import Problem
from cimrel.reliability.summaries import sobol_indices
from cimrel.reliability.summaries.figures import (
    STD,
    figures_of,
    findings_of,
    labelled_figures,
    levels_of,
    relative_error,
)
from cimrel.reliability.summaries.histograms import Histograms

_LEAST_HELD = 16  # of the first samples; if the evidence holds in fewer, all of them give the scale
_ADVICE = "draw more samples"


class Found(NamedTuple):
    extras: dict[str, Labelled]
    findings: list[Finding]
    calls: int = 0
    """Beyond the samples that were counted."""


def side_of(problem: Problem) -> int:
    return side_for(problem.designs * len(problem.response_members))


def scales_of(problem: Problem, design: int, evaluate: Evaluate, options: Options, seed: int) -> Floats:
    """A row for each member, from samples that every run has. `evaluate` is that of `problem.with_response_columns`."""
    u = coordinates(options, seed, np.arange(min(FIRST_CHECKPOINT, options.samples)), len(problem.variables))
    g = evaluate(problem.inputs(design).to_physical(u), problem.design_points[design])
    held = responses_in(problem, g)
    y = held if np.isfinite(held).any(axis=1).sum() >= _LEAST_HELD else g[:, problem.response_columns]
    return np.array([scale_for(column, side_of(problem)) for column in y.T])


def figures_from(histograms: Histograms, totals: Totals, problem: Problem, design: int) -> tuple[Floats, list[float]]:
    """One design's table, and each member's share of samples with no value."""
    rejected, levels = totals.outcomes[design, problem.layout.rejected] if problem.layout else 0, levels_of(problem)
    ordered = [histograms.ordered(design, member, rejected) for member in range(len(problem.response_members))]
    return np.array([figures_of(each, levels) for each in ordered]), [each.share_lacking for each in ordered]


def cov_of(histograms: Histograms, totals: Totals, problem: Problem, design: int) -> float:
    """What stands for the coefficient of variation of pf, in a problem with no components."""
    return relative_error(figures_from(histograms, totals, problem, design)[0], problem) / Z_CONFIDENCE


def with_findings(table: Floats, lacking: list[float], problem: Problem) -> Found:
    return Found(labelled_figures(table), findings_of(table, lacking, problem, _ADVICE))


def indices_of(
    problem: Problem, design: int, evaluate: Evaluate, options: Options, seed: int, figures: Floats
) -> Found:
    """They take up to as many calls again as there are samples. `figures` is the design's table."""
    model = Model(problem.with_response_columns, design, evaluate)
    sampling = sobol_indices.Sampling(problem, model, None, options.samples, seed)
    table, findings, _ = sampling.indices(options.sobol_error, figures[:, STD])
    return Found(sobol_indices.labelled_indices(table, sampling.groups, problem), findings, model.calls)
