"""A study's indices, and the limits on what they expand to."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from cimrel.pipeline.schema.indices import IndexedConstant, IndexRange
from cimrel.pipeline.schema.study import MAX_VARIABLES, Study
from cimrel.pipeline.schema.values import quantity
from cimrel.reliability.errors import InputError, located, require, unknown
from cimrel.reliability.expressions.indexed import Indices

MAX_INDEX_VALUES = 10_000  # as many as there may be variables
MAX_OUTPUTS = 20_000  # of the models: a run is then 160 kB
MAX_LIMIT_STATES = 200_000  # at all times together; so many take half a minute to build and to compile

Entry = TypeVar("Entry")


def study_indices(study: Study) -> dict[str, tuple[float, ...]]:
    """Return each index's values. It refuses a study whose variables or outputs would expand past the limits."""
    indices = {}
    for name, spec in study.index.items():
        with located(f"index.{name}"):
            indices[name] = _values(spec)
    if study.time is not None:
        require_known((study.time,), indices, "time")
        require((np.diff(indices[study.time]) > 0).all(), f"index.{study.time}", "must rise, since it is time")
    variables = {f"variables.{name}": spec.indices for name, spec in study.variables.items()}
    outputs = {
        f"models.{m}.outputs.{name}": dims
        for m, spec in study.models.items()
        for name, dims in spec.output_indices.items()
    }
    for kind, families, limit in (("variables", variables, MAX_VARIABLES), ("outputs", outputs, MAX_OUTPUTS)):
        total = 0
        for key, dims in families.items():
            require_known(dims, indices, f"{key}.for")
            total += size(dims, indices)
            require(total <= limit, key, f"over {', '.join(dims)}, there are {total:,} {kind}; the limit is {limit:,}")
    return indices


def size(dims: Sequence[str], indices: Indices) -> int:
    return math.prod(len(indices[dim]) for dim in dims)


def require_known(dims: Sequence[str], indices: Indices, key: str) -> None:
    for dim in dims:
        if dim not in indices:
            raise InputError(unknown("index", dim, indices) + ("" if indices else "; declare it under `index`"), key)
    require(len(set(dims)) == len(dims), key, "an index stands twice")


def constant_entries(spec: IndexedConstant, indices: Indices) -> list[float | str]:
    """Return the constant's numbers or formulas, in the order of its members."""
    require_known(spec.indices, indices, "for")
    with located("values"):
        return by_member(spec.values, spec.indices, indices, quantity)


def by_member(values: Any, dims: Sequence[str], indices: Indices, read: Callable[[Any], Entry]) -> list[Entry]:
    """`read` each entry of lists that are nested over the `dims`."""
    if not dims:
        return [read(values)]
    count = len(indices[dims[0]])
    require(
        isinstance(values, list | tuple), "", f"should be a list with an entry for each value of the index {dims[0]}"
    )
    require(len(values) == count, "", f"has {len(values)} entries, but the index {dims[0]} has {count}")
    found = []
    for place, entry in enumerate(values):
        with located(str(place)):
            found += by_member(entry, dims[1:], indices, read)
    return found


def _values(spec: int | tuple[float, ...] | IndexRange) -> tuple[float, ...]:
    """Return an index's values, rounded to twelve digits as in their labels."""
    if isinstance(spec, tuple):
        _require_few(len(spec))
        values = list(spec)
    else:
        start, end, step = (1, spec, 1) if isinstance(spec, int) else (spec.start, spec.to, spec.step)
        require(start <= end, "to", "must not be below from")
        _require_few(steps := (end - start) / step + 1e-9)
        decimals = 12 - math.ceil(math.log10(max(abs(start), abs(end), step)))
        values = [round(start + k * step, decimals) for k in range(int(steps) + 1)]
    rounded = tuple(float(f"{value:.12g}") + 0.0 for value in values)
    require(len(set(rounded)) == len(rounded), "", "a value stands twice")
    return rounded


def _require_few(count: float) -> None:
    require(count <= MAX_INDEX_VALUES, "", f"has more values than the limit of {MAX_INDEX_VALUES:,}")
