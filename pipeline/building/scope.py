"""Resolve the names in a study's formulas."""

import graphlib
from collections.abc import Iterable, Mapping

from cimrel.reliability.errors import InputError, unknown
from cimrel.reliability.expressions.graph import Graph, GraphBuilder
from cimrel.reliability.expressions.parser import Formula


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
        self._builder = GraphBuilder()
        self._nodes = {name: self._builder.node("name", value=name) for name in self.sections if name not in formulas}
        for name in self._in_order(formulas):
            self._nodes[name] = self._add(f"{self.sections[name]}.{name}", formulas[name])

    def graph(self, formulas: Mapping[str, Formula]) -> Graph:
        """The graph of `formulas`, each under the key by which an error names it."""
        return self._builder.graph([self._add(key, formula) for key, formula in formulas.items()])

    def fixed_graph(self, formulas: Mapping[str, Formula]) -> Graph:
        """As `graph`, for formulas in which nothing random may stand."""
        for key, formula in formulas.items():
            for name in self.graph({key: formula}).names if formula.names else ():
                if self.sections[name] != "design_points":
                    raise InputError(f"may use design parameters and constants only, but depends on {name!r}", key)
        return self.graph(formulas)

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
