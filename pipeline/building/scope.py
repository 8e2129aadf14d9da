"""Resolve the names in a study's formulas, and expand them over their indices.

A definition or a model's output can be called with some names replaced, as in `stress(F=92)`. It is then expanded
again, and so is everything between it and those names.
"""

import copy
import graphlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from cimrel.pipeline.building.uses import Signature, UseTable
from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import InputError, located, require, unknown
from cimrel.reliability.expressions.graph import Graph, GraphBuilder
from cimrel.reliability.expressions.indexed import Expander, Indexed, Indices, member_labels
from cimrel.reliability.expressions.parser import Formula, parse_formula
from cimrel.reliability.models import plain_name

Text = Formula | float | str
FIXED = ("design_points",)
"""The sections that a formula with nothing random in it may depend on."""
_MOST_CALLS = 20_000  # of outputs and definitions; calls within calls multiply, and so many take some seconds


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


class _Frame(NamedTuple):
    """The names as one call sees them. One that has no value there has the error that using it gives."""

    values: Mapping[str, Indexed | InputError]
    replaced: frozenset[str] = frozenset()


class _LackingError(Exception):
    """Carries the error of a name without a value past the formulas that use it, so that it keeps its own place."""


class Scope:
    """The `named` formulas are inlined wherever they are used. An index's name stands for its values.

    What depends on a name that some call replaces need not have a value of its own.
    """

    def __init__(
        self,
        indices: Indices,
        leaves: Iterable[Leaf],
        named: Sequence[tuple[str, Named]],
        models: Sequence[Signature] = (),
        replaceable: Collection[str] = (),
    ) -> None:
        self.indices, self._builder = indices, GraphBuilder()
        self._expander = Expander(self._builder, indices)
        self.uses = UseTable(self._builder, self._expander, indices)
        self.sections: dict[str, str] = {}
        self._values: dict[str, Indexed | InputError] = {}
        self._members: dict[str, str] = {}  # the section of each leaf's members, by their labels
        for name, values in indices.items():
            self._declare(name, "index")
            self._values[name] = self.over_index(name, values)
        for name, section, dims in leaves:
            self._declare(name, section)
            labels = member_labels(name, dims, indices)
            self._members |= dict.fromkeys(labels, section)
            self._values[name] = self._indexed(dims, [self._builder.node("name", value=label) for label in labels])
        outputs = [(output, model) for model in models for output in model.output_indices]
        for name, model in outputs:
            self._declare(name, f"models.{model.name}.outputs")
        for name, each in named:
            self._declare(name, each.section)
        self.parameters = {name for name, section in self.sections.items() if section == "design_points"}
        self._derived: dict[str, Named | Signature] = dict((*outputs, *named))
        self._inputs = {model.name: list(_input_formulas(model)) for model in models}
        self._order, self._calls, may_lack = self._in_order(), 0, set(replaceable)
        for name in self._order:
            value = self._values[name] = self._attempt(name, _Frame(self._values))
            if any(needed in may_lack for needed, _ in self._needs(name)):
                may_lack.add(name)
            elif isinstance(value, InputError):
                raise value

    def dims(self, name: str) -> tuple[str, ...]:
        return value.dims if isinstance(value := self._values.get(name), Indexed) else ()

    def array_dims(self, model: Signature, name: str) -> tuple[str, ...]:
        """The indices over which the model takes this input as an array."""
        return tuple(dim for dim in self.dims(name) if dim in model.array_indices)

    def expand(self, key: str, text: Text) -> Indexed:
        """`key` is the formula's place in the study, by which an error names it."""
        try:
            return self._expanded(key, text, _Frame(self._values))
        except _LackingError as lacking:
            error = lacking.args[0]
            raise InputError(f"{error.cause}; {key} uses it as it is", error.key) from None

    def spread(self, key: str, value: Indexed, dims: Sequence[str] = (), allowed: Collection[str] = ()) -> list[int]:
        """A node for each member over `dims`. It may depend on the `allowed` sections, if any are given."""
        with located(key):
            nodes: list[int] = self._expander.spread(value, dims).ravel().tolist()
        if not allowed:
            return nodes
        for name in self.graph_of(value.nodes.ravel().tolist()).names:
            if self._members.get(name) not in allowed:
                kinds = "design parameters and constants" if allowed == FIXED else "parameters, constants and variables"
                raise InputError(f"may use {kinds} only, but depends on {plain_name(name)!r}", key)
        return nodes

    def over_index(self, index: str, values: Sequence[float]) -> Indexed:
        """A number for each of its values."""
        return self._indexed((index,), [self._builder.number(value) for value in values])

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

    def numbers(self, key: str, value: Indexed, dims: Sequence[str]) -> Floats:
        """Return its members over `dims`, which must be the same in every design and every sample."""
        graph = self.graph_of(self.spread(key, value, dims))
        for name in graph.names:
            raise InputError(f"may use constants only, but depends on {plain_name(name)!r}", key)
        return np.array([graph.nodes[output].value for output in graph.outputs], dtype=float)

    def fixed_graph_with(self, name: str, key: str, text: Text) -> Graph:
        """As `fixed_graph`, of one formula in which `name` stands too, for a value that is given later."""
        wider = copy.copy(self)
        wider._members = self._members | {name: FIXED[0]}
        wider._values = self._values | {name: self._indexed((), [self.leaf(name)])}
        return wider.fixed_graph({key: text})

    def apply(self, operation: str, *operands: int | float) -> int:
        """Add an operation on nodes, which are ints, and numbers, which are floats."""
        nodes = [self._builder.number(each) if isinstance(each, float) else each for each in operands]
        return self._builder.apply(operation, nodes)

    def number_at(self, node: int, otherwise: float) -> float:
        """The node's value, if it is the same in every design and every sample."""
        found = self._builder.nodes[node]
        return float(found.value) if found.op == "number" else otherwise

    def _declare(self, name: str, section: str) -> None:
        if name in self.sections:
            raise InputError(f"is already a name under {self.sections[name]}", f"{section}.{name}")
        self.sections[name] = section

    def _indexed(self, dims: tuple[str, ...], nodes: Sequence[int]) -> Indexed:
        return Indexed(dims, np.reshape(nodes, [len(self.indices[dim]) for dim in dims]))

    def _expanded(self, key: str, text: Text, frame: _Frame) -> Indexed:
        with located(key):
            formula = text if isinstance(text, Formula) else parse_formula(text)
            values = {name: self._value(frame, name) for name, replaced in formula.uses if not replaced}
            return self._expander.formula(formula, values, partial(self._called, frame))

    def _value(self, frame: _Frame, name: str) -> Indexed:
        if name == "pi" and name not in frame.values:
            return self._indexed((), [self._builder.number(np.pi)])
        if name not in frame.values:
            raise InputError(unknown("name", name, [*self.sections, "pi"]))
        if isinstance(value := frame.values[name], InputError):
            raise _LackingError(value)
        return value

    def _called(self, frame: _Frame, name: str, arguments: Mapping[str, Indexed]) -> Indexed:
        if name not in self._derived:
            cause = f"{name} is under {self.sections.get(name)}; only a model's output or a definition can be called"
            raise InputError(cause if name in self.sections else unknown("output or definition", name, self._derived))
        for item in arguments:
            require(
                item not in self.indices, "", f"the index {item} cannot be replaced; pick a member, as in {name}[1]"
            )
            if item not in (inputs := self._upstream(name, frozenset(arguments) - {item}, as_called=True)):
                raise InputError(f"{name}: {unknown('input', item, sorted(inputs - self.indices.keys() - {'pi'}))}")
        self._calls += 1
        require(self._calls <= _MOST_CALLS, "", f"the formulas expand to more than {_MOST_CALLS:,} calls")
        values = {**frame.values, **arguments}
        inner, changed = _Frame(values, frame.replaced.union(arguments)), set(arguments)
        between = self._upstream(name, inner.replaced, as_called=False) | {name}
        for each in self._order:
            if (
                each in between
                and each not in inner.replaced - {name}
                and any(needed in changed for needed, _ in self._needs(each))
            ):
                values[each] = self._attempt(each, inner)
                changed.add(each)
        return self._value(inner, name)

    def _attempt(self, name: str, frame: _Frame) -> Indexed | InputError:
        source = self._derived[name]
        try:
            return (
                self._defined(name, source, frame) if isinstance(source, Named) else self._output(name, source, frame)
            )
        except _LackingError as lacking:
            return lacking.args[0]
        except InputError as error:
            return error

    def _defined(self, name: str, named: Named, frame: _Frame) -> Indexed:
        key = f"{named.section}.{name}"
        values = [self._expanded(key, formula, frame) for formula in named.formulas]
        value = self._indexed(named.dims, [self.spread(key, each)[0] for each in values]) if named.dims else values[0]
        if named.section == "constants" and not frame.replaced:
            self.spread(key, value, value.dims, FIXED)
        return value

    def _output(self, name: str, model: Signature, frame: _Frame) -> Indexed:
        inputs = []
        for item, (key, formula) in zip(model.inputs, self._inputs[model.name], strict=True):
            inputs.append((self._expanded(key, formula, frame), self.array_dims(model, item)))
            if not frame.replaced:  # only a call may run the model once for each value of an index
                self.spread(key, *inputs[-1])
        with located(f"models.{model.name}.outputs.{name}"):
            return self.uses.output(model, name, inputs, is_called=bool(frame.replaced))

    def _needs(self, name: str) -> Iterator[tuple[str, tuple[str, ...]]]:
        """The names that it uses itself, each with those that it replaces in doing so."""
        source = self._derived[name]
        formulas = source.formulas if isinstance(source, Named) else dict(self._inputs[source.name]).values()
        return (use for formula in formulas for use in formula.uses)

    def _upstream(self, name: str, hidden: frozenset[str], as_called: bool) -> set[str]:
        """All that it depends on, short of the `hidden` names and, `as_called`, of those that its calls replace."""
        waiting, seen = [(name, hidden)], set[tuple[str, frozenset[str]]]()
        while waiting:
            current, hiding = waiting.pop()
            for needed, replaced in self._needs(current) if current in self._derived else ():
                if needed not in hiding and (step := (needed, hiding.union(replaced * as_called))) not in seen:
                    seen.add(step)
                    waiting.append(step)
        return {needed for needed, _ in seen}

    def _in_order(self) -> list[str]:
        needs = {name: [each for each, _ in self._needs(name) if each in self._derived] for name in self._derived}
        try:
            return list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            what = "definitions" if all(isinstance(self._derived[name], Named) for name in cycle) else "models' outputs"
            raise InputError(
                f"the {what} form a cycle: {' -> '.join(cycle[:20])}", f"{self.sections[cycle[0]]}.{cycle[0]}"
            ) from None


def _input_formulas(model: Signature) -> Iterator[tuple[str, Formula]]:
    """Each with its key. An input is a name, or one member, as `P[3]`."""
    for item in model.inputs:
        with located(key := f"models.{model.name}, input {item}"):
            formula = parse_formula(item)
        yield key, formula
