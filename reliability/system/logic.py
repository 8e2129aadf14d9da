"""Parse a system formula such as `(a | b) & atleast(2, c, d, e)` to a tree of voting gates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from cimrel.reliability.errors import InputError, unknown
from cimrel.reliability.expressions.tokens import Tokens

_PATTERN = r"""(?P<name>\w+)|(?P<quoted>"[^"]*"|'[^']*')"""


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


def parse_gate(text: str, components: Sequence[str]) -> Gate:
    """`&` binds tighter than `|`. A name that is not a plain word is written in quotes."""
    tokens = Tokens(text, _PATTERN)
    gate = _any(tokens, {name: index for index, name in enumerate(components)})
    if tokens.next.kind != "end":
        raise tokens.unexpected("'&', '|' or the end")
    return gate if isinstance(gate, Gate) else Gate(1, (gate,))


def _any(tokens: Tokens, indices: Mapping[str, int]) -> Gate | int:
    with tokens.nested():
        inputs = [_all(tokens, indices)]
        while tokens.accept("|"):
            inputs.append(_all(tokens, indices))
    return inputs[0] if len(inputs) == 1 else Gate(1, tuple(inputs))


def _all(tokens: Tokens, indices: Mapping[str, int]) -> Gate | int:
    inputs = [_atom(tokens, indices)]
    while tokens.accept("&"):
        inputs.append(_atom(tokens, indices))
    return inputs[0] if len(inputs) == 1 else Gate(len(inputs), tuple(inputs))


def _atom(tokens: Tokens, indices: Mapping[str, int]) -> Gate | int:
    if tokens.accept("("):
        gate = _any(tokens, indices)
        tokens.expect(")")
        return gate
    if tokens.next.kind not in ("name", "quoted"):
        raise tokens.unexpected("a component, atleast(k, ...) or '('")
    token = tokens.take()
    if token.text == "atleast" and tokens.accept("("):
        return _atleast(tokens, indices)
    name = token.text[1:-1] if token.kind == "quoted" else token.text
    if name not in indices:
        raise InputError(unknown("component", name, indices))
    return indices[name]


def _atleast(tokens: Tokens, indices: Mapping[str, int]) -> Gate:
    if not (tokens.next.text.isdecimal() and len(tokens.next.text) < 10):
        raise tokens.unexpected("a whole number k, as in atleast(2, a, b, c),")
    k, inputs = int(tokens.take().text), []
    while tokens.accept(","):
        inputs.append(_any(tokens, indices))
    tokens.expect(")")
    if not 1 <= k <= len(inputs):
        raise InputError(f"atleast({k}, ...) has {len(inputs)} inputs; k must lie between 1 and their number")
    return Gate(k, tuple(inputs))
