"""The key `measured`."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from cimrel.pipeline.schema.values import Quantity
from cimrel.pipeline.validation import Record
from cimrel.reliability.errors import require


class Measured(Record):
    of: str
    value: Any
    """One reading or a list of them; over an index, a list with that for each member; or a column of a file."""
    std: Quantity | None = None
    cov: Quantity | None = None

    @model_validator(mode="before")
    @classmethod
    def _no_unit(cls, data: Any) -> Any:
        cause = "a reading has the unit of what `of` names, and so has its std; state it there, or under `units`"
        require(not (isinstance(data, dict) and "unit" in data), "unit", cause)
        return data

    @model_validator(mode="after")
    def _one_error(self) -> Self:
        require((self.std is None) != (self.cov is None), "", "give the reading's error as either std or cov")
        return self


Measurements = Annotated[
    tuple[Measured, ...], BeforeValidator(lambda value: [value] if isinstance(value, dict) else value)
]
"""A single one needs no list."""
