"""Multimodal adaptive importance sampling: a normal mixture over the system's failure regions.

The cross-entropy method (Rubinstein 1997; Kurtz and Song 2013) walks the mixture out to failure, level by level.
The samples that count come after that, each batch from a density fixed before it, so the estimate is unbiased. A
share of them is always plain or widened: it bounds the weights, and lets a missed region show itself.
"""

from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.methods.levels import next_thresholds, passes, spreads
from cimrel.reliability.methods.protocol import Estimate, Finding, Model
from cimrel.reliability.methods.scouting import scouting_calls, unknown_regions
from cimrel.reliability.methods.weighted import LEAST_PF, RareOptions, Sums
from cimrel.reliability.probability.mixture import Mixture, background, effective_size, fit_mixture, refined

Options = RareOptions
_ELITE, _LEVELS = 0.2, 40
_DEFENSIVE, _UNIT, _SCOUTED = 0.2, 0.25, 0.2
_COMMON = 0.3
_REMEMBERED = 4096


class _Batch(NamedTuple):
    u: Floats
    g: Floats
    weights: Floats

    def take(self, rows: Bools) -> "_Batch":
        return _Batch(self.u[rows], self.g[rows], self.weights[rows])


def estimate(model: Model, options: Options, seed: int) -> Estimate:
    rng, system, sums = np.random.default_rng(seed), model.problem.system, Sums(model)
    size = min(100 + 25 * model.dimension + 25 * min(model.components, 200), options.max_calls // 8)
    first = _draw(model, None, size, rng)
    spread = spreads(first.g)
    found = _adapt(model, first, spread, options.max_calls // 2, rng)
    if isinstance(found, Finding):
        sums.add(first.g, first.weights, np.arange(size), size)
        if found.status == "budget":
            return model.give_up(*found)
        return sums.conclude(options, [found._replace(status="stalled") if sums.pf else found])
    failing, pf = found
    plain = pf >= _COMMON  # it is as good then, and its interval is exact
    if plain:
        sums.add(first.g, first.weights, np.arange(size), size)
    least = max(2 * size, model.calls // 2) if pf < 0.01 else size
    scouted = first.u[:0]
    if not plain and scouting_calls(model.dimension) < options.max_calls // 4:
        known = _proposal(model, failing._replace(g=failing.g / spread), pf).means
        scouted = unknown_regions(model, spread, pf, known[known.any(axis=1)], rng)
    while draws := sums.next_draws(options, least, 1):
        proposal = (
            None if plain else _proposal(model, failing._replace(g=failing.g / spread), sums.pf if sums.draws else pf)
        )
        if proposal and len(scouted):
            proposal = proposal.joined(Mixture.unit(np.ones(len(scouted)), scouted), _SCOUTED)
        batch = _draw(model, proposal, draws, rng)
        sums.add(batch.g, batch.weights, np.arange(draws), draws)
        both = zip(failing, batch.take(passes(system, batch.g, 0)), strict=True)
        failing = _Batch(*(np.concatenate(parts)[-_REMEMBERED - 2 * size :] for parts in both))
    return sums.conclude(options)


def _adapt(
    model: Model, batch: _Batch, spread: Floats, most_calls: int, rng: np.random.Generator
) -> tuple[_Batch, float] | Finding:
    """Weighted points in the failure domain, and a rough pf."""
    system, size, level = model.problem.system, len(batch.u), np.full(model.components, -np.inf)
    for number in range(_LEVELS):
        arrived = passes(system, batch.g, 0).mean() >= _ELITE / 2
        level = np.zeros_like(level) if arrived else next_thresholds(system, batch.g, spread, level, _ELITE)
        elite = batch.take(passes(system, batch.g, level))
        chance = float(elite.weights.sum() / size)
        if chance < LEAST_PF:
            break
        if arrived:
            return elite, chance
        size *= 2 if number in (1, 2) else 1  # further out, regions are more easily lost
        if model.calls + size > most_calls:
            return Finding("budget", "half of method.max_calls went by before the density reached failure")
        with np.errstate(invalid="ignore"):
            beyond = elite._replace(g=(elite.g - level) / spread)
        batch = _draw(model, _proposal(model, beyond, chance, exploring=True), size, rng)
    return Finding("no_failures", "the density came no nearer to failure")


def _proposal(model: Model, batch: _Batch, pf: float, exploring: bool = False) -> Mixture:
    """From points whose `g` is positive past each component's threshold. In series, each component that fails
    has regions of its own, so that none is lost in another's."""
    system, labels = model.problem.system, np.zeros(len(batch.u), dtype=int)
    if system.kind == "series":
        labels = np.nan_to_num(batch.g[:, system.members], nan=-np.inf).argmax(axis=1)
    most = 8 if system.kind == "series" else min(8 + 2 * model.components, 64)
    groups = [batch.take((labels == label) & (batch.weights > 0)) for label in np.unique(labels[batch.weights > 0])]
    parts = [_regions(group, most) for group in groups]
    masses = np.concatenate([part.shares * group.weights.sum() for part, group in zip(parts, groups, strict=True)])
    # Small regions get more than their share: they may turn out larger than they seem.
    shares = (masses / masses.sum()) ** (0.5 if exploring else 0.8)
    means, scales = np.vstack([part.means for part in parts]), np.vstack([part.scales for part in parts])
    shaped = Mixture(shares / shares.sum(), means, np.maximum(scales, [0, 1] if exploring else 0))
    return shaped.joined(Mixture.unit(shares, means), _UNIT).joined(background(model.dimension, pf), _DEFENSIVE)


def _regions(batch: _Batch, most: int) -> Mixture:
    # A few heavy points would otherwise pull the whole mixture to themselves.
    weights = np.minimum(batch.weights, batch.weights.mean() * np.sqrt(len(batch.u)))
    while effective_size(weights) < min(0.25 * len(weights), 20 + batch.u.shape[1]):
        weights = weights**0.8
    return refined(fit_mixture(batch.u, weights, most), batch.u, weights)


def _draw(model: Model, proposal: Mixture | None, size: int, rng: np.random.Generator) -> _Batch:
    if proposal is None:
        u: Floats = rng.standard_normal((size, model.dimension))
        return _Batch(u, model.standard(u), np.ones(size))
    u = proposal.draw(size, rng)
    return _Batch(u, model.standard(u), proposal.weights(u))
