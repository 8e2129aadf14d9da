"""A random variable's value as a node of a program: in closed form where it has one, and else from a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import and_
from typing import Any

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.inputs.arguments import LIST_KEYS, Arguments
from cimrel.reliability.inputs.marginals import LOG_FAMILIES, Marginal, Parametric
from cimrel.reliability.inputs.variables import Variable
from cimrel.reliability.kernel.builder import Builder
from cimrel.reliability.kernel.dependence import independent_score
from cimrel.reliability.kernel.tracing import NotTraceableError, Tape, Traced

_SAME_SHAPE = 1e-13  # a shape that comes from a fixed cov differs between the designs by rounding
_CLOSED_FORMS = ("normal", "uniform", "gumbel_max", "gumbel_min", "exponential")  # the variates written out below
_NOT_BY_SAMPLE = (*LIST_KEYS, "quantile", "maximum_of", "minimum_of")


@dataclass(frozen=True)
class Slot:
    """Where one variable goes in a program. Its `score` is a node if it is dependent."""

    builder: Builder
    index: int
    name: str
    score: int | None

    def value(self, marginal: Parametric | Sequence[Marginal]) -> int:
        """From a marginal with a row for each design, or from each design's own."""
        if not isinstance(marginal, Parametric):
            return self.builder.quantile(marginal, self.normal(), self.name)
        loc, scale, shift = map(self.builder.scalar, (marginal.loc, marginal.scale, marginal.shift))
        return self._placed(marginal, loc, scale, shift if np.any(marginal.shift) else None)

    def conditional_value(self, variable: Variable, arguments: Sequence[int | Floats]) -> int:
        """Each argument is a node, or a number for each design. It is NaN where they leave it no distribution.

        Raises `NotTraceableError` if its shape depends on those nodes.
        """
        marginal, numbers = _traced_fit(variable, arguments)
        nodes = self.builder.replay([numbers[0].tape], [each for each in arguments if isinstance(each, int)], self.name)
        loc, scale, shift, is_valid = (nodes[each.node] for each in numbers)
        zero = self.builder.number(0)
        missing = self.builder.node("div", zero, zero)
        return self.builder.node("where>", is_valid, zero, self._placed(marginal, loc, scale, shift), missing)

    def _placed(self, marginal: Parametric, loc: int, scale: int, shift: int | None) -> int:
        node = self.builder.node
        scaled = node("mul", scale, self._variate(marginal))
        if marginal.family not in LOG_FAMILIES:
            return node("add", loc, scaled)
        value = node("mul", loc, node("exp", scaled))
        return value if shift is None else node("add", shift, value)

    def _variate(self, marginal: Parametric) -> int:
        variate, node = marginal.variate, self.builder.node
        if variate not in _CLOSED_FORMS:
            is_one = all(np.allclose(shape, np.ravel(shape)[0], rtol=_SAME_SHAPE, atol=0) for shape in marginal.shapes)
            shapes = [marginal.standard.at(design) for design in range(1 if is_one else self.builder.designs)]
            return self.builder.quantile(shapes, self.normal(), self.name)
        if variate == "normal":
            return self.normal()
        p, log_p = self._probability(below=variate in ("uniform", "gumbel_max"))
        if variate in ("uniform", "exponential"):
            return p if variate == "uniform" else node("neg", log_p)
        gumbel_min = node("log", node("neg", log_p))
        return gumbel_min if variate == "gumbel_min" else node("neg", gumbel_min)

    def normal(self) -> int:
        """Its normal score."""
        return independent_score(self.builder, self.index) if self.score is None else self.score

    def _probability(self, below: bool) -> tuple[int, int]:
        """That below the variable's value, or that above it; and its logarithm."""
        node, zero, one = self.builder.node, self.builder.number(0), self.builder.number(1)
        if self.score is None:
            uniform = self.builder.uniform(self.index)
            p = uniform if below else node("sub", one, uniform)
            return p, node("log", p)
        tail, side = node("normal_tail", self.score), self.score if below else node("neg", self.score)
        p = node("where>", side, zero, node("sub", one, tail), tail)
        # 1 - tail has lost digits that its logarithm needs; the first-order term puts them back.
        lost = node("div", node("sub", node("sub", one, p), tail), p)
        return p, node("add", node("log", p), node("where>", side, zero, lost, zero))


@dataclass(frozen=True, eq=False)
class _TracedArguments(Arguments):
    """It collects what the arguments must satisfy."""

    given: Mapping[str, Any]
    conditions: list[Any] = field(default_factory=list)

    @property
    def rows(self) -> int:
        return 1

    def require(self, holds: Any, key: str, cause: str, shown: Any = None) -> None:
        self.conditions.append(holds)


def _traced_fit(variable: Variable, arguments: Sequence[int | Floats]) -> tuple[Parametric, list[Traced]]:
    """Its family and shapes; and its loc, scale, shift and validity, on a tape that takes the random arguments."""
    tape, places = Tape(), iter(range(len(arguments)))
    values = [Traced(tape, tape.node("input", value=next(places))) if isinstance(a, int) else a for a in arguments]
    given = _TracedArguments(dict(zip(variable.keys, values, strict=True)))
    marginal = None if any(key in given for key in _NOT_BY_SAMPLE) else variable.marginal(given)
    if not isinstance(marginal, Parametric) or any(isinstance(shape, Traced) for shape in marginal.shapes):
        raise NotTraceableError("a shape that varies")
    is_valid = reduce(and_, given.conditions, Traced(tape, tape.constant(1.0)))
    numbers = (marginal.loc, marginal.scale, marginal.shift, is_valid)
    traced = [each if isinstance(each, Traced) else Traced(tape, tape.constant(each)) for each in numbers]
    return replace(marginal, loc=0.0, scale=1.0, shift=0.0), traced
