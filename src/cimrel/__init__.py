"""System reliability of many designs. The names in `__all__` are the public interface."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cimrel.pipeline.api import open_results, optimize, run, surrogate
    from cimrel.pipeline.report.diagram import plot_system
    from cimrel.pipeline.report.field_plot import plot_field
    from cimrel.pipeline.report.plots import (
        plot_ci_matrix,
        plot_components,
        plot_convergence,
        plot_influence,
        plot_sensitivities,
    )
    from cimrel.pipeline.report.response_plots import plot_exceedance, plot_quantiles, plot_sobol
    from cimrel.pipeline.report.sweep_plots import plot_pf, plot_pf_by_time, plot_pf_map, plot_search, plot_trade_off
    from cimrel.pipeline.schema.study import Study
    from cimrel.reliability.errors import InputError, RunError, RunsRequestedError
    from cimrel.reliability.system.ci_matrix import ci_event_probability, joint_safety_probability

__all__ = [
    "InputError",
    "RunError",
    "RunsRequestedError",
    "Study",
    "ci_event_probability",
    "joint_safety_probability",
    "open_results",
    "optimize",
    "plot_ci_matrix",
    "plot_components",
    "plot_convergence",
    "plot_exceedance",
    "plot_field",
    "plot_influence",
    "plot_pf",
    "plot_pf_by_time",
    "plot_pf_map",
    "plot_quantiles",
    "plot_search",
    "plot_sensitivities",
    "plot_sobol",
    "plot_system",
    "plot_trade_off",
    "run",
    "surrogate",
]

# In a clone, the subpackages here are links to the top-level folders. Without links, they are found there.
if not os.path.isdir(os.path.join(__path__[0], "pipeline")):
    __path__.append(os.path.dirname(os.path.dirname(__path__[0])))

# Imported on first use, so that `cimrel --help` and Dask workers do not pay for the whole stack.
_HOMES = {
    "pipeline.api": ("open_results", "optimize", "run", "surrogate"),
    "pipeline.report.diagram": ("plot_system",),
    "pipeline.report.field_plot": ("plot_field",),
    "pipeline.report.plots": (
        "plot_ci_matrix",
        "plot_components",
        "plot_convergence",
        "plot_influence",
        "plot_sensitivities",
    ),
    "pipeline.report.response_plots": ("plot_exceedance", "plot_quantiles", "plot_sobol"),
    "pipeline.report.sweep_plots": ("plot_pf", "plot_pf_by_time", "plot_pf_map", "plot_search", "plot_trade_off"),
    "pipeline.schema.study": ("Study",),
    "reliability.errors": ("InputError", "RunError", "RunsRequestedError"),
    "reliability.system.ci_matrix": ("ci_event_probability", "joint_safety_probability"),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("cimrel")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"cimrel.{module}"), name)
    raise AttributeError(f"module 'cimrel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
