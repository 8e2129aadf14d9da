"""Assemble the result dataset."""

import json
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import date
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from cimrel.pipeline.building.checks import spike_warnings
from cimrel.pipeline.config.job import Job
from cimrel.pipeline.hashing import digest
from cimrel.pipeline.running.judging import marked_unreliable, partial_factors, with_verdicts
from cimrel.pipeline.running.response_variables import EXTRAS as RESPONSE_EXTRAS
from cimrel.pipeline.running.response_variables import with_response_variables
from cimrel.pipeline.storage.output import FORMAT_KEY, FORMAT_VERSION, OWNER
from cimrel.reliability.causes import causes_of
from cimrel.reliability.causes.likeliest import RANK
from cimrel.reliability.estimation.estimate import COARSE_CALLS, REUSED_CALLS, Labelled, Sweep, by_time
from cimrel.reliability.estimation.life import curve
from cimrel.reliability.estimation.masses import FAILURE_SHARES, annual_of, labelled_annual
from cimrel.reliability.readings import HIDDEN
from cimrel.reliability.summaries.figures import FIGURES
from cimrel.reliability.system.assessment import BOUNDS, Assessment
from cimrel.reliability.system.ci_matrix import component_pf, to_ci_matrix
from cimrel.reliability.system.cim import path_label
from cimrel.reliability.variations import varying_stds, why_some_cannot_vary

_PACKAGES = ("cimrel", "numpy", "scipy", "llvmlite", "dask", "zarr", "xarray")
_RESERVED = {"X", "G", "Y", "sample", "response", "parameter"}
_LISTED_FAILURES = 200  # in the attributes; the logs have them all
_ROUNDING = 1e-6  # of the LP bounds
_OUTSIDE = (
    "pf lies outside the bounds, which take the method's approximate CI-matrix as exact. Rely on pf, which is "
    "estimated for the system as a whole"
)
# How the names begin that mean something where there is no pf.
_WITHOUT_COMPONENTS = (
    "status",
    "message",
    "method_used",
    "samples",
    "p_given",
    "posterior_",
    "calls",
    "failed_calls",
    REUSED_CALLS,
    COARSE_CALLS,
)
_PAIR = ("component", "component_j")


def result_dataset(job: Job, sweep: Sweep, assessment: Assessment, attributes: Mapping[str, Any]) -> xr.Dataset:
    """What `results.zarr` holds; docs/results.md lists it."""
    problem = job.built.problem
    added = causes_of(problem, sweep)
    of_responses, handed_over = sweep.extras, (*FAILURE_SHARES, *RESPONSE_EXTRAS)
    sweep = replace(sweep, extras={name: each for name, each in sweep.extras.items() if name not in handed_over})
    if "dpf_dmean" in sweep.extras:
        stds = np.array([varying_stds(problem, design) for design in range(problem.designs)])
        added["variable_std"] = Labelled(("variable",), stds, "standard deviation")  # to compare the derivatives by
        remark = why_some_cannot_vary(problem)
        sweep = replace(sweep, message=["; ".join(filter(None, (text, remark))) for text in sweep.message])
    added |= partial_factors(problem, sweep)
    times = problem.layout.times if problem.layout else ()
    if times:
        over_time = {**by_time(np.full((problem.designs, len(times)), np.nan)), **sweep.extras}
        sweep = replace(sweep, extras=labelled_annual(annual_of(curve(over_time, is_annual=False))) | over_time)
    if reused := sweep.extras.get(REUSED_CALLS):
        whole = reused._replace(values=np.nan_to_num(reused.values).astype(np.int64))
        sweep = replace(sweep, extras={**sweep.extras, REUSED_CALLS: whole})
    variables = {
        name: xr.Variable(("design", *dims), values, {"long_name": meaning})
        for name, (dims, values, meaning) in {**_common(sweep, assessment), **sweep.extras, **added}.items()
        if problem.has_components or name.startswith(_WITHOUT_COMPONENTS)
    }
    labels = {
        "component": problem.components,
        "component_j": problem.components,
        "side": ("lower", "upper"),
        "bound": BOUNDS,
        "path": [path_label(path, problem.components) for path in assessment.paths],
        "variable": problem.variable_names,
        "parameter": problem.parameters,
    }
    used = {dim for variable in variables.values() for dim in variable.dims}
    coordinates = {dim: _text(names) for dim, names in labels.items() if dim in used}
    if RANK in used:
        coordinates[RANK] = np.arange(1, variables["cut_set"].sizes[RANK] + 1)
    if times:
        coordinates["time"] = xr.Variable("time", np.array(times), {"long_name": job.built.study.time})
    if "quantile" in used:
        coordinates["quantile"] = np.array(problem.quantiles)
    dataset = xr.Dataset(variables, {"design": np.arange(problem.designs), **coordinates})
    if problem.readings:  # the probability of their evidence says only how good the envelope is
        dataset = dataset.drop_vars(["p_given", "p_given_interval"], errors="ignore")
        dataset = dataset.drop_sel(variable=list(HIDDEN)) if "variable" in used else dataset
    dataset = with_verdicts(marked_unreliable(dataset, spike_warnings(problem)), job)
    dataset = with_response_variables(dataset, job.built, of_responses) if FIGURES in of_responses else dataset
    columns = {name: _text(texts) for name, texts in job.built.labels.items()}
    dataset = _with_columns(dataset, columns | dict(zip(problem.parameters, problem.design_points.T, strict=True)))
    return dataset.assign_attrs(
        **OWNER,
        **{FORMAT_KEY: FORMAT_VERSION},
        **_description(job.resolved(), job),
        method="ci_matrix" if job.built.given_joint_pf is not None else "exact" if job.is_exact else job.method.name,
        system_kind=problem.system.kind,
        system_size=len(problem.system.members) * problem.has_components,
        seed=job.settings.seed,
        date=date.today().isoformat(),
        versions=json.dumps({package: version(package) for package in _PACKAGES}),
        **attributes,
    )


def failure_attributes(failed_runs: Collection[Mapping[str, Any]]) -> dict[str, Any]:
    """Those whose files were kept come first."""
    listed = sorted(failed_runs, key=lambda run: not run["folder"])[:_LISTED_FAILURES]
    return {"failed_runs": json.dumps(listed), "failed_run_count": len(failed_runs)}


def restated(finished: xr.Dataset, job: Job) -> xr.Dataset:
    """The result of a job that asked the same, under this job's name, target and settings."""
    config = job.resolved()
    if job.optimises:  # its target is part of the question, and its stored study has the optima as its designs
        config["study"]["design_points"] = json.loads(finished.attrs["config"])["study"]["design_points"]
    dataset = (finished if job.optimises else with_verdicts(finished, job)).assign_attrs(_description(config, job))
    dataset.attrs.pop("samples_token", None)
    return dataset


def _description(config: Mapping[str, Any], job: Job) -> dict[str, str]:
    return {"study": job.built.study.name, "study_hash": digest(config["study"]), "config": json.dumps(config)}


def _text(values: Any) -> Any:
    return np.array(values, dtype=object)


def _common(sweep: Sweep, assessment: Assessment) -> dict[str, Labelled]:
    return {
        "pf": Labelled((), sweep.pf, "probability of system failure"),
        "reliability": Labelled((), 1 - sweep.pf, "1 - pf"),
        "beta": Labelled((), -ndtri(sweep.pf), "generalised reliability index"),
        "pf_interval": Labelled(("side",), sweep.interval, "95% interval on pf"),
        "pf_cim": Labelled((), assessment.pf_cim, "pf by CIM or GCIM, from the CI-matrix alone"),
        "pf_bounds": Labelled(("bound", "side"), assessment.pf_bounds, "bounds on pf, given the CI-matrix"),
        "component_pf": Labelled(("component",), component_pf(sweep.joint_pf).copy(), "P(it fails)"),
        "joint_pf": Labelled(_PAIR, assessment.joint_pf, "P(both fail), within the Fréchet limits"),
        "ci_matrix": Labelled(_PAIR, to_ci_matrix(sweep.joint_pf), "CI-matrix, as the method found it"),
        "joint_clip": Labelled((), assessment.joint_clip, "largest move of a joint_pf into its Fréchet limits"),
        "lp_widening": Labelled((), assessment.lp_widening, "slack that the LP bounds gave the CI-matrix"),
        "path_probability": Labelled(("path",), assessment.path_probability, "P(path set), by GCIM"),
        "cim_message": Labelled((), _text(_notes(sweep, assessment)), "notes on pf_cim and pf_bounds"),
        "calls": Labelled((), sweep.calls, "model evaluations"),
        "failed_calls": Labelled((), sweep.failed_calls, "evaluations with no usable value"),
        "status": Labelled((), _text(sweep.status), "ok, or why not"),
        "message": Labelled((), _text(sweep.message), "the status in words"),
    }


def _notes(sweep: Sweep, assessment: Assessment) -> list[str]:
    lower, upper = np.moveaxis(assessment.pf_bounds, 2, 0)
    outside = ((sweep.pf[:, None] < lower * (1 - _ROUNDING)) | (sweep.pf[:, None] > upper * (1 + _ROUNDING))).any(
        axis=1
    )
    return [
        "; ".join(filter(None, (note, _OUTSIDE if is_outside else "")))
        for note, is_outside in zip(assessment.notes, outside.tolist(), strict=True)
    ]


def _with_columns(dataset: xr.Dataset, columns: Mapping[str, Any]) -> xr.Dataset:
    """A column keeps its name unless the dataset has it already (`beta` becomes `beta_`) or no folder could."""
    taken, coordinates = {*dataset.variables, *dataset.dims, *_RESERVED}, {}
    for column, values in columns.items():
        name = re.sub(r"^__+", "_", re.sub(r"\W+", "_", column))[:60] or "label"
        while name in taken or (name != column and name in columns):
            name += "_"
        taken.add(name)
        coordinates[name] = xr.Variable("design", values, {"long_name": column})
    return dataset.assign_coords(coordinates).assign_attrs(design_columns=json.dumps(list(coordinates)))
