"""A study's `measured`, as one more comparison of evidence; `reliability.readings` has the mathematics."""

import math
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from pathlib import Path
from typing import Any, NamedTuple

from cimrel.pipeline.building.collapses import with_collapses
from cimrel.pipeline.building.indices import by_member
from cimrel.pipeline.building.scope import Scope
from cimrel.pipeline.reading.column_file import ColumnFile
from cimrel.pipeline.reading.readings_file import read_readings
from cimrel.pipeline.schema.measured import Measured
from cimrel.pipeline.schema.study import Study
from cimrel.pipeline.schema.values import quantity
from cimrel.reliability.errors import located, require
from cimrel.reliability.expressions.graph import Graph, Node
from cimrel.reliability.expressions.indexed import member_labels
from cimrel.reliability.inputs.variables import Variable
from cimrel.reliability.models import names_in, needed_by
from cimrel.reliability.problem import Problem
from cimrel.reliability.readings import HIDDEN, Readings

MAX_READINGS = 10_000  # the search for the posterior holds each one's slope along each variable
_TINY = 1e-300  # stands for 0, whose logarithm is no number
_STANDARD = Graph((Node("number", value=0.0), Node("number", value=1.0)), (0, 1))
HIDDEN_VARIABLES = tuple(Variable(name, "normal", ("mean", "std"), _STANDARD, "measured") for name in HIDDEN)


class Reading(NamedTuple):
    name: str
    error: int
    """The node of its error, in its standard deviations."""
    std: int


def with_readings_inlined(study: Study, scope: Scope) -> Study:
    """With the contents of each table file. How those are laid out depends on what is measured."""

    units: dict[str, str] = {}

    def inlined(number: int, spec: Measured) -> Measured:
        if not isinstance(spec.value, dict):
            return spec
        with located(f"measured.{number}.value"):
            file = ColumnFile.checked(spec.value)
        indices = {dim: scope.indices[dim] for dim in scope.expand(f"measured.{number}.of", spec.of).dims}
        with located(file=str(path := Path(study.origin).parent / file.file)):
            found, unit = read_readings(file, path, indices)
        if spec.of in scope.sections:
            units[spec.of] = unit or units.get(spec.of, "")
        value: list[Any] = [own[0] if len(own) == 1 else own or None for own in found]
        for size in reversed([len(values) for values in indices.values()]):
            value = [value[first : first + size] for first in range(0, len(value), size)]
        return spec.model_copy(update={"value": value[0]})

    measured = tuple(inlined(*each) for each in enumerate(study.measured))
    return study.model_copy(update={"measured": measured}).with_units(units)


def stated_texts(spec: Measured) -> Iterator[tuple[str, str]]:
    """Its formulas, with their keys."""

    def within(value: Any) -> Iterator[str]:
        if isinstance(value, list | tuple):
            yield from (text for entry in value for text in within(entry))
        elif isinstance(value, str):
            yield value

    yield from ((key, text) for key in ("of", "value", "std", "cov") for text in within(getattr(spec, key)))


def expand_readings(study: Study, scope: Scope) -> list[Reading]:
    found = [
        each for number, spec in enumerate(study.measured) for each in _readings(f"measured.{number}", spec, scope)
    ]
    require(len(found) <= MAX_READINGS, "measured", f"there are {len(found):,} readings; the limit is {MAX_READINGS:,}")
    return found


def _readings(key: str, spec: Measured, scope: Scope) -> list[Reading]:
    truth, error_key = scope.expand(f"{key}.of", spec.of), f"{key}.{'std' if spec.cov is None else 'cov'}"
    random = set(scope.graph_of(truth.nodes.ravel().tolist()).names) - scope.parameters
    require(random, f"{key}.of", "depends on no variable, so a reading of it says nothing")
    sizes = scope.spread(error_key, scope.expand(error_key, spec.std or spec.cov or 0.0), truth.dims)
    with located(f"{key}.value"):
        members = by_member(spec.value, truth.dims, scope.indices, _values)
        require(any(members), "", "has no reading")
    labels, apply, found = member_labels(spec.of, truth.dims, scope.indices), scope.apply, []
    for label, true, size, values in zip(labels, truth.nodes.ravel().tolist(), sizes, members, strict=True):
        require(not values or scope.number_at(size, 1) > 0, error_key, "must be positive")
        for value in values:
            read = scope.spread(f"{key}.value", scope.expand(f"{key}.value", value), allowed=("design_points",))[0]
            if spec.cov is None:
                std, error = apply("max", apply("abs", size), _TINY), apply("sub", read, true)
            else:
                require(scope.number_at(read, 1) != 0, f"{key}.value", "cannot be 0 with a cov; give a std")
                std = apply("sqrt", apply("max", apply("log", apply("add", 1.0, apply("mul", size, size))), _TINY))
                error = apply("log", apply("max", apply("div", true, read), _TINY))
            shown = value if isinstance(value, str) else f"{value:.12g}"
            found.append(Reading(f"{label} = {shown} ({key})", apply("div", error, std), std))
    return found


def _values(entry: Any) -> list[float | str]:
    """One member's readings. A gap is null, or NaN as in a data frame."""
    values = entry if isinstance(entry, list | tuple) else [entry]
    return [quantity(each) for each in values if not (each is None or (isinstance(each, float) and math.isnan(each)))]


def evidence_node(readings: Sequence[Reading], scope: Scope) -> int:
    """The log likelihood less the threshold."""
    squares = reduce(partial(scope.apply, "add"), (scope.apply("mul", each.error, each.error) for each in readings))
    log_likelihood = scope.apply("sub", scope.apply("mul", -0.5, squares), _log_stds(readings, scope))
    return scope.apply("sub", log_likelihood, scope.leaf(HIDDEN[-1]))


def _log_stds(readings: Sequence[Reading], scope: Scope) -> int:
    varying = (scope.apply("log", each.std) for each in readings if not scope.number_at(each.std, 0))
    return reduce(partial(scope.apply, "add"), varying, scope.apply("abs", 0.0))


def readings_of(readings: Sequence[Reading], scope: Scope, problem: Problem) -> Readings:
    errors = scope.graph_of([*(each.error for each in readings), _log_stds(readings, scope)])
    errors = with_collapses(errors, needed_by(errors, problem.uses), range(len(errors.outputs)))
    names = problem.upstream(names_in(errors, needed_by(errors, problem.uses)))
    variables, parameters = (
        tuple(place for place, name in enumerate(each) if name in names)
        for each in (problem.variable_names, problem.parameters)
    )
    return Readings(tuple(each.name for each in readings), errors, variables, parameters)
