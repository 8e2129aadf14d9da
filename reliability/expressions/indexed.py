"""Formulas over indices, expanded to one scalar formula for each member. Values broadcast by the indices' names."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from cimrel.reliability.arrays import Ints
from cimrel.reliability.errors import InputError, require, unknown
from cimrel.reliability.expressions.graph import GraphBuilder
from cimrel.reliability.expressions.interpolation import interpolated
from cimrel.reliability.expressions.parser import REDUCTIONS, Formula

MAX_OPERATIONS = 2_000_000  # the most that indices may add to a study's formulas; so many take some seconds

Indices = Mapping[str, tuple[float, ...]]
"""Each index's values, in the order in which the study declares them."""


@dataclass(frozen=True, eq=False)
class Indexed:
    """A node of a graph for each combination of the values of the indices `dims`; with none, a scalar."""

    dims: tuple[str, ...]
    nodes: Ints


Call = Callable[[str, Mapping[str, Indexed]], Indexed]
"""(a name, values for some of those that it depends on) -> its value then"""


def member_labels(name: str, dims: Sequence[str], indices: Indices) -> list[str]:
    """Return each member's label, as `yielding[3]`, or `w[3,25]`; the last index changes fastest."""
    combinations = itertools.product(*(indices[dim] for dim in dims))
    return [label(name, values) for values in combinations] if dims else [name]


def label(name: str, values: Sequence[float]) -> str:
    return f"{name}[{','.join(f'{value + 0.0:.12g}' for value in values)}]"


class Expander:
    """Expands formulas over their indices, and adds the resulting scalar operations to `builder`."""

    def __init__(self, builder: GraphBuilder, indices: Indices) -> None:
        self._builder, self._indices, self._operations = builder, indices, 0

    def formula(self, formula: Formula, values: Mapping[str, Indexed], call: Call | None = None) -> Indexed:
        """Each name that the formula uses as it is must be a key of `values`, or `pi`."""
        stack: list[Indexed] = []
        for op, arity, value in formula.steps:
            if op == "name" and value in values:
                stack.append(values[str(value)])
            elif op in ("name", "number"):
                stack.append(Indexed((), np.array(self._builder.number(math.pi if op == "name" else float(value)))))
            elif op == "call" and call:
                name, *replaced = str(value).split(",")
                stack[-arity:] = [call(name, dict(zip(replaced, stack[-arity:], strict=True)))]
            elif op == "pick":
                stack[-1] = self._picked(stack[-1], *str(value).split(","))
            elif op in REDUCTIONS:
                stack[-1] = self._reduced(op, str(value), stack[-1])
            elif op == "interp":
                stack[-3:] = [self._interpolated(*stack[-3:])]
            else:
                stack[-arity:] = [self._applied(op, stack[-arity:])]
        return stack[0]

    def spread(self, value: Indexed, dims: Sequence[str]) -> Ints:
        """Broadcast the nodes of `value` over `dims`, in that order. Raises if it runs over any other index."""
        for dim in value.dims:
            if dim not in dims:
                wanted = f"only over {', '.join(dims)}" if dims else "one value"
                raise InputError(
                    f"runs over the index {dim}, but must be {wanted}; "
                    f"pick a member, as name[{self._indices[dim][0]:.12g}], or reduce it, as max_over({dim}, ...)"
                )
        aligned = value.nodes.transpose([value.dims.index(dim) for dim in dims if dim in value.dims])
        shape = [len(self._indices[dim]) for dim in dims]
        return np.broadcast_to(
            aligned.reshape([n if dim in value.dims else 1 for dim, n in zip(dims, shape, strict=True)]), shape
        )

    def _applied(self, op: str, operands: Sequence[Indexed]) -> Indexed:
        dims = tuple(dim for dim in self._indices if any(dim in operand.dims for operand in operands))
        if not dims:
            return Indexed((), np.array(self._builder.apply(op, [int(operand.nodes) for operand in operands])))
        self.count_operations(dims)
        spread = [self.spread(operand, dims) for operand in operands]
        rows = zip(*(nodes.ravel().tolist() for nodes in spread), strict=True)
        return Indexed(dims, np.reshape([self._builder.apply(op, list(row)) for row in rows], spread[0].shape))

    def _reduced(self, op: str, dim: str, operand: Indexed) -> Indexed:
        if dim not in self._indices:
            raise InputError(unknown("index", dim, self._indices))
        require(dim in operand.dims, "", f"what stands in {op}({dim}, ...) does not run over the index {dim}")
        self.count_operations(operand.dims)
        pairwise = {"max_over": "max", "min_over": "min"}.get(op, "add")
        builder = self._builder
        lines = np.moveaxis(operand.nodes, operand.dims.index(dim), -1)
        nodes = [
            reduce(lambda a, b: builder.apply(pairwise, [a, b]), line)
            for line in lines.reshape(-1, lines.shape[-1]).tolist()
        ]
        if op == "mean_over":
            nodes = [builder.apply("div", [node, builder.number(lines.shape[-1])]) for node in nodes]
        return Indexed(tuple(other for other in operand.dims if other != dim), np.reshape(nodes, lines.shape[:-1]))

    def _interpolated(self, x: Indexed, xs: Indexed, ys: Indexed) -> Indexed:
        """The result runs over the indices of x alone."""
        cause = "in interp(x, xs, ys), xs and ys must run over one index, and both over the same"
        require(len(xs.dims) == 1 and xs.dims == ys.dims, "", cause)
        self.count_operations((*x.dims, *xs.dims))
        nodes = interpolated(self._builder, x.nodes.ravel().tolist(), xs.nodes.tolist(), ys.nodes.tolist())
        return Indexed(x.dims, np.reshape(nodes, x.nodes.shape))

    def _picked(self, operand: Indexed, name: str, *subscripts: str) -> Indexed:
        """A subscript is a value of the index in its place, or that index's name, which keeps it."""
        require(operand.dims, "", f"{name} has no index to pick by")
        cause = f"{name} runs over {', '.join(operand.dims)}, so it takes {len(operand.dims)} value(s) in brackets"
        require(len(subscripts) == len(operand.dims), "", cause)
        places = [self._place(name, dim, text) for dim, text in zip(operand.dims, subscripts, strict=True)]
        return Indexed(tuple(dim for dim in operand.dims if dim in subscripts), np.asarray(operand.nodes[*places]))

    def _place(self, name: str, dim: str, subscript: str) -> int | slice:
        values = self._indices[dim]
        if subscript == dim:
            return slice(None)
        try:
            return values.index(float(f"{float(subscript):.12g}"))
        except ValueError:
            span = f"{values[0]:.12g} to {values[-1]:.12g}"
            raise InputError(f"{name} runs over the index {dim} ({span}), which has no value {subscript}") from None

    def count_operations(self, dims: Sequence[str]) -> None:
        self._operations += math.prod(len(self._indices[dim]) for dim in dims)
        cause = f"over {', '.join(dims)}, the formulas expand past the limit of {MAX_OPERATIONS:,} operations"
        require(self._operations <= MAX_OPERATIONS, "", cause)
