"""Give a program's machine the memory that it counts in, and turn that into `States`."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats, Ints, Words
from cimrel.reliability.compiler.jit import Function
from cimrel.reliability.compiler.machine import BLOCK, Machine, words_of
from cimrel.reliability.compiler.schedule import Routine, machine_for
from cimrel.reliability.inputs.sobol import REPLICATES, direction_numbers
from cimrel.reliability.kernel.counting import PAUSE_ROWS, write_counting, write_outcomes
from cimrel.reliability.kernel.draws import write_random_pair, write_sobol_pair
from cimrel.reliability.kernel.look_up import write_look_up
from cimrel.reliability.kernel.memory import Memory
from cimrel.reliability.kernel.program import Program
from cimrel.reliability.system.diagram import Diagram
from cimrel.reliability.system.states import CELL, COUNT, FIRST_WORD, States, collect, merge_rows, words_for

NONE = np.iinfo(np.int64).max  # pads a table of samples' numbers
DENSE_BITS = 12  # states of up to 12 components are counted in a table, which at 32 kB stays in the first cache
_MOST_DENSE = 1 << 22  # entries in all tables; with the scramblings of many designs, they then take fewer states
# Consecutive samples go to different copies of a table, since adding to one entry again waits for the last addition.
_COPIES = 4
_MOST_COPIED = 1 << 18  # entries; clearing and reading more would cost what the copies save


class Wanted(NamedTuple):
    """Asks the kernel for the numbers of some samples."""

    system: Diagram
    room: Ints
    """(designs, 2): how many of the first in which the system has `FAILED`, and of those in which it is `WORKING`."""
    eventful: bool = False
    """Whether all those too in which some component has failed or has no value."""


class Listed(NamedTuple):
    first_samples: Ints
    """(designs, 2, the most that one has)"""
    eventful: Ints
    """Rows of (design, sample)."""


@dataclass(frozen=True, eq=False)
class Kernel:
    machine: Machine
    tables: Floats
    variables: int
    components: int
    outcomes: int
    replicates: int

    @staticmethod
    def of(program: Program, is_sobol: bool = False) -> "Kernel":
        replicates, words = REPLICATES if is_sobol else 1, 2 * words_for(program.components)
        own = {
            "draw": Routine(Function(write_sobol_pair if is_sobol else write_random_pair), results=2),
            "quantile": Routine(Function(write_look_up)),
            "count": Routine(Function(write_counting, (words, replicates)), results=0, is_by_design=True),
            "count_outcomes": Routine(Function(write_outcomes, (program.outcomes,)), results=0, is_by_design=True),
        }
        machine = machine_for(program.graph.nodes, program.scalars.shape[1], own)
        return Kernel(machine, program.tables, program.variables, program.components, program.outcomes, replicates)

    def __call__(self, seed: int, start: int, stop: int, scalars: Floats, wanted: Wanted) -> tuple[States, Listed]:
        """The states of samples `start` to `stop` in the designs that have these `scalars`."""
        designs, width = len(scalars), FIRST_WORD + 2 * words_for(self.components)
        histogram, quiet = self._histogram(designs), np.zeros(designs, dtype=np.int64)
        spill = np.empty((PAUSE_ROWS + 1 + designs * BLOCK, width), dtype=np.uint64)
        outcomes, buffer = np.zeros((designs, self.outcomes), np.int64), np.empty((len(spill), 2), np.int64)
        room = np.array(wanted.room, dtype=np.int64, order="C")
        first_samples, states = np.full((designs, 2, room.max()), NONE), histogram.shape[1] - 1
        arrays = {
            Memory.SEED: np.uint64(seed).astype(np.int64),
            Memory.DIRECTIONS: self._directions(seed),
            Memory.TABLES: np.ascontiguousarray(self.tables),
            Memory.HISTOGRAM: histogram,
            Memory.STATES: states,
            Memory.COPIES: histogram.shape[2],
            Memory.QUIET: quiet,
            Memory.SPILL: spill,
            Memory.OUTCOMES: outcomes,
            Memory.NODES: np.ascontiguousarray(wanted.system.nodes, np.int64),
            Memory.ROOT: len(wanted.system.nodes) - 1,
            Memory.MAY_FAIL: _may_fail(wanted.system, states),
            Memory.ROOM: room,
            Memory.FIRST_SAMPLES: first_samples.ctypes.data + first_samples[0, 0].nbytes * np.arange(room.size),
            Memory.EVENTFUL: buffer if wanted.eventful else 0,
        }
        spilled, eventful = list[Words](), [buffer[:0]]
        while start < stop:
            memory = words_of([arrays.get(place, 0) for place in Memory])
            start = self.machine.run(start, stop, scalars, memory)
            spilled.append(merge_rows(spill[: memory[Memory.SPILLED]]))
            eventful.append(buffer[: memory[Memory.LISTED]].copy())
        histogram[:, 0] += quiet[:, None] * (BLOCK // histogram.shape[2])
        large = merge_rows(np.concatenate(spilled)) if len(spilled) > 1 else spilled[0]
        table = np.concatenate([_as_rows(histogram[:, :states], self.replicates, width), large])
        listed = Listed(first_samples[..., : (wanted.room - room).max()], np.concatenate(eventful))
        return replace(collect(table, designs * self.replicates, self.components), outcomes=outcomes), listed

    def _directions(self, seed: int) -> Words | int:
        if self.replicates == 1:
            return 0
        in_pairs = np.pad(direction_numbers(seed, self.variables), [(0, 0), (0, self.variables % 2), (0, 0)])
        return np.ascontiguousarray(in_pairs.swapaxes(0, 1), np.uint64)

    def _histogram(self, designs: int) -> Ints:
        """(designs, states + 1, copies). Each scrambling has a copy."""
        states = 1 << min(self.components, DENSE_BITS, (_MOST_DENSE // (designs * self.replicates)).bit_length())
        spare = _COPIES if designs * states * _COPIES <= _MOST_COPIED else 1
        return np.zeros((designs, states + 1, max(self.replicates, spare)), dtype=np.int64)


@lru_cache(maxsize=1)
def _may_fail(system: Diagram, states: int) -> Ints:
    failed = np.arange(states)[:, None] >> np.arange(min(system.components, DENSE_BITS)) & 1
    rest = system.given(dict.fromkeys(range(DENSE_BITS, system.components), False))
    fails = np.full(states, rest) if isinstance(rest, bool) else rest.among(range(failed.shape[1])).fails(failed > 0)
    return np.r_[fails, True].astype(np.int64)


def _as_rows(histogram: Ints, replicates: int, width: int) -> Words:
    counts = histogram if histogram.shape[2] == replicates else histogram.sum(axis=2, keepdims=True)
    design, state, replicate = seen = np.nonzero(counts)
    rows = np.zeros((len(design), width), dtype=np.uint64)
    rows[:, CELL], rows[:, FIRST_WORD], rows[:, COUNT] = design * replicates + replicate, state, counts[seen]
    return rows
