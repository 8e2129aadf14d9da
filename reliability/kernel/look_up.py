"""Evaluate a quantile table, one score at a time: a vector's lanes would each need another piece."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from cimrel.reliability.inputs.quantile_table import CELLS, PIECE, REACH
from cimrel.reliability.kernel.lanes import DOUBLE, WORD


def write_look_up(function: Any) -> None:
    """Give a body to a function of (samples, target row, row of scores, row of the table's offset, the tables)."""
    builder = ir.IRBuilder(function.append_basic_block())
    samples, *addresses = function.args
    target, scores, offsets, tables = (builder.inttoptr(address, DOUBLE.as_pointer()) for address in addresses)
    fma = cgutils.get_or_insert_function(builder.module, ir.FunctionType(DOUBLE, [DOUBLE] * 3), "llvm.fma.f64")

    def entry(array: Any, index: Any) -> Any:
        return builder.load(builder.gep(array, [index]))

    table = builder.gep(tables, [builder.fptosi(entry(offsets, WORD(0)), WORD)])
    with cgutils.for_range(builder, samples) as loop:
        z = _within_reach(builder, entry(scores, loop.index))
        cell = builder.fptosi(builder.call(fma, [z, DOUBLE(CELLS / (2 * REACH)), DOUBLE(CELLS / 2)]), WORD)
        first = builder.mul(builder.fptosi(entry(table, cell), WORD), WORD(PIECE))
        piece = _first_that_holds(builder, builder.gep(table, [builder.add(first, WORD(CELLS + 1))]), z)
        offset, value = builder.fsub(z, entry(piece, WORD(1))), entry(piece, WORD(2))
        for place in range(3, PIECE):
            value = builder.call(fma, [value, offset, entry(piece, WORD(place))])
        builder.store(value, builder.gep(target, [loop.index]))
    builder.ret_void()


def _within_reach(builder: Any, z: Any) -> Any:
    z = builder.select(builder.fcmp_ordered(">", z, DOUBLE(-REACH)), z, DOUBLE(-REACH))
    return builder.select(builder.fcmp_ordered("<", z, DOUBLE(REACH)), z, DOUBLE(REACH))


def _first_that_holds(builder: Any, start: Any, z: Any) -> Any:
    """The first piece from `start` on that does not end before z."""
    before, search, found = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(search)
    builder.position_at_end(search)
    piece = builder.phi(start.type)
    piece.add_incoming(start, before)
    piece.add_incoming(builder.gep(piece, [WORD(PIECE)]), search)
    builder.cbranch(builder.fcmp_ordered("<", builder.load(piece), z), search, found)
    builder.position_at_end(found)
    return piece
