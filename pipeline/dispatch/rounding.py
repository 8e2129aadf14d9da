"""Find the run that was made at a point, though the point was rounded otherwise then.

Processors differ in the last bits of exp, log and matrix products, and a spreadsheet keeps 15 digits.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import scipy

from cimrel.pipeline.storage.evaluations import points_of
from cimrel.reliability.arrays import Floats

# Inputs are the same if they agree to this share of their spread, a tenth of FORM's shortest difference step...
_OF_THE_SPREAD = 1e-7
_OF_THE_SIZE = 1e-12  # ...or to this share of their size, for an input that hardly varies
_NEIGHBOURS = 4  # a converged search may have left several runs that close together


class EarlierPoints:
    """The keys of runs that were made before this job. Each stands for at most one point that the job asks for, so
    two points that a method tells apart never get the same run."""

    def __init__(self, keys: Iterable[bytes]) -> None:
        self._keys = list(keys)
        self._free = set(self._keys)
        self._matches: dict[bytes, bytes] = {}

    def matched(self, keys: Sequence[bytes]) -> list[bytes]:
        """For each key, that of the earlier run at its point; or itself, if there is none."""
        if not self._keys:
            return list(keys)
        new = [key for key in dict.fromkeys(keys) if key not in self._matches]
        inexact = [key for key in new if key not in self._free]
        self._free.difference_update(new)
        self._matches.update(zip(new, new, strict=True))
        if inexact and self._free:
            tree, scale, tolerance = self._tree
            gaps, rows = tree.query(_scaled(inexact, scale) / tolerance, _NEIGHBOURS, p=np.inf, distance_upper_bound=1)
            is_near = np.isfinite(gaps)
            # The closest pairs go first, or a point with no run could take that of its neighbour in a gradient.
            for asked, neighbour in np.argwhere(is_near)[np.argsort(gaps[is_near], kind="stable")].tolist():
                key, earlier = inexact[asked], self._keys[rows[asked, neighbour]]
                if self._matches[key] is key and earlier in self._free:
                    self._free.remove(earlier)
                    self._matches[key] = earlier
        return [self._matches[key] for key in keys]

    @cached_property
    def _tree(self) -> tuple["scipy.spatial.KDTree", Floats, Floats]:
        """An input of one sign may span decades. Where one passes through 0, its rounding is that of its usual size."""
        points = points_of(self._keys)
        sizes, has_one_sign = np.abs(points), (points > 0).all(axis=0) | (points < 0).all(axis=0)
        scale = np.where(has_one_sign, sizes.min(axis=0), sizes.mean(axis=0)).clip(1e-100)
        scaled = _scaled(self._keys, scale)
        tolerance = np.maximum(_OF_THE_SPREAD * scaled.std(axis=0), _OF_THE_SIZE)
        return scipy.spatial.KDTree(scaled / tolerance), scale, tolerance


def _scaled(keys: Sequence[bytes], scale: Floats) -> Floats:
    """Distances are relative above `scale`, and absolute below it."""
    return np.arcsinh(points_of(keys).clip(-1e200, 1e200) / scale)
