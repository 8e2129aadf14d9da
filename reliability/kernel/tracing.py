"""Run NumPy code on symbols, so that a copula's own code, or a fit's, writes its part of the kernel's graph."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from cimrel.reliability.arrays import Floats
from cimrel.reliability.compiler.evaluation import evaluate, evaluating_machine
from cimrel.reliability.expressions.graph import GraphBuilder, Node

_LEAST_TAIL = 1e-300  # the normal quantile takes no smaller probability
_LARGE = 40.0  # beyond it, exp(x) - 1 is exp(x) or -1 to rounding


class NotTraceableError(Exception):
    """The code does something that the kernel has no operation for."""


class Tape(GraphBuilder):
    """A graph whose `constant` leaves stand for the entries of `constants`. Code that takes the same branches with
    other numbers therefore gives the same nodes."""

    def __init__(self) -> None:
        super().__init__()
        self.constants: list[Any] = []

    def constant(self, value: Any) -> int:
        self.constants.append(value)
        return self.node("constant", value=len(self.constants) - 1)


class Traced(NDArrayOperatorsMixin):
    """A node of a tape. A comparison gives 1 or 0, and 0 where an operand is NaN, as NumPy's does."""

    def __init__(self, tape: Tape, node: int) -> None:
        self.tape, self.node = tape, node

    def apply(self, op: str, *operands: Any) -> "Traced":
        """An operation of the kernel, on this one's tape."""
        nodes = (each.node if isinstance(each, Traced) else self.tape.constant(each) for each in operands)
        return Traced(self.tape, self.tape.node(op, *nodes))

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc not in _PRIMITIVE | _COMPOSED:
            raise NotTraceableError(ufunc.__name__)
        return self.apply(_PRIMITIVE[ufunc], *operands) if ufunc in _PRIMITIVE else _COMPOSED[ufunc](*operands)

    def __array_function__(self, function: Any, _: Any, operands: Any, options: Any) -> "Traced":
        if function is not np.where or len(operands) != 3:
            raise NotTraceableError(function.__name__)
        return self.apply("where>", operands[0], 0.0, *operands[1:])

    def __bool__(self) -> bool:
        raise NotTraceableError("a branch")

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise NotTraceableError("an array")


def compiled_by_tracing(function: Callable[[list[Any]], Sequence[Any]], inputs: int) -> Callable[[Floats], Floats]:
    """`function` takes so many arrays, and returns some. The result takes and returns them as rows."""
    tape = Tape()
    results = function([Traced(tape, tape.node("name", value=place)) for place in range(inputs)])
    outputs = [each.node if isinstance(each, Traced) else tape.constant(each) for each in results]
    nodes = [
        Node("number", (), float(tape.constants[int(node.value)])) if node.op == "constant" else node
        for node in tape.nodes
    ]
    machine = evaluating_machine(nodes, outputs)

    def call(rows: Floats) -> Floats:
        found = np.empty((len(outputs), rows.shape[1]))
        evaluate(machine, np.ascontiguousarray(rows), found)
        return found

    return call


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, int) and exponent >= 0:
        return base * _power(base, exponent - 1) if exponent else 1.0
    return (base if isinstance(base, Traced) else exponent).apply("pow", base, exponent)


def _log1p(x: Any) -> Any:
    """The first-order term puts back the digits that 1 + x has lost."""
    rounded = 1 + x
    return np.log(rounded) + np.where((rounded > 0) & (rounded < 2), (x - (rounded - 1)) / rounded, 0.0)


def _expm1(x: Any) -> Any:
    """Kahan's way, in which the rounding of exp(x) cancels."""
    grown = np.exp(x)
    return np.where(grown == 1, x, (grown - 1) * np.where(abs(x) < _LARGE, x / np.log(grown), 1.0))


def _log_ndtr(z: Any) -> Any:
    tail = z.apply("normal_tail", z)
    return np.where(z > 0, _log1p(-tail), np.log(tail))


def _ndtri_exp(log_p: Any) -> Any:
    below, above = np.exp(log_p), -_expm1(log_p)
    score = log_p.apply("normal_quantile", np.maximum(np.minimum(below, above), _LEAST_TAIL))
    return np.where(below < above, score, -score)


def _swapped(compare: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    return compare(right, left)


_PRIMITIVE: dict[Any, Any] = {
    np.add: "add",
    np.subtract: "sub",
    np.multiply: "mul",
    np.divide: "div",
    np.negative: "neg",
    np.absolute: "abs",
    np.sqrt: "sqrt",
    np.exp: "exp",
    np.log: "log",
    np.minimum: "min",
    np.maximum: "max",
    np.greater: "is>",
    np.greater_equal: "is>=",
    np.equal: "is==",
    np.bitwise_and: "mul",
}
_COMPOSED: dict[Any, Callable[..., Any]] = {
    np.less: partial(_swapped, np.greater),
    np.less_equal: partial(_swapped, np.greater_equal),
    np.not_equal: lambda left, right: 1 - np.equal(left, right),
    np.isfinite: lambda x: abs(x) < np.inf,
    np.power: _power,
    np.log1p: _log1p,
    np.expm1: _expm1,
    special.log_ndtr: _log_ndtr,
    special.ndtri_exp: _ndtri_exp,
}
