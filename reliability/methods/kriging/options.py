"""The options of Kriging."""

from dataclasses import dataclass

from cimrel.reliability.errors import require

LEAST_CALLS = 4  # three give a process its mean, variance and length, and one more tests it
MOST_CALLS = 2000  # a fit costs the cube of their number


@dataclass(frozen=True)
class Options:
    max_calls: int = 200
    tolerance: float = 0.04
    batch: int = 4
    reuse: bool = True

    def __post_init__(self) -> None:
        require(LEAST_CALLS <= self.max_calls <= MOST_CALLS, "max_calls", f"must be from {LEAST_CALLS} to {MOST_CALLS}")
        require(0 < self.tolerance < 1, "tolerance", "must lie between 0 and 1")
        require(self.batch >= 1, "batch", "must be at least 1")
