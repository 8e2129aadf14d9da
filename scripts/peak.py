"""The most double-precision operations that one core does in a second, with no memory traffic."""

from measuring import timed

from cimrel.reliability.compiler.jit import CALLABLE, Function, addresses, register_lanes
from cimrel.reliability.compiler.vector_math import ONE_BITS
from cimrel.reliability.compiler.words import Variable, Word, each, reduced

_CHAINS = 14


def _write_spin(rounds: Word, bits: Word) -> Word:
    operand = bits.spread(register_lanes()).doubles()
    chains = [Variable(operand + float(place)) for place in range(_CHAINS)]
    with each(rounds):
        for place, chain in enumerate(chains):
            chain.now = chain.now * operand if place % 2 else chain.now + operand
    total = sum((chain.now for chain in chains), operand)
    return reduced("or", total.bits())


def operations_per_second() -> float:
    spin, rounds = CALLABLE(*addresses([Function(_write_spin)])), 300_000_000
    return rounds * _CHAINS * register_lanes() / timed(spin, rounds, ONE_BITS).cpu
