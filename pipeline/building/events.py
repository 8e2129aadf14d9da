"""A study's basic events, as hidden variables: one for each event, or one for each of its steps of time."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from cimrel.pipeline.building.repeated_events import event_name
from cimrel.pipeline.building.scope import FIXED, Scope
from cimrel.pipeline.schema.study import ComponentSpec, Study
from cimrel.reliability.errors import require
from cimrel.reliability.expressions.indexed import Indexed
from cimrel.reliability.inputs.families import BASIC_EVENT
from cimrel.reliability.inputs.variables import Variable
from cimrel.reliability.problem import Problem


class Stated(NamedTuple):
    key: str
    """Its place in the study."""
    value: Indexed


def event_arguments(name: str, spec: ComponentSpec, study: Study, scope: Scope) -> dict[str, Stated]:
    """A rate acts from `start` to `mission`. With time, those are the two ends of each step."""
    key = f"components.{name}"
    stated = {
        each: Stated(f"{key}.{each}", scope.expand(f"{key}.{each}", text))
        for each, text in spec.event_arguments.items()
    }
    if spec.rate is None:
        return stated
    if study.time is None:
        if spec.mission is None:
            cause = "is missing; a rate needs the time over which it acts. Give `mission`, or the study a `time`"
            require(study.mission is not None, f"{key}.mission", cause)
            stated["mission"] = Stated("mission", scope.expand("mission", study.mission))
        return stated
    times = scope.indices[study.time]
    cause = f"has no use beside `time`, since the rate acts until each {study.time}"
    require(spec.mission is None, f"{key}.mission", cause)
    require(times[0] >= 0, f"{key}.rate", f"acts from {study.time} = 0 on, but the index starts at {times[0]:g}")
    varies = any(study.time in each.value.dims for each in stated.values())
    require(
        spec.fraction is None or not varies, f"{key}.fraction", f"neither it nor its rate may run over {study.time}"
    )
    ends = {"start": (0.0, *times[:-1]), "mission": times}
    return stated | {each: Stated(f"index.{study.time}", scope.over_index(study.time, ends[each])) for each in ends}


def event_variables(
    name: str, members: Sequence[str], stated: Mapping[str, Stated], dims: Sequence[str], scope: Scope
) -> list[Variable]:
    """`members` are the component's labels over `dims`."""
    arguments = zip(*(scope.spread(key, value, dims, FIXED) for key, value in stated.values()), strict=True)
    return [
        Variable(event_name(member), BASIC_EVENT, tuple(stated), scope.graph_of(nodes), f"components.{name}")
        for member, nodes in zip(members, arguments, strict=True)
    ]


def late_start_warnings(study: Study, problem: Problem) -> list[str]:
    """Of rates over times that look like calendar years: the first step is longer than all the others together."""
    times = problem.layout.times if problem.layout else ()
    if len(times) < 2 or times[0] <= times[-1] - times[0] + times[1] - times[0]:
        return []
    cause = f"a rate acts from {study.time} = 0 on, so its first step is {times[0]:g} long; count time from the start"
    return [cause] if any("rate" in each.keys for each in problem.variables if each.is_basic_event) else []
