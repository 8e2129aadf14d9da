"""From the components' most probable points to the system's estimate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import require
from cimrel.reliability.inputs.joint import Inputs
from cimrel.reliability.methods.derivatives import labelled
from cimrel.reliability.methods.local.approximation import Approximation
from cimrel.reliability.methods.local.check import check
from cimrel.reliability.methods.local.component import Formula
from cimrel.reliability.methods.local.differences import Steps, measured_steps
from cimrel.reliability.methods.local.explore import Explored, explore
from cimrel.reliability.methods.local.linearised import bivariate_joint_pf, product_joint_pf
from cimrel.reliability.methods.local.lockstep import in_lockstep, remembering
from cimrel.reliability.methods.local.over_time import pf_by_time, reported_joint_pf
from cimrel.reliability.methods.over_time import by_time
from cimrel.reliability.methods.protocol import OK, Estimate, Finding, Labelled, Model
from cimrel.reliability.probability.multinormal import Integral

_TOLERATED_CURVATURE = 1.5  # FORM is unreliable if SORM, from the same calls, differs by more than this factor
_TOLERATED_ERROR = 0.005  # relative standard error of the multinormal integral: five times its target
_SCORE_STEP = 1e-5  # for central differences of a copula, which is exact to rounding


@dataclass(frozen=True)
class LocalOptions:
    joint: Literal["bivariate", "product"] = "bivariate"
    check_calls: int = 256
    sensitivities: bool = False

    def __post_init__(self) -> None:
        require(self.check_calls >= 0, "check_calls", "must not be negative")


def analyse(model: Model, options: LocalOptions, formula: Formula) -> Estimate:
    """One design's estimate. `formula` is "linear" for FORM."""
    evaluate, names = remembering(model.standard), model.problem.components
    steps = measured_steps(evaluate, model.dimension) if model.problem.has_models else Steps()
    explored = in_lockstep([(i, explore(model.dimension, steps)) for i in range(model.components)], evaluate)
    extras, members = _mpp_results(model, explored), model.problem.system.members
    approximation = Approximation.of(model, explored, formula)
    reporting = model.problem.reporting
    if reporting.layout:
        joint_pf = reported_joint_pf(approximation.components, reporting)
    else:
        joint_pf = (product_joint_pf if options.joint == "product" else bivariate_joint_pf)(approximation.components)
    for i in members:
        if np.isnan(approximation.components[i].pf):
            finding = Finding("search_failed", f"the search for {names[i]} failed: {explored[i].search_error}")
            if not explored[i].search_error:
                cause = "it curves about as much as the sphere through its mpp; method.formula=chi_squared copes"
                finding = Finding("undefined", f"Breitung's formula is undefined for {names[i]}: {cause}")
            return model.conclude(np.nan, joint_pf, [finding], extras=extras)
    integral = approximation.integral()
    checked = check(model, approximation.fails, integral, options.check_calls)
    extras["pf_check"] = Labelled((), np.array(checked.pf), "rough pf from the calls that checked the approximation")
    if reporting.steps:
        extras |= by_time(pf_by_time(approximation.components, reporting, integral.pf))
    findings = list(_findings(model, approximation, integral))
    if not checked.passed:
        findings.insert(0, Finding("unreliable", f"sampling the model suggests a pf near {checked.pf:.2g} instead"))
    if options.sensitivities:
        extras |= labelled(approximation.derivatives(steps), len(model.problem.variables))
    order = "first" if formula == "linear" else "second"
    remark = Finding(OK, f"{order}-order approximation" + (", not checked" if not options.check_calls else ""))
    return model.conclude(integral.pf, joint_pf, [*findings, remark], extras=extras)


def _findings(model: Model, approximation: Approximation, integral: Integral) -> Iterator[Finding]:
    names, pf = model.problem.components, integral.pf
    members = [(names[i], approximation.explored[i], approximation.components[i]) for i in model.problem.system.members]
    if unsure := [n for n, found, c in members if c.far_side > 1e-3 * pf and not all(m.converged for m in found.mpps)]:
        yield Finding("not_converged", f"the search stopped at a corner or saddle of {', '.join(unsure)}")
    if constant := [name for name, found, _ in members if not found.mpps]:
        cause = f"there is no design point for {', '.join(constant)}: no point tried changes its state"
        yield Finding("no_design_point" if pf in (0, 1) else OK, cause)
    elif pf == 0:
        yield Finding(
            "no_design_point", "the linearised system has no design point: its components cannot fail together"
        )
    if integral.error > _TOLERATED_ERROR * pf:
        yield Finding("imprecise", f"the multinormal integral has a standard error of {integral.error / pf:.1%}")
    if approximation.formula == "linear" and pf:
        curved = Approximation.of(model, approximation.explored, "chi_squared").integral().pf
        if not 1 / _TOLERATED_CURVATURE < curved / pf < _TOLERATED_CURVATURE:
            yield Finding("unreliable", f"the limit states' curvature suggests a pf near {curved:.2g} instead")


def _mpp_results(model: Model, explored: Sequence[Explored]) -> dict[str, Labelled]:
    most, variables = max(1, *(len(found.mpps) for found in explored)), len(model.problem.variables)
    betas, alphas = np.full((len(explored), most), np.nan), np.full((len(explored), variables), np.nan)
    u, x = np.full((2, len(explored), most, variables), np.nan)
    for i, found in enumerate(explored):
        for k, mpp in enumerate(found.mpps):
            betas[i, k], u[i, k], x[i, k] = mpp.beta, model.embedded(mpp.u), model.to_physical(mpp.u[None])[0]
        if found.mpps:
            alphas[i] = model.embedded(found.mpps[0].alpha)
        elif not found.search_error:
            betas[i, 0] = -np.inf if found.origin_fails else np.inf
    gammas = _by_score(model.inputs, alphas, u[:, 0])
    by_variable = ("component", "variable")
    return {
        "component_beta": Labelled(("component",), betas[:, 0], "signed distance to the nearest mpp"),
        "mpp": Labelled(by_variable, x[:, 0], "nearest most probable point"),
        "mpp_standard": Labelled(by_variable, u[:, 0], "nearest mpp, in standard normal space"),
        "alpha": Labelled(by_variable, alphas, "unit normal towards failure at the nearest mpp"),
        "importance_factor": Labelled(
            by_variable, gammas**2 / (gammas**2).sum(axis=1, keepdims=True), "share of beta**2"
        ),
        "all_mpp": Labelled(("component", "point", "variable"), x, "every most probable point found"),
        "all_mpp_beta": Labelled(("component", "point"), betas, "signed distance to each of them"),
    }


def _by_score(inputs: Inputs, alphas: Floats, u: Floats) -> Floats:
    """The gradients `alphas` at the points u, by the normal scores. With dependence, alpha depends on the order of
    the variables, and these do not. Under a singular correlation they are the shortest that fit."""
    if not inputs.copulas:
        invert = np.linalg.pinv if inputs.gaussian and inputs.gaussian.is_singular else np.linalg.inv
        return alphas @ invert(inputs.factor) if inputs.gaussian else alphas
    gammas, steps = alphas.copy(), _SCORE_STEP * np.eye(u.shape[1])
    for index in np.flatnonzero(~np.isnan(u).any(axis=1)):
        jacobian = (inputs.scores(u[index] + steps) - inputs.scores(u[index] - steps)).T / (2 * _SCORE_STEP)
        gammas[index] = alphas[index] @ np.linalg.pinv(jacobian)
    return gammas
