"""What each operation means in vector code, and the routine that computes a piece made of them."""

import operator
from collections.abc import Callable
from functools import partial

from cimrel.reliability.compiler import vector_math
from cimrel.reliability.compiler.jit import register_lanes
from cimrel.reliability.compiler.lanes import Lanes, each_lane, select
from cimrel.reliability.compiler.machine import Frame, Operands
from cimrel.reliability.compiler.words import Word, each

Shape = tuple[tuple[str, tuple[int, ...]], ...]
"""A piece's steps: an operation on earlier steps, or one of these two kinds of operand. The last is its result."""
IN_A_ROW, SCALAR = "in a row", "scalar"

_REGISTERS = 2  # that a routine takes at a time, so that their chains of dependent steps overlap
_NAN = float("nan")


def _unless_nan(left: Lanes, right: Lanes, value: Lanes) -> Lanes:
    return select(left.compare("uno", right), _NAN, value)


def _if(relation: str, left: Lanes, right: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return select(left.compare(relation, right), then, otherwise)


def _where(relation: str, left: Lanes, right: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return _unless_nan(left, right, _if(relation, left, right, then, otherwise))


def _max_over_life(so_far: Lanes, now: Lanes) -> Lanes:
    larger = _if(">", now, so_far, now, so_far)
    return select(so_far.compare(">", 0), larger, _unless_nan(so_far, now, larger))


def _is(relation: str, left: Lanes, right: Lanes) -> Lanes:
    return select(left.compare(relation, right), 1.0, left.like(0.0))


def _marked(word: Lanes, condition: Lanes) -> Lanes:
    """The word's bits moved up by one place, and the condition as the lowest."""
    moved = word.bits() << 1
    return select(condition, moved | 1, moved).doubles()


ARITHMETIC: dict[str, Callable[..., Lanes]] = {
    "copy": lambda x: x,
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "sqrt": lambda x: x.call("sqrt"),
    "abs": lambda x: x.call("fabs"),
    "floor": lambda x: x.call("floor"),
    "ceil": lambda x: x.call("ceil"),
    "sign": lambda x: _unless_nan(x, x, _is(">", x, x.like(0.0)) - _is("<", x, x.like(0.0))),
    "min": lambda a, b: _where("<", a, b, a, b),
    "max": lambda a, b: _where(">", a, b, a, b),
    **{f"where{relation}": partial(_where, relation) for relation in (">", ">=", "==")},
    **{f"if{relation}": partial(_if, relation) for relation in (">", ">=")},
    "max_over_life": _max_over_life,
    **{f"is{relation}": partial(_is, relation) for relation in (">", ">=", "==")},
    # These take a double for a word of 64 bits.
    "or": lambda a, b: (a.bits() | b.bits()).doubles(),
    "mark_positive": lambda word, x: _marked(word, x.compare(">", 0)),
    "mark_nan": lambda word, x: _marked(word, x.compare("uno", x)),
}
_FUNCTIONS: dict[str, Callable[..., Lanes]] = {
    "exp": vector_math.exp,
    "log": vector_math.log,
    "sin": vector_math.sin,
    "cos": vector_math.cos,
    "normal_quantile": vector_math.normal_quantile,
    "normal_tail": vector_math.normal_tail,
    "norm_cdf": vector_math.norm_cdf,
    "norm_ppf": vector_math.norm_ppf,
    "erf": vector_math.erf,
    "erfc": vector_math.erfc,
    "erfinv": vector_math.erfinv,
    "gamma": partial(each_lane, "tgamma"),
    "pow": lambda base, exponent: _unless_nan(base, exponent, each_lane("pow", base, exponent)),
    **{
        name: partial(each_lane, name)
        for name in ("log10", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh")
    },
}


def write_piece(frame: Word, place: Word, shape: Shape) -> Word:
    operands, width = Operands(frame, place), _REGISTERS * register_lanes()
    target, rows, values = operands.row(), dict[int, Word](), dict[int, Lanes]()
    for step, (op, _) in enumerate(shape):
        if op == IN_A_ROW:
            rows[step] = operands.row()
        elif op == SCALAR:
            values[step] = operands.scalar()[0].spread(width).doubles()
    with each(frame[Frame.POINTS], width) as point:
        for step, (op, args) in enumerate(shape):
            if op == IN_A_ROW:
                values[step] = rows[step].load(point, width)
            elif op != SCALAR:
                values[step] = (ARITHMETIC.get(op) or _FUNCTIONS[op])(*(values[arg] for arg in args))
        target.store(point, values[len(shape) - 1])
    return operands.next
