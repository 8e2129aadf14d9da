"""A Python function as a model."""

import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cimrel.pipeline.solvers.code import Code
from cimrel.pipeline.solvers.outcome import Failure, Outcome, persevere
from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import CANCELLED, RunError

_VECTOR_POINTS = 1 << 14  # in one call: NumPy's overhead is then nothing, and its arrays stay in the cache
_TRACEBACKS = 3  # kept of one batch; further ones would say the same


@dataclass(frozen=True, eq=False)
class Function:
    code: Code
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    vectorized: bool
    retries: int

    @property
    def batch_size(self) -> int:
        return _VECTOR_POINTS if self.vectorized else 1

    def run(self, points: Floats, cancelled: Callable[[], bool]) -> Outcome:
        try:
            function = self.code.function()
        except Exception as error:
            raise RunError(f"a worker cannot load the model: {type(error).__name__}: {error}") from None
        tracebacks = iter(range(_TRACEBACKS))

        def attempt(batch: Floats) -> Outcome | Failure:
            if cancelled():
                raise RunError(CANCELLED)
            arguments = np.array(batch.T) if self.vectorized else batch[0].tolist()
            try:
                with np.errstate(all="ignore"):
                    values = self._values(function(**dict(zip(self.inputs, arguments, strict=True))), len(batch))
            except (Exception, SystemExit) as error:
                kept = len(batch) == 1 and next(tracebacks, None) is not None
                files = {"traceback.txt": traceback.format_exc().encode()} if kept else {}
                about_arrays = self.vectorized and "array" in str(error)
                hint = " (if it takes one point a call, set vectorized: false)" if about_arrays else ""
                return Failure(f"{type(error).__name__}: {error}{hint}", files)
            blank = Failure("the function returned NaN, or no real number", {})
            return Outcome(values, dict.fromkeys(np.flatnonzero(np.isnan(values).any(axis=1)).tolist(), blank))

        return persevere(attempt, points, len(self.outputs), self.retries)

    def _values(self, returned: Any, count: int) -> Floats:
        if not isinstance(returned, Mapping):
            if len(self.outputs) > 1:
                raise TypeError(f"the function should return a dict with the keys {', '.join(self.outputs)}")
            returned = {self.outputs[0]: returned}
        values = np.empty((count, len(self.outputs)))
        for column, name in zip(values.T, self.outputs, strict=True):
            if name not in returned:
                raise LookupError(f"the function returned {', '.join(map(str, returned))} but no {name}")
            found = np.ma.filled(returned[name], np.nan)
            # One number for many points may be a reduction over them, and is not spread: halving sorts it out.
            if found.size != count:
                raise ValueError(f"the function returned {found.size} values of {name} for {count} point(s)")
            column[:] = (np.where(found.imag == 0, found.real, np.nan) if np.iscomplexobj(found) else found).ravel()
        return values
