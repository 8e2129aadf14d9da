"""Formulas as machine code: from an array of the names' values to one of the outputs."""

from collections.abc import Sequence

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.compiler.jit import Function, words_of
from cimrel.reliability.compiler.machine import Frame, Machine, Operands
from cimrel.reliability.compiler.pieces import SCALARS, Nodes
from cimrel.reliability.compiler.schedule import Routine, machine_for
from cimrel.reliability.compiler.words import Word

_INPUTS, _OUTPUTS = range(2)


def evaluating_machine(nodes: Nodes, outputs: Sequence[int]) -> Machine:
    """Its inputs are the leaves `name`, in their order."""
    names = iter(range(len(nodes)))
    steps = [("read", (), next(names)) if node[0] == "name" else node for node in nodes]
    for place, output in enumerate(outputs):
        if nodes[output][0] in SCALARS:
            steps.append(("copy", (output,), ""))
        steps.append(("write", (len(steps) - 1 if nodes[output][0] in SCALARS else output,), place))
    own = {"read": Routine(Function(_write_reading)), "write": Routine(Function(_write_writing), results=0)}
    return machine_for(steps, 0, own)


def evaluate(machine: Machine, inputs: Floats, outputs: Floats) -> None:
    """Both are contiguous, and have a row for each name or output."""
    machine.run(0, outputs[0].size, np.empty((1, 0)), words_of([inputs, outputs]))


def _write_reading(frame: Word, place: Word) -> Word:
    operands = Operands(frame, place)
    _block_of(frame, _INPUTS, operands.number()).copy_to(operands.row(), frame[Frame.POINTS])
    return operands.next


def _write_writing(frame: Word, place: Word) -> Word:
    operands = Operands(frame, place)
    target = _block_of(frame, _OUTPUTS, operands.number())
    operands.row().copy_to(target, frame[Frame.POINTS])
    return operands.next


def _block_of(frame: Word, array: int, row: Word) -> Word:
    return frame[Frame.OWN][array].at(row * frame[Frame.STOP] + frame[Frame.START])
