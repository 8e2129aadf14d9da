"""Tie a study's models to its names, and to each other."""

import graphlib
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from cimrel.pipeline.building.design_points import column_names
from cimrel.pipeline.building.indices import size
from cimrel.pipeline.building.models import Prepared, prepare, ranges
from cimrel.pipeline.building.scope import Scope
from cimrel.pipeline.hashing import digest
from cimrel.pipeline.schema.models import FunctionModel, ProgramModel
from cimrel.pipeline.schema.study import Study
from cimrel.pipeline.solvers.chain import Link
from cimrel.pipeline.solvers.function import Function
from cimrel.pipeline.solvers.outcome import Runner
from cimrel.pipeline.solvers.program import Program
from cimrel.reliability.errors import InputError, located, require
from cimrel.reliability.expressions.graph import Graph
from cimrel.reliability.expressions.indexed import member_labels


def prepare_models(study: Study) -> dict[str, Prepared]:
    """By name. It reads the models' files, and loads their Python code."""
    names: dict[str, Collection[str]] = {
        "index": study.index,
        "variables": study.variables,
        "design_points": column_names(study.design_points),
        "constants": study.constants,
        "define": study.define,
        "models": [output for spec in study.models.values() for output in spec.outputs],
    }
    prepared = {}
    for name, spec in study.models.items():
        with located(f"models.{name}"):
            prepared[name] = prepare(spec, Path(study.origin).parent, names)
            require(prepared[name].inputs, "", "takes no input")
    return prepared


def link_models(
    study: Study, models: Mapping[str, Prepared], scope: Scope, limit_states: Graph
) -> tuple[tuple[Link, ...], dict[str, Runner]]:
    """The models that the limit states need, each after those that it needs itself; and the runners of those."""
    linked = {name: _linked(name, spec, models[name], scope) for name, spec in study.models.items()}
    links = _needed({name: link for name, (link, _) in linked.items()}, limit_states)
    return links, {link.name: runner for link in links if (runner := linked[link.name][1])}


def _linked(name: str, spec: FunctionModel | ProgramModel, model: Prepared, scope: Scope) -> tuple[Link, Runner | None]:
    """Each member of an array is a column of the model's points, or of its values."""
    takes_arrays = isinstance(spec, FunctionModel) or spec.batch is not None
    nodes, input_indices = list[int](), dict[str, tuple[str, ...]]()
    for item in model.inputs:
        key = f"models.{name}, input {item}"
        value = scope.expand(key, item)
        input_indices[item] = value.dims if takes_arrays else ()
        nodes += scope.spread(key, value, input_indices[item])
    inputs, outputs = (
        tuple(label for item, dims in by_item.items() for label in member_labels(item, dims, scope.indices))
        for by_item in (input_indices, spec.output_indices)
    )
    shapes = {
        item: {dim: len(scope.indices[dim]) for dim in dims}
        for item, dims in (input_indices | spec.output_indices).items()
        if dims
    }
    limits = np.repeat(ranges(spec), [size(dims, scope.indices) for dims in spec.output_indices.values()], axis=0)
    fingerprint, runner = model.fingerprint, model.runner
    if shapes:
        fingerprint = digest(fingerprint, {item: list(shape.values()) for item, shape in shapes.items()})
        if isinstance(runner, Function):
            runner = replace(runner, shapes=shapes)
        elif isinstance(runner, Program):
            runner = replace(runner, shapes=shapes, inputs=inputs, ranges=limits)
    return Link(name, inputs, scope.graph_of(nodes), outputs, limits, fingerprint), runner


def _needed(links: Mapping[str, Link], limit_states: Graph) -> tuple[Link, ...]:
    source = {output: link.name for link in links.values() for output in link.outputs}
    needs = {name: [source[item] for item in link.arguments.names if item in source] for name, link in links.items()}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise InputError(f"the models need each other in a cycle: {' -> '.join(error.args[1])}", "models") from None
    needed = {source[item] for item in limit_states.names if item in source}
    for name in reversed(order):
        needed.update(needs[name] if name in needed else ())
    return tuple(links[name] for name in order if name in needed)


def licences(study: Study) -> dict[str, tuple[str, int]]:
    """By model: its licence's name, and how many runs may hold it at once."""
    limits: dict[str, int] = {}
    for name, spec in study.models.items():
        if spec.max_concurrent:
            shared = limits.setdefault(spec.licence or name, spec.max_concurrent)
            require(shared == spec.max_concurrent, f"models.{name}.max_concurrent", f"another model's is {shared}")
    for name, spec in study.models.items():
        require(not spec.licence or spec.licence in limits, f"models.{name}.licence", "needs a max_concurrent")
    held = {name: spec.licence or name for name, spec in study.models.items()}
    return {name: (licence, limits[licence]) for name, licence in held.items() if licence in limits}
