"""The options of Monte Carlo sampling."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.errors import require
from cimrel.reliability.inputs.sobol import REPLICATES

FIRST_CHECKPOINT = 256  # fewer samples than this say too little about the coefficient of variation
_SOBOL_ERROR_PER_COV = 1 / 8  # so that the usual 0.02 gives the indices' second decimal


@dataclass(frozen=True)
class Options:
    samples: int = 1_000_000
    target_cov: float | None = None
    sampler: Literal["random", "sobol"] = "random"
    chunk_size: int | None = None
    sensitivities: bool = False

    def __post_init__(self) -> None:
        require(1 <= self.samples <= 2**53, "samples", f"must be from 1 to 9e15, but is {self.samples}")
        require(self.target_cov is None or 0 < self.target_cov < 1, "target_cov", "must lie between 0 and 1")
        require(self.chunk_size is None or self.chunk_size >= 1, "chunk_size", "must be at least 1")
        if self.sampler == "sobol":
            cause = f"must be from {REPLICATES} to 1e11 for Sobol sampling"
            require(REPLICATES <= self.samples <= 1e11, "samples", cause)

    @property
    def replicates(self) -> int:
        return REPLICATES if self.sampler == "sobol" else 1

    @property
    def sobol_error(self) -> float:
        """At 95%, to which Sobol indices are sampled. With no target, it is about what so many plain samples give."""
        return _SOBOL_ERROR_PER_COV * self.target_cov if self.target_cov else 2 / self.samples**0.5

    def goes_on(self, cov: Floats, samples: int) -> Bools:
        """By design: whether it takes more samples, with this coefficient of variation after so many."""
        return cov > self.target_cov if self.target_cov else np.ones(len(cov), dtype=bool)

    def checkpoints(self) -> Iterator[int]:
        """The sample sizes at which a design may stop. They are fixed, so that chunks cannot move them."""
        size = FIRST_CHECKPOINT
        while self.target_cov is not None and size < self.samples:
            yield size
            if self.sampler == "random" and 3 * size // 2 < self.samples:
                yield 3 * size // 2
            size *= 2
        yield self.samples
