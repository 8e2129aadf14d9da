"""The kinds of value that a study's keys take."""

from numbers import Integral, Real
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, PlainValidator

from cimrel.reliability.errors import InputError, excerpt
from cimrel.reliability.expressions.tokens import is_name


def _name(text: str) -> str:
    if not is_name(text):
        raise InputError(f"{excerpt(text)} cannot stand in a formula: use letters, digits and _, and no digit first")
    return text


def quantity(value: Any) -> float | str:
    """A finite number, or the text of a formula."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"should be a number or a formula, but is {'empty' if value is None else repr(value)[:60]}")
    if value < -1.7e308 or not value < 1.7e308:
        raise InputError(f"should be finite, but is {str(value)[:20]}")
    return float(value)


def _member(value: Any) -> int | str:
    if isinstance(value, bool) or not isinstance(value, Integral | str):
        raise InputError(f"should be a name or a whole number, but is {repr(value)[:60]}")
    return value if isinstance(value, str) else int(value)


Name = Annotated[str, AfterValidator(_name)]
Quantity = Annotated[Any, PlainValidator(quantity)]
"""A number, or a formula."""
GateFormula = Annotated[str, BeforeValidator(lambda value: str(value).lower() if isinstance(value, bool) else value)]
"""A system formula; or, for a house event, true or false."""
Member = Annotated[Any, PlainValidator(_member)]
"""A component, by name or by its number from 1."""
