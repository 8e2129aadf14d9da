"""Translate a `Study` to a `Problem`, and check all that it means before any work starts."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from cimrel.pipeline.building.design_points import design_points
from cimrel.pipeline.building.formulas import Formulas
from cimrel.pipeline.building.inlining import with_files_inlined
from cimrel.pipeline.building.links import licences, link_models, prepare_models
from cimrel.pipeline.building.models import Prepared
from cimrel.pipeline.building.scope import Scope
from cimrel.pipeline.building.systems import given_joint_pf, system_diagram
from cimrel.pipeline.schema.study import Study
from cimrel.pipeline.solvers.chain import Link
from cimrel.pipeline.solvers.outcome import Runner
from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import InputError, listed, located, require, unknown
from cimrel.reliability.expressions.graph import Graph
from cimrel.reliability.problem import Problem, Variable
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
        problem = Problem((), (), nothing, (), np.empty((1, 0)), (), components, nothing, system)
        with located("ci_matrix"):
            return BuiltStudy(study, problem, given_joint_pf=given_joint_pf(study.ci_matrix, len(components)))


def _with_limit_states(study: Study, system: Diagram, known_models: Mapping[str, Prepared] | None) -> BuiltStudy:
    formulas = Formulas.parse(study)
    models = prepare_models(study) if known_models is None else known_models
    used = formulas.names.union(*(model.inputs for model in models.values()))
    with located("design_points"):
        points = design_points(study.design_points, used)
        cause = f"designs times components squared passes the limit of {MAX_MATRIX_ENTRIES:,}"
        require(points.count * system.components**2 <= MAX_MATRIX_ENTRIES, "", cause)
    scope = _scope(study, formulas, list(points.parameters))
    limit_states = scope.graph(formulas.limit_states)
    links = link_models(study, models, scope, limit_states)
    entering = {*limit_states.names, *(name for link in links for name in link.arguments.names)}
    problem = Problem(
        variables=tuple(
            Variable(name, spec.dist, tuple(spec.arguments), scope.fixed_graph(formulas.arguments[name]))
            for name, spec in study.variables.items()
        ),
        correlated=_correlated_pairs(study),
        correlations=scope.fixed_graph(formulas.correlations),
        parameters=tuple(points.parameters),
        design_points=np.array(list(points.parameters.values())).reshape(-1, points.count).T,
        model_parameters=tuple(index for index, name in enumerate(points.parameters) if name in entering),
        components=tuple(study.components),
        limit_states=limit_states,
        system=system,
    )
    _check_distributions(problem)
    runners = {link.name: runner for link in links if (runner := models[link.name].runner)}
    warnings = _warnings(problem, used, [name for name in study.models if all(name != link.name for link in links)])
    fingerprints = {name: (model.inputs, model.fingerprint) for name, model in models.items()}
    return BuiltStudy(study, problem, points.labels, None, warnings, links, runners, licences(study), fingerprints)


def _scope(study: Study, formulas: Formulas, parameters: list[str]) -> Scope:
    leaves = [(name, "variables") for name in study.variables] + [(name, "design_points") for name in parameters]
    leaves += [(output, f"models.{name}.outputs") for name, spec in study.models.items() for output in spec.outputs]
    scope = Scope(leaves, formulas.named)
    scope.fixed_graph({f"constants.{name}": formula for name, formula in formulas.named["constants"].items()})
    return scope


def _correlated_pairs(study: Study) -> tuple[tuple[int, int], ...]:
    indices = {name: index for index, name in enumerate(study.variables)}
    pairs: dict[tuple[int, int], None] = {}
    for row, (first, second, _) in enumerate(study.correlation):
        for name in (first, second):
            if name not in indices:
                raise InputError(unknown("variable", name, indices), f"correlation.{row}")
        i, j = sorted((indices[first], indices[second]))
        require(i != j, f"correlation.{row}", f"names {first} twice")
        require((i, j) not in pairs, f"correlation.{row}", f"{first} and {second} already have a correlation")
        pairs[i, j] = None
    return tuple(pairs)


def _check_distributions(problem: Problem) -> None:
    marginals = problem.marginals
    if problem.correlated:
        involved = [marginals[index] for index in np.unique(problem.correlated)]
        columns = [column for marginal in involved for column in (marginal.scale, *marginal.shapes)]
        # A location does not change a correlation, so designs that differ in no more need one check.
        for design in np.unique(np.column_stack([problem.pearson, *columns]), axis=0, return_index=True)[1]:
            problem.inputs(int(design))


def _warnings(problem: Problem, used: set[str], idle_models: list[str]) -> tuple[str, ...]:
    idle = [name for name in problem.parameters if name not in used]
    members = set(problem.system.members.tolist())
    outside = [name for index, name in enumerate(problem.components) if index not in members]
    findings = (
        ("no formula uses the design parameter(s)", idle),
        ("the system does not depend on", outside),
        ("no component uses, so nothing runs, the model(s)", idle_models),
    )
    return tuple(f"{text} {listed(names)}" for text, names in findings if names)
