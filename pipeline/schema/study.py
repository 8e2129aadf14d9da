"""The study format: its keys and the types of their values. `build` checks what they mean."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, PrivateAttr, Tag, field_validator, model_validator

from cimrel.pipeline.schema.design import Optimize, Target
from cimrel.pipeline.schema.indices import Constant, IndexSpec, OneOrMore
from cimrel.pipeline.schema.inputs import CopulaSpec, CorrelationSpec, Pairs, VariableSpec
from cimrel.pipeline.schema.measured import Measurements
from cimrel.pipeline.schema.models import ModelSpec
from cimrel.pipeline.schema.responses import Responses
from cimrel.pipeline.schema.texts import TEXT_KEYS, with_texts_collected, without_keys
from cimrel.pipeline.schema.values import GateFormula, Member, Name, Quantity
from cimrel.pipeline.validation import Record
from cimrel.reliability.errors import InputError, require, unknown

MAX_COMPONENTS = 2000  # a CI-matrix is then 32 MB a design
MAX_VARIABLES = 10_000  # a correlation matrix is then 800 MB
_SIMPLE_SYSTEMS = ("series", "parallel")


def _shape(value: Any) -> str:
    return "<text>" if isinstance(value, str) else "<list>" if isinstance(value, list | tuple) else "<mapping>"


def _is_row_of_numbers(row: Any) -> bool:
    return isinstance(row, list | tuple) and bool(row) and all(type(entry) in (int, float) for entry in row)


class ComponentSpec(Record):
    fails_when: str | None = None
    probability: Quantity = None
    """Of an independent basic event."""
    rate: Quantity = None
    """Of such an event, for each unit of time."""
    mission: Quantity = None
    """The time over which the rate acts, in a study without `time`."""
    fraction: Quantity = None
    """Of the probability that the rate gives, as in a beta-factor model."""
    indices: Annotated[OneOrMore, Field(alias="for")] = ()
    """By default, those that its formula runs over."""
    unit: str = ""
    """Of the two sides of its comparison."""
    description: str = ""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        forms = (self.fails_when, self.probability, self.rate)
        require(forms.count(None) < 3, "fails_when", "is missing")
        require(forms.count(None) == 2, "", "give only one of fails_when, probability and rate")
        for key in ("mission", "fraction"):
            require(self.rate is not None or getattr(self, key) is None, key, "goes with a rate only")
        return self

    @property
    def event_arguments(self) -> dict[str, float | str]:
        """Empty unless it is a basic event."""
        return self.model_dump(include={"probability", "rate", "mission", "fraction"}, exclude_defaults=True)


class SystemSpec(Record):
    k_out_of_n: Annotated[int, Field(strict=True)] | None = None
    works_when: str | None = None
    fails_when: str | None = None
    ss_matrix: tuple[tuple[Member, ...], tuple[int, ...], tuple[int, ...]] | None = None
    directed: bool = True
    file: OneOrMore = ()
    """In the Open-PSA format. Building a study puts their contents in its place."""
    top: str | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        forms = (self.k_out_of_n, self.works_when, self.fails_when, self.ss_matrix, self.file or None)
        cause = "give exactly one of k_out_of_n, works_when, fails_when, ss_matrix and file"
        require(self.top is None or self.file, "top", "goes with a file only; any other gate goes under fails_when")
        require(forms.count(None) == 4, "", cause)
        require(self.directed or self.ss_matrix, "directed", "applies to an ss_matrix only")
        return self


class Study(Record):
    """A validated study. Its fields are the keys of a study file."""

    name: str = "study"
    description: str = ""
    index: dict[Name, IndexSpec] = {}  # noqa: RUF012
    time: str | None = None
    variables: dict[Name, VariableSpec] = {}  # noqa: RUF012
    correlation: Annotated[
        Annotated[Pairs, Tag("<list>")] | Annotated[CorrelationSpec, Tag("<mapping>")],
        Discriminator(lambda value: "<mapping>" if isinstance(value, dict | CorrelationSpec) else "<list>"),
    ] = ()
    copulas: tuple[CopulaSpec, ...] = ()
    constants: dict[Name, Constant] = {}  # noqa: RUF012
    define: dict[Name, Quantity] = {}  # noqa: RUF012
    components: Annotated[
        Annotated[dict[str, ComponentSpec], Tag("<mapping>")] | Annotated[tuple[str, ...], Tag("<list>")],
        Discriminator(lambda value: "<list>" if _shape(value) == "<list>" else "<mapping>"),
    ] = {}  # noqa: RUF012
    gates: dict[str, GateFormula] = {}  # noqa: RUF012
    mission: Quantity = None
    """For each rate that has none of its own."""
    system: Annotated[
        Annotated[str, Tag("<text>")] | Annotated[SystemSpec, Tag("<mapping>")],
        Discriminator(lambda value: "<text>" if _shape(value) == "<text>" else "<mapping>"),
    ] = "series"
    given: OneOrMore = ()
    measured: Measurements = ()
    responses: Responses = None
    design_points: dict[str, Any] = {}  # noqa: RUF012
    models: dict[Name, ModelSpec] = {}  # noqa: RUF012
    ci_matrix: Any = None
    target: Target | None = None
    optimize: Optimize | None = None
    units: dict[str, str] = {}  # noqa: RUF012
    descriptions: dict[str, str] = {}  # noqa: RUF012
    _origin: str = PrivateAttr("")

    @model_validator(mode="before")
    @classmethod
    def _sections(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        for key, limit in (("components", MAX_COMPONENTS), ("variables", MAX_VARIABLES)):
            size = len(data[key]) if isinstance(data.get(key), dict | list | tuple) else 0
            require(size <= limit, key, f"there are {size:,}; the limit is {limit:,}")
        rows = data.get("correlation")
        if isinstance(rows, list | tuple) and any(_is_row_of_numbers(row) for row in rows):
            hint = "write {variables: [A, B], matrix: [[1, 0.4], [0.4, 1]]}, or pairs as [[A, B, 0.4]]"
            raise InputError(f"a matrix needs the names of its variables; {hint}", "correlation")
        stated = {key: value for key, value in data.items() if value is not None or key not in cls.model_fields}
        return with_texts_collected(stated)

    @field_validator("system")
    @classmethod
    def _simple_system(cls, system: str | SystemSpec) -> str | SystemSpec:
        if isinstance(system, str) and system.lower() not in _SIMPLE_SYSTEMS:
            hint = "a formula goes under works_when or fails_when"
            raise InputError(f"{unknown('system', system, _SIMPLE_SYSTEMS)} ({hint})")
        return system.lower() if isinstance(system, str) else system

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        cause = "there must be at least one" if "components" in self.model_fields_set else "is missing"
        require(self.has_components or self.responses, "components", cause)
        for key in () if self.has_components else ("gates", "mission", "system", "ci_matrix", "target", "optimize"):
            require(getattr(self, key) in (None, {}, "series"), key, "has no use in a study with no components")
        require(self.mission is None or self.time is None, "mission", "has no use beside `time`")
        require(len(set(self.components)) == len(self.components), "components", "a name stands twice")
        if self.ci_matrix is None:
            require(isinstance(self.components, dict), "components", "each needs fails_when, or give a ci_matrix")
            assert isinstance(self.components, dict)
            has_events = self.tree_files or any(spec.fails_when is None for spec in self.components.values())
            require(self.variables or has_events, "variables", "there must be at least one")
            return self
        require(isinstance(self.components, tuple), "components", "beside a ci_matrix, give a list of names")
        require(not self.tree_files, "system.file", "has no use beside a ci_matrix")
        for key in (
            "variables",
            "correlation",
            "copulas",
            "constants",
            "define",
            "design_points",
            "models",
            "index",
            "time",
            "mission",
            "given",
            "measured",
            "responses",
            "optimize",
        ):
            require(not getattr(self, key), key, "has no use beside a ci_matrix")
        return self

    @property
    def has_components(self) -> bool:
        return bool(self.components or self.tree_files)

    @property
    def tree_files(self) -> tuple[str, ...]:
        return () if isinstance(self.system, str) else self.system.file

    @property
    def component_texts(self) -> tuple[dict[str, str], dict[str, str]]:
        """Their units and their descriptions, by name."""
        specs = self.components.items() if isinstance(self.components, dict) else ()
        units = {name: spec.unit for name, spec in specs if spec.unit}
        return units, {name: spec.description for name, spec in specs if spec.description}

    @property
    def origin(self) -> str:
        """The file that the study came from, if any. Its paths are relative to that file."""
        return self._origin

    def as_mapping(self) -> dict[str, Any]:
        """Plain data, as a study file would hold it. Of a callable, only the name is left."""
        return self.model_dump(mode="json", exclude_defaults=True, by_alias=True)

    def as_asked(self, *ignored: str) -> dict[str, Any]:
        """As `as_mapping`, without these keys and without all that is only text. Stored work is found by its hash."""
        left_out = {"name", "description", *TEXT_KEYS.values(), *ignored}
        asked = {key: value for key, value in self.as_mapping().items() if key not in left_out}
        if isinstance(asked.get("components"), dict):
            asked["components"] = {name: without_keys(spec, TEXT_KEYS) for name, spec in asked["components"].items()}
        return asked

    def with_units(self, units: Mapping[str, str]) -> Self:
        """Those of a table's header. Its own stand."""
        return self.model_copy(update={"units": {name: unit for name, unit in units.items() if unit} | self.units})
