"""A method's further results, each of which declares how it combines."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.estimate import Labelled


@dataclass(frozen=True)
class Rule:
    """What becomes of a quantity when the results of several runs of a method make one. What is `unknown` is NaN."""

    over_cases: Literal["weighted", "added", "likeliest", "from_pairs", "unknown", "dropped"]
    given_evidence: Literal["divided", "kept", "from_pairs", "unknown"]
    if_certain: float = 0.0
    """Its value in a case that fails for certain, and so needs no run."""


PROBABILITY = Rule("weighted", "divided", if_certain=1.0)
"""Of failure and the evidence together, as the method's own pf is."""
DERIVATIVE = Rule("weighted", "unknown")
COMPONENT_BETA = Rule("from_pairs", "from_pairs")
"""Once runs are combined, it is the generalised index of the component's probability."""
COUNT = Rule("added", "kept")
DESCRIPTION = Rule("likeliest", "kept")
"""Holds given the evidence too. Of several cases, the one that adds most to pf gives it."""
OF_ONE_RUN = Rule("unknown", "unknown")


class Quantity(NamedTuple):
    """Along a dimension of its own, designs may differ in length."""

    dims: tuple[str, ...]
    values: NDArray[Any]
    meaning: str
    rule: Rule

    @property
    def labelled(self) -> Labelled:
        return Labelled(self.dims, self.values, self.meaning)

    @property
    def is_by_component(self) -> bool:
        return self.dims[:1] == ("component",)

    def with_values(self, values: Floats | float) -> "Quantity":
        return self._replace(values=np.array(np.broadcast_to(values, self.values.shape)))


def declared(extra: Labelled, pf: float) -> Quantity:
    """The rule of an extra that states none: text and whole numbers are no probabilities, and a copy of pf is one."""
    values = np.asarray(extra.values)
    is_pf = values.dtype.kind == "f" and values.shape == () and values == pf
    rule = PROBABILITY if is_pf else OF_ONE_RUN if values.dtype.kind == "f" else DESCRIPTION
    return Quantity(extra.dims, values, extra.meaning, rule)


def betas_of(pairs: Floats, quantity: Quantity) -> Quantity:
    """See `COMPONENT_BETA`. A component that has no index keeps its NaN."""
    return quantity.with_values(np.where(np.isnan(quantity.values), np.nan, -ndtri(np.diag(pairs).clip(0, 1))))


def history(steps: Sequence[Sequence[float]]) -> dict[str, Quantity]:
    """An adaptive method's progress, from rows of: calls so far, pf, and the two ends of its interval."""
    table, like_pf = np.array(steps, dtype=float).reshape(-1, 4), Rule("dropped", "divided")
    return {
        "history_calls": Quantity(("step",), table[:, 0], "calls made by each step", Rule("dropped", "kept")),
        "history_pf": Quantity(("step",), table[:, 1], "pf at each step", like_pf),
        "history_interval": Quantity(("step", "side"), table[:, 2:], "interval on pf at each step", like_pf),
    }


def derivatives(table: Floats, variables: int, suffix: str = "", meaning: str = "derivative") -> dict[str, Quantity]:
    """Name the sensitivities (..., 1 + components, variations), in which the system comes first."""
    result = {}
    parts = np.split(table, [variables, 2 * variables], axis=-1)
    for name, dim, part in zip(("mean", "std", "parameter"), ("variable", "variable", "parameter"), parts, strict=True):
        text = f"{meaning} of pf by the {name}"
        result[f"dpf_d{name}{suffix}"] = Quantity((dim,), part[..., 0, :], text, DERIVATIVE)
        result[f"component_dpf_d{name}{suffix}"] = Quantity(
            ("component", dim), part[..., 1:, :], f"{text}, by component", DERIVATIVE
        )
    return result
