"""The sums of a Monte Carlo run, which add up over chunks in any order."""

from dataclasses import dataclass

import numpy as np

from cimrel.reliability.arrays import Ints
from cimrel.reliability.system.diagram import Diagram
from cimrel.reliability.system.states import States
from cimrel.reliability.system.tally import Tally, tally


@dataclass(frozen=True, eq=False)
class Totals:
    tally: Tally
    """By design."""
    samples: Ints
    """(designs, replicates)"""
    failures: Ints
    """(designs, replicates, 2): the system's, with NaN read as safe and as failed."""
    outcomes: Ints
    """(designs, outcomes); see `Layout`. All other counts leave out the samples that the evidence rejects."""

    @staticmethod
    def zeros(designs: int, system: Diagram, replicates: int, outcomes: int = 0) -> "Totals":
        shapes = [(designs, replicates), (designs, replicates, 2), (designs, outcomes)]
        return Totals(Tally.zeros(designs, system), *(np.zeros(shape, np.int64) for shape in shapes))

    @staticmethod
    def of(states: States, system: Diagram, replicates: int) -> "Totals":
        cells = {
            k: v.reshape(len(v) // replicates, replicates, *v.shape[1:])
            for k, v in tally(states, system).arrays().items()
        }
        outcomes = np.zeros((len(cells["samples"]), 0), np.int64) if states.outcomes is None else states.outcomes
        return Totals(
            Tally(**{k: v.sum(axis=1) for k, v in cells.items()}), cells["samples"], cells["system"], outcomes
        )

    def add(self, designs: Ints, chunk: "Totals", rows: Ints) -> None:
        """Add the `rows` of `chunk` to `designs`, in place."""
        for total, part in zip([*self._arrays(), self.outcomes], [*chunk._arrays(), chunk.outcomes], strict=True):
            total[designs] += part[rows]

    def packed(self) -> Ints:
        """All but the outcomes. One row a design, made to compress: half of each symmetric matrix, and its second
        reading as a difference, which is 0 unless some G was NaN."""
        i, j = np.triu_indices(self.tally.pairs.shape[-1])
        pairs = np.diff(self.tally.pairs[..., i, j], axis=1, prepend=0)
        parts = [pairs if part is self.tally.pairs else part for part in self._arrays()]
        return np.hstack([part.reshape(len(part), part[0].size) for part in parts])

    @staticmethod
    def unpacked(table: Ints, system: Diagram, replicates: int) -> "Totals":
        """A table of version 0.2.0 ends sooner, and the counts that it lacks stay 0."""
        totals, (i, j) = Totals.zeros(len(table), system, replicates), np.triu_indices(system.components)
        for part in totals._arrays():
            if not table.size:
                break
            is_pairs = part is totals.tally.pairs
            columns, table = np.hsplit(table, [2 * len(i) if is_pairs else part[0].size])
            if is_pairs:
                part[..., i, j] = part[..., j, i] = columns.reshape(len(part), 2, -1).cumsum(axis=1)
            else:
                part[:] = columns.reshape(part.shape)
        return totals

    def _arrays(self) -> list[Ints]:
        """In the stored order."""
        *earlier, decisive, long_cuts, traced = self.tally.arrays().values()
        return [*earlier, self.samples, self.failures, decisive, long_cuts, traced]
