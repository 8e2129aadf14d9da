"""Parse a formula to postfix steps. No text is ever evaluated as code."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from cimrel.reliability.errors import InputError, excerpt, unknown
from cimrel.reliability.expressions.operations import UNARY_FUNCTIONS
from cimrel.reliability.expressions.tokens import NAME, Tokens

_PATTERN = (
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})"
    r"|(?P<operator>\*\*|[<>=!]=)"
)
_ORDERINGS = (">", ">=", "<", "<=")
_ARITY = {**dict.fromkeys(UNARY_FUNCTIONS, 1), "atan2": 2, "interp": 3}
REDUCTIONS = ("max_over", "min_over", "sum_over", "mean_over")
_FUNCTIONS = (*_ARITY, "min", "max", "where", *REDUCTIONS)


class Step(NamedTuple):
    """Push a `number` or a `name`, or apply an operation to the last `arity` values.

    The `value` of a reduction is its index; that of a `pick` is the name and its subscripts, with commas between.
    That of a `call` is the name and those that its arguments replace, likewise.
    """

    op: str
    arity: int = 0
    value: float | str = ""


@dataclass(frozen=True)
class Formula:
    steps: tuple[Step, ...]

    @property
    def uses(self) -> list[tuple[str, tuple[str, ...]]]:
        """Each name that it uses, with those that it replaces if it calls that."""
        lists = (str(step.value).split(",") for step in self.steps if step.op in ("name", "call"))
        return list(dict.fromkeys((name, tuple(replaced)) for name, *replaced in lists))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for name, _ in self.uses))


def parse_formula(text: str | float) -> Formula:
    """An arithmetic formula, or a plain number."""
    if not isinstance(text, str):
        return Formula((Step("number", value=float(text)),))
    tokens = Tokens(text, _PATTERN)
    steps = _sum(tokens)
    tokens.expect("")
    return Formula(tuple(steps))


def parse_limit_state(text: str) -> Formula:
    """The limit state G of a comparison: G > 0 exactly where the comparison holds."""
    tokens = Tokens(text, _PATTERN)
    left = _sum(tokens)
    if tokens.next.kind == "end":
        above, below = excerpt(f"{text.strip()} > 0"), excerpt(f"{text.strip()} <= 0")
        raise InputError(f"a bare formula does not say which sign is failure; write {above} or {below}")
    comparison = tokens.accept(*_ORDERINGS)
    if comparison is None:
        raise tokens.unexpected("an operator or one of > >= < <=")
    right = _sum(tokens)
    if tokens.next.text in (*_ORDERINGS, "&", "|", "and", "or"):
        raise InputError("only one comparison is allowed; make each a component and join them in `system`")
    tokens.expect("")
    ordered = left + right if comparison[0] == ">" else right + left
    return Formula((*ordered, Step("sub", 2), *([Step("tie_fails", 1)] if "=" in comparison else [])))


def _sum(tokens: Tokens) -> list[Step]:
    steps = _product(tokens)
    while sign := tokens.accept("+", "-"):
        steps += [*_product(tokens), Step("add" if sign == "+" else "sub", 2)]
    return steps


def _product(tokens: Tokens) -> list[Step]:
    steps = _factor(tokens)
    while sign := tokens.accept("*", "/"):
        steps += [*_factor(tokens), Step("mul" if sign == "*" else "div", 2)]
    return steps


def _factor(tokens: Tokens) -> list[Step]:
    with tokens.nested():
        if sign := tokens.accept("+", "-"):
            return _factor(tokens) + ([Step("neg", 1)] if sign == "-" else [])
        steps = _atom(tokens)
        return [*steps, *_factor(tokens), Step("pow", 2)] if tokens.accept("**", "^") else steps


def _atom(tokens: Tokens) -> list[Step]:
    if tokens.accept("("):
        steps = _sum(tokens)
        tokens.expect(")")
        return steps
    if tokens.next.kind == "number":
        if not math.isfinite(float(tokens.next.text)):
            raise tokens.unexpected("a number below 1e308")
        return [Step("number", value=float(tokens.take().text))]
    if tokens.next.kind != "name":
        raise tokens.unexpected("a number, a name or '('")
    name = tokens.take().text
    steps = [Step("name", value=name)]
    if tokens.accept("("):
        if tokens.next.kind != "name" or tokens.after_next.text != "=":
            return _function(name, tokens)
        steps = _call(name, tokens)
    return [*steps, Step("pick", 1, ",".join([name, *_subscripts(tokens)]))] if tokens.accept("[") else steps


def _call(name: str, tokens: Tokens) -> list[Step]:
    """Of an output or a definition, as in stress(F=92, t=t0)."""
    steps, replaced = list[Step](), list[str]()
    while not replaced or tokens.accept(","):
        if tokens.next.kind != "name" or tokens.after_next.text != "=":
            raise tokens.unexpected(f"an input's name and '=', as in {name}({replaced[0]}=1),")
        if tokens.next.text in replaced:
            raise InputError(f"{name}(...) replaces {tokens.next.text} twice")
        replaced.append(tokens.take().text)
        tokens.expect("=")
        steps += _sum(tokens)
    tokens.expect(")")
    return [*steps, Step("call", len(replaced), ",".join([name, *replaced]))]


def _subscripts(tokens: Tokens) -> list[str]:
    found: list[str] = []
    while not found or tokens.accept(","):
        sign = tokens.accept("-") or ""
        if tokens.next.kind != "number" and (sign or tokens.next.kind != "name"):
            raise tokens.unexpected("a value of the index, as in w[3],")
        found.append(sign + tokens.take().text)
    tokens.expect("]")
    return found


def _reduction(function: str, tokens: Tokens) -> list[Step]:
    if tokens.next.kind != "name":
        raise tokens.unexpected(f"an index, as in {function}(year, ...),")
    index = tokens.take().text
    tokens.expect(",")
    steps = _sum(tokens)
    tokens.expect(")")
    return [*steps, Step(function, 1, index)]


def _function(function: str, tokens: Tokens) -> list[Step]:
    if function not in _FUNCTIONS:
        hint = " (the natural logarithm is log)" if function == "ln" else ""
        named = f"; to call an output or a definition, name what it replaces, as in {function}(x=1)"
        raise InputError(unknown("function", function, _FUNCTIONS) + (hint or named))
    if function == "where":
        return _where(tokens)
    if function in REDUCTIONS:
        return _reduction(function, tokens)
    steps, count = _sum(tokens), 1
    while tokens.accept(","):
        steps += _sum(tokens)
        count += 1
    tokens.expect(")")
    if function not in _ARITY:
        if count < 2:
            raise InputError(f"{function} takes at least 2 arguments")
        return steps + [Step(function, 2)] * (count - 1)
    if count != _ARITY[function]:
        raise InputError(f"{function} takes {_ARITY[function]} argument(s), not {count}")
    return [*steps, Step(function, count)]


def _where(tokens: Tokens) -> list[Step]:
    left = _sum(tokens)
    comparison = tokens.accept(*_ORDERINGS, "==", "!=")
    if comparison is None:
        raise tokens.unexpected("a comparison, as in where(a > b, then, otherwise),")
    right = _sum(tokens)
    tokens.expect(",")
    then = _sum(tokens)
    tokens.expect(",")
    otherwise = _sum(tokens)
    tokens.expect(")")
    if comparison[0] == "<":
        left, right = right, left
    if comparison == "!=":
        then, otherwise = otherwise, then
    op = "where" + comparison.replace("<", ">").replace("!", "=")
    return [*left, *right, *then, *otherwise, Step(op, 4)]
