"""How well a model's runs predict each other, for the outputs that matter to a result."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from cimrel.pipeline.config.job import Job
from cimrel.pipeline.offline.surrogates import LeftOut, StoredSurrogate, fitted, runs_of
from cimrel.pipeline.report.drawing import BLUE, GREY, MOST_PANELS, label, panels
from cimrel.pipeline.report.texts import with_unit
from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.estimate import REUSED_CALLS
from cimrel.reliability.methods.kriging.surrogate import LEAST_VALUES, Surrogate
from cimrel.reliability.models import plain_name, plain_names_in
from cimrel.reliability.problem import Problem

_LINEAR_RATIO = 100  # positive values that differ by more than this factor get logarithmic axes


def left_out_predictions(one: xr.Dataset, job: Job, at_hand: Mapping[str, Surrogate]) -> list[LeftOut]:
    """Empty unless a surrogate gave the result, and its runs are still there.

    A fit takes seconds, so the surrogates that are `at_hand`, by model, serve for the outputs that they have.
    """
    if REUSED_CALLS not in one or not job.built.links:
        return []
    runs, found = runs_of(job), dict[str, LeftOut | None]()
    chosen = _leading_outputs(one, job, runs)
    for link in job.built.links:
        outputs = [output for output in chosen if output in link.outputs]
        if link.name in at_hand:
            found |= {output: StoredSurrogate(job, link, at_hand[link.name]).left_out(output) for output in outputs}
        if missing := [output for output in outputs if not found.get(output)]:
            surrogate = fitted(job, link, *runs[link.name], missing)
            found |= {output: surrogate.left_out(output) for output in missing}
    return [each._replace(name=with_unit(one, each.name)) for each in found.values() if each]


def _leading_outputs(one: xr.Dataset, job: Job, runs: Mapping[str, tuple[Floats, Floats]]) -> list[str]:
    """Those of the likeliest components first, and among those the largest."""
    problem, whole = job.built.problem, job.built.problem.with_response_columns
    weights = dict.fromkeys(plain_names_in(whole.limit_states, whole.uses), 0.0)
    weights |= _weights(problem, np.nan_to_num(one["component_pf"].values)) if problem.has_components else {}
    ranked = [
        (weights[output], np.abs(np.nan_to_num(runs[link.name][1][:, column])).mean(), output)
        for link in job.built.links
        for column, output in enumerate(link.outputs)
        if output in weights and len(runs[link.name][0]) >= LEAST_VALUES
    ]
    return [output for *_, output in sorted(ranked, reverse=True)[:MOST_PANELS]]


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


def plot_left_out(outputs: Sequence[LeftOut], ax: Axes) -> None:
    """A panel for each, in the place of `ax`."""
    for panel, (name, observed, predicted, interval) in zip(panels(ax, len(outputs)), outputs, strict=True):
        ends = observed.min(), observed.max()
        panel.plot(ends, ends, color=GREY, linewidth=1)
        panel.plot(observed, predicted, "o", color=BLUE, markersize=3.5)
        if ends[1] > _LINEAR_RATIO * ends[0] > 0:
            panel.set(xscale="log", yscale="log")
        panel.set_ylim(panel.get_ylim())  # a wide interval must not flatten the points
        panel.vlines(observed, *interval, color=BLUE, linewidth=0.8)
        panel.set(xlabel=label(f"{name}, by the run", lines=2), ylabel="predicted without it")
