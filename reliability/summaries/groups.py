"""The groups of variables that have a Sobol index. Those of different groups are independent, given the evidence."""

from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Bools, Ints
from cimrel.reliability.errors import listed
from cimrel.reliability.inputs.joint import Inputs
from cimrel.reliability.models import traced
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.logic import families


class Groups(NamedTuple):
    labels: Ints
    """By variable."""
    is_used: Bools
    """By variable: whether it is random, and some response depends on it."""
    is_informed: Bools
    """By variable: whether the evidence bears on its group."""

    @staticmethod
    def of(problem: Problem, inputs: Inputs) -> "Groups":
        """Dependent variables are joined; and so are a family's members, and those in one comparison of evidence."""
        whole, count = problem.with_response_columns, len(problem.variables)
        bits = traced(whole.uses, {name: 1 << place for name, place in problem.places.items()})
        reached = b"".join(each.to_bytes(count // 8 + 1, "little") for each in whole.limit_states.reach(bits))
        table = np.unpackbits(np.frombuffer(reached, np.uint8), bitorder="little").reshape(-1, count // 8 * 8 + 8)
        reads = (table[:, :count] > 0) & ~inputs.constant
        labels, of_evidence = inputs.dependent_groups.copy(), reads[problem.reporting.evidence]
        for joined in (*families(problem.variable_names).values(), *of_evidence):
            labels[np.isin(labels, labels[joined])] = labels[joined].min(initial=count)
        is_informed = np.isin(labels, labels[of_evidence.any(axis=0)])
        return Groups(labels, np.asarray(reads[problem.response_columns].any(axis=0)), is_informed)

    @property
    def used(self) -> Ints:
        """The labels of those that any response depends on."""
        return np.unique(self.labels[self.is_used])

    def names(self, problem: Problem) -> list[str]:
        """By variable: those in its group. A family stands under its own name."""
        members: dict[int, dict[str, None]] = {}
        for label, variable in zip(self.labels.tolist(), problem.variables, strict=True):
            own = members.setdefault(label, {})
            if variable.is_stated:
                own[variable.name.partition("[")[0]] = None
        texts = {label: listed(list(own)) for label, own in members.items()}
        return [texts[label] for label in self.labels.tolist()]
