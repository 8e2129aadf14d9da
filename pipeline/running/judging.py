"""What a result says to a designer: the verdict against the target, and the partial factors."""

import numpy as np

from cimrel.pipeline.config.job import Job
from cimrel.reliability.arrays import Floats
from cimrel.reliability.methods.local.verification import FIRST_ORDER_TOLERANCE, SECOND_ORDER_TOLERANCE
from cimrel.reliability.methods.protocol import OK, Labelled, Sweep
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.assessment import Assessment

_TOLERANCES = {"form": FIRST_ORDER_TOLERANCE, "sorm": SECOND_ORDER_TOLERANCE}
# With these statuses the interval still holds: with the first, for any method; with the others, where it is a count's.
_WIDER = (OK, "failed_calls", "wide_bounds")
_FEW_SAMPLES = ("no_failures", "few_failures", "budget", "partial")


def verdicts(job: Job, sweep: Sweep, assessment: Assessment) -> dict[str, Labelled]:
    """Nothing for a study without a target."""
    if job.built.target is None:
        return {}
    target, status = job.built.target.greatest_pf(job.built.problem), np.array(sweep.status)
    is_counted = (
        sweep.extras["method_used"].values == "monte_carlo" if "method_used" in sweep.extras else job.is_sampled
    )
    holds = np.isin(status, _WIDER) | (np.isin(status, _FEW_SAMPLES) & is_counted)
    known = _known_range(job, sweep, assessment).T
    holds |= (status == "infeasible") & (known[0] > target)
    lower, upper = np.where(holds, known, np.nan)
    words = np.where(upper <= target, "meets", np.where(lower > target, "fails", "undecided")).astype(object)
    return {
        "target_pf": Labelled((), target, "the greatest pf allowed"),
        "verdict": Labelled((), words, "against that"),
    }


def _known_range(job: Job, sweep: Sweep, assessment: Assessment) -> Floats:
    """(designs, 2). FORM's and SORM's is the error to which their check has confirmed the rarer outcome."""
    if job.built.given_joint_pf is not None:
        return np.column_stack(
            [np.fmax.reduce(assessment.pf_bounds[:, :, 0], 1), np.fmin.reduce(assessment.pf_bounds[:, :, 1], 1)]
        )
    if job.method.name not in _TOLERANCES or "pf_check" not in sweep.extras:
        return sweep.interval
    pf, tolerance = (
        np.where(np.isnan(sweep.extras["pf_check"].values), np.nan, sweep.pf)[:, None],
        _TOLERANCES[job.method.name],
    )
    factors = 1 / np.array([1 + tolerance, 1 - tolerance])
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
    with np.errstate(all="ignore"):
        factor = np.where(np.abs(value) > np.abs(medians), value / characteristic, characteristic / value)
    return {
        "design_value": Labelled(("variable",), value, "at the mpp of the likeliest component"),
        "partial_factor": Labelled(
            ("variable",), factor, "design over characteristic for a load; for a resistance, the inverse"
        ),
    }
