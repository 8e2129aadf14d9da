"""Order a graph's pieces, give each value a row of the scratch array while it is needed, and write the instructions.

An instruction's operands are its node's value, if it has one; the row of its result, and that of its `SECOND` result;
and then the operands of its piece.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cimrel.reliability.compiler.jit import Function
from cimrel.reliability.compiler.machine import BLOCK, LONG_BLOCK, InPython, Machine, row_length
from cimrel.reliability.compiler.operations import write_piece
from cimrel.reliability.compiler.pieces import SCALARS, Nodes, Piece, cut

SECOND = "second"
"""The operation that stands for the second result of its operand."""
_SPARE_ROW = 0  # takes a result that nothing needs


class Routine(NamedTuple):
    """For an operation of the caller's own. It gets each of its node's operands, even one that stands twice."""

    function: Function | InPython
    results: int = 1
    is_by_design: bool = False
    """Whether it runs for each design, even if its operands are the same in all."""


def machine_for(nodes: Nodes, columns: int, own: Mapping[str, Routine]) -> Machine:
    """Its goals are the `own` routines that have no result. A design has so many `columns` of scalars."""
    is_by_design: list[bool] = []
    for op, args, _ in nodes:
        is_by_design.append(op == "swept" or (op in own and own[op].is_by_design) or any(is_by_design[a] for a in args))
    pieces = cut(nodes, is_by_design)
    pieces |= {index: Piece((), args) for index, (op, args, _) in enumerate(nodes) if op in own}
    held = {index: list(dict.fromkeys(a for a in piece.operands if a in pieces)) for index, piece in pieces.items()}
    goals = [index for index, (op, _, _) in enumerate(nodes) if op in own and not own[op].results]
    order = sorted(_ordered(held, goals), key=is_by_design.__getitem__)
    seconds = {args[0]: index for index, (op, args, _) in enumerate(nodes) if op == SECOND}
    rows = _rows(order, held, seconds, is_by_design)
    numbers = [index for index, node in enumerate(nodes) if node[0] == "number"]
    block = LONG_BLOCK if any(isinstance(routine.function, InPython) for routine in own.values()) else BLOCK
    places = {index: row_length(block) * row for index, row in rows.items()}
    places |= {index: int(value) for index, (op, _, value) in enumerate(nodes) if op in SCALARS - {"number"}}
    places |= {index: columns + place for place, index in enumerate(numbers)}
    routines: dict[Function | InPython, int] = {}
    stages: tuple[list[int], list[int]] = [], []
    for index in order:
        op, _, value = nodes[index]
        if op != SECOND:
            function, results, _ = own.get(op) or Routine(Function(write_piece, (pieces[index].shape,)))
            words = stages[is_by_design[index]]
            words.append(routines.setdefault(function, len(routines)))
            words += [] if value == "" else [int(value)]
            words += [places.get(each, _SPARE_ROW) for each in (index, seconds.get(index, -1))[:results]]
            words += [places[operand] for operand in pieces[index].operands]
    instructions, values = np.array(stages[0] + stages[1], np.int64), np.array([nodes[i][2] for i in numbers], float)
    return Machine(tuple(routines), instructions, len(stages[0]), block, 1 + max(rows.values(), default=0), values)


def _ordered(held: Mapping[int, Sequence[int]], goals: Sequence[int]) -> Iterator[int]:
    """Depth first. A piece that lacks at most one operand is taken up at once, so that the others are soon free."""
    users = defaultdict(list)
    for index, operands in held.items():
        for operand in operands:
            users[operand].append(index)
    lacking, done = {index: len(operands) for index, operands in held.items()}, set[int]()
    waiting = list(reversed(goals))
    while waiting:
        index = waiting.pop()
        if lacking[index]:
            waiting += [index, *(operand for operand in reversed(held[index]) if operand not in done)]
        elif index not in done:
            done.add(index)
            yield index
            for user in users[index]:
                lacking[user] -= 1
            nearly = [user for user in users[index] if lacking[user] == 1 and len(held[user]) > 2]
            waiting += nearly + [user for user in users[index] if not lacking[user]]


def _rows(
    order: Sequence[int], held: Mapping[int, Sequence[int]], seconds: Mapping[int, int], is_by_design: Sequence[bool]
) -> dict[int, int]:
    """A row is free after its last use, unless all designs share it and each one needs it."""
    last_use = {operand: index for index in order for operand in held[index]}
    rows: dict[int, int] = {}
    free, count = list[int](), _SPARE_ROW
    for index in order:
        free += [rows[a] for a in held[index] if last_use[a] == index and is_by_design[a] == is_by_design[index]]
        for result in (index, seconds.get(index)):
            if result in last_use and result not in rows:
                count += not free
                rows[result] = free.pop() if free else count
    return rows
