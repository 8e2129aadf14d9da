"""Parse a system formula such as `(a | b) & atleast(2, c, d[3], e)` to a tree of voting gates."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from cimrel.reliability.errors import InputError, unknown
from cimrel.reliability.expressions.indexed import label
from cimrel.reliability.expressions.tokens import Token, Tokens

_PATTERN = r"""(?P<name>\w+(?:\s*\[[^\]]*\])?)|(?P<quoted>"[^"]*"|'[^']*')"""
_MEMBER = re.compile(r"(.+?)\s*\[([-+0-9.eE, ]+)\]")
_GATES = ("all", "any", "atleast")


@dataclass(frozen=True)
class Gate:
    """True when at least `k` of `inputs` are. An input is a gate or the index of a component."""

    k: int
    inputs: tuple["Gate | int", ...]

    def dual(self) -> "Gate":
        """The gate that is true of the complements exactly where this one is false (De Morgan)."""
        inputs = tuple(item.dual() if isinstance(item, Gate) else item for item in self.inputs)
        return Gate(len(inputs) - self.k + 1, inputs)

    def leaves(self) -> Iterator[int]:
        for item in self.inputs:
            yield from item.leaves() if isinstance(item, Gate) else (item,)


def families(names: Sequence[str]) -> dict[str, list[int]]:
    """The places of the names that are members, as `yielding[3]` is, by their family."""
    found: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        if member := _MEMBER.fullmatch(name):
            found.setdefault(member[1], []).append(place)
    return found


class _Names(NamedTuple):
    places: Mapping[str, int]
    families: Mapping[str, list[int]]


def parse_gate(text: str, components: Sequence[str]) -> Gate:
    """`&` binds tighter than `|`. A name that is not a plain word is written in quotes."""
    tokens = Tokens(text, _PATTERN)
    gate = _any(tokens, _Names({name: index for index, name in enumerate(components)}, families(components)))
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
    raise InputError(unknown("component", name, names.places))


def _name(token: Token) -> str:
    """A member is spelt as its label is."""
    if token.kind == "quoted":
        return token.text[1:-1]
    with suppress(ValueError):
        if member := _MEMBER.fullmatch(token.text):
            return label(member[1], [float(value) for value in member[2].split(",")])
    return token.text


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
