"""Parse a system formula such as `(a | b) & atleast(2, c, d[3], e)`, and named gates, to a tree of voting gates."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from cimrel.reliability.errors import InputError, located, require, unknown
from cimrel.reliability.expressions.indexed import label
from cimrel.reliability.expressions.tokens import Token, Tokens, is_name

_PATTERN = r"""(?P<name>\w+(?:\s*\[[^\]]*\])?)|(?P<quoted>"[^"]*"|'[^']*')"""
_MEMBER = re.compile(r"(.+?)\s*\[([-+0-9.eE, ]+)\]")
_GATES = ("all", "any", "atleast")


@dataclass(frozen=True)
class Gate:
    """True when at least `k` of `inputs` are. An input is a gate or the index of a component.

    A named gate may be an input many times over, and chains may be long. So walk a tree by `gates`, not by recursion.
    """

    k: int
    inputs: tuple["Gate | int", ...] = field(repr=False)
    name: str = ""

    def gates(self) -> list["Gate"]:
        """All in its tree, once each, and each after its inputs."""
        return [item for item, is_done in self._walk() if isinstance(item, Gate) and is_done]

    def leaves(self) -> list[int]:
        """Its components, once each, as a reader meets them."""
        return list(dict.fromkeys(item for item, _ in self._walk() if not isinstance(item, Gate)))

    def dual(self) -> "Gate":
        """The gate that is true of the complements exactly where this one is false (De Morgan)."""
        duals: dict[int, Gate] = {}
        for gate in self.gates():
            inputs = tuple(duals[id(item)] if isinstance(item, Gate) else item for item in gate.inputs)
            duals[id(gate)] = Gate(len(inputs) - gate.k + 1, inputs, gate.name)
        return duals[id(self)]

    def _walk(self) -> Iterator[tuple["Gate | int", bool]]:
        """Depth first. A gate comes once before its inputs, and once more when they are done."""
        seen, stack = set[int](), list[tuple[Gate | int, bool]]([(self, False)])
        while stack:
            item, is_done = stack.pop()
            if isinstance(item, Gate) and not is_done:
                if id(item) in seen:
                    continue
                seen.add(id(item))
                stack += [(item, True), *((each, False) for each in reversed(item.inputs))]
            yield item, is_done


_CONSTANTS = {"true": Gate(0, ()), "false": Gate(1, ())}


def families(names: Sequence[str]) -> dict[str, list[int]]:
    """The places of the names that are members, as `yielding[3]` is, by their family."""
    found: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        if member := _MEMBER.fullmatch(name):
            found.setdefault(member[1], []).append(place)
    return found


def spelt(name: str) -> str:
    """As a formula names it."""
    is_plain = is_name((_MEMBER.fullmatch(name) or (name, name))[1]) and name == _as_label(name)
    is_plain &= name not in _CONSTANTS
    return name if is_plain else f"'{name}'" if '"' in name else f'"{name}"'


class _Names(NamedTuple):
    places: dict[str, Gate | int]
    """The components and the named gates."""
    families: Mapping[str, list[int]]
    kind: str


def parse_gate(text: str, components: Sequence[str], gates: Mapping[str, Gate] | None = None) -> Gate:
    """`&` binds tighter than `|`. A name that is not a plain word is written in quotes."""
    return _formula(text, _names(components, gates or {}))


def parse_gates(texts: Mapping[str, str], components: Sequence[str]) -> dict[str, Gate]:
    """Named gates, which may use each other in any order. An error has the gate's name as its key."""
    gates = dict.fromkeys(texts, _CONSTANTS["false"])  # each is replaced before any other uses it
    names, needs = _names(components, gates), {}
    taken = {*components, *names.families}
    for word in _CONSTANTS:
        require(
            not texts or word not in components, "", f"{word} is a constant here, so no component can have that name"
        )
    for name, text in texts.items():
        require(name not in taken, name, "is the name of a component too")
        require(name not in _CONSTANTS, name, "cannot be the name of a gate")
        with located(name):
            needs[name] = [each for each in map(_name, _name_tokens(text)) if each in texts]
    for name in _inputs_first(needs):
        with located(name):
            gate = _formula(texts[name], names)
        gates[name] = names.places[name] = Gate(1, (gate,), name) if gate.name else replace(gate, name=name)
    return gates


def _names(components: Sequence[str], gates: Mapping[str, Gate]) -> _Names:
    places: dict[str, Gate | int] = {name: index for index, name in enumerate(components)}
    return _Names({**places, **gates}, families(components), "component or gate" if gates else "component")


def with_names_replaced(text: str, replacement: Callable[[str], str]) -> str:
    """The formula with each name of a component or a gate replaced by some text."""
    pieces, done = [], 0
    for token in _name_tokens(text):
        pieces += [text[done : token.column - 1], replacement(_name(token))]
        done = token.column - 1 + len(token.text)
    return "".join([*pieces, text[done:]])


def _name_tokens(text: str) -> Iterator[Token]:
    tokens, before = Tokens(text, _PATTERN), ["", ""]
    while (token := tokens.take()).kind != "end":
        is_word = token.text in _CONSTANTS or tokens.next.text == "(" or before == ["atleast", "("]
        if token.kind != "symbol" and not is_word:
            yield token
        before = [before[1], token.text]


def _inputs_first(needs: Mapping[str, Iterable[str]]) -> list[str]:
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(f"the gates form a cycle: {' -> '.join(cycle[:20])}", cycle[0]) from None


def _formula(text: str, names: _Names) -> Gate:
    tokens = Tokens(text, _PATTERN)
    gate = _any(tokens, names)
    if tokens.next.kind != "end":
        raise tokens.unexpected("'&', '|' or the end")
    return gate if isinstance(gate, Gate) else Gate(1, (gate,))


def _any(tokens: Tokens, names: _Names) -> Gate | int:
    with tokens.nested():
        inputs = [_all(tokens, names)]
        while tokens.accept("|"):
            inputs.append(_all(tokens, names))
    return inputs[0] if len(inputs) == 1 else Gate(1, tuple(inputs))


def _all(tokens: Tokens, names: _Names) -> Gate | int:
    inputs = [_atom(tokens, names)]
    while tokens.accept("&"):
        inputs.append(_atom(tokens, names))
    return inputs[0] if len(inputs) == 1 else Gate(len(inputs), tuple(inputs))


def _atom(tokens: Tokens, names: _Names) -> Gate | int:
    if tokens.accept("("):
        gate = _any(tokens, names)
        tokens.expect(")")
        return gate
    if tokens.next.kind not in ("name", "quoted"):
        raise tokens.unexpected("a component, all(...), any(...), atleast(k, ...) or '('")
    token = tokens.take()
    if token.text in _GATES and tokens.accept("("):
        return _vote(token.text, tokens, names)
    name = _name(token)
    if name in names.places:
        return names.places[name]
    if name in names.families:
        raise InputError(f"{name} is a family; put it inside all(...), any(...) or atleast(k, ...), or name a member")
    if token.text in _CONSTANTS:
        return _CONSTANTS[token.text]
    if token.text in ("not", "xor"):
        raise InputError(f"{token.text} is not supported, since a component's failure can never make the system work")
    raise InputError(unknown(names.kind, name, names.places))


def _name(token: Token) -> str:
    return token.text[1:-1] if token.kind == "quoted" else _as_label(token.text)


def _as_label(text: str) -> str:
    """A member, as `d[03]`, is spelt as its label is."""
    with suppress(ValueError):
        if member := _MEMBER.fullmatch(text):
            return label(member[1], [float(value) for value in member[2].split(",")])
    return text


def _vote(gate: str, tokens: Tokens, names: _Names) -> Gate:
    k = 1
    if gate == "atleast":
        if not (tokens.next.text.isdecimal() and len(tokens.next.text) < 10):
            raise tokens.unexpected("a whole number k, as in atleast(2, a, b, c),")
        k = int(tokens.take().text)
        tokens.expect(",")
    inputs = _inputs(tokens, names)
    while tokens.accept(","):
        inputs += _inputs(tokens, names)
    tokens.expect(")")
    if not 1 <= k <= len(inputs):
        raise InputError(f"atleast({k}, ...) has {len(inputs)} inputs; k must lie between 1 and their number")
    return Gate(len(inputs) if gate == "all" else k, tuple(inputs))


def _inputs(tokens: Tokens, names: _Names) -> list[Gate | int]:
    """One formula, or all the members of a family."""
    name = _name(tokens.next)
    if name in names.families and name not in names.places:
        tokens.take()
        return list(names.families[name])
    return [_any(tokens, names)]
