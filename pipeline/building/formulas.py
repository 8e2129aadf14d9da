"""Find every formula of a study."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from cimrel.pipeline.building.dependence import dependence_texts
from cimrel.pipeline.building.variables import argument_texts
from cimrel.pipeline.schema.study import Study
from cimrel.reliability.errors import located
from cimrel.reliability.expressions.parser import Formula, parse_formula, parse_limit_state


def named_formulas(study: Study) -> dict[str, dict[str, Formula]]:
    """The constants and the definitions, by section and name."""
    named = {}
    for section in ("constants", "define"):
        with located(section):
            named[section] = _parsed(getattr(study, section))
    return named


def comparisons(study: Study) -> dict[str, Formula]:
    """The limit states of the components that have one, by component."""
    assert isinstance(study.components, dict)
    keys = {
        name: f"components.{name}.fails_when" for name, spec in study.components.items() if spec.fails_when is not None
    }
    parsed = _parsed({key: study.components[name].fails_when for name, key in keys.items()}, parse_limit_state)
    return {name: parsed[key] for name, key in keys.items()}


def used_names(study: Study) -> set[str]:
    """All that any formula names. Every formula is parsed on the way."""
    groups = (*named_formulas(study).values(), _parsed(dict(_other_texts(study))), comparisons(study))
    return {name for group in groups for formula in group.values() for name in formula.names}


def _other_texts(study: Study) -> Iterator[tuple[str, str]]:
    assert isinstance(study.components, dict)
    for name, spec in study.variables.items():
        yield from ((place, text) for _, place, text in argument_texts(name, spec) if isinstance(text, str))
    yield from dependence_texts(study)
    for name, component in study.components.items():
        if isinstance(component.probability, str):
            yield f"components.{name}.probability", component.probability


def _parsed(texts: Mapping[str, Any], parse: Callable[[Any], Formula] = parse_formula) -> dict[str, Formula]:
    formulas = {}
    for key, text in texts.items():
        with located(key):
            formulas[key] = parse(text)
    return formulas
