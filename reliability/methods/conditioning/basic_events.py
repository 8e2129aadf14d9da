"""Treat the components that are given by their probability exactly."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from cimrel.reliability.arrays import Floats
from cimrel.reliability.expressions.graph import GraphBuilder
from cimrel.reliability.inputs.marginals import Parametric
from cimrel.reliability.methods.conditioning.cases import TOO_MANY, Case, Part, solve_cases, total
from cimrel.reliability.methods.protocol import Estimate, Evaluate, Labelled, unknown_joint_pf
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.diagram import Diagram

_MOST_SYSTEMS = 1024  # that the events may leave at any stage; each costs a walk of the diagram for each further event

SolveWith = Callable[[Problem, Evaluate, int], list[Estimate] | None]
"""As `cases.Solve`, with the function that gives that problem's G."""


def basic_events(problem: Problem) -> dict[int, int]:
    """The components that are basic events, each with the place of its hidden variable."""
    hidden = {each.name: index for index, each in enumerate(problem.variables) if each.is_basic_event}
    nodes = (problem.limit_states.nodes[output] for output in problem.limit_states.outputs)
    return {component: hidden[str(node.value)] for component, node in enumerate(nodes) if node.value in hidden}


def given_basic_events(problem: Problem, evaluate: Evaluate, solve: SolveWith) -> list[Estimate]:
    """For each design, without its calls."""
    events = basic_events(problem)
    chances = {component: _chance(problem, place) for component, place in events.items()}
    others = [component for component in range(len(problem.components)) if component not in events]
    found = _remaining_systems(problem.system, chances, problem.designs)
    if found is None:
        cause = "the basic events leave too many different systems; use method=importance or method=monte_carlo"
        unknown = unknown_joint_pf(len(problem.components))
        return [Estimate(np.nan, unknown, 0, status=TOO_MANY, message=cause)] * problem.designs
    certain_pf, systems = found
    without_events = replace(
        problem.with_constants(dict.fromkeys(events.values(), 0.0)),
        components=tuple(problem.components[component] for component in others),
        limit_states=GraphBuilder(problem.limit_states.nodes).graph([problem.limit_states.outputs[i] for i in others]),
    )
    cases = [
        Case("given the basic events", replace(without_events, system=system.among(others)), probability)
        for system, probability in systems
    ]

    def solve_case(case: Problem, to_follow: int) -> list[Estimate] | None:
        return solve(case, lambda x, parameters: evaluate(x, parameters)[:, others], to_follow)

    estimates = []
    for design, parts in enumerate(solve_cases(cases, solve_case, certain_pf)):
        joint_pf = _joint_pf(parts, {i: chance[design] for i, chance in chances.items()}, others)
        estimate = total(parts, certain_pf[design], sum(case.probability[design] for case in cases), joint_pf)
        extras = {name: _for_all_components(extra, others, len(joint_pf)) for name, extra in estimate.extras.items()}
        estimates.append(replace(estimate, extras=extras))
    return estimates


def _chance(problem: Problem, place: int) -> Floats:
    """By design."""
    marginal = problem.marginals[place]
    assert isinstance(marginal, Parametric)
    return np.broadcast_to(ndtr(marginal.loc), problem.designs)


def _remaining_systems(
    system: Diagram, chances: dict[int, Floats], designs: int
) -> tuple[Floats, list[tuple[Diagram, Floats]]] | None:
    """The probability that the events alone fail the system, and each system that they may leave, with its own."""
    if set(system.members.tolist()) <= chances.keys():
        columns = [chances.get(component, np.zeros(designs)) for component in range(system.components)]
        return system.independent_pf(np.column_stack(columns)), []
    certain_pf = np.zeros(designs)
    systems: dict[bytes, tuple[Diagram, Floats]] = {system.signature: (system, np.ones(designs))}
    from_the_root = dict.fromkeys(system.nodes[:1:-1, 0].tolist())  # in this order, few differ at a time
    for event in (component for component in from_the_root if component in chances):
        following: dict[bytes, tuple[Diagram, Floats]] = {}
        for diagram, probability in systems.values():
            for failed, chance in ((True, chances[event]), (False, 1 - chances[event])):
                rest = diagram.given({event: failed})
                if isinstance(rest, Diagram):
                    earlier = following.get(rest.signature, (rest, np.zeros(designs)))[1]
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
