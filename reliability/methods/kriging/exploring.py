"""Points that owe nothing to the surrogate's opinion of itself: the first design, and the scouts."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from cimrel.reliability.arrays import Floats
from cimrel.reliability.methods.kriging.doubt import LEAST_PF, Doubt
from cimrel.reliability.methods.kriging.space import Space
from cimrel.reliability.methods.kriging.surrogate import Surrogate
from cimrel.reliability.probability.points import maximin, sobol_normals

_CANDIDATES = 1024
_FIRST_REACH = 4.5
_FEW_AXES, _IDLE = 5, 0.25


def first_points(space: Space, rng: np.random.Generator) -> Floats:
    """The median, and points spread through a ball that holds the failures of an ordinary design."""
    designs = np.unique(np.linspace(0, space.problem.designs - 1, 16).astype(int))
    size = _CANDIDATES // len(designs)
    middle = int(designs[len(designs) // 2])
    centre = space.points(middle, np.zeros((1, space.model(middle).dimension)))
    candidates = np.vstack(
        [centre, *(_shell(space, d, rng.uniform(1, _FIRST_REACH, size), rng) for d in designs.tolist())]
    )
    x = space.coordinates(candidates)
    return candidates[[0, *maximin(x, max(12, 2 * space.dimension + 2) - 1, x[:1])]]


def safe_scouts(space: Space, surrogate: Surrogate, doubts: Sequence[Doubt], rng: np.random.Generator) -> Floats:
    """Points thought safe, out to the distance where an unseen failure region would still matter."""
    shells = []
    for doubt in doubts:
        betas = _beta(doubt) + rng.uniform(0, 1.25, _CANDIDATES // len(doubts))
        shells.append(_shell(space, doubt.design, betas, rng))
    candidates = np.vstack(shells)
    safe = ~space.problem.system.fails(surrogate.mean(space.coordinates(candidates)) > 0)
    return candidates[safe] if safe.any() else candidates


def idle_scouts(space: Space, surrogate: Surrogate, doubt: Doubt) -> Floats:
    """Two points, with all the variables that seem idle at one end and at the other.

    With more than a few variables the other scouts seldom go far along any one axis, where a variable that does
    nothing in its usual range may start a failure of its own.
    """
    dimension = space.model(doubt.design).dimension
    axes = (_beta(doubt) + 0.6) * np.eye(dimension)
    points = space.points(doubt.design, np.vstack([np.zeros(dimension), axes, -axes]))
    members = space.problem.system.members
    g = surrogate.mean(space.coordinates(points))[:, members]
    changes = abs(g[1:] - g[0]).reshape(2, dimension, -1).max(axis=0)
    effects = (changes / np.maximum(changes.max(axis=0), np.maximum(abs(g[0]), 1e-300))).max(axis=1)
    order = np.argsort(effects)
    corner = axes[order[np.cumsum(effects[order]) < _IDLE]].sum(axis=0)
    wanted = dimension > _FEW_AXES and corner.any()
    return space.points(doubt.design, np.array([corner, -corner])) if wanted else points[:0]


def farthest(space: Space, candidates: Floats, taken: Floats) -> Floats:
    """The candidate, if there is one, that is farthest from the coordinates `taken`."""
    return candidates[maximin(space.coordinates(candidates), 1, taken)]


def least_known(space: Space, failing: Floats, taken: Floats) -> Floats:
    """The failing point, if there is one, that best stands for those which are far from every call."""
    x = space.coordinates(failing)
    gaps = cdist(x, taken, "sqeuclidean").min(axis=1, initial=np.inf)
    gains = np.maximum(gaps - cdist(x, x, "sqeuclidean"), 0).sum(axis=1)
    return failing[np.argsort(gains)[-1:]] if gains.any() else failing[:0]


def _beta(doubt: Doubt) -> float:
    """How far out the scouts start, also where no failure has been seen."""
    return float(-ndtri(np.clip(doubt.pf or 1e-7, LEAST_PF, 0.2)))


def _shell(space: Space, design: int, betas: Floats, rng: np.random.Generator) -> Floats:
    """Failures at a distance beta lie at sqrt(beta**2 + dimension - 1) from the origin."""
    dimension = space.model(design).dimension
    directions = sobol_normals(dimension, len(betas), rng)
    radii = np.sqrt(betas**2 + dimension - 1)
    return space.points(design, directions * (radii / np.linalg.norm(directions, axis=1))[:, None])
