"""Plots of a result. Each draws on a Matplotlib axis, by default the current one, and returns it.

Those of one design take its number, and by default show the design that is likeliest to fail.
"""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import PercentFormatter

from cimrel.pipeline.report.drawing import (
    BLUE,
    GREY,
    MOST_BARS,
    ORANGE,
    axis,
    bars,
    label,
    probability_scale,
    round_ticks,
    spans_decades,
)
from cimrel.pipeline.report.families import by_family, summed_by_family
from cimrel.pipeline.report.precision import as_known, component_errors, component_texts
from cimrel.pipeline.report.table import has_pf
from cimrel.pipeline.report.texts import component_description, described
from cimrel.reliability.errors import require

# What can still be told apart in one plot.
_MOST_TICKS = 30
_MOST_WRITTEN = 10  # rows of a matrix with a number in each cell


def require_one_job(results: xr.Dataset) -> None:
    cause = "must be one job with all its designs; select it with .sel"
    require(results["status"].dims == ("design",), "results", cause)


def one_design(results: xr.Dataset, design: int | None) -> xr.Dataset:
    """By default the one that is likeliest to fail; or, where each has its own target, that is furthest from it."""
    require_one_job(results)
    if design is None and has_pf(results):
        design = int((results["pf"] / results.data_vars.get("target_pf", 1)).fillna(-1).argmax("design"))
    return results.isel(design=design or 0)


def has_input_shares(design: xr.Dataset) -> bool:
    """Basic events alone have no inputs but their components, which `drivers` ranks."""
    return "influence" in design and design.attrs["method"] != "exact" and bool(design["influence"].count())


def drivers(design: xr.Dataset) -> xr.DataArray:
    """The components, those that drive the system's failure first. A family stands as its worst member."""
    share = design.get("failed_given_system")
    values = by_family(share if share is not None and share.notnull().any() else design["component_pf"])
    return values.isel(component=np.argsort(-values.fillna(-1).values, kind="stable"))


def plot_influence(results: xr.Dataset, ax: Axes | None = None, design: int | None = None) -> Axes:
    """The inputs that drive the system's failure. The members of a family are added up."""
    require("influence" in results, "results", "have no influence; their method or their version gives none")
    ax, shares = axis(ax), summed_by_family(one_design(results, design)["influence"])[:MOST_BARS].fillna(0)
    drawn = bars(ax, [described(results, name) for name in shares["variable"].values], shares.values)
    ax.bar_label(drawn, [f"{share:.0%}" for share in shares.values], padding=3, fontsize="small")
    ax.set(xlabel="share in failure", xlim=(0, 1), xticks=np.linspace(0, 1, 5))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return ax


def plot_components(results: xr.Dataset, ax: Axes | None = None, design: int | None = None) -> Axes:
    """The components that drive the system's failure."""
    ax, one = axis(ax), one_design(results, design)
    values = drivers(one)[:MOST_BARS]
    names = [", ".join(filter(None, (name, component_description(one, name)))) for name in values["component"].values]
    drawn = bars(ax, names, values.fillna(0).values)
    top = float(values.fillna(0).max()) or 1
    if values.name == "component_pf":
        texts, meaning = np.array(component_texts(one))[values["place"].values].tolist(), "probability that it fails"
    else:
        texts, meaning = [f"{share:.0%}" for share in values.values], "share of system failures in which it has failed"
        ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.bar_label(drawn, texts, padding=3, fontsize="small")
    ax.set(xlabel=meaning, xlim=(0, min(1.2 * top, 1)))
    ax.locator_params("x", nbins=5)
    return ax


def plot_ci_matrix(results: xr.Dataset, ax: Axes | None = None, design: int | None = None) -> Axes:
    """The CI-matrix as a heat map: reliabilities on the diagonal, and beside it P(just one of the two fails)."""
    ax, one = axis(ax), one_design(results, design)
    matrix, errors = one["ci_matrix"], component_errors(one)
    size, values = len(matrix), matrix.values
    shown = np.ma.masked_invalid(np.where(np.tri(size, k=-1, dtype=bool), np.nan, values))
    norm = LogNorm(max(values[values > 0].min(), 1e-12), 1, clip=True) if spans_decades(values) else Normalize(0, 1)
    image = ax.imshow(np.ma.maximum(shown, 1e-300), cmap="Blues", norm=norm, interpolation="nearest", aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="probability of the CI event")
    ticks = range(0, size, -(-size // _MOST_TICKS))
    names = [label(matrix["component"].values[i]) for i in ticks]
    ax.set_xticks(ticks, names, rotation=30, ha="right", rotation_mode="anchor", fontsize="small")
    ax.set_yticks(ticks, names, fontsize="small")
    pf = one["component_pf"].fillna(0).values
    for i, j in np.argwhere(~np.ma.getmaskarray(shown)) if size <= _MOST_WRITTEN else ():
        colour = "white" if np.asarray(image.norm(shown[i, j])) > 0.6 else "black"
        text = as_known(float(np.clip(values[i, j], 0, 1)), errors[i if pf[i] > pf[j] else j], "\N{ALMOST EQUAL TO} ")
        ax.text(j, i, text, ha="center", va="center", fontsize="x-small" if size > 5 else "small", color=colour)
    return ax


def plot_sensitivities(results: xr.Dataset, ax: Axes | None = None, design: int | None = None) -> Axes:
    """The change in pf as each variable's mean, or its std, rises by one std. Needs `method.sensitivities=true`."""
    require("dpf_dmean" in results, "results", "have no sensitivities; run with method.sensitivities=true")
    ax, one = axis(ax), one_design(results, design)
    changes = {name: (one[f"dpf_d{name}"] * one["variable_std"]).fillna(0).values for name in ("mean", "std")}
    order = np.argsort(-np.maximum(*map(np.abs, changes.values())), kind="stable")[:MOST_BARS]
    for (name, values), colour, height in zip(changes.items(), (BLUE, ORANGE), (-0.38, 0.38), strict=True):
        errors = (
            1.96 * (one[f"dpf_d{name}_error"] * one["variable_std"]).values[order]
            if f"dpf_d{name}_error" in one
            else None
        )
        bars(
            ax,
            [described(one, name) for name in one["variable"].values[order]],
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
    """pf against calls, for a method that adapts as it goes. The last point is the result itself."""
    require("history_pf" in results, "results", "have no history; only the adaptive methods keep one")
    ax, one = axis(ax), one_design(results, design)
    steps = one["history_calls"].notnull().values
    calls, pf, interval = (one[f"history_{name}"].values[steps] for name in ("calls", "pf", "interval"))
    if len(pf) and np.isfinite(one["pf"]):  # a surrogate's last step comes before its final integration
        pf[-1], interval[-1] = one["pf"].item(), one["pf_interval"].values
    ax.fill_between(calls, *interval.T, color=GREY, alpha=0.6, linewidth=0)
    ax.vlines(calls[-1:], *interval[-1:].T, color=BLUE)
    ax.plot(calls, pf, "-o", color=BLUE, markersize=4)
    ax.set(xlabel="calls", ylabel="pf, with its 95% interval")
    round_ticks(ax.xaxis, calls)
    probability_scale(ax, np.r_[pf, interval[:, 1]])
    return ax
