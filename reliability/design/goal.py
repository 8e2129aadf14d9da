"""What an optimisation is asked for."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from cimrel.reliability.arrays import Floats
from cimrel.reliability.expressions.graph import Graph
from cimrel.reliability.problem import Problem

PF = "pf"
Event = int | None
"""The failure of a component, by its place; or of the system."""


@dataclass(frozen=True)
class Range:
    """The values that one optimised parameter may take."""

    place: int
    """Its index among the problem's parameters."""
    lower: float
    upper: float
    values: tuple[float, ...] = ()
    """If only these are allowed, in ascending order."""
    is_integer: bool = False

    @property
    def is_discrete(self) -> bool:
        return self.is_integer or bool(self.values)

    def neighbours(self, value: float) -> tuple[float, float]:
        """The allowed values on either side."""
        if not self.values:
            return float(np.floor(value)), float(np.ceil(value))
        above = min(int(np.searchsorted(self.values, value)), len(self.values) - 1)
        return self.values[max(above - 1, 0)], self.values[above]


@dataclass(frozen=True)
class Limit:
    text: str
    event: Event
    value: Graph
    """The limit, as a formula of the parameters."""
    is_beta: bool
    """Whether that is a least beta, or a greatest pf."""
    is_annual: bool = False
    """Whether it limits each step's annual pf, and not that of the whole life."""

    def greatest_pf(self, problem: Problem) -> Floats:
        """Return the greatest pf that the limit allows, for each design."""
        value = problem.by_design(self.value)[:, 0]
        return np.asarray(ndtr(-value)) if self.is_beta else value


@dataclass(frozen=True, eq=False)
class Goal:
    ranges: tuple[Range, ...]
    objective: Graph
    """A formula of the parameters and `PF`."""
    maximises: bool
    limits: tuple[Limit, ...]
    conditions: Graph
    """On the parameters alone; each must not be positive."""
    condition_texts: tuple[str, ...]

    @property
    def events(self) -> list[Event]:
        """The events whose probabilities the goal needs. The system is first if the objective uses its pf."""
        in_objective: list[Event] = [None] if PF in self.objective.names else []
        return list(dict.fromkeys([*in_objective, *(limit.event for limit in self.limits)]))

    @property
    def places(self) -> list[int]:
        return [each.place for each in self.ranges]

    @property
    def box(self) -> Floats:
        """(2, ranges): the lower and the upper ends."""
        return np.array([(each.lower, each.upper) for each in self.ranges]).T

    def objective_at(self, problem: Problem, pf: Floats) -> Floats:
        """Return the objective for each design, given each design's `pf`."""
        values = {**dict(zip(problem.parameters, problem.design_points.T, strict=True)), PF: pf}
        return self.objective.evaluate(values, problem.designs)[:, 0]

    def least_betas(self, problem: Problem, share: float = 1) -> Floats:
        """Return the least betas allowed, (designs, limits), for this `share` of each limit's pf."""
        limits = np.array([limit.greatest_pf(problem) for limit in self.limits]).reshape(-1, problem.designs)
        return np.asarray(-ndtri(share * limits.T))
