"""Hold failed runs back from the store until it is clear that the solver was in working order."""

from collections.abc import Container
from typing import NamedTuple

from cimrel.pipeline.solvers.outcome import Failure
from cimrel.pipeline.storage.evaluations import Run

# After this many failures in a row, a point that has worked is run again: two of Kriging's default batches.
_FIRST_TEST = 8
# Where failures are common and real, the tests thin out to one in this many, so that they add under 2% to the runs.
_RAREST_TEST = 64
# A study that ends with this many failures held is tested too. A search at a collapse usually ends on one or two.
_LAST_TEST = 3


class Held(NamedTuple):
    run: Run
    failure: Failure
    ended: float


class Streak:
    """The failed runs that are held back, and the number that have failed in a row.

    A success vouches only for the failures that had ended when it began. A run that was already under way may have
    got its licence before the solver broke, and so proves nothing about later ones.
    """

    def __init__(self) -> None:
        self.held: dict[bytes, Held] = {}
        self._length = 0
        self._test_at = _FIRST_TEST

    def add(self, key: bytes, held: Held) -> None:
        self.held[key] = held
        self._length += 1

    def vouched_for(self, began: float, beside: Container[bytes] = ()) -> dict[bytes, Held]:
        """Release and return the failures that ended before a success `began`, or lay `beside` it in its batch."""
        self._length = 0
        vouched = [key for key, held in self.held.items() if held.ended <= began or key in beside]
        return {key: self.held.pop(key) for key in vouched}

    @property
    def needs_a_test(self) -> bool:
        return self._length >= self._test_at

    @property
    def is_in_doubt(self) -> bool:
        """Whether a study that ends now needs a test. A slow success ends a row of failures, but clears none."""
        return len(self.held) >= _LAST_TEST

    def passed_a_test(self) -> None:
        self._test_at = min(2 * self._test_at, _RAREST_TEST)
