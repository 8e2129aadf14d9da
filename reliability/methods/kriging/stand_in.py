"""With no model, the components' formulas stand in for one, so that Kriging's calls compare with published ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.conditioning.basic_events import basic_events
from cimrel.reliability.estimation.model import Evaluate
from cimrel.reliability.expressions.graph import Graph, GraphBuilder
from cimrel.reliability.models import Solvers, Uses, needed_by, output_name
from cimrel.reliability.problem import Problem

_MODEL = "the limit states"

Nodes = tuple[int, ...]
"""Of one part of a formula, at each time."""


def with_solvers(problem: Problem, evaluate: Evaluate) -> Problem:
    """The problem as it is, if it has the solvers of its models. Basic events and formulas of evidence stay exact."""
    if problem.solvers:
        return problem
    events = basic_events(problem)
    columns = problem.layout.columns if problem.layout else [(i,) for i in range(len(problem.components))]
    learnt = {problem.components[i]: own for i, own in enumerate(columns) if i not in events}
    if problem.reporting.steps > 1 and not problem.has_models:
        return _once_for_each_time(problem, learnt)
    names = problem.layout.names if problem.layout else problem.components
    of_evidence = problem.layout.evidence if problem.layout and problem.has_models else ()
    every = [*(column for own in learnt.values() for column in own), *of_evidence]
    return _as_a_whole(problem, evaluate, {names[column]: (column,) for column in every})


def _as_a_whole(problem: Problem, evaluate: Evaluate, learnt: dict[str, tuple[int, ...]]) -> Problem:
    """All that `evaluate` does is the model. Its inputs are the variables, and the parameters that enter G."""
    variables, names = len(problem.variables), problem.variable_names + problem.parameters
    places = [i for i, each in enumerate(problem.variables) if each.is_stated]
    places += [variables + index for index in problem.model_parameters]
    columns = [column for (column,) in learnt.values()]

    def solve(_: str, points: Floats) -> Floats:
        rows = np.tile(np.r_[np.zeros(variables), problem.design_points[0]], (len(points), 1))
        rows[:, places] = points
        return evaluate(rows[:, :variables], rows[:, variables:])[:, columns]

    builder = GraphBuilder(problem.limit_states.nodes)
    inputs: dict[str, Nodes] = {names[place]: (builder.node("name", value=names[place]),) for place in places}
    return _replaced(problem, builder, inputs, learnt, Solvers(solve))


def _once_for_each_time(problem: Problem, learnt: dict[str, tuple[int, ...]]) -> Problem:
    """The model is the components' formulas at one time. What differs between the times is an input of it."""
    graph, steps = problem.limit_states, problem.reporting.steps
    outputs = [tuple(graph.outputs[own[min(step, len(own) - 1)]] for step in range(steps)) for own in learnt.values()]
    formulas, inputs = _common_form(graph, outputs)

    def solve(_: str, points: Floats) -> Floats:
        return formulas.evaluate(dict(zip(inputs, points.T, strict=True)), len(points))

    return _replaced(problem, GraphBuilder(graph.nodes), inputs, learnt, Solvers(solve))


def _common_form(graph: Graph, outputs: Sequence[Nodes]) -> tuple[Graph, dict[str, Nodes]]:
    """The most detailed formulas of which those at each time are instances (anti-unification), and their inputs."""
    builder, found, inputs, waiting = GraphBuilder(), dict[Nodes, int](), dict[str, Nodes](), list(outputs)
    while waiting:
        parts = [graph.nodes[node] for node in waiting[-1]]
        is_alike = all(each.op == parts[0].op for each in parts)
        operands = list(zip(*(each.args for each in parts), strict=True)) if is_alike else []
        if missing := [each for each in operands if each not in found]:
            waiting += missing
        elif (nodes := waiting.pop()) in found:
            continue
        elif operands or (len(set(nodes)) == 1 and parts[0].op == "number"):
            found[nodes] = builder.node(parts[0].op, *(found[each] for each in operands), value=parts[0].value)
        else:
            inputs[name := f"input {len(inputs)}"] = nodes
            found[nodes] = builder.node("name", value=name)
    return builder.graph([found[nodes] for nodes in outputs]), inputs


def _replaced(
    problem: Problem,
    builder: GraphBuilder,
    inputs: dict[str, Nodes],
    learnt: dict[str, tuple[int, ...]],
    solvers: Solvers,
) -> Problem:
    """With the `learnt` limit states as the outputs of one model. It has a use for each of the `inputs`' nodes."""
    by_use, limits = list(zip(*inputs.values(), strict=True)) or [()], list(problem.limit_states.outputs)
    outputs = tuple(f"G of {name}" for name in learnt)
    for output, columns in zip(outputs, learnt.values(), strict=True):
        for use, column in enumerate(columns):
            limits[column] = builder.node("name", value=output_name(output, use))
    arguments = builder.graph([node for nodes in by_use for node in nodes])
    uses, limit_states = (
        Uses(_MODEL, tuple(inputs), outputs, tuple(range(len(by_use))), arguments),
        builder.graph(limits),
    )
    return replace(problem, limit_states=limit_states, uses=needed_by(limit_states, [uses]), solvers=solvers)
