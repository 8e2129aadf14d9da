"""The loop that runs a table of instructions on each block of points, and what a routine sees of it.

An instruction is the number of a routine, and then its operands: places in the scratch array, which has a row for each
value that is held; or in a design's row of scalars. Some instructions run once a block, and the others for each design.
"""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.compiler.jit import CALLABLE, Function, addresses, called, words_of
from cimrel.reliability.compiler.words import BYTES, Variable, Word, as_long_as, each

BLOCK = 128  # points at a time: a row is 1 kB, so dozens of rows stay in the first cache
LONG_BLOCK = 2048  # where a routine is Python's, so that its cost for a call is small beside that for the points
_CACHE_LINE = 64  # bytes
_ADDRESSES: "WeakKeyDictionary[Machine, tuple[Any, Ints]]" = WeakKeyDictionary()


class Frame(IntEnum):
    """The places in the array of words that the loop and its routines share."""

    START = 0
    """The number of the block's first point."""
    STOP = auto()
    BLOCK = auto()
    POINTS = auto()
    """In this block. A routine works in whole vectors, so it may fill a row further."""
    DESIGN = auto()
    DESIGNS = auto()
    SCALARS = auto()
    """The address of this design's."""
    COLUMNS = auto()
    SCRATCH = auto()
    ROUTINES = auto()
    SHARED = auto()
    BY_DESIGN = auto()
    END = auto()
    PAUSED = auto()
    """A routine sets it, to end the loop after this block."""
    OWN = auto()
    """The address of the words that the caller has for its own routines."""


class Operands:
    """Reads an instruction's operands, one after another."""

    def __init__(self, frame: Word, place: Word) -> None:
        self._frame, self.next = frame, place

    def number(self) -> Word:
        found, self.next = self.next[0], self.next.at(1)
        return found

    def row(self) -> Word:
        return self._frame[Frame.SCRATCH].at(self.number())

    def scalar(self) -> Word:
        """Its address."""
        return self._frame[Frame.SCALARS].at(self.number())


class InPython(NamedTuple):
    """A routine that is not compiled. `compute` takes so many rows, and returns one."""

    compute: Callable[..., Floats]
    operands: int


def row_length(block: int) -> int:
    """Rows a power of two apart would fight over the same cache sets."""
    return block + _CACHE_LINE // BYTES


@dataclass(frozen=True, eq=False)
class Machine:
    routines: tuple[Function | InPython, ...]
    """Each takes the frame and the address of its operands, and returns that of the next instruction."""
    instructions: Ints
    shared: int
    """How many of those words run once a block. The rest run for each design."""
    block: int
    rows: int
    numbers: Floats
    """They follow each design's own scalars."""

    def run(self, start: int, stop: int, scalars: Floats, own: Ints) -> int:
        """For the designs that have these `scalars`. Returns the point at which it has ended or paused."""
        table, code = np.empty((len(scalars), scalars.shape[1] + len(self.numbers))), self.instructions
        table[:, : scalars.shape[1]], table[:, scalars.shape[1] :] = scalars, self.numbers
        scratch, frame = _aligned(self.rows * row_length(self.block)), np.zeros(len(Frame), dtype=np.int64)
        (loop, linked), errors, callbacks = _linked(self), list[BaseException](), []
        for place, routine in enumerate(self.routines):
            if isinstance(routine, InPython):
                callbacks.append(_callback(routine, frame, code, scratch, errors))
                linked[place] = ctypes.cast(callbacks[-1], ctypes.c_void_p).value or 0
        values = {
            Frame.START: start,
            Frame.STOP: stop,
            Frame.BLOCK: self.block,
            Frame.DESIGNS: len(table),
            Frame.SCALARS: table,
            Frame.COLUMNS: table.shape[1],
            Frame.SCRATCH: scratch,
            Frame.ROUTINES: linked,
            Frame.SHARED: code,
            Frame.BY_DESIGN: code.ctypes.data + BYTES * self.shared,
            Frame.END: code.ctypes.data + code.nbytes,
            Frame.OWN: own,
        }
        frame[list(values)] = words_of(values.values())
        loop(frame.ctypes.data, 0)
        if errors:
            raise errors[0]
        return int(frame[Frame.START])


def _linked(machine: Machine) -> tuple[Any, Ints]:
    """The loop, and a new table of the routines' addresses in this process, with 0 for those in Python."""
    if machine not in _ADDRESSES:
        compiled = {place: each for place, each in enumerate(machine.routines) if isinstance(each, Function)}
        loop, *found = addresses([Function(_write_loop), *compiled.values()])
        table = np.zeros(len(machine.routines), dtype=np.int64)
        table[list(compiled)] = found
        _ADDRESSES[machine] = CALLABLE(loop), table
    function, table = _ADDRESSES[machine]
    return function, table.copy()


def _callback(routine: InPython, frame: Ints, code: Ints, scratch: Floats, errors: list[BaseException]) -> Any:
    """An error cannot pass through machine code. It joins `errors`, and ends the loop."""
    first = code.ctypes.data

    def call(_: int, place: int) -> int:
        try:
            starts, points = code[(place - first) // BYTES :][: 1 + routine.operands].tolist(), int(frame[Frame.POINTS])
            target, *operands = (scratch[start : start + points] for start in starts)
            target[:] = routine.compute(*operands)
        except BaseException as error:
            errors.append(error)
            frame[Frame.PAUSED] = 1
        return place + BYTES * (1 + routine.operands)

    return CALLABLE(call)


def _aligned(size: int) -> Floats:
    memory = np.zeros(size + _CACHE_LINE // BYTES)
    return memory[-memory.ctypes.data % _CACHE_LINE // BYTES :]


def _write_loop(frame: Word, _: Word) -> Word:
    scalars = frame[Frame.SCALARS]
    with as_long_as(frame.builder, lambda: (frame[Frame.START] < frame[Frame.STOP]) & frame[Frame.PAUSED].equals(0)):
        left, block = frame[Frame.STOP] - frame[Frame.START], frame[Frame.BLOCK]
        frame[Frame.POINTS], frame[Frame.SCALARS] = (left < block).chooses(left, block), scalars
        _write_calls(frame, frame[Frame.SHARED], frame[Frame.BY_DESIGN])
        with each(frame[Frame.DESIGNS]) as design:
            frame[Frame.DESIGN], frame[Frame.SCALARS] = design, scalars.at(design * frame[Frame.COLUMNS])
            _write_calls(frame, frame[Frame.BY_DESIGN], frame[Frame.END])
        frame[Frame.START] += frame[Frame.POINTS]
    return frame


def _write_calls(frame: Word, first: Word, end: Word) -> None:
    instruction, routines = Variable(first), frame[Frame.ROUTINES]
    with as_long_as(frame.builder, lambda: instruction.now < end):
        instruction.now = called(routines[instruction.now[0]], frame, instruction.now.at(1))
