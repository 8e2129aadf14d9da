"""Which components may depend on each other. It goes by what the study says, and so holds for every design."""

from collections.abc import Iterable, Iterator
from functools import reduce
from operator import or_

import numpy as np

from cimrel.reliability.arrays import Ints
from cimrel.reliability.inputs.dependence import Correlations
from cimrel.reliability.models import traced
from cimrel.reliability.problem import Problem


def dependent_components(problem: Problem) -> Ints:
    """A label for each component. Those with different labels are independent, even given the evidence."""
    count = len(problem.components)
    if not problem.limit_states.outputs:  # only its CI-matrix is known
        return np.zeros(count, dtype=np.int64)
    stated = (index for index, each in enumerate(problem.variables) if not each.is_basic_event)
    bits = {problem.variable_names[index]: 1 << index for index in stated}
    by_limit_state = problem.limit_states.reach(traced(problem.uses, bits))
    reads = [reduce(or_, (by_limit_state[column] for column in own)) for own in problem.reporting.columns]
    members = problem.system.members.tolist()
    groups = _merged([*_joined_variables(problem), *reads[count:], *(reads[member] for member in members)])
    labels = np.arange(count) + len(groups)
    for member in members:
        labels[member] = next((label for label, group in enumerate(groups) if group & reads[member]), labels[member])
    return labels


def _joined_variables(problem: Problem) -> Iterator[int]:
    """Sets of variables that depend on each other, as bits."""
    for index, variable in enumerate(problem.variables):
        if parents := [problem.places[name] for name in variable.arguments.names if name in problem.places]:
            yield _as_bits([index, *parents])
    for part in (*problem.dependence.correlated, *problem.dependence.copulas):
        if not isinstance(part, Correlations):
            yield _as_bits(part.members.tolist())
            continue
        yield from (_as_bits(part.members[list(pair)].tolist()) for pair in part.places)
        for member, row in zip(part.members.tolist(), part.numbers, strict=True):
            yield _as_bits([member, *part.members[row != 0].tolist()])


def _as_bits(places: Iterable[int]) -> int:
    return reduce(or_, (1 << place for place in places))


def _merged(sets: Iterable[int]) -> list[int]:
    """With all those joined that overlap."""
    groups: list[int] = []
    for own in filter(None, sets):
        touched = [group for group in groups if group & own]
        groups = [*(group for group in groups if not group & own), reduce(or_, touched, own)]
    return groups
