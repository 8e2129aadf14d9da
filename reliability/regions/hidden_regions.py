"""Look for failure regions that G gives no sign of from afar, as behind a jump.

Subset simulation and importance sampling move towards larger G, so they can miss such a region. Samples so wide that
failure is common meet any region that matters, whatever G does outside it.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.probability.mixture import Mixture

_RARE_PF = 1e-3  # above it, the methods' own plain samples meet every region that matters
_WIDE_SAMPLES = 256  # their spread puts beta about two standard deviations out, so some ten land in such a region
_MOST_SEARCHES = 8  # for a region's centre; as many as the normal densities that a mixture gives a component
_RAY = np.linspace(0.2, 1, 17)  # where G is tried on the way to a failed sample: in twentieths of the distance
_DIFFERENCE_STEP = 0.5  # standard deviations: longer than those twentieths, so that it crosses the jump
_KNOWN_MARGIN = 0.5  # a sample this much short of a known region's plane still belongs to that region
_NEGLIGIBLE_SHARE = 0.01  # of pf: a region with less is left out


def most_search_calls(dimension: int) -> int:
    """What `hidden_regions` may spend."""
    return _WIDE_SAMPLES + _MOST_SEARCHES * (len(_RAY) + dimension)


def hidden_regions(model: Model, spread: Floats, pf: float, known: Mixture | None, rng: np.random.Generator) -> Floats:
    """The centres, (regions, dimension), of failure regions that matter beside `pf` and are not among those `known`.

    `spread` is each G's own scale.
    """
    found = np.empty((0, model.dimension))
    if pf > _RARE_PF:
        return found
    samples = (0.5 - ndtri(pf)) / 2 * rng.standard_normal((_WIDE_SAMPLES, model.dimension))
    failing = samples[_margin(model, spread, samples) > 0]
    failing = _outside(known, failing) if known else failing
    for _ in range(_MOST_SEARCHES):
        if not len(failing):
            break
        centre, failing = _centre(model, spread, failing[0]), failing[1:]
        if centre.any() and ndtr(-np.linalg.norm(centre)) > _NEGLIGIBLE_SHARE * pf:
            found, failing = np.vstack([found, centre]), _outside(Mixture.unit(np.ones(1), centre[None]), failing)
    return found


def _outside(regions: Mixture, u: Floats) -> Floats:
    """The points that belong to none of the regions. A density about the origin is no region."""
    products, lengths = regions.projections(u)
    return np.asarray(u[((products < lengths * (lengths - _KNOWN_MARGIN)) | (lengths == 0)).all(axis=1)])


def _centre(model: Model, spread: Floats, failing: Floats) -> Floats:
    """The nearest point of the plane that bounds the region on the way to `failing`, or the origin if there is none."""
    ray = np.outer(_RAY, failing)
    margins = _margin(model, spread, ray)
    first = np.argmax(margins > 0)
    slope = slope_at(model, spread, ray[first], margins[first])
    return np.asarray(slope * max(slope @ ray[first], 0) / max(slope @ slope, 1e-300))


def slope_at(model: Model, spread: Floats, u: Floats, margin: float) -> Floats:
    """Of the system's margin, at a point where it has this value. It costs a call for each dimension.

    The differences step far, and towards the origin, so that they cross a jump in G as well as a slope.
    """
    steps = np.copysign(_DIFFERENCE_STEP, u)
    with np.errstate(invalid="ignore"):
        return np.nan_to_num((margin - _margin(model, spread, u - np.diag(steps))) / steps).clip(-1e100, 1e100)


def _margin(model: Model, spread: Floats, u: Floats) -> Floats:
    reporting = model.problem.reporting
    return reporting.system_of_lives.margin(reporting.lives(model.standard(u), spread))
