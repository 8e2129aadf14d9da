"""Condition on the values of the discrete variables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.conditioning.cases import (
    MOST_CASES,
    SAMPLE_INSTEAD,
    TOO_MANY,
    Case,
    Part,
    Solve,
    likeliest,
    solve_cases,
    strengths_within,
    total,
)
from cimrel.reliability.estimation.estimate import unknown_joint_pf
from cimrel.reliability.estimation.influence import can_matter, shares_of, strength_of_steps
from cimrel.reliability.estimation.masses import Masses
from cimrel.reliability.inputs.joint import Inputs
from cimrel.reliability.inputs.marginals import Marginal
from cimrel.reliability.problem import Problem

_KEPT = 4096  # the likeliest combinations, after each further variable: far more than can be run
# If `MOST_CASES` leave out more than this, they could serve only a pf above 0.1, and no call is spent on trying.
_HOPELESS = 1e-3

Values = tuple[float, ...]


def discrete_variables(problem: Problem) -> list[int]:
    """Their places, each after its parents."""
    if all(marginal and not marginal.is_discrete for marginal in problem.marginals):
        return []
    inputs = problem.inputs(0)
    return [index for index in inputs.order if inputs.marginal_at_median(index).is_discrete]


def given_discrete_values(problem: Problem, solve: Solve) -> Masses:
    """Without its calls."""
    discrete, inputs, reporting = discrete_variables(problem), problem.inputs(0), problem.reporting
    if obstacle := _obstacle(problem, inputs, discrete):
        return Masses.unknown(reporting.components, "unsupported", f"{obstacle}; {SAMPLE_INSTEAD}")
    combinations = _combinations(inputs, discrete)
    if sum(sorted(combinations.values())[-MOST_CASES:]) < 1 - _HOPELESS:
        cause = f"the discrete variables have more than {MOST_CASES} combinations of values that matter"
        return Masses.unknown(reporting.components, TOO_MANY, f"{cause}; {SAMPLE_INSTEAD}")
    always = np.ones(reporting.steps)
    cases = [_case(problem, discrete, values, p * always) for values, p in combinations.items() if p > 0]
    parts = solve_cases(cases, solve, 0 * always)
    known = [part.probability * part.masses.pairs for part in parts if not np.isnan(part.masses.pf)]
    masses = total(
        parts, 0 * always, always, np.sum(known, axis=0) if known else unknown_joint_pf(reporting.components)
    )
    if not masses.pf > 0 or likeliest(parts).influence is None:
        return masses
    return replace(masses, influence=shares_of(_strengths(problem, discrete, cases, parts, masses.pf)))


def _obstacle(problem: Problem, inputs: Inputs, discrete: Sequence[int]) -> str:
    """Why fixing the discrete variables would not leave the others' distribution as it is."""
    groups = inputs.correlated_groups
    for index in discrete:
        name = problem.variable_names[index]
        if np.count_nonzero(groups == groups[index]) > 1:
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


def _case(problem: Problem, discrete: Sequence[int], values: Values, probability: Floats) -> Case:
    fixed = dict(zip(discrete, values, strict=True))
    label = ", ".join(f"{problem.variable_names[index]} = {value:g}" for index, value in fixed.items())
    return Case(f"where {label}", problem.with_constants(fixed), probability, values)


def _strengths(
    problem: Problem, discrete: Sequence[int], cases: Sequence[Case], parts: Sequence[Part], pf: float
) -> Floats:
    """Of all variables; see `influence`. A discrete variable's comes from how its values share the failures."""
    strengths = strengths_within(parts, pf, len(problem.variables))
    failing = {part.case: part.pf / pf for part in parts}
    for place, variable in enumerate(discrete):
        steps = np.unique([case.values[place] for case in cases], return_inverse=True)[1]
        chances = np.bincount(steps, [case.probability[-1] for case in cases])
        given_failure = np.bincount(steps, [failing.get(case, 0.0) for case in cases])
        strengths[variable] = strength_of_steps(given_failure.astype(float), chances.astype(float))
    return strengths * can_matter(problem)
