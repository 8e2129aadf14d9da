"""The keys of a study's `models`."""

import re
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    NonNegativeInt,
    PlainSerializer,
    PositiveFloat,
    PositiveInt,
    Tag,
    field_validator,
    model_validator,
)

from cimrel.pipeline.schema.indices import OneOrMore
from cimrel.pipeline.schema.values import Name
from cimrel.pipeline.validation import Record
from cimrel.reliability.errors import InputError, excerpt, require


def is_inside(path: str) -> bool:
    """Whether a relative path stays within its folder."""
    parts = PurePosixPath(path)
    return bool(parts.parts) and not parts.is_absolute() and ".." not in parts.parts and "\0" not in path


def _in_run_folder(path: str) -> str:
    require(is_inside(path), "", f"{excerpt(path)} must be a relative path within the run's folder")
    return str(PurePosixPath(path))


def _pattern(text: str) -> str:
    try:
        re.compile(text)
    except re.error as error:
        raise InputError(f"is not a regular expression: {error}") from None
    return text


def _function(value: Any) -> Any:
    named = isinstance(value, str) and re.fullmatch(r".+:[\w.]+", value)
    require(named or callable(value), "", "should read file.py:function or module:function")
    return value


def _stored_function(value: Any) -> str:
    return value if isinstance(value, str) else f"<callable>:{getattr(value, '__name__', 'object').strip('<>')}"


def _by_destination(files: Any) -> Any:
    """A plain list of files keeps each one's relative path, or else its name."""
    if not isinstance(files, list | tuple):
        return files
    return {file if is_inside(str(file)) else PurePosixPath(str(file)).name: file for file in files}


RunPath = Annotated[str, AfterValidator(_in_run_folder)]
Pattern = Annotated[str, AfterValidator(_pattern)]
Function = Annotated[Any, AfterValidator(_function), PlainSerializer(_stored_function, when_used="json")]
Files = Annotated[dict[RunPath, str], BeforeValidator(_by_destination), Field(default_factory=dict)]


class OutputSpec(Record):
    file: RunPath | None = None
    """By default the program's standard output; for a Python parser, the run's folder."""
    regex: Pattern | None = None
    json_path: Annotated[str | None, Field(alias="json")] = None
    csv: str | None = None
    python: Function = None
    match: Literal["first", "last"] | PositiveInt | None = None
    range: tuple[float | None, float | None] = (None, None)
    indices: Annotated[OneOrMore, Field(alias="for")] = ()

    @model_validator(mode="after")
    def _one_reader(self) -> Self:
        readers = (self.regex, self.json_path, self.csv, self.python)
        require(readers.count(None) >= 3, "", "give only one of regex, json, csv and python")
        require(not self.regex or re.compile(self.regex).groups <= 1, "regex", "may have one group, around the number")
        require(
            not (self.indices and self.match), "match", "cannot stand beside `for`, which takes every match in order"
        )
        low, high = self.range
        require(low is None or high is None or low <= high, "range", "should read [lowest, highest]")
        return self


class Batch(Record):
    table: RunPath = "points.csv"
    size: PositiveInt = 100


class CollapseWhen(Record):
    exit_codes: tuple[int, ...] = ()
    pattern: Pattern | None = None

    @model_validator(mode="after")
    def _says_when(self) -> Self:
        require(self.exit_codes or self.pattern, "", "needs exit_codes or a pattern")
        require(0 not in self.exit_codes, "exit_codes", "0 is success; use a pattern for a solver that exits with it")
        return self


def _tables(value: Any) -> Any:
    entries = value if isinstance(value, list | tuple) else [value]
    return [entry if isinstance(entry, dict) else {"file": str(entry)} for entry in entries]


class CoarseSpec(Record):
    python: Function = None
    """It takes arrays."""
    inputs: tuple[Name, ...] | None = None
    files: Files
    formulas: dict[Name, str] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        require(bool(self.python) != bool(self.formulas), "", "give either python or formulas")
        require(self.python or not (self.inputs or self.files), "", "inputs and files go with python")
        return self


class _Model(Record):
    coarse: CoarseSpec | None = None
    known_runs: Annotated[tuple[dict[str, Any], ...], BeforeValidator(_tables)] = ()
    """Table files."""
    collapse_when: CollapseWhen | None = None
    inputs: tuple[Name, ...] | None = None
    files: Files
    retries: NonNegativeInt = 0
    max_concurrent: PositiveInt | None = None
    licence: str | None = None
    """Models that name the same licence share their `max_concurrent`."""
    version: str = ""
    """Any text. Changing it discards the stored runs, as after an upgrade of the solver."""

    @property
    def output_indices(self) -> dict[str, tuple[str, ...]]:
        """The indices that each output runs over."""
        outputs: Any = vars(self)["outputs"]
        return {name: outputs[name].indices if isinstance(outputs, dict) else () for name in outputs}


class FunctionOutput(Record):
    indices: Annotated[OneOrMore, Field(alias="for")] = ()


NamedOutputs = Annotated[
    Annotated[tuple[Name, ...], Field(min_length=1), Tag("<list>")]
    | Annotated[dict[Name, FunctionOutput], Field(min_length=1), Tag("<mapping>")],
    Discriminator(lambda value: "<mapping>" if isinstance(value, dict) else "<list>"),
]


class FunctionModel(_Model):
    python: Function
    outputs: NamedOutputs
    vectorized: bool = True

    @model_validator(mode="after")
    def _no_exit_codes(self) -> Self:
        has_codes = self.collapse_when and self.collapse_when.exit_codes
        require(not has_codes, "collapse_when.exit_codes", "a function has none; give a pattern for its exception")
        return self


class ManualModel(_Model):
    manual: Literal[True]
    inputs: Annotated[tuple[Name, ...], Field(min_length=1)]
    outputs: NamedOutputs


class ProgramModel(_Model):
    command: Annotated[tuple[str, ...], Field(min_length=1)]
    outputs: Annotated[dict[Name, OutputSpec], Field(min_length=1)]
    templates: Files
    environment: dict[str, str] = Field(default_factory=dict)
    error_pattern: Pattern | None = None
    timeout: PositiveFloat | None = None
    batch: Batch | None = None
    scratch: str | None = None
    """Where the runs' folders are made, on the worker; by default its temporary folder."""

    @field_validator("command", mode="before")
    @classmethod
    def _no_shell(cls, command: Any) -> Any:
        require(not isinstance(command, str), "", "should be a list of arguments, as [ccx, -i, job]: there is no shell")
        for index, word in enumerate(command if isinstance(command, list | tuple) else ()):
            require(not isinstance(word, float), str(index), "put this number in quotes, to keep its spelling")
        return command


def _kind(value: Any) -> str:
    if isinstance(value, dict):
        return "<function>" if "python" in value else "<manual>" if "manual" in value else "<program>"
    return (
        "<function>"
        if isinstance(value, FunctionModel)
        else "<manual>"
        if isinstance(value, ManualModel)
        else "<program>"
    )


AnyModel = FunctionModel | ProgramModel | ManualModel
ModelSpec = Annotated[
    Annotated[FunctionModel, Tag("<function>")]
    | Annotated[ProgramModel, Tag("<program>")]
    | Annotated[ManualModel, Tag("<manual>")],
    Discriminator(_kind),
]
