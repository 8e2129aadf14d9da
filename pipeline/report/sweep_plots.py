"""Plots across designs, times and the steps of a search. They draw as those of `plots` do."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from scipy.special import ndtri

from cimrel.pipeline.report.drawing import (
    BLUE,
    DARK_GREY,
    GREY,
    MOST_MARKERS,
    ORANGE,
    RED,
    axis,
    axis_title,
    label,
    legend_beside,
    probability_scale,
    round_ticks,
    spans_decades,
)
from cimrel.pipeline.report.life import step_name
from cimrel.pipeline.report.plots import one_design, require_one_job
from cimrel.pipeline.report.table import tightest_bounds
from cimrel.pipeline.report.texts import stated_name
from cimrel.pipeline.running.judging import is_annual
from cimrel.pipeline.storage.results import design_columns
from cimrel.reliability.errors import require
from cimrel.reliability.estimation.estimate import OK

MOST_CURVES = 8  # that can still be told apart in one plot
_BELOW_TARGET = 1e-4  # times the target: the least pf that a life shows, since early times may lie far lower
_MAP_LINE = 45  # characters that fit beside a map
_IN_LINE = 0.98  # two parameters with a higher correlation over the designs move together, and span no map


def varying_parameters(results: xr.Dataset) -> list[str]:
    """The numeric ones that differ between the designs, but for those that were optimised."""
    optimised = results["optimized"].values.tolist() if "optimized" in results.coords else []
    numeric = [name for name in design_columns(results) if results[name].dtype.kind == "f"]
    return [n for n in numeric if np.ptp(results[n].values) and stated_name(results, n) not in optimised]


def spans_a_map(results: xr.Dataset) -> bool:
    """Whether just two parameters vary, each by itself, and some design has a pf to show."""
    names = varying_parameters(results)
    if len(names) != 2 or not (results["pf"] > 0).any():
        return False
    places = np.column_stack([results[name] for name in names])
    ranks = [np.unique(column, return_inverse=True)[1] for column in places.T]
    return bool(len(np.unique(places, axis=0)) == len(places) > 3 and abs(np.corrcoef(ranks).flat[1]) < _IN_LINE)


def natural_axis(results: xr.Dataset, varying: Sequence[str]) -> str:
    """The parameter with the most values, if the designs are a grid or follow it; else the design's number."""
    best = max(varying, key=lambda name: len(np.unique(results[name])), default="design")
    steps = [np.diff(results[name].values[np.argsort(results[best].values)]) for name in varying]
    follow = all((step >= 0).all() or (step <= 0).all() for step in steps)
    return best if follow or len(np.unique(results[best])) < results.sizes["design"] else "design"


def title_along(results: xr.Dataset, coordinate: str) -> str:
    """Of an axis along a design parameter, an index or time."""
    return axis_title(results, stated_name(results, coordinate))


class _CurveStyle(NamedTuple):
    name: str
    colour: str
    is_joined: bool
    is_first: bool
    """Only the first curve's bounds and CIM stand in the legend."""


def plot_pf(results: xr.Dataset, ax: Axes | None = None, x: str | None = None) -> Axes:
    """pf with its interval, CIM, the tightest bounds and the target, against the design parameter `x`.

    Over a grid, the other parameters give a curve each.
    """
    ax, varying = axis(ax), varying_parameters(results)
    require_one_job(results)
    x = x or natural_axis(results, varying)
    places, groups = results[x].values, np.zeros(results.sizes["design"], dtype=int)
    others = [name for name in varying if name != x]
    if len(np.unique(places)) < len(places) and others:
        groups = np.unique(np.column_stack([results[name] for name in others]), axis=0, return_inverse=True)[1].ravel()
    is_joined = bool(groups.max() < MOST_CURVES)
    for group in range(groups.max() + 1 if is_joined else 1):
        rows = np.flatnonzero((groups == group) | (not is_joined))
        curve = results.isel(design=rows[np.argsort(places[rows], kind="stable")])
        name, colour = "pf, with its 95% interval" if results["pf_interval"].notnull().any() else "pf", BLUE
        if is_joined and groups.max():
            name, colour = label(", ".join(f"{n} = {curve[n].values[0]:g}" for n in others)), f"C{group}"
        _curve(ax, curve[x].values, curve, _CurveStyle(name, colour, is_joined, not group))
    if (doubtful := results["status"].values != OK).any():
        ax.plot(
            places[doubtful], results["pf"].values[doubtful], "x", color=RED, markersize=9, label="status is not ok"
        )
    shown = np.r_[results["pf"].values, _target_line(ax, places, results)]
    ax.set(xlabel=title_along(results, x), ylabel="probability of system failure")
    probability_scale(ax, shown)
    round_ticks(ax.xaxis, places)
    legend_beside(ax)
    return ax


def _curve(ax: Axes, x: Any, results: xr.Dataset, style: _CurveStyle) -> None:
    few, bounds = len(x) <= MOST_MARKERS, tightest_bounds(results)
    interval, marked = results["pf_interval"].values.T, few or not style.is_joined
    bounds_label, cim_label = ("bounds", "CIM") if style.is_first else ("", "")
    if style.is_joined and len(x) > 1:
        ax.fill_between(x, *bounds.T, color=GREY, alpha=0.6, linewidth=0, label=bounds_label)
    else:
        ax.vlines(x, *bounds.T, color=GREY, linewidth=14 if few else 1, label=bounds_label)
    cim: Any = {
        "linestyle": "--" if style.is_joined else "",
        "marker": "s" if marked else "",
        "markersize": 6 if few else 2,
    }
    ax.plot(
        x,
        results["pf_cim"],
        color=ORANGE if style.colour == BLUE else style.colour,
        fillstyle="none",
        linewidth=1,
        label=cim_label,
        **cim,
    )
    own: Any = {
        "linestyle": "-" if style.is_joined else "",
        "marker": "o" if marked else "",
        "markersize": 4 if few else 2,
    }
    ax.plot(x, results["pf"], color=style.colour, label=style.name, **own)
    ax.vlines(x, *interval, color=style.colour, linewidth=1.5 if few else 0.3)


def _target_line(ax: Axes, places: Any, results: xr.Dataset, over_time: bool = False) -> Any:
    """Returns the targets that it has drawn. An annual one says nothing of the pf of a whole life."""
    is_shown = "target_pf" in results and (over_time or not is_annual(results["target_pf"]))
    targets = np.ravel(results["target_pf"].values) if is_shown else np.empty(0)
    if len(np.unique(targets)) == 1:
        name = f"target in each {step_name(results)}" if is_annual(results["target_pf"]) else "target"
        ax.axhline(targets[0], color=RED, linestyle=":", label=label(name))
    elif len(targets):
        ax.plot(places, targets, "_", color=RED, markersize=14, label="target")
    return targets


def plot_pf_map(results: xr.Dataset, ax: Axes | None = None) -> Axes:
    """pf over the two design parameters that vary, with the contour at which it equals the target."""
    require_one_job(results)
    require(spans_a_map(results), "results", "need designs in which just two parameters vary, each by itself")
    ax, names, pf = axis(ax), varying_parameters(results), results["pf"].values
    (x, columns), (y, rows) = (np.unique(results[name].values, return_inverse=True) for name in names)
    low, high = pf[pf > 0].min(), np.nanmax(pf)
    style: Any = {"cmap": "Blues", "norm": LogNorm(low, high) if spans_decades(pf) else Normalize(0, high)}

    def on_grid(values: Any) -> Any:
        grid = np.full((len(y), len(x)), np.nan)
        grid[rows, columns] = values
        return np.ma.masked_invalid(grid)

    if is_grid := len(x) * len(y) == len(pf):
        image: Any = ax.pcolormesh(x, y, on_grid(np.maximum(pf, low)), shading="nearest", rasterized=True, **style)
    else:
        image = ax.scatter(x[columns], y[rows], c=np.maximum(pf, low), edgecolors=GREY, **style)
    ax.figure.colorbar(image, ax=ax, label="probability of system failure")
    margins = _margins(results)
    if (margins > 0).any() and (margins < 0).any():
        if is_grid:
            ax.contour(x, y, on_grid(margins), [0], colors=RED, linewidths=2)
        else:
            _scattered_contour(ax, x[columns], y[rows], margins)
        ax.plot([], [], color=RED, linewidth=2, label="target; the lighter side meets it")
    for chosen, marker, text in (
        (pf == 0, ".", "no failure seen"),
        ((results["status"].values != OK) & (pf != 0), "x", "status is not ok"),
    ):
        if chosen.any():
            ax.plot(x[columns[chosen]], y[rows[chosen]], marker, color=DARK_GREY, markersize=4, label=text)
    ax.set(xlabel=title_along(results, names[0]), ylabel=axis_title(results, stated_name(results, names[1]), _MAP_LINE))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    return ax


def _margins(results: xr.Dataset) -> Any:
    """beta less the target's. Where no failure was seen, it is known only if the interval's end meets the target."""
    if "target_pf" not in results:
        return np.full(results.sizes["design"], np.nan)
    pf, upper = results["pf"].values, results["pf_interval"].values[:, 1]
    known = np.where(pf == 0, np.where(results["verdict"].values == "meets", upper, np.nan), np.minimum(pf, 1 - 1e-9))
    return ndtri(results["target_pf"].values) - ndtri(known)


def _scattered_contour(ax: Axes, x: Any, y: Any, margins: Any) -> None:
    """The triangles are found with both axes on one scale."""
    from matplotlib.tri import Triangulation

    triangles = Triangulation(x / np.ptp(x), y / np.ptp(y)).triangles
    unknown = ~np.isfinite(margins)[triangles].all(axis=1)
    if not unknown.all():
        ax.tricontour(Triangulation(x, y, triangles[~unknown]), np.nan_to_num(margins), [0], colors=RED, linewidths=2)


def plot_pf_by_time(results: xr.Dataset, ax: Axes | None = None, design: int | None = None) -> Axes:
    """The probability of failure by each time, with its interval and the target."""
    require("pf_by_time" in results, "results", "are of a study with no time")
    ax, one = axis(ax), one_design(results, design)
    times, pf = one["time"].values, one["pf_by_time"].values
    if one["pf_by_time_interval"].notnull().any():
        ax.fill_between(
            times, *one["pf_by_time_interval"].values.T, color=GREY, alpha=0.6, linewidth=0, label="95% interval"
        )
    ax.plot(
        times, pf, "-o" if len(times) <= MOST_MARKERS else "-", color=BLUE, markersize=3, label="has failed by then"
    )
    if "target_pf" in one and is_annual(one["target_pf"]):
        pf = np.r_[pf, one["annual_pf"].values]
        ax.plot(times, one["annual_pf"].values, color=ORANGE, label=label(f"fails in that {step_name(one)}"))
        if "annual_pf_interval" in one:
            ax.fill_between(times, *one["annual_pf_interval"].values.T, color=ORANGE, alpha=0.2, linewidth=0)
    ax.set(xlabel=title_along(one, "time"), ylabel="probability of system failure")
    round_ticks(ax.xaxis, times)
    targets = _target_line(ax, times, one, over_time=True)
    probability_scale(ax, np.r_[pf, targets])
    if len(targets) and ax.get_yscale() == "log":
        ax.set_ylim(bottom=max(ax.get_ylim()[0], _BELOW_TARGET * np.nanmin([*targets, np.nanmax(pf)])))
    legend_beside(ax)
    return ax


def plot_search(results: xr.Dataset, ax: Axes | None = None, design: int | None = None) -> Axes:
    """The objective at each step of an optimisation."""
    require("search_objective" in results, "results", "are not those of an optimisation")
    ax, one = axis(ax), one_design(results, design)
    objective = one["search_objective"].dropna("search_step").values
    ax.plot(np.arange(len(objective)) + 1, objective, "-o", color=BLUE, markersize=4, label="the search")
    ax.axhline(one["objective"].item(), color=ORANGE, linestyle=":", label="the result")
    ax.set(xlabel="step", ylabel="objective")
    ax.ticklabel_format(axis="y", useOffset=False)
    round_ticks(ax.xaxis, len(objective))
    legend_beside(ax)
    return ax


def plot_trade_off(results: xr.Dataset, ax: Axes | None = None, x: str | None = None) -> Axes:
    """The optimum's objective against the design parameter `x`, such as the target."""
    require("objective" in results.data_vars, "results", "are not those of an optimisation")
    ax, x = axis(ax), x or natural_axis(results, varying_parameters(results))
    ordered = results.sortby(x)
    places, objective, is_ok = ordered[x].values, ordered["objective"].values, ordered["status"].values == OK
    ax.plot(places[is_ok], objective[is_ok], "-o" if len(set(places)) == len(places) else "o", color=BLUE, markersize=4)
    if not is_ok.all():
        ax.plot(places[~is_ok], objective[~is_ok], "x", color=RED, markersize=9, label="status is not ok")
        ax.legend(frameon=False)
    ax.set(xlabel=title_along(results, x), ylabel="objective at the optimum")
    round_ticks(ax.xaxis, places)
    return ax
