"""Which components may depend on each other. It goes by what the study says, and so holds for every design."""

from collections.abc import Iterable
from functools import reduce
from operator import or_

import numpy as np

from cimrel.reliability.arrays import Ints
from cimrel.reliability.models import traced
from cimrel.reliability.problem import Problem


def dependent_components(problem: Problem) -> Ints:
    """A label for each component. Those with different labels are independent, even given the evidence."""
    count = len(problem.components)
    if not problem.limit_states.outputs:  # only its CI-matrix is known
        return np.zeros(count, dtype=np.int64)
    by_variable = zip(problem.variables, problem.dependent_groups.tolist(), strict=True)
    bits = {variable.name: 1 << group for variable, group in by_variable if not variable.is_basic_event}
    by_limit_state = problem.limit_states.reach(traced(problem.uses, bits))
    reads = [reduce(or_, (by_limit_state[column] for column in own)) for own in problem.reporting.columns]
    members = problem.system.members.tolist()
    groups = _merged([*reads[count:], *(reads[member] for member in members)])
    labels = np.arange(count) + len(groups)
    for member in members:
        labels[member] = next((label for label, group in enumerate(groups) if group & reads[member]), labels[member])
    return labels


def _merged(sets: Iterable[int]) -> list[int]:
    """With all those joined that overlap. Each set is the bits of a number."""
    groups: list[int] = []
    for own in filter(None, sets):
        touched = [group for group in groups if group & own]
        groups = [*(group for group in groups if not group & own), reduce(or_, touched, own)]
    return groups
