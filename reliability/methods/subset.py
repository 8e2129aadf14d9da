"""Subset simulation (Au and Beck 2001) on the system's margin.

A pilot run sets the levels and tunes the chains. With those fixed, the runs that count are splitting (Botev and
Kroese 2012): unbiased, and each first sample's descendants are independent of every other's. The scatter between
these families is the error, with all correlation within chains and between levels included.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.methods.levels import next_thresholds, passes, spreads
from cimrel.reliability.methods.protocol import Estimate, Finding, Model
from cimrel.reliability.methods.scouting import scouting_calls, unknown_regions
from cimrel.reliability.methods.weighted import LEAST_PF, RareOptions, Sums
from cimrel.reliability.probability.mixture import Mixture

Options = RareOptions
_PILOT = 1000
_CHAIN = 5
_ACCEPTANCE = 0.44
_CHECKS = 1000


class _Population(NamedTuple):
    u: Floats
    g: Floats
    family: Ints

    def take(self, rows: Ints) -> "_Population":
        return _Population(self.u[rows], self.g[rows], self.family[rows])


@dataclass
class _Ladder:
    model: Model
    rng: np.random.Generator
    max_calls: int
    rungs: list[tuple[Floats, float]] = field(default_factory=list)
    """Each level's thresholds, and the spread of the chains' steps above it."""

    def build(self, population: _Population) -> Finding | None:
        """The pilot. It adds rungs until failure is common, or says why it cannot."""
        system, size, spread = self.model.problem.system, len(population.g), 0.6
        scale, level = spreads(population.g), np.full(system.components, -np.inf)
        while passes(system, population.g, 0).mean() < 0.5 / _CHAIN:
            level = next_thresholds(system, population.g, scale, level, 1 / _CHAIN)
            above = np.flatnonzero(passes(system, population.g, level))
            if not 0 < len(above) < 0.9 * size or _CHAIN ** -len(self.rungs) < LEAST_PF:
                return Finding("no_failures", "the chains came no nearer to failure")
            seeds = population.take(np.resize(self.rng.permutation(above), size // _CHAIN))
            if not self._affords(seeds):
                return Finding("budget", "method.max_calls ran out before the chains reached failure")
            population, spread = self._chains(seeds, level, spread, tuning=True)
            self.rungs.append((level, spread))
        return None

    def climb(self, sums: Sums, draws: int) -> bool:
        """Add `draws` families; false if the budget ends first. A sample counts at the level where its line ends."""
        population, ended = _plain(self.model, draws, self.rng), []
        for level, spread in self.rungs:
            above = passes(self.model.problem.system, population.g, level)
            ended.append(population.take(np.flatnonzero(~above)))
            seeds = population.take(np.flatnonzero(above))
            if not self._affords(seeds):
                return False
            population, _ = self._chains(seeds, level, spread, tuning=False)
        ended.append(population)
        weights = np.concatenate([np.full(len(part.g), float(_CHAIN) ** -depth) for depth, part in enumerate(ended)])
        sums.add(np.vstack([part.g for part in ended]), weights, np.concatenate([part.family for part in ended]), draws)
        return True

    def _affords(self, seeds: _Population) -> bool:
        return self.model.calls + (_CHAIN - 1) * len(seeds.u) <= self.max_calls

    def _chains(self, seeds: _Population, level: Floats, spread: float, tuning: bool) -> tuple[_Population, float]:
        """Conditional sampling (Papaioannou et al. 2015): a step of all chains is one batch of calls."""
        states = [seeds]
        for _ in range(_CHAIN - 1 if len(seeds.u) else 0):
            u, g, family = states[-1]
            proposed = np.sqrt(1 - spread**2) * u + spread * self.rng.standard_normal(u.shape)
            found = self.model.standard(proposed)
            accepted = passes(self.model.problem.system, found, level)[:, None]
            states.append(_Population(np.where(accepted, proposed, u), np.where(accepted, found, g), family))
            if tuning:
                spread = min(spread * float(np.exp(accepted.mean() - _ACCEPTANCE)), 1.0)
        return _Population(*(np.concatenate(parts) for parts in zip(*states, strict=True))), spread


def _plain(model: Model, size: int, rng: np.random.Generator) -> _Population:
    u = rng.standard_normal((size, model.dimension))
    return _Population(u, model.standard(u), np.arange(size))


def _scouted_floor(model: Model, spread: Floats, pf: float, rng: np.random.Generator) -> float:
    """What pf must at least be, by importance samples that owe nothing to the levels."""
    centres = unknown_regions(model, spread, pf, np.empty((0, model.dimension)), rng)
    if not len(centres):
        return 0.0
    proposal = Mixture.unit(np.ones(len(centres)), centres)
    u = proposal.draw(_CHECKS, rng)
    terms = proposal.weights(u) * passes(model.problem.system, model.standard(u), 0)
    return float(terms.mean() - 3 * terms.std() / np.sqrt(_CHECKS))


def estimate(model: Model, options: Options, seed: int) -> Estimate:
    rng, size = (
        np.random.default_rng(seed),
        int(np.clip(options.max_calls // 25, 50, _PILOT + 20 * min(model.components, 200))),
    )
    first = _plain(model, size, rng)
    ladder = _Ladder(model, rng, options.max_calls)
    trouble, sums = ladder.build(first), Sums(model)
    calls_per_draw, floor = model.calls / size, 0.0
    if not trouble and scouting_calls(model.dimension) + _CHECKS < (options.max_calls - model.calls) // 4:
        floor = _scouted_floor(model, spreads(first.g), float(_CHAIN) ** -(len(ladder.rungs) + 1), rng)
    if trouble or not ladder.rungs:
        sums.add(first.g, np.ones(size), first.family, size)
    while not trouble and (draws := sums.next_draws(options, size, calls_per_draw * (1 + bool(ladder.rungs)))):
        before = model.calls
        if not ladder.climb(sums, draws):
            break
        calls_per_draw = max((model.calls - before) / draws, calls_per_draw / 2)
    if trouble and trouble.status == "no_failures" and sums.pf:
        trouble = Finding("stalled", trouble.message)
    if not sums.draws or (trouble and trouble.status == "budget"):
        return model.give_up("budget", "method.max_calls ran out before the chains reached failure")
    if not trouble and floor > sums.interval()[1]:
        cause = f"the chains missed a failure region: pf is at least {floor:.3g}; try method=importance"
        trouble = Finding("unreliable", cause)
    return sums.conclude(options, [trouble] if trouble else [])
