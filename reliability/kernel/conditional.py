"""A conditional variable whose shape varies by sample, as nodes of a program.

Its values come from a `quantile_surface`, if all its random arguments follow smoothly from one quantity. NumPy gives
those that the surface lacks.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.expressions.graph import Graph, Node, needed_for
from cimrel.reliability.inputs.quantile_surface import REACH, SIDE, quantile_surface
from cimrel.reliability.inputs.variables import Variable
from cimrel.reliability.kernel.builder import Builder
from cimrel.reliability.problem import Problem

_MOST_SURFACES = 16  # of all variables together; each takes a tenth of a second, and 0.5 MB in every task
# A pilot shows the range of the free quantity. It may be small, since NumPy gives any sample that lies outside.
_PILOT_DESIGNS = 8
_PILOT_SAMPLES = 1024  # in each of those
_PILOT_SPREAD = 1.4  # times that of plain samples, so that they reach about as far as the surface's scores
_NOT_SMOOTH = ("where", "min", "max", "abs", "floor", "ceil", "sign")
_FREE = "the free quantity"


class _FreeQuantity(NamedTuple):
    value: Graph
    """From variables and parameters."""
    arguments: Graph
    """From that, named `_FREE`, and parameters."""


class _Guess(NamedTuple):
    node: int
    """The variable's value, or NaN."""
    lacking: float
    """Roughly, the share of the samples in which it is NaN."""


def varying_value(
    builder: Builder, problem: Problem, variable: Variable, score: int, lowered: Callable[[Graph], list[int]]
) -> int:
    """`lowered` gives the nodes of a graph of the variables before it, and of the parameters."""
    free = _free_quantity(problem, variable)
    guess = free and _from_surface(builder, problem, variable, free, lowered(free.value)[0], score)
    node, lacking = guess or _Guess(builder.number(np.nan), 1.0)
    return builder.in_python(partial(_completed, variable), node, score, *lowered(variable.arguments), share=lacking)


def _completed(variable: Variable, guess: Floats, z: Floats, *arguments: Floats) -> Floats:
    lacking = np.flatnonzero(np.isnan(guess))
    if not len(lacking):
        return guess
    values = guess.copy()
    values[lacking] = variable.from_normal(z[lacking], np.column_stack([each[lacking] for each in arguments]))
    return values


def _free_quantity(problem: Problem, variable: Variable) -> _FreeQuantity | None:
    """The last node of the variable's arguments through which all their randomness passes, if there is one."""
    nodes, is_random = variable.arguments.nodes, list[bool]()
    for node in nodes:
        is_random.append(node.value in problem.places or any(is_random[arg] for arg in node.args))
    sources = {output for output in variable.arguments.outputs if is_random[output]}
    while len(sources) > 1:
        op, args, _ = nodes[last := max(sources)]
        if not args or op.startswith(_NOT_SMOOTH):
            return None
        sources = sources - {last} | {arg for arg in args if is_random[arg]}
    (free,) = sources
    renamed = [*nodes[:free], Node("name", value=_FREE), *nodes[free + 1 :]]
    return _FreeQuantity(needed_for(nodes, [free]), needed_for(renamed, variable.arguments.outputs))


def _from_surface(
    builder: Builder, problem: Problem, variable: Variable, free: _FreeQuantity, node: int, score: int
) -> _Guess | None:
    """`node` is that of the free quantity. None if the variable has no surface."""
    names = [name for name in free.arguments.names if name != _FREE]
    columns = problem.design_points[:, [problem.parameters.index(name) for name in names]]
    distinct, by_design = np.unique(columns, axis=0, return_inverse=True)
    if builder.surfaces + len(distinct) > _MOST_SURFACES:
        return None
    builder.surfaces += len(distinct)
    seen = _pilot(problem, free.value)
    if not len(seen) or seen.min() == seen.max():
        return None
    is_positive = seen.min() > 0  # then its logarithm serves, which follows a long tail
    low, high = np.log([seen.min(), seen.max()]) if is_positive else (seen.min(), seen.max())

    def surface_at(parameters: Sequence[float]) -> Floats:
        def quantile(places: Floats, z: Floats) -> Floats:
            at = low + places * (high - low)
            values = {_FREE: np.exp(at) if is_positive else at, **dict(zip(names, parameters, strict=True))}
            return variable.from_normal(z, free.arguments.in_numpy(values, len(z)))

        return quantile_surface(quantile).ravel()

    def in_cells(value: int, start: float, end: float) -> int:
        beyond = builder.node("sub", value, builder.number(start))
        return builder.node("mul", beyond, builder.number(SIDE / (end - start)))

    surfaces = [surface_at(row) for row in distinct.tolist()]
    offsets = builder.scalar(np.array([builder.table(surface) for surface in surfaces])[by_design.ravel()])
    along = in_cells(builder.node("log", node) if is_positive else node, low, high)
    value = builder.node("surface", along, in_cells(score, -REACH, REACH), offsets)
    return _Guess(value, float(np.isnan(surfaces).mean()))


def _pilot(problem: Problem, value: Graph) -> Floats:
    """Its finite values, in a few designs."""
    seen = np.concatenate([value.in_numpy(named, _PILOT_SAMPLES) for named in _pilot_samples(problem)])
    return np.asarray(seen[np.isfinite(seen)])


@lru_cache(maxsize=1)  # all its variables need the same
def _pilot_samples(problem: Problem) -> list[Mapping[str, Floats | float]]:
    u = _PILOT_SPREAD * np.random.default_rng(0).standard_normal((_PILOT_SAMPLES, len(problem.variables)))
    designs = np.unique(np.linspace(0, problem.designs - 1, _PILOT_DESIGNS).astype(int)).tolist()
    return [problem.named(problem.inputs(d).to_physical(u), problem.design_points[d]) for d in designs]
