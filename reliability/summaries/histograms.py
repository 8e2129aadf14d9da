"""Monte Carlo's histograms of all designs' responses: added up over tasks, and read as ordered samples."""

import numpy as np

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.kernel.binning import CELL, COUNT, OFFSET_BITS, ORIGIN, STEP, Scales, distances_at
from cimrel.reliability.summaries.figures import Ordered

_STANDS_OUT = 3  # a bin with this many times its neighbours' density is taken to hold one value, as a count's does


class Histograms:
    def __init__(self, scales: Scales) -> None:
        self.scales = scales
        self._sums = np.zeros((len(scales.table), scales.table.shape[1] * scales.bins, 2), dtype=np.int64)

    def add(self, designs: Ints, table: Ints) -> None:
        """A table of bins, whose designs are these. One whose number is negative is left out."""
        places, cells = np.divmod(table[:, CELL], self._sums.shape[1])
        is_wanted = designs[places] >= 0
        self._sums[designs[places[is_wanted]], cells[is_wanted]] += table[is_wanted, COUNT:]

    def ordered(self, design: int, member: int, rejected: int) -> Ordered:
        """The samples that the evidence has `rejected` stand among those with no value."""
        side, scale = self.scales.side, self.scales.table[design, member]
        sums = self._sums[design].reshape(-1, self.scales.bins, 2)[member]
        counts, offsets = np.vstack([sums[2 * side - 1 : side - 1 : -1], sums[:side]]).T  # now in ascending order

        def at(rows: Ints, shares: Floats | float) -> Floats:
            """The values at these shares of the bins, counted away from the origin."""
            is_down = rows < side
            distances = distances_at(np.where(is_down, side - 1 - rows, rows - side) + shares, scale)
            return np.asarray(scale[ORIGIN] + np.where(is_down, -distances, distances))

        rows = np.flatnonzero(counts)
        around = (rows + np.array([[0], [-1], [1]])).clip(0, 2 * side - 1)
        inner, outer = at(around, 0.0), at(around, 1.0)
        weights, widths = counts[rows].astype(float), np.abs(outer - inner)
        with np.errstate(all="ignore"):  # a bin may be narrower than the rounding of the origin
            density, *beside = counts[around] / widths
            roughness = np.fmin(np.abs(np.array(beside) / density - 1).max(axis=0), 1)
        mean = at(rows, offsets[rows] / weights / (1 << OFFSET_BITS))
        mean = np.select([rows == 0, rows == 2 * side - 1], [-np.inf, np.inf], mean)
        is_one_value = ~(density <= _STANDS_OUT * np.max(beside, axis=0)) | (weights == 1) | np.isinf(mean)
        low, high = np.where(is_one_value, mean, np.sort([inner[0], outer[0]], axis=0))
        slack = np.maximum(widths[0] * roughness**2, np.minimum(widths[0], scale[STEP]))
        return Ordered(mean, low, high, slack, weights, weights, sums[-1, 0] - rejected)
