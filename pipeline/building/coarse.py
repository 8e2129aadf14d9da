"""A model's `coarse` version, as a function of the model's own points."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cimrel.pipeline.building.formulas import named_formulas
from cimrel.pipeline.building.models import prepare
from cimrel.pipeline.building.scope import Leaf, Scope
from cimrel.pipeline.building.uses import Signature
from cimrel.pipeline.hashing import digest
from cimrel.pipeline.schema.models import AnyModel, CoarseSpec, FunctionModel
from cimrel.pipeline.schema.study import Study
from cimrel.pipeline.solvers.chain import Link
from cimrel.pipeline.solvers.function import Function
from cimrel.pipeline.solvers.outcome import run_here
from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import InputError, listed, located, require, unknown
from cimrel.reliability.expressions.graph import Graph
from cimrel.reliability.expressions.indexed import member_labels

Dims = Mapping[str, tuple[str, ...]]


@dataclass(frozen=True, eq=False)
class CoarseFormulas:
    graph: Graph
    inputs: tuple[str, ...]
    fingerprint: str

    def __call__(self, points: Floats) -> Floats:
        return self.graph.evaluate(dict(zip(self.inputs, points.T, strict=True)), len(points))


@dataclass(frozen=True, eq=False)
class CoarseFunction:
    runner: Function
    columns: list[int]
    """Of the model's points."""
    fingerprint: str
    key: str

    def __call__(self, points: Floats, is_trial: bool = False) -> Floats:
        """NaN where it fails. In a trial, it is an error if it fails at all the points."""
        parts = []
        for outcome in run_here(self.runner, points[:, self.columns]):
            if is_trial and len(outcome.failures) == len(points):
                raise InputError(f"fails at every point: {outcome.failures[0].message}", self.key)
            parts.append(outcome.values)
        return np.concatenate(parts)


CoarseModel = CoarseFormulas | CoarseFunction


def coarse_models(
    study: Study, links: Sequence[Link], models: Sequence[Signature], scope: Scope
) -> dict[str, CoarseModel]:
    by_name = {model.name: model for model in models}
    return {link.name: own for link in links if (own := _coarse_model(study, link, by_name[link.name], scope))}


def _coarse_model(study: Study, link: Link, model: Signature, scope: Scope) -> CoarseModel | None:
    """None if the model has none; or if it is a stored result's function, whose code must not run."""
    spec = study.models[link.name]
    if spec.coarse is None or (spec.coarse.python and link.is_offline):
        return None
    inputs = {item: scope.array_dims(model, item) for item in model.inputs}
    with located(key := f"models.{link.name}.coarse"):
        if spec.coarse.python:
            return _function(spec.coarse, spec, inputs, scope, link, Path(study.origin).parent, key)
        return _formulas(study, spec.coarse.formulas, spec.output_indices, inputs, scope, link)


def _function(
    coarse: CoarseSpec, spec: AnyModel, inputs: Dims, scope: Scope, link: Link, folder: Path, key: str
) -> CoarseFunction:
    own = FunctionModel(python=coarse.python, outputs=tuple(spec.outputs), inputs=coarse.inputs, files=coarse.files)
    names = {"variables": inputs, "design_points": (), "constants": (), "replaced": ()}
    prepared = prepare(own, folder, names, time.time())
    for item in prepared.inputs:
        require(item in inputs, "python", f"takes {item}, but the model's inputs are {listed(list(inputs))}")
    by_item = {item: inputs[item] for item in prepared.inputs} | spec.output_indices
    shapes = {item: {dim: len(scope.indices[dim]) for dim in dims} for item, dims in by_item.items() if dims}
    place = {label: column for column, label in enumerate(link.inputs)}
    columns = [place[label] for item in prepared.inputs for label in member_labels(item, inputs[item], scope.indices)]
    assert isinstance(prepared.runner, Function)
    fingerprint = digest(prepared.identity.setup, sorted(prepared.runner.code.dependencies.values()))
    return CoarseFunction(replace(prepared.runner, shapes=shapes), columns, fingerprint, key)


def _formulas(
    study: Study, texts: Mapping[str, str], outputs: Dims, inputs: Dims, scope: Scope, link: Link
) -> CoarseFormulas:
    """They see the model's inputs and the study's constants. An output that has none gets 0, which says nothing."""
    for name in texts.keys() - outputs.keys():
        raise InputError(unknown("output", name, outputs), "formulas")
    parameters = sorted(scope.parameters - inputs.keys())
    of_members = {name: scope.dims(name) for name in (item.partition("[")[0].strip() for item in inputs if "[" in item)}
    dims_by_name = {**dict.fromkeys(parameters, ()), **of_members, **inputs}
    leaves = [Leaf(name, "design_points", dims) for name, dims in dims_by_name.items()]
    named = named_formulas(study, scope.indices)
    constants = [(name, each) for name, each in named if each.section == "constants" and name not in dims_by_name]
    own = Scope(scope.indices, [leaf for leaf in leaves if leaf.name not in scope.indices], constants)
    nodes = [
        node
        for name, dims in outputs.items()
        for node in own.spread(f"formulas.{name}", own.expand(f"formulas.{name}", texts.get(name, 0.0)), dims)
    ]
    graph = own.graph_of(nodes)
    for name in sorted(set(graph.names) - set(link.inputs)):
        raise InputError(f"depend on {name}, but the model's inputs are {listed(list(inputs))}", "formulas")
    return CoarseFormulas(graph, link.inputs, digest(sorted(texts.items())))
