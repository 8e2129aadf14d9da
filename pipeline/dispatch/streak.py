"""Hold failed runs back from the store until it is clear that the solver was in working order."""

import time
from collections.abc import Container
from typing import NamedTuple

from cimrel.pipeline.solvers.outcome import Failure
from cimrel.pipeline.storage.evaluations import Run

# After this many failures in a row, a point that has worked is run again: two of Kriging's default batches.
_FIRST_TEST = 8
# Where failures are common and real, the tests thin out to one in this many, so that they add under 2% to the runs.
_RAREST_TEST = 64
_LAST_TEST = 3  # a study that ends on this many is tested too; one or two are the usual end of a search at a collapse


class Held(NamedTuple):
    run: Run
    failure: Failure
    ended: float


class Streak:
    """A success vouches for the failures that had ended when it began: one that was under way had its licence."""

    def __init__(self) -> None:
        self.held: dict[bytes, Held] = {}
        self._length, self._test_at = 0, _FIRST_TEST

    def add(self, key: bytes, run: Run, failure: Failure) -> None:
        self.held[key] = Held(run, failure, time.monotonic())
        self._length += 1

    def vouched_for(self, began: float, beside: Container[bytes] = ()) -> dict[bytes, Held]:
        """By a success that `began` then, with the failures `beside` it in its batch. They are held no longer."""
        self._length = 0
        vouched = [key for key, held in self.held.items() if held.ended <= began or key in beside]
        return {key: self.held.pop(key) for key in vouched}

    @property
    def needs_a_test(self) -> bool:
        return self._length >= self._test_at

    @property
    def is_in_doubt(self) -> bool:
        """Whether a study that ends now needs a test."""
        return self._length >= _LAST_TEST

    def passed_a_test(self) -> None:
        self._test_at = min(2 * self._test_at, _RAREST_TEST)
