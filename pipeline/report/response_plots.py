"""Plots of the responses. They draw as those of `plots` do. `response` is a name, by default the first."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.special import ndtri

from cimrel.pipeline.report.drawing import (
    BLUE,
    MOST_BARS,
    ORANGE,
    SHORT_LINE,
    axis,
    axis_title,
    bars,
    label,
    legend_beside,
    round_ticks,
    spans_decades,
)
from cimrel.pipeline.report.plots import one_design
from cimrel.pipeline.report.precision import evenly_spread, readable
from cimrel.pipeline.report.responses import by_group, has_responses, leading_member, level_title, response_named
from cimrel.pipeline.report.sweep_plots import natural_axis, title_along, varying_parameters
from cimrel.pipeline.report.texts import described
from cimrel.reliability.errors import require, unknown

_TICKS = np.array([0.5, 0.1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8])  # tails, about evenly spaced in the normal score
_MARGIN = 0.1  # the most on each side of an exceedance curve, as a share of its width
_MOST_LEVELS = 7  # of the quantiles in one plot


def _response(results: xr.Dataset, design: int | None, name: str | None) -> xr.Dataset:
    require(has_responses(results), "results", "have no responses; name some under `responses` in the study")
    names = results["response"].values.tolist()
    require(name is None or name in names, "response", unknown("response", str(name), names))
    return response_named(one_design(results, design), name or names[0])


def plot_exceedance(
    results: xr.Dataset, ax: Axes | None = None, design: int | None = None, response: str | None = None
) -> Axes:
    """The probability that each value is exceeded, on a scale that makes a normal distribution a straight line.

    Of a response over an index, it shows the member at the last time that has the largest mean.
    """
    name, member = leading_member(_response(results, design, response))
    ax, curve = axis(ax), member.isel(exceedance=member["response_exceedance"].notnull().values)
    values, scores = curve["response_exceedance"].values, ndtri(curve["exceedance"].values)
    ends = curve["response_exceedance_interval"].values.T
    ax.fill_betweenx(scores, *np.where(np.isfinite(ends), ends, np.nan), color=BLUE, alpha=0.25, linewidth=0)
    ax.plot(values, scores, color=BLUE)
    ticks = {ndtri(tail): readable(tail) for tail in _TICKS}
    ticks |= {-ndtri(tail): f"{1 - tail:g}" if tail >= 1e-3 else f"1 - {readable(tail)}" for tail in _TICKS[1:]}
    ticks = {score: text for score, text in ticks.items() if abs(score) <= np.abs(scores).max(initial=3) + 0.01}
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set(xlabel=axis_title(results, name), ylabel="probability of being exceeded")
    ax.set_xscale("log" if len(values) and values.min() > 0 and spans_decades(values) else "linear")
    if len(values) and np.ptp(values):  # the band may be far wider in the tails, and must not squeeze the curve
        scale = ax.xaxis.get_transform()
        low, high = scale.transform([values.min(), values.max()])
        margin = _MARGIN * (high - low)
        ax.set_xlim(*np.clip(ax.get_xlim(), *scale.inverted().transform([low - margin, high + margin])))
    ax.grid(linewidth=0.4)
    return ax


def plot_quantiles(
    results: xr.Dataset, ax: Axes | None = None, design: int | None = None, response: str | None = None
) -> Axes:
    """The mean and the quantiles, with their 95% intervals: along the response's index, or else across the designs.

    Of several indices it takes time, or the first, at the leading member of the others.
    """
    ax, own = axis(ax), _response(results, design, response)
    name = own["response"].item()
    if dims := own["response_mean"].dims:
        along, leading = "time" if "time" in dims else str(dims[0]), leading_member(own).figures
        own = own.sel({dim: leading[dim].item() for dim in dims if dim != along})
    else:
        along = natural_axis(results, varying_parameters(results))
        along = along if len(np.unique(results[along])) == results.sizes["design"] else "design"
        own = results.sel(response=name).isel(dict.fromkeys(results["response_mean"].dims[2:], 0)).sortby(along)
    levels = evenly_spread(own.sizes["quantile"], _MOST_LEVELS)[::-1]
    curves = [(level_title(own["quantile"].values[at]), own.isel(quantile=at), "response_quantile") for at in levels]
    for number, (title, each, key) in enumerate([*curves, ("mean", own, "response_mean")]):
        x, values, ends = each[along].values, each[key].values, each[f"{key}_interval"].values.T
        colour, marker = "black" if key == "response_mean" else f"C{number}", "o" if len(x) <= MOST_BARS else ""
        ax.vlines(x, *np.where(np.isfinite(ends), ends, np.nan), color=colour, linewidth=4, alpha=0.3)
        ax.plot(x, values, color=colour, marker=marker, markersize=4, linewidth=1.2, label=title)
    ax.set(xlabel=title_along(own, along), ylabel=axis_title(results, name, SHORT_LINE))
    round_ticks(ax.xaxis, own[along].values)
    legend_beside(ax)
    return ax


def plot_sobol(
    results: xr.Dataset, ax: Axes | None = None, design: int | None = None, response: str | None = None
) -> Axes:
    """First-order and total Sobol indices, with their 95% intervals, of the member that `plot_exceedance` shows."""
    name, member = leading_member(_response(results, design, response))
    require("sobol_first" in member, "results", "have no Sobol indices; give `responses` the key sobol: true")
    ax, groups = axis(ax), by_group(member).isel(variable=slice(MOST_BARS)).fillna(0)
    for key, title, colour, height in ("first", "alone", BLUE, -0.38), ("total", "with interactions", ORANGE, 0.38):
        values = groups[f"sobol_{key}"].values
        errors = np.abs(groups[f"sobol_{key}_interval"].values.T - values)
        style = {"color": colour, "height": height, "align": "edge", "xerr": errors, "label": title}
        bars(ax, [described(results, each) for each in groups["variable"].values], values, **style)
    ax.set(xlabel=f"share in the variance of {label(name)}", xlim=(0, 1))
    legend_beside(ax)
    return ax
