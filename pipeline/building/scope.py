"""Resolve the names in a study's formulas, and expand them over their indices."""

import copy
import graphlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cimrel.reliability.errors import InputError, located, unknown
from cimrel.reliability.expressions.graph import Graph, GraphBuilder
from cimrel.reliability.expressions.indexed import Expander, Indexed, Indices, member_labels
from cimrel.reliability.expressions.parser import Formula, parse_formula

Text = Formula | float | str
FIXED = ("design_points",)
"""The sections that a formula with nothing random in it may depend on."""


class Leaf(NamedTuple):
    """A name that gets its values at run time."""

    name: str
    section: str
    dims: tuple[str, ...] = ()


class Named(NamedTuple):
    """A constant or a definition: one formula; or, over `dims`, one for each member."""

    section: str
    formulas: Sequence[Formula]
    dims: tuple[str, ...] = ()


class Scope:
    """The `named` formulas are inlined wherever they are used. An index's name stands for its values."""

    def __init__(self, indices: Indices, leaves: Iterable[Leaf], named: Sequence[tuple[str, Named]]) -> None:
        self.indices, self._builder = indices, GraphBuilder()
        self._expander = Expander(self._builder, indices)
        self.sections: dict[str, str] = {}
        self._values: dict[str, Indexed] = {}
        self._members: dict[str, str] = {}  # the section of each leaf's members, by their labels
        for name, values in indices.items():
            self._declare(name, "index")
            self._values[name] = self._indexed((name,), [self._builder.number(value) for value in values])
        for name, section, dims in leaves:
            self._declare(name, section)
            labels = member_labels(name, dims, indices)
            self._members |= dict.fromkeys(labels, section)
            self._values[name] = self._indexed(dims, [self._builder.node("name", value=label) for label in labels])
        for name, each in named:
            self._declare(name, each.section)
        self.parameters = {name for name, section in self.sections.items() if section == "design_points"}
        by_name = dict(named)
        for name in self._in_order(by_name):
            self._values[name] = self._defined(name, by_name[name])

    def dims(self, name: str) -> tuple[str, ...]:
        return self._values[name].dims if name in self._values else ()

    def expand(self, key: str, text: Text) -> Indexed:
        """`key` is the formula's place in the study, by which an error names it."""
        with located(key):
            formula = text if isinstance(text, Formula) else parse_formula(text)
            for name in formula.names:
                if name not in self.sections and name != "pi":
                    raise InputError(unknown("name", name, [*self.sections, "pi"]))
            return self._expander.formula(formula, self._values)

    def spread(self, key: str, value: Indexed, dims: Sequence[str] = (), allowed: Collection[str] = ()) -> list[int]:
        """A node for each member over `dims`. It may depend on the `allowed` sections, if any are given."""
        with located(key):
            nodes: list[int] = self._expander.spread(value, dims).ravel().tolist()
        if not allowed:
            return nodes
        for name in self.graph_of(value.nodes.ravel().tolist()).names:
            if self._members[name] not in allowed:
                kinds = "design parameters and constants" if allowed == FIXED else "parameters, constants and variables"
                raise InputError(f"may use {kinds} only, but depends on {name!r}", key)
        return nodes

    def leaf(self, label: str) -> int:
        """The node of a value that no formula can name."""
        return self._builder.node("name", value=label)

    def graph_of(self, nodes: Sequence[int]) -> Graph:
        return self._builder.graph(nodes)

    def fixed_graph(self, texts: Mapping[str, Text]) -> Graph:
        """Return the graph of scalar formulas, given by their keys, in which nothing random may stand."""
        return self.graph_of(
            [self.spread(key, self.expand(key, text), allowed=FIXED)[0] for key, text in texts.items()]
        )

    def fixed_graph_with(self, name: str, key: str, text: Text) -> Graph:
        """As `fixed_graph`, of one formula in which `name` stands too, for a value that is given later."""
        wider = copy.copy(self)
        wider.sections, wider._members = self.sections | {name: FIXED[0]}, self._members | {name: FIXED[0]}
        wider._values = self._values | {name: self._indexed((), [self.leaf(name)])}
        return wider.fixed_graph({key: text})

    def negated(self, node: int) -> int:
        return self._builder.node("sub", self._builder.number(0), node)

    def _declare(self, name: str, section: str) -> None:
        if name in self.sections:
            raise InputError(f"is already a name under {self.sections[name]}", f"{section}.{name}")
        self.sections[name] = section

    def _indexed(self, dims: tuple[str, ...], nodes: Sequence[int]) -> Indexed:
        return Indexed(dims, np.reshape(nodes, [len(self.indices[dim]) for dim in dims]))

    def _defined(self, name: str, named: Named) -> Indexed:
        key = f"{named.section}.{name}"
        values = [self.expand(key, formula) for formula in named.formulas]
        value = self._indexed(named.dims, [self.spread(key, each)[0] for each in values]) if named.dims else values[0]
        if named.section == "constants":
            self.spread(key, value, value.dims, FIXED)
        return value

    def _in_order(self, named: Mapping[str, Named]) -> list[str]:
        needs = {
            name: [used for f in each.formulas for used in f.names if used in named] for name, each in named.items()
        }
        try:
            return list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            key = f"{self.sections[cycle[0]]}.{cycle[0]}"
            raise InputError(f"the definitions form a cycle: {' -> '.join(cycle[:20])}", key) from None
