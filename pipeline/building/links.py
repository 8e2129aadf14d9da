"""Tie a study's models to its names, and to each other."""

import graphlib
from collections.abc import Collection, Mapping
from pathlib import Path

from cimrel.pipeline.building.design_points import column_names
from cimrel.pipeline.building.models import Prepared, prepare, ranges
from cimrel.pipeline.building.scope import Scope
from cimrel.pipeline.schema.study import Study
from cimrel.pipeline.solvers.chain import Link
from cimrel.reliability.errors import InputError, located, require
from cimrel.reliability.expressions.graph import Graph
from cimrel.reliability.expressions.parser import parse_formula


def prepare_models(study: Study) -> dict[str, Prepared]:
    """By name. It reads the models' files, and loads their Python code."""
    names: dict[str, Collection[str]] = {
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


def link_models(study: Study, models: Mapping[str, Prepared], scope: Scope, limit_states: Graph) -> tuple[Link, ...]:
    """The models that the limit states need, each after those that it needs itself."""
    links = {}
    for name, spec in study.models.items():
        inputs, fingerprint, _ = models[name]
        arguments = scope.graph({f"models.{name}, input {item}": parse_formula(item) for item in inputs})
        links[name] = Link(name, inputs, arguments, tuple(spec.outputs), ranges(spec), fingerprint)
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
