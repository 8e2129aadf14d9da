"""A study's variables, and the hidden one behind each basic event."""

import graphlib
import math
from collections.abc import Mapping, Sequence

from cimrel.pipeline.building.scope import Scope
from cimrel.pipeline.schema.inputs import VariableSpec
from cimrel.reliability.errors import InputError, located, require
from cimrel.reliability.inputs.families import BASIC_EVENT, form_of
from cimrel.reliability.inputs.variables import Variable


def event_name(component: str) -> str:
    """Of a basic event's hidden variable. No formula can name it."""
    return f"event({component})"


def argument_texts(name: str, spec: VariableSpec) -> list[tuple[str, str, float | str]]:
    """Each argument, and each entry of a list: its key, its place in the study, and its number or formula."""
    texts = []
    for key, value in spec.arguments.items():
        if key == "truncate":
            value = [-math.inf if value[0] is None else value[0], math.inf if value[1] is None else value[1]]
        if isinstance(value, list):
            texts += [(key, f"variables.{name}.{key}.{place}", entry) for place, entry in enumerate(value)]
        elif not isinstance(value, dict):  # a file, before it is read
            texts.append((key, f"variables.{name}.{key}", value))
    return texts


def stated_variables(specs: Mapping[str, VariableSpec], scope: Scope) -> list[Variable]:
    variables = []
    for name, spec in specs.items():
        with located(f"variables.{name}"):
            form = form_of(spec.dist, spec.arguments)
        texts = argument_texts(name, spec)
        graph = scope.graph({place: text for _, place, text in texts}, allowed=("design_points", "variables"))
        if parents := [parent for parent in graph.names if parent not in scope.parameters]:
            cause = f"cannot depend on {parents[0]} when it is given by {form}; give its own parameters"
            require(form.by_sample, f"variables.{name}", cause)
        variables.append(Variable(name, spec.dist, tuple(key for key, _, _ in texts), graph, f"variables.{name}"))
    _refuse_cycles(variables)
    return variables


def event_variable(component: str, probability: float | str, scope: Scope) -> Variable:
    key = f"components.{component}"
    graph = scope.fixed_graph({f"{key}.probability": probability})
    return Variable(event_name(component), BASIC_EVENT, ("probability",), graph, key)


def _refuse_cycles(variables: Sequence[Variable]) -> None:
    try:
        graphlib.TopologicalSorter({each.name: each.arguments.names for each in variables}).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        key = next(each.key for each in variables if each.name == cycle[0])
        raise InputError(f"the variables depend on each other in a cycle: {' -> '.join(cycle[:20])}", key) from None
