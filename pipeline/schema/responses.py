"""The key `responses`."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from cimrel.pipeline.schema.indices import OneOrMore
from cimrel.pipeline.validation import Record
from cimrel.reliability.errors import require
from cimrel.reliability.responses import QUANTILES

_MOST_QUANTILES = 200  # each is a column of the table; the exceedance curve has the whole distribution
_RAREST = 1e-12  # beyond it, 1 - level has lost its digits


class ResponsesSpec(Record):
    of: OneOrMore
    quantiles: Annotated[tuple[float, ...], BeforeValidator(lambda v: [v] if isinstance(v, int | float) else v)] = (
        QUANTILES
    )
    sobol: Annotated[bool, Field(strict=True)] = False

    @field_validator("of")
    @classmethod
    def _each_once(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        require(names, "", "there must be at least one")
        require(len(set(names)) == len(names), "", "a name stands twice")
        return names

    @field_validator("quantiles")
    @classmethod
    def _probabilities(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        require(1 <= len(levels) <= _MOST_QUANTILES, "", f"give from 1 to {_MOST_QUANTILES} of them")
        for level in levels:
            require(0 < level < 1, "", f"each must lie between 0 and 1, as 0.999 for 99.9%, but one is {level:g}")
            require(min(level, 1 - level) > _RAREST / 2, "", f"none can be nearer to 0 or 1 than {_RAREST:g}")
        return tuple(sorted(set(levels)))


def _in_full(value: Any) -> Any:
    return {"of": value} if isinstance(value, str | list | tuple) else value


Responses = Annotated[ResponsesSpec | None, BeforeValidator(_in_full)]
"""The names alone will do."""
