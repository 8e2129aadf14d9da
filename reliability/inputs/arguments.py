"""The arguments of a distribution, and what they must satisfy."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.errors import InputError

LIST_KEYS = ("x", "cdf", "exceedance", "values", "probabilities", "data", "survived", "truncate")
TEST_RESULTS = ("data", "survived")
"""The lists that hold plain numbers, and no formulas."""
WORD_KEYS = {"interpolate": ("beta",)}
"""The keys that take one of these words. As an argument, a word is its place among them."""


@dataclass(frozen=True, eq=False)
class Arguments:
    """A distribution's arguments by key. Each is (rows,), or (rows, entries) for `LIST_KEYS`.

    A row is a design, or a sample of a conditional variable.
    """

    given: Mapping[str, Floats]
    strict: bool = True
    """Whether an invalid row is refused. Otherwise it is only noted in `invalid`."""
    _faults: list[Bools] = field(default_factory=list)

    def __getitem__(self, key: str) -> Floats:
        return self.given[key]

    def __contains__(self, key: str) -> bool:
        return key in self.given

    @property
    def rows(self) -> int:
        return max(map(len, self.given.values()), default=1)

    @property
    def invalid(self) -> Bools:
        return np.logical_or.reduce([np.zeros(self.rows, dtype=bool), *self._faults])

    def get(self, key: str, default: float) -> Floats:
        return self.given.get(key, np.full(self.rows, default, dtype=float))

    def adding(self, **more: Floats) -> "Arguments":
        return replace(self, given={**self.given, **more})

    def require(self, holds: Bools, key: str, cause: str, shown: Floats | None = None) -> None:
        """The message shows the value of `key`, or of `shown`, in the first row where `holds` does not."""
        fault = np.broadcast_to(~holds.reshape(len(holds), -1).all(axis=1), self.rows)
        self._faults.append(fault)
        if self.strict and fault.any():
            row = int(np.argmax(fault))
            values = self.given.get(key) if shown is None else shown
            if values is not None and values.ndim == 1:
                cause += f", but is {values[row]:g}"
            raise InputError(cause if fault.all() else f"{cause} at design {row}", key)

    def positive(self, key: str) -> Floats:
        self.require(self[key] > 0, key, "must be positive")
        return self[key]

    def not_negative(self, key: str) -> Floats:
        self.require(self[key] >= 0, key, "must not be negative")
        return self[key]

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the std, which may be given as `cov`."""
        if "std" in self:
            return self["mean"], self.not_negative("std")
        cov = self.not_negative("cov")
        self.require(self["mean"] != 0, "mean", "must not be 0 where the spread is given as cov")
        return self["mean"], cov * np.abs(self["mean"])

    def mean_above_lower(self) -> Floats:
        """Return the mean less `lower` (by default 0), which must be positive."""
        excess = self["mean"] - self.get("lower", 0)
        self.require(excess > 0, "mean", "must be above lower" if "lower" in self else "must be positive")
        return excess

    def limits(self, lower: float = -np.inf, upper: float = np.inf) -> tuple[Floats, Floats]:
        """`lower` and `upper`, with these defaults."""
        low, high = self.get("lower", lower), self.get("upper", upper)
        self.require(high > low, "upper", "must be above lower", high)
        return low, high
