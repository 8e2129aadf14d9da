"""Plots of a result. Each draws on a Matplotlib axis, by default the current one, and returns it.

Those of one design take its number, and by default show the design that is likeliest to fail.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from cimrel.pipeline.report.families import by_family
from cimrel.pipeline.report.table import printable, probability, tightest_bounds
from cimrel.pipeline.storage.results import design_columns
from cimrel.reliability.errors import require
from cimrel.reliability.methods.protocol import OK

BLUE, ORANGE, GREY = "#1f5fa8", "#d9730d", "#b9c2cc"
# What can still be told apart in one plot.
_MOST_BARS = 12
_MOST_TICKS = 30
_MOST_MARKERS = 60
_MOST_CURVES = 8


def axis(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.gca()


def label(text: object) -> str:
    """A user's text, short, and with no dollar sign that Matplotlib would take for mathematics."""
    shown = printable(text)
    return (shown if len(shown) <= 28 else shown[:27] + "\N{HORIZONTAL ELLIPSIS}").replace("$", r"\$")


def one_design(results: xr.Dataset, design: int | None) -> xr.Dataset:
    require(results["pf"].dims == ("design",), "results", "must be one job with all its designs; select it with .sel")
    return results.isel(design=int(results["pf"].fillna(-1).argmax("design")) if design is None else design)


def drivers(design: xr.Dataset) -> xr.DataArray:
    """The components, those that drive the system's failure first. A family stands as its worst member."""
    share = design.get("failed_given_system")
    values = by_family(share if share is not None and share.notnull().any() else design["component_pf"])
    return values.isel(component=np.argsort(-values.fillna(-1).values, kind="stable"))


def _spans_decades(values: Any) -> bool:
    positive = values[values > 0]
    return bool(len(positive) and positive.max() > 30 * positive.min())


def _natural_axis(results: xr.Dataset, varying: Sequence[str]) -> str:
    """The parameter with the most values, if the designs are a grid or follow it; else the design's number."""
    best = max(varying, key=lambda name: len(np.unique(results[name])), default="design")
    steps = [np.diff(results[name].values[np.argsort(results[best].values)]) for name in varying]
    follow = all((step >= 0).all() or (step <= 0).all() for step in steps)
    return best if follow or len(np.unique(results[best])) < results.sizes["design"] else "design"


def plot_pf(results: xr.Dataset, ax: Axes | None = None, x: str | None = None) -> Axes:
    """pf with its interval, CIM and the tightest bounds, against the design parameter `x`.

    Over a grid, the other parameters give a curve each.
    """
    ax, varying = (
        axis(ax),
        [n for n in design_columns(results) if results[n].dtype.kind == "f" and np.ptp(results[n].values)],
    )
    one_design(results, None)
    x = x or _natural_axis(results, varying)
    places, groups = results[x].values, np.zeros(results.sizes["design"], dtype=int)
    others = [name for name in varying if name != x]
    if len(np.unique(places)) < len(places) and others:
        groups = np.unique(np.column_stack([results[name] for name in others]), axis=0, return_inverse=True)[1].ravel()
    joined, bounds = groups.max() < _MOST_CURVES, tightest_bounds(results)
    for group in range(groups.max() + 1) if joined else [None]:
        rows = np.flatnonzero((groups == group) | (not joined))
        rows = rows[np.argsort(places[rows], kind="stable")]
        first = results.isel(design=rows[0])
        name = "pf, with its 95% interval" if results["pf_interval"].notnull().any() else "pf"
        if joined and groups.max():
            name = label(", ".join(f"{n} = {first[n].item():g}" for n in others))
        colour = f"C{group}" if joined and groups.max() else BLUE
        _curve(ax, places[rows], results.isel(design=rows), bounds[rows], (name, colour, joined, not group))
    doubtful = results["status"].values != OK
    if doubtful.any():
        ax.plot(
            places[doubtful],
            results["pf"].values[doubtful],
            "x",
            color="#b3261e",
            markersize=9,
            label="status is not ok",
        )
    ax.set(
        xlabel=label(x),
        ylabel="probability of system failure",
        yscale="log" if _spans_decades(results["pf"].values) else "linear",
    )
    if x == "design":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.legend(frameon=False)
    return ax


def _curve(ax: Axes, x: Any, results: xr.Dataset, bounds: Any, look: tuple[str, str, bool, bool]) -> None:
    (name, colour, joined, first), few = look, len(x) <= _MOST_MARKERS
    interval, marked = results["pf_interval"].values.T, few or not joined
    bounds_label, cim_label = ("bounds", "CIM") if first else ("", "")
    if joined and len(x) > 1:
        ax.fill_between(x, *bounds.T, color=GREY, alpha=0.6, linewidth=0, label=bounds_label)
    else:
        ax.vlines(x, *bounds.T, color=GREY, linewidth=14 if few else 1, label=bounds_label)
    cim: Any = {"linestyle": "--" if joined else "", "marker": "s" if marked else "", "markersize": 6 if few else 2}
    ax.plot(x, results["pf_cim"], color=ORANGE, fillstyle="none", linewidth=1, label=cim_label, **cim)
    own: Any = {"linestyle": "-" if joined else "", "marker": "o" if marked else "", "markersize": 4 if few else 2}
    ax.plot(x, results["pf"], color=colour, label=name, **own)
    ax.vlines(x, *interval, color=colour, linewidth=1.5 if few else 0.3)


def _bars(ax: Axes, names: Sequence[object], values: Any, **style: Any) -> Any:
    bars = ax.barh(range(len(values)), values, **{"color": BLUE, **style})
    ax.set_yticks(range(len(values)), [label(name) for name in names])
    ax.set_ylim(max(len(values), 3) - 0.4, -0.6)
    return bars


def plot_components(results: xr.Dataset, ax: Axes | None = None, design: int | None = None) -> Axes:
    """The components that drive the system's failure."""
    ax, values = axis(ax), drivers(one_design(results, design))[:_MOST_BARS]
    bars = _bars(ax, values["component"].values.tolist(), values.fillna(0).values)
    ax.bar_label(bars, [probability(value) for value in values.values], padding=3, fontsize="small")
    meaning = (
        "probability that it fails"
        if values.name == "component_pf"
        else "share of system failures in which it has failed"
    )
    ax.set(xlabel=meaning, xlim=(0, 1.2 * float(values.fillna(0).max()) or 1))
    return ax


def plot_ci_matrix(results: xr.Dataset, ax: Axes | None = None, design: int | None = None) -> Axes:
    """The CI-matrix as a heat map: reliabilities on the diagonal, and beside it P(just one of the two fails)."""
    ax, matrix = axis(ax), one_design(results, design)["ci_matrix"]
    size, values = len(matrix), matrix.values
    shown = np.ma.masked_invalid(np.where(np.tri(size, k=-1, dtype=bool), np.nan, values))
    norm = LogNorm(max(values[values > 0].min(), 1e-12), 1, clip=True) if _spans_decades(values) else None
    image = ax.imshow(np.ma.maximum(shown, 1e-300), cmap="Blues", norm=norm, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="probability of the CI event")
    ticks = range(0, size, -(-size // _MOST_TICKS))
    names = [label(matrix["component"].values[i]) for i in ticks]
    ax.set_xticks(ticks, names, rotation=45, ha="right", rotation_mode="anchor", fontsize="small")
    ax.set_yticks(ticks, names, fontsize="small")
    for i, j in np.argwhere(~np.ma.getmaskarray(shown)) if size <= 10 else ():
        text = f"{values[i, j]:.3f}" if values[i, j] >= 1e-3 or not values[i, j] else f"{values[i, j]:.0e}"
        ax.text(
            j,
            i,
            text,
            ha="center",
            va="center",
            fontsize="x-small",
            color="white" if np.asarray(image.norm(shown[i, j])) > 0.6 else "black",
        )
    return ax


def plot_sensitivities(results: xr.Dataset, ax: Axes | None = None, design: int | None = None) -> Axes:
    """The change in pf as each variable's mean, or its std, rises by one std. Needs `method.sensitivities=true`."""
    require("dpf_dmean" in results, "results", "have no sensitivities; run with method.sensitivities=true")
    ax, one = axis(ax), one_design(results, design)
    changes = {name: (one[f"dpf_d{name}"] * one["variable_std"]).fillna(0).values for name in ("mean", "std")}
    order = np.argsort(-np.maximum(*map(np.abs, changes.values())), kind="stable")[:_MOST_BARS]
    for (name, values), colour, height in zip(changes.items(), (BLUE, ORANGE), (-0.38, 0.38), strict=True):
        errors = (
            1.96 * (one[f"dpf_d{name}_error"] * one["variable_std"]).values[order]
            if f"dpf_d{name}_error" in one
            else None
        )
        _bars(
            ax,
            one["variable"].values[order].tolist(),
            values[order],
            color=colour,
            height=height,
            align="edge",
            xerr=errors,
            label=f"of its {name}",
        )
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_xlabel("change in pf, to first order, for a rise by one std")
    ax.legend(frameon=False)
    return ax


def plot_convergence(results: xr.Dataset, ax: Axes | None = None, design: int | None = None) -> Axes:
    """pf against calls, for a method that adapts as it goes."""
    require("history_pf" in results, "results", "have no history; only the adaptive methods keep one")
    ax, one = axis(ax), one_design(results, design)
    calls, pf, interval = (one[f"history_{name}"].values for name in ("calls", "pf", "interval"))
    ax.fill_between(calls, *interval.T, color=GREY, alpha=0.6, linewidth=0)
    ax.plot(calls, pf, "-o", color=BLUE, markersize=4)
    ax.set(
        xlabel="calls",
        ylabel="pf, with its 95% interval",
        yscale="log" if _spans_decades(np.r_[pf, interval[:, 1]]) else "linear",
    )
    return ax
