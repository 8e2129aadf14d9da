"""From a study's `target` and `optimize` to limits and a goal."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cimrel.pipeline.building.design_points import DesignPoints
from cimrel.pipeline.building.scope import FIXED, Scope
from cimrel.pipeline.schema.study import Study
from cimrel.reliability.design.goal import PF, Event, Goal, Limit, Range
from cimrel.reliability.errors import InputError, located, require, unknown
from cimrel.reliability.expressions.parser import parse_formula, parse_limit_state
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.logic import families

_MEASURE = r"\s*(?P<measure>pf|beta)\s*(?:\(\s*['\"]?(?P<component>[^()]+?)['\"]?\s*\))?\s*"
_FORMS = (f"{_MEASURE}(?P<sign>[<>])=?(?P<value>[^<>]+)", f"(?P<value>[^<>]+)(?P<sign>[<>])=?{_MEASURE}")


class _Stated(NamedTuple):
    is_beta: bool
    component: str | None
    value: str


def goal_names(study: Study) -> set[str]:
    """All that the formulas of `target` and `optimize` name."""
    names = set[str]()
    for key, text in _formulas(study):
        with located(key):
            names.update(parse_formula(text).names)
    for key, text in _constraints(study):
        with located(key):
            stated = _stated(text)
            names.update((parse_formula(stated.value) if stated else parse_limit_state(text)).names)
    return names - {PF}


def with_first_values(points: DesignPoints, study: Study) -> DesignPoints:
    """Add a column, at its starting value, for each optimised parameter that `design_points` does not give."""
    over = study.optimize.over if study.optimize else {}
    first = {
        name: np.full(points.count, each.first_value) for name, each in over.items() if name not in points.parameters
    }
    return replace(points, parameters=points.parameters | first)


def target_of(study: Study, scope: Scope, problem: Problem) -> Limit | None:
    if study.target is None:
        return None
    measure, value = ("beta", study.target.beta) if study.target.pf is None else ("pf", study.target.pf)
    assert value is not None
    require(study.time or not study.target.annual, "target.annual", "needs a study with `time`")
    text = f"{'annual ' * study.target.annual}{measure} {'>=' if measure == 'beta' else '<='} {value}"
    limit = Limit(text, None, scope.fixed_graph({f"target.{measure}": value}), measure == "beta", study.target.annual)
    return _checked(limit, "target", problem)


def goal_of(study: Study, scope: Scope, problem: Problem) -> Goal | None:
    """The target is a limit too, unless `subject_to` has one for the system that takes its place."""
    if (spec := study.optimize) is None:
        return None
    limits, conditions = list[Limit](), dict[str, tuple[str, int]]()
    for key, text in _constraints(study):
        if stated := _stated(text):
            value = scope.fixed_graph({key: stated.value})
            for event in _events(stated.component, problem.components, key):
                own = text if event is None else text.replace(f"({stated.component})", f"({problem.components[event]})")
                limits.append(_checked(Limit(own, event, value, stated.is_beta), key, problem))
        else:  # a comparison's G is positive where it holds
            holds = scope.spread(
                key, scope.expand(key, parse_limit_state(re.sub("([<>])=", r"\1", text))), allowed=FIXED
            )[0]
            conditions[key] = text, scope.apply("sub", 0.0, holds)
    if (target := target_of(study, scope, problem)) and (
        target.is_annual or all(each.event is not None for each in limits)
    ):
        limits.append(target)
    objective = scope.fixed_graph_with(PF, *next(each for each in _formulas(study) if each[0].startswith("optimize")))
    require(limits or PF in objective.names, "optimize", "has no limit on pf or beta, and no pf in its objective")
    ranges = [
        Range(problem.parameters.index(name), *each.ends, tuple(sorted(set(each.values))), each.integer)
        for name, each in spec.over.items()
    ]
    for name, each in zip(spec.over, ranges, strict=True):
        cause = "the readings depend on it, but what was measured has one value of it; give that another name"
        require(not problem.readings or each.place not in problem.readings.parameters, f"optimize.over.{name}", cause)
    texts, nodes = [text for text, _ in conditions.values()], [node for _, node in conditions.values()]
    return Goal(tuple(ranges), objective, spec.maximize is not None, tuple(limits), scope.graph_of(nodes), tuple(texts))


def _formulas(study: Study) -> Iterator[tuple[str, float | str]]:
    for section, spec, keys in (
        ("target", study.target, ("beta", "pf")),
        ("optimize", study.optimize, ("minimize", "maximize")),
    ):
        yield from ((f"{section}.{key}", getattr(spec, key)) for key in keys if getattr(spec, key, None) is not None)


def _constraints(study: Study) -> Iterator[tuple[str, str]]:
    for number, text in enumerate(texts := study.optimize.subject_to if study.optimize else ()):
        if texts.index(text) == number:
            yield f"optimize.subject_to.{number}", text


def _stated(text: str) -> _Stated | None:
    """Parse a limit on pf or beta. Returns None for a condition on the parameters alone."""
    for form, least in zip(_FORMS, "><", strict=True):
        if found := re.fullmatch(form, text):
            is_beta = found["measure"] == "beta"
            require(is_beta == (found["sign"] == least), "", "a limit is a least beta, or a greatest pf")
            return _Stated(is_beta, found["component"], found["value"])
    require(not re.search(r"\bpf\b|\bbeta\s*\(", text), "", "pf or beta must stand alone on one side, as in pf <= 1e-3")
    return None


def _events(component: str | None, components: Sequence[str], key: str) -> Sequence[Event]:
    """A family's name stands for each of its members."""
    if component is None or component in components:
        return [None if component is None else components.index(component)]
    if component not in families(components):
        raise InputError(unknown("component", component, components), key)
    return families(components)[component]


def _checked(limit: Limit, key: str, problem: Problem) -> Limit:
    pf = limit.greatest_pf(problem)
    require(((pf > 0) & (pf < 1)).all(), key, "the limit on pf must lie between 0 and 1")
    return limit
