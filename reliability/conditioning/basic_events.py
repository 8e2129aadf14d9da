"""Treat the components that are given by their probability exactly."""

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
from cimrel.reliability.system.diagram import Diagram

_MOST_SYSTEMS = 1024  # that the events may leave at any stage; each costs a walk of the diagram for each further event

SolveColumns = Callable[[Problem, list[int], int], Masses | None]
"""As `cases.Solve`, with the numbers of the limit states that the case keeps."""


def basic_events(problem: Problem) -> dict[int, list[int]]:
    """The components that are basic events, each with the places of its hidden variables: one, or one for each time."""
    hidden = {each.name: index for index, each in enumerate(problem.variables) if each.is_basic_event}
    names = [str(problem.limit_states.nodes[output].value) for output in problem.limit_states.outputs]
    columns = problem.layout.columns if problem.layout else [(component,) for component in range(len(names))]
    return {i: [hidden[names[column]] for column in own] for i, own in enumerate(columns) if names[own[0]] in hidden}


def given_basic_events(problem: Problem, solve: SolveColumns) -> Masses:
    """Without its calls. Probabilities here are by each step of time."""
    shape = (problem.reporting.steps,)
    chances = {i: np.broadcast_to(_chance(problem, places), shape) for i, places in basic_events(problem).items()}
    others = [component for component in range(len(problem.components)) if component not in chances]
    if (found := _remaining_systems(problem.system, chances, shape)) is None:
        cause = f"the basic events leave too many different systems; {SAMPLE_INSTEAD}"
        return Masses.unknown(len(problem.components), TOO_MANY, cause)
    (certain, systems), (rest, columns) = found, _without_events(problem, others)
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
        masses = replace(masses, influence=shares_of(_strengths(problem, parts, by_the_end, others, masses.pf)))
    return replace(masses, pairs=_with_events(masses.pairs, by_the_end, others))


def with_exact_events(pairs: Floats, problem: Problem) -> Floats:
    """For a method that has sampled the events too."""
    chances = {i: float(_chance(problem, places)[-1]) for i, places in basic_events(problem).items()}
    others = [component for component in range(len(pairs)) if component not in chances]
    return _with_events(pairs[np.ix_(others, others)], chances, others) if chances else pairs


def _strengths(
    problem: Problem, parts: Sequence[Part], chances: dict[int, float], others: list[int], pf: float
) -> Floats:
    """Of all variables; see `influence`. An event's comes from pf given that it has occurred."""
    strengths = strengths_within(parts, pf, len(problem.variables))
    pf_of = {part.case.problem.system.signature: np.nan_to_num(part.masses.pf) for part in parts}
    # Row i is the study with event i certain.
    certain = {c: np.where(np.array(list(chances)) == c, 1, chance) for c, chance in chances.items()}
    given, systems = _remaining_systems(problem.system, certain, (len(chances),)) or (np.nan, [])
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
    """That the event has occurred by each time."""
    scores = [each.loc for place in places if isinstance(each := problem.marginals[place], Parametric)]
    return -np.expm1(np.cumsum(log_ndtr(-np.hstack(scores))))


def _remaining_systems(
    system: Diagram, chances: dict[int, Floats], shape: tuple[int]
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
    pairs = np.outer(pf, pf)
    np.fill_diagonal(pairs, pf)
    pairs[np.ix_(others, others)] = among_others
    return pairs


def _for_all(quantity: Quantity, others: Sequence[int], components: int) -> Quantity:
    """With NaN for the events."""
    values = np.full((components, *quantity.values.shape[1:]), np.nan)
    values[list(others)] = quantity.values
    return quantity._replace(values=values)
