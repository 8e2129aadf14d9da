"""The bivariate normal distribution, with relative accuracy in the tails."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from cimrel.reliability.arrays import Floats

# The tanh-sinh rule on [0, 1]: its nodes crowd towards the ends, where the integrand changes fastest.
_STEPS = np.linspace(-3.2, 3.2, 161)
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = (_STEPS[1] - _STEPS[0]) * np.pi * np.cosh(_STEPS) * _NODES * _NODES[::-1]
_BATCH = 4096  # pairs at once, whose nodes then take 5 MB
_FAR = 40.0  # Phi(-40) underflows, so nothing changes past it


def both_exceed(h: ArrayLike, k: ArrayLike, rho: ArrayLike) -> Floats:
    """P(Z1 > h and Z2 > k) for standard normals with correlation `rho`; exact at -1, 0 and 1.

    Plackett's (1954) derivative in rho is integrated upwards, from 0 or from -1, so no term is negative.
    """
    arrays = np.broadcast_arrays(np.clip(h, -_FAR, _FAR), np.clip(k, -_FAR, _FAR), np.clip(rho, -1, 1))
    columns = np.array([array.ravel() for array in arrays], dtype=float)
    parts = [_both_exceed(*columns[:, i : i + _BATCH]) for i in range(0, columns.shape[1], _BATCH)]
    return np.concatenate([np.empty(0), *parts]).reshape(arrays[0].shape)


def _both_exceed(h: Floats, k: Floats, rho: Floats) -> Floats:
    high, low = np.maximum(h, k), np.minimum(h, k)
    base = np.where(rho < 0, np.maximum(ndtr(-high) - ndtr(low), 0), ndtr(-h) * ndtr(-k))
    start, end = np.where(rho < 0, -np.pi / 2, 0.0), np.arcsin(rho)
    peak = np.clip(np.arcsin(h * k / np.maximum(np.maximum(h * h, k * k), 1e-300)), start, end)
    total = base + _integral(h, k, start, peak) + _integral(h, k, peak, end)
    return np.where(rho == 1, ndtr(-high), np.minimum(total, ndtr(-high)))


def _integral(h: Floats, k: Floats, start: Floats, end: Floats) -> Floats:
    angle = start[:, None] + (end - start)[:, None] * _NODES
    sine, h, k = np.sin(angle), h[:, None], k[:, None]
    k = np.where(sine < 0, -k, k)
    exponent = (h - k) ** 2 / (2 * np.cos(angle) ** 2) + h * k / (1 + np.abs(sine))
    return np.asarray(np.exp(-exponent) @ _WEIGHTS * (end - start) / (2 * np.pi))
