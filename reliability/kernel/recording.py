"""The samples' values themselves, from the kernel: the variables, and each component's G."""

from collections.abc import Sequence

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.compiler.jit import Function
from cimrel.reliability.compiler.machine import Frame, Operands
from cimrel.reliability.compiler.words import Word, when
from cimrel.reliability.inputs.joint import Inputs
from cimrel.reliability.kernel.memory import Memory
from cimrel.reliability.kernel.program import lower_for_recording
from cimrel.reliability.kernel.sampler import Sampler
from cimrel.reliability.problem import Problem


class Recorder:
    """The `inputs` take the place of each design's own. Raises `NotCompilableError`."""

    def __init__(self, problem: Problem, inputs: Sequence[Inputs], is_sobol: bool) -> None:
        self._program = program = lower_for_recording(problem, inputs)
        goals = {
            "record_variable": Function(_write_recording, (Memory.VARIABLES, program.variables)),
            "record_g": Function(_write_recording, (Memory.COMPONENTS, program.components)),
        }
        self._sampler = Sampler.of(program, is_sobol, goals)

    def __call__(self, seed: int, start: int, stop: int, designs: int) -> tuple[Floats, Floats]:
        """The variables in so many of the first `designs`, and G in all. Each is (designs, samples, columns)."""
        program, samples = self._program, stop - start
        x, g = (
            np.empty((designs, program.variables, samples)),
            np.empty((len(program.scalars), program.components, samples)),
        )
        own = {
            Memory.VARIABLES: x,
            Memory.COMPONENTS: g,
            Memory.RECORDED_DESIGNS: designs,
            Memory.FIRST_RECORDED: start,
        }
        self._sampler.run(seed, start, stop, program.scalars, own)
        return x.swapaxes(1, 2), g.swapaxes(1, 2)


def _write_recording(frame: Word, place: Word, array: Memory, columns: int) -> Word:
    operands, memory, design = Operands(frame, place), frame[Frame.OWN], frame[Frame.DESIGN]
    row, source, first = design * columns + operands.number(), operands.row(), memory[Memory.FIRST_RECORDED]
    with when((design < memory[Memory.RECORDED_DESIGNS]) | int(array == Memory.COMPONENTS)):
        target = memory[array].at(row * (frame[Frame.STOP] - first) + frame[Frame.START] - first)
        source.copy_to(target, frame[Frame.POINTS])
    return operands.next
