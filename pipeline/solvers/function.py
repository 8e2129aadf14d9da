"""A Python function as a model."""

import math
import re
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy import ma  # `np.ma` would be loaded within a worker's first call, and count as the function's time

from cimrel.pipeline.solvers.collapse import Collapse
from cimrel.pipeline.solvers.loading import Code
from cimrel.pipeline.solvers.outcome import TURN_SECONDS, Failure, Outcome, Shapes, lengths_in_words, members, persevere
from cimrel.pipeline.solvers.user_files import Dependencies
from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import CANCELLED, RunError

_VECTOR_POINTS = 1 << 14  # in one call: NumPy's overhead is then nothing, and its arrays stay in the cache
_ONE_AT_A_TIME = "set `vectorized: false` to call it with one point at a time"
_TRACEBACKS = 3  # kept of one batch; further ones would say the same
_NOT_FROM_ARRAYS = (ArithmeticError, ImportError, OSError)  # these say nothing of whether a function takes arrays
_BLANK = Failure("the function returned NaN, or no real number", {})


@dataclass(frozen=True, eq=False)
class Function:
    code: Code
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    vectorized: bool
    retries: int
    shapes: Shapes = field(default_factory=dict)
    collapse: Collapse | None = None

    @property
    def batch_size(self) -> int:
        return _VECTOR_POINTS if self.vectorized else 1

    @property
    def works_in_turn(self) -> bool:
        return not self.vectorized

    def run(self, points: Floats, cancelled: Callable[[], bool]) -> Outcome:
        try:
            loaded = self.code.loaded()
        except Exception as error:
            raise RunError(f"a worker cannot load the model: {type(error).__name__}: {error}") from None
        dependencies = Dependencies()
        with np.errstate(all="ignore"), loaded.watching(dependencies, time.time()):
            outcome = (self._on_arrays if self.vectorized else self._in_turn)(loaded.function, points, cancelled)
        return replace(outcome, dependencies=dependencies)

    def _on_arrays(self, function: Callable[..., Any], points: Floats, cancelled: Callable[[], bool]) -> Outcome:
        tracebacks, split = iter(range(_TRACEBACKS)), list[str]()

        def attempt(batch: Floats) -> Outcome | Failure:
            if cancelled():
                raise RunError(CANCELLED)
            try:
                values = self._values(function(**self._arguments(batch)), len(batch))
            except _WrongShapeError as error:  # halving would end at a batch as long as the index, which could pass
                raise RunError(f"{error}; the points come first, and the index last") from None
            except (Exception, SystemExit) as error:
                failure = _failure(error, len(batch) == 1 and next(tracebacks, None) is not None)
                if len(batch) > 1:
                    split.append(failure.message)
                elif self._takes_floats(function, batch, error):
                    raise RunError(f"the function cannot take arrays ({failure.message}); {_ONE_AT_A_TIME}") from None
                return failure
            return Outcome(values, dict.fromkeys(np.flatnonzero(np.isnan(values).any(axis=1)).tolist(), _BLANK))

        outcome = persevere(attempt, points, self._width, self.retries, self.collapse)
        if len(split) >= len(points) - 1 > 0 and not outcome.failures:  # each point had to go alone
            return replace(
                outcome, advice=f"the function fails on arrays of several points ({split[0]}); {_ONE_AT_A_TIME}"
            )
        return outcome

    def _in_turn(self, function: Callable[..., Any], points: Floats, cancelled: Callable[[], bool]) -> Outcome:
        began, rows, failures = time.monotonic(), list[Sequence[float]](), dict[int, Failure]()
        for row, point in enumerate(points.tolist()):
            if row and time.monotonic() - began > TURN_SECONDS:
                break
            for _ in range(1 + self.retries):
                if cancelled():
                    raise RunError(CANCELLED)
                values, failure = self._at_one(function, point)
                if failure is None or (self.collapse and self.collapse.explains(failure.message)):
                    break
            rows.append(values)
            if failure:
                failures[row] = failure if len(failures) < _TRACEBACKS else failure._replace(files={})
        return Outcome(np.array(rows, dtype=float), failures, time.monotonic() - began)

    def _at_one(self, function: Callable[..., Any], point: list[float]) -> tuple[Sequence[float], Failure | None]:
        """Plain floats go in and come out without NumPy, whose overhead would be that of a quick function itself."""
        try:
            arguments = (
                self._arguments(np.array([point])) if self.shapes else dict(zip(self.inputs, point, strict=True))
            )
            returned = function(**arguments)
            values: list[Any] = [returned.get(name) for name in self.outputs] if type(returned) is dict else [returned]
            if self.shapes or len(values) != self._width or not all(isinstance(each, float) for each in values):
                values = self._values(returned, 1)[0].tolist()
        except _WrongShapeError as error:
            return [math.nan] * self._width, Failure(str(error), {})
        except (Exception, SystemExit) as error:
            return [math.nan] * self._width, _failure(error, with_traceback=True)
        return values, _BLANK if any(map(math.isnan, values)) else None

    @cached_property
    def _width(self) -> int:
        return sum(members(name, self.shapes) for name in self.outputs)

    def _takes_floats(self, function: Callable[..., Any], point: Floats, error: BaseException) -> bool:
        """Whether it works on the floats of a point at whose arrays it raised `error`."""
        is_its_own = type(error) in (ValueError, RuntimeError) and not re.search("array|sequence", str(error))
        if is_its_own or isinstance(error, _NOT_FROM_ARRAYS) or (self.collapse and self.collapse.explains(repr(error))):
            return False
        scalar = replace(self, vectorized=False)
        try:
            scalar._values(function(**scalar._arguments(point)), 1)
        except (Exception, SystemExit):
            return False
        return True

    def _values(self, returned: Any, count: int) -> Floats:
        if returned is None:
            raise TypeError("the function returned None; has it a `return`?")
        if not isinstance(returned, Mapping):
            if len(self.outputs) > 1:
                raise TypeError(f"the function should return a dict with the keys {', '.join(self.outputs)}")
            returned = {self.outputs[0]: returned}
        for name in self.outputs:
            if name not in returned:
                raise LookupError(f"the function returned {', '.join(map(str, returned))} but no {name}")
            if returned[name] is None:
                raise TypeError(f"the function returned None for {name}")
        return np.hstack(
            [self._columns(name, ma.filled(returned[name], np.nan), count) for name in self.outputs], dtype=float
        )

    def _columns(self, name: str, found: Floats, count: int) -> Floats:
        if name in self.shapes:
            wanted = ((count,) if self.vectorized else ()) + tuple(self.shapes[name].values())
            if found.shape != wanted:
                cause = f"the function returned {name} with the shape {found.shape}, not {wanted}"
                raise _WrongShapeError(f"{cause}: {lengths_in_words(self.shapes[name])}")
        elif found.size != count:
            # One number for many points may be a reduction over them, and is not spread: halving sorts it out.
            raise ValueError(f"the function returned {found.size} values of {name} for {count} point(s)")
        real = np.where(found.imag == 0, found.real, np.nan) if np.iscomplexobj(found) else found
        return real.astype(float).reshape(count, -1)

    def _arguments(self, batch: Floats) -> dict[str, Any]:
        """Arrays with the points first and any index last; or, for one point, floats and arrays over the index."""
        ends = np.cumsum([members(name, self.shapes) for name in self.inputs])
        arguments = {}
        for name, columns in zip(self.inputs, np.hsplit(batch, ends[:-1]), strict=True):
            values = columns.reshape(len(batch), *self.shapes.get(name, {}).values()).copy()
            arguments[name] = values if self.vectorized else values[0] if name in self.shapes else float(values[0])
        return arguments


def _failure(error: BaseException, with_traceback: bool) -> Failure:
    files = {"traceback.txt": traceback.format_exc().encode()} if with_traceback else {}
    return Failure(f"{type(error).__name__}: {error}", files)


class _WrongShapeError(Exception):
    pass
