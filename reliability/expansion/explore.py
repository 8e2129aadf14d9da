"""Find all the most probable points (mpps) of one component.

1. Search from the origin. If that meets no limit state, probe spheres of growing radius for a change of sign.
2. Take the Hessian where a search ends. At a saddle, search again from both sides of it. At a minimum, ask the
   model whether it has the far branch that its quadratic may have.
3. Probe the sphere beyond which no region could matter. Search from each point there that is past the limit state
   but behind none of the planes found so far.

Each function is a generator that yields points and is sent G at them; see `lockstep`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Floats, ranking
from cimrel.reliability.errors import NoMoreCallsError
from cimrel.reliability.expansion.differences import Steps, gradient, gradient_and_hessian
from cimrel.reliability.expansion.lockstep import Asking
from cimrel.reliability.expansion.mpp import Mpp
from cimrel.reliability.expansion.search import is_near, search
from cimrel.reliability.probability.points import fixed_normals

# These limits are empirical. They bound the calls spent on one component; `check` tests what they leave out.
_MOST_SEARCHES = 16
_MOST_FRUITLESS = 3  # searches from one sphere that may end with no new mpp
_SPREAD_DIRECTIONS = 16  # probed beside the axes
_RADII = (2.0, 4.0, 8.0)  # of the spheres of step 1; beyond the last, pf is below 1e-15

# `Mpp.stiffness` is negative at a saddle, and 0 where the limit state follows a sphere about the origin. Down to this
# value it is taken for the latter, with some error in the Hessian.
_SADDLE = -0.01
_SAME_DISTANCE = 0.01  # betas this close are equal, to the accuracy of a search that stalled
_CLEARLY_NEARER = 0.1  # a change of sign this much nearer than every mpp is not explained by them
_ALONG_THE_WAY = (0.25, 0.5, 0.625, 0.75, 0.875, 1)  # where a sign change is sought; it mostly lies in the outer half
_MIRRORED = 0.2  # the first mpp is mirrored in each variable with at least this alpha, 4% of its beta**2

_SAME_WAY = 0.7  # the cosine between two directions that lead to one mpp

# The test of a quadratic's far branch.
_BRANCH_POINTS = 2048  # on the quadratic, at no call
_FAIR_SHARE = 0.02  # a branch with less of the probability is not worth a call
_BRANCH_CALLS = 6  # the model's majority at these points decides


@dataclass(frozen=True, eq=False)
class Explored:
    origin_fails: bool
    mpps: tuple[Mpp, ...]
    """Nearest first. None at all, and no `search_error`, means that the component never changes its state."""
    search_error: str = ""
    """Why a limit state that is there was not found."""
    has_more: bool = False
    """Whether the searches ran out with regions left that no mpp explains."""
    is_rough: bool = False
    """Whether it had only a coarse search."""
    shortage: NoMoreCallsError | None = None
    """Why it had no more, though it matters."""


def explore(dimension: int, steps: Steps, starts: Sequence[Mpp] = (), radius: float = 0) -> Asking[Explored]:
    """Steps 1 to 3. `starts` are guesses of its mpps, and `radius` is that of step 3 if all components share one."""
    origin = np.zeros(dimension)
    (g,) = yield origin[None]
    if np.isnan(g):
        return Explored(False, (), "the model gives no value at the median")
    state = _Exploration(dimension, steps, bool(g > 0))
    for start in starts:
        (value,) = yield start.u[None]
        yield from state.search_from(start.u, float(value), hessian_guess([start]))
    if not (state.found and state.is_as_near_as(float(g), (yield from gradient(origin, float(g), steps)))):
        yield from state.search_from(origin, float(g))
    for wider in () if state.found else _RADII:
        yield from state.probe(wider)
        if state.found:
            break
    if state.found:
        yield from state.probe(radius or float(radius_beyond(min(abs(mpp.beta) for mpp in state.found))))
    return state.result()


def probe_radius(probability: float) -> float:
    """Of the sphere beyond which no region matters beside that."""
    return float(radius_beyond(-ndtri(np.clip(probability, 1e-15, 0.5))))


def sphere(dimension: int) -> Floats:
    """The axes and a spread of directions, which all components share."""
    spread = fixed_normals(dimension, _SPREAD_DIRECTIONS // 2)
    return _units(np.vstack([np.eye(dimension), -np.eye(dimension), spread, -spread]))


def _units(directions: Floats) -> Floats:
    return np.asarray(directions / np.linalg.norm(directions, axis=1, keepdims=True))


def radius_beyond(beta: Floats | float) -> Floats:
    """Past this radius the density is below 2% of that at beta."""
    return np.asarray(np.minimum(np.ceil(np.hypot(beta, 8**0.5)), np.maximum(_RADII[-1], np.ceil(beta) + 1)))


def hessian_guess(starts: Sequence[Mpp]) -> Floats | None:
    """That of the first, if it has one."""
    return starts[0].hessian if starts and starts[0].hessian.any() else None


def without_false_branch(mpp: Mpp, origin_fails: bool) -> Asking[Mpp]:
    """A quadratic can bend back, and change sign again on the origin's other side. Where that holds a fair share of
    its probability, the model is asked whether it does the same. If not, the mpp becomes `parabolic`."""
    u, weights = mpp.far_side_sample(origin_fails, _BRANCH_POINTS)
    bend = mpp.curvature @ mpp.alpha
    shares = np.cumsum(weights * (1 + u @ bend - mpp.u @ bend < 0))
    if shares[-1] < _FAIR_SHARE:
        return mpp
    g = yield u[np.searchsorted(shares, shares[-1] * (np.arange(_BRANCH_CALLS) + 0.5) / _BRANCH_CALLS)]
    return replace(mpp, parabolic=bool(np.mean(g <= 0 if origin_fails else g > 0) <= 0.5))


def _nearest_first(mpps: Sequence[Mpp]) -> list[Mpp]:
    return [mpps[place] for place in ranking(np.abs([mpp.beta for mpp in mpps]))]


@dataclass
class _Exploration:
    dimension: int
    steps: Steps
    origin_fails: bool
    found: list[Mpp] = field(default_factory=list)
    saddles_and_corners: list[Mpp] = field(default_factory=list)
    """They serve only where nothing nearer is found."""
    crossings: list[Floats] = field(default_factory=list)
    """Points just beyond the limit state. One that is nearer than every mpp shows a region without one."""
    searches: int = 0
    met_failed_calls: bool = False
    met_sign_change: bool = False
    has_more: bool = False

    def is_as_near_as(self, g: float, slope: Floats) -> bool:
        """Whether a search from the origin, where G is `g`, would set out towards an mpp that is found already."""
        cosines = [abs(mpp.alpha @ slope) / max(float(np.linalg.norm(slope)), 1e-300) for mpp in self.found]
        return any(
            cosine > _SAME_WAY and g * (mpp.u @ slope) < 0 for cosine, mpp in zip(cosines, self.found, strict=True)
        )

    def search_from(self, u: Floats, g: float, guess: Floats | None = None) -> Asking[None]:
        """One search from `u`, where G is `g`; what it finds is filed as an mpp, a saddle or a corner."""
        if self.searches >= _MOST_SEARCHES or np.isnan(g):
            return
        self.searches += 1
        end = yield from search(u, g, self.steps, [mpp.u for mpp in self.found], guess)
        self.met_failed_calls |= end.outcome == "no_value"
        self.met_sign_change |= end.outcome in ("converged", "stalled") or (end.g > 0) != self.origin_fails
        if end.outcome not in ("converged", "stalled") or any(
            is_near(end.u, m.u) for m in self.found + self.saddles_and_corners
        ):
            return
        if (end.gradient @ end.u < 0) != self.origin_fails and np.linalg.norm(end.u) > 1e-6 + 3 * self.steps.noise:
            yield from self.search_towards(0.99 * end.u)  # the far side of a region, whose near side is what counts
            return
        if end.outcome == "stalled":
            self.saddles_and_corners.append(Mpp(end.u, end.gradient, np.zeros((len(u), len(u))), converged=False))
            return
        (value,) = yield end.u[None]
        slope, hessian = yield from gradient_and_hessian(end.u, float(value), self.steps, guess)
        if not (np.isfinite(hessian).all() and slope @ end.gradient > 0):
            self.saddles_and_corners.append(Mpp(end.u, end.gradient, np.zeros_like(hessian), converged=False))
            return
        mpp = Mpp(end.u, slope, hessian)
        if self.steps.moving is not None and np.count_nonzero(slope) > len(self.steps.moving):
            self.steps = replace(self.steps, moving=None)
            yield from self.search_from(end.u, float(value))
        else:
            yield from self._accept(replace(mpp, offset=value / mpp.slope).polished() if self.steps.sideways else mpp)

    def _accept(self, mpp: Mpp) -> Asking[None]:
        """Keep a local minimum of the distance; from a saddle, search on along the falling direction."""
        values, directions = mpp.stiffness
        if not len(values) or values[0] > _SADDLE:
            self.found.append((yield from without_false_branch(mpp, self.origin_fails)))
            return
        self.saddles_and_corners.append(mpp)
        aside = max(abs(mpp.beta), 1) * np.sqrt(-values[0] / (1 - values[0])) * directions[:, 0]
        aside *= np.sign(aside[ranking(-np.abs(aside))[0]])  # LAPACK's sign is arbitrary
        starts = np.array([mpp.u + aside, mpp.u - aside])
        for start, g in zip(starts, (yield starts), strict=True):
            yield from self.search_from(start, float(g))

    def probe(self, radius: float) -> Asking[None]:
        """Search from points on a sphere that are on the limit state's far side, yet behind no plane found so far."""
        points = radius * self._directions()
        g = yield points
        beyond = np.flatnonzero(((g > 0) != self.origin_fails) & ~np.isnan(g))
        self.met_sign_change |= bool(len(beyond))
        fruitless = 0
        while fruitless < _MOST_FRUITLESS and len(beyond):
            # The point least explained comes first: furthest short of every plane, or with none, deepest by G.
            explained = np.max([self._depth(mpp, points[beyond]) for mpp in self.found] or [-np.abs(g[beyond])], axis=0)
            self.has_more = bool(explained.min() < 0 and len(self.found) > _MOST_SEARCHES // 2)
            if explained.min() >= 0 or self.searches >= _MOST_SEARCHES:
                break
            before, start = len(self.found), points[beyond[least := ranking(explained)[0]]]
            beyond = np.delete(beyond, least)
            yield from self.search_towards(start)
            fruitless += len(self.found) == before
        self.has_more &= bool(len(beyond))

    def search_towards(self, outside: Floats) -> Asking[None]:
        """Search from just beyond the first crossing of the limit state on the way to `outside`."""
        points = np.outer(_ALONG_THE_WAY, outside)
        g = yield points
        beyond = np.flatnonzero(((g > 0) != self.origin_fails) & ~np.isnan(g))
        if len(beyond):
            self.crossings.append(points[beyond[0]])
            yield from self.search_from(points[beyond[0]], float(g[beyond[0]]))

    def result(self) -> Explored:
        """The mpps, with the nearest saddle, corner or unexplained crossing if that is nearer than them all."""
        nearest = min((abs(mpp.beta) for mpp in self.found), default=np.inf)
        nearer = [
            replace(mpp, converged=False)
            for mpp in self.saddles_and_corners
            if abs(mpp.beta) < nearest - _SAME_DISTANCE
        ]
        if self.found and not nearer:
            side, flat = -1 if self.origin_fails else 1, np.zeros((self.dimension, self.dimension))
            unexplained = [u for u in self.crossings if np.linalg.norm(u) < nearest - _CLEARLY_NEARER]
            nearer = [Mpp(u, side * u, flat, converged=False) for u in unexplained]
        mpps = _nearest_first(self.found + _nearest_first(nearer)[:1])
        if mpps or not (self.met_sign_change or self.met_failed_calls):
            return Explored(self.origin_fails, tuple(mpps), has_more=self.has_more)
        cause = (
            "the model gives no value at the points that the search reached"
            if self.met_failed_calls
            else "G changes sign, but its gradient does not lead to where it does"
        )
        return Explored(self.origin_fails, (), cause)

    def _depth(self, mpp: Mpp, points: Floats) -> Floats:
        """How far each point lies beyond the mpp's plane, seen from the origin; in a quick search, or its quadratic."""
        depths = [points @ mpp.alpha - mpp.beta, *([mpp.quadratic(points)] if self.steps.sideways else [])]
        return np.asarray((np.array(depths) * (-1 if self.origin_fails else 1)).max(axis=0))

    def _directions(self) -> Floats:
        """Those of the `sphere`, and mirror images of what is found."""
        directions = [sphere(self.dimension)]
        for alpha in (mpp.alpha * (-1 if self.origin_fails else 1) for mpp in self.found[:1]):
            mirrored = alpha * (1 - 2 * np.eye(self.dimension)[np.abs(alpha) > _MIRRORED])
            directions.append(_units(np.vstack([-alpha[None], mirrored])))
        return np.vstack(directions)
