"""The keys `target` and `optimize`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from cimrel.pipeline.schema.indices import OneOrMore
from cimrel.pipeline.schema.values import Name, Quantity
from cimrel.pipeline.validation import Record
from cimrel.reliability.errors import require


class Target(Record):
    beta: Quantity | None = None
    pf: Quantity | None = None
    annual: bool = False

    @model_validator(mode="after")
    def _one(self) -> Self:
        require((self.beta is None) != (self.pf is None), "", "give either beta or pf")
        return self


class Choices(Record):
    """Of one parameter."""

    lower: float | None = None
    upper: float | None = None
    values: tuple[float, ...] = ()
    integer: bool = False
    start: float | None = None

    @model_validator(mode="after")
    def _a_range_or_a_list(self) -> Self:
        if self.values:
            require(
                self.lower is None and self.upper is None and not self.integer, "values", "stands alone, or with start"
            )
        else:
            require(self.lower is not None and self.upper is not None, "", "give lower and upper, or values")
        lower, upper = self.ends
        require(lower <= upper, "", "has no whole number in its range" if self.integer else "lower must not pass upper")
        require(self.start is None or lower <= self.start <= upper, "start", f"must be from {lower:g} to {upper:g}")
        return self

    @property
    def ends(self) -> tuple[float, float]:
        if self.lower is None or self.upper is None:
            return min(self.values), max(self.values)
        return (-(-self.lower // 1), self.upper // 1) if self.integer else (self.lower, self.upper)

    @property
    def first_value(self) -> float:
        """`start`, or an allowed value in the middle."""
        middle = sorted(self.values)[len(self.values) // 2] if self.values else sum(self.ends) / 2
        return self.start if self.start is not None else middle // 1 if self.integer else middle


class Optimize(Record):
    over: Annotated[dict[Name, Choices], Field(min_length=1)]
    minimize: Quantity | None = None
    maximize: Quantity | None = None
    subject_to: OneOrMore = ()

    @model_validator(mode="after")
    def _one_objective(self) -> Self:
        require((self.minimize is None) != (self.maximize is None), "", "give either minimize or maximize")
        return self
