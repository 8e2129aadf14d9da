"""The keys of a study's `variables`, `correlation` and `copulas`."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from cimrel.pipeline.schema.indices import Autocorrelation, OneOrMore
from cimrel.pipeline.schema.texts import TEXT_KEYS
from cimrel.pipeline.schema.values import Quantity, quantity
from cimrel.pipeline.validation import Record
from cimrel.reliability.errors import InputError, excerpt, located, require
from cimrel.reliability.inputs.arguments import LIST_KEYS, TEST_RESULTS, WORD_KEYS
from cimrel.reliability.inputs.families import form_of

Pairs = tuple[tuple[str, str, Quantity], ...]


def _argument(key: str, value: Any) -> Any:
    """A number or a formula; or, where the key takes one, a word, a list or a column of a file."""
    if key in WORD_KEYS:
        require(value in WORD_KEYS[key], "", f"should be {' or '.join(WORD_KEYS[key])}, but is {excerpt(str(value))}")
        return value
    if key not in LIST_KEYS:
        return quantity(value)
    if isinstance(value, dict) and key != "truncate":
        return value
    if key == "truncate":
        require(
            isinstance(value, list | tuple) and len(value) == 2, "", "should read [lowest, highest]; one may be null"
        )
        return [
            None if end in (None, open_end) else quantity(end)
            for end, open_end in zip(value, (-math.inf, math.inf), strict=True)
        ]
    require(isinstance(value, list | tuple) and value, "", "should be a list of numbers, or {file: ..., column: ...}")
    entries = []
    for place, entry in enumerate(value):
        with located(str(place)):
            entries.append(quantity(entry))
            if key in TEST_RESULTS and isinstance(entry, str):
                raise InputError(f"should be a number, but is {excerpt(entry)}")
    return entries


class VariableSpec(Record):
    """`dist`, and the distribution's arguments as further keys."""

    model_config = ConfigDict(extra="allow")
    dist: str
    indices: Annotated[OneOrMore, Field(alias="for")] = ()
    autocorrelation: Autocorrelation | None = None

    @model_validator(mode="before")
    @classmethod
    def _arguments(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        own, checked = [field.alias or name for name, field in cls.model_fields.items()], {}
        for key, value in data.items():
            if value is None and str(key).isdigit():
                raise InputError(f"the stray {key!r} looks like a decimal comma; write numbers with a point")
            if type(value) is not float or (key, value) not in (("lower", -math.inf), ("upper", math.inf)):
                checked[key] = value
        if not isinstance(checked.get("dist"), str):  # which is the fault to report, since the keys depend on it
            return checked
        arguments = [key for key in checked if key not in own]
        form_of(
            checked["dist"], list(map(str, arguments)), [*own, *TEXT_KEYS]
        )  # an unknown key has no right kind of value
        for key in arguments:
            with located(key):
                checked[key] = _argument(key, checked[key])
        return checked

    @property
    def arguments(self) -> dict[str, Any]:
        return dict(self.__pydantic_extra__ or {})


class CorrelationSpec(Record):
    kind: Literal["pearson", "spearman", "kendall", "gaussian"] = "pearson"
    pairs: Pairs = ()
    variables: tuple[str, ...] | None = None
    matrix: Any = None
    """Rows of numbers or formulas, or a table file."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        require(not (self.pairs and self.matrix is not None), "", "give either pairs, or variables and matrix")
        require(self.matrix is not None or self.variables is None, "matrix", "is missing")
        require(self.matrix is None or self.variables, "variables", "is missing; it names the matrix's rows, in order")
        return self


class CopulaSpec(Record):
    family: Literal["gumbel", "clayton", "frank", "t"]
    variables: Annotated[tuple[str, ...], Field(min_length=1)]
    tau: Quantity = None
    theta: Quantity = None
    rho: Quantity = None
    df: Quantity = None

    @model_validator(mode="after")
    def _its_parameters(self) -> Self:
        sets = [{"rho", "df"}, {"tau", "df"}] if self.family == "t" else [{"tau"}, {"theta"}]
        takes = "rho and df, or tau and df" if self.family == "t" else "either tau or theta"
        require(set(self.arguments) in sets, "", f"a {self.family} copula takes {takes}")
        return self

    @property
    def arguments(self) -> dict[str, float | str]:
        return {key: value for key in ("tau", "theta", "rho", "df") if (value := getattr(self, key)) is not None}
