"""Find every formula of a study."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from cimrel.pipeline.building.dependence import dependence_texts
from cimrel.pipeline.building.indices import constant_entries, study_indices
from cimrel.pipeline.building.measurements import stated_texts
from cimrel.pipeline.building.responses import response_texts
from cimrel.pipeline.building.scope import Named
from cimrel.pipeline.building.variables import argument_texts
from cimrel.pipeline.schema.indices import IndexedConstant
from cimrel.pipeline.schema.study import Study
from cimrel.reliability.errors import InputError, excerpt, located
from cimrel.reliability.expressions.indexed import Indices
from cimrel.reliability.expressions.parser import Formula, parse_formula, parse_limit_state


def named_formulas(study: Study, indices: Indices) -> list[tuple[str, Named]]:
    """The constants and the definitions."""
    named = []
    for section in ("constants", "define"):
        for name, spec in getattr(study, section).items():
            with located(f"{section}.{name}"):
                if isinstance(spec, IndexedConstant):
                    formulas = [parse_formula(entry) for entry in constant_entries(spec, indices)]
                    named.append((name, Named(section, formulas, spec.indices)))
                else:
                    named.append((name, Named(section, [parse_formula(spec)])))
    return named


def evidence(study: Study) -> dict[str, Formula]:
    """Each comparison under `given` as a limit state that is positive where it holds, by its key."""
    for number, text in enumerate(study.given):
        if sides := _sides_of_an_equation(text):
            reading = f"{{of: {excerpt(sides[0])}, value: {excerpt(sides[1])}, std: ...}}"
            cause = f"an exact value has no probability; put it under `measured` with its error, as {reading}"
            raise InputError(cause, f"given.{number}")
    return _parsed({f"given.{number}": text for number, text in enumerate(study.given)}, parse_limit_state)


def _sides_of_an_equation(text: str) -> tuple[str, str] | None:
    """An equals sign within brackets belongs to a call or to `where`."""
    depth = 0
    for token in re.finditer(r"[()]|[<>!]=|==?", text):
        depth += (token[0] == "(") - (token[0] == ")")
        if token[0] in ("=", "==") and depth == 0:
            return text[: token.start()].strip(), text[token.end() :].strip()
    return None


def comparisons(study: Study) -> dict[str, Formula]:
    """The limit states of the components that have one, by component."""
    assert isinstance(study.components, dict)
    keys = {
        name: f"components.{name}.fails_when" for name, spec in study.components.items() if spec.fails_when is not None
    }
    parsed = _parsed({key: study.components[name].fails_when for name, key in keys.items()}, parse_limit_state)
    return {name: parsed[key] for name, key in keys.items()}


def used_names(study: Study) -> set[str]:
    """Return every name that a formula uses. Every formula is parsed on the way."""
    return {name for formula in _all_formulas(study) for name in formula.names}


def replaced_names(study: Study, callees: Collection[str] | None = None) -> set[str]:
    """The names that a call replaces: any call, or one of these outputs."""
    uses = (use for formula in _all_formulas(study) for use in formula.uses)
    return {item for name, replaced in uses if callees is None or name in callees for item in replaced}


def only_called(study: Study, inputs: Mapping[str, Collection[str]]) -> set[str]:
    """The models that components, evidence and responses need only through calls. `inputs` has each model's names."""
    needs = {
        name: {use for formula in named.formulas for use in formula.uses}
        for name, named in named_formulas(study, study_indices(study))
    }
    owners = {output: model for model, spec in study.models.items() for output in spec.outputs}
    needs |= {output: {(name, ()) for name in inputs[model]} for output, model in owners.items()}
    roots = (*comparisons(study).values(), *evidence(study).values(), *_of_measurements_and_responses(study))
    reached = {(name, bool(replaced)) for formula in roots for name, replaced in formula.uses}
    waiting = list(reached)
    while waiting:
        name, is_called = waiting.pop()
        further = {(needed, is_called or bool(replaced)) for needed, replaced in needs.get(name, ())} - reached
        reached |= further
        waiting += further
    models = {(owners[name], is_called) for name, is_called in reached if name in owners}
    return {model for model, _ in models if (model, False) not in models}


def _all_formulas(study: Study) -> list[Formula]:
    formulas = [formula for _, named in named_formulas(study, study_indices(study)) for formula in named.formulas]
    for group in (_parsed(dict(_other_texts(study))), comparisons(study), evidence(study)):
        formulas += group.values()
    return formulas + _of_measurements_and_responses(study)


def _of_measurements_and_responses(study: Study) -> list[Formula]:
    texts = ((f"measured.{n}.{key}", text) for n, spec in enumerate(study.measured) for key, text in stated_texts(spec))
    return [_parsed({key: text})[key] for key, text in (*texts, *response_texts(study))]


def _other_texts(study: Study) -> Iterator[tuple[str, str]]:
    assert isinstance(study.components, dict)
    for name, spec in study.variables.items():
        yield from ((place, text) for _, place, text in argument_texts(name, spec) if isinstance(text, str))
    yield from dependence_texts(study)
    for name, component in study.components.items():
        arguments = component.event_arguments.items()
        yield from ((f"components.{name}.{key}", text) for key, text in arguments if isinstance(text, str))
    if isinstance(study.mission, str):
        yield "mission", study.mission


def _parsed(texts: Mapping[str, Any], parse: Callable[[Any], Formula] = parse_formula) -> dict[str, Formula]:
    formulas = {}
    for key, text in texts.items():
        with located(key):
            formulas[key] = parse(text)
    return formulas
