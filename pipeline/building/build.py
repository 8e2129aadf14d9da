"""Translate a `Study` to a `Problem`, and check all that it means before any work starts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from cimrel.pipeline.building.checks import checked_distributions, unused_parts
from cimrel.pipeline.building.dependence import dependence
from cimrel.pipeline.building.design_points import design_points
from cimrel.pipeline.building.formulas import comparisons, named_formulas, used_names
from cimrel.pipeline.building.inlining import with_files_inlined
from cimrel.pipeline.building.links import licences, link_models, prepare_models
from cimrel.pipeline.building.models import Prepared
from cimrel.pipeline.building.scope import Scope
from cimrel.pipeline.building.systems import given_joint_pf, system_diagram
from cimrel.pipeline.building.variables import event_name, event_variable, stated_variables
from cimrel.pipeline.schema.study import Study
from cimrel.pipeline.solvers.chain import Link
from cimrel.pipeline.solvers.outcome import Runner
from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import located, require
from cimrel.reliability.expressions.graph import Graph
from cimrel.reliability.expressions.parser import Formula, Step
from cimrel.reliability.inputs.dependence import Dependence
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.diagram import Diagram

MAX_MATRIX_ENTRIES = 100_000_000  # of all designs' CI-matrices: 800 MB a copy


@dataclass(frozen=True, eq=False)
class BuiltStudy:
    study: Study
    problem: Problem
    labels: dict[str, list[str]] = field(default_factory=dict)
    given_joint_pf: Floats | None = None
    """Of a study that gives only its CI-matrix."""
    warnings: tuple[str, ...] = ()
    links: tuple[Link, ...] = ()
    """The models that G needs, each after those that it needs itself."""
    runners: dict[str, Runner] = field(default_factory=dict)
    licences: dict[str, tuple[str, int]] = field(default_factory=dict)
    fingerprints: dict[str, tuple[tuple[str, ...], str]] = field(default_factory=dict)
    """Each model's inputs and fingerprint, by which its stored runs are found without its files."""


def build(study: Study, known_models: Mapping[str, Prepared] | None = None) -> BuiltStudy:
    """With `known_models`, from a stored result, no model's file is read and none of its code is run."""
    with located(file=study.origin):
        study, components = study if known_models is not None else with_files_inlined(study), tuple(study.components)
        with located("system"):
            system = system_diagram(study.system, components)
        if study.ci_matrix is None:
            return _with_limit_states(study, system, known_models)
        nothing = Graph((), ())
        problem = Problem((), Dependence(), (), np.empty((1, 0)), (), components, nothing, system)
        with located("ci_matrix"):
            return BuiltStudy(study, problem, given_joint_pf=given_joint_pf(study.ci_matrix, len(components)))


def _with_limit_states(study: Study, system: Diagram, known_models: Mapping[str, Prepared] | None) -> BuiltStudy:
    assert isinstance(study.components, dict)
    used = used_names(study)
    models = prepare_models(study) if known_models is None else known_models
    used = used.union(*(model.inputs for model in models.values()))
    with located("design_points"):
        points = design_points(study.design_points, used)
        cause = f"designs times components squared passes the limit of {MAX_MATRIX_ENTRIES:,}"
        require(points.count * system.components**2 <= MAX_MATRIX_ENTRIES, "", cause)
    events = {name: spec.probability for name, spec in study.components.items() if spec.probability is not None}
    scope = _scope(study, list(points.parameters), events)
    formulas = comparisons(study) | {name: Formula((Step("name", value=event_name(name)),)) for name in events}
    limit_states = scope.graph({f"components.{name}.fails_when": formulas[name] for name in study.components})
    links = link_models(study, models, scope, limit_states)
    entering = {*limit_states.names, *(name for link in links for name in link.arguments.names)}
    variables = stated_variables(study.variables, scope)
    variables += [event_variable(name, probability, scope) for name, probability in events.items()]
    problem = Problem(
        variables=tuple(variables),
        dependence=dependence(study, variables, scope),
        parameters=tuple(points.parameters),
        design_points=np.array(list(points.parameters.values())).reshape(-1, points.count).T,
        model_parameters=tuple(index for index, name in enumerate(points.parameters) if name in entering),
        components=tuple(study.components),
        limit_states=limit_states,
        system=system,
    )
    runners = {link.name: runner for link in links if (runner := models[link.name].runner)}
    idle_models = [name for name in study.models if all(name != link.name for link in links)]
    warnings = (*checked_distributions(problem), *unused_parts(problem, used, idle_models))
    fingerprints = {name: (model.inputs, model.fingerprint) for name, model in models.items()}
    return BuiltStudy(study, problem, points.labels, None, warnings, links, runners, licences(study), fingerprints)


def _scope(study: Study, parameters: list[str], events: Iterable[str]) -> Scope:
    leaves = [(name, "variables") for name in study.variables] + [(name, "design_points") for name in parameters]
    leaves += [(output, f"models.{name}.outputs") for name, spec in study.models.items() for output in spec.outputs]
    named = named_formulas(study)
    scope = Scope(leaves + [(event_name(name), "components") for name in events], named)
    scope.fixed_graph({f"constants.{name}": formula for name, formula in named["constants"].items()})
    return scope
