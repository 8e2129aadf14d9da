"""What the evidence has changed: the variables' distributions, and pf."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.special import ndtr, ndtri

from cimrel.pipeline.building.build import BuiltStudy
from cimrel.pipeline.config.job import Job
from cimrel.pipeline.report.drawing import BLUE, GREY, MOST_PANELS, SHORT_LINE, axis_title, label, panels, round_ticks
from cimrel.pipeline.report.field_plot import Coordinate, coordinates_of
from cimrel.pipeline.report.precision import as_known
from cimrel.pipeline.report.table import probability
from cimrel.pipeline.report.texts import with_unit
from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.estimate import Estimate
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.estimation.watching import watched_by
from cimrel.reliability.inputs.joint import Inputs
from cimrel.reliability.methods import importance
from cimrel.reliability.methods.kriging.emulator import Emulator
from cimrel.reliability.methods.kriging.uncertainty import assess
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.logic import families

_PANEL_TICKS = 5
_SCORES = np.linspace(-3.1, 3.1, 81)  # of the prior, whose density is drawn between them
_BAND = (0.05, 0.95)  # the quantiles between which a family's band lies
_OPTIONS = importance.Options(target_cov=0.05, max_calls=1_000_000)  # rough, so that a report takes seconds


def informed_names(one: xr.Dataset, problem: Problem) -> list[str]:
    """The variables and the families that the evidence has changed most."""
    if "posterior_range" not in one:
        return []
    inputs, names = problem.inputs(int(one["design"])), one["variable"].values.tolist()
    mean, std = inputs.mean[: len(names)], inputs.std[: len(names)]
    with np.errstate(all="ignore"):
        changes = np.hypot((one["posterior_mean"].values - mean) / std, 1 - one["posterior_std"].values / std)
    is_drawn = one["posterior_range"].notnull().all("side").values & [
        each.is_stated for each in problem.variables[: len(names)]
    ]
    groups = {name: [place] for place, name in enumerate(names) if "[" not in name} | families(names)
    sizes = {name: np.nan_to_num(changes[own], nan=1).max() for name, own in groups.items() if is_drawn[own].any()}
    return sorted(sizes, key=sizes.__getitem__, reverse=True)[:MOST_PANELS]


def plot_posteriors(names: Sequence[str], one: xr.Dataset, built: BuiltStudy, ax: Axes) -> None:
    """A panel for each, in the place of `ax`: a density for a variable, and a band for a family."""
    inputs, labels = built.problem.inputs(int(one["design"])), one["variable"].values.tolist()
    own = panels(ax, len(names))
    for panel, name in zip(own, names, strict=True):
        if name in labels:
            _densities(panel, one.sel(variable=name), inputs.quantiles(_SCORES)[:, labels.index(name)])
            panel.set(xlabel=axis_title(one, name, SHORT_LINE), yticks=[])
            panel.locator_params("x", nbins=_PANEL_TICKS)
        else:
            places = families(labels)[name]
            along = _along(name, [labels[place] for place in places], built)
            _bands(panel, one, inputs, places, along.values)
            panel.set(xlabel=axis_title(one, along.title, SHORT_LINE), ylabel=label(with_unit(one, name), lines=2))
            round_ticks(panel.xaxis, along.values, _PANEL_TICKS)
    own[0].figure.legend(*own[0].get_legend_handles_labels(), frameon=False, loc="outside upper left", ncols=2)


def _along(name: str, members: list[str], built: BuiltStudy) -> Coordinate:
    """The family's one coordinate, if its members follow that; otherwise their numbers."""
    first, *others = coordinates_of(name, members, built)
    is_in_order = not others and (np.diff(first.values) > 0).all()
    return first if is_in_order else Coordinate("member", np.arange(1.0, len(members) + 1))


def _densities(ax: Axes, variable: xr.Dataset, prior: np.ndarray) -> None:
    """Each is scaled to its own peak, since a sharp posterior would flatten the prior."""
    values, first = np.unique(prior, return_index=True)
    if len(values) > len(prior) / 2:
        heights = np.diff(ndtr(_SCORES[first])) / np.diff(values)
        ax.stairs(heights / heights.max(), values, fill=True, color=GREY, label="before")
    else:  # a discrete variable
        heights = np.diff(ndtr(np.r_[-np.inf, _SCORES[first[1:]], np.inf]))
        ax.vlines(values, 0, heights / heights.max(), color=GREY, linewidth=6, label="before")
    shares, (low, high) = variable["posterior_histogram"].values, variable["posterior_range"].values
    if np.isnan(shares).any():
        ax.vlines(low, 0, 1, color=BLUE, label="after")
    else:
        ax.stairs(
            shares / shares.max(), np.linspace(low, high, len(shares) + 1), color=BLUE, linewidth=1.5, label="after"
        )


def _bands(ax: Axes, one: xr.Dataset, inputs: Inputs, places: list[int], members: Floats) -> None:
    found = one.isel(variable=places)
    ax.fill_between(members, *inputs.quantiles(ndtri(_BAND))[:, places], color=GREY, label="before")
    histograms = zip(found["posterior_histogram"].values, found["posterior_range"].values, strict=True)
    low, high = np.transpose([_band_of(*each) for each in histograms])
    ax.fill_between(members, low, high, color=BLUE, alpha=0.5, linewidth=0, label="after")
    ax.plot(members, one["posterior_mean"].values[places], color=BLUE, linewidth=1)


def _band_of(shares: Floats, ends: Floats) -> Floats:
    """From a histogram, since the study's own quantiles may be any."""
    below = np.r_[0, shares.cumsum()] + (1 - shares.sum()) / 2
    return np.interp(_BAND, below, np.linspace(ends[0], ends[1], len(below))) if np.isfinite(below).all() else ends


def problem_before_evidence(one: xr.Dataset, job: Job) -> Problem | None:
    """Of this design. None if it has no evidence, or no pf to compare with."""
    problem = job.built.problem.select(np.array([int(one["design"])]))
    if not (problem.reporting.evidence and problem.has_components) or np.isnan(one["pf"].item()):
        return None
    return problem.without_evidence()


def sampled_pf(problem: Problem, emulator: Emulator) -> Estimate | None:
    """On the formulas, and on surrogates of any stored runs. None if that gives no estimate."""
    plain = problem.unrolled() if problem.layout else problem
    with watched_by(None):
        found = importance.estimate(Model(plain, 0, emulator.evaluate_of(problem)), _OPTIONS, 0)
    if not found.pf > 0 or found.troubles:
        return None
    estimate = Estimate(found.pf, found.pairs, 0, interval=found.interval)
    if not emulator.surrogates:
        return estimate
    errors = np.hypot(
        assess(emulator, problem, None, np.random.default_rng(0)).error_range[:, -1],
        np.subtract(found.interval, found.pf),
    )
    return replace(estimate, interval=(max(found.pf - errors[0], 0), min(found.pf + errors[1], 1)))


def plot_before_and_after(before: Estimate, one: xr.Dataset, ax: Axes) -> None:
    after, error = one["pf"].item(), np.ptp(before.interval) / (2 * before.pf)
    rows = (
        (as_known(before.pf, error), before.pf, before.interval, GREY),
        (probability(after), after, tuple(one["pf_interval"].values), BLUE),
    )
    for place, (text, pf, ends, colour) in enumerate(rows):
        ax.plot(ends, [place, place], color=colour, linewidth=3)
        ax.plot(pf, place, "o", color=colour)
        ax.annotate(text, (pf or ends[1], place), xytext=(0, 7), textcoords="offset points", ha="center")
    ax.set(xscale="log", xlabel="probability of system failure", ylim=(1.6, -0.8))
    ax.set_yticks([0, 1], ["before", "after"])
    ax.margins(x=0.2)
