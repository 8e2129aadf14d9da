"""What a result says to a designer: the verdict against the target, and the partial factors."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from cimrel.pipeline.config.job import Job
from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.estimation.estimate import OK, Labelled, Sweep
from cimrel.reliability.estimation.life import curve, steps_met
from cimrel.reliability.estimation.masses import Mass, annual_of, labelled_annual
from cimrel.reliability.problem import Problem
from cimrel.reliability.summaries.statuses import IN_DOUBT

# With these statuses the interval still holds: with the first, for any method; with the others, where it is a count's.
_WIDER = (OK, "failed_calls", "wide_bounds", IN_DOUBT)
_FEW_SAMPLES = ("no_failures", "few_failures", "budget", "partial")


def marked_unreliable(dataset: xr.Dataset, causes: Sequence[str]) -> xr.Dataset:
    """For faults of the inputs, which no method's interval allows for. No status is left that could give a verdict."""
    if not causes:
        return dataset
    status, message = dataset["status"], dataset["message"]
    messages = ["; ".join(filter(None, (*causes, text))) for text in message.values]
    return dataset.assign(
        status=status.where(~status.isin(_WIDER + _FEW_SAMPLES), "unreliable"),
        message=message.copy(data=np.array(messages, dtype=object)),
    )


def with_verdicts(dataset: xr.Dataset, job: Job) -> xr.Dataset:
    """With each design's verdict against the job's target, and its service life; with none, if it has no target."""
    dataset = dataset.drop_vars(["target_pf", "verdict", "service_life", "service_life_interval"], errors="ignore")
    if job.built.target is None:
        return dataset
    target, status = job.built.target.greatest_pf(job.built.problem), dataset["status"].values
    is_counted = dataset["failures"].notnull().values if "failures" in dataset else False
    holds = np.isin(status, _WIDER) | (np.isin(status, _FEW_SAMPLES) & is_counted)
    known = _known_range(job, dataset).T
    if "pf_by_time" in dataset:
        life = _life(dataset, job.built.target.is_annual)
        if job.built.target.is_annual:
            known = np.array([np.fmax.reduce(life.lower, axis=1), life.upper.max(axis=1)])
        dataset = dataset.assign(_service_life(dataset["time"].values, life, target, holds))
    holds |= (status == "infeasible") & (known[0] > target)
    lower, upper = np.where(holds, known, np.nan)
    words = np.where(upper <= target, "meets", np.where(lower > target, "fails", "undecided")).astype(object)
    return dataset.assign(
        target_pf=(
            "design",
            target,
            {"long_name": "the greatest pf allowed"} | ({"annual": "true"} if job.built.target.is_annual else {}),
        ),
        verdict=("design", words, {"long_name": "against that"}),
    )


def is_annual(target_pf: xr.DataArray) -> bool:
    return "annual" in target_pf.attrs


def _life(dataset: xr.Dataset, is_annual: bool) -> Mass:
    """A result of version 0.2.0 or earlier has no interval on `annual_pf`."""
    extras = {str(name): Labelled((), each.values, "") for name, each in dataset.items() if "time" in each.dims}
    return curve(labelled_annual(annual_of(curve(extras, is_annual=False))) | extras, is_annual)


def _service_life(times: Floats, life: Mass, target: Floats, holds: Bools) -> dict[str, xr.Variable]:
    """NaN stands for no time at all, too."""
    steps = np.nan_to_num(steps_met(life, target)).astype(int)
    found, lower, upper = np.r_[np.nan, times][steps]
    ends = np.where((holds & ~np.isnan(life.upper).all(axis=1))[:, None], np.column_stack([lower, upper]), np.nan)
    return {
        "service_life": xr.Variable("design", found, {"long_name": "the last time by which the target is met"}),
        "service_life_interval": xr.Variable(
            ("design", "side"), ends, {"long_name": "by which it surely is, and may be"}
        ),
    }


def _known_range(job: Job, dataset: xr.Dataset) -> Floats:
    """(designs, 2). FORM's and SORM's is the error to which their check has confirmed the rarer outcome."""
    if job.built.given_joint_pf is not None:
        bounds = dataset["pf_bounds"].values
        return np.column_stack([np.fmax.reduce(bounds[:, :, 0], 1), np.fmin.reduce(bounds[:, :, 1], 1)])
    if (tolerance := job.method.abilities.confirmed_to) is None or "pf_check" not in dataset:
        return dataset["pf_interval"].values
    pf = dataset["pf"].where(dataset["pf_check"].notnull()).values[:, None]
    factors = 1 / (1 + tolerance * np.array([1, -1]))
    return np.where(pf <= 0.5, pf * factors, 1 - (1 - pf) * factors[::-1])


def partial_factors(problem: Problem, sweep: Sweep) -> dict[str, Labelled]:
    """At the mpp of the likeliest component, for the variables that have a characteristic value; else nothing."""
    if "mpp" not in sweep.extras:
        return {}
    characteristic = np.full((problem.designs, len(problem.variables)), np.nan)
    for index, variable in enumerate(problem.variables):
        if problem.marginals[index] is not None and "characteristic" in (arguments := problem.arguments(variable)):
            characteristic[:, index] = arguments["characteristic"]
    if np.isnan(characteristic).all():
        return {}
    members, designs = problem.system.members, np.arange(problem.designs)
    likeliest = members[np.nan_to_num(sweep.extras["component_beta"].values[:, members], nan=np.inf).argmin(axis=1)]
    value = np.where(np.isnan(characteristic), np.nan, sweep.extras["mpp"].values[designs, likeliest])
    medians = np.array([problem.inputs(design).median_point for design in designs.tolist()])
    # Evidence may lift a resistance above its median, so it is the limit state alone that tells a load from one.
    alone = sweep.extras.get("mpp_without_evidence", sweep.extras["mpp"]).values[designs, likeliest]
    with np.errstate(all="ignore"):
        factor = np.where(np.abs(alone) > np.abs(medians), value / characteristic, characteristic / value)
    return {
        "design_value": Labelled(("variable",), value, "at the mpp of the likeliest component"),
        "partial_factor": Labelled(
            ("variable",), factor, "design over characteristic for a load; for a resistance, the inverse"
        ),
    }
