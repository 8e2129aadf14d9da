"""Resolve the names in a study's formulas."""

import graphlib
from collections.abc import Collection, Iterable, Mapping

from cimrel.reliability.errors import InputError, located, unknown
from cimrel.reliability.expressions.graph import Graph, GraphBuilder
from cimrel.reliability.expressions.parser import Formula, parse_formula


class Scope:
    """`leaves` (name -> section) get their values at run time; `named` (section -> formulas) are inlined."""

    def __init__(self, leaves: Iterable[tuple[str, str]], named: Mapping[str, Mapping[str, Formula]]) -> None:
        self.sections: dict[str, str] = {}
        formulas = {name: formula for section in named.values() for name, formula in section.items()}
        inlined = [(name, section) for section in named for name in named[section]]
        for name, section in (*leaves, *inlined):
            if name in self.sections:
                raise InputError(f"is already a name under {self.sections[name]}", f"{section}.{name}")
            self.sections[name] = section
        self.parameters = {name for name, section in self.sections.items() if section == "design_points"}
        self._builder = GraphBuilder()
        self._nodes = {name: self._builder.node("name", value=name) for name in self.sections if name not in formulas}
        for name in self._in_order(formulas):
            self._nodes[name] = self._add(f"{self.sections[name]}.{name}", formulas[name])

    def graph(self, formulas: Mapping[str, Formula | float | str], allowed: Collection[str] | None = None) -> Graph:
        """The graph of `formulas`, each under the key by which an error names it.

        `allowed` are the sections whose names they may depend on at run time; by default all.
        """
        nodes = []
        for key, text in formulas.items():
            with located(key):
                formula = text if isinstance(text, Formula) else parse_formula(text)
            nodes.append(self._add(key, formula))
            for name in self._builder.graph(nodes[-1:]).names if allowed is not None and formula.names else ():
                if self.sections[name] not in (allowed or ()):
                    kinds = (
                        "design parameters, constants and variables"
                        if "variables" in (allowed or ())
                        else "design parameters and constants"
                    )
                    raise InputError(f"may use {kinds} only, but depends on {name!r}", key)
        return self._builder.graph(nodes)

    def fixed_graph(self, formulas: Mapping[str, Formula | float | str]) -> Graph:
        """As `graph`, for formulas in which nothing random may stand."""
        return self.graph(formulas, allowed=("design_points",))

    def _add(self, key: str, formula: Formula) -> int:
        for name in formula.names:
            if name not in self.sections and name != "pi":
                raise InputError(unknown("name", name, [*self.sections, "pi"]), key)
        return self._builder.formula(formula, self._nodes)

    def _in_order(self, formulas: Mapping[str, Formula]) -> list[str]:
        needs = {name: [used for used in formula.names if used in formulas] for name, formula in formulas.items()}
        try:
            return list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            key = f"{self.sections[cycle[0]]}.{cycle[0]}"
            raise InputError(f"the definitions form a cycle: {' -> '.join(cycle[:20])}", key) from None
