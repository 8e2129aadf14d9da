"""Multimodal adaptive importance sampling: a mixture of normal densities over the system's failure regions.

1. Draw plain samples. Relax each component's limit until a fifth of them fail the relaxed system (`levels`).
2. Fit a mixture to those, draw from it, and tighten the limits. Repeat until a tenth of the samples really fail.
   Where that stalls, as in a thin slab, add a density that is as narrow as the points are in each direction.
3. Below a pf of 1e-3, search for regions that this walk cannot find (`hidden_regions`), and add them.
4. Draw the samples that count, in batches. Each batch comes from a density fitted before it, so pf is unbiased.
   A fifth of the samples are plain or widened: they bound the weights, and let a missed region show itself.
5. Stop a fifth below `target_cov`, or at `max_calls` (`precision`).

Where pf is 0.3 or more, step 4 takes plain samples, which are as good there and have an exact interval. Where steps 1
and 2 get nowhere, plain and widened samples take their place.

Sources: steps 1 and 2 are the cross-entropy method (Rubinstein 1997), with a mixture as in Kurtz and Song (2013).
Our own are the levels for components of different units, the separate regions for each component of a series system,
and step 3.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.estimation.abilities import Abilities
from cimrel.reliability.estimation.masses import Masses
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.estimation.precision import LEAST_CALLS, LEAST_PF, RareOptions, largest_batch
from cimrel.reliability.estimation.sums import Sums
from cimrel.reliability.probability.fitting import FEW_DIMENSIONS, fit_regions, flattened, narrowed
from cimrel.reliability.probability.mixture import Mixture, background, effective_size
from cimrel.reliability.probability.subspace import Leads, shrunk
from cimrel.reliability.regions.cut_sets import by_cut_set
from cimrel.reliability.regions.gradients import more_gradients
from cimrel.reliability.regions.hidden_regions import hidden_regions, most_search_calls
from cimrel.reliability.regions.levels import next_thresholds, passes, spreads

ABILITIES = Abilities(title="importance sampling", least_calls=LEAST_CALLS, has_target_cov=True)
Options = RareOptions

_ELITE_SHARE = 0.2  # of a level's samples pass it. The literature's 0.1 leaves too few to fit several regions to
_MOST_LEVELS = 40  # more than the 29 in which that share reaches `LEAST_PF`
_PROGRESS = 0.7  # a level has stalled if it keeps more than this share of the last one's probability
_MOST_EFFORT = 32  # five stalls; a walk that needs more is on a plateau
_LEAST_SHARE = 0.025  # that need pass a level, however often it has stalled
_COMMON_PF = 0.3  # above it, plain samples need under 1500 calls for the default target, and no density does better

# Where the walk gets nowhere. Half the samples are plain, and the rest are widened for this pf.
_BLIND_PF = 1e-7
_LEAST_BLIND_SAMPLES = 4096  # of which some ten meet a plane at that pf
_MOST_BLIND_SAMPLES = 1 << 17  # in memory at once

# The parts of the sampling density. They are empirical: each insures against one way for the fit to be wrong.
_DEFENSIVE_SHARE = 0.2  # plain and widened samples, against a missed region
_UNIT_SHARE = 0.25  # the fitted centres with unit variance, against spreads that were fitted too narrow
_NARROW_SHARE = 0.5  # after a stall, against a region that is thin in several directions
_HIDDEN_SHARE = 0.2  # the hidden regions, whose probability is not known yet

_REGIONS = 8  # the most normal densities for one component of a series system
_MOST_REGIONS = 64  # for another system, which gets two more for each component
_LEAST_FOR_REGIONS = 20
_FOR_SPREADS = 512
_AMPLE_LEVEL = 3000
_ALONG = 0.25
_REFIT = 3
_REMEMBERED = 4096  # failed samples kept for the next fit; more would slow it, and not improve it


class _Batch(NamedTuple):
    """The samples that pass a level."""

    u: Floats
    g: Floats
    """Of each life, over its spread: positive past the level."""
    weights: Floats

    def take(self, rows: Bools) -> "_Batch":
        return _Batch(self.u[rows], self.g[rows], self.weights[rows])

    def joined(self, later: "_Batch", most: int) -> "_Batch":
        return _Batch(*(np.concatenate(parts)[-most:] for parts in zip(self, later, strict=True)))


class _Reached(NamedTuple):
    failing: _Batch
    rough_pf: float
    effort: int
    """1, doubled for each level that stalled."""
    gradients: Floats


class _Drawn(NamedTuple):
    u: Floats
    g: Floats
    weights: Floats


def estimate(model: Model, options: Options, seed: int) -> Masses:
    rng, sums = np.random.default_rng(seed), Sums(model)
    size = min(_level_size(model), options.max_calls // 8)
    first = _draw(model, None, size, rng)
    spread = spreads(first.g[:_FOR_SPREADS])
    reached = _walk_to_failure(model, first, spread, options.max_calls // 2, rng)
    if reached is None:
        sums.add(*first)
        reached = _sample_blindly(sums, spread, options, rng)
        if reached is None:
            return sums.masses(options.findings(sums))
        sums = Sums(model)  # those samples have chosen the density, and cannot count as well
    if reached.rough_pf >= _COMMON_PF:
        sums.add(*first)
        while draws := options.next_draws(sums, size):
            sums.add(*_draw(model, None, draws, rng))
    else:
        _sample_failure_regions(sums, reached, spread, size, options, rng)
    if not sums.draws:
        return model.give_up("budget", "method.max_calls ran out before any sample failed")
    return sums.masses(options.findings(sums))


def _level_size(model: Model) -> int:
    """A level's samples must fit a centre in the coordinates of a cut set, and a region for each life."""
    dimension, lives = _dimension(model), len(model.problem.reporting.columns)
    return 100 + 10 * dimension + 15 * min(dimension, FEW_DIMENSIONS) + 25 * min(lives, 200)


def _dimension(model: Model) -> int:
    """The most coordinates in which one region may be fitted."""
    reporting, reads = model.problem.reporting, model.reads
    if reporting.system.kind != "series":
        return model.dimension
    return int((reads[: reporting.components] | reads[reporting.components :].any(axis=0)).sum(axis=1).max())


def _walk_to_failure(
    model: Model, first: _Drawn, spread: Floats, most_calls: int, rng: np.random.Generator
) -> _Reached | None:
    """Steps 1 and 2; None if they get nowhere.

    A level stalls where the mixture fits its points badly, as along a narrow ridge or with very many regions. The next
    one then has twice the samples, more regions, and half the share of them need pass.
    """
    reporting = model.problem.reporting
    system, u, g = reporting.system_of_lives, first.u, reporting.lives(first.g, spread)
    size, level, density, effort, before = len(u), np.full(system.components, -np.inf), None, 1, 1.0
    gradients = u[:0]
    for number in range(_MOST_LEVELS):
        share = max(_ELITE_SHARE / effort, _LEAST_SHARE)
        arrived = passes(system, g, 0).mean() >= share / 2
        level = np.zeros_like(level) if arrived else next_thresholds(system, g, np.ones_like(level), level, share)
        rows = passes(system, g, level)
        with np.errstate(invalid="ignore"):
            elite = _Batch(u[rows], g[rows] - level, density.weights(u[rows]) if density else first.weights[rows])
        chance = float(elite.weights.sum() / size)
        if arrived and chance >= LEAST_PF:
            return _Reached(elite, chance, effort, gradients)
        stalls = not chance < _PROGRESS * before
        effort, before = effort * (2 if stalls else 1), min(chance, before)
        if stalls:
            size *= 2
        elif number in (1, 2):  # further out, regions are more easily lost
            size = max(size, min(2 * size, _AMPLE_LEVEL))
        if chance < LEAST_PF or effort > _MOST_EFFORT or model.calls + size > most_calls:
            break
        if _dimension(model) > FEW_DIMENSIONS:
            spare = most_calls - model.calls - size
            gradients, used = more_gradients(model, spread, u, system.margin(g), gradients, spare)
            # A sample would seem a region of its own along its own gradient.
            elite = elite.take(~np.isin(np.flatnonzero(rows), used))
        density = _density(model, _Reached(elite, chance, effort, gradients), exploring=True)
        u = density.draw(size, rng)
        blocks = np.array_split(u, -(-size // largest_batch(model)))
        g = np.hstack([reporting.lives(model.standard(block), spread).T for block in blocks]).T
    return None


def _sample_blindly(sums: Sums, spread: Floats, options: Options, rng: np.random.Generator) -> _Reached | None:
    """Where G does not lead to failure: as many calls again, half plain, which go into `sums`, and half widened.

    Returns their failures, if there are any and the plain ones do not settle pf.
    """
    model = sums.model
    size = min(max(model.calls, _LEAST_BLIND_SAMPLES), (options.max_calls - model.calls) // 2, _MOST_BLIND_SAMPLES)
    plain = _draw(model, None, size // 2, rng)
    sums.add(*plain)
    wide = _draw(model, background(model.dimension, _BLIND_PF), size // 2, rng)
    failing = _failing(model, plain, spread).joined(_failing(model, wide, spread), size)
    rough_pf = float(failing.weights.sum() / size)
    is_needed = rough_pf >= LEAST_PF and sums.cov > options.target_cov
    return _Reached(failing, rough_pf, 2, wide.u[:0]) if is_needed else None


def _sample_failure_regions(
    sums: Sums, reached: _Reached, spread: Floats, size: int, options: Options, rng: np.random.Generator
) -> None:
    """Steps 3 to 5, into `sums`. `size` is that of a level."""
    failing, rough_pf, model = reached.failing, reached.rough_pf, sums.model
    hidden, least_draws = failing.u[:0], max(2 * size, model.calls // 2) if rough_pf < 0.01 else size
    fitted, fitted_at, remembered = _density(model, reached), 0, _REMEMBERED + 2 * size
    if most_search_calls(model.dimension) < options.max_calls // 4:
        hidden = hidden_regions(model, spread, rough_pf, fitted, rng)
    while draws := options.next_draws(sums, least_draws):
        if sums.draws > (_REFIT if len(failing.u) == remembered else 1) * fitted_at:
            fitted, fitted_at = _density(model, reached._replace(failing=failing, rough_pf=sums.pf)), sums.draws
        density = fitted.joined(Mixture.unit(np.ones(len(hidden)), hidden), _HIDDEN_SHARE) if len(hidden) else fitted
        batch = _draw(model, density, draws, rng)
        sums.add(*batch)
        failing = failing.joined(_failing(model, batch, spread), remembered)


def _density(model: Model, reached: _Reached, exploring: bool = False) -> Mixture:
    """Each cut set has regions of its own, so that none is lost in another's."""
    reporting, batch = model.problem.reporting, reached.failing.take(reached.failing.weights > 0)
    cut_sets = by_cut_set(reporting.system, batch.g[:, : reporting.components])
    evidence = np.arange(reporting.components, len(reporting.columns))
    parts = [_regions(model, reached._replace(failing=batch), rows, np.r_[lives, evidence]) for lives, rows in cut_sets]
    fitted = Mixture.of(parts, [batch.weights[rows].sum() for _, rows in cut_sets])
    # Small regions get more than their share: they may turn out larger than they seem.
    shares = (fitted.shares / fitted.shares.sum()) ** (0.5 if exploring else 0.8)
    fitted = replace(fitted, shares=shares / shares.sum())
    insured = (_for_exploring(fitted) if exploring else fitted).insured(_UNIT_SHARE)
    if reached.effort > 1 and (thin := narrowed(batch.u, flattened(batch.weights, model.dimension))):
        insured = insured.joined(thin, _NARROW_SHARE)
    return insured.defended(reached.rough_pf, _DEFENSIVE_SHARE)


def _regions(model: Model, reached: _Reached, rows: Ints, lives: Ints) -> Mixture:
    """Those in which these `lives` fail together, in the coordinates that they read."""
    batch, coordinates = reached.failing, np.flatnonzero(model.reads[lives].any(axis=0))
    coordinates = coordinates if len(coordinates) else np.arange(model.dimension)
    u, weights = batch.u[rows[:, None], coordinates], flattened(batch.weights[rows], len(coordinates))
    if len(rows) < _LEAST_FOR_REGIONS:
        mean = np.zeros((1, model.dimension))
        mean[0, coordinates] = shrunk(weights @ u / weights.sum(), 1 / effective_size(weights))
        return Mixture.unit(np.ones(1), mean)
    most = min((_REGIONS + 2 * (len(lives) - 1)) * min(reached.effort, 2), _MOST_REGIONS)
    depths = model.problem.reporting.system_of_lives.margin(np.nan_to_num(batch.g[rows], nan=-np.inf))
    leads = Leads(depths, reached.gradients[:, coordinates])
    return fit_regions(u, weights, most, model.families[coordinates], leads).embedded(coordinates, model.dimension)


def _for_exploring(fitted: Mixture) -> Mixture:
    """No narrower than plain samples in the directions in which the next level lies."""
    along = np.einsum("ij,ikj->ik", fitted.means, fitted.axes) ** 2
    leads_on = (along >= _ALONG * (fitted.means**2).sum(axis=1, keepdims=True)) & fitted.axes.any(axis=2)
    leads_on[[k for k, _ in fitted.moves]] = False
    scales = np.maximum(fitted.scales, np.pad(leads_on, [(0, 0), (1, 0)]))
    moves = tuple((k, move._replace(scale=max(move.scale, 1))) for k, move in fitted.moves)
    return replace(fitted, scales=scales, moves=moves)


def _draw(model: Model, density: Mixture | None, size: int, rng: np.random.Generator) -> _Drawn:
    """With no density, plain samples."""
    if density is None:
        u: Floats = rng.standard_normal((size, model.dimension))
        return _Drawn(u, model.standard(u), np.ones(size))
    u = density.draw(size, rng)
    return _Drawn(u, model.standard(u), density.weights(u))


def _failing(model: Model, drawn: _Drawn, spread: Floats) -> _Batch:
    g = model.problem.reporting.lives(drawn.g, spread)
    rows = passes(model.problem.reporting.system_of_lives, g, 0)
    return _Batch(drawn.u[rows], g[rows], drawn.weights[rows])
