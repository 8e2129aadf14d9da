"""Subset simulation on the system's margin.

1. A pilot run sets the levels: it relaxes each component's limit until a fifth of its samples pass (`levels`), grows
   Markov chains from those, and repeats until a tenth of the samples fail. It also tunes the chains' step.
2. Below a pf of 1e-3, it searches for regions that the levels miss (`hidden_regions`), and samples them apart.
3. The runs that count use those fixed levels. Each sample that passes a level grows a chain of five. A sample ends at
   the first level that it does not pass, with the weight 5**-level.
4. The descendants of one plain sample are a *family*. Families are independent, so their scatter is the error, with
   all correlation within chains and between levels in it.
5. Stop a fifth below `target_cov`, or at `max_calls` (`precision`). If step 2 found more probability than the interval
   allows, the status is `unreliable`.

Sources: Au and Beck (2001); the chains are conditional sampling (Papaioannou et al. 2015); with fixed levels it is
generalized splitting (Botev and Kroese 2012), which is unbiased. Our own are the levels for components of different
units, and step 2.
"""

import sys
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.estimation.abilities import Abilities
from cimrel.reliability.estimation.estimate import Finding
from cimrel.reliability.estimation.masses import Masses
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.estimation.precision import LEAST_CALLS, LEAST_PF, RareOptions
from cimrel.reliability.estimation.sums import Sums
from cimrel.reliability.probability.mixture import Mixture
from cimrel.reliability.regions.hidden_regions import hidden_regions, most_search_calls
from cimrel.reliability.regions.levels import next_thresholds, passes, spreads

ABILITIES = Abilities(title="subset simulation", least_calls=LEAST_CALLS, has_target_cov=True)
Options = RareOptions

_PILOT_SAMPLES = 1000  # a level, as Au and Beck have; there are 20 more for each component
_CHAIN = 5  # states in a chain, and so 1 / the share of samples that pass a level
_FIRST_STEP = 0.6  # of the chains, and
_ACCEPTANCE = 0.44  # the rate of accepted moves that the step is tuned to; both are from Papaioannou et al.
_STALLED_SHARE = 0.9  # a level that this share of the samples pass is no progress
_HIDDEN_SAMPLES = 1000  # give the hidden regions' probability to about 10%


class _Population(NamedTuple):
    u: Floats
    g: Floats
    family: Ints

    def take(self, rows: Ints) -> "_Population":
        return _Population(self.u[rows], self.g[rows], self.family[rows])


@dataclass
class _Levels:
    model: Model
    rng: np.random.Generator
    max_calls: int
    levels: list[tuple[Floats, float]] = field(default_factory=list)
    """Each level's thresholds, and the chains' step above it."""
    pilot: list[tuple[_Population, float]] = field(default_factory=list)
    """The pilot's samples that passed no further level, and the weight of each."""

    def build(self, population: _Population) -> Finding | None:
        """The pilot. It adds levels until failure is common, or says why it cannot."""
        system, size, step = self.model.problem.system, len(population.g), _FIRST_STEP
        spread, level = spreads(population.g), np.full(system.components, -np.inf)
        self.pilot = [(population, 1 / size)]
        while passes(system, population.g, 0).mean() < 0.5 / _CHAIN:
            level = next_thresholds(system, population.g, spread, level, 1 / _CHAIN)
            above = np.flatnonzero(passes(system, population.g, level))
            if not 0 < len(above) < _STALLED_SHARE * size or _CHAIN ** -len(self.levels) < LEAST_PF:
                return Finding("no_failures", "the Markov chains came no nearer to failure")
            seeds = population.take(np.resize(self.rng.permutation(above), size // _CHAIN))
            if not self._affords(seeds):
                return Finding("budget", "method.max_calls ran out before the chains reached failure")
            others, weight = np.setdiff1d(np.arange(len(population.g)), above), self.pilot[-1][1]
            self.pilot[-1] = population.take(others), weight
            population, step = self._chains(seeds, level, step, tuning=True)
            self.pilot.append((population, weight * len(above) / len(population.g)))
            self.levels.append((level, step))
        return None

    def climb(self, sums: Sums, draws: int) -> bool:
        """Add `draws` families; false if the budget ends first. A sample counts at the level where its line ends."""
        population, ended = _plain(self.model, draws, self.rng), []
        for level, step in self.levels:
            above = passes(self.model.problem.system, population.g, level)
            ended.append(population.take(np.flatnonzero(~above)))
            seeds = population.take(np.flatnonzero(above))
            if not self._affords(seeds):
                return False
            population, _ = self._chains(seeds, level, step, tuning=False)
        ended.append(population)
        weights = np.concatenate([np.full(len(part.g), float(_CHAIN) ** -depth) for depth, part in enumerate(ended)])
        u, g, family = (np.concatenate(parts) for parts in zip(*ended, strict=True))
        sums.add(u, g, weights, family)
        return True

    def _affords(self, seeds: _Population) -> bool:
        return self.model.calls + (_CHAIN - 1) * len(seeds.u) <= self.max_calls

    def _chains(self, seeds: _Population, level: Floats, step: float, tuning: bool) -> tuple[_Population, float]:
        """The chains' states, and their step after any tuning. A move of all chains is one batch of calls."""
        states = [seeds]
        for _ in range(_CHAIN - 1 if len(seeds.u) else 0):
            u, g, family = states[-1]
            proposed = np.sqrt(1 - step**2) * u + step * self.rng.standard_normal(u.shape)
            found = self.model.standard(proposed)
            accepted = passes(self.model.problem.system, found, level)[:, None]
            states.append(_Population(np.where(accepted, proposed, u), np.where(accepted, found, g), family))
            if tuning:
                step = min(step * float(np.exp(accepted.mean() - _ACCEPTANCE)), 1.0)
        return _Population(*(np.concatenate(parts) for parts in zip(*states, strict=True))), step


def _plain(model: Model, size: int, rng: np.random.Generator) -> _Population:
    u = rng.standard_normal((size, model.dimension))
    return _Population(u, model.standard(u), np.arange(size))


def towards_failure(model: Model, size: int, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """A pilot run's points, their weights, which add up to 1, and G. Each level has so many."""
    levels = _Levels(model, rng, max_calls=sys.maxsize)
    levels.build(_plain(model, size, rng))
    weights = np.concatenate([np.full(len(part.g), weight) for part, weight in levels.pilot])
    return np.vstack([part.u for part, _ in levels.pilot]), weights, np.vstack([part.g for part, _ in levels.pilot])


def _hidden_pf(model: Model, spread: Floats, pf: float, rng: np.random.Generator) -> float:
    """What pf must at least be, by importance samples that owe nothing to the levels."""
    centres = hidden_regions(model, spread, pf, None, rng)
    if not len(centres):
        return 0.0
    proposal = Mixture.unit(np.ones(len(centres)), centres)
    u = proposal.draw(_HIDDEN_SAMPLES, rng)
    terms = proposal.weights(u) * passes(model.problem.system, model.standard(u), 0)
    return float(terms.mean() - 3 * terms.std() / np.sqrt(_HIDDEN_SAMPLES))


def estimate(model: Model, options: Options, seed: int) -> Masses:
    rng, sums = np.random.default_rng(seed), Sums(model)
    size = int(np.clip(options.max_calls // 25, 50, _PILOT_SAMPLES + 20 * min(model.components, 200)))
    first, levels = _plain(model, size, rng), _Levels(model, rng, options.max_calls)
    trouble = levels.build(first)
    if trouble and trouble.status == "budget":
        return model.give_up(*trouble)
    if trouble or not levels.levels:  # the pilot's plain samples are then like any others
        sums.add(first.u, first.g)
    if trouble:
        return sums.masses([trouble._replace(status="stalled") if sums.pf else trouble])
    calls_per_family, hidden_pf = model.calls / size, 0.0
    if most_search_calls(model.dimension) + _HIDDEN_SAMPLES < (options.max_calls - model.calls) // 4:
        hidden_pf = _hidden_pf(model, spreads(first.g), float(_CHAIN) ** -(len(levels.levels) + 1), rng)
    _add_families(sums, levels, options, size, calls_per_family)
    if not sums.draws:
        return model.give_up("budget", "method.max_calls ran out before the chains reached failure")
    if hidden_pf > sums.interval[1]:
        cause = f"the chains missed a failure region: pf is at least {hidden_pf:.3g}; try method=importance"
        return sums.masses([Finding("unreliable", cause), *options.findings(sums)])
    return sums.masses(options.findings(sums))


def _add_families(sums: Sums, levels: _Levels, options: Options, least: int, calls_per_family: float) -> None:
    """Until the target or the budget is reached."""
    reserve = 2 if levels.levels else 1  # a batch that overruns the budget is lost, and chains vary in cost
    while draws := options.next_draws(sums, least, calls_per_family * reserve):
        before = sums.model.calls
        if not levels.climb(sums, draws):
            return
        calls_per_family = max((sums.model.calls - before) / draws, calls_per_family / 2)
