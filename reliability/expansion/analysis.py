"""From the components' most probable points to the system's estimate."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from cimrel.reliability.errors import NoMoreCallsError, listed, require
from cimrel.reliability.estimation.abilities import Abilities, Takes
from cimrel.reliability.estimation.calls import Calls
from cimrel.reliability.estimation.estimate import OK, Finding
from cimrel.reliability.estimation.masses import NO_MPP, Mass, Masses
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.estimation.quantities import derivatives
from cimrel.reliability.expansion.approximation import Approximation
from cimrel.reliability.expansion.batched_search import batched_search
from cimrel.reliability.expansion.by_component import pf_by_time, reported_components, reported_derivatives
from cimrel.reliability.expansion.check import Check
from cimrel.reliability.expansion.component import Formula
from cimrel.reliability.expansion.differences import Steps, measured_steps
from cimrel.reliability.expansion.explore import Explored, explore, without_false_branch
from cimrel.reliability.expansion.linearised import product_joint_pf
from cimrel.reliability.expansion.lockstep import in_lockstep
from cimrel.reliability.expansion.results import mpp_results
from cimrel.reliability.expansion.screening import screened_search
from cimrel.reliability.expansion.verification import check_results, influence_of, verify
from cimrel.reliability.probability.by_lives import MOST_LIVES, timed_lives
from cimrel.reliability.probability.multinormal import Integral

_TOLERATED_CURVATURE = 1.5  # an unchecked FORM is unreliable if SORM, from the same calls, differs by this factor
_TOLERATED_ERROR = 0.005  # relative standard error of the multinormal integral: five times its target
_MATTERS = 1e-3  # trouble with a component is passed over if it has less than this share of pf
# Designs of a sweep that start from each other's mpps, one after another. Such chains run in parallel.
_CHAIN = 8
_LEAST_CALLS = 24  # a search in three variables and its first probes take about this many
# On formulas, a study beyond either of these takes over 20 seconds, and sampling is both quicker and more accurate.
_MOST_SLOPES = 100_000  # limit states times variables
_MOST_NODES = 750  # of a system's diagram over time, if it has too many lives to integrate them one by one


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


def abilities(title: str, confirmed_to: float, formula_of: Callable[[Any], Formula]) -> Abilities:
    """Those of FORM or SORM. `formula_of` takes its options, and is "linear" for FORM."""
    return Abilities(
        takes=Takes.SMOOTH_LIMIT_STATES,
        title=title,
        least_calls=_LEAST_CALLS,
        gives_every_component=True,
        confirmed_to=confirmed_to,
        chain=lambda options: _CHAIN if options.frugal else 1,
        in_turn=lambda models, options: _Analyses(models, options, formula_of(options)).of,
    )


class _Analyses:
    """Of consecutive designs. Each starts from the mpps of the one before it in its chain."""

    def __init__(self, models: Sequence[Model], options: LocalOptions, formula: Formula) -> None:
        is_batched = models[0].problem.is_large_sweep and options.frugal and options.max_calls is None
        self._models, self._formula = models, formula
        self._batched = batched_search(models) if is_batched and not _excess(models[0]) else [None] * len(models)
        self._explored: dict[int, list[Explored]] = {}

    def of(self, model: Model, options: LocalOptions, seed: int) -> Masses:
        """The mpps of the batched search serve only if the estimate is then `ok`."""
        if excess := _excess(model):
            return model.give_up("too_large", f"{excess} are too many for FORM and SORM; use method=auto")
        calls = Calls(model.standard, options.max_calls)
        if batched := self._batched[model.design]:
            explored = _with_true_branches(batched, calls, self._formula)
            masses = _masses(Approximation.of(model, explored, self._formula, is_quick=True), calls, Steps(), options)
            if not model.failed_calls and all(finding.status == OK for finding in masses.findings):
                self._explored[model.design] = explored
                return masses
        try:
            steps = measured_steps(calls, model.dimension) if model.problem.has_models else Steps()
            explored = self._explored[model.design] = self._searched(model, calls, steps, options.frugal)
        except NoMoreCallsError as error:
            if error.status != "budget":
                raise
            return model.give_up("budget", f"{error} before every component had been searched")
        return _masses(Approximation.of(model, explored, self._formula), calls, steps, options)

    def _searched(self, model: Model, calls: Calls, steps: Steps, frugal: bool) -> list[Explored]:
        if not frugal:
            return in_lockstep([(i, explore(model.dimension, steps)) for i in range(model.components)], calls)
        follows = model.design % _CHAIN and np.array_equal(self._models[model.design - 1].random, model.random)
        return screened_search(model, calls, steps, self._explored.get(model.design - 1) if follows else None)


def _excess(model: Model) -> str | None:
    """What a study of formulas has too many of, if anything. With models, the calls saved are worth the wait."""
    problem = model.problem
    if problem.has_models:
        return None
    if model.components * model.dimension > _MOST_SLOPES:
        return f"{model.components:,} limit states in {model.dimension:,} variables"
    if problem.reporting.has_time and len(problem.system.nodes) > _MOST_NODES:
        lives = len(timed_lives(problem.system, problem.reporting.steps_of(model.components)))
        if lives > MOST_LIVES:
            return f"{lives} components that are not in series, over {problem.reporting.steps} times,"
    return None


def _with_true_branches(prepared: Sequence[Explored], calls: Calls, formula: Formula) -> list[Explored]:
    """Only the chi-squared formula counts a quadratic's far branch. The others do without it."""
    if formula != "chi_squared":
        return [replace(found, mpps=(replace(found.mpps[0], parabolic=True),)) for found in prepared]
    tests = [(i, without_false_branch(found.mpps[0], found.origin_fails)) for i, found in enumerate(prepared)]
    return [replace(found, mpps=(mpp,)) for found, mpp in zip(prepared, in_lockstep(tests, calls), strict=True)]


def _masses(approximation: Approximation, calls: Calls, steps: Steps, options: LocalOptions) -> Masses:
    model, explored, reporting = approximation.model, approximation.explored, approximation.model.problem.reporting
    if failure := _search_failure(approximation):
        return _with_components(model.give_up(*failure), approximation, calls, steps, options)
    findings = [_shortage(found.shortage, "every search") for found in explored if found.shortage][:1]
    with _unless_calls_run_out(findings, "the corners"):
        approximation = approximation.with_corners(calls, steps)
    integral, quantities, points = approximation.integral(), check_results(Check()), None
    if options.check_calls and not findings:
        with _unless_calls_run_out(findings, "the check"):
            findings[:], quantities, points = verify(approximation, integral, calls, options.check_calls)
    if options.sensitivities:
        table = reported_derivatives(approximation.derivatives(steps), reporting)
        quantities |= derivatives(table, len(model.problem.variables))
    findings += _findings(approximation, integral, is_checked=points is not None)
    pf = pf_by_time(approximation, integral.pf, calls, steps)
    influence = influence_of(approximation, integral, points)
    found = Masses(Mass(pf, pf * np.nan, pf * np.nan), np.empty(0), tuple(findings), quantities, influence=influence)
    return _with_components(found, approximation, calls, steps, options)


def _with_components(
    masses: Masses, approximation: Approximation, calls: Calls, steps: Steps, options: LocalOptions
) -> Masses:
    """With the pairs, and the most probable points."""
    model, components = approximation.model, approximation.components
    if model.problem.reporting.layout:
        pairs, mpps = reported_components(approximation, calls, steps)
        return replace(masses, pairs=pairs).with_quantities(mpps)
    pairs = (
        product_joint_pf(components)
        if options.joint == "product"
        else approximation.with_corner_pairs(approximation.joint_pf)
    )
    return replace(masses, pairs=pairs).with_quantities(mpp_results(model, approximation.explored))


@contextmanager
def _unless_calls_run_out(findings: list[Finding], step: str) -> Iterator[None]:
    try:
        yield
    except NoMoreCallsError as error:
        findings.append(_shortage(error, step))


def _shortage(error: NoMoreCallsError, step: str) -> Finding:
    return Finding(error.status, f"{step} could not be finished: {error}")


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
        yield Finding(NO_MPP if pf in (0, 1) else OK, cause)
    elif pf == 0:
        yield Finding(NO_MPP, "the linearised system has no design point: its components cannot fail together")
    if integral.error > _TOLERATED_ERROR * pf:
        yield Finding(
            "imprecise", f"the multinormal integral has a standard error of {integral.error / pf:.1%}; use method=auto"
        )
    if approximation.formula == "linear" and pf and not is_checked:
        curved = approximation.by("chi_squared")
        if not 1 / _TOLERATED_CURVATURE < (other := curved.integral().pf) / pf < _TOLERATED_CURVATURE:
            yield Finding("unreliable", f"the limit states' curvature suggests a pf near {other:.2g} instead")
    order = "first" if approximation.formula == "linear" else "second"
    yield Finding(OK, f"{order}-order approximation" + ("" if is_checked else ", not checked"))
    if rough := [name for name, found in zip(names, approximation.explored, strict=True) if found.is_rough]:
        yield Finding(OK, f"{len(rough)} component(s) that hardly matter to the system have only a rough plane")
