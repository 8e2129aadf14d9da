"""Loops over arrays, which Python runs while their work is small, and Numba from then on."""

import atexit
import shutil
import tempfile
import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_MOST_INTERPRETED = 300_000  # steps, which take Python about as long as Numba takes to load
_LOCK = threading.Lock()
_HELPERS: list[Callable[..., Any]] = []


def compiled(steps: Callable[..., float]) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """`steps` takes the loop's arguments, and says about how often its innermost line runs.

    The loop must give the same result either way, so it must not call a function that rounds, such as exp.
    """

    def decorate(loop: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        done = 0.0

        @wraps(loop)
        def run(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            nonlocal done
            done += steps(*arguments, **keywords)
            with _LOCK:
                function = loop if done <= _MOST_INTERPRETED else _by_numba(loop)
            with np.errstate(over="ignore"):
                return function(*arguments, **keywords)

        return run

    return decorate


def helper(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Marks a function that a compiled loop calls."""
    _HELPERS.append(function)
    return function


@cache
def _by_numba(loop: Callable[Arguments, Result]) -> Any:
    """Cached on disk, free of the GIL, and with IEEE arithmetic (NaN survives)."""
    import numba.extending

    while _HELPERS:
        numba.extending.register_jitable(_HELPERS.pop())
    jit = numba.njit(nogil=True, cache=True, error_model="numpy")
    try:
        return jit(loop)
    except RuntimeError:  # Numba can write neither beside the source nor in the home folder
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _temporary_cache()
        try:
            return jit(loop)
        finally:
            numba.config.CACHE_DIR = usual


@cache
def _temporary_cache() -> str:
    folder = tempfile.mkdtemp(prefix="cimrel-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
