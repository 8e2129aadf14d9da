"""Cut a graph into the pieces that routines compute.

Arithmetic whose result is used once stays in a register, within the piece that uses it. A costly function is a piece
of its own, whose short loop the processor overlaps better.
"""

from collections.abc import Sequence
from typing import NamedTuple

from cimrel.reliability.compiler.operations import ARITHMETIC, IN_A_ROW, SCALAR, Shape

Nodes = Sequence[tuple[str, tuple[int, ...], float | str]]
"""Each has an operation, the places of its operands among the earlier ones, and a value."""

SCALARS = frozenset({"number", "fixed", "swept"})
"""The leaves that are the same at every point. The last two are columns of the designs' scalars."""

# The most operations in a piece. Longer ones gain nothing, since their operands no longer fit the registers. The
# shorter ones serve where a graph has so many different shapes that they would take over a second to compile.
_LENGTHS = (32, 4, 1)
_MOST_COMPILED = 5000  # operations and operands, in all shapes


class Piece(NamedTuple):
    shape: Shape
    operands: tuple[int, ...]
    """The nodes that its leaves stand for."""


def cut(nodes: Nodes, is_by_design: Sequence[bool]) -> dict[int, Piece]:
    """By the node that is each one's result."""
    for longest in _LENGTHS:
        inside = _inside_others(nodes, is_by_design, longest)
        results = (index for index, node in enumerate(nodes) if node[0] not in SCALARS and not inside[index])
        pieces = {index: _piece(nodes, inside, index) for index in results}
        shapes = {piece.shape for index, piece in pieces.items() if nodes[index][0] in ARITHMETIC}
        if sum(map(len, shapes)) <= _MOST_COMPILED:
            break
    return pieces


def _inside_others(nodes: Nodes, is_by_design: Sequence[bool], longest: int) -> list[bool]:
    users, lengths, inside = [0] * len(nodes), [0] * len(nodes), [False] * len(nodes)
    for _, args, _ in nodes:
        for arg in set(args):
            users[arg] += 1
    for index, (op, args, _) in enumerate(nodes):
        if op in ARITHMETIC:
            length = 1
            for arg in args:
                fits = 0 < lengths[arg] <= longest - length
                if fits and users[arg] == 1 and is_by_design[arg] == is_by_design[index] and not inside[arg]:
                    inside[arg], length = True, length + lengths[arg]
            lengths[index] = length
    return inside


def _piece(nodes: Nodes, inside: Sequence[bool], result: int) -> Piece:
    steps: list[tuple[str, tuple[int, ...]]] = []
    operands: list[int] = []
    places: dict[int, int] = {}

    def add(index: int) -> int:
        if index not in places:
            op, args, _ = nodes[index]
            if inside[index] or index == result:
                steps.append((op, tuple(map(add, args))))
            else:
                operands.append(index)
                steps.append((SCALAR if op in SCALARS else IN_A_ROW, ()))
            places[index] = len(steps) - 1
        return places[index]

    add(result)
    return Piece(tuple(steps), tuple(operands))
