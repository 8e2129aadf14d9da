"""A random variable as a study states it: a family, and formulas for its arguments."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import located
from cimrel.reliability.expressions.graph import Graph, Node
from cimrel.reliability.inputs.arguments import LIST_KEYS, Arguments
from cimrel.reliability.inputs.families import BASIC_EVENT, fit_marginal
from cimrel.reliability.inputs.marginals import Marginal


@dataclass(frozen=True)
class Variable:
    name: str
    dist: str
    keys: tuple[str, ...]
    """The key of each output of `arguments`. That of a list stands once for each entry."""
    arguments: Graph
    """Computes the arguments from the design parameters; and, for a conditional variable, from other variables."""
    key: str = ""
    """Where a study has it, for messages."""

    @property
    def is_basic_event(self) -> bool:
        return self.dist == BASIC_EVENT

    @property
    def is_stated(self) -> bool:
        """False for those that stand for a basic event or for the readings."""
        return self.key.startswith("variables.") or not self.key

    def given(self, values: Mapping[str, Floats | float], rows: int) -> Arguments:
        """Its arguments at these values of the names in them. Where there are no names, one row serves all."""
        return self._by_key(self.arguments.evaluate(values, rows if self.arguments.names else 1), strict=True)

    def from_normal(self, z: Floats, table: Floats) -> Floats:
        """Each score's value, by its own row of arguments; NaN where those allow none."""
        given = self._by_key(table, strict=False)
        with np.errstate(all="ignore"):
            found = self.marginal(given).from_normal(z)
        return np.where(given.invalid, np.nan, found)

    def _by_key(self, table: Floats, strict: bool) -> Arguments:
        keys = np.array(self.keys)
        columns = {key: np.ascontiguousarray(table[:, keys == key]) for key in dict.fromkeys(self.keys)}
        return Arguments({key: part if key in LIST_KEYS else part[:, 0] for key, part in columns.items()}, strict)

    def marginal(self, given: Arguments) -> Marginal:
        with located(self.key):
            return fit_marginal(self.dist, given)

    def fixed_at(self, value: float) -> "Variable":
        """Return the variable as the constant `value`."""
        numbers = Graph((Node("number", value=value), Node("number", value=0.0)), (0, 1))
        return replace(self, dist="normal", keys=("mean", "std"), arguments=numbers)


@dataclass(frozen=True)
class Conditional:
    """At one design, a variable whose distribution depends on the values of others, its `parents`."""

    variable: Variable
    parents: tuple[tuple[str, int], ...]
    """Their names, and their places among all variables."""
    parameters: tuple[tuple[str, float], ...]

    def marginal(self, x: Floats) -> Marginal:
        """Return the distribution at one point, (variables,), by its parents' values. Raises if those allow none."""
        return self.variable.marginal(self.variable.given(self._values(x[None]), 1)).at(0)

    def from_normal(self, z: Floats, x: Floats) -> Floats:
        """Return the values for the scores `z` at `x`, (points, variables); NaN where the parents allow none."""
        return self.variable.from_normal(z, self.variable.arguments.evaluate(self._values(x), len(x)))

    def _values(self, x: Floats) -> dict[str, Floats | float]:
        return {**dict(self.parameters), **{name: x[:, index] for name, index in self.parents}}
