"""From the components' most probable points to the system's estimate."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import NoMoreCallsError, listed, require
from cimrel.reliability.estimation.derivatives import labelled
from cimrel.reliability.estimation.estimate import OK, Estimate, Finding
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.estimation.over_time import by_time
from cimrel.reliability.expansion.approximation import Approximation
from cimrel.reliability.expansion.batched_search import batched_search
from cimrel.reliability.expansion.calls import Calls
from cimrel.reliability.expansion.check import Check
from cimrel.reliability.expansion.component import Formula
from cimrel.reliability.expansion.corners import cut_sets
from cimrel.reliability.expansion.differences import Steps, measured_steps
from cimrel.reliability.expansion.explore import Explored, explore, without_false_branch
from cimrel.reliability.expansion.linearised import product_joint_pf
from cimrel.reliability.expansion.lockstep import in_lockstep
from cimrel.reliability.expansion.over_time import pf_by_time, reported_joint_pf
from cimrel.reliability.expansion.results import mpp_results
from cimrel.reliability.expansion.screening import screened_search
from cimrel.reliability.expansion.verification import check_results, influence_of, verify
from cimrel.reliability.probability.multinormal import Integral

_TOLERATED_CURVATURE = 1.5  # an unchecked FORM is unreliable if SORM, from the same calls, differs by this factor
_TOLERATED_ERROR = 0.005  # relative standard error of the multinormal integral: five times its target
_MATTERS = 1e-3  # trouble with a component is passed over if it has less than this share of pf
# Designs of a sweep that start from each other's mpps, one after another. Such chains run in parallel.
CHAIN = 8


@dataclass(frozen=True)
class LocalOptions:
    joint: Literal["bivariate", "product"] = "bivariate"
    check_calls: int = 256
    sensitivities: bool = False
    max_calls: int | None = None
    frugal: bool = True

    def __post_init__(self) -> None:
        require(self.check_calls >= 0, "check_calls", "must not be negative")
        require(self.max_calls is None or self.max_calls >= 1, "max_calls", "must be at least 1")


def prepare(models: Sequence[Model], options: LocalOptions) -> None:
    """In a large sweep on formulas, find the mpps of all designs together."""
    if models[0].problem.is_large_sweep and options.frugal and options.max_calls is None:
        for model, explored in zip(models, batched_search(models), strict=True):
            model.prepared = explored


def analyse(model: Model, options: LocalOptions, formula: Formula) -> Estimate:
    """One design's estimate. `formula` is "linear" for FORM. Prepared mpps serve only if the estimate is then `ok`."""
    calls = Calls(model, options.max_calls)
    if model.prepared:
        explored = _with_true_branches(model.prepared, calls, formula)
        estimate = _estimate(Approximation.of(model, explored, formula, is_quick=True), calls, Steps(), options)
        if estimate.status == OK:
            return estimate
    try:
        steps = measured_steps(calls, model.dimension) if model.problem.has_models else Steps()
        explored = _explored(model, calls, steps, options.frugal)
    except NoMoreCallsError as error:
        if error.status != "budget":
            raise
        return model.give_up("budget", f"{error} before every component had been searched")
    return _estimate(Approximation.of(model, explored, formula), calls, steps, options)


def _with_true_branches(prepared: Sequence[Explored], calls: Calls, formula: Formula) -> list[Explored]:
    """Only the chi-squared formula counts a quadratic's far branch. The others do without it."""
    if formula != "chi_squared":
        return [replace(found, mpps=(replace(found.mpps[0], parabolic=True),)) for found in prepared]
    tests = [(i, without_false_branch(found.mpps[0], found.origin_fails)) for i, found in enumerate(prepared)]
    return [replace(found, mpps=(mpp,)) for found, mpp in zip(prepared, in_lockstep(tests, calls), strict=True)]


def _estimate(approximation: Approximation, calls: Calls, steps: Steps, options: LocalOptions) -> Estimate:
    model, explored = approximation.model, approximation.explored
    model.for_next_design = explored
    extras = mpp_results(model, explored)
    if failure := _search_failure(approximation):
        return model.conclude(np.nan, _joint_pf(approximation, options), [failure], extras=extras)
    findings = [_shortage(found.shortage, "every search") for found in explored if found.shortage][:1]
    with _unless_calls_run_out(findings, "the corners"):
        if cuts := cut_sets(approximation.own_planes, explored, calls, steps):
            approximation = replace(approximation, cuts=cuts)
    integral, extras = approximation.integral(), extras | check_results(Check())
    if options.check_calls and not findings:
        with _unless_calls_run_out(findings, "the check"):
            findings[:], checked = verify(approximation, integral, calls, options.check_calls)
            extras |= checked
    is_checked = not np.isnan(extras["pf_check"].values)
    if not is_checked:
        extras |= influence_of(approximation, integral)
    if model.problem.reporting.steps:
        extras |= by_time(pf_by_time(approximation.components, model.problem.reporting, integral.pf))
    if options.sensitivities:
        extras |= labelled(approximation.derivatives(steps), len(model.problem.variables))
    findings += _findings(approximation, integral, is_checked)
    return model.conclude(integral.pf, _joint_pf(approximation, options), findings, extras=extras)


def _explored(model: Model, calls: Calls, steps: Steps, frugal: bool) -> list[Explored]:
    if frugal:
        return screened_search(model, calls, steps, model.from_previous_design)
    return in_lockstep([(i, explore(model.dimension, steps)) for i in range(model.components)], calls)


@contextmanager
def _unless_calls_run_out(findings: list[Finding], step: str) -> Iterator[None]:
    try:
        yield
    except NoMoreCallsError as error:
        findings.append(_shortage(error, step))


def _shortage(error: NoMoreCallsError, step: str) -> Finding:
    return Finding(error.status, f"{step} could not be finished: {error}")


def _joint_pf(approximation: Approximation, options: LocalOptions) -> Floats:
    reporting, components = approximation.model.problem.reporting, approximation.components
    if reporting.layout:
        return reported_joint_pf(components, reporting)
    if options.joint == "product":
        return product_joint_pf(components)
    return approximation.with_corner_pairs(approximation.joint_pf)


def _search_failure(approximation: Approximation) -> Finding | None:
    problem = approximation.model.problem
    for i in problem.system.members:
        if np.isnan(approximation.components[i].pf):
            if cause := approximation.explored[i].search_error:
                return Finding("search_failed", f"the search for {problem.components[i]} failed: {cause}")
            cause = "its limit state is too curved; use method.formula=chi_squared"
            return Finding("undefined", f"Breitung's formula is undefined for {problem.components[i]}: {cause}")
    return None


def _findings(approximation: Approximation, integral: Integral, is_checked: bool) -> Iterator[Finding]:
    model, pf = approximation.model, integral.pf
    names = model.problem.components
    members = [(names[i], approximation.explored[i], approximation.components[i]) for i in model.problem.system.members]
    if unsure := [
        n for n, found, c in members if c.far_side > _MATTERS * pf and not all(m.converged for m in found.mpps)
    ]:
        yield Finding("not_converged", f"the search stopped at a corner or saddle of {listed(unsure)}")
    if more := [n for n, found, c in members if found.has_more and c.far_side > _MATTERS * min(pf, 1 - pf)]:
        yield Finding(
            "unreliable", f"{listed(more)} has more failure regions than the search could follow; use method=auto"
        )
    if constant := [name for name, found, _ in members if not found.mpps]:
        cause = f"there is no design point for {listed(constant)}: no point tried changes its state"
        yield Finding("no_design_point" if pf in (0, 1) else OK, cause)
    elif pf == 0:
        yield Finding(
            "no_design_point", "the linearised system has no design point: its components cannot fail together"
        )
    if integral.error > _TOLERATED_ERROR * pf:
        yield Finding("imprecise", f"the multinormal integral has a standard error of {integral.error / pf:.1%}")
    if approximation.formula == "linear" and pf and not is_checked:
        curved = replace(Approximation.of(model, approximation.explored, "chi_squared"), cuts=approximation.cuts)
        if not 1 / _TOLERATED_CURVATURE < (other := curved.integral().pf) / pf < _TOLERATED_CURVATURE:
            yield Finding("unreliable", f"the limit states' curvature suggests a pf near {other:.2g} instead")
    order = "first" if approximation.formula == "linear" else "second"
    yield Finding(OK, f"{order}-order approximation" + ("" if is_checked else ", not checked"))
    if rough := [name for name, found in zip(names, approximation.explored, strict=True) if found.is_rough]:
        yield Finding(OK, f"{len(rough)} component(s) that hardly matter to the system have only a rough plane")
