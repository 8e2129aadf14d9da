"""A study's variables, with one for each member of a family."""

import graphlib
import math
from collections.abc import Iterator, Mapping, Sequence

from cimrel.pipeline.building.scope import Scope
from cimrel.pipeline.schema.inputs import VariableSpec
from cimrel.reliability.errors import InputError, located, require
from cimrel.reliability.expressions.indexed import member_labels
from cimrel.reliability.inputs.arguments import WORD_KEYS
from cimrel.reliability.inputs.families import form_of
from cimrel.reliability.inputs.variables import Variable


def argument_texts(name: str, spec: VariableSpec) -> list[tuple[str, str, float | str]]:
    """Each argument, and each entry of a list: its key, its place in the study, and its number or formula."""
    texts = []
    for key, value in spec.arguments.items():
        if key == "truncate":
            value = [-math.inf if value[0] is None else value[0], math.inf if value[1] is None else value[1]]
        if key in WORD_KEYS:
            value = WORD_KEYS[key].index(value)
        if isinstance(value, list):
            texts += [(key, f"variables.{name}.{key}.{place}", entry) for place, entry in enumerate(value)]
        elif not isinstance(value, dict):  # a file, before it is read
            texts.append((key, f"variables.{name}.{key}", value))
    return texts


def stated_variables(specs: Mapping[str, VariableSpec], scope: Scope) -> list[Variable]:
    variables = [member for name, spec in specs.items() for member in _members(name, spec, scope)]
    _refuse_cycles(variables)
    return variables


def _members(name: str, spec: VariableSpec, scope: Scope) -> Iterator[Variable]:
    with located(f"variables.{name}"):
        form = form_of(spec.dist, spec.arguments)
    keys, places, texts = zip(*argument_texts(name, spec), strict=True)
    columns = [
        scope.spread(place, scope.expand(place, text), spec.indices, allowed=("design_points", "variables"))
        for place, text in zip(places, texts, strict=True)
    ]
    for label, nodes in zip(member_labels(name, spec.indices, scope.indices), zip(*columns, strict=True), strict=True):
        graph = scope.graph_of(nodes)
        if parents := [parent for parent in graph.names if parent not in scope.parameters]:
            cause = f"cannot depend on {parents[0]} when it is given by {form}; give its own parameters"
            require(form.by_sample, f"variables.{name}", cause)
        yield Variable(label, spec.dist, keys, graph, f"variables.{label}")


def _refuse_cycles(variables: Sequence[Variable]) -> None:
    try:
        graphlib.TopologicalSorter({each.name: each.arguments.names for each in variables}).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        key = next(each.key for each in variables if each.name == cycle[0])
        raise InputError(f"the variables depend on each other in a cycle: {' -> '.join(cycle[:20])}", key) from None
