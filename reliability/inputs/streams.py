"""Random numbers addressed by (seed, sample, variable), so that any chunk can be drawn anywhere."""

from typing import Any

import numpy as np

from cimrel.reliability.arrays import Floats, Ints, Words

# The published constants of Philox4x32-10.
PHILOX_ROUNDS = 10
PHILOX_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
PHILOX_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
LOW_32 = 0xFFFFFFFF


def philox(counter: tuple[Any, ...], key: int) -> tuple[Words, ...]:
    """Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011) on four arrays of 32-bit counter words."""
    c0, c1, c2, c3 = counter
    k0, k1 = key & LOW_32, key >> 32
    for _ in range(PHILOX_ROUNDS):
        p0, p1 = c0 * np.uint64(PHILOX_MULTIPLIERS[0]), c2 * np.uint64(PHILOX_MULTIPLIERS[1])
        c0, c1, c2, c3 = (p1 >> 32) ^ c1 ^ k0, p1 & LOW_32, (p0 >> 32) ^ c3 ^ k1, p0 & LOW_32
        k0, k1 = (k0 + PHILOX_KEY_STEPS[0]) & LOW_32, (k1 + PHILOX_KEY_STEPS[1]) & LOW_32
    return c0, c1, c2, c3


def uniforms(seed: int, start: int, stop: int, variables: int) -> Floats:
    """Samples `start` to `stop` of the stream."""
    return uniforms_at(seed, np.arange(start, stop), variables)


def uniforms_at(seed: int, numbers: Ints, variables: int) -> Floats:
    """The samples with these numbers, (samples, variables), as odd multiples of 2**-53.

    The counter is (sample's low word, its high word, variable // 2, 0), and each half of the output gives
    52 bits. The grid is symmetric, so 1 - p is exact and both normal tails reach 8.2 standard deviations.
    """
    samples = numbers.astype(np.uint64)
    table = np.empty((variables + variables % 2, len(samples)))
    for pair in range(len(table) // 2):
        counter = (samples & LOW_32, samples >> 32, np.full(1, pair, np.uint64), np.zeros(1, np.uint64))
        w0, w1, w2, w3 = philox(counter, seed)
        table[2 * pair] = (w0 << 20) | (w1 >> 12)
        table[2 * pair + 1] = (w2 << 20) | (w3 >> 12)
    return ((table[:variables] + 0.5) * 2.0**-52).T
