"""A search for failure regions that G gives no sign of from afar, and that no ladder of levels would lead to.

Samples so wide that failure is common meet any region that matters, whatever G does outside it.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from cimrel.reliability.arrays import Floats
from cimrel.reliability.methods.protocol import Model

_RARE = 1e-3  # above it, plain samples are scouts enough
_SCOUTS, _SEARCHES = 256, 8
_RAY = np.linspace(0.2, 1, 17)
_STEP, _SLACK, _MATTERS = 0.5, 0.5, 0.01


def scouting_calls(dimension: int) -> int:
    """At most."""
    return _SCOUTS + _SEARCHES * (len(_RAY) + dimension)


def unknown_regions(model: Model, spread: Floats, pf: float, known: Floats, rng: np.random.Generator) -> Floats:
    """The centres of failure regions that may matter beside `pf`, other than those with the centres `known`."""
    found = known[:0]
    if pf > _RARE:
        return found
    scouts = (0.5 - ndtri(pf)) / 2 * rng.standard_normal((_SCOUTS, model.dimension))
    failing = scouts[_margin(model, spread, scouts) > 0]
    for _ in range(_SEARCHES):
        centres = np.vstack([known, found])
        lengths = np.linalg.norm(centres, axis=1)
        failing = failing[(failing @ centres.T < lengths * (lengths - _SLACK)).all(axis=1)]
        if not len(failing):
            break
        centre, failing = _centre(model, spread, failing[0]), failing[1:]
        if centre.any() and ndtr(-np.linalg.norm(centre)) > _MATTERS * pf:
            found = np.vstack([found, centre])
    return found


def _centre(model: Model, spread: Floats, failing: Floats) -> Floats:
    """The nearest point of the plane that bounds the region on the way to `failing`, or the origin if there is none.

    The differences step far, and towards the origin, so that they cross a jump in G as well as a slope.
    """
    ray = np.outer(_RAY, failing)
    margins = _margin(model, spread, ray)
    first = np.argmax(margins > 0)
    steps = np.copysign(_STEP, ray[first])
    with np.errstate(invalid="ignore"):
        slope = (margins[first] - _margin(model, spread, ray[first] - np.diag(steps))) / steps
    slope = np.nan_to_num(slope).clip(-1e100, 1e100)
    return np.asarray(slope * max(slope @ ray[first], 0) / max(slope @ slope, 1e-300))


def _margin(model: Model, spread: Floats, u: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return model.problem.system.margin(model.standard(u) / spread)
