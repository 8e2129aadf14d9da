"""Begin from runs that were made before: which to learn from, and what they leave to be shown.

They stand in for the first points and for the confirming calls only where they lie as those would. Runs that crowd
around the median, or around another question's limit state, say nothing of the regions that they did not reach.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from cimrel.reliability.arrays import Floats
from cimrel.reliability.methods.kriging import exploration
from cimrel.reliability.methods.kriging.recall import Recalled
from cimrel.reliability.methods.kriging.space import Space
from cimrel.reliability.methods.kriging.stopping import CONFIRMING_CALLS
from cimrel.reliability.methods.kriging.surrogate import SURE, Surrogate
from cimrel.reliability.methods.kriging.uncertainty import Uncertainty
from cimrel.reliability.probability.points import maximin

# A fit costs the cube of its points. So it takes this many, spread evenly, and then rounds of those that it misjudges.
_SPREAD_POINTS = 80
_ROUNDS = 8
_ROUND_POINTS = 16
_APART = 0.05  # standard deviations: runs nearer than this, as those of a finite difference are, count as one
_STANDS_IN = 0.75  # a run replaces a first point if it is nearer to it than this share of the way to the next one
# Of twelve confirming calls, this many explore where the system is thought safe, and where it is thought to fail.
_SAFE_CALLS = 3
_FAILING_CALLS = 6
_WIDER_GAPS = 1.4  # known runs may leave gaps this much wider than those calls would, since they lie by chance
_MOST_COMPARED = 8192  # known points with which gaps are measured


@dataclass(frozen=True, eq=False)
class HeadStart:
    recalled: Recalled
    spread: list[int]
    """The rows of `recalled` that are always learned from, spread evenly through it."""
    first: Floats
    """The coordinates of the points with which an independent run would begin."""

    @staticmethod
    def of(recalled: Recalled, first: Floats) -> "HeadStart":
        once = np.unique(recalled.runs, return_index=True)[1]
        central = int(np.argmin((recalled.x[once] ** 2).sum(axis=1)))
        rows = once[[central, *maximin(recalled.x[once], _SPREAD_POINTS - 1, recalled.x[once[[central]]])]]
        too_near = np.tril(cdist(recalled.x[rows], recalled.x[rows]) < _APART, -1).any(axis=1)
        return HeadStart(recalled, rows[~too_near].tolist(), first)

    def first_points_needed(self) -> list[int]:
        """The rows of `first` that are still to be called."""
        if len(self.spread) >= len(self.first) + CONFIRMING_CALLS:
            return []
        spacing = np.sort(cdist(self.first, self.first), axis=1)[:, min(1, len(self.first) - 1)]
        gaps = _gaps(self.first, self.recalled.x[self.spread])
        missing = max(len(self.first) - len(self.spread), int((gaps > _STANDS_IN * spacing).sum()))
        return maximin(self.first, missing, self.recalled.x[self.spread])

    def fitted(self, space: Space, x: Floats, g: Floats) -> tuple[Surrogate, int]:
        """The surrogate of the new calls (x, g) and of a choice of the known runs; and how many runs it chose."""
        known, rows = self.recalled, self.spread
        surrogate = Surrogate.fit(np.vstack([x, known.x[rows]]), np.vstack([g, known.g[rows]]), space.collapses)
        fails = space.system.fails(known.g > 0)
        for _ in range(_ROUNDS):
            chance = space.system.independent_pf(ndtr(surrogate.scores(known.x)))
            doubtful = np.flatnonzero(np.where(fails, 1 - chance, chance) > ndtr(-SURE))
            added = doubtful[maximin(known.x[doubtful], _ROUND_POINTS, surrogate.x)].tolist()
            if not added:
                break
            surrogate, rows = surrogate.extended(known.x[added], known.g[added]), rows + added
        return surrogate, len(np.unique(known.runs[rows]))

    def confirming_calls(self, surrogate: Surrogate) -> int:
        """Count the spread runs beyond the first points as confirming calls, if leave-one-out finds no wrong sign."""
        spare = max(len(self.spread) - len(self.first), 0)
        return spare if surrogate.predicts_its_calls() else 0

    def unexplored(
        self, space: Space, surrogate: Surrogate, designs: Sequence[Uncertainty], rng: np.random.Generator
    ) -> Floats:
        """Points that fill the gaps which are wider than an independent run would have left."""
        safe = exploration.safe_candidates(space, surrogate, designs, rng)
        failing = np.vstack([each.failing_points for each in designs])
        safe_x, failing_x = space.coordinates(safe), space.coordinates(failing)
        independent = self.first  # grows to the points that a run without known runs would call
        for _ in range(_FAILING_CALLS):
            point = exploration.least_known(space, failing, independent)
            independent = np.vstack([independent, space.coordinates(point)])
        independent = np.vstack([independent, safe_x[maximin(safe_x, _SAFE_CALLS, independent)]])
        widest = _gaps(safe_x, independent).max()
        usual = np.linalg.norm(_gaps(failing_x, independent))
        points = safe[:0]
        taken = np.vstack([surrogate.x, self.recalled.x[:_MOST_COMPARED]])
        while len(points) < _SAFE_CALLS + _FAILING_CALLS:
            if np.linalg.norm(_gaps(failing_x, taken)) > _WIDER_GAPS * usual + _APART:
                point = exploration.least_known(space, failing, taken)
            elif _gaps(safe_x, taken).max() > _WIDER_GAPS * widest + _APART:
                point = exploration.farthest(space, safe, taken)
            else:
                break
            points, taken = np.vstack([points, point]), np.vstack([taken, space.coordinates(point)])
        return points

    def not_yet_tried(self, space: Space, extremes: Floats) -> Floats:
        """Those of the points that no known run has gone at least three quarters of the way to."""
        x = space.coordinates(extremes)
        return extremes[_gaps(x, self.recalled.x) > (1 - _STANDS_IN) * np.linalg.norm(x, axis=1)]


def _gaps(x: Floats, taken: Floats) -> Floats:
    """Each point's distance from the nearest of `taken`."""
    return cdist(x, taken).min(axis=1)
