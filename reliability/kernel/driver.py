"""Give a program's machine the memory that it counts in, and turn that into `States`."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from cimrel.reliability.arrays import Floats, Ints, Words
from cimrel.reliability.compiler.jit import Function
from cimrel.reliability.inputs.sobol import REPLICATES
from cimrel.reliability.kernel.binning import MOST_AT_ONCE, Binning, write_binning
from cimrel.reliability.kernel.counting import PAUSE_ROWS, write_counting, write_outcomes
from cimrel.reliability.kernel.memory import Memory
from cimrel.reliability.kernel.program import Program
from cimrel.reliability.kernel.sampler import Sampler
from cimrel.reliability.system.diagram import Diagram
from cimrel.reliability.system.states import CELL, COUNT, FIRST_WORD, States, collect, merge_rows, words_for

NONE = np.iinfo(np.int64).max  # pads a table of samples' numbers
DENSE_BITS = 12  # states of up to 12 components are counted in a table, which at 32 kB stays in the first cache
_MOST_DENSE = 1 << 22  # entries in all tables; with the scramblings of many designs, they then take fewer states
# Consecutive samples go to different copies of a table, since adding to one entry again waits for the last addition.
_COPIES = 4
_MOST_COPIED = 1 << 18  # entries; clearing and reading more would cost what the copies save


@dataclass(frozen=True, eq=False)
class Kernel:
    sampler: Sampler
    system: Diagram
    outcomes: int
    replicates: int

    @staticmethod
    def of(program: Program, system: Diagram, is_sobol: bool = False, side: int = 0) -> "Kernel":
        """`side` is that of the responses' histograms."""
        replicates = REPLICATES if is_sobol else 1
        goals = {
            "count": Function(write_counting, (2 * words_for(program.components), replicates)),
            "count_outcomes": Function(write_outcomes, (program.outcomes,)),
            "bin": Function(write_binning, (program.members, side)),
        }
        return Kernel(Sampler.of(program, is_sobol, goals), system, program.outcomes, replicates)

    def __call__(
        self, seed: int, start: int, stop: int, scalars: Floats, room: Ints, binning: Binning | None = None
    ) -> tuple[States, Ints]:
        """The states of samples `start` to `stop` in the designs that have these `scalars`; and their first samples.

        `room`, (designs, 2), says how many are wanted in which the system has `FAILED`, and in which it is `WORKING`.
        A program with responses adds them to `binning`.
        """
        designs, block, components = len(scalars), self.sampler.machine.block, self.system.components
        histogram, quiet = self._histogram(designs), np.zeros(designs, dtype=np.int64)
        spill = np.empty((PAUSE_ROWS + designs * block, FIRST_WORD + 2 * words_for(components)), dtype=np.uint64)
        outcomes, room_left = np.zeros((designs, self.outcomes), np.int64), np.array(room, dtype=np.int64, order="C")
        first_samples, states = np.full((designs, 2, room.max()), NONE), histogram.shape[1] - 1
        own = {
            Memory.HISTOGRAM: histogram,
            Memory.STATES: states,
            Memory.COPIES: histogram.shape[2],
            Memory.QUIET: quiet,
            Memory.SPILL: spill,
            Memory.OUTCOMES: outcomes,
            Memory.NODES: np.ascontiguousarray(self.system.nodes, np.int64),
            Memory.ROOT: len(self.system.nodes) - 1,
            Memory.MAY_FAIL: _may_fail(self.system, states),
            Memory.ROOM: room_left,
            Memory.FIRST_SAMPLES: first_samples.ctypes.data + first_samples[0, 0].nbytes * np.arange(room.size),
        }
        own |= {Memory.SCALES: binning.scales.table, Memory.BINS: binning.words} if binning else {}
        spilled = list[Words]()
        while start < stop:
            end = min(start + MOST_AT_ONCE, stop) if binning else stop
            start, memory = self.sampler.run(seed, start, end, scalars, own)
            if binning:
                binning.take_words()
            spilled.append(merge_rows(spill[: memory[Memory.SPILLED]]))
        histogram[:, 0] += quiet[:, None] * (block // histogram.shape[2])
        large = merge_rows(np.concatenate(spilled)) if len(spilled) > 1 else spilled[0]
        table = np.concatenate([_as_rows(histogram[:, :states], self.replicates, spill.shape[1]), large])
        found = replace(collect(table, designs * self.replicates, components), outcomes=outcomes)
        return found, first_samples[..., : (room - room_left).max()]

    def _histogram(self, designs: int) -> Ints:
        """(designs, states + 1, copies). Each scrambling has a copy."""
        states = 1 << min(self.system.components, DENSE_BITS, (_MOST_DENSE // (designs * self.replicates)).bit_length())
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
