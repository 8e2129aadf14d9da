"""Follow an Open-PSA model from its top gate, and write each gate as a system formula."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from cimrel.pipeline.reading.open_psa.definitions import (
    BASIC_EVENT,
    GATE,
    HOUSE_EVENT,
    Definition,
    Definitions,
    contents,
    not_read,
    parts,
)
from cimrel.pipeline.reading.open_psa.expressions import Event, Expressions
from cimrel.pipeline.reading.xml_reader import Element, read_xml
from cimrel.reliability.errors import InputError, excerpt, listed, located, require, unknown
from cimrel.reliability.system.logic import spelt, with_names_replaced

_REFERENCES = (GATE, BASIC_EVENT, HOUSE_EVENT, "event")
_SIGNS = {"and": " & ", "or": " | "}
_TRUTH = {"true": "true", "1": "true", "false": "false", "0": "false"}


class FaultTree(NamedTuple):
    top: str
    gates: dict[str, str]
    """All that the top needs, with the house events and the study's own gates."""
    events: dict[str, Event]
    """Those that the study has no component for."""


def read_fault_tree(
    paths: Sequence[Path], top: str | None, gates: Mapping[str, str], components: Collection[str]
) -> FaultTree:
    """The study's own `gates` and `components` take the place of those of the same name."""
    definitions = Definitions([read_xml(path) for path in paths])
    top = top or _only_top(definitions)
    candidates = [*gates, *(name for name, each in definitions.events.items() if each.kind == GATE)]
    if top not in candidates:
        raise InputError(unknown("gate", top, candidates), "system.top")
    walk, own_gates = _Walk(definitions, {*gates, *components}), {}
    for name, text in gates.items():
        with located(f"gates.{name}"):
            own_gates[name] = with_names_replaced(text, walk.as_input)
    walk.follow(top)
    for name in components:
        found = definitions.events.get(name)
        if found and found.kind != BASIC_EVENT:
            raise InputError(f"is a {found.kind} in {found.element.file}; replace it under gates", f"components.{name}")
        if not (found or name in walk.met or any(each.startswith(f"{name}[") for each in walk.met)):
            raise InputError(unknown("basic event", name, [*walk.events, *definitions.events]), f"components.{name}")
    return FaultTree(top, walk.gates | own_gates, walk.events)


def _only_top(definitions: Definitions) -> str:
    gates = [each for each in definitions.events.values() if each.kind == GATE]
    found = (definitions.find(name, gate.scope) for gate in gates for name in _referred_to(gate.element))
    inputs = {each.name for each in found if each}
    tops = [gate.name for gate in gates if gate.name not in inputs]
    require(gates, "system.file", "defines no gate")
    require(tops, "system.file", "has no top gate: each gate is an input of another, so they form a cycle")
    require(len(tops) == 1, "system.top", f"is missing; there are {len(tops):,} top gates: {listed(tops)}")
    return tops[0]


def _referred_to(element: Element) -> Iterator[str]:
    for child in element.children:
        yield from (child["name"],) if child.tag in _REFERENCES else _referred_to(child)


class _Walk:
    def __init__(self, definitions: Definitions, replaced: Collection[str]) -> None:
        self._definitions, self._expressions, self._replaced = definitions, Expressions(definitions), replaced
        self.gates: dict[str, str] = {}
        self.events: dict[str, Event] = {}
        self.met: set[str] = set()
        self._waiting: list[str] = []
        self._causes: dict[Element, str] = {}

    def as_input(self, name: str) -> str:
        """Note that it is needed, and return its formula. A member of a group also fails by their common cause."""
        self._waiting.append(name)
        if (found := self._definitions.events.get(name)) and found.group:
            return f"({spelt(name)} | {spelt(self._common_cause(found.group, found.scope))})"
        return spelt(name)

    def follow(self, top: str) -> None:
        """Events come out in the order in which they are met, gate by gate from the top."""
        self._waiting.insert(0, top)
        for name in self._waiting:
            if name not in self.met and name not in self._replaced and (found := self._definitions.events.get(name)):
                self._add(found)
            self.met.add(name)

    def _add(self, definition: Definition) -> None:
        if definition.kind == BASIC_EVENT:
            self.events[definition.name] = self._expressions.event(definition)
        elif definition.kind == HOUSE_EVENT and not contents(definition.element):
            self.gates[definition.name] = "false"
        else:
            (formula,) = parts(definition.element, 1)
            if definition.kind == HOUSE_EVENT and formula.tag != "constant":
                raise not_read(formula, f"the house event {definition.name}", "it takes a <constant>")
            self.gates[definition.name] = self._formula(formula, definition, is_whole=True)

    def _formula(self, element: Element, gate: Definition, is_whole: bool = False) -> str:
        if element.tag in _REFERENCES:
            return self._reference(element, gate)
        if element.tag == "constant":
            parts(element, 0)
            if element["value"].lower() not in _TRUTH:
                raise element.error(f"a constant is true or false, not {excerpt(element['value'])}")
            return _TRUTH[element["value"].lower()]
        if element.tag not in (*_SIGNS, "atleast"):
            raise not_read(element, f"the gate {gate.name}", "only and, or and atleast are")
        if not (inputs := [self._formula(child, gate) for child in contents(element)]):
            raise element.error(f"<{element.tag}> in the gate {gate.name} has no inputs")
        if element.tag in _SIGNS:
            return _SIGNS[element.tag].join(inputs) if is_whole else f"({_SIGNS[element.tag].join(inputs)})"
        if element["min"] not in map(str, range(1, len(inputs) + 1)):
            cause = f"min must be from 1 to its {len(inputs)} inputs, but is {excerpt(element['min'])}"
            raise element.error(f"<atleast> in the gate {gate.name}: {cause}")
        if len(set(inputs)) < len(inputs):
            raise element.error(f"<atleast> in the gate {gate.name} has an input twice, which may count once or twice")
        return f"atleast({element['min']}, {', '.join(inputs)})"

    def _reference(self, element: Element, gate: Definition) -> str:
        parts(element, 0)
        name, kind = element["name"], element.attributes.get("type", element.tag).strip()
        found = self._definitions.find(name, gate.scope)
        if found is None and name not in self._replaced:
            raise element.error(
                f"the {kind} {excerpt(name)} in the gate {gate.name} is not defined in any of the files"
            )
        if found and kind not in ("event", found.kind):
            raise element.error(f"{name} in the gate {gate.name} is a {found.kind}, not a {kind}")
        return self.as_input(found.name if found else name)

    def _common_cause(self, group: Element, scope: str) -> str:
        """It is a basic event with the group's name, unless that is taken."""
        if group not in self._causes:
            name = group["name"]
            while name in self._definitions.events or name in self._causes.values():
                name += "_common"
            if name not in self._replaced:
                self.events[name] = self._expressions.common_cause(group, scope)
            self._causes[group] = name
            self.met.add(name)
        return self._causes[group]
