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
