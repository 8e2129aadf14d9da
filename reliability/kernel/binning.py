"""Histograms of the responses, in whole numbers, so that they add up to the same however a run is cut up.

A value y is measured from its scale's `origin`, in its `unit`: t = |y - origin| / unit. The bits of the double 1 + t
grow in even steps within each power of two, and so are a logarithm made of straight pieces. Their leading ones are the
*bin*, and the next `OFFSET_BITS` the *offset* within it. So bins are narrow near the origin and still reach a billion
units, as in Tene's HdrHistogram. Our own is that a bin also adds up its offsets, which gives the mean of its values.

A histogram has `side` bins upwards from the origin, as many downwards, and one for the samples with no value. The last
of each side takes all that lies beyond.
"""

from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.compiler.jit import register_lanes
from cimrel.reliability.compiler.lanes import select
from cimrel.reliability.compiler.machine import LONG_BLOCK, Frame, Operands
from cimrel.reliability.compiler.words import Word, each, temporary, whole
from cimrel.reliability.kernel.memory import Memory

OFFSET_BITS = 20  # place a value to a millionth of its bin
ORIGIN, PER_UNIT, SHIFT, STEP = _SCALE = range(4)
"""A scale's columns. `SHIFT` is how many of a double's bits are dropped, which sets the octaves that it spans. `STEP`
is the least between two values, if any of the first samples are equal, as those of a count are."""
CELL, COUNT, OFFSETS = range(3)
"""The columns of a table of bins. A cell is numbered by design, member and bin."""
# The kernel keeps a bin's count and offsets in one word, so that a sample costs one addition. It adds the value's bin
# and offset, and this mark. The sum can be taken apart as long as it is of no more than `MOST_AT_ONCE` samples.
_MARK = 1 << 42
MOST_AT_ONCE = _MARK >> (OFFSET_BITS + 1)

_ONE = int(np.float64(1).view(np.int64))
_FRACTION_BITS = 52
_OCTAVES = 32  # of a side: a response may go four billion units from its origin
_OCTAVES_IF_CONSTANT = 128  # where the first samples all agree, and so give no unit
_SIDES = (_OCTAVES_IF_CONSTANT, 4096)  # the second gives bins of 0.4% of a standard deviation near the median
_BINS_IN_ALL = 1 << 22  # of one side of all a study's histograms, which then take 130 MB. A larger study has wider bins
_SPANS_DECADES = 8  # values of one sign that differ by this factor are measured from 0, and so by their logarithm
_BELOW, _ABOVE = 8, 10  # the octaves that are left then, beyond the least and the greatest of the first samples
_UNROLLED = 4  # additions in a turn of the loop


class Scales(NamedTuple):
    table: Floats
    """(designs, members, columns of a scale)"""
    side: int

    @property
    def bins(self) -> int:
        return 2 * self.side + 1

    def of_designs(self, designs: Ints) -> "Scales":
        return Scales(np.ascontiguousarray(self.table[designs]), self.side)


def side_for(histograms: int) -> int:
    return 1 << int(np.clip(_BINS_IN_ALL // histograms, *_SIDES)).bit_length() - 1


def scale_for(first: Floats, side: int) -> tuple[float, ...]:
    """From one member's first samples. The unit is a power of two, so that whole numbers keep their values."""
    y, octaves = np.sort(first[np.isfinite(first)]), _OCTAVES
    origin, (least, greatest) = (y[len(y) // 2], np.sort(np.abs(y[[0, -1]]))) if len(y) else (0.0, (0.0, 0.0))
    distances = np.sort(np.abs(y[y != origin] - origin))
    if not len(distances):
        octaves = _OCTAVES_IF_CONSTANT
        unit = (abs(origin) or 1.0) * 2.0 ** -(octaves // 2)
    elif np.sign(y[0]) == np.sign(y[-1]) and greatest > _SPANS_DECADES * least:
        origin, unit = 0.0, max(least * 2.0**-_BELOW, greatest * 2.0 ** (_ABOVE - octaves))
    else:
        unit = distances[len(distances) // 2]
    shift = _FRACTION_BITS + np.log2(octaves / side) - OFFSET_BITS
    steps = np.diff(y)
    step = steps[steps > 0].min() if steps.any() and not steps.all() else 0.0
    return float(origin), 2.0 ** -np.floor(np.log2(max(unit, 1e-300))), shift, step


def distances_at(places: Floats, scale: Floats) -> Floats:
    """From the origin, of places that are given as a side's bin plus a share of it."""
    octaves = places * 2.0 ** (scale[SHIFT] + OFFSET_BITS - _FRACTION_BITS)
    return (np.exp2(np.floor(octaves)) * (1 + octaves % 1) - 1) / scale[PER_UNIT]


class Binning:
    """Collects one task's samples: from the kernel, which adds to `words`, or from NumPy."""

    def __init__(self, scales: Scales) -> None:
        self.scales, self._table = scales, np.zeros((0, 3), dtype=np.int64)
        self.words = np.zeros((*scales.table.shape[:2], scales.bins), dtype=np.uint64)
        self._in_words = np.zeros(len(scales.table), dtype=np.int64)

    def add(self, design: int, y: Floats) -> None:
        """As the kernel does. y is (samples, members), with no more than `MOST_AT_ONCE`."""
        if self._in_words[design] + len(y) > MOST_AT_ONCE:
            self.take_words()
        self._in_words[design] += len(y)
        (origin, per_unit, shift, _), downwards = self.scales.table[design].T, self.scales.side << OFFSET_BITS
        with np.errstate(all="ignore"):
            t, shift = (y - origin) * per_unit, shift.astype(np.int64)
        places = np.minimum(((np.abs(t) + 1).view(np.int64) - _ONE + (1 << shift - 1)) >> shift, downwards - 1)
        places = np.where(np.isnan(t), 2 * downwards, places + downwards * (t < 0))
        cells = (places >> OFFSET_BITS) + self.scales.bins * np.arange(y.shape[1])
        np.add.at(self.words[design].reshape(-1), cells.ravel(), (places + _MARK).astype(np.uint64).ravel())

    def take_words(self) -> None:
        """Move what `words` holds to the table."""
        flat = self.words.reshape(-1)
        cells = np.flatnonzero(flat)
        parts = np.divmod(flat[cells], (_MARK + (cells % self.scales.bins << OFFSET_BITS)).astype(np.uint64))
        rows = np.vstack([self._table, np.column_stack([cells, *(part.astype(np.int64) for part in parts)])])
        flat[cells], self._in_words[:] = 0, 0
        rows = rows[np.argsort(rows[:, CELL], kind="stable")]
        firsts = np.flatnonzero(np.diff(rows[:, CELL], prepend=-1))
        self._table = np.column_stack([rows[firsts, CELL], np.add.reduceat(rows[:, COUNT:], firsts)])

    def table(self) -> Ints:
        """A row for each bin that has any sample."""
        self.take_words()
        return self._table


def write_binning(frame: Word, place: Word, members: int, side: int) -> Word:
    """As `Binning.add`, for one member. Whole vectors become words first, and those are then added one by one."""
    operands, memory, width, downwards = Operands(frame, place), frame[Frame.OWN], register_lanes(), side << OFFSET_BITS
    histogram, row, points = frame[Frame.DESIGN] * members + operands.number(), operands.row(), frame[Frame.POINTS]
    scale, words = memory[Memory.SCALES].at(histogram * len(_SCALE)), temporary(frame.builder, LONG_BLOCK)
    origin, per_unit, shift = scale.load(ORIGIN, 1), scale.load(PER_UNIT, 1), whole(scale.load(SHIFT, 1))
    rounding = (shift - 1).bit() - _ONE
    with each(points, width) as point:
        t = (row.load(point, width) - origin.spread(width)) * per_unit.spread(width)
        places = ((t.call("fabs") + 1).bits() + rounding.spread(width)) >> shift.spread(width)
        places = places.call("umin", downwards - 1) + _MARK
        places = select(t.compare("<", 0), places + downwards, places)
        words.store(point, select(t.compare("uno", t), _MARK + 2 * downwards, places))
    bins = memory[Memory.BINS].at(histogram * (2 * side + 1) - (_MARK >> OFFSET_BITS))

    def add(point: Word) -> None:
        word = words[point]
        bins[word >> OFFSET_BITS] += word

    whole_turns = points - points % _UNROLLED
    with each(whole_turns, _UNROLLED) as point:
        for step in range(_UNROLLED):
            add(point + step)
    with each(points - whole_turns) as point:
        add(whole_turns + point)
    return operands.next
