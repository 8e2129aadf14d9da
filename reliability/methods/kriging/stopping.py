"""When Kriging has made enough calls."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

# A process's own error estimate is too small where it has not looked, so it must also predict this many further calls.
# Twelve is three default batches, with nine exploration points. It is empirical: each one more is a solver run.
CONFIRMING_CALLS = 12
# They take these turns: the most useful point, or a far one where the system is thought to fail, or to be safe.
CONFIRMING_TURNS = ("useful", "failing", "safe", "failing")
# In many dimensions a far point is unlike any sample, and would only spoil what the runs say of the remainder.
WIDE_CONFIRMING_TURNS = ("useful", "failing")
SAFE_CALLS, FAILING_CALLS = (
    CONFIRMING_CALLS * CONFIRMING_TURNS.count(turn) // len(CONFIRMING_TURNS) for turn in ("safe", "failing")
)
# Calls count as confirming from this many tolerances on. The error falls fast at the end, so starting early lets the
# last useful calls confirm too, and few are spent on confirming alone.
_NEARLY_ACCURATE = 5


@dataclass(frozen=True)
class StoppingRule:
    """Stop when every design is accurate, and the surrogate has been confirmed.

    `errors` are the designs' `Uncertainty.relative_error`. Calls *contradict* the surrogate if they move a pf by more
    than that error. `Learning` also stops at `max_calls`, and before that does not stop while points are queued: second
    tries beside failed calls, and points in the gaps that known runs leave.
    """

    tolerance: float
    confirming_calls: int = 0
    """Made since the last contradiction, while the designs were nearly accurate."""

    def is_met(self, errors: Iterable[float]) -> bool:
        return self.is_confirmed and all(error <= self.tolerance for error in errors)

    @property
    def is_confirmed(self) -> bool:
        return self.confirming_calls >= CONFIRMING_CALLS

    def counts(self, errors: Iterable[float]) -> bool:
        """Whether the designs are so nearly accurate that the next calls confirm."""
        return all(error <= _NEARLY_ACCURATE * self.tolerance for error in errors)

    def after(self, calls: int, errors: Iterable[float], contradicted: bool) -> "StoppingRule":
        """The rule after a batch of `calls`, before which the designs had these `errors`."""
        if contradicted:
            return replace(self, confirming_calls=0)
        if self.counts(errors):
            return replace(self, confirming_calls=self.confirming_calls + calls)
        return self
