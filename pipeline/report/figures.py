"""Which plots a result has enough in it for, and each as an image. One of a single point is left out."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cimrel.pipeline.config.job import Job
from cimrel.pipeline.offline.surrogates import emulator_of
from cimrel.pipeline.report import plots, response_plots, sweep_plots
from cimrel.pipeline.report.diagram import plot_system, rows_of_system
from cimrel.pipeline.report.drawing import MOST_BARS, rows_of_panels
from cimrel.pipeline.report.evidence_plots import (
    informed_names,
    plot_before_and_after,
    plot_posteriors,
    problem_before_evidence,
    sampled_pf,
)
from cimrel.pipeline.report.families import summed_by_family
from cimrel.pipeline.report.field_plot import draw_field, family_shares
from cimrel.pipeline.report.responses import has_responses, response_named
from cimrel.pipeline.report.surrogate_plot import left_out_predictions, plot_left_out
from cimrel.pipeline.report.table import has_pf
from cimrel.reliability.estimation.estimate import Estimate
from cimrel.reliability.methods.kriging.emulator import Emulator
from cimrel.reliability.system.logic import families

_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "cimrel", "axes.spines.top": False, "axes.spines.right": False}
_WIDTH = 8.5  # inches, as all sizes here
_CURVE_HEIGHT = 3.2
_PANEL_HEIGHT = 2.6
_LEAST_SHARE = 0.02  # of a family that gets a plot; a smaller one is within the noise of sampled shares
_MOST_FIELDS = 4  # about a printed page
_MOST_RESPONSES = 8  # that get plots, each up to three


class _Plot(NamedTuple):
    name: str
    draw: Callable[..., Any]
    height: float


def figures_of(results: xr.Dataset, one: xr.Dataset, job: Job) -> dict[str, str]:
    """As data URLs, by name. `one` is the design that is shown in detail."""
    of_one = [*(_of_one_design(one) if has_pf(one) else ()), *_of_the_responses(results, one)]
    of_one = [each._replace(draw=partial(each.draw, design=int(one["design"]))) for each in of_one]
    problem = problem_before_evidence(one, job)
    emulator = emulator_of(job, problem) if problem else None
    wanted = (
        *of_one,
        *_of_fields(one, job),
        *_of_the_evidence(one, job, sampled_pf(problem, emulator) if problem and emulator else None),
        *_of_all_designs(results),
        *_of_the_runs(one, job, emulator),
    )
    return {each.name: _image(each, results) for each in wanted}


def _of_one_design(one: xr.Dataset) -> Iterator[_Plot]:
    components = one.sizes["component"]
    if plots.has_input_shares(one) and (bars := int(summed_by_family(one["influence"]).count())) > 1:
        yield _Plot("influence", plots.plot_influence, _height_of(bars))
    if (bars := int(plots.drivers(one).count())) > 1 and (one["component_pf"] > 0).any():
        yield _Plot("components", plots.plot_components, _height_of(bars))
    if components > 1 and one["ci_matrix"].count() > 1:
        yield _Plot("matrix", plots.plot_ci_matrix, 2 + 0.4 * min(components, 10))
    if components > 1:
        yield _Plot("system", plot_system, 0.9 + 0.27 * max(rows_of_system(one), 3))
    if "dpf_dmean" in one and one["dpf_dmean"].count():
        yield _Plot("sensitivities", plots.plot_sensitivities, 1.2 * _height_of(one.sizes["variable"]))
    for name, steps, plot in (
        ("time", "pf_by_time", sweep_plots.plot_pf_by_time),
        ("search", "search_objective", sweep_plots.plot_search),
        ("convergence", "history_pf", plots.plot_convergence),
    ):
        if steps in one and one[steps].count() > 1:
            yield _Plot(name, plot, _CURVE_HEIGHT)


def _of_the_responses(results: xr.Dataset, one: xr.Dataset) -> Iterator[_Plot]:
    for name in one["response"].values[:_MOST_RESPONSES].tolist() if has_responses(one) else ():
        own = response_named(one, name)
        if own["response_exceedance"].count() > 1:
            yield _Plot(f"exceedance {name}", partial(response_plots.plot_exceedance, response=name), _CURVE_HEIGHT)
        if own["response_mean"].count() and (own["response_mean"].size > 1 or results.sizes["design"] > 1):
            yield _Plot(f"quantiles {name}", partial(response_plots.plot_quantiles, response=name), _CURVE_HEIGHT)
        if "sobol_first" in own and own["sobol_first"].count():
            height = 1.2 * _height_of(len(set(own["sobol_group"].values) - {""}))
            yield _Plot(f"sobol {name}", partial(response_plots.plot_sobol, response=name), height)


def _of_fields(one: xr.Dataset, job: Job) -> Iterator[_Plot]:
    def plot(name: str, _: xr.Dataset, ax: Axes) -> None:
        draw_field(ax, one, name, job.built)

    if "influence" not in one:
        return
    members = families(one["variable"].values.tolist())
    names = [name for name, share in family_shares(one).items() if share >= _LEAST_SHARE and len(members[name]) > 1]
    for name in names[:_MOST_FIELDS]:
        yield _Plot(f"field {name}", partial(plot, name), _CURVE_HEIGHT)


def _of_the_evidence(one: xr.Dataset, job: Job, before: Estimate | None) -> Iterator[_Plot]:
    if before:
        yield _Plot("before_and_after", lambda _, ax: plot_before_and_after(before, one, ax), _height_of(3))
    if names := informed_names(one, job.built.problem):
        height = _PANEL_HEIGHT * rows_of_panels(len(names))
        yield _Plot("posterior", lambda _, ax: plot_posteriors(names, one, job.built, ax), height)


def _of_all_designs(results: xr.Dataset) -> Iterator[_Plot]:
    if not has_pf(results) or results["pf"].count() < 2:
        return
    if "objective" in results.data_vars:
        yield _Plot("trade_off", sweep_plots.plot_trade_off, _CURVE_HEIGHT)
        return
    curves = 1
    if sweep_plots.spans_a_map(results):
        yield _Plot("map", sweep_plots.plot_pf_map, 1.5 * _CURVE_HEIGHT)
        curves = min(len(np.unique(results[name])) for name in sweep_plots.varying_parameters(results))
    if curves <= sweep_plots.MOST_CURVES:
        yield _Plot("pf", sweep_plots.plot_pf, _CURVE_HEIGHT)


def _of_the_runs(one: xr.Dataset, job: Job, emulator: Emulator | None) -> Iterator[_Plot]:
    if outputs := left_out_predictions(one, job, emulator.surrogates if emulator else {}):
        yield _Plot("left_out", lambda _, ax: plot_left_out(outputs, ax), _PANEL_HEIGHT * rows_of_panels(len(outputs)))


def _height_of(bars: int) -> float:
    return 0.7 + 0.3 * min(bars, MOST_BARS)


def _image(wanted: _Plot, results: xr.Dataset) -> str:
    """As an image of its own, in which nothing can run."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser sets the text, with its own fonts
        figure, data = Figure(figsize=(_WIDTH, wanted.height), layout="constrained"), io.BytesIO()
        wanted.draw(results, figure.subplots())
        figure.savefig(data, format="svg", dpi=200, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(data.getvalue()).decode()
