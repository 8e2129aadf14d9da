"""Array types, and the decorator for compiled loops."""

import atexit
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Words = NDArray[np.uint64]

Function = TypeVar("Function", bound=Callable[..., object])


def compiled(function: Function) -> Function:
    """Compile with Numba: cached, free of the GIL, and with IEEE arithmetic (NaN survives)."""
    jit = numba.njit(nogil=True, cache=True, error_model="numpy")
    try:
        return cast(Function, jit(function))
    except RuntimeError:  # Numba can write neither beside the source nor in the home folder
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _temporary_cache()
        try:
            return cast(Function, jit(function))
        finally:
            numba.config.CACHE_DIR = usual


@cache
def _temporary_cache() -> str:
    folder = tempfile.mkdtemp(prefix="cimrel-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


TIE = 1e-9
"""Values that agree to this share are equal. If rounding broke the tie, another processor would choose other points."""


def ranking(values: Floats) -> Ints:
    """The places of the values in ascending order; of those that tie, the earlier first."""
    order = np.argsort(values, kind="stable")
    ordered = values[order]
    is_apart = ~np.isclose(ordered[1:], ordered[:-1], rtol=TIE, atol=0)
    return order[np.lexsort([order, np.r_[0, np.cumsum(is_apart)][: len(order)]])]
