"""Turn runs that were made before into points of this problem's space, with their G.

A run fixes only what its model was given. A variable that the model takes as it is gets the run's value, and those
that it takes through a formula are solved for. All others, such as a resistance that only a limit state uses, are
free: the same run then gives G at any of their values.
"""

from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.known_runs import KnownRuns
from cimrel.reliability.methods.kriging.exploration import scattered
from cimrel.reliability.methods.kriging.space import Space

_POINTS = 4096  # where variables are free, each run is placed again and again until there are about this many
_SAME_INPUT = 1e-6  # relative; a table of runs may give a constant to seven digits
# An input is typical within this share of the known runs' std, which moves G by less than a tail test looks for.
_TYPICAL = 0.1
_NEWTON_STEPS = 12  # products and powers of variables converge in five
_DIFFERENCE = 1e-6  # for Newton's derivatives, in standard deviations


class Recalled(NamedTuple):
    x: Floats
    """Coordinates."""
    g: Floats
    runs: Ints
    """Which known run each point comes from."""


def recall(space: Space, known: KnownRuns, rng: np.random.Generator) -> Recalled:
    """The known runs that bear on the problem: those whose inputs some point within its range would give."""
    problem = space.problem
    runs = np.arange(len(known.inputs))
    points, bears = _placed(space, known, runs, rng)
    points, runs = points[bears], runs[bears]
    names = problem.variable_names + problem.parameters
    if len(runs) and any(names[column] not in known.plain_names for column in space.columns):
        again = np.tile(runs, _POINTS // len(runs))
        more, bears = _placed(space, known, again, rng)
        points, runs = np.vstack([points, more[bears]]), np.r_[runs, again[bears]]
    g = problem.limit_states.evaluate(space.named(points) | known.responses_of(runs), len(runs))
    usable = ~np.isnan(g).any(axis=1)
    return Recalled(space.coordinates(points[usable]), space.with_collapses(g[usable]), runs[usable])


def g_of_a_run_near(space: Space, known: KnownRuns, ray: Floats) -> Floats | None:
    """Return G at a point from the responses of a known run near it, or None if there is no such run.

    `ray` has three rows: the point, a second point whose distance from it defines "near", and the median.
    An input that is the same at the point and at the median need only be within `_TYPICAL` of that value.
    """
    runs = np.arange(len(known.inputs))
    point, nearer, median = (known.inputs_at(space.named(np.tile(each, (len(runs), 1))), runs) for each in ray)
    typical = np.where(point == median, _TYPICAL * known.inputs.std(axis=0), 0)
    allowed = np.abs(point - nearer) + typical + _SAME_INPUT * np.abs(point)
    near = runs[(np.abs(known.inputs - point) <= allowed).all(axis=1)][:1]
    g = space.problem.limit_states.evaluate(space.named(ray[: len(near)]) | known.responses_of(near), len(near))
    return space.with_collapses(g)[0] if len(near) else None


def _placed(space: Space, known: KnownRuns, runs: Ints, rng: np.random.Generator) -> tuple[Floats, Bools]:
    """A point for each of `runs`; and whether it gives that run's inputs, and lies within the space."""
    names, plain = space.problem.variable_names + space.problem.parameters, known.plain_names
    points = scattered(space, len(runs), rng)
    wanted = known.inputs[runs]
    for column in (column for column in space.columns if names[column] in plain):
        points[:, column] = wanted[:, plain[names[column]]]
    in_formulas = {name for graph in known.arguments for name in graph.names} - plain.keys()
    unknowns = [column for column in space.columns if names[column] in in_formulas]
    size = np.maximum(np.abs(wanted), np.median(np.abs(known.inputs), axis=0)).clip(1e-300)

    def mismatch(points: Floats) -> Floats:
        return np.nan_to_num((known.inputs_at(space.named(points), runs) - wanted) / size, nan=1e6).clip(-1e6, 1e6)

    for _ in range(_NEWTON_STEPS if unknowns else 0):  # each is the shortest step that would meet the inputs
        here, shifts = mismatch(points), _DIFFERENCE * np.eye(len(names))[unknowns]
        slopes = np.stack([mismatch(space.moved(points, shift)) - here for shift in shifts], axis=2) / _DIFFERENCE
        step = np.zeros_like(points)
        step[:, unknowns] = -(np.linalg.pinv(slopes, 1e-5) @ here[:, :, None])[:, :, 0].clip(-3, 3)
        points = space.moved(points, step)
    return points, (np.abs(mismatch(points)) < _SAME_INPUT).all(axis=1) & space.holds(points)
