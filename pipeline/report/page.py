"""The HTML report: one file, with no script and nothing to fetch."""

import base64
import io
import json
import warnings
from collections.abc import Callable, Sequence
from importlib import resources
from typing import Any

import jinja2
import matplotlib
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cimrel.pipeline.report import plots
from cimrel.pipeline.report.diagram import plot_system
from cimrel.pipeline.report.table import cell, estimate_columns, heading, probability, result_warnings
from cimrel.pipeline.storage.results import as_yaml, design_columns

MARK = '<meta name="generator" content="cimrel">'
# What keeps the page small and readable; `cimrel show --csv` has everything.
_MOST_ROWS = 2000
_MOST_COLUMNS = 6  # of design parameters
_MOST_LINE = 400  # characters in a line of the configuration
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "cimrel", "axes.spines.top": False, "axes.spines.right": False}


def render(results: xr.Dataset, design: int | None = None, notes: Sequence[str] = ()) -> str:
    """The page, with `design` in detail and `notes` among its warnings."""
    one = plots.one_design(results, design)
    number, components = int(one["design"]), results.sizes["component"]
    config = json.loads(results.attrs["config"])
    wanted: dict[str, tuple[Callable[..., Any], float, bool]] = {
        "components": (plots.plot_components, 1 + 0.26 * np.clip(components, 3, 12), True),
        "pf": (lambda results, ax, _: plots.plot_pf(results, ax), 3.8, True),
        "matrix": (plots.plot_ci_matrix, 3 + 0.35 * min(components, 10), True),
        "system": (plot_system, 1.2 + 0.27 * np.clip(components, 6, 24), True),
        "sensitivities": (
            plots.plot_sensitivities,
            1.2 + 0.3 * np.clip(results.sizes.get("variable", 0), 3, 12),
            "dpf_dmean" in results,
        ),
        "convergence": (plots.plot_convergence, 3, "history_pf" in results),
    }
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return (
        jinja2.Environment(autoescape=True, trim_blocks=True)
        .from_string(template)
        .render(
            title=results.attrs["study"],
            description=config["study"].get("description", ""),
            heading=heading(results),
            summary=_summary(results),
            warnings=[*notes, *result_warnings(results)],
            table=_table(results.isel(design=slice(_MOST_ROWS))),
            hidden=max(results.sizes["design"] - _MOST_ROWS, 0),
            design=number,
            several=results.sizes["design"] > 1,
            remarks=[text for text in (one["message"].item(), one["cim_message"].item()) if text],
            figures={
                name: _image(plot, height, results, number) for name, (plot, height, shown) in wanted.items() if shown
            },
            parameter_rates=_parameter_rates(one),
            cov=f"{one['pf_cov'].item():.2%}" if "pf_cov" in one and np.isfinite(one["pf_cov"]) else "",
            failed_calls=int(results["failed_calls"].sum()),
            failed_runs=json.loads(results.attrs.get("failed_runs", "[]")),
            config="\n".join(
                line if len(line) <= _MOST_LINE else line[:_MOST_LINE] + " ..." for line in as_yaml(config).splitlines()
            ),
            versions=", ".join(f"{name} {version}" for name, version in json.loads(results.attrs["versions"]).items()),
            study_hash=results.attrs["study_hash"],
        )
    )


def _summary(results: xr.Dataset) -> str:
    pf, beta = results["pf"].values, results["beta"].values
    if np.isnan(pf).all():
        return "No design has an estimate."
    low, high = int(np.nanargmin(pf)), int(np.nanargmax(pf))
    if len(pf) == 1:
        return f"The system fails with probability {probability(pf[0])} (beta {beta[0]:.2f})."
    least, most = (f"{probability(pf[design])} (design {design})" for design in (low, high))
    return f"The probability of system failure runs from {least} to {most}."


def _table(results: xr.Dataset) -> list[tuple[str, list[str]]]:
    described = [
        (results[n].attrs.get("long_name", n), [cell(v) for v in results[n].values.tolist()])
        for n in design_columns(results)
    ]
    leading = [plots.drivers(results.isel(design=d))[:2] for d in range(results.sizes["design"])]
    names = [", ".join(top["component"].values[top.values > 0.1 * top.values[0]]) for top in leading]
    estimates = estimate_columns(results)
    first = [(title, estimates.pop(title)) for title in ("pf", "95% interval", "beta", "status")]
    return [
        ("design", [*map(str, results["design"].values)]),
        *first,
        ("driven by", names),
        *described[:_MOST_COLUMNS],
        *estimates.items(),
    ]


def _parameter_rates(one: xr.Dataset) -> list[tuple[str, str]]:
    rates = one.get("dpf_dparameter")
    return (
        []
        if rates is None
        else [(name, f"{rate:.4g}") for name, rate in zip(rates["parameter"].values, rates.values, strict=True)]
    )


def _image(plot: Callable[..., Any], height: float, results: xr.Dataset, design: int) -> str:
    """As an image of its own, in which nothing can run."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser sets the text, with its own fonts
        figure, data = Figure(figsize=(8.5, height), layout="constrained"), io.BytesIO()
        plot(results, figure.subplots(), design)
        figure.savefig(
            data, format="svg", dpi=200, metadata={"Date": None, "Creator": None, "Format": None, "Type": None}
        )
    return "data:image/svg+xml;base64," + base64.b64encode(data.getvalue()).decode()
