"""A reliability problem: random variables, limit states and a system, over a sweep of designs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.errors import located
from cimrel.reliability.expressions.graph import Graph
from cimrel.reliability.inputs.families import fit_marginal
from cimrel.reliability.inputs.marginals import Marginal
from cimrel.reliability.inputs.nataf import Inputs, nataf
from cimrel.reliability.system.diagram import Diagram


@dataclass(frozen=True)
class Variable:
    """A random variable. `arguments` computes the distribution's `keys` from the design parameters."""

    name: str
    dist: str
    keys: tuple[str, ...]
    arguments: Graph


@dataclass(frozen=True, eq=False)
class Problem:
    variables: tuple[Variable, ...]
    correlated: tuple[tuple[int, int], ...]
    """Pairs of variables; `correlations` computes their Pearson correlations from the design parameters."""
    correlations: Graph
    parameters: tuple[str, ...]
    design_points: Floats
    """(designs, parameters)"""
    model_parameters: tuple[int, ...]
    """The parameters that change G at a given x. The others only move the distributions."""
    components: tuple[str, ...]
    limit_states: Graph
    """G of each component, from variables, parameters and the responses of models."""
    system: Diagram

    @property
    def designs(self) -> int:
        return len(self.design_points)

    @property
    def variable_names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.variables)

    @property
    def has_models(self) -> bool:
        """Whether G needs more than formulas, and so may be costly and noisy."""
        return not {*self.variable_names, *self.parameters}.issuperset(self.limit_states.names)

    @cached_property
    def marginals(self) -> tuple[Marginal, ...]:
        """Each variable's marginal, with one entry a design."""
        return tuple(self._marginal(variable) for variable in self.variables)

    @cached_property
    def pearson(self) -> Floats:
        """(designs, correlated pairs)"""
        return self.by_design(self.correlations)

    def inputs(self, design: int, marginals: Sequence[Marginal] | None = None) -> Inputs:
        """The joint distribution at one design, or that of other `marginals` with its correlations."""
        pearson = dict(zip(self.correlated, self.pearson[design].tolist(), strict=True))
        with located("correlation"):
            return nataf(
                self.variable_names, marginals or [marginal.at(design) for marginal in self.marginals], pearson
            )

    def by_design(self, graph: Graph) -> Floats:
        """The outputs of a graph of the parameters alone, (designs, outputs)."""
        return graph.evaluate(dict(zip(self.parameters, self.design_points.T, strict=True)), self.designs)

    def at_points(self, design_points: Floats) -> "Problem":
        return replace(self, design_points=design_points)

    def select(self, designs: Ints) -> "Problem":
        return self.at_points(self.design_points[designs])

    def named(self, x: Floats, parameters: Floats) -> dict[str, Floats]:
        """Columns by name, of x (points, variables) and parameters (parameters,) or (points, parameters)."""
        return dict(zip(self.variable_names + self.parameters, [*x.T, *parameters.T], strict=True))

    def evaluate_formulas(self, x: Floats, parameters: Floats) -> Floats:
        """G, (points, components), of a problem that has no models."""
        return self.limit_states.evaluate(self.named(x, parameters), len(x))

    def arguments(self, variable: Variable) -> Mapping[str, Floats]:
        """The arguments of a variable's distribution, each with one entry a design."""
        return dict(zip(variable.keys, np.array(self.by_design(variable.arguments).T), strict=True))

    def _marginal(self, variable: Variable) -> Marginal:
        with located(f"variables.{variable.name}"):
            return fit_marginal(variable.dist, self.arguments(variable))
