"""Find the directions in which failure lies, among many, by gradients at a few samples that are near to it.

Samples alone show a lesser region's direction only when there are very many of them, and by then a walk towards failure
may have lost that region. A gradient costs a call for each dimension, and gives the direction with no such noise.
"""

import numpy as np

from cimrel.reliability.arrays import Floats, Ints, ranking
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.regions.hidden_regions import slope_at

_MOST_GRADIENTS = 24  # they cost as much as two levels; failure that needs more lies in no subspace
_NEAREST_SHARE = 0.05  # of the samples are near enough to failure to belong to one of its regions
_LEAST_NEW = 0.4  # of a unit gradient must lie outside the known directions; curvature alone gives less


def more_gradients(
    model: Model, spread: Floats, u: Floats, margins: Floats, known: Floats, most_calls: int
) -> tuple[Floats, Ints]:
    """Those `known`, (gradients, dimension), and further ones of unit length, until one brings no new direction.

    Each is taken at the sample that the known ones explain least. `margins` are the system's, of G over its `spread`.
    The rows of the samples at which the new ones were taken are returned too.
    """
    rows = np.flatnonzero(np.isfinite(margins))
    rows = rows[ranking(-margins[rows])[: int(_NEAREST_SHARE * len(u))]]
    used = rows[:0]
    for _ in range(min(most_calls // model.dimension, _MOST_GRADIENTS - len(known), len(rows) // 2)):
        row = rows[ranking(abs(u[rows] @ known.T).max(axis=1, initial=0))[0]]
        slope = slope_at(model, spread, u[row], margins[row])
        slope /= max(float(np.linalg.norm(slope)), 1e-300)
        if ((slope @ np.linalg.qr(known.T)[0]) ** 2).sum() > slope @ slope - _LEAST_NEW**2:
            break
        known, used, rows = np.vstack([known, slope]), np.r_[used, row], rows[rows != row]
    return known, used
