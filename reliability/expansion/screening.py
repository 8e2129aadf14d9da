"""Find the mpps of all components, with effort where it can change the system's probability."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from cimrel.reliability.arrays import Bools, Floats, ranking
from cimrel.reliability.errors import NoMoreCallsError
from cimrel.reliability.estimation.calls import Calls
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.expansion.coarse_search import coarse_search
from cimrel.reliability.expansion.component import approximate, constant_component, in_time
from cimrel.reliability.expansion.differences import Steps
from cimrel.reliability.expansion.explore import Explored, explore, probe_radius, sphere
from cimrel.reliability.expansion.linearised import Linearised
from cimrel.reliability.expansion.lockstep import Asking, in_lockstep
from cimrel.reliability.expansion.mpp import Mpp

_ALWAYS_IN_FULL = 4  # the likeliest components, about which a user will ask whether they matter or not
_NEGLIGIBLE = 3e-3  # of the system's rarer outcome: ten such components change it by less than FORM's usual error
_DOUBT_IN_BETA = 0.1  # of a coarse search
_ROUGH_INTEGRAL = 0.05  # relative error; it only sets that threshold
_SIDEWAYS = 0.02  # where many components are searched, a step on the quadratic takes over from this angle on


def screened_search(model: Model, calls: Calls, steps: Steps, neighbour: Sequence[Explored] | None) -> list[Explored]:
    """A coarse search for each component, and a full one for those that matter, from the `neighbour`'s mpps."""
    dimension, components = model.dimension, range(model.components)
    starts = [found.mpps for found in neighbour] if neighbour else [()] * model.components
    if model.components <= _ALWAYS_IN_FULL:
        return in_lockstep([(i, explore(dimension, steps, starts[i])) for i in components], calls)
    own_steps = [replace(steps, moving=moving, sideways=_SIDEWAYS) for moving in _moving_variables(calls, dimension)]
    coarse = in_lockstep([(i, coarse_search(dimension, own_steps[i], starts[i])) for i in components], calls)
    rare = _rarer_outcome(model, coarse)
    radius = probe_radius(rare)
    try:
        wanted = _matter(model, coarse, rare) | _cross_unexplained(calls, coarse, radius, dimension)
    except NoMoreCallsError as error:
        return [replace(found, shortage=error) for found in coarse]

    def in_full(index: int) -> Asking[Explored]:
        first = _with_curvature(coarse[index].mpps, starts[index])
        try:
            return (yield from explore(dimension, own_steps[index], first, radius))
        except NoMoreCallsError as error:
            return replace(coarse[index], shortage=error)

    chosen = np.flatnonzero(wanted).tolist()
    found = dict(zip(chosen, in_lockstep([(i, in_full(i)) for i in chosen], calls), strict=True))
    return [found.get(index, rough) for index, rough in enumerate(coarse)]


def _moving_variables(calls: Calls, dimension: int) -> list[tuple[int, ...]]:
    """For each component, those that change its G at a point chosen by chance. Its gradients need no others."""
    point = np.random.default_rng(0).uniform(0.3, 0.7, dimension)
    g = calls(np.vstack([point, point + np.eye(dimension)]))
    return [tuple(np.flatnonzero(column).tolist()) for column in (g[1:] != g[0]).T]


def _rarer_outcome(model: Model, coarse: Sequence[Explored]) -> float:
    components = [
        approximate(found.mpps, found.origin_fails, "linear", None)
        if found.mpps
        else constant_component(found.origin_fails, model.dimension)
        for found in coarse
    ]
    pf = Linearised.of(in_time(components, model.problem.reporting), model.problem.system).integral(_ROUGH_INTEGRAL).pf
    return min(pf, 1 - pf)


def _matter(model: Model, coarse: Sequence[Explored], rare: float) -> Bools:
    """In any coherent system, a component changes pf by no more than the probability of its own change of state."""
    distances = np.array([abs(found.mpps[0].beta) if found.mpps else 0 for found in coarse])
    is_member = np.isin(np.arange(len(coarse)), model.problem.system.members)
    is_likeliest = np.argsort(ranking(np.where(distances, distances, np.inf))) < _ALWAYS_IN_FULL
    return is_likeliest | (distances == 0) | (is_member & (ndtr(_DOUBT_IN_BETA - distances) >= _NEGLIGIBLE * rare))


def _cross_unexplained(calls: Calls, coarse: Sequence[Explored], radius: float, dimension: int) -> Bools:
    """The components that change their state somewhere on the sphere, well short of their own planes."""
    points: Floats = radius * sphere(dimension)
    crossed = (calls(points) > 0) != [found.origin_fails for found in coarse]
    nearer = [not found.mpps or radius < abs(found.mpps[0].beta) - _DOUBT_IN_BETA for found in coarse]
    short = [
        np.abs(points @ found.mpps[0].alpha - found.mpps[0].beta) > abs(found.mpps[0].beta) / 2 if found.mpps else True
        for found in coarse
    ]
    return np.array([(crossed[:, i] & (nearer[i] | short[i])).any() for i in range(len(coarse))])


def _with_curvature(rough: Sequence[Mpp], neighbours: Sequence[Mpp]) -> list[Mpp]:
    """The coarse search's point takes the place of the neighbour's nearest, and has its Hessian as a guess."""
    guess = [replace(mpp, hessian=neighbours[0].hessian) for mpp in rough] if neighbours else list(rough)
    return [*guess, *neighbours[len(guess) :]]
