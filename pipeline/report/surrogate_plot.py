"""How well a model's runs predict each other, for the outputs that matter to a result."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from cimrel.pipeline.config.job import Job
from cimrel.pipeline.offline.surrogates import LeftOut, fitted, runs_of
from cimrel.pipeline.report.plots import BLUE, GREY, label
from cimrel.pipeline.report.texts import with_unit
from cimrel.reliability.estimation.estimate import REUSED_CALLS
from cimrel.reliability.methods.kriging.surrogate import LEAST_VALUES
from cimrel.reliability.models import plain_name, plain_names_in
from cimrel.reliability.problem import Problem

PANELS_IN_A_ROW = 3
_MOST_PANELS = 6
_DECADES = 100  # values of one sign that differ by more than this factor get logarithmic axes


def left_out_predictions(one: xr.Dataset, job: Job) -> list[LeftOut]:
    """None unless a surrogate gave the result, and its runs are still there."""
    problem = job.built.problem
    if REUSED_CALLS not in one or not job.built.links:
        return []
    runs, weights = (
        runs_of(job),
        dict.fromkeys(
            plain_names_in(problem.with_response_columns.limit_states, problem.with_response_columns.uses), 0.0
        ),
    )
    weights |= _weights(problem, np.nan_to_num(one["component_pf"].values)) if problem.has_components else {}
    ranked = [
        (weights[output], np.abs(np.nan_to_num(runs[link.name][1][:, column])).mean(), link.name, output)
        for link in job.built.links
        for column, output in enumerate(link.outputs)
        if output in weights and len(runs[link.name][0]) >= LEAST_VALUES
    ]
    chosen, found = sorted(ranked, reverse=True)[:_MOST_PANELS], list[LeftOut | None]()
    for link in job.built.links:
        if outputs := [output for *_, model, output in chosen if model == link.name]:
            found += map(fitted(job, link, *runs[link.name], outputs).left_out, outputs)
    return [each._replace(name=with_unit(one, each.name)) for each in found if each]


def _weights(problem: Problem, component_pf: np.ndarray) -> dict[str, float]:
    """For each output that is used, the largest pf among the components that use it. One that feeds a model has all."""
    graph, weights = problem.limit_states, dict[str, float]()
    reached = graph.reach({name: 1 << place for place, name in enumerate(graph.names)})
    columns = problem.layout.columns if problem.layout else [(i,) for i in range(len(component_pf))]
    for place, name in enumerate(graph.names):
        users = [pf for pf, own in zip(component_pf, columns, strict=True) if any(reached[c] >> place & 1 for c in own)]
        output = plain_name(name)
        weights[output] = max([weights.get(output, 0), *users])
    return weights | {plain_name(name): component_pf.max() for uses in problem.uses for name in uses.arguments.names}


def plot_left_out(panels: Sequence[LeftOut], ax: Axes) -> None:
    """A panel for each output, in the place of `ax`."""
    figure = ax.figure
    ax.remove()
    for number, (name, observed, predicted, interval) in enumerate(panels, start=1):
        panel = figure.add_subplot(math.ceil(len(panels) / PANELS_IN_A_ROW), PANELS_IN_A_ROW, number)
        ends = observed.min(), observed.max()
        panel.plot(ends, ends, color=GREY, linewidth=1)
        panel.plot(observed, predicted, "o", color=BLUE, markersize=3.5)
        if ends[1] > _DECADES * ends[0] > 0:
            panel.set(xscale="log", yscale="log")
        panel.set_ylim(panel.get_ylim())  # a wide interval must not flatten the points
        panel.vlines(observed, *interval, color=BLUE, linewidth=0.8)
        panel.set(xlabel=f"{label(name)}, by the run", ylabel="predicted without it")
