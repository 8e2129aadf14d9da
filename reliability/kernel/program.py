"""Lower a problem to one graph, from uniform random numbers to the words that hold the components' states.

Work is hoisted as far as it goes. What no sample changes is computed here, once a design, and reaches the
kernel as a table of scalars, so another threshold or mean needs no new kernel. What no design changes is
computed once a sample.
"""

from dataclasses import dataclass

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.expressions.graph import Graph, GraphBuilder
from cimrel.reliability.inputs.marginals import LOG_FAMILIES, Marginal, Parametric
from cimrel.reliability.inputs.quantile_table import quantile_table
from cimrel.reliability.problem import Problem

_MOST_NODES = 50_000  # beyond that, compiling would take minutes
_MOST_SHAPES = 256  # of one variable: each table takes some milliseconds to build, and travels with every task
_SAME_SHAPE = 1e-13
_CLOSED_FORMS = ("normal", "uniform", "gumbel_max", "gumbel_min", "exponential")  # the variates written out below


@dataclass(frozen=True, eq=False)
class Program:
    """`graph` has the leaves `uniform` (a variable's number in the stream), `number`, and `fixed` and
    `swept`, which are columns of `scalars`, (designs, columns). Its outputs are the words of a state row;
    and then, with time or evidence, the sample's fate.
    """

    graph: Graph
    scalars: Floats
    tables: Floats
    """The quantile tables, one after another. A node `quantile` takes a normal score, and its table's offset."""
    components: int
    fates: int


def compilable(problem: Problem) -> bool:
    """Whether the kernel can do it all."""
    return not why_not_compilable(problem)


def why_not_compilable(problem: Problem) -> str:
    """Nothing, if it is."""
    entries = sum(len(part.members) ** 2 for part in problem.dependence.correlated)
    if problem.layout:
        entries += 2 * (len(problem.layout.names) + len(problem.system.nodes))
    if problem.has_models or problem.dependence.copulas:
        return "it has a model" if problem.has_models else "it has a copula"
    if len(problem.limit_states.nodes) + entries > _MOST_NODES:
        return f"its formulas and correlations take more than {_MOST_NODES:,} operations"
    for name, marginal in zip(problem.variable_names, problem.marginals, strict=True):
        if marginal is None:
            return f"{name} is conditional on other variables"
        if not _has_a_closed_form(marginal):
            shapes = set(_shapes(marginal, problem.designs))
            if len(shapes) > _MOST_SHAPES:
                return f"the distribution of {name} has another shape in more than {_MOST_SHAPES} designs"
            if any(quantile_table(shape) is None for shape in shapes):
                return f"the quantile of {name} is too noisy, or has too many values, for a table"
    return ""


def _has_a_closed_form(marginal: Marginal) -> bool:
    return isinstance(marginal, Parametric) and marginal.variate in _CLOSED_FORMS


def _shapes(marginal: Marginal, designs: int) -> list[Marginal]:
    """What must be tabulated for each design, or for all. Location and scale stay outside the table."""
    if not isinstance(marginal, Parametric):
        return [marginal.at(design) for design in range(designs)]
    # A shape that comes from a fixed cov differs between the designs by rounding.
    is_one = all(np.ptp(shape) <= _SAME_SHAPE * np.abs(shape).max() for shape in marginal.shapes)
    standard = Parametric(marginal.variate, 0.0, 1.0, marginal.shapes)
    return [standard.at(design) for design in range(1 if is_one else designs)]


def lower(problem: Problem) -> Program:
    """For a problem that is `compilable`."""
    builder = _Builder(problem.designs)
    factors = _cholesky_entries(problem)
    variables = {
        name: builder.variable(index, marginal, factors.get(index, {}))
        for index, (name, marginal) in enumerate(zip(problem.variable_names, problem.marginals, strict=True))
        if marginal is not None
    }
    limit_states, fate = _limit_states(builder, problem, variables), []
    if problem.layout:
        *limit_states, last = problem.layout.add_outcomes(builder, limit_states, problem.system)
        fate = [last]
    words = [
        builder.word(mark, limit_states[first : first + 64])
        for mark in ("mark_failed", "mark_unknown")
        for first in range(0, len(limit_states), 64)
    ]
    scalars, tables = np.stack(builder.columns, axis=1), np.concatenate([np.empty(0), *builder.tables])
    return Program(builder.graph(words + fate), scalars, tables, len(problem.components), problem.fates)


def _cholesky_entries(problem: Problem) -> dict[int, dict[int, Floats]]:
    """For each variable that is correlated with an earlier one, its row's entries by column and design."""
    if not problem.dependence.correlated:
        return {}
    copulas = [gaussian for design in range(problem.designs) if (gaussian := problem.inputs(design).gaussian)]
    involved, stacked = copulas[0].members, np.array([gaussian.factor for gaussian in copulas])
    rows: dict[int, dict[int, Floats]] = {}
    for row, column in zip(*np.nonzero(stacked.any(axis=0)), strict=True):
        rows.setdefault(int(involved[row]), {})[int(involved[column])] = stacked[:, row, column]
    return {row: entries for row, entries in rows.items() if list(entries) != [row]}


def _limit_states(builder: "_Builder", problem: Problem, variables: dict[str, int]) -> list[int]:
    nodes, outputs = problem.limit_states.nodes, problem.limit_states.outputs
    random: set[int] = set()
    for index, node in enumerate(nodes):
        if node.value in variables or not random.isdisjoint(node.args):
            random.add(index)
    fixed = sorted({*outputs, *(arg for index in random for arg in nodes[index].args)} - random)
    table = problem.by_design(GraphBuilder(nodes).graph(fixed))
    lowered = {index: builder.scalar(column) for index, column in zip(fixed, table.T, strict=True)}
    for index in sorted(random):
        op, args, name = nodes[index]
        lowered[index] = builder.node(op, *(lowered[arg] for arg in args)) if args else variables[str(name)]
    return [lowered[output] for output in outputs]


class _Builder(GraphBuilder):
    def __init__(self, designs: int) -> None:
        super().__init__()
        self._designs = designs
        self.columns: list[Floats] = []
        self.tables: list[Floats] = []
        self._offsets: dict[Marginal, int] = {}

    def scalar(self, values: Floats) -> int:
        values = np.broadcast_to(values, self._designs)
        self.columns.append(values)
        return self.node("fixed" if (values == values[0]).all() else "swept", value=len(self.columns) - 1)

    def word(self, mark: str, limit_states: list[int]) -> int:
        word = self.number(0)
        for bit, limit_state in enumerate(limit_states):
            word = self.node(mark, word, limit_state, value=bit)
        return word

    def variable(self, index: int, marginal: Marginal, cholesky_row: dict[int, Floats]) -> int:
        name = marginal.variate if isinstance(marginal, Parametric) and _has_a_closed_form(marginal) else "normal"
        variate = self._correlated(name, cholesky_row) if cholesky_row else self._independent(name, index)
        if not _has_a_closed_form(marginal):
            offsets = np.array([self._offset(shape) for shape in _shapes(marginal, self._designs)], dtype=float)
            variate = self.node("quantile", variate, self.scalar(offsets))
        if not isinstance(marginal, Parametric):
            return variate
        loc, scaled = self.scalar(marginal.loc), self.node("mul", self.scalar(marginal.scale), variate)
        if marginal.family in LOG_FAMILIES:
            value = self.node("mul", loc, self.node("exp", scaled))
            return self.node("add", self.scalar(marginal.shift), value) if np.any(marginal.shift) else value
        return self.node("add", loc, scaled)

    def _offset(self, shape: Marginal) -> int:
        if shape not in self._offsets:
            table, self._offsets[shape] = quantile_table(shape), sum(map(len, self.tables))
            assert table is not None
            self.tables.append(table)
        return self._offsets[shape]

    def _independent(self, variate: str, index: int) -> int:
        p = self.node("uniform", value=index)
        if variate in ("uniform", "normal"):
            return p if variate == "uniform" else self.node("normal_quantile", p)
        side = p if variate == "gumbel_max" else self.node("sub", self.number(1), p)
        return self._extreme(variate, self.node("log", side))

    def _correlated(self, variate: str, cholesky_row: dict[int, Floats]) -> int:
        z, *terms = (
            self.node("mul", self.scalar(entry), self._independent("normal", column))
            for column, entry in cholesky_row.items()
        )
        for term in terms:
            z = self.node("add", z, term)
        if variate == "normal":
            return z
        zero, one, tail = self.number(0), self.number(1), self.node("normal_tail", z)
        side = z if variate in ("uniform", "gumbel_max") else self.node("neg", z)
        p = self.node("where>", side, zero, self.node("sub", one, tail), tail)
        if variate == "uniform":
            return p
        # 1 - tail has lost digits that its logarithm needs; the first-order term puts them back.
        lost = self.node("div", self.node("sub", self.node("sub", one, p), tail), p)
        log_p = self.node("add", self.node("log", p), self.node("where>", side, zero, lost, zero))
        return self._extreme(variate, log_p)

    def _extreme(self, variate: str, log_p: int) -> int:
        exponential = self.node("neg", log_p)
        if variate == "exponential":
            return exponential
        gumbel_min = self.node("log", exponential)
        return gumbel_min if variate == "gumbel_min" else self.node("neg", gumbel_min)
