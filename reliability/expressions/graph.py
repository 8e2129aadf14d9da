"""Formulas joined in one graph, in which a common subexpression stands once."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.compiler.evaluation import evaluate, evaluating_machine
from cimrel.reliability.compiler.machine import Machine
from cimrel.reliability.expressions.operations import OPERATIONS

_LONGEST_PRODUCT = 16  # the largest exponent that is worked out by multiplying: four products, which lose a few ulp
_LEAST_COMPILED = 150  # nodes; NumPy takes fewer in half a millisecond, and compiling takes a hundred times that


class Node(NamedTuple):
    """An operation on earlier nodes, or a leaf (`number`, `name`) with its `value`."""

    op: str
    args: tuple[int, ...] = ()
    value: float | str = ""


@dataclass(frozen=True)
class Graph:
    nodes: tuple[Node, ...]
    outputs: tuple[int, ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names whose values `evaluate` needs."""
        return tuple(str(node.value) for node in self.nodes if node.op == "name")

    @cached_property
    def _last_use(self) -> dict[int, int]:
        uses = {arg: index for index, node in enumerate(self.nodes) for arg in node.args}
        return uses | dict.fromkeys(self.outputs, len(self.nodes))

    def keeping(self, outputs: Sequence[int]) -> "Graph":
        """Return the graph with only the outputs at these places."""
        return needed_for(self.nodes, [self.outputs[place] for place in outputs])

    def beside(self, other: "Graph") -> "Graph":
        """Return the graph with its own outputs, and then the other's."""
        builder, places = GraphBuilder(self.nodes), list[int]()
        for op, args, value in other.nodes:
            places.append(builder.node(op, *(places[arg] for arg in args), value=value))
        return builder.graph([*self.outputs, *(places[output] for output in other.outputs)])

    def reach(self, bits: Mapping[str, int]) -> list[int]:
        """For each output, the `bits` of all the names that it depends on, joined by or."""
        found: list[int] = []
        for op, args, value in self.nodes:
            found.append(bits.get(str(value), 0) if op == "name" else reduce(or_, (found[arg] for arg in args), 0))
        return [found[output] for output in self.outputs]

    def evaluate(self, values: Mapping[str, Floats | float], shape: int | tuple[int, ...]) -> Floats:
        """The outputs, (*shape, outputs), for values that broadcast to `shape`."""
        if len(self.nodes) < _LEAST_COMPILED:
            return self.in_numpy(values, shape)
        inputs, table = (np.empty((len(rows), *np.atleast_1d(shape))) for rows in (self.names, self.outputs))
        for place, name in enumerate(self.names):
            inputs[place] = values[name]
        evaluate(self._machine, inputs, table)
        return np.moveaxis(table, 0, -1)

    @cached_property
    def _machine(self) -> Machine:
        return evaluating_machine(self.nodes, self.outputs)

    def in_numpy(self, values: Mapping[str, Floats | float], shape: int | tuple[int, ...]) -> Floats:
        """As `evaluate`, and quicker for a graph that is evaluated once."""
        results: dict[int, Floats | float] = {}
        with np.errstate(all="ignore"):
            for index, (op, args, value) in enumerate(self.nodes):
                if args:
                    results[index] = OPERATIONS[op](*(results[arg] for arg in args))
                else:
                    results[index] = values[value] if isinstance(value, str) else value
                for arg in args:
                    if self._last_use[arg] == index:
                        results.pop(arg, None)
        table = np.empty((len(self.outputs), *np.atleast_1d(shape)))
        for row, output in zip(table, self.outputs, strict=True):
            row[:] = results[output]
        return np.moveaxis(table, 0, -1)


def needed_for(nodes: Sequence[Node], outputs: Sequence[int]) -> Graph:
    """The graph of just what `outputs` need."""
    needed, waiting = set(outputs), list(outputs)
    while waiting:
        for arg in nodes[waiting.pop()].args:
            if arg not in needed:
                needed.add(arg)
                waiting.append(arg)
    place_of = {old: new for new, old in enumerate(sorted(needed))}.__getitem__
    kept = (nodes[old] for old in sorted(needed))
    return Graph(
        tuple(Node(op, tuple(map(place_of, args)), value) for op, args, value in kept), tuple(map(place_of, outputs))
    )


def _key(op: str, args: tuple[int, ...], value: float | str) -> tuple[str, tuple[int, ...], float | str]:
    return op, args, repr(value) if op == "number" else value  # repr tells -0.0 from 0.0


class GraphBuilder:
    """Collects nodes; each method returns the index of its node."""

    def __init__(self, nodes: Sequence[Node] = ()) -> None:
        self.nodes = list(nodes)
        self._indices = {_key(*node): index for index, node in enumerate(nodes)}

    def node(self, op: str, *args: int, value: float | str = "") -> int:
        """A node that is there already is not added again."""
        index = self._indices.setdefault(_key(op, args, value), len(self.nodes))
        if index == len(self.nodes):
            self.nodes.append(Node(op, args, value))
        return index

    def number(self, value: float) -> int:
        return self.node("number", value=float(value))

    def graph(self, outputs: Sequence[int]) -> Graph:
        return needed_for(self.nodes, outputs)

    def apply(self, op: str, args: list[int]) -> int:
        """Add an operation of a formula. If all its operands are numbers, add the result instead."""
        numbers = [self.nodes[arg].value for arg in args if self.nodes[arg].op == "number"]
        if op == "tie_fails":  # `>=`: a G of exactly 0 becomes the least positive number
            return self.node("where==", args[0], self.number(0), self.number(sys.float_info.min), args[0])
        if len(numbers) == len(args):
            with np.errstate(all="ignore"):
                return self.number(OPERATIONS[op](*numbers))
        if op == "radians":
            return self.node("mul", args[0], self.number(math.pi / 180))
        if op == "pow" and self.nodes[args[1]].op == "number":
            return self._power(args[0], float(numbers[0]))
        return self.node(op, *args)

    def _power(self, base: int, exponent: float) -> int:
        """Small whole and half exponents become products and a root, which cost far less than `pow`."""
        if not (0 < abs(exponent) <= _LONGEST_PRODUCT and (2 * exponent).is_integer()):
            return self.node("pow", base, self.number(exponent))
        if exponent < 0:
            return self.node("div", self.number(1), self._power(base, -exponent))
        if exponent <= 1:
            return base if exponent == 1 else self.node("sqrt", base)
        remainder = exponent % 1 or exponent % 2
        if remainder:
            return self.node("mul", self._power(base, exponent - remainder), self._power(base, remainder))
        half = self._power(base, exponent / 2)
        return self.node("mul", half, half)
