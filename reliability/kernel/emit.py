"""Write a schedule's passes as LLVM IR, inside a Numba intrinsic."""

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from cimrel.reliability.expressions.graph import Graph
from cimrel.reliability.kernel import vector_math
from cimrel.reliability.kernel.lanes import DOUBLE, WORD, Lanes, each_lane, select, splat
from cimrel.reliability.kernel.look_up import write_look_up
from cimrel.reliability.kernel.schedule import LEAVES, ROW, Pass

FUSED_WIDTH = 8  # doubles in a vector of arithmetic: one AVX-512 register, since long loops hold many values
CALL_WIDTH = 16  # and in a function such as exp: two, whose long chains of dependent steps then overlap
DRAW_WIDTH = 32  # Philox has few values and a longer chain still; four registers make it a quarter faster than two
_NAN = float("nan")


def _unless_nan(left: Lanes, right: Lanes, value: Lanes) -> Lanes:
    return select(left.compare("uno", right), _NAN, value)


def _where(relation: str, left: Lanes, right: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return _unless_nan(left, right, select(left.compare(relation, right), then, otherwise))


def _is(relation: str, left: Lanes, right: Lanes) -> Lanes:
    return select(left.compare(relation, right), 1.0, left.like(0.0))


_ARITHMETIC: dict[str, Callable[..., Lanes]] = {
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
    **{f"is{relation}": partial(_is, relation) for relation in (">", ">=", "==")},
}
CALLS: dict[str, Callable[..., Lanes]] = {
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


def stage(graph: Graph, passes: Sequence[Pass], rows: dict[int, int]) -> Any:
    """An intrinsic (scratch address, scalars address, samples, seed, first sample) that runs `passes`.

    It works in whole vectors, so it may fill a row past `samples`. Row `len(rows)` takes what nobody needs,
    and the quantile tables follow it.
    """
    draws = {int(node.value): row for index, row in rows.items() if (node := graph.nodes[index]).op == "uniform"}

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        scratch, scalars, samples, seed, start = arguments
        drawn: set[int] = set()

        def address(row: int) -> Any:
            return builder.add(scratch, WORD(8 * ROW * row))

        for step in passes:
            op, args, value = graph.nodes[step.nodes[0]]
            if step.fused:
                builder.call(_fused(builder.module, graph, step, rows), [samples, scratch, scalars])
            elif op == "quantile":
                operands = [address(rows[index]) for index in (step.nodes[0], *args)]
                builder.call(_look_up(builder.module), [samples, *operands, address(len(rows) + 1)])
            elif op != "uniform":
                operands = [address(rows[index]) for index in (step.nodes[0], *args)]
                builder.call(_routine(builder.module, op, len(args)), [samples, *operands])
            elif (pair := int(value) // 2) not in drawn:
                drawn.add(pair)
                targets = [address(draws.get(2 * pair + half, len(rows))) for half in (0, 1)]
                builder.call(_draw(builder.module), [samples, seed, start, WORD(pair), *targets])

    def typed(context: Any, scratch: Any, scalars: Any, samples: Any, seed: Any, start: Any) -> Any:
        return types.void(*[types.int64] * 5), generate

    return intrinsic(typed)


class _Loop:
    """The body of a loop over the vectors of a block. Addresses are integers, as Numba hands them over."""

    def __init__(self, builder: Any, index: Any, width: int) -> None:
        self.builder, self.index, self.width = builder, index, width

    def _pointer(self, address: Any, row: int) -> Any:
        first = self.builder.inttoptr(address, DOUBLE.as_pointer())
        element = self.builder.gep(self.builder.gep(first, [self.index]), [WORD(ROW * row)])
        return self.builder.bitcast(element, ir.VectorType(DOUBLE, self.width).as_pointer())

    def load(self, address: Any, row: int = 0) -> Lanes:
        return Lanes(self.builder, self.builder.load(self._pointer(address, row), align=8))

    def store(self, lanes: Lanes, address: Any, row: int = 0) -> None:
        self.builder.store(lanes.value, self._pointer(address, row), align=8)

    def splat(self, scalar: Any) -> Lanes:
        return splat(self.builder, scalar, self.width)

    def scalar(self, address: Any, column: int) -> Lanes:
        first = self.builder.inttoptr(address, DOUBLE.as_pointer())
        return self.splat(self.builder.load(self.builder.gep(first, [WORD(column)])))


def _function(module: Any, name: str, arguments: int) -> Any:
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [WORD] * arguments), name)
    function.linkage = "internal"
    function.attributes.add("noinline")
    return function


@contextmanager
def _loop(function: Any, width: int) -> Iterator[_Loop]:
    """Give `function` a body: a loop over as many samples as its first argument says."""
    builder = ir.IRBuilder(function.append_basic_block())
    with cgutils.for_range_slice(builder, WORD(0), function.args[0], WORD(width)) as (index, _):
        yield _Loop(builder, index, width)
    builder.ret_void()


def _routine(module: Any, op: str, arity: int) -> Any:
    if f"cimrel.{op}" not in module.globals:
        function = _function(module, f"cimrel.{op}", 2 + arity)
        with _loop(function, CALL_WIDTH) as loop:
            loop.store(CALLS[op](*map(loop.load, function.args[2:])), function.args[1])
    return module.globals[f"cimrel.{op}"]


def _look_up(module: Any) -> Any:
    if "cimrel.quantile" not in module.globals:
        write_look_up(_function(module, "cimrel.quantile", 5))
    return module.globals["cimrel.quantile"]


def _draw(module: Any) -> Any:
    if "cimrel.draw" not in module.globals:
        function = _function(module, "cimrel.draw", 6)
        _, seed, start, pair, *targets = function.args
        with _loop(function, DRAW_WIDTH) as loop:
            steps = Lanes(loop.builder, ir.Constant(ir.VectorType(WORD, DRAW_WIDTH), list(range(DRAW_WIDTH))))
            sample = loop.splat(loop.builder.add(start, loop.index)) + steps
            drawn = vector_math.uniform_pair(loop.splat(seed), sample, loop.splat(pair))
            for lanes, target in zip(drawn, targets, strict=True):
                loop.store(lanes, target)
    return module.globals["cimrel.draw"]


def _fused(module: Any, graph: Graph, step: Pass, rows: dict[int, int]) -> Any:
    function = _function(module, module.get_unique_name("cimrel.fused"), 3)
    _, scratch, scalars = function.args
    with _loop(function, FUSED_WIDTH) as loop:
        values: dict[int, Lanes] = {}

        def operand(index: int) -> Lanes:
            op, _, value = graph.nodes[index]
            if op in LEAVES:
                return loop.splat(DOUBLE(float(value))) if op == "number" else loop.scalar(scalars, int(value))
            if index not in values:
                values[index] = loop.load(scratch, rows[index])
            return values[index]

        for index in step.nodes:
            op, args, value = graph.nodes[index]
            operands = [operand(arg) for arg in args]
            if op.startswith("mark_"):
                values[index] = _mark(op, int(value), *operands)
            else:
                values[index] = _ARITHMETIC[op](*operands) if args else operand(index)
            if index in rows:
                loop.store(values[index], scratch, rows[index])
    return function


def _mark(op: str, bit: int, word: Lanes, g: Lanes) -> Lanes:
    condition = g.compare(">", 0) if op == "mark_failed" else g.compare("uno", g)
    return select(condition, word.bits() | (1 << bit), word.bits()).doubles()
