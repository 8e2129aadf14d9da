"""Translate a `Study` to a `Problem`, and check all that it means before any work starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cimrel.pipeline.building.checks import checked_distributions, searched_fits, stray_texts, unused_parts
from cimrel.pipeline.building.coarse import CoarseModel, coarse_models
from cimrel.pipeline.building.collapses import lacking_where_collapsed, with_collapses
from cimrel.pipeline.building.components import expand_components
from cimrel.pipeline.building.dependence import dependence
from cimrel.pipeline.building.design_points import design_points
from cimrel.pipeline.building.events import late_start_warnings
from cimrel.pipeline.building.formulas import named_formulas, replaced_names, used_names
from cimrel.pipeline.building.goals import goal_names, goal_of, target_of, with_first_values
from cimrel.pipeline.building.indices import study_indices
from cimrel.pipeline.building.inlining import with_files_inlined
from cimrel.pipeline.building.links import licences, link_models, prepare_models, signatures
from cimrel.pipeline.building.measurements import HIDDEN_VARIABLES, expand_readings, readings_of, with_readings_inlined
from cimrel.pipeline.building.models import Prepared
from cimrel.pipeline.building.repeated_events import cumulative_warnings
from cimrel.pipeline.building.responses import expand_responses
from cimrel.pipeline.building.scope import Leaf, Scope
from cimrel.pipeline.building.systems import given_joint_pf, idle_gate_warnings, system_diagram
from cimrel.pipeline.building.uses import Signature
from cimrel.pipeline.building.variables import stated_variables
from cimrel.pipeline.schema.study import Study
from cimrel.pipeline.solvers.chain import Link
from cimrel.pipeline.solvers.outcome import Runner
from cimrel.reliability.arrays import Floats
from cimrel.reliability.design.goal import Goal, Limit
from cimrel.reliability.errors import located, require
from cimrel.reliability.expressions.graph import Graph
from cimrel.reliability.inputs.dependence import Dependence
from cimrel.reliability.models import names_in, needed_by, output_names
from cimrel.reliability.problem import Problem
from cimrel.reliability.responses import Responses

MAX_MATRIX_ENTRIES = 100_000_000  # of all designs' CI-matrices: 800 MB a copy


@dataclass(frozen=True, eq=False)
class BuiltStudy:
    study: Study
    problem: Problem
    labels: dict[str, list[str]] = field(default_factory=dict)
    given_joint_pf: Floats | None = None
    """The joint failure probabilities, if the study gives a CI-matrix in place of limit states."""
    warnings: tuple[str, ...] = ()
    links: tuple[Link, ...] = ()
    """The models that G and the responses need, each after those that it needs at the study's own names."""
    runners: dict[str, Runner] = field(default_factory=dict)
    licences: dict[str, tuple[str, int]] = field(default_factory=dict)
    fingerprints: dict[str, tuple[tuple[str, ...], str]] = field(default_factory=dict)
    """Each model's inputs and fingerprint, by which its stored runs are found without its files."""
    target: Limit | None = None
    goal: Goal | None = None
    coarse: dict[str, CoarseModel] = field(default_factory=dict)
    """By the name of the model whose rough version it is."""
    response_dims: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The indices of each of the study's `responses`."""

    @property
    def coarse_fingerprints(self) -> list[str]:
        return [each.fingerprint for each in self.coarse.values()]

    @property
    def output_names(self) -> list[str]:
        """Of all uses of all models."""
        return output_names(self.problem.with_response_columns.uses, [link.name for link in self.links])

    @property
    def revised_fits(self) -> list[str]:
        """The variables to whose data version 0.2.0 fitted another distribution, so that its results do not serve."""
        fits = searched_fits(self.problem)
        return [name for name, fit in fits.items() if fit.is_revised]


def build(study: Study, known_models: Mapping[str, Prepared] | None = None) -> BuiltStudy:
    """With `known_models`, from a stored result, no model's file is read and none of its code is run."""
    with located(file=study.origin):
        if known_models is None:
            study = with_files_inlined(study)
        if study.ci_matrix is None:
            return _with_limit_states(study, known_models)
        components = tuple(study.components)
        system = system_diagram(study, components)
        nothing = Graph((), ())
        problem = Problem((), Dependence(), (), np.empty((1, 0)), (), components, nothing, system)
        target = target_of(study, Scope({}, (), ()), problem)
        with located("ci_matrix"):
            return BuiltStudy(
                study, problem, given_joint_pf=given_joint_pf(study.ci_matrix, len(components)), target=target
            )


def _with_limit_states(study: Study, known_models: Mapping[str, Prepared] | None) -> BuiltStudy:
    used = used_names(study) | goal_names(study)
    models = prepare_models(study) if known_models is None else known_models
    used = used.union(*(model.names for model in models.values()))
    with located("design_points"):
        points = with_first_values(design_points(study.design_points, used), study)
    model_signatures = signatures(study, models)
    scope = _scope(study, list(points.parameters), model_signatures)
    study = with_readings_inlined(study, scope)
    readings = expand_readings(study, scope)
    responses = expand_responses(study, scope, points.count)
    components = expand_components(study, scope, readings, responses)
    system = system_diagram(study, components.names)
    cause = f"designs times components squared passes the limit of {MAX_MATRIX_ENTRIES:,}"
    require(points.count * system.components**2 <= MAX_MATRIX_ENTRIES, "design_points", cause)
    everything = components.limit_states.beside(responses.graph)
    links, runners, all_uses = link_models(study, models, model_signatures, scope, everything)
    replaced = replaced_names(study)  # a call may give such an input in another unit than the study's own name has
    study = study.with_units(
        {name: unit for link in links for name, unit in link.units.items() if name not in replaced}
    )
    uses = needed_by(components.limit_states, all_uses)
    entering = names_in(components.limit_states, uses)
    variables = stated_variables(study.variables, scope)
    problem = Problem(
        variables=(*variables, *components.event_variables, *(HIDDEN_VARIABLES if readings else ())),
        dependence=dependence(study, variables, scope),
        parameters=tuple(points.parameters),
        design_points=np.array(list(points.parameters.values())).reshape(-1, points.count).T,
        model_parameters=tuple(index for index, name in enumerate(points.parameters) if name in entering),
        components=components.names,
        limit_states=with_collapses(
            components.limit_states, uses, components.layout.evidence if components.layout else ()
        ),
        system=system,
        layout=components.layout,
        uses=uses,
    )
    if readings:
        problem = replace(problem, readings=readings_of(readings, scope, problem))
    if study.responses:
        graph = lacking_where_collapsed(responses.graph, all_uses)
        asked = Responses(responses.members, graph, all_uses, study.responses.sobol)
        problem = replace(problem, responses=asked, quantiles=study.responses.quantiles)
    idle_models = [name for name in study.models if all(name != link.name for link in links)]
    warnings = (
        *checked_distributions(problem),
        *cumulative_warnings(problem, study.time),
        *late_start_warnings(study, problem),
        *idle_gate_warnings(study, components.names),
        *unused_parts(problem, used, idle_models),
        *stray_texts(
            study, sorted({*scope.sections, *replaced, *points.labels, *responses.dims, *study.gates, "mission"})
        ),
    )
    fingerprints = {name: (model.inputs, model.identity.fingerprint) for name, model in models.items()}
    return BuiltStudy(
        study,
        problem,
        labels=points.labels,
        warnings=warnings,
        links=links,
        runners=runners,
        licences=licences(study),
        fingerprints=fingerprints,
        target=target_of(study, scope, problem),
        goal=goal_of(study, scope, problem),
        coarse=coarse_models(study, links, model_signatures, scope),
        response_dims=responses.dims,
    )


def _scope(study: Study, parameters: list[str], models: Sequence[Signature]) -> Scope:
    leaves = [Leaf(name, "variables", spec.indices) for name, spec in study.variables.items()]
    leaves += [Leaf(name, "design_points") for name in parameters]
    indices = study_indices(study)
    return Scope(indices, leaves, named_formulas(study, indices), models, replaced_names(study))
