"""The model, as a method sees it."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, reduce
from operator import or_
from typing import Any

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.estimation.estimate import OK, Estimate, Finding
from cimrel.reliability.estimation.masses import Mass, Masses, read_out
from cimrel.reliability.models import traced
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.logic import families

Evaluate = Callable[[Floats, Floats], Floats]
"""(x, parameters) -> G. x is (points, variables); parameters is (parameters,) or (points, parameters);
G is (points, components), and NaN where the model gave no usable value."""


class Model:
    """One design's limit states, with the calls counted.

    Its standard normal space has a dimension for each coordinate that moves some variable: those in `random`.
    """

    def __init__(self, problem: Problem, design: int, evaluate: Evaluate) -> None:
        self.problem, self.design, self.evaluate = problem, design, evaluate
        self.inputs, self.parameters = problem.inputs(design), problem.design_points[design]
        self.random = self.inputs.coordinates if len(self.inputs.coordinates) else np.array([0])
        self.dimension, self.components = len(self.random), len(problem.components)
        self.calls = self.failed_calls = self.collapsed_calls = 0

    @cached_property
    def reads(self) -> Bools:
        """(lives, dimension): the coordinates that can change each of `Reporting.lives`."""
        problem, groups = self.problem, self.inputs.dependent_groups
        bits = traced(
            problem.uses, {name: 1 << int(group) for name, group in zip(problem.variable_names, groups, strict=True)}
        )
        by_limit_state, size = problem.limit_states.reach(bits), int(groups.max()) // 8 + 1
        joined = [reduce(or_, (by_limit_state[column] for column in own)) for own in problem.reporting.columns]
        table = np.frombuffer(b"".join(each.to_bytes(size, "little") for each in joined), np.uint8).reshape(-1, size)
        return np.unpackbits(table, axis=1, bitorder="little")[:, groups[self.random]] > 0

    @cached_property
    def families(self) -> Ints:
        """By coordinate: a label that like independent variables share, such as the yearly loads; or else -1.

        Where each component has several members of a family to itself, those are a family of their own.
        """
        groups, named = self.inputs.correlated_groups, np.full(len(self.problem.variables), -1)
        for label, places in enumerate(families(self.problem.variable_names).values()):
            named[places] = label
        named = np.where(np.bincount(groups)[groups] == 1, named, -1)[self.random]
        readers = np.packbits(self.reads[: self.problem.reporting.components], axis=0)
        _, parts, sizes = np.unique(np.vstack([named, readers]), axis=1, return_inverse=True, return_counts=True)
        return np.where((named >= 0) & (sizes[parts] > 1), named.max() + 1 + parts, named)

    def physical(self, x: Floats, parameters: Floats | None = None) -> Floats:
        """G at physical points, for this design's parameters unless others are given."""
        if not len(x):
            return np.empty((0, self.components))
        g = self.evaluate(x, self.parameters if parameters is None else parameters)
        self.calls += len(g)
        self.failed_calls += int(np.isnan(g).any(axis=1).sum())
        if self.problem.collapses:
            taken_down = np.any(list(self.problem.collapses.values()), axis=0)
            self.collapsed_calls += int(np.isposinf(g[:, taken_down]).any(axis=1).sum())
        return g

    def standard(self, u: Floats) -> Floats:
        """G at points of standard normal space, (points, dimension)."""
        return self.physical(self.to_physical(u) if len(u) else u)

    def to_physical(self, u: Floats) -> Floats:
        """(points, dimension) -> (points, variables)"""
        return self.inputs.to_physical(self.embedded(u), by_tables=True)

    def embedded(self, u: Floats) -> Floats:
        """With a 0 for each other coordinate, (..., variables)."""
        if self.dimension == len(self.inputs.marginals):
            return u
        full = np.zeros((*u.shape[:-1], len(self.inputs.marginals)))
        full[..., self.random] = u
        return full

    def counted(self, masses: Masses) -> Masses:
        """With this model's calls. Failed calls are a finding too, after the method's own."""
        cause = f"{self.failed_calls:,} of {self.calls:,} calls gave no usable value"
        finding = Finding(OK, f"{cause}, where that is too improbable to matter") if masses.lacks_little else None
        masses = masses.with_findings([finding or Finding("failed_calls", cause)] if self.failed_calls else [])
        return replace(masses, calls=self.calls, failed_calls=self.failed_calls)

    def conclude(self, pf: float, joint_pf: Floats, findings: Iterable[Finding] = (), **fields: Any) -> Estimate:
        """For a method that gives pf for the last time, and no more. `fields` are further ones of `Estimate`."""
        found = self.counted(Masses(Mass.at_the_end(pf), joint_pf, tuple(findings)))
        return replace(read_out(found), **fields)

    def give_up(self, status: str, message: str) -> Masses:
        """No estimate, with the reason."""
        return Masses.unknown(self.problem.reporting.components, status, message)
