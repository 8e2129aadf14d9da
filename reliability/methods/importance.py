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

from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.estimation.abilities import Abilities
from cimrel.reliability.estimation.masses import Masses
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.estimation.precision import LEAST_CALLS, LEAST_PF, RareOptions
from cimrel.reliability.estimation.sums import Sums
from cimrel.reliability.probability.fitting import fit_regions, flattened, narrowed
from cimrel.reliability.probability.mixture import Mixture, background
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
_REMEMBERED = 4096  # failed samples kept for the next fit; more would slow it, and not improve it


class _Batch(NamedTuple):
    u: Floats
    g: Floats
    weights: Floats

    def take(self, rows: Bools) -> "_Batch":
        return _Batch(self.u[rows], self.g[rows], self.weights[rows])


class _Reached(NamedTuple):
    failing: _Batch
    rough_pf: float
    effort: int
    """1, doubled for each level that stalled."""


def estimate(model: Model, options: Options, seed: int) -> Masses:
    rng, sums = np.random.default_rng(seed), Sums(model)
    # A level's samples must fit a centre in each dimension, and a region for each component.
    size = min(100 + 25 * model.dimension + 25 * min(model.components, 200), options.max_calls // 8)
    first = _draw(model, None, size, rng)
    spread = spreads(first.g)
    reached = _walk_to_failure(model, first, spread, options.max_calls // 2, rng)
    if reached is None:
        sums.add(*first)
        reached = _sample_blindly(sums, options, rng)
        if reached is None:
            return sums.masses(options.findings(sums))
        sums = Sums(model)  # those samples have chosen the density, and cannot count as well
    failing = reached.failing._replace(g=reached.failing.g / spread)
    if reached.rough_pf >= _COMMON_PF:
        sums.add(*first)
        while draws := options.next_draws(sums, size):
            sums.add(*_draw(model, None, draws, rng))
    else:
        _sample_failure_regions(sums, reached._replace(failing=failing), spread, size, options, rng)
    if not sums.draws:
        return model.give_up("budget", "method.max_calls ran out before any sample failed")
    return sums.masses(options.findings(sums))


def _walk_to_failure(
    model: Model, batch: _Batch, spread: Floats, most_calls: int, rng: np.random.Generator
) -> _Reached | None:
    """Steps 1 and 2; None if they get nowhere.

    A level stalls where the mixture fits its points badly, as along a narrow ridge or with very many regions. The next
    one then has twice the samples, more regions, and half the share of them need pass.
    """
    system, size, level = model.problem.system, len(batch.u), np.full(model.components, -np.inf)
    effort, before = 1, 1.0
    for number in range(_MOST_LEVELS):
        share = max(_ELITE_SHARE / effort, _LEAST_SHARE)
        arrived = passes(system, batch.g, 0).mean() >= share / 2
        level = np.zeros_like(level) if arrived else next_thresholds(system, batch.g, spread, level, share)
        elite = batch.take(passes(system, batch.g, level))
        chance = float(elite.weights.sum() / size)
        if arrived and chance >= LEAST_PF:
            return _Reached(elite, chance, effort)
        stalls = not chance < _PROGRESS * before
        effort, before = effort * (2 if stalls else 1), min(chance, before)
        size *= 2 if stalls or number in (1, 2) else 1  # further out, regions are more easily lost
        if chance < LEAST_PF or effort > _MOST_EFFORT or model.calls + size > most_calls:
            break
        with np.errstate(invalid="ignore"):
            beyond = elite._replace(g=(elite.g - level) / spread)
        batch = _draw(model, _density(model, beyond, chance, effort, exploring=True), size, rng)
    return None


def _sample_blindly(sums: Sums, options: Options, rng: np.random.Generator) -> _Reached | None:
    """Where G does not lead to failure: as many calls again, half plain, which go into `sums`, and half widened.

    Returns their failures, if there are any and the plain ones do not settle pf.
    """
    model = sums.model
    size = min(max(model.calls, _LEAST_BLIND_SAMPLES), (options.max_calls - model.calls) // 2, _MOST_BLIND_SAMPLES)
    plain = _draw(model, None, size // 2, rng)
    sums.add(*plain)
    wide = _draw(model, background(model.dimension, _BLIND_PF), size // 2, rng)
    both = _Batch(*map(np.concatenate, zip(plain, wide, strict=True)))
    failing = both.take(passes(model.problem.system, both.g, 0))
    rough_pf = float(failing.weights.sum() / size)
    return _Reached(failing, rough_pf, 2) if rough_pf >= LEAST_PF and sums.cov > options.target_cov else None


def _sample_failure_regions(
    sums: Sums, reached: _Reached, spread: Floats, size: int, options: Options, rng: np.random.Generator
) -> None:
    """Steps 3 to 5, into `sums`. The G that were `reached` are over their `spread`, and `size` is that of a level."""
    (failing, rough_pf, effort), model = reached, sums.model
    hidden, least_draws = failing.u[:0], max(2 * size, model.calls // 2) if rough_pf < 0.01 else size
    density = _density(model, failing, rough_pf, effort)
    if most_search_calls(model.dimension) < options.max_calls // 4:
        hidden = hidden_regions(model, spread, rough_pf, density.means[density.means.any(axis=1)], rng)
    while draws := options.next_draws(sums, least_draws):
        if sums.draws:
            density = _density(model, failing, sums.pf, effort)
        if len(hidden):
            density = density.joined(Mixture.unit(np.ones(len(hidden)), hidden), _HIDDEN_SHARE)
        batch = _draw(model, density, draws, rng)
        sums.add(*batch)
        new = batch.take(passes(model.problem.system, batch.g, 0))
        both = zip(failing, new._replace(g=new.g / spread), strict=True)
        failing = _Batch(*(np.concatenate(parts)[-_REMEMBERED - 2 * size :] for parts in both))


def _density(model: Model, batch: _Batch, pf: float, effort: int, exploring: bool = False) -> Mixture:
    """From points whose `g` is positive past each component's threshold. In series, each component that fails
    has regions of its own, so that none is lost in another's."""
    system, labels = model.problem.system, np.zeros(len(batch.u), dtype=int)
    if system.kind == "series":
        labels = np.nan_to_num(batch.g[:, system.members], nan=-np.inf).argmax(axis=1)
    most = _REGIONS if system.kind == "series" else min(_REGIONS + 2 * model.components, _MOST_REGIONS)
    groups = [batch.take((labels == label) & (batch.weights > 0)) for label in np.unique(labels[batch.weights > 0])]
    most = min(most * min(effort, 2), _MOST_REGIONS)
    parts = [fit_regions(group.u, flattened(group.weights, model.dimension), most, model.members) for group in groups]
    masses = np.concatenate([part.shares * group.weights.sum() for part, group in zip(parts, groups, strict=True)])
    # Small regions get more than their share: they may turn out larger than they seem.
    shares = (masses / masses.sum()) ** (0.5 if exploring else 0.8)
    means, scales = np.vstack([part.means for part in parts]), np.vstack([part.scales for part in parts])
    shaped = Mixture(shares / shares.sum(), means, np.maximum(scales, [0, 1] if exploring else 0))
    insured = shaped.joined(Mixture.unit(shares, means), _UNIT_SHARE)
    if effort > 1 and (thin := narrowed(batch.u, flattened(batch.weights, model.dimension))):
        insured = insured.joined(thin, _NARROW_SHARE)
    return insured.defended(pf, _DEFENSIVE_SHARE)


def _draw(model: Model, density: Mixture | None, size: int, rng: np.random.Generator) -> _Batch:
    """With no density, plain samples."""
    if density is None:
        u: Floats = rng.standard_normal((size, model.dimension))
        return _Batch(u, model.standard(u), np.ones(size))
    u = density.draw(size, rng)
    return _Batch(u, model.standard(u), density.weights(u))
