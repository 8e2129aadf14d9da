"""The density from which importance samples are drawn, fitted to the samples that passed the last level.

Each cut set has regions of its own, so that none is lost in another's. They are fitted in the coordinates that its
components and the evidence read, so a fit does not grow with the rest of the system. Where a level has stalled, as in a
thin slab, a density is added that is as narrow as the points are in each direction.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.probability.fitting import fit_regions, flattened, narrowed
from cimrel.reliability.probability.mixture import Mixture, effective_size
from cimrel.reliability.probability.subspace import Leads, is_significant
from cimrel.reliability.system.cut_sets import by_cut_set

# The parts of the density. They are empirical: each insures against one way for the fit to be wrong.
_DEFENSIVE_SHARE = 0.2  # plain and widened samples, against a missed region
_UNIT_SHARE = 0.25  # the fitted centres with unit variance, against spreads that were fitted too narrow
_NARROW_SHARE = 0.5  # after a stall, against a region that is thin in several directions

_REGIONS = 8  # the most normal densities for one component; a cut set gets two more for each further one
_MOST_REGIONS = 64  # for a cut set, however large
_LEAST_FOR_REGIONS = 20  # points; fewer give only one centre, with unit variance
_ONWARD = 0.25  # the squared cosine with its centre, from which an axis counts as leading on to the next level


class Elite(NamedTuple):
    """The samples that pass a level."""

    u: Floats
    g: Floats
    """Of each of `Reporting.lives`: positive past the level."""
    weights: Floats

    def take(self, rows: Bools) -> "Elite":
        return Elite(self.u[rows], self.g[rows], self.weights[rows])

    def joined(self, later: "Elite", most: int) -> "Elite":
        """The `most` that are the latest."""
        return Elite(*(np.concatenate(parts)[-most:] for parts in zip(self, later, strict=True)))


class Reached(NamedTuple):
    """A level on the way to failure, or failure itself."""

    elite: Elite
    chance: float
    """Its probability, roughly."""
    effort: int
    """1, doubled for each level that stalled."""
    gradients: Floats


def region_dimension(model: Model) -> int:
    """The most coordinates in which one region may be fitted."""
    reporting, reads = model.problem.reporting, model.reads
    if reporting.system.kind != "series":
        return model.dimension
    return int((reads[: reporting.components] | reads[reporting.components :].any(axis=0)).sum(axis=1).max())


def sampling_density(model: Model, reached: Reached, exploring: bool = False) -> Mixture:
    """One for `exploring` is to find the next level, and not to estimate this one."""
    reporting, elite = model.problem.reporting, reached.elite.take(reached.elite.weights > 0)
    cut_sets, reached = by_cut_set(reporting.system, elite.g[:, : reporting.components]), reached._replace(elite=elite)
    evidence = np.arange(reporting.components, len(reporting.columns))
    parts = [_regions(model, reached, rows, np.concatenate([lives, evidence])) for lives, rows in cut_sets]
    fitted = Mixture.of(parts, [elite.weights[rows].sum() for _, rows in cut_sets])
    # Small regions get more than their share: they may turn out larger than they seem.
    shares = (fitted.shares / fitted.shares.sum()) ** (0.5 if exploring else 0.8)
    fitted = replace(fitted, shares=shares / shares.sum())
    insured = (_for_exploring(fitted) if exploring else fitted).insured(_UNIT_SHARE)
    if reached.effort > 1 and (thin := narrowed(elite.u, flattened(elite.weights, model.dimension))):
        insured = insured.joined(thin, _NARROW_SHARE)
    return insured.defended(reached.chance, _DEFENSIVE_SHARE)


def _regions(model: Model, reached: Reached, rows: Ints, lives: Ints) -> Mixture:
    """Those of these `rows` of the elite, in which these `lives` fail the system."""
    elite, is_read = reached.elite, model.reads[lives].any(axis=0)
    coordinates = np.flatnonzero(is_read if is_read.any() else ~is_read)
    u, weights = elite.u[rows[:, None], coordinates], flattened(elite.weights[rows], len(coordinates))
    if len(rows) < _LEAST_FOR_REGIONS:
        mean, centre = weights @ u / weights.sum(), np.zeros((1, model.dimension))
        centre[0, coordinates] = mean * is_significant(mean, 1 / effective_size(weights))
        return Mixture.unit(np.ones(1), centre)
    most = min((_REGIONS + 2 * (len(lives) - 1)) * min(reached.effort, 2), _MOST_REGIONS)
    depths = model.problem.reporting.system_of_lives.margin(np.nan_to_num(elite.g[rows], nan=-np.inf))
    leads = Leads(depths, reached.gradients[:, coordinates])
    return fit_regions(u, weights, most, model.families[coordinates], leads).embedded(coordinates, model.dimension)


def _for_exploring(fitted: Mixture) -> Mixture:
    """No narrower than plain samples in the directions in which the next level lies."""
    along = np.einsum("ij,ikj->ik", fitted.means, fitted.axes) ** 2
    is_onward = along >= _ONWARD * (fitted.means**2).sum(axis=1, keepdims=True)
    is_onward[[k for k, _ in fitted.moves]] = False
    scales = np.maximum(fitted.scales, np.column_stack([np.zeros(len(along)), is_onward]))
    moves = tuple((k, move._replace(scale=max(move.scale, 1))) for k, move in fitted.moves)
    return replace(fitted, scales=scales, moves=moves)
