"""Run a method on a problem with time or evidence.

The method gets every limit state as a component of its own, and a system that fails where the study's does and the
evidence holds. Its probabilities are then divided by that of the evidence, which is estimated apart.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.estimate import OK, Estimate, Finding, unknown_joint_pf, verdict
from cimrel.reliability.estimation.over_time import BY_TIME, BY_TIME_INTERVAL, NEVER_HELD, by_time, p_given
from cimrel.reliability.problem import Problem

# An early time's pf is NaN if its interval's ends differ by more than this factor: it rests on a few samples.
_UNRESOLVED = 4.0


def as_reported(estimate: Estimate, unrolled: Problem) -> Estimate:
    """A method's estimate on `unrolled`, with all that it has by limit state made into that by component."""
    reporting = unrolled.reporting
    if reporting.layout is None:
        return estimate
    joint_pf = (
        estimate.joint_pf if len(estimate.joint_pf) == reporting.components else unknown_joint_pf(reporting.components)
    )
    betas = estimate.extras["component_beta"].values if "component_beta" in estimate.extras else None
    shown = [  # each component's likeliest limit state, where that is known; else its last
        columns[-1] if betas is None else columns[np.argmin(np.nan_to_num(betas[list(columns)], nan=np.inf))]
        for columns in reporting.layout.columns
    ]
    extras = by_time(np.full(reporting.steps, np.nan)) if reporting.steps else {}
    for name, extra in estimate.extras.items():
        values = extra.values[shown] if extra.dims[:1] == ("component",) else extra.values
        if name.startswith("component_dpf"):  # that of one time is not the component's
            values[[len(columns) > 1 for columns in reporting.layout.columns]] = np.nan
        extras[name] = extra._replace(values=values)
    return replace(estimate, joint_pf=joint_pf, extras=extras)


def given_evidence(
    problem: Problem,
    solve: Callable[[Problem], list[Estimate] | None],
    solve_evidence: Callable[[Problem], list[Estimate] | None],
) -> list[Estimate] | None:
    """For each design, without its calls. `solve_evidence` gets a problem that fails where the evidence holds."""
    assert problem.layout is not None
    if not problem.layout.evidence:
        return solve(problem.unrolled())
    of_evidence = solve_evidence(problem.evidence_alone())
    if of_evidence is None:
        return None
    held = [design for design, found in enumerate(of_evidence) if found.pf > 0]
    of_both = solve(problem.select(np.array(held)).unrolled()) if held else []
    if of_both is None:
        return None
    both = dict(zip(held, of_both, strict=True))
    return [
        _conditional(both[d], found) if d in both else _never_held(found, problem)
        for d, found in enumerate(of_evidence)
    ]


def _never_held(evidence: Estimate, problem: Problem) -> Estimate:
    status, message = (
        NEVER_HELD,
        "no point was found at which all of `given` holds, so nothing can be conditional on it",
    )
    if np.isnan(evidence.pf):
        status, message = evidence.status, f"for the evidence: {evidence.message}"
    extras = p_given(np.array(evidence.pf), np.array(evidence.interval))
    return Estimate(np.nan, unknown_joint_pf(len(problem.components)), 0, status=status, message=message, extras=extras)


def _conditional(both: Estimate, evidence: Estimate) -> Estimate:
    def divided(probability: Floats | float) -> Floats:
        return np.minimum(np.divide(probability, evidence.pf), 1)

    def interval(probability: Floats | float, ends: Floats) -> Floats:
        """The two estimates are independent, so their errors add in squares, in the logarithm."""
        with np.errstate(all="ignore"):
            own = np.log(ends / np.expand_dims(probability, -1))
            other = np.nan_to_num(np.log(np.divide(evidence.interval[::-1], evidence.pf)))
            found = divided(np.expand_dims(probability, -1) * np.exp(np.hypot(own, other) * [-1, 1]))
        return np.where(np.expand_dims(probability, -1) > 0, found, divided(ends))

    extras = dict(both.extras) | p_given(np.array(evidence.pf), np.array(evidence.interval))
    for name in extras.keys() & {
        "pf_check",
        "pf_check_interval",
        "history_pf",
        "history_interval",
        "component_pf_doubt",
    }:
        extras[name] = extras[name]._replace(values=divided(extras[name].values))
    if BY_TIME in extras:
        pf, ends = extras[BY_TIME].values, extras[BY_TIME_INTERVAL].values
        extras |= by_time(divided(pf), interval(pf, ends))
    if "pf_cov" in extras:
        both_covs = np.hypot(
            extras["pf_cov"].values, evidence.extras["pf_cov"].values if "pf_cov" in evidence.extras else 0
        )
        extras["pf_cov"] = extras["pf_cov"]._replace(values=np.asarray(both_covs))
    findings = [Finding(both.status, both.message)] if both.message else []
    if evidence.status != OK and not (evidence.status == "no_design_point" and evidence.pf == 1):
        findings.append(Finding(evidence.status, f"for the evidence: {evidence.message}"))
    if derivatives := [name for name in extras if "dpf_d" in name]:
        extras |= {
            name: extras[name]._replace(values=np.full_like(extras[name].values, np.nan)) for name in derivatives
        }
    lower, upper = interval(both.pf, np.array(both.interval)).tolist()
    return Estimate(float(divided(both.pf)), divided(both.joint_pf), 0, 0, (lower, upper), *verdict(findings), extras)


def without_unresolved_times(estimate: Estimate) -> Estimate:
    """A method aims at the last time, and may have seen next to nothing of the first ones."""
    if BY_TIME not in estimate.extras or not estimate.pf > 0:
        return estimate
    pf, (lower, upper) = estimate.extras[BY_TIME].values, estimate.extras[BY_TIME_INTERVAL].values.T
    unresolved = (upper > _UNRESOLVED * lower) | ((pf == 0) & ~np.isnan(lower))
    if not (unresolved | np.isnan(pf)).any():
        return estimate
    remark = "pf_by_time is NaN at times that this run did not resolve; its interval bounds them"
    if np.isnan(pf).all():
        remark = "this method gives no pf_by_time; monte_carlo, importance, form, sorm and kriging do"
    upper = np.fmin.accumulate(np.where(pf > 0, upper, np.nan)[::-1])[::-1]  # no time can have more than a later one
    extras = by_time(np.where(unresolved, np.nan, pf), np.column_stack([lower, upper]))
    return replace(
        estimate, extras={**estimate.extras, **extras}, message="; ".join(filter(None, (estimate.message, remark)))
    )
