"""Parse every formula of a study."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from cimrel.pipeline.schema.study import Study
from cimrel.reliability.errors import located
from cimrel.reliability.expressions.parser import Formula, parse_formula, parse_limit_state


@dataclass(frozen=True)
class Formulas:
    """Every formula of a study: by name where it has one, and else by its key."""

    named: dict[str, dict[str, Formula]]
    arguments: dict[str, dict[str, Formula]]
    correlations: dict[str, Formula]
    limit_states: dict[str, Formula]

    @staticmethod
    def parse(study: Study) -> "Formulas":
        assert isinstance(study.components, dict)
        named = {}
        for section in ("constants", "define"):
            with located(section):
                named[section] = _parsed(getattr(study, section))
        arguments = {
            name: _parsed({f"variables.{name}.{key}": text for key, text in spec.arguments.items()})
            for name, spec in study.variables.items()
        }
        correlations = {f"correlation.{i}": row[2] for i, row in enumerate(study.correlation)}
        comparisons = {f"components.{name}.fails_when": spec.fails_when for name, spec in study.components.items()}
        return Formulas(named, arguments, _parsed(correlations), _parsed(comparisons, parse_limit_state))

    @property
    def names(self) -> set[str]:
        groups = (*self.named.values(), *self.arguments.values(), self.correlations, self.limit_states)
        return {name for group in groups for formula in group.values() for name in formula.names}


def _parsed(texts: Mapping[str, Any], parse: Callable[[Any], Formula] = parse_formula) -> dict[str, Formula]:
    formulas = {}
    for key, text in texts.items():
        with located(key):
            formulas[key] = parse(text)
    return formulas
