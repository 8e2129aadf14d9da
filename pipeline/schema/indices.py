"""The keys that make a study's parts run over indices."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, PositiveFloat, Tag

from cimrel.pipeline.schema.values import Quantity
from cimrel.pipeline.validation import Record

OneOrMore = Annotated[tuple[str, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
"""A list of texts, of which a single one needs no brackets."""


class IndexRange(Record):
    start: Annotated[float, Field(alias="from")]
    to: float
    step: PositiveFloat = 1


def _index_shape(value: Any) -> str:
    return (
        "<range>"
        if isinstance(value, dict | IndexRange)
        else "<list>"
        if isinstance(value, list | tuple)
        else "<count>"
    )


IndexSpec = Annotated[
    Annotated[int, Field(ge=1), Tag("<count>")]
    | Annotated[tuple[float, ...], Field(min_length=1), Tag("<list>")]
    | Annotated[IndexRange, Tag("<range>")],
    Discriminator(_index_shape),
]


class IndexedConstant(Record):
    indices: Annotated[OneOrMore, Field(alias="for", min_length=1)]
    values: Any
    """A list, nested for several indices, of numbers or formulas; or a column of a file."""


Constant = Annotated[
    Annotated[Quantity, Tag("<one>")] | Annotated[IndexedConstant, Tag("<indexed>")],
    Discriminator(lambda value: "<indexed>" if isinstance(value, dict | IndexedConstant) else "<one>"),
]


class Autocorrelation(Record):
    model: Literal["exponential", "gaussian"]
    length: Quantity
    floor: Quantity = 0.0
    over: OneOrMore = ()
    """The coordinates that measure the distance: indices, or constants over them. By default, all of its indices."""
