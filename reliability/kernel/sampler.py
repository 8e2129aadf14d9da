"""A program's machine, with what it needs to draw its variables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.compiler.jit import Function, words_of
from cimrel.reliability.compiler.machine import Machine
from cimrel.reliability.compiler.schedule import Routine, machine_for
from cimrel.reliability.inputs.sobol import direction_numbers
from cimrel.reliability.kernel.draws import write_random_pair, write_sobol_pair
from cimrel.reliability.kernel.look_up import write_look_up, write_surface
from cimrel.reliability.kernel.memory import Memory
from cimrel.reliability.kernel.program import Program


@dataclass(frozen=True, eq=False)
class Sampler:
    machine: Machine
    tables: Floats
    variables: int
    is_sobol: bool

    @staticmethod
    def of(program: Program, is_sobol: bool, goals: Mapping[str, Function]) -> "Sampler":
        """`goals` has the routines of the program's outputs."""
        own = {
            "draw": Routine(Function(write_sobol_pair if is_sobol else write_random_pair), results=2),
            "quantile": Routine(Function(write_look_up)),
            "surface": Routine(Function(write_surface)),
            **{op: Routine(routine) for op, routine in program.python_routines.items()},
            **{op: Routine(function, results=0, is_by_design=True) for op, function in goals.items()},
        }
        machine = machine_for(program.graph.nodes, program.scalars.shape[1], own)
        return Sampler(machine, program.tables, program.variables, is_sobol)

    def run(self, seed: int, start: int, stop: int, scalars: Floats, own: Mapping[Memory, Any]) -> tuple[int, Ints]:
        """Returns the sample at which it has ended or paused, and the words of `Memory` then."""
        directions = self._directions(seed) if self.is_sobol else 0
        values = {Memory.SEED: np.uint64(seed).astype(np.int64), Memory.DIRECTIONS: directions, **own}
        values[Memory.TABLES] = np.ascontiguousarray(self.tables)
        memory = words_of([values.get(place, 0) for place in Memory])
        return self.machine.run(start, stop, scalars, memory), memory

    def _directions(self, seed: int) -> Any:
        in_pairs = np.pad(direction_numbers(seed, self.variables), [(0, 0), (0, self.variables % 2), (0, 0)])
        return np.ascontiguousarray(in_pairs.swapaxes(0, 1), np.uint64)
