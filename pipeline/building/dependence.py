"""A study's `correlation` and `copulas`, and its variables' `autocorrelation`."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cimrel.pipeline.building.indices import study_indices
from cimrel.pipeline.building.scope import Scope
from cimrel.pipeline.schema.inputs import CorrelationSpec, VariableSpec
from cimrel.pipeline.schema.study import Study
from cimrel.pipeline.schema.values import quantity
from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import InputError, located, require, unknown
from cimrel.reliability.expressions.indexed import member_labels
from cimrel.reliability.inputs.dependence import Correlations, Dependence, Field, StatedCopula
from cimrel.reliability.inputs.variables import Variable

_MIRROR = 1e-9  # two entries this close are one, printed twice by a program that rounds

Entry = tuple[str, str, str, float | str]
"""Its key in the study, its two variables, and its number or formula."""


def dependence_texts(study: Study) -> Iterator[tuple[str, str]]:
    """Yield the key and the text of each formula in the study's correlations, copulas and fields."""
    texts = {key: text for key, _, _, text in _entries(study)}
    for number, copula in enumerate(study.copulas):
        texts |= {f"copulas.{number}.{key}": text for key, text in copula.arguments.items()}
    for name, spec in study.variables.items():
        texts |= _field_texts(name, spec)
    return ((key, text) for key, text in texts.items() if isinstance(text, str))


def dependence(study: Study, variables: Sequence[Variable], scope: Scope) -> Dependence:
    places = {each.name: index for index, each in enumerate(variables)}
    fields = [field for name, spec in study.variables.items() for field in _fields(name, spec, places, scope)]
    correlations = list(_correlations(study, variables, places, scope))
    for stated, field in itertools.product(correlations, fields):
        within = np.isin(stated.members, field.members)
        twice = np.triu(stated.numbers[np.ix_(within, within)], 1).any() or any(
            within[[i, j]].all() for i, j in stated.places
        )
        require(not twice, "correlation", f"gives a pair that {field.key} gives already")
    taken = {index: "correlation" for part in correlations for index in part.members.tolist()}
    taken |= {index: field.key for field in fields for index in field.members.tolist()}
    copulas = []
    for number, spec in enumerate(study.copulas):
        key, members = f"copulas.{number}", []
        for name in with_members(spec.variables, study):
            members.append(_place(name, places, scope, f"{key}.variables"))
            cause = f"{name} is in {taken.get(members[-1])} already; a copula's variables can be in nothing else"
            require(members[-1] not in taken, f"{key}.variables", cause)
            taken[members[-1]] = key
        require(len(members) >= 2, f"{key}.variables", "a copula joins at least two variables")
        formulas = scope.fixed_graph({f"{key}.{name}": text for name, text in spec.arguments.items()})
        copulas.append(StatedCopula(key, spec.family, np.array(members), tuple(spec.arguments), formulas))
    return Dependence((*correlations, *fields), tuple(copulas))


def _field_texts(name: str, spec: VariableSpec) -> dict[str, float | str]:
    field = spec.autocorrelation
    return {f"variables.{name}.autocorrelation.{key}": getattr(field, key) for key in ("length", "floor") if field}


def _fields(name: str, spec: VariableSpec, places: Mapping[str, int], scope: Scope) -> Iterator[Field]:
    """Yield the variable's random fields: one for each value of the indices that do not measure distance."""
    if spec.autocorrelation is None:
        return
    key, over = f"variables.{name}.autocorrelation", spec.autocorrelation.over or spec.indices
    require(spec.indices, key, "needs `for`: the index along which the variable is a field")
    dims, positions = _positions(f"{key}.over", over, spec.indices, scope)
    members = np.array([places[label] for label in member_labels(name, spec.indices, scope.indices)])
    members = members.reshape([len(scope.indices[dim]) for dim in spec.indices])
    members = np.moveaxis(members, [spec.indices.index(dim) for dim in dims], range(-len(dims), 0))
    formulas = scope.fixed_graph(_field_texts(name, spec))
    power = 1 if spec.autocorrelation.model == "exponential" else 2
    yield from (Field(key, own, positions, power, formulas) for own in members.reshape(-1, len(positions)))


def _positions(key: str, over: Sequence[str], own: Sequence[str], scope: Scope) -> tuple[list[str], Floats]:
    """Return the indices that the coordinates `over` run over, and their values there, (members, coordinates)."""
    require(len(set(over)) == len(over), key, "a name stands twice")
    for name in over:
        if name not in scope.sections:
            known = [each for each, section in scope.sections.items() if each in own or section == "constants"]
            raise InputError(unknown("index or constant", name, known), key)
        require(scope.dims(name), key, f"{name} is one value, but a coordinate must run over the index {own[0]}")
        for dim in scope.dims(name):
            what = f"{name} is an index" if name == dim else f"{name} runs over the index {dim}"
            require(dim in own, key, f"{what}, but the variable runs over {', '.join(own)} only")
    dims = list(dict.fromkeys(dim for name in over for dim in scope.dims(name)))
    positions = np.column_stack([scope.numbers(f"{key}.{name}", scope.expand(key, name), dims) for name in over])
    for row, column in np.argwhere(~np.isfinite(positions)):
        place = member_labels(over[column], dims, scope.indices)[row]
        raise InputError(f"{place} is {positions[row, column]:g}, but a coordinate must be finite", key)
    return dims, positions


def with_members(names: Sequence[str], study: Study) -> list[str]:
    """In a list of variables, a family stands for all its members."""
    indices = study_indices(study)
    dims = {name: spec.indices for name, spec in study.variables.items()}
    return [label for name in names for label in member_labels(name, dims.get(name, ()), indices)]


def _correlations(
    study: Study, variables: Sequence[Variable], places: Mapping[str, int], scope: Scope
) -> Iterator[Correlations]:
    """Yield the study's correlations as one record; or nothing, if it states none."""
    kind = study.correlation.kind if isinstance(study.correlation, CorrelationSpec) else "pearson"
    pairs: dict[tuple[int, int], tuple[str, float | str]] = {}
    for key, first, second, text in _entries(study):
        i, j = sorted((_place(first, places, scope, key), _place(second, places, scope, key)))
        require(i != j, key, f"names {first} twice")
        require((i, j) not in pairs, key, f"{first} and {second} already have a correlation")
        pairs[i, j] = key, text
    pairs = {pair: entry for pair, entry in pairs.items() if entry[1] != 0 or ".matrix." not in entry[0]}
    if not pairs:
        return
    members = np.unique(list(pairs))
    for each in (variables[index] for index in members):
        if kind != "gaussian" and not set(each.arguments.names) <= set(scope.parameters):
            cause = (
                f"{each.name} depends on other variables, so only kind: gaussian can correlate it (by its own score)"
            )
            raise InputError(cause, "correlation")
    own = {index: place for place, index in enumerate(members.tolist())}
    numbers = np.eye(len(members))
    formulas = {}
    for (i, j), (key, text) in pairs.items():
        if isinstance(text, str):
            formulas[own[i], own[j]] = key, text
        else:
            numbers[own[i], own[j]] = numbers[own[j], own[i]] = text
    yield Correlations(kind, members, numbers, tuple(formulas), scope.fixed_graph(dict(formulas.values())))


def _place(name: str, places: Mapping[str, int], scope: Scope, key: str) -> int:
    if name not in places and scope.sections.get(name) == "variables":
        first = member_labels(name, scope.dims(name), scope.indices)[0]
        raise InputError(f'{name} runs over the index {scope.dims(name)[0]}; name a member, as "{first}"', key)
    if name not in places:
        raise InputError(unknown("variable", name, places), key)
    return places[name]


def _entries(study: Study) -> list[Entry]:
    spec = study.correlation
    if not isinstance(spec, CorrelationSpec):
        return [(f"correlation.{row}", *pair) for row, pair in enumerate(spec)]
    if spec.variables is None or isinstance(spec.matrix, dict):  # a file, before it is read
        return [(f"correlation.pairs.{row}", *pair) for row, pair in enumerate(spec.pairs)]
    names = with_members(spec.variables, study)
    require(len(set(names)) == len(names), "correlation.variables", "a name stands twice")
    with located("correlation.matrix"):
        upper = _upper_triangle(spec.matrix, len(names))
    return [(f"correlation.matrix.{i}.{j}", names[i], names[j], text) for (i, j), text in upper.items()]


def _upper_triangle(rows: Any, size: int) -> dict[tuple[int, int], float | str]:
    """Return the entries above the diagonal, from a full matrix or from either triangle with its diagonal."""
    lists = isinstance(rows, list | tuple) and all(isinstance(row, list | tuple) for row in rows)
    require(lists and len(rows) == size, "", f"should be a list of {size} rows, one for each of the variables")
    is_upper, is_lower = len(rows[-1]) == 1, len(rows[0]) == 1
    entries: dict[tuple[int, int], float | str] = {}
    for i, row in enumerate(rows):
        length = size - i if is_upper else i + 1 if is_lower else size
        require(len(row) == length, str(i), f"has {len(row)} entries, not {length}")
        for j, entry in enumerate(row, start=i if is_upper else 0):
            if type(entry) is not float:
                with located(f"{i}.{j}"):
                    entry = quantity(entry)
            require(
                i != j or _same(entry, 1.0), f"{i}.{j}", f"is {entry}, but a correlation matrix has 1 on its diagonal"
            )
            mirror = entries.setdefault((min(i, j), max(i, j)), entry)
            require(_same(entry, mirror), f"{i}.{j}", f"is {entry}, but its mirror image is {mirror}")
    return {(i, j): entry for (i, j), entry in entries.items() if i != j}


def _same(first: float | str, second: float | str) -> bool:
    return first == second if isinstance(first, str) or isinstance(second, str) else abs(first - second) <= _MIRROR
