"""Condition on the values of the discrete variables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cimrel.reliability.conditioning.cases import (
    MOST_CASES,
    TOO_MANY,
    Case,
    Part,
    Solve,
    solve_cases,
    strengths_within,
    total,
    total_by_time,
    weighted_sum,
)
from cimrel.reliability.estimation.estimate import Estimate, unknown_joint_pf
from cimrel.reliability.estimation.influence import INFLUENCE, labelled_influence, strength_of_steps
from cimrel.reliability.inputs.joint import Inputs
from cimrel.reliability.inputs.marginals import Marginal
from cimrel.reliability.problem import Problem

_KEPT = 4096  # the likeliest combinations, after each further variable: far more than can be run
# If `MOST_CASES` leave out more than this, they could serve only a pf above 0.1, and no call is spent on trying.
_HOPELESS = 1e-3
_SAMPLING = "use method=importance or method=monte_carlo"

Values = tuple[float, ...]


def discrete_variables(problem: Problem) -> list[int]:
    """Their places, each after its parents."""
    if all(marginal and not marginal.is_discrete for marginal in problem.marginals):
        return []
    inputs = problem.inputs(0)
    return [index for index in inputs.order if inputs.marginal_at_median(index).is_discrete]


def given_discrete_values(problem: Problem, solve: Solve) -> list[Estimate]:
    """For each design, without its calls."""
    discrete, unknown = discrete_variables(problem), unknown_joint_pf(problem.reporting.components)
    probabilities: dict[Values, np.ndarray] = {}
    for design in range(problem.designs):
        inputs = problem.inputs(design)
        if obstacle := _obstacle(problem, inputs, discrete):
            return [
                Estimate(np.nan, unknown, 0, status="unsupported", message=f"{obstacle}; {_SAMPLING}")
            ] * problem.designs
        combinations = _combinations(inputs, discrete)
        if sum(sorted(combinations.values())[-MOST_CASES:]) < 1 - _HOPELESS:
            cause = (
                f"the discrete variables have more than {MOST_CASES} combinations of values that matter; {_SAMPLING}"
            )
            return [Estimate(np.nan, unknown, 0, status=TOO_MANY, message=cause)] * problem.designs
        for values, probability in combinations.items():
            probabilities.setdefault(values, np.zeros(problem.designs))[design] = probability
    cases = [_case(problem, discrete, values, by_design) for values, by_design in probabilities.items()]
    solved = solve_cases(cases, solve, np.zeros(problem.designs))
    return [
        _with_influence(_estimate(parts, unknown), parts, cases, design, problem) for design, parts in enumerate(solved)
    ]


def _obstacle(problem: Problem, inputs: Inputs, discrete: Sequence[int]) -> str:
    """Why fixing the discrete variables would not leave the others' distribution as it is."""
    joined = [member for copula in inputs.copulas for member in copula.members.tolist()]
    if inputs.gaussian:
        factor = inputs.gaussian.factor
        joined += inputs.gaussian.members[np.count_nonzero(factor @ factor.T, axis=1) > 1].tolist()
    for index in discrete:
        name = problem.variable_names[index]
        if index in joined:
            return f"this method cannot condition on {name}, which is discrete and correlated"
        for parent, place in inputs.conditionals[index].parents if index in inputs.conditionals else ():
            if place not in discrete and not inputs.constant[place]:
                return (
                    f"this method cannot condition on {name}, which is discrete and depends on the continuous {parent}"
                )
    return ""


def _combinations(inputs: Inputs, discrete: Sequence[int]) -> dict[Values, float]:
    """The likeliest, with their probabilities."""
    found: dict[Values, float] = {(): 1.0}
    for count, index in enumerate(discrete):
        longer, marginal, x = {}, inputs.marginals[index], inputs.median_point.copy()
        for values, probability in found.items():
            x[list(discrete[:count])] = values
            atoms = (marginal if isinstance(marginal, Marginal) else marginal.marginal(x)).atoms()
            for place in np.argsort(-atoms[1])[: 2 * MOST_CASES] if atoms else ():
                assert atoms is not None
                longer[*values, float(atoms[0][place])] = probability * float(atoms[1][place])
        found = dict(sorted(longer.items(), key=lambda item: -item[1])[:_KEPT])
    return found


def _case(problem: Problem, discrete: Sequence[int], values: Values, probability: np.ndarray) -> Case:
    fixed = dict(zip(discrete, values, strict=True))
    label = ", ".join(f"{problem.variable_names[index]} = {value:g}" for index, value in fixed.items())
    return Case(f"where {label}", problem.with_constants(fixed), probability, values)


def _estimate(parts: Sequence[Part], unknown: np.ndarray) -> Estimate:
    known = [part.probability * part.estimate.joint_pf for part in parts if not np.isnan(part.estimate.pf)]
    found = total(parts, 0.0, 1.0, np.sum(known, axis=0) if known else unknown)
    of_components = {
        name: extra._replace(values=weighted_sum(parts, name))
        for name, extra in found.extras.items()
        if name.startswith(("component_dpf_d", "component_pf_doubt"))
    }
    over_time = total_by_time(parts, [part.probability for part in parts], 0.0, 1.0)
    return replace(found, extras={**found.extras, **of_components, **over_time})


def _with_influence(
    estimate: Estimate, parts: Sequence[Part], cases: Sequence[Case], design: int, problem: Problem
) -> Estimate:
    """A discrete variable's comes from how its values share the failures."""
    if INFLUENCE not in estimate.extras or not estimate.pf > 0:
        return estimate
    strengths = strengths_within(parts, estimate.pf, len(problem.variables))
    failing = {part.case: part.probability * np.nan_to_num(part.estimate.pf) / estimate.pf for part in parts}
    for place, variable in enumerate(discrete_variables(problem)):
        steps = np.unique([case.values[place] for case in cases], return_inverse=True)[1]
        chances = np.bincount(steps, [case.probability[design] for case in cases])
        given_failure = np.bincount(steps, [failing.get(case, 0.0) for case in cases])
        strengths[variable] = strength_of_steps(given_failure.astype(float), chances.astype(float))
    return replace(estimate, extras={**estimate.extras, **labelled_influence(strengths)})
