"""Treat the components that are given by their probability or their rate exactly."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from cimrel.reliability.arrays import Floats
from cimrel.reliability.conditioning.cases import (
    SAMPLE_INSTEAD,
    TOO_MANY,
    Case,
    Part,
    likeliest,
    solve_cases,
    strengths_within,
    total,
)
from cimrel.reliability.estimation.estimate import unknown_joint_pf
from cimrel.reliability.estimation.influence import shares_of, strength_of_steps
from cimrel.reliability.estimation.masses import Masses
from cimrel.reliability.estimation.quantities import Quantity
from cimrel.reliability.inputs.marginals import Parametric
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.ci_matrix import independent_joint_pf
from cimrel.reliability.system.remaining import Remaining, remaining_systems

SolveColumns = Callable[[Problem, list[int], int], Masses | None]
"""As `cases.Solve`, with the numbers of the limit states that the case keeps."""


def basic_events(problem: Problem) -> dict[int, list[int]]:
    """The components that are basic events, each with the places of its hidden variables: one, or one for each time."""
    hidden = {each.name: index for index, each in enumerate(problem.variables) if each.is_basic_event}
    names = [str(problem.limit_states.nodes[output].value) for output in problem.limit_states.outputs]
    columns = problem.layout.columns if problem.layout else [(component,) for component in range(len(names))]
    return {i: [hidden[names[column]] for column in own] for i, own in enumerate(columns) if names[own[0]] in hidden}


def is_events_alone(problem: Problem) -> bool:
    """Whether every component is a basic event, and there is no evidence."""
    return len(basic_events(problem)) == len(problem.components) and not problem.reporting.evidence


def event_chances(problem: Problem) -> dict[int, Floats]:
    """For each basic event, that it has occurred by each step of time, (designs, steps)."""
    found, shape = {}, (problem.designs, problem.reporting.steps)
    for component, places in basic_events(problem).items():
        scores = [each.loc for place in places if isinstance(each := problem.marginals[place], Parametric)]
        survival = np.cumsum(log_ndtr(-np.column_stack(np.broadcast_arrays(*scores))), axis=1)
        found[component] = np.broadcast_to(0 - np.expm1(survival), shape)
    return found


def event_strengths(problem: Problem, chances: Floats, given_failure: Floats) -> Floats:
    """Of all variables, (..., variables), from the events' probabilities, (..., events); see `influence`."""
    by_event = strength_of_steps(*(np.stack([each, 1 - each], axis=-1) for each in (given_failure, chances)))
    strengths = np.zeros((*chances.shape[:-1], len(problem.variables)))
    for event, places in enumerate(basic_events(problem).values()):
        strengths[..., places] = by_event[..., [event]] / len(places)
    return strengths


def given_basic_events(problem: Problem, solve: SolveColumns) -> Masses:
    """Of one design, without its calls. Probabilities here are by each step of time."""
    chances = {component: by_time[0] for component, by_time in event_chances(problem).items()}
    others = [component for component in range(len(problem.components)) if component not in chances]
    if (remaining := remaining_systems(problem.system, frozenset(chances))) is None:
        cause = f"the basic events leave too many different systems; {SAMPLE_INSTEAD}"
        return Masses.unknown(len(problem.components), TOO_MANY, cause)
    by_time = np.zeros((problem.reporting.steps, len(problem.components)))
    by_time[:, list(chances)] = np.transpose(list(chances.values()))
    (certain, left), (rest, columns) = remaining.probabilities(by_time), _without_events(problem, others)
    systems = list(zip(remaining.systems, left.T, strict=True))
    cases = [Case("given the basic events", replace(rest, system=s.among(others)), p) for s, p in systems]
    parts = solve_cases(cases, lambda case, to_follow: solve(case, columns, to_follow), certain)
    by_the_end = {component: float(chance[-1]) for component, chance in chances.items()}
    masses = total(parts, certain, sum((p for _, p in systems), 0 * certain), _pairs_of_others(parts, len(others)))
    # The events change no component's own results, so those are not weighted by the cases.
    own = {name: each for name, each in likeliest(parts).quantities.items() if each.is_by_component} if parts else {}
    masses = masses.with_quantities(
        {name: _for_all(each, others, len(problem.components)) for name, each in own.items()}
    )
    if masses.pf > 0 and (not parts or likeliest(parts).influence is not None):
        strengths = _strengths(problem, remaining, parts, by_time[-1], masses.pf)
        masses = replace(masses, influence=shares_of(strengths))
    return replace(masses, pairs=_with_events(masses.pairs, by_the_end, others))


def with_exact_events(pairs: Floats, problem: Problem) -> Floats:
    """For a method that has sampled the events too."""
    chances = {component: float(by_time[0, -1]) for component, by_time in event_chances(problem).items()}
    others = [component for component in range(len(pairs)) if component not in chances]
    return _with_events(pairs[np.ix_(others, others)], chances, others) if chances else pairs


def _strengths(problem: Problem, remaining: Remaining, parts: Sequence[Part], chances: Floats, pf: float) -> Floats:
    """Of all variables; see `influence`. An event's comes from pf given that it has occurred."""
    events = list(basic_events(problem))
    others = sorted(set(range(len(chances))) - set(events))
    pf_of = {part.case.problem.system.signature: np.nan_to_num(part.masses.pf) for part in parts}
    # Row i is the study with event i certain.
    certain, left = remaining.probabilities(np.where(np.eye(len(chances), dtype=bool)[events], 1, chances))
    pf_given = certain + left @ np.array([pf_of.get(each.among(others).signature, 0.0) for each in remaining.systems])
    of_events = event_strengths(problem, chances[events], np.minimum(chances[events] * pf_given / pf, 1))
    return strengths_within(parts, pf, len(problem.variables)) + of_events


def _without_events(problem: Problem, others: list[int]) -> tuple[Problem, list[int]]:
    """The problem of the `others` alone, but for its system; and which of the limit states it has."""
    layout, columns = problem.layout.keeping(others) if problem.layout else (None, others)
    hidden = {index: 0.0 for index, each in enumerate(problem.variables) if each.is_basic_event}
    names, limit_states = tuple(problem.components[i] for i in others), problem.limit_states.keeping(columns)
    return replace(problem.with_constants(hidden), components=names, limit_states=limit_states, layout=layout), columns


def _pairs_of_others(parts: Sequence[Part], others: int) -> Floats:
    """A pair comes from a case whose system has them both, if there is one."""
    pairs = parts[0].masses.pairs.copy() if parts else unknown_joint_pf(others)
    for part in reversed(parts):
        block = np.ix_(*[part.case.problem.system.members] * 2)
        pairs[block] = part.masses.pairs[block]
    return pairs


def _with_events(among_others: Floats, chances: dict[int, float], others: Sequence[int]) -> Floats:
    """The pairs of all components. The events are independent of everything."""
    pf = np.empty(len(chances) + len(others))
    pf[list(chances)], pf[list(others)] = list(chances.values()), np.diag(among_others)
    pairs = independent_joint_pf(pf)
    pairs[np.ix_(others, others)] = among_others
    return pairs


def _for_all(quantity: Quantity, others: Sequence[int], components: int) -> Quantity:
    """With NaN for the events."""
    values = np.full((components, *quantity.values.shape[1:]), np.nan)
    values[list(others)] = quantity.values
    return quantity._replace(values=values)
