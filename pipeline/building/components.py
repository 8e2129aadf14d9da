"""A study's components and evidence, as limit states."""

from collections.abc import Sequence
from dataclasses import dataclass

from cimrel.pipeline.building.events import Stated, event_arguments, event_variables
from cimrel.pipeline.building.formulas import comparisons, evidence
from cimrel.pipeline.building.indices import MAX_LIMIT_STATES, require_known, size
from cimrel.pipeline.building.measurements import Reading, evidence_node
from cimrel.pipeline.building.responses import Expanded
from cimrel.pipeline.building.scope import Scope
from cimrel.pipeline.schema.study import MAX_COMPONENTS, Study
from cimrel.reliability.errors import require
from cimrel.reliability.expressions.graph import Graph
from cimrel.reliability.expressions.indexed import member_labels
from cimrel.reliability.inputs.variables import Variable
from cimrel.reliability.responses import NO_COMPONENTS
from cimrel.reliability.system.history import Layout


@dataclass(frozen=True, eq=False)
class Components:
    names: tuple[str, ...]
    limit_states: Graph
    layout: Layout | None
    """None unless the study has time or evidence."""
    event_variables: tuple[Variable, ...]
    """A hidden variable for each basic event, which serves as that event's G."""


def expand_components(study: Study, scope: Scope, readings: Sequence[Reading], responses: Expanded) -> Components:
    """A component has a member for each value of the indices that its formula runs over, other than time."""
    assert isinstance(study.components, dict)
    formulas = comparisons(study)
    times = scope.indices[study.time] if study.time else ()
    names: list[str] = []
    columns: list[tuple[int, ...]] = []
    labels: list[str] = []
    nodes: list[int] = []
    events: list[Variable] = []
    for name, spec in study.components.items():
        if name in formulas:
            stated = {"fails_when": Stated(key := f"components.{name}.fails_when", scope.expand(key, formulas[name]))}
        else:
            stated = event_arguments(name, spec, study, scope)
        runs_over = {*spec.indices, *(dim for each in stated.values() for dim in each.value.dims)}
        require_known(spec.indices, scope.indices, f"components.{name}.for")
        own = [dim for dim in spec.indices or scope.indices if dim != study.time and dim in runs_over]
        dims = [*own, study.time] if study.time in runs_over else own
        _require_room(
            f"components.{name}", dims, len(names) + size(own, scope.indices), len(nodes) + size(dims, scope.indices)
        )
        members = member_labels(name, dims, scope.indices)
        steps = len(times) if len(dims) > len(own) else 1
        if name in formulas:
            found = scope.spread(*stated["fails_when"], dims)
        else:
            new = event_variables(name, members, stated, dims, scope)
            events += new
            found = [scope.leaf(each.name) for each in new]
        names += member_labels(name, own, scope.indices)
        columns += [tuple(range(first, first + steps)) for first in range(len(nodes), len(nodes) + len(found), steps)]
        labels += members
        nodes += found
    require(len(set(names)) == len(names), "components", "a family's member has the name of another component")
    if not names:
        names, labels, columns, times = list(NO_COMPONENTS), list(NO_COMPONENTS), [(0,)], ()
        nodes = scope.spread("components", scope.expand("components", -1.0))
    elif len(times) > 1 and len(nodes) == len(names):
        is_used, times = any(study.time in dims for dims in responses.dims.values()), ()
        require(is_used, "time", f"no component runs over the index {study.time}")
    of_components = len(nodes)
    for key, formula in evidence(study).items():
        value = scope.expand(key, formula)
        _require_room(key, value.dims, len(names), len(nodes) + value.nodes.size)
        labels, nodes = labels + member_labels(key, value.dims, scope.indices), nodes + value.nodes.ravel().tolist()
    if readings:
        labels, nodes = [*labels, "measured"], [*nodes, evidence_node(readings, scope)]
    layout = Layout(tuple(labels), tuple(columns), tuple(range(of_components, len(nodes))), times)
    return Components(tuple(names), scope.graph_of(nodes), layout if times or layout.evidence else None, tuple(events))


def _require_room(key: str, dims: list[str] | tuple[str, ...], components: int, limit_states: int) -> None:
    for count, kind, limit in (
        (components, "components", MAX_COMPONENTS),
        (limit_states, "limit states", MAX_LIMIT_STATES),
    ):
        require(count <= limit, key, f"over {', '.join(dims)}, there are {count:,} {kind}; the limit is {limit:,}")
