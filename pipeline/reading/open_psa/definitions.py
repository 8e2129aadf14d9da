"""What Open-PSA files define, and what a name refers to."""

from collections.abc import Sequence
from typing import NamedTuple

from cimrel.pipeline.reading.xml_reader import Element
from cimrel.reliability.errors import InputError, excerpt

GATE, BASIC_EVENT, HOUSE_EVENT, PARAMETER = "gate", "basic-event", "house-event", "parameter"

_KINDS = {f"define-{kind}": kind for kind in (GATE, BASIC_EVENT, HOUSE_EVENT, PARAMETER)}
_CONTAINERS = ("define-fault-tree", "define-component", "model-data")
_REMARKS = ("label", "attributes")
# Besides `name` and `role`. On any other element, one of these would be passed over though it says something.
_ATTRIBUTE_OF = {
    **dict.fromkeys(("float", "int", "constant"), "value"),
    **dict.fromkeys(("define-parameter", PARAMETER, "system-mission-time"), "unit"),
    "event": "type",
    "atleast": "min",
    "define-CCF-group": "model",
    "factor": "level",
}


class Definition(NamedTuple):
    kind: str
    name: str
    """A private one has those of its containers before it, as `plant.cooling.pump`."""
    scope: str
    """The names of its containers, each with a dot after it."""
    element: Element
    group: Element | None = None
    """The common-cause group of a basic event."""


def contents(element: Element) -> list[Element]:
    """Its children, but for remarks. Whatever else it holds must be of no account."""
    read = ("name", "role", _ATTRIBUTE_OF.get(element.tag))
    others = (key for key in element.attributes if key not in read and not key.startswith(("xmlns", "xsi:")))
    if key := next(others, ""):
        raise element.error(f"the attribute {excerpt(key)} of <{element.tag}> is not read")
    if element.has_text:
        raise element.error(f"text within <{element.tag}> is not read")
    return [child for child in element.children if child.tag not in _REMARKS]


def parts(element: Element, count: int) -> list[Element]:
    """Its contents, which must be so many."""
    if len(found := contents(element)) != count:
        raise element.error(f"<{element.tag}> should hold {count} element(s), but holds {len(found)}")
    return found


def not_read(element: Element, within: str, remedy: str) -> InputError:
    return element.error(f"<{element.tag[:80]}> in {within} is not read; {remedy}")


class Definitions:
    """Events share one set of names, and parameters have another."""

    def __init__(self, roots: Sequence[Element]) -> None:
        self.events: dict[str, Definition] = {}
        self._parameters: dict[str, Definition] = {}
        self._by_path: dict[tuple[bool, str], Definition] = {}
        self._groups: list[tuple[Element, str, bool]] = []
        for root in roots:
            if root.tag != "opsa-mef":
                raise root.error(f"an Open-PSA file begins with <opsa-mef>, not <{root.tag[:80]}>")
            self._add_all(root, "", is_private=False)
        for group, scope, is_private in self._groups:
            for member in (each for part in contents(group) if part.tag == "members" for each in contents(part)):
                self._add_member(member, group, scope, is_private)

    def find(self, name: str, scope: str, is_parameter: bool = False) -> Definition | None:
        """One of the same container comes first, then a public one, and then one with that whole path."""
        named = self._parameters if is_parameter else self.events
        local, by_path = (self._by_path.get((is_parameter, path)) for path in (scope + name, name))
        return local or named.get(name) or by_path

    def _add_all(self, container: Element, scope: str, is_private: bool) -> None:
        for element in contents(container):
            if element.tag in _CONTAINERS:
                inner = scope if element.tag == "model-data" else f"{scope}{element['name']}."
                self._add_all(element, inner, _is_private(element, is_private))
            elif element.tag in _KINDS:
                self._add(_KINDS[element.tag], element, scope, _is_private(element, is_private))
            elif element.tag == "define-CCF-group":
                self._groups.append((element, scope, _is_private(element, is_private)))
            elif element.tag == "include":
                raise not_read(element, f"<{container.tag}>", "list all the files under system.file")
            else:
                raise not_read(element, f"<{container.tag}>", "only fault trees, their data and common causes are")

    def _add(self, kind: str, element: Element, scope: str, is_private: bool, group: Element | None = None) -> None:
        own = element["name"]
        if '"' in own or not own.isprintable():
            raise element.error(f"{excerpt(own)} cannot be a name")
        name, named = scope + own if is_private else own, self._parameters if kind == PARAMETER else self.events
        if earlier := named.get(name):
            raise element.error(f"{name} is defined already, at line {earlier.element.line} of {earlier.element.file}")
        named[name] = self._by_path[kind == PARAMETER, scope + own] = Definition(kind, name, scope, element, group)

    def _add_member(self, member: Element, group: Element, scope: str, is_private: bool) -> None:
        """The group defines it. Some tools declare it as well, with no probability."""
        if member.tag != BASIC_EVENT:
            raise not_read(member, f"the group {group['name']}", "its members are basic events")
        parts(member, 0)
        declared = self.find(member["name"], scope)
        if declared and declared.kind == BASIC_EVENT and not (declared.group or contents(declared.element)):
            grouped = self.events[declared.name] = declared._replace(scope=scope, group=group)
            self._by_path[False, declared.scope + declared.element["name"]] = grouped
        else:
            self._add(BASIC_EVENT, member, scope, is_private, group)


def _is_private(element: Element, by_default: bool) -> bool:
    role = element.attributes.get("role", "private" if by_default else "public").strip()
    if role not in ("private", "public"):
        raise element.error(f"a role is private or public, not {excerpt(role)}")
    return role == "private"
