"""Miner's sum for a two-slope S-N curve and exponentially distributed stress ranges."""

from typing import Any

import numpy as np
from scipy.special import gamma, gammainc, gammaincc

Array = Any  # one entry a point


def miner_sum(largest_range: Array, cycles: Array, c: Array, m1: Array, m2: Array, knee_cycles: Array) -> Array:
    """Life is c / S**m1 above the knee, and goes on from there with the slope m2 below it."""
    knee = (c / knee_cycles) ** (1 / m1)
    ratio = np.abs(largest_range) / np.log(cycles) / knee  # the ranges' mean, over the knee
    above = ratio**m1 * gamma(1 + m1) * gammaincc(1 + m1, 1 / ratio)
    below = ratio**m2 * gamma(1 + m2) * gammainc(1 + m2, 1 / ratio)
    return cycles / knee_cycles * (above + below)


def damage(
    top1: Array, top2: Array, top3: Array, top4: Array,
    bottom1: Array, bottom2: Array, bottom3: Array, bottom4: Array,
    c: Array, m1: Array, m2: Array, Tp: Array, cycles: Array, scf: Array,
) -> dict[str, Array]:  # fmt: skip
    stresses = {"top": (top1, top2, top3, top4), "bottom": (bottom1, bottom2, bottom3, bottom4)}
    return {
        f"D_{edge}{k}": miner_sum(scf * stress, cycles, c, m1, m2, Tp)
        for edge, row in stresses.items()
        for k, stress in enumerate(row, start=1)
    }
