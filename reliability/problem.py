"""A reliability problem: random variables, limit states and a system, over a sweep of designs."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints, connected_parts
from cimrel.reliability.expressions.graph import Graph, Node
from cimrel.reliability.inputs.arguments import Arguments
from cimrel.reliability.inputs.dependence import Dependence
from cimrel.reliability.inputs.joint import Inputs
from cimrel.reliability.inputs.marginals import Marginal
from cimrel.reliability.inputs.variables import Conditional, Variable
from cimrel.reliability.journal import Journal
from cimrel.reliability.models import COLLAPSED, Solvers, Uses, names_in, needed_by, runs_by_model
from cimrel.reliability.readings import Envelope, Readings
from cimrel.reliability.responses import NO_COMPONENTS, QUANTILES, Responses
from cimrel.reliability.system.diagram import Diagram
from cimrel.reliability.system.history import Layout, Reporting
from cimrel.reliability.system.logic import Gate
from cimrel.reliability.system.structure import from_gate, k_out_of_n

_LARGE_SWEEP = 100  # designs; fewer take only a few seconds, however they are done


@dataclass(frozen=True, eq=False)
class Problem:
    variables: tuple[Variable, ...]
    dependence: Dependence
    parameters: tuple[str, ...]
    design_points: Floats
    """(designs, parameters)"""
    model_parameters: tuple[int, ...]
    """The parameters that change G at a given x. The others only move the distributions."""
    components: tuple[str, ...]
    limit_states: Graph
    """G of each component, from variables, parameters and the outputs of models; or as `layout` says."""
    system: Diagram
    layout: Layout | None = None
    """With time or evidence, there are more limit states than components."""
    uses: tuple[Uses, ...] = ()
    """Of its models, each after those that it needs."""
    unrolled_from: Reporting | None = None
    """After `unrolled`: the system and the layout that it had before."""
    solvers: Solvers | None = None
    journal: Journal = field(default_factory=Journal)
    selected_from: int = 0
    """The designs of the whole sweep, if this is a part of one."""
    readings: Readings | None = None
    """With any, the last comparison of the evidence and the last two variables are theirs."""
    responses: Responses | None = None
    quantiles: tuple[float, ...] = QUANTILES

    @property
    def designs(self) -> int:
        return len(self.design_points)

    @cached_property
    def variable_names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.variables)

    @cached_property
    def has_models(self) -> bool:
        """Whether G needs more than formulas, and so may be costly and noisy."""
        return not {*self.variable_names, *self.parameters}.issuperset(self.limit_states.names)

    @property
    def has_components(self) -> bool:
        return self.components != NO_COMPONENTS

    @property
    def response_members(self) -> tuple[str, ...]:
        return self.responses.members if self.responses else ()

    @cached_property
    def with_response_columns(self) -> "Problem":
        """The problem whose G goes on with the responses, in `response_columns`. It serves only to evaluate them."""
        if self.responses is None:
            return self
        graph = self.limit_states.beside(self.responses.graph)
        return replace(self, limit_states=graph, uses=needed_by(graph, self.responses.uses), responses=None)

    @property
    def response_columns(self) -> slice:
        return slice(len(self.limit_states.outputs), None)

    @cached_property
    def has_readings_of_models(self) -> bool:
        return bool(self.readings and self.readings_alone().has_models)

    @cached_property
    def runs_per_point(self) -> int:
        """Of the model that is used most."""
        return max(runs_by_model(self.with_response_columns.uses).values(), default=1)

    @property
    def is_large_sweep(self) -> bool:
        """Whether calls cost next to nothing and designs are many, so that a method should save time and not calls."""
        return not self.has_models and max(self.designs, self.selected_from) >= _LARGE_SWEEP

    @cached_property
    def collapses(self) -> dict[str, Bools]:
        """By the output that tells of each way to collapse: the limit states whose G is infinite then."""
        flags = [name for name in self.limit_states.names if name.startswith(COLLAPSED)]
        values: dict[str, Floats | float] = dict.fromkeys(self.limit_states.names, np.nan)
        values.update(zip(flags, np.eye(len(flags)), strict=True))
        return dict(zip(flags, np.isposinf(self.limit_states.in_numpy(values, len(flags))), strict=True))

    @cached_property
    def marginals(self) -> tuple[Marginal | None, ...]:
        """Each variable's marginal, with a row for each design or one for all; None for a conditional variable."""
        return tuple(
            None if self._parents(variable) else variable.marginal(self.arguments(variable))
            for variable in self.variables
        )

    @property
    def always_constant(self) -> Bools:
        """Whether each variable is a constant at every design."""
        return np.array([bool(each and each.is_constant) for each in self.marginals], dtype=bool)

    def inputs(self, design: int, changed: Mapping[int, Marginal] | None = None) -> Inputs:
        """The joint distribution at one design; or that with some `changed` marginals, and the same dependence."""
        parameters = dict(zip(self.parameters, self.design_points[design].tolist(), strict=True))
        marginals = [
            marginal.at(design) if marginal else self._conditional(variable, parameters)
            for variable, marginal in zip(self.variables, self.marginals, strict=True)
        ]
        for index, marginal in (changed or {}).items():
            marginals[index] = marginal
        gaussian = self.dependence.gaussian(self.variable_names, marginals, parameters)
        copulas = tuple(copula.at(parameters) for copula in self.dependence.copulas)
        return Inputs(tuple(marginals), gaussian, copulas, self.envelope(design))

    def envelope(self, design: int) -> Envelope | None:
        return self.readings.envelopes.get(self.readings.key(self.design_points[design])) if self.readings else None

    def with_envelopes(self, envelopes: Mapping[tuple[float, ...], Envelope]) -> "Problem":
        assert self.readings is not None
        return replace(self, readings=replace(self.readings, envelopes={**self.readings.envelopes, **envelopes}))

    @property
    def dependent_groups(self) -> Ints:
        """As `Inputs.dependent_groups`, but by what the study says, so that they hold for every design."""
        parents = [(index, place) for index, each in enumerate(self.variables) for _, place in self._parents(each)]
        return connected_parts(len(self.variables), [*self.dependence.links, *parents])

    def upstream(self, names: Collection[str]) -> set[str]:
        """With the variables and the parameters on which the distribution of those variables depends."""
        groups = connected_parts(len(self.variables), self.dependence.links)
        found, joined = set(names), np.isin(np.arange(len(groups)), self.dependence.members)
        while True:
            is_found = np.isin(self.variable_names, list(found))
            is_found = np.isin(groups, groups[is_found])
            more = self.dependence.names if (is_found & joined).any() else set()
            for variable in itertools.compress(self.variables, is_found):
                more |= {variable.name, *variable.arguments.names}
            if more <= found:
                return found
            found |= more

    def by_design(self, graph: Graph) -> Floats:
        """The outputs of a graph of the parameters alone, (designs, outputs)."""
        return graph.in_numpy(self._parameter_columns, self.designs)

    def arguments(self, variable: Variable) -> Arguments:
        """Of a variable that is not conditional."""
        return variable.given(self._parameter_columns, self.designs)

    def at_points(self, design_points: Floats) -> "Problem":
        return replace(self, design_points=design_points)

    def select(self, designs: Ints) -> "Problem":
        if np.array_equal(designs, np.arange(self.designs)):
            return self
        whole = max(self.designs, self.selected_from)
        return replace(self, design_points=self.design_points[designs], selected_from=whole)

    def with_constants(self, values: Mapping[int, float]) -> "Problem":
        """With some variables, by their places, fixed at these values."""
        variables = (
            each.fixed_at(values[index]) if index in values else each for index, each in enumerate(self.variables)
        )
        return replace(self, variables=tuple(variables))

    @property
    def reporting(self) -> Reporting:
        """The events whose probabilities a method gives."""
        return self.unrolled_from or Reporting(self.system, self.layout)

    def unrolled(self) -> "Problem":
        """With each limit state as a component, and a system that fails where this one does and the evidence holds."""
        assert self.layout is not None
        reporting = self.reporting
        system = reporting.system_by(reporting.steps - 1)
        return replace(self, components=self.layout.names, system=system, layout=None, unrolled_from=reporting)

    def until(self, steps: int) -> "Problem":
        """The first steps of time. What only later ones use is a constant."""
        assert self.layout is not None
        layout, columns = self.layout.keeping(range(len(self.components)), steps)
        return replace(self._keeping(columns), layout=layout)._without_unused()

    def _keeping(self, columns: Sequence[int]) -> "Problem":
        """With these limit states, and the uses that they need."""
        limit_states = self.limit_states.keeping(columns)
        return replace(self, limit_states=limit_states, uses=needed_by(limit_states, self.uses))

    def _without_unused(self) -> "Problem":
        """With each variable fixed that no limit state needs, and that is independent of all others."""
        groups = self.inputs(0).dependent_groups
        used = np.isin(groups, groups[np.isin(self.variable_names, list(names_in(self.limit_states, self.uses)))])
        used |= self.inputs(0).constant  # a conditional variable may need its value
        return self.with_constants(
            dict.fromkeys(np.flatnonzero(~used & (np.bincount(groups)[groups] == 1)).tolist(), 0.0)
        )

    def failing_with(self, component: int) -> "Problem":
        """The problem whose system is that one component."""
        return replace(self, system=from_gate(Gate(1, (component,)), len(self.components)))

    def evidence_alone(self) -> "Problem":
        """The problem that fails where all of the evidence holds."""
        assert self.layout is not None
        columns = self.layout.evidence
        names = tuple(self.layout.names[column] for column in columns)
        system = k_out_of_n(1, len(columns))
        return replace(self._keeping(columns), components=names, system=system, layout=None)

    def without_evidence(self) -> "Problem":
        assert self.layout is not None
        layout, columns = replace(self.layout, evidence=()).keeping(range(len(self.components)))
        return replace(self._keeping(columns), layout=layout if layout.times else None, readings=None)

    def without_components(self) -> "Problem":
        """The problem that asks for its responses alone, given any evidence."""
        evidence = self.reporting.evidence
        graph = Graph((Node("number", value=-1.0),), (0,)).beside(self.limit_states.keeping(evidence))
        names = (*NO_COMPONENTS, *(self.layout.names[column] for column in evidence)) if self.layout else ()
        layout = Layout(names, ((0,),), tuple(range(1, len(names)))) if evidence else None
        uses, system = needed_by(graph, self.uses), k_out_of_n(1, 1)
        return replace(self, components=NO_COMPONENTS, limit_states=graph, uses=uses, system=system, layout=layout)

    def readings_alone(self) -> "Problem":
        """The problem whose limit states are `Readings.errors`, with the variables' own distributions."""
        assert self.readings is not None
        errors, names = self.readings.errors, (*self.readings.names, "stds")
        uses, system = needed_by(errors, self.uses), k_out_of_n(1, 1)
        return replace(
            self, components=names, limit_states=errors, uses=uses, system=system, layout=None, readings=None
        )

    @property
    def outcomes(self) -> int:
        """How many a sample can have; see `Layout`."""
        return self.layout.outcomes if self.layout else 0

    def reduced(self, g: Floats) -> tuple[Floats, Ints | None]:
        """From G, (points, limit states): each component's G by the last time, and each point's outcome."""
        if self.layout is None:
            return g, None
        table = self._reduction.evaluate({str(column): values for column, values in enumerate(g.T)}, len(g))
        return table[:, :-1], np.nan_to_num(table[:, -1], nan=self.layout.undecided).astype(np.int64)

    @cached_property
    def _reduction(self) -> Graph:
        assert self.layout is not None
        return self.layout.reduction(self.system)

    def named(self, x: Floats, parameters: Floats) -> dict[str, Floats]:
        """Columns by name, of x (points, variables) and parameters (parameters,) or (points, parameters)."""
        return dict(zip(self.variable_names + self.parameters, [*x.T, *parameters.T], strict=True))

    def evaluate_formulas(self, x: Floats, parameters: Floats) -> Floats:
        """G, (points, limit states), of a problem that has no models."""
        return self.limit_states.evaluate(self.named(x, parameters), len(x))

    @cached_property
    def places(self) -> dict[str, int]:
        """Of the variables, by name."""
        return {name: index for index, name in enumerate(self.variable_names)}

    @property
    def _parameter_columns(self) -> dict[str, Floats]:
        return dict(zip(self.parameters, self.design_points.T, strict=True))

    def _parents(self, variable: Variable) -> Sequence[tuple[str, int]]:
        return [(name, self.places[name]) for name in variable.arguments.names if name in self.places]

    def _conditional(self, variable: Variable, parameters: Mapping[str, float]) -> Conditional:
        used = tuple((name, parameters[name]) for name in variable.arguments.names if name in parameters)
        return Conditional(variable, tuple(self._parents(variable)), used)
