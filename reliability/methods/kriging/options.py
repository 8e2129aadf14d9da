"""The options of Kriging."""

from dataclasses import dataclass, replace

from cimrel.reliability.errors import require
from cimrel.reliability.methods.kriging.coordinates import is_wide
from cimrel.reliability.problem import Problem

LEAST_CALLS = 4  # three give a process its mean, variance and length, and one more tests it
MOST_CALLS = 2000  # a fit costs the cube of their number
USUAL_CALLS = 200  # the default budget
_CALLS_PER_INPUT = 3  # that a wide model gets beyond that: enough for an effect with no order, and one curved direction
_MOST_BY_DEFAULT = 1000


@dataclass(frozen=True)
class Options:
    max_calls: int | None = None
    tolerance: float = 0.04
    batch: int = 4
    reuse: bool = True

    def __post_init__(self) -> None:
        is_in_range = self.max_calls is None or LEAST_CALLS <= self.max_calls <= MOST_CALLS
        require(is_in_range, "max_calls", f"must be from {LEAST_CALLS} to {MOST_CALLS}")
        require(0 < self.tolerance < 1, "tolerance", "must lie between 0 and 1")
        require(self.batch >= 1, "batch", "must be at least 1")

    def for_problem(self, problem: Problem) -> "Options":
        """With the default budget, if it has none and the problem's models are known."""
        problem = problem.with_response_columns
        if self.max_calls or not problem.uses:
            return self
        inputs = max((len(batch.inputs) for batch in problem.uses if is_wide(problem, batch)), default=0)
        return replace(self, max_calls=default_calls(inputs))


def default_calls(wide_inputs: int) -> int:
    return min(USUAL_CALLS + _CALLS_PER_INPUT * wide_inputs, _MOST_BY_DEFAULT)
