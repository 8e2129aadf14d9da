"""Multimodal adaptive importance sampling: a mixture of normal densities over the system's failure regions.

1. Draw plain samples. Relax each component's limit until a fifth of them fail the relaxed system (`levels`). With time,
   a component's whole life is one event, which has one limit.
2. Fit a mixture to those (`sampling_density`), draw from it, and tighten the limits. Repeat until a tenth of the
   samples really fail. In many dimensions, a few `gradients` at each level show in which directions to fit it.
3. Below a pf of 1e-3, search for regions that this walk cannot find (`hidden_regions`), and add them.
4. Draw the samples that count, in batches. Each batch comes from a density fitted before it, so pf is unbiased.
   A fifth of the samples are plain or widened: they bound the weights, and let a missed region show itself.
5. Stop a fifth below `target_cov`, or at `max_calls` (`precision`).

Where pf is 0.3 or more, step 4 takes plain samples, which are as good there and have an exact interval. Where steps 1
and 2 get nowhere, plain and widened samples take their place.

Sources: steps 1 and 2 are the cross-entropy method (Rubinstein 1997), with a mixture as in Kurtz and Song (2013).
Our own are the levels for components of different units, the separate regions for each cut set, and step 3.
"""

from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.abilities import Abilities
from cimrel.reliability.estimation.masses import Masses
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.estimation.precision import LEAST_CALLS, LEAST_PF, RareOptions, largest_batch
from cimrel.reliability.estimation.sums import Sums
from cimrel.reliability.probability.fitting import FEW_DIMENSIONS
from cimrel.reliability.probability.mixture import Mixture, background
from cimrel.reliability.regions.gradients import more_gradients
from cimrel.reliability.regions.hidden_regions import hidden_regions, most_search_calls
from cimrel.reliability.regions.levels import next_thresholds, passes, spreads
from cimrel.reliability.regions.sampling_density import Elite, Reached, region_dimension, sampling_density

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

_FOR_SPREADS = 512  # samples, which give each G's spread to 5%
_AMPLE_LEVEL = 3000  # samples, of which the 600 that pass show a region that has a hundredth of the probability
_HIDDEN_SHARE = 0.2  # of the samples go to the hidden regions, whose probability is not known yet
_REMEMBERED = 4096  # failed samples kept for the next fit; more would slow it, and not improve it
_GROWTH = 1.4  # of the draws, before the density is fitted again; fewer new ones would hardly change it...
_LATER_GROWTH = 3  # ...and once there are as many failed samples as are kept, a fit only follows rare finds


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
    if reached.chance >= _COMMON_PF:
        sums.add(*first)
        while draws := options.next_draws(sums, size):
            sums.add(*_draw(model, None, draws, rng))
    else:
        _sample_failure_regions(sums, reached, spread, size, options, rng)
    if not sums.draws:
        return model.give_up("budget", "method.max_calls ran out before any sample failed")
    return sums.masses(options.findings(sums))


def _level_size(model: Model) -> int:
    """A level's samples must fit a region for each life, and a centre: from 5 points that pass for each coordinate, or
    from 2 where there are so many coordinates that a regression gives its direction."""
    dimension, lives = region_dimension(model), len(model.problem.reporting.columns)
    return 100 + 10 * dimension + 15 * min(dimension, FEW_DIMENSIONS) + 25 * min(lives, 200)


def _walk_to_failure(
    model: Model, first: _Drawn, spread: Floats, most_calls: int, rng: np.random.Generator
) -> Reached | None:
    """Steps 1 and 2; None if they get nowhere.

    A level stalls where the mixture fits its points badly, as along a narrow ridge or with very many regions. The next
    one then has twice the samples, more regions, and half the share of them need pass.
    """
    reporting, is_wide = model.problem.reporting, region_dimension(model) > FEW_DIMENSIONS
    system, u, g = reporting.system_of_lives, first.u, reporting.lives(first.g, spread)
    size, level, gradients = len(u), np.full(system.components, -np.inf), u[:0]
    density, effort, before = None, 1, 1.0
    for number in range(_MOST_LEVELS):
        share = max(_ELITE_SHARE / effort, _LEAST_SHARE)
        arrived = passes(system, g, 0).mean() >= share / 2
        level = np.zeros_like(level) if arrived else next_thresholds(system, g, np.ones_like(level), level, share)
        rows = np.flatnonzero(passes(system, g, level))
        with np.errstate(invalid="ignore"):
            elite = Elite(u[rows], g[rows] - level, density.weights(u[rows]) if density else first.weights[rows])
        chance = float(elite.weights.sum() / size)
        if arrived and chance >= LEAST_PF:
            return Reached(elite, chance, effort, gradients)
        stalls = not chance < _PROGRESS * before
        effort, before = effort * (2 if stalls else 1), min(chance, before)
        if stalls or number in (1, 2):  # further out, regions are more easily lost
            size = 2 * size if stalls else max(size, min(2 * size, _AMPLE_LEVEL))
        if chance < LEAST_PF or effort > _MOST_EFFORT or (spare := most_calls - model.calls - size) < 0:
            break
        if is_wide:
            gradients, used = more_gradients(model, spread, u, system.margin(g), gradients, spare // 2)
            if len(used) < len(rows):  # along its own gradient, a sample would seem a region by itself
                elite = elite.take(~np.isin(rows, used))
        density = sampling_density(model, Reached(elite, chance, effort, gradients), exploring=True)
        u = density.draw(size, rng)
        blocks = np.array_split(u, -(-size // largest_batch(model)))
        g = np.hstack([reporting.lives(model.standard(block), spread).T for block in blocks]).T
    return None


def _sample_blindly(sums: Sums, spread: Floats, options: Options, rng: np.random.Generator) -> Reached | None:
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
    return Reached(failing, rough_pf, 2, wide.u[:0]) if is_needed else None


def _sample_failure_regions(
    sums: Sums, reached: Reached, spread: Floats, size: int, options: Options, rng: np.random.Generator
) -> None:
    """Steps 3 to 5, into `sums`. `size` is that of a level."""
    (failing, rough_pf, *_), model = reached, sums.model
    hidden, least_draws = failing.u[:0], max(2 * size, model.calls // 2) if rough_pf < 0.01 else size
    fitted, fitted_at, remembered = sampling_density(model, reached), 0, _REMEMBERED + 2 * size
    if most_search_calls(model.dimension) < options.max_calls // 4:
        hidden = hidden_regions(model, spread, rough_pf, fitted, rng)
    while draws := options.next_draws(sums, least_draws):
        if sums.draws > fitted_at * (_GROWTH if len(failing.u) < remembered else _LATER_GROWTH):
            fitted, fitted_at = sampling_density(model, reached._replace(elite=failing, chance=sums.pf)), sums.draws
        density = fitted.joined(Mixture.unit(np.ones(len(hidden)), hidden), _HIDDEN_SHARE) if len(hidden) else fitted
        batch = _draw(model, density, draws, rng)
        sums.add(*batch)
        failing = failing.joined(_failing(model, batch, spread), remembered)


def _draw(model: Model, density: Mixture | None, size: int, rng: np.random.Generator) -> _Drawn:
    """With no density, plain samples."""
    if density is None:
        u: Floats = rng.standard_normal((size, model.dimension))
        return _Drawn(u, model.standard(u), np.ones(size))
    u = density.draw(size, rng)
    return _Drawn(u, model.standard(u), density.weights(u))


def _failing(model: Model, drawn: _Drawn, spread: Floats) -> Elite:
    g = model.problem.reporting.lives(drawn.g, spread)
    rows = passes(model.problem.reporting.system_of_lives, g, 0)
    return Elite(drawn.u[rows], g[rows], drawn.weights[rows])
