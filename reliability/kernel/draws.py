"""The kernel's routines that draw uniform numbers: those of `inputs.streams`, and those of `inputs.sobol`."""

from cimrel.reliability.compiler.jit import register_lanes
from cimrel.reliability.compiler.lanes import Lanes
from cimrel.reliability.compiler.machine import LONG_BLOCK, Frame, Operands
from cimrel.reliability.compiler.vector_math import ONE_BITS
from cimrel.reliability.compiler.words import Variable, Word, as_long_as, each, temporary
from cimrel.reliability.inputs.sobol import BITS, REPLICATES, UNIT
from cimrel.reliability.inputs.streams import LOW_32, PHILOX_KEY_STEPS, PHILOX_MULTIPLIERS, PHILOX_ROUNDS
from cimrel.reliability.kernel.memory import Memory

_REGISTERS = 4  # Philox has few values and a long chain of steps; four make it a quarter faster than two
_MANTISSA = 52  # bits of a double


def write_random_pair(frame: Word, place: Word) -> Word:
    operands, width = Operands(frame, place), _REGISTERS * register_lanes()
    pair, targets = operands.number().spread(width), (operands.row(), operands.row())
    seed, start = frame[Frame.OWN][Memory.SEED].spread(width), frame[Frame.START]
    with each(frame[Frame.POINTS], width) as point:
        first = (start + point).spread(width)
        for target, lanes in zip(targets, _uniform_pair(seed, first + first.numbered(), pair), strict=True):
            target.store(point, lanes)
    return operands.next


def _uniform_pair(seed: Lanes, sample: Lanes, pair: Lanes) -> tuple[Lanes, Lanes]:
    """Variables 2 * pair and 2 * pair + 1 of `streams.uniforms`.

    A 32-bit word sits in the low half of a lane; the high half is masked only where it would matter.
    """
    c0, c1, c2, c3 = sample, sample >> 32, pair, pair.like(0)
    k0, k1 = seed, seed >> 32
    for _ in range(PHILOX_ROUNDS):
        p0, p1 = (c0 & LOW_32) * PHILOX_MULTIPLIERS[0], (c2 & LOW_32) * PHILOX_MULTIPLIERS[1]
        c0, c1, c2, c3 = (p1 >> 32) ^ c1 ^ k0, p1, (p0 >> 32) ^ c3 ^ k1, p0
        k0, k1 = k0 + PHILOX_KEY_STEPS[0], k1 + PHILOX_KEY_STEPS[1]
    return _uniform(c0, c1), _uniform(c2, c3)


def _uniform(high: Lanes, low: Lanes) -> Lanes:
    mantissa = ((high << 32) | (low & LOW_32)) >> 12
    return (mantissa | ONE_BITS).doubles() - (1 - 2.0**-53)


def write_sobol_pair(frame: Word, place: Word) -> Word:
    operands = Operands(frame, place)
    first = operands.number() * 2
    for variable in (first, first + 1):
        _write_sobol(frame, variable, operands.row())
    return operands.next


def _write_sobol(frame: Word, variable: Word, target: Word) -> None:
    """A vector holds one point of all scramblings. A block may begin within a point, and so takes one more."""
    start, own = frame[Frame.START], frame[Frame.OWN][Memory.DIRECTIONS].at(variable * ((BITS + 1) * REPLICATES))

    def direction(bit: Word) -> Lanes:
        return own.words(bit * REPLICATES, REPLICATES)

    first, drawn = start // REPLICATES, temporary(frame.builder, LONG_BLOCK + REPLICATES)
    digits, gray_code = Variable(direction(start.like(BITS))), Variable(first ^ (first >> 1))
    with as_long_as(frame.builder, lambda: gray_code.now):
        digits.now ^= direction(gray_code.now.lowest_bit())
        gray_code.now &= gray_code.now - 1
    with each(frame[Frame.BLOCK] // REPLICATES + 1) as step:
        drawn.store(step * REPLICATES, (digits.now << _MANTISSA - BITS | ONE_BITS).doubles() - (1 - UNIT / 2))
        digits.now ^= direction((first + step + 1).lowest_bit())  # the next point's Gray code differs in that bit
    drawn.at(start % REPLICATES).copy_to(target, frame[Frame.POINTS])
