"""The kernel's routines for quantile tables and surfaces. They take one score at a time: each needs its own piece."""

from cimrel.reliability.compiler.lanes import Lanes, select
from cimrel.reliability.compiler.machine import Frame, Operands
from cimrel.reliability.compiler.words import Variable, Word, as_long_as, each, holds, temporary, when, whole
from cimrel.reliability.inputs.quantile_surface import SIDE
from cimrel.reliability.inputs.quantile_table import CELLS, DEGREE, PIECE, REACH
from cimrel.reliability.kernel.memory import Memory


def write_look_up(frame: Word, place: Word) -> Word:
    """Its operands are the normal score, and the table's offset."""
    operands = Operands(frame, place)
    target, scores = operands.row(), operands.row()
    table = frame[Frame.OWN][Memory.TABLES].at(whole(operands.scalar().load(0, 1)))
    with each(frame[Frame.POINTS]) as point:
        z = _within_reach(scores.load(point, 1))
        piece = _piece_of(table, z)
        offset, value = z - piece.load(1, 1), piece.load(2, 1)
        for coefficient in range(3, PIECE):
            value = value.fma(offset, piece.load(coefficient, 1))
        target.store(point, value)
    return operands.next


def write_surface(frame: Word, place: Word) -> Word:
    """Its operands are the free quantity and the score, both counted in cells; and the surface's offset."""
    operands, terms = Operands(frame, place), DEGREE + 1
    target, rows, by_score = operands.row(), (operands.row(), operands.row()), temporary(frame.builder, terms)
    surface = frame[Frame.OWN][Memory.TABLES].at(whole(operands.scalar().load(0, 1)))
    with each(frame[Frame.POINTS]) as point:
        free, score = (row.load(point, 1) for row in rows)
        target.store(point, free.like(float("nan")))
        with when(_is_on_the_grid(free) & _is_on_the_grid(score)):
            cell = surface.at((whole(free) * SIDE + whole(score)) * terms**2)
            along = _from_the_middle(free).spread(terms)
            by_score.store(0, along.polynomial([cell.load(power * terms, terms) for power in range(terms)]))
            target.store(point, _from_the_middle(score).polynomial([by_score.load(power, 1) for power in range(terms)]))
    return operands.next


def _is_on_the_grid(cells: Lanes) -> Word:
    return holds(cells.compare(">=", 0) & cells.compare("<", SIDE))


def _from_the_middle(cells: Lanes) -> Lanes:
    return (cells - cells.call("floor")).fma(2, -1)


def _within_reach(z: Lanes) -> Lanes:
    z = select(z.compare(">", -REACH), z, z.like(-REACH))
    return select(z.compare("<", REACH), z, z.like(REACH))


def _piece_of(table: Word, z: Lanes) -> Word:
    """The first from that of z's cell on that does not end before z."""
    first = whole(table.load(whole(z.fma(CELLS / (2 * REACH), CELLS / 2)), 1))
    piece = Variable(table.at(first * PIECE + CELLS + 1))
    with as_long_as(z.builder, lambda: holds(piece.now.load(0, 1).compare("<", z))):
        piece.now = piece.now.at(PIECE)
    found: Word = piece.now
    return found
