"""Treat the components that are given by their probability exactly."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from cimrel.reliability.arrays import Floats
from cimrel.reliability.conditioning.cases import (
    TOO_MANY,
    Case,
    Part,
    solve_cases,
    strengths_within,
    total,
    total_by_time,
)
from cimrel.reliability.estimation.estimate import Estimate, Labelled, unknown_joint_pf
from cimrel.reliability.estimation.influence import INFLUENCE, labelled_influence, strength_of_steps
from cimrel.reliability.estimation.model import Evaluate
from cimrel.reliability.inputs.marginals import Parametric
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.diagram import Diagram

_MOST_SYSTEMS = 1024  # that the events may leave at any stage; each costs a walk of the diagram for each further event

SolveWith = Callable[[Problem, Evaluate, int], list[Estimate] | None]
"""As `cases.Solve`, with the function that gives that problem's G."""


def basic_events(problem: Problem) -> dict[int, list[int]]:
    """The components that are basic events, each with the places of its hidden variables: one, or one for each time."""
    hidden = {each.name: index for index, each in enumerate(problem.variables) if each.is_basic_event}
    names = [str(problem.limit_states.nodes[output].value) for output in problem.limit_states.outputs]
    columns = problem.layout.columns if problem.layout else [(component,) for component in range(len(names))]
    return {i: [hidden[names[column]] for column in own] for i, own in enumerate(columns) if names[own[0]] in hidden}


def given_basic_events(problem: Problem, evaluate: Evaluate, solve: SolveWith) -> list[Estimate]:
    """For each design, without its calls. Probabilities here are (designs, steps of time); with no time, one step."""
    events, steps = basic_events(problem), len(problem.layout.times) if problem.layout else 0
    shape = problem.designs, max(steps, 1)
    chances = {component: np.broadcast_to(_chance(problem, places), shape) for component, places in events.items()}
    others = [component for component in range(len(problem.components)) if component not in events]
    found = _remaining_systems(problem.system, chances, shape)
    if found is None:
        cause = "the basic events leave too many different systems; use method=importance or method=monte_carlo"
        unknown = unknown_joint_pf(len(problem.components))
        return [Estimate(np.nan, unknown, 0, status=TOO_MANY, message=cause)] * problem.designs
    certain_pf, systems = found
    rest, columns = _without_events(problem, others)
    cases = {Case("given the basic events", replace(rest, system=s.among(others)), p[:, -1]): p for s, p in systems}
    open_probability = sum(cases.values(), np.zeros(shape))

    def solve_case(case: Problem, to_follow: int) -> list[Estimate] | None:
        return solve(case, lambda x, parameters: evaluate(x, parameters)[:, columns], to_follow)

    estimates = []
    for design, parts in enumerate(solve_cases(list(cases), solve_case, certain_pf[:, -1])):
        joint_pf = _joint_pf(parts, {i: chance[design, -1] for i, chance in chances.items()}, others)
        estimate = total(parts, certain_pf[design, -1], open_probability[design, -1], joint_pf)
        extras = {name: _for_all_components(extra, others, len(joint_pf)) for name, extra in estimate.extras.items()}
        if steps:
            probabilities = [cases[part.case][design] for part in parts]
            extras |= total_by_time(parts, probabilities, certain_pf[design], open_probability[design])
        if estimate.pf > 0 and (INFLUENCE in extras or not parts):
            own = {component: chance[design, -1] for component, chance in chances.items()}
            extras |= labelled_influence(_strengths(problem, parts, own, others, estimate.pf))
        estimates.append(replace(estimate, extras=extras))
    return estimates


def _strengths(
    problem: Problem, parts: Sequence[Part], chances: dict[int, float], others: list[int], pf: float
) -> Floats:
    """Of all variables; see `influence`. An event's comes from pf given that it has occurred."""
    strengths = strengths_within(parts, pf, len(problem.variables))
    pf_of = {part.case.problem.system.signature: np.nan_to_num(part.estimate.pf) for part in parts}
    # Row i is the study with event i certain.
    certain = {c: np.where(np.array(list(chances)) == c, 1, chance)[:, None] for c, chance in chances.items()}
    given, systems = _remaining_systems(problem.system, certain, (len(chances), 1)) or (np.nan, [])
    given = given + sum(p * pf_of.get(system.among(others).signature, 0) for system, p in systems)
    for places, chance, pf_given in zip(basic_events(problem).values(), chances.values(), np.ravel(given), strict=True):
        share = min(chance * pf_given / pf, 1)
        strengths[places] = strength_of_steps(np.array([share, 1 - share]), np.array([chance, 1 - chance])) / len(
            places
        )
    return strengths


def _without_events(problem: Problem, others: list[int]) -> tuple[Problem, list[int]]:
    """The problem of the `others` alone, but for its system; and which of the limit states it has."""
    layout, columns = problem.layout.keeping(others) if problem.layout else (None, others)
    hidden = {index: 0.0 for index, each in enumerate(problem.variables) if each.is_basic_event}
    names, limit_states = tuple(problem.components[i] for i in others), problem.limit_states.keeping(columns)
    return replace(problem.with_constants(hidden), components=names, limit_states=limit_states, layout=layout), columns


def _chance(problem: Problem, places: list[int]) -> Floats:
    """That the event has occurred by each time, by design."""
    scores = [each.loc for place in places if isinstance(each := problem.marginals[place], Parametric)]
    return -np.expm1(np.cumsum(log_ndtr(-np.column_stack(np.broadcast_arrays(*scores))), axis=1))


def _remaining_systems(
    system: Diagram, chances: dict[int, Floats], shape: tuple[int, int]
) -> tuple[Floats, list[tuple[Diagram, Floats]]] | None:
    """The probability that the events alone fail the system, and each system that they may leave, with its own."""
    if set(system.members.tolist()) <= chances.keys():
        columns = [chances.get(component, np.zeros(shape)) for component in range(system.components)]
        return system.independent_pf(np.stack(columns, axis=-1)), []
    certain_pf = np.zeros(shape)
    systems: dict[bytes, tuple[Diagram, Floats]] = {system.signature: (system, np.ones(shape))}
    from_the_root = dict.fromkeys(system.nodes[:1:-1, 0].tolist())  # in this order, few differ at a time
    for event in (component for component in from_the_root if component in chances):
        following: dict[bytes, tuple[Diagram, Floats]] = {}
        for diagram, probability in systems.values():
            for failed, chance in ((True, chances[event]), (False, 1 - chances[event])):
                rest = diagram.given({event: failed})
                if isinstance(rest, Diagram):
                    earlier = following.get(rest.signature, (rest, np.zeros(shape)))[1]
                    following[rest.signature] = rest, earlier + probability * chance
                elif rest:
                    certain_pf += probability * chance
        if len(following) > _MOST_SYSTEMS:
            return None
        systems = following
    return certain_pf, list(systems.values())


def _joint_pf(parts: Sequence[Part], chances: dict[int, float], others: Sequence[int]) -> Floats:
    """The events are independent of everything. A pair of the others comes from a case whose system has them both."""
    among_others = parts[0].estimate.joint_pf.copy() if parts else unknown_joint_pf(len(others))
    for part in reversed(parts):
        block = np.ix_(*[part.case.problem.system.members] * 2)
        among_others[block] = part.estimate.joint_pf[block]
    pf = np.empty(len(chances) + len(others))
    pf[list(chances)], pf[list(others)] = list(chances.values()), np.diag(among_others)
    joint_pf = np.outer(pf, pf)
    np.fill_diagonal(joint_pf, pf)
    joint_pf[np.ix_(others, others)] = among_others
    return joint_pf


def _for_all_components(extra: Labelled, others: Sequence[int], components: int) -> Labelled:
    """With NaN for the events."""
    if extra.dims[:1] != ("component",):
        return extra
    values = np.full((components, *extra.values.shape[1:]), np.nan)
    values[list(others)] = extra.values
    return extra._replace(values=values)
