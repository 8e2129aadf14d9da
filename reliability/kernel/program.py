"""Lower a problem to one graph, from uniform random numbers to the words that hold the components' states.

Work is hoisted as far as it goes. What no sample changes is computed here, once a design, and reaches the
kernel as a table of scalars. What no design changes is computed once a sample.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.compiler.machine import InPython
from cimrel.reliability.expressions.graph import Graph, needed_for
from cimrel.reliability.inputs.joint import Inputs
from cimrel.reliability.inputs.marginals import Marginal, Parametric
from cimrel.reliability.inputs.stacked import stacked
from cimrel.reliability.kernel.builder import Builder, NotCompilableError
from cimrel.reliability.kernel.conditional import varying_value
from cimrel.reliability.kernel.dependence import dependent_scores
from cimrel.reliability.kernel.tracing import NotTraceableError
from cimrel.reliability.kernel.variables import Slot
from cimrel.reliability.problem import Problem

_MOST_NODES = 3_000_000  # take a minute to lower, and a gigabyte. Only a large diagram over time needs more
_MOST_CORRELATIONS = 100_000  # take a second or two to lower, and BLAS multiplies by a larger matrix as quickly
_WORD_BITS = 64


@dataclass(frozen=True, eq=False)
class Program:
    """`graph` has the leaves `draw` (the uniform numbers of two variables), `number`, and `fixed` and `swept`, which
    are columns of `scalars`, (designs, columns). Its outputs are the routines that count or record."""

    graph: Graph
    scalars: Floats
    tables: Floats
    """One after another. The nodes `quantile` and `surface` take their own's offset."""
    python_routines: Mapping[str, InPython]
    share_in_numpy: float
    """Roughly, that of the samples in which those routines have work. Such a sample takes NumPy's time."""
    variables: int
    components: int
    outcomes: int
    members: int
    """Of the responses."""


class _Values(NamedTuple):
    """As nodes."""

    variables: list[int]
    components: list[int]
    """G, by the last time."""
    outcome: int | None
    """With time or evidence."""
    responses: list[int]
    """NaN in a sample that the evidence rejects."""


def why_not_compilable(problem: Problem) -> str:
    """Nothing, if the kernel can do it all."""
    found = program_of(problem)
    return found if isinstance(found, str) else ""


@lru_cache(maxsize=1)  # `auto` asks first, and its Monte Carlo run then needs the same
def program_of(problem: Problem) -> Program | str:
    """Or why the kernel cannot do it all."""
    try:
        return lower(problem)
    except NotCompilableError as error:
        return str(error)


def lower(problem: Problem) -> Program:
    """A program that counts the samples' states, outcomes and responses. Raises `NotCompilableError`."""
    if problem.readings:
        raise NotCompilableError("the study has readings")
    builder = Builder(problem.designs)
    _, g, outcome, responses = _values(builder, problem, ())
    first, *others = (
        _word(builder, mark, g[start : start + _WORD_BITS])
        for mark in ("mark_positive", "mark_nan")
        for start in range(0, len(g), _WORD_BITS)
    )
    goals = [] if outcome is None else [builder.node("count_outcomes", builder.in_a_row(outcome))]
    goals += [builder.node("bin", builder.in_a_row(node), value=place) for place, node in enumerate(responses)]
    goals.append(builder.node("count", first, reduce(partial(builder.node, "or"), others), first, *others))
    return _program(builder, problem, goals)


def lower_for_recording(problem: Problem, inputs: Sequence[Inputs]) -> Program:
    """A program that records the variables and G. The `inputs` take the place of each design's own."""
    builder = Builder(problem.designs)
    x, g, *_ = _values(builder, problem, inputs)
    goals = [
        builder.node(op, builder.in_a_row(node), value=place)
        for op, nodes in (("record_g", g), ("record_variable", x))
        for place, node in enumerate(nodes)
    ]
    return _program(builder, problem, goals)


def _program(builder: Builder, problem: Problem, goals: Sequence[int]) -> Program:
    scalars = np.column_stack([np.empty((problem.designs, 0)), *builder.columns])
    sizes = len(problem.variables), len(problem.components), problem.outcomes, len(problem.response_members)
    tables = np.concatenate([[], *builder.tables])
    return Program(builder.graph(goals), scalars, tables, builder.python_routines, builder.share_in_numpy, *sizes)


def _values(builder: Builder, problem: Problem, inputs: Sequence[Inputs]) -> _Values:
    _require_compilable(problem.with_response_columns)
    variables = _variables(builder, problem, inputs)
    x = [variables[name] for name in problem.variable_names]
    nodes = _as_nodes(builder, problem, variables, problem.with_response_columns.limit_states)
    g, responses = nodes[: problem.response_columns.start], nodes[problem.response_columns]
    if problem.layout is None:
        return _Values(x, g, None, responses)
    if problem.layout.evidence:
        held = reduce(partial(builder.node, "min"), (g[column] for column in problem.layout.evidence))
        responses = [builder.node("where>", held, builder.number(0), y, builder.number(np.nan)) for y in responses]
    *g, outcome = problem.layout.add_reduction(builder, g, problem.system)
    return _Values(x, g, outcome, responses)


def _require_compilable(problem: Problem) -> None:
    entries = sum(len(part.members) ** 2 for part in problem.dependence.correlated)
    if entries > _MOST_CORRELATIONS:
        raise NotCompilableError(f"its correlation matrices have more than {_MOST_CORRELATIONS:,} entries")
    if problem.layout:
        entries += 2 * len(problem.layout.names) + 4 * len(problem.system.nodes)  # what `add_reduction` adds
    if problem.has_models:
        raise NotCompilableError("it has a model")
    if len(problem.limit_states.nodes) + entries > _MOST_NODES:
        raise NotCompilableError(f"its formulas and its system take more than {_MOST_NODES:,} operations")


def _variables(builder: Builder, problem: Problem, inputs: Sequence[Inputs]) -> dict[str, int]:
    """Each one's node, by name."""
    scores: dict[int, int] = {}
    if problem.dependence.correlated or problem.dependence.copulas:
        scores = dependent_scores(builder, inputs or [problem.inputs(design) for design in range(problem.designs)])
    nodes: dict[str, int] = {}
    for index in problem.inputs(0).order:
        variable = problem.variables[index]
        slot = Slot(builder, index, variable.name, scores.get(index))
        if marginal := _by_design(problem, inputs, index):
            nodes[variable.name] = slot.value(marginal)
            continue
        try:
            arguments = _lowered(builder, problem, variable.arguments, nodes)
            nodes[variable.name] = slot.conditional_value(variable, arguments)
        except NotTraceableError:
            lowered = partial(_as_nodes, builder, problem, nodes)
            nodes[variable.name] = varying_value(builder, problem, variable, slot.normal(), lowered)
    return nodes


def _by_design(problem: Problem, inputs: Sequence[Inputs], index: int) -> Parametric | list[Marginal] | None:
    """A variable's marginal with a row for each design, or each design's own; None if it is conditional."""
    if inputs:
        own = [found for each in inputs if isinstance(found := each.marginals[index], Marginal)]
        return (stacked(own) or own) if own else None
    marginal = problem.marginals[index]
    if marginal is None or isinstance(marginal, Parametric):
        return marginal
    return [marginal.at(design) for design in range(problem.designs)]


def _as_nodes(builder: Builder, problem: Problem, variables: dict[str, int], graph: Graph) -> list[int]:
    found = _lowered(builder, problem, graph, variables)
    return [each if isinstance(each, int) else builder.scalar(each) for each in found]


def _lowered(builder: Builder, problem: Problem, graph: Graph, variables: dict[str, int]) -> list[int | Floats]:
    """For each output of the graph: its node; or its value in each design, if no sample changes it."""
    random: set[int] = set()
    for index, node in enumerate(graph.nodes):
        if node.value in variables or not random.isdisjoint(node.args):
            random.add(index)
    operands = sorted({arg for index in random for arg in graph.nodes[index].args} - random)
    fixed = sorted({*graph.outputs, *operands} - random)
    values = dict(zip(fixed, problem.by_design(needed_for(graph.nodes, fixed)).T, strict=True))
    lowered = {index: builder.scalar(values[index]) for index in operands}
    for index in sorted(random):
        op, args, name = graph.nodes[index]
        lowered[index] = builder.node(op, *(lowered[arg] for arg in args)) if args else variables[str(name)]
    return [lowered[output] if output in random else values[output] for output in graph.outputs]


def _word(builder: Builder, mark: str, limit_states: Sequence[int]) -> int:
    word = builder.number(0)
    for limit_state in reversed(limit_states):
        word = builder.node(mark, word, limit_state)
    return word
