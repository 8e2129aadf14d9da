"""Points that owe nothing to the surrogate's own error estimate: the first ones, and those that put it to the test."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.journal import Journal
from cimrel.reliability.methods.kriging.space import Space
from cimrel.reliability.methods.kriging.surrogate import Surrogate
from cimrel.reliability.methods.kriging.uncertainty import LEAST_PF, Uncertainty
from cimrel.reliability.probability.points import maximin, sobol_normals

_CANDIDATES = 1024  # random points among which the farthest is chosen
_FIRST_DESIGNS = 16  # the first points are drawn at this many designs, spread through the sweep
_LEAST_FIRST_POINTS = 12  # as in AK-MCS; with more than five inputs, there are two for each and two more
_FIRST_REACH = 4.5  # they go out to this beta, a little past the targets of structural codes

_BETA_BEYOND = 1.25  # a region this much further out than a beta of 3 holds under 1% of its pf
_PF_IF_NONE_SEEN = 1e-7  # sets how far out to look when the surrogate shows no failure at all
_LARGEST_PF = 0.2  # a larger pf counts as this, so that exploration stays away from the median

_FEW_VARIABLES = 5  # up to this many, the other exploration points go far along every axis anyway
_WEAK_EFFECT = 0.25  # variables count as weak while together they move no G by more than this share of its size
_INERT_EFFECT = 0.01  # a weak variable counts as inert if it moves no G by more than this share
_INERT_BEYOND = 0.6  # weak variables are tried this far beyond the design's beta: about half of `_BETA_BEYOND`

_NEIGHBOUR_DISTANCE = 0.02  # of a failed call's second try, in standard deviations


def first_points(space: Space, rng: np.random.Generator) -> Floats:
    """The median, and points spread through a ball that holds the failures of an ordinary design."""
    designs = space.spread_designs(_FIRST_DESIGNS)
    size = _CANDIDATES // len(designs)
    shells = [_shell(space, design, rng.uniform(1, _FIRST_REACH, size), rng) for design in designs]
    candidates = np.vstack([space.median(designs[len(designs) // 2]), *shells])
    x = space.coordinates(candidates)
    count = max(_LEAST_FIRST_POINTS, 2 * space.dimension + 2)
    return candidates[[0, *maximin(x, count - 1, x[:1])]]


def scattered(space: Space, count: int, rng: np.random.Generator) -> Floats:
    """Return `count` random points, in the ball and among the designs that `first_points` uses."""
    designs = space.spread_designs(_FIRST_DESIGNS)
    size = count // len(designs) + 1
    return rng.permutation(np.vstack([_shell(space, d, rng.uniform(0, _FIRST_REACH, size), rng) for d in designs]))[
        :count
    ]


def safe_candidates(
    space: Space, surrogate: Surrogate, designs: Sequence[Uncertainty], rng: np.random.Generator
) -> Floats:
    """Points thought safe, out to the distance where an unseen failure region would still matter."""
    shells = []
    for each in designs:
        betas = _beta(each) + rng.uniform(0, _BETA_BEYOND, _CANDIDATES // len(designs))
        shells.append(_shell(space, each.design, betas, rng))
    candidates = np.vstack(shells)
    safe = ~space.system.fails(surrogate.mean(space.coordinates(candidates)) > 0)
    return candidates[safe] if safe.any() else candidates


class WeakVariables(NamedTuple):
    """Which coordinates of one design's standard normal space have little effect on G, by the surrogate."""

    design: int
    reach: float
    """The normal score of their extremes."""
    effects: Floats
    """Each one's largest change of a G there, as a share of that G's size."""
    weak: Bools
    inert: Bools

    def settled(self, journal: Journal, topic: str) -> "WeakVariables":
        """As the journal has them, so that a resumed test of their tails asks for the same points."""
        design, reach, *rest = journal.settle(topic, np.hstack(self)).tolist()
        effects, weak, inert = np.reshape(rest, (3, -1))
        return WeakVariables(int(design), reach, effects, weak > 0, inert > 0)


def weak_variables(space: Space, surrogate: Surrogate, uncertainty: Uncertainty) -> WeakVariables:
    """Find the weak variables by moving each coordinate alone, on the surrogate, to both of its extremes."""
    dimension = space.model(uncertainty.design).dimension
    reach = _beta(uncertainty) + _INERT_BEYOND
    axes = reach * np.eye(dimension)
    points = space.points(uncertainty.design, np.vstack([np.zeros(dimension), axes, -axes]))
    g = surrogate.mean(space.coordinates(points))[:, space.system.members]
    changes = abs(g[1:] - g[0]).reshape(2, dimension, -1).max(axis=0)
    effects = (changes / np.maximum(changes.max(axis=0), np.maximum(abs(g[0]), 1e-300))).max(axis=1)
    order = np.argsort(effects)
    weak = np.isin(np.arange(dimension), order[np.cumsum(effects[order]) < _WEAK_EFFECT])
    return WeakVariables(uncertainty.design, reach, effects, weak, weak & (effects < _INERT_EFFECT))


def weak_extremes(space: Space, found: WeakVariables) -> Floats:
    """Two points, with all the weak variables at one end and at the other; or none.

    With more than a few variables, other points seldom go far along any one axis. Yet there a variable that does
    nothing in its usual range may start a failure of its own.
    """
    corner = found.reach * found.weak
    points = space.points(found.design, np.array([corner, -corner]))
    return points if len(corner) > _FEW_VARIABLES and corner.any() else points[:0]


def beside_failed_calls(space: Space, points: Floats, g: Floats) -> Floats:
    """A neighbour of each failed call, which tells a stray crash from a region where the model has no value."""
    failed = points[np.isnan(g).any(axis=1)]
    median = space.median(0)
    is_variable = np.arange(points.shape[1]) < len(space.problem.variables)
    distances = np.linalg.norm(space.coordinates(failed) - space.coordinates(median), axis=1)
    return failed + (median - failed) * is_variable * (_NEIGHBOUR_DISTANCE / np.maximum(distances, 1))[:, None]


def farthest(space: Space, candidates: Floats, taken: Floats) -> Floats:
    """The candidate, if there is one, that is farthest from the coordinates `taken`."""
    return candidates[maximin(space.coordinates(candidates), 1, taken)]


def least_known(space: Space, failing: Floats, taken: Floats) -> Floats:
    """The failing point, if there is one, that best stands for those which are far from every call."""
    x = space.coordinates(failing)
    gaps = cdist(x, taken, "sqeuclidean").min(axis=1, initial=np.inf)
    gains = np.maximum(gaps - cdist(x, x, "sqeuclidean"), 0).sum(axis=1)
    return failing[np.argsort(gains)[-1:]] if gains.any() else failing[:0]


def _beta(uncertainty: Uncertainty) -> float:
    """How far out exploration starts."""
    return float(-ndtri(np.clip(uncertainty.pf or _PF_IF_NONE_SEEN, LEAST_PF, _LARGEST_PF)))


def _shell(space: Space, design: int, betas: Floats, rng: np.random.Generator) -> Floats:
    """A point in a random direction for each beta, at the distance where failures with that beta lie."""
    dimension = space.model(design).dimension
    directions = sobol_normals(dimension, len(betas), rng)
    radii = np.sqrt(betas**2 + dimension - 1)
    return space.points(design, directions * (radii / np.linalg.norm(directions, axis=1))[:, None])
