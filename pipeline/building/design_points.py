"""The designs of a study: columns of equal length, or a grid."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cimrel.pipeline.schema.values import quantity
from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import InputError, excerpt, located, require
from cimrel.reliability.expressions.tokens import is_name

MAX_DESIGNS = 1_000_000  # each is a row of every array of the result, which is held in memory


@dataclass(frozen=True, eq=False)
class DesignPoints:
    count: int
    parameters: dict[str, Floats]
    labels: dict[str, list[str]]
    """Columns that no formula can use, such as the designs' names."""


def design_points(spec: Mapping[str, Any], used: Collection[str]) -> DesignPoints:
    """`used` are the names in the study's formulas, whose columns must hold numbers."""
    if isinstance(spec.get("grid"), dict):
        require(len(spec) == 1, "grid", "cannot stand beside other columns; put them in the grid")
        with located("grid"):
            return _points(_grid(spec["grid"]), used)
    return _points(spec, used)


def column_names(spec: Mapping[str, Any]) -> list[str]:
    """Return the names of the columns that hold numbers."""
    columns = spec["grid"] if isinstance(spec.get("grid"), dict) else spec
    firsts = {
        name: column[0] if isinstance(column, list | tuple) and column else column for name, column in columns.items()
    }
    return [name for name, first in firsts.items() if is_name(name) and type(first) in (int, float)]


def _grid(axes: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Every combination; the last axis changes fastest."""
    values = [axis if isinstance(axis, list | tuple) else [axis] for axis in axes.values()]
    for name, axis in zip(axes, values, strict=True):
        require(axis, name, "has no values")
    total = repeats = _within_limit(math.prod(map(len, values)))
    columns = {}
    for name, axis in zip(axes, values, strict=True):
        repeats //= len(axis)
        columns[name] = [value for value in axis for _ in range(repeats)] * (total // repeats // len(axis))
    return columns


def _within_limit(designs: int) -> int:
    require(designs <= MAX_DESIGNS, "", f"there are more designs than the limit of {MAX_DESIGNS:,}")
    return designs


def _points(columns: Mapping[str, Any], used: Collection[str]) -> DesignPoints:
    lengths = {name: len(column) for name, column in columns.items() if isinstance(column, list | tuple)}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"columns must be of equal length, but {listed}")
    count = _within_limit(next(iter(lengths.values()), 1))
    require(count, "", "the columns are empty")
    parameters, labels = {}, {}
    for name, given in columns.items():
        column = given if name in lengths else [given] * count
        if name in used or (is_name(name) and all(type(value) in (int, float) for value in column)):
            with located(name):
                parameters[name] = _numbers(column)
        else:
            require(not any(isinstance(value, dict | list) for value in column), name, "should be a list of values")
            labels[name] = ["" if value is None else str(value) for value in column]
    return DesignPoints(count, parameters, labels)


def _numbers(column: list[Any]) -> Floats:
    if set(map(type, column)) == {float} and np.isfinite(numbers := np.array(column)).all():
        return numbers
    return np.array([_number(value, design) for design, value in enumerate(column)])


def _number(value: Any, design: int) -> float:
    with located(str(design)):
        try:
            return float(quantity(float(value) if isinstance(value, str) else value))
        except ValueError:
            raise InputError(f"should be a finite number, but is {excerpt(str(value))}") from None
