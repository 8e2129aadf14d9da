"""What makes a system fail: its basic events, its likeliest cut sets and its most important components."""

import numpy as np
import xarray as xr

from cimrel.pipeline.report.precision import IS_STATED, component_texts, readable
from cimrel.reliability.conditioning.basic_events import event_chances
from cimrel.reliability.problem import Problem

_TITLES = {
    "fussell_vesely": "Fussell-Vesely",
    "birnbaum": "Birnbaum",
    "risk_achievement": "risk achievement",
    "risk_reduction": "risk reduction",
}


def with_stated_events(results: xr.Dataset, problem: Problem) -> xr.Dataset:
    """With each basic event's own probability, in the place of what a method has counted of it."""
    if "component_pf" not in results or not (chances := event_chances(problem)):
        return results
    pf, is_stated = results["component_pf"].values.copy(), np.zeros(results.sizes["component"], dtype=bool)
    for component, by_time in chances.items():
        pf[:, component], is_stated[component] = by_time[:, -1], True
    return results.assign({"component_pf": results["component_pf"].copy(data=pf), IS_STATED: ("component", is_stated)})


def cut_set_columns(design: xr.Dataset, most: int) -> dict[str, list[str]]:
    """Empty if the result has none."""
    if "cut_set" not in design.data_vars:
        return {}
    pf, whole = design["cut_set_pf"].values[:most].tolist(), design["pf"].item()
    return {
        "cut set": design["cut_set"].values[:most].tolist(),
        "its pf": [readable(each, _digits(design)) for each in pf],
        "share of pf": [readable(min(each / whole, 1) if whole > 0 else np.nan, 2) for each in pf],
    }


def cut_set_count(design: xr.Dataset) -> str:
    count = design["cut_sets"].item()
    return f"{int(count):,}" if count < 1e15 else readable(count, 3) if np.isfinite(count) else "over 1e308"


def importance_columns(design: xr.Dataset, most: int) -> dict[str, list[str]]:
    """By falling Fussell-Vesely; empty if no measure is known."""
    if "birnbaum" not in design.data_vars or not any(design[name].count() for name in _TITLES):
        return {}
    order = np.argsort(-design["fussell_vesely"].fillna(-1).values.round(12), kind="stable")[:most]
    shown = design.isel(component=order)
    measures = {
        title: [readable(value, _digits(design)) for value in shown[name].values.tolist()]
        for name, title in _TITLES.items()
    }
    return {"component": shown["component"].values.tolist(), "its pf": component_texts(shown), **measures}


def _digits(design: xr.Dataset) -> int:
    return 4 if design.attrs["method"] == "exact" else 2
