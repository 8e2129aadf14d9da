"""`interp`, written out as a `where` for each piece, so that NumPy and the kernel need no operation for it."""

import math
from collections.abc import Sequence
from itertools import pairwise

from cimrel.reliability.errors import InputError
from cimrel.reliability.expressions.graph import GraphBuilder


def interpolated(builder: GraphBuilder, at: Sequence[int], xs: Sequence[int], ys: Sequence[int]) -> list[int]:
    """For each node of `at`, that of the curve through the points: straight between them, and level outside."""

    def apply(op: str, *operands: int) -> int:
        return builder.apply(op, list(operands))

    slopes = [
        apply("div", apply("sub", y1, y0), apply("sub", x1, x0))
        for (x0, y0), (x1, y1) in pairwise(zip(xs, ys, strict=True))
    ]
    last = _if_rising(builder, xs)

    def value(x: int) -> int:
        found = ys[0]
        for start, height, slope in zip(xs, ys, slopes, strict=False):
            found = apply("where>=", x, start, apply("add", height, apply("mul", slope, apply("sub", x, start))), found)
        return apply("where>=", x, last, ys[-1], found)

    return list(map(value, at))


def _if_rising(builder: GraphBuilder, xs: Sequence[int]) -> int:
    """The last of `xs`. Numbers that do not rise are refused; where other values do not, it is NaN, as the curve is."""
    last = xs[-1]
    for before, after in pairwise(xs):
        first, second = builder.nodes[before], builder.nodes[after]
        if first.op == second.op == "number" and not float(first.value) < float(second.value):
            raise InputError(f"in interp(x, xs, ys), xs must rise, but {second.value:g} follows {first.value:g}")
        last = builder.apply("where>", [after, before, last, builder.number(math.nan)])
    return last
