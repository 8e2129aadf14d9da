"""Points that owe nothing to a surrogate's own error estimate: the first ones, and those that put it to the test."""

import itertools
from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import ndtri

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.conditioning.discrete_values import discrete_variables
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.methods.kriging.coordinates import MOST_AXES, MOST_LEVELS, Coordinates
from cimrel.reliability.methods.kriging.density import LEAST_PF, discrete_scores
from cimrel.reliability.methods.kriging.emulator import Emulator
from cimrel.reliability.methods.kriging.plausible import plausible_map
from cimrel.reliability.methods.kriging.uncertainty import Assessment
from cimrel.reliability.models import runs_by_model, traced
from cimrel.reliability.probability.points import maximin
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.logic import families

_CANDIDATES = 1024  # random points among which the farthest is chosen
_FIRST_DESIGNS = 16  # the first points are drawn at about this many designs, spread through the sweep
_LEAST_FIRST_POINTS = 12  # as in AK-MCS; with more than five inputs, there are two for each and two more
_FIRST_REACH = 4.5  # they go out to this beta, a little past the targets of structural codes
# A wide model's first runs place a smooth effect, and pass a score of 2.5 in any one direction four times in five.
FIRST_SPREADS = np.linspace(1.8, 1, 32)
_AT_EACH_VALUE = 3  # runs, so that each is predicted by two others
_FAR = 6.0  # an input that does not move even at this normal score is a constant

_BETA_BEYOND = 1.25  # a region this much further out than a beta of 3 holds under 1% of its pf
_PF_IF_NONE_SEEN = 1e-7  # sets how far out to look when the surrogate shows no failure at all
_LARGEST_PF = 0.2  # a larger pf counts as this, so that exploration stays away from the median
_NEIGHBOUR_DISTANCE = 0.02  # of a failed run's second try, in standard deviations


class Cloud(NamedTuple):
    """Inputs that a problem gives a model."""

    usual: Floats
    """At random samples."""
    outer: Floats
    """At the median, and then in a ball that holds the failures of an ordinary design."""


def cloud_of(emulator: Emulator, problem: Problem, batch: int, rng: np.random.Generator) -> Cloud:
    """For one batch of uses. The emulator must have the models that those need."""
    designs, count = spread_designs(problem, _FIRST_DESIGNS), len(problem.uses[batch].numbers)
    size, support = _CANDIDATES // len(designs), supports(problem)[batch]

    def points_at(model: Model, u: Floats, uses: Ints | int) -> Floats:
        return emulator(problem, maps[model](u), model.parameters).points[batch][uses, np.arange(len(u))]

    models = [Model(problem, design, problem.evaluate_formulas) for design in designs]
    maps = {model: plausible_map(emulator, model) for model in models}
    middle = models[len(models) // 2]
    usual, outer, far = [], [points_at(middle, np.zeros((1, middle.dimension)), count // 2)], []
    for model in models:
        uses = np.resize(rng.permutation(count), size)
        usual.append(points_at(model, rng.standard_normal((size, model.dimension)), uses))
        outer.append(points_at(model, _shell(model, support[uses], rng.uniform(1, _FIRST_REACH, size), rng), uses))
        far.append(points_at(model, _FAR * np.outer([1, -1], np.ones(model.dimension)), count - 1))
    found, beyond = np.vstack(outer), np.vstack(far)
    is_flat = (np.vstack([*usual, found]) == found[0]).all(axis=0)  # as under a hazard curve, but for a far tail
    found = np.vstack([found, np.where(is_flat, beyond, found[0])])
    return Cloud(*(each[np.isfinite(each).all(axis=1)] for each in (np.vstack(usual), found)))


def spread_designs(problem: Problem, most: int) -> list[int]:
    """Evenly through the sweep; and more, if a parameter would not vary among those."""
    even = np.linspace(0, problem.designs - 1, most).astype(int)
    points = problem.design_points
    hidden = (np.ptp(points[even], axis=0) == 0) & (np.ptp(points, axis=0) > 0)
    return np.unique(np.r_[even, (points != points[0]).argmax(axis=0)[hidden]]).tolist()


def supports(problem: Problem) -> list[Bools]:
    """For each batch, (uses, variables): those that move a use's inputs."""
    bits = traced(problem.uses, {name: 1 << place for place, name in enumerate(problem.variable_names)})
    inputs, places = problem.inputs(0), range(len(problem.variables))
    groups = inputs.dependent_groups
    is_gaussian = np.isin(places, inputs.gaussian.members if inputs.gaussian else [])

    def support(reached: int) -> Bools:
        own = np.array([reached >> place & 1 for place in places], dtype=bool)
        return own | np.isin(groups, groups[own & ~is_gaussian])

    return [np.array([support(bits[names[0]]) for names in batch.names]) for batch in problem.uses]


def discrete_inputs(problem: Problem, model: str) -> Bools:
    """Those of the model's inputs that depend on discrete variables, and on no others."""
    discrete, continuous = 1, 2
    kinds = dict.fromkeys(problem.variable_names, continuous)
    kinds |= {problem.variable_names[place]: discrete for place in discrete_variables(problem)}
    bits = traced(problem.uses, kinds, itertools.repeat(continuous))
    own = [
        np.reshape(batch.arguments.reach(bits), (len(batch.numbers), -1))
        for batch in problem.uses
        if batch.model == model
    ]
    return np.asarray(np.bitwise_or.reduce(np.vstack(own), axis=0) == discrete)


def first_points(coordinates: Coordinates, outer: Floats) -> Floats:
    """The median, and points spread evenly through the cloud."""
    x = coordinates(outer)
    return outer[[0, *maximin(x, max(_LEAST_FIRST_POINTS, 2 * coordinates.dimension + 2) - 1, x[:1])]]


def widened_points(
    emulator: Emulator, problem: Problem, batch: int, rng: np.random.Generator, spreads: Floats
) -> Floats:
    """A random sample for each of the falling `spreads`. In many dimensions no choice of points lies more evenly, and
    the median is unlike any sample. No variable goes beyond `_FIRST_REACH`."""
    uses, designs, points = problem.uses[batch], spread_designs(problem, _FIRST_DESIGNS), list[tuple[int, Floats]]()
    models = [Model(problem, design, problem.evaluate_formulas) for design in designs]
    is_single = np.ones(len(problem.variables), dtype=bool)
    is_single[[place for own in families(problem.variable_names).values() for place in own]] = False
    for place, model in enumerate(models):
        own = spreads[place :: len(models), None]
        is_few = is_single[model.random] & (is_single.sum() < MOST_AXES)  # those go far, at little cost to the others
        u = rng.standard_normal((len(own), model.dimension)) * np.where(is_few, spreads[0], own)
        x = plausible_map(emulator, model)(u).clip(*model.inputs.quantiles(np.array([-_FIRST_REACH, _FIRST_REACH])))
        found = emulator(problem, x, model.parameters).points[batch]
        at_one_use = found[rng.integers(len(uses.numbers), size=len(u)), np.arange(len(u))]
        points += zip(range(place, len(spreads), len(models)), at_one_use, strict=True)
    first = np.array([point for _, point in sorted(points, key=itemgetter(0))])
    return first[np.isfinite(first).all(axis=1)]


def at_rare_values(coordinates: Coordinates, outer: Floats, first: Floats, is_discrete: Bools) -> Floats:
    """Points of the cloud with those values of a wide model's single inputs that the `first` points lack: each value of
    a discrete input, and the ends of one that is nearly always the same."""
    rows, in_families = list[int](), [column for family in coordinates.families for column in family.columns]
    for column in np.setdiff1d(np.arange(outer.shape[1]), in_families):
        values = np.unique(outer[:, column])
        if not (is_discrete[column] and len(values) <= MOST_LEVELS):
            values = values[[0, -1]] if np.ptp(first[:, column]) == 0 else values[:0]
        for value in values:
            made = int(np.count_nonzero(np.r_[first[:, column], outer[rows, column]] == value))
            unused = np.setdiff1d(np.flatnonzero(outer[:, column] == value), [0, *rows])  # the first is the median
            rows += unused[: max(_AT_EACH_VALUE - made, 0)].tolist()
    return outer[rows]


def safe_candidates(emulator: Emulator, name: str, designs: Sequence[Assessment], rng: np.random.Generator) -> Floats:
    """A model's inputs at points thought safe, out to where an unseen failure region would still matter."""
    found, is_safe = [], []
    for each in designs:
        problem, model = each.problem, each.model
        batches = [(place, own) for place, own in enumerate(supports(problem)) if problem.uses[place].model == name]
        for place, support in batches:
            uses = rng.integers(len(support), size=_CANDIDATES // (len(designs) * len(batches)))
            betas = beta_of(each, name) + rng.uniform(0, _BETA_BEYOND, len(uses))
            emulated = emulator(problem, model.to_physical(_shell(model, support[uses], betas, rng)), model.parameters)
            found.append(emulated.points[place][uses, np.arange(len(uses))])
            holds = (emulated.g[:, problem.reporting.evidence] > 0).all(axis=1)
            is_safe.append(holds & ~model.problem.system.fails(emulated.g > 0))
    points = np.vstack(found)
    is_usable = np.isfinite(points).all(axis=1)
    wanted = np.concatenate(is_safe) & is_usable
    return points[wanted if wanted.any() else is_usable]


def beta_of(uncertainty: Assessment, model: str) -> float:
    """How far out exploration starts: where one of the model's uses would have its share of pf."""
    share = (
        np.clip(uncertainty.pf or _PF_IF_NONE_SEEN, LEAST_PF, _LARGEST_PF)
        / runs_by_model(uncertainty.problem.uses)[model]
    )
    return float(-ndtri(share))


def beside(coordinates: Coordinates, failed: Floats, median: Floats, is_discrete: Bools) -> Floats:
    """A neighbour of each failed run, which tells a stray crash from a region where the model has no value."""
    distances = np.linalg.norm(coordinates(failed) - coordinates(median), axis=1)
    moved = failed + (median - failed) * ~is_discrete * (_NEIGHBOUR_DISTANCE / np.maximum(distances, 1))[:, None]
    return moved[(moved != failed).any(axis=1)]


def farthest(coordinates: Coordinates, candidates: Floats, taken: Floats) -> Floats:
    """The candidate, if there is one, that is farthest from the coordinates `taken`."""
    return candidates[maximin(coordinates(candidates), 1, taken)]


def least_known(coordinates: Coordinates, failing: Floats, taken: Floats) -> Floats:
    """The failing point, if there is one, that best stands for those which are far from every run."""
    x = coordinates(failing)
    gaps = scipy.spatial.distance.cdist(x, taken, "sqeuclidean").min(axis=1, initial=np.inf)
    gains = np.maximum(gaps - scipy.spatial.distance.cdist(x, x, "sqeuclidean"), 0).sum(axis=1)
    return failing[np.argsort(gains)[-1:]] if gains.any() else failing[:0]


def _shell(model: Model, support: Bools, betas: Floats, rng: np.random.Generator) -> Floats:
    """For each beta, a point at the distance where failures with that beta lie, in a random direction that moves the
    variables of its `support`, (points, variables). The other coordinates are random, and so are discrete values."""
    z = rng.standard_normal(support.shape)
    directions = z * support
    if gaussian := model.inputs.gaussian:
        directions[:, gaussian.members] = directions[:, gaussian.members] @ gaussian.factor
    z, directions = z[:, model.random], directions[:, model.random]
    dimensions = np.minimum((support & ~model.inputs.constant).sum(axis=1), (directions != 0).sum(axis=1))
    lengths = np.sqrt(betas**2 + dimensions - 1) / np.linalg.norm(directions, axis=1).clip(1e-100)
    u = np.where(directions != 0, directions * lengths[:, None], z)
    for coordinate, (scores, _) in discrete_scores(model).items():  # a rare value may lie between two common ones
        is_drawn = (directions[:, coordinate] != 0) & (rng.random(len(u)) < 0.5)
        u[is_drawn, coordinate] = rng.choice(scores, is_drawn.sum())
    return u
