"""One model's runs for one job: those that are paid for, and those that were known before."""

import numpy as np
import scipy

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.estimation.calls import Calls
from cimrel.reliability.methods.kriging.coordinates import Coordinates
from cimrel.reliability.methods.kriging.exploration import FIRST_SPREADS, farthest, least_known
from cimrel.reliability.methods.kriging.stopping import FAILING_CALLS, SAFE_CALLS
from cimrel.reliability.methods.kriging.surrogate import SAME_PLACE
from cimrel.reliability.models import Solvers, Uses
from cimrel.reliability.probability.points import maximin

# A fit costs the cube of its points. So it starts from this many, spread evenly, and takes others as it needs them.
_SPREAD_POINTS = 80
_WIDE_POINTS = 400  # of a wide model, the latest
_UNLIKE = 0.1  # standard deviations in each input; runs of a wide model that are nearer say little more than one does
_AS_WIDE = 0.9  # of the first points' median size, from which a known run stands in for one of their wider half
_FOR_A_FURTHER_BATCH = 8  # first points, where a wide model feeds itself
_APART = 0.05  # standard deviations: runs nearer than this, as those of a finite difference are, count as one
_STANDS_IN = 0.75  # a run replaces a point if it is nearer to it than this share of the way to the next one
_FAR_AWAY = 1e3  # standard deviations
_WIDER_GAPS = 1.4  # known runs may leave gaps this much wider than a job's own would, since they lie by chance


class Runs:
    """Known runs stand in for the first points and for the confirming ones only where they lie as those would.

    Runs that crowd around the median, or around another question's limit state, say nothing of other regions.
    """

    def __init__(self, solvers: Solvers, batch: Uses, reuse: bool) -> None:
        nothing: tuple[Floats, Floats] = np.empty((0, len(batch.inputs))), np.empty((0, len(batch.outputs)))
        self._all_known, outputs = solvers.known.get(batch.model, nothing) if reuse else nothing
        self.known: Floats = self._all_known
        """The points of those that bear on the problem."""
        self._outputs = {point.tobytes(): row for point, row in zip(self.known, outputs, strict=True)}
        self._failed = solvers.failed.get(batch.model, nothing[0]) if reuse else nothing[0]
        self._no_value = np.full(len(batch.outputs), np.nan)
        self._paid = Calls(lambda points: solvers.solve(batch.model, points + 0.0))
        self.first: Floats = self.known[:0]
        """The points with which a job that knows no run begins."""

    @property
    def paid(self) -> int:
        return len(self._paid.made[0])

    def __call__(self, points: Floats) -> Floats:
        """The outputs. Those of a known run cost nothing."""
        is_new = np.array([point.tobytes() not in self._outputs for point in points], dtype=bool)
        new = iter(self._paid(points[is_new]) if is_new.any() else ())
        return np.array(
            [next(new) if own else self._outputs[p.tobytes()] for p, own in zip(points, is_new, strict=True)]
        )

    def within(self, room: int, points: Floats) -> Floats:
        """As many of them as need no more than `room` new runs."""
        return points[np.cumsum([point.tobytes() not in self._outputs for point in points]) <= room]

    def count_known(self, points: Floats) -> int:
        return sum(point.tobytes() in self._outputs for point in points)

    def to_begin_with(self, coordinates: Coordinates, first: Floats, taken: Floats) -> Floats:
        """Known runs that bear on the problem, and those of the `first` points that they leave open.

        A model's first batch also has the runs that show where it fails.
        """
        self.first, self.known = first, self._all_known[coordinates.holds(self._all_known)]
        begin = self._to_begin_a_wide_model if coordinates.is_wide else self._to_begin_a_small_model
        points = begin(coordinates, first, taken)
        if len(taken):
            return points
        failed = self._where_they_failed(coordinates)
        return np.vstack([failed, points[~(points[:, None] == failed).all(axis=2).any(axis=1)]])

    def _to_begin_a_small_model(self, coordinates: Coordinates, first: Floats, taken: Floats) -> Floats:
        """The known runs are spread evenly."""
        wanted, x_taken = coordinates(first), coordinates(taken)
        # Seen from far away, the farthest run is one at the edge, from which the spread starts if none is taken.
        spread = self.known[_spread_rows(coordinates(self.known), np.vstack([x_taken, _FAR_AWAY + wanted[:1]]))]
        have = np.vstack([coordinates(spread), x_taken])
        if not len(have):
            return first
        if len(spread) >= len(first) + SAFE_CALLS + FAILING_CALLS:  # `in_the_gaps` adds what so many still leave open
            return spread
        to_the_next = np.sort(scipy.spatial.distance.cdist(wanted, wanted), axis=1)[:, min(1, len(first) - 1)]
        left_open = int((_gaps(wanted, have) > _STANDS_IN * to_the_next).sum())
        return np.vstack([spread, first[maximin(wanted, max(len(first) - len(have), left_open), have)]])

    def _where_they_failed(self, coordinates: Coordinates) -> Floats:
        """Earlier runs that show a region with no value, in pairs, and spread evenly. They are known from then on.

        A failed run with a good one beside it, or with none, may have been a stray crash, and is left out.
        """
        failed = self._failed[coordinates.holds(self._failed)]
        if len(failed) < 2:
            return failed[:0]
        x, good = coordinates(failed), scipy.spatial.KDTree(coordinates(self.known))
        distances, pairs = scipy.spatial.KDTree(x).query(x, k=2)
        pairs = pairs[(distances[:, 1] < SAME_PLACE) & (good.query(x)[0] >= SAME_PLACE)]
        if len(pairs):
            pairs = pairs[_spread_rows(x[pairs[:, 0]], _FAR_AWAY + x[:1])]
        points = failed[np.unique(pairs)]
        self._outputs |= {point.tobytes(): self._no_value for point in points}
        return points

    def _to_begin_a_wide_model(self, coordinates: Coordinates, first: Floats, taken: Floats) -> Floats:
        """All distances are alike there, so every run adds something. But only a widened one explores."""
        known = self.known[-_WIDE_POINTS:]
        x, sizes = coordinates(np.vstack([taken, known])), coordinates.sizes(coordinates(first))
        widened = int((coordinates.sizes(x) >= _AS_WIDE * np.median(sizes)).sum())
        rare = len(first) - len(FIRST_SPREADS)  # those at rare values come first
        wanted = max(len(first) - len(x), max(rare, 0) + max(len(FIRST_SPREADS) // 2 - widened, 0))
        points = np.vstack([known, first[: max(wanted, _FOR_A_FURTHER_BATCH if len(taken) else 0)]])
        x = coordinates(np.vstack([taken, points]))
        is_repeated = np.tril(scipy.spatial.distance.cdist(x, x) < _UNLIKE * coordinates.dimension**0.5, -1).any(axis=1)
        return points[~is_repeated[len(taken) :]]

    def in_place_of(self, coordinates: Coordinates, point: Floats, taken: Floats) -> Floats:
        """The point, as a row; or a known run that is much nearer to it than those at the coordinates `taken`."""
        x = coordinates(point.reshape(-1, point.shape[-1]))
        if not (len(self.known) and len(x)):
            return point
        distances = scipy.spatial.distance.cdist(x, coordinates(self.known))[0]
        return self.known[[distances.argmin()]] if distances.min() < _STANDS_IN * _gaps(x, taken)[0] else point

    def in_the_gaps(self, coordinates: Coordinates, safe: Floats, failing: Floats, taken: Floats) -> Floats:
        """Points that fill the gaps which are wider than a job that knew no run would have left."""
        safe_x, failing_x, own = coordinates(safe), coordinates(failing), coordinates(self.first)
        for _ in range(FAILING_CALLS):
            own = np.vstack([own, coordinates(least_known(coordinates, failing, own))])
        own = np.vstack([own, safe_x[maximin(safe_x, SAFE_CALLS, own)]])
        widest, usual = _gaps(safe_x, own).max(initial=0), np.linalg.norm(_gaps(failing_x, own))
        points = safe[:0]
        while len(points) < SAFE_CALLS + FAILING_CALLS:
            if np.linalg.norm(_gaps(failing_x, taken)) > _WIDER_GAPS * usual + _APART:
                point = least_known(coordinates, failing, taken)
            elif _gaps(safe_x, taken).max(initial=0) > _WIDER_GAPS * widest + _APART:
                point = farthest(coordinates, safe, taken)
            else:
                break
            point = self.in_place_of(coordinates, point, taken)
            points, taken = np.vstack([points, point]), np.vstack([taken, coordinates(point)])
        return points


def _spread_rows(x: Floats, taken: Floats) -> Ints:
    """Each is the farthest from `taken` and from those before it. None is right beside an earlier one."""
    rows = np.array(maximin(x, _SPREAD_POINTS, taken), dtype=np.int64)
    return rows[~np.tril(scipy.spatial.distance.cdist(x[rows], x[rows]) < _APART, -1).any(axis=1)]


def _gaps(x: Floats, taken: Floats) -> Floats:
    """Each point's distance from the nearest of `taken`."""
    return scipy.spatial.distance.cdist(x, taken).min(axis=1)
