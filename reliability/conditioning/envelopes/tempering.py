"""Move a population from a density q to the posterior, and on to where the ratio w of the posterior to q is largest."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import logsumexp

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.conditioning.envelopes.likelihood import Likelihood
from cimrel.reliability.probability.mixture import Mixture, effective_size

_POPULATION = 1000  # a level then grows from a hundred seeds, as in Au and Beck's subset simulation
_KEPT = 0.5  # of the effective size, by each step of tempering
_MOST_STAGES = 200  # each narrows the population by about a half
_LEVEL_SHARE, _LEVELS = 0.1, 12  # together they leave a probability of 1e-12
_MOVES = 5  # after each resampling
_ACCEPTANCE = 0.3  # of the moves, to which their length is tuned
_JUMPS = 0.1  # the share of the moves that pick their mode anew
_FLAT = 0.02  # a level this near to the largest log ratio shows that the ratio has no higher values
_SEEN_OF_A_LEVEL = 250  # points that are kept for reshaping


class _Population(NamedTuple):
    picks: Floats
    z: Floats
    """With `picks`, the numbers from which q places each point."""
    u: Floats
    log_likelihoods: Floats
    log_ratios: Floats

    def take(self, rows: Ints) -> "_Population":
        return _Population(*(each[rows] for each in self))


class Explored(NamedTuple):
    posterior: Floats
    """Points that are drawn from it."""
    log_mass: float
    """The logarithm of the mean likelihood under the prior."""
    points: Floats
    log_likelihoods: Floats
    """Both are of some points from each level."""


@dataclass
class _Chains:
    """Their moves keep q as it is (conditional sampling), so that the ratio alone decides on each."""

    likelihood: Likelihood
    density: Mixture
    rng: np.random.Generator
    length: float = 1.0

    def at(self, picks: Floats, z: Floats) -> _Population:
        u = self.density.placed(picks, z)
        logs = self.likelihood.log(u)
        return _Population(picks, z, u, logs, logs + self.density.log_weights(u))

    def moved(self, now: _Population, power: float, level: float = -np.inf) -> _Population:
        """They keep the density q * w**power, cut off below the `level`."""
        rng, size = self.rng, len(now.z)
        for _ in range(_MOVES):
            lengths = np.minimum(self.length * np.exp(rng.standard_normal((size, 1))), 1)
            picks = np.where(rng.random(size) < _JUMPS, rng.random(size), now.picks)
            new = self.at(picks, np.sqrt(1 - lengths**2) * now.z + lengths * rng.standard_normal(now.z.shape))
            is_taken = (power * (new.log_ratios - now.log_ratios) > np.log(rng.random(size))) & (
                new.log_ratios >= level
            )
            for own, proposed in zip(now, new, strict=True):
                own[is_taken] = proposed[is_taken]
            self.length = min(self.length * float(np.exp(2 * (is_taken.mean() - _ACCEPTANCE))), 1.0)
        return now


def explored(likelihood: Likelihood, density: Mixture, rng: np.random.Generator) -> Explored:
    chains = _Chains(likelihood, density, rng)
    now = chains.at(rng.random(_POPULATION), rng.standard_normal((_POPULATION, likelihood.dimension)))
    if not np.isfinite(now.log_ratios).any():
        return Explored(now.u, 0.0, now.u, -density.log_weights(now.u))
    power, log_mass = 0.0, 0.0
    for stage in range(1, _MOST_STAGES + 1):
        step = _next_step(now.log_ratios, 1 - power) if stage < _MOST_STAGES else 1 - power
        logs, power = step * now.log_ratios, power + step
        log_mass += float(logsumexp(logs) - np.log(_POPULATION))
        weights = np.exp(logs - logs.max())
        now = chains.moved(now.take(rng.choice(_POPULATION, _POPULATION, p=weights / weights.sum())), power)
        if power > 1 - 1e-12:
            break
    posterior, seen = now.u, [now]
    for _ in range(_LEVELS):
        seeds = np.argsort(-now.log_ratios, kind="stable")[: int(_LEVEL_SHARE * _POPULATION)]
        level = now.log_ratios[seeds[-1]]
        if now.log_ratios.max() - np.median(now.log_ratios) < _FLAT and len(seen) > 1:
            break
        now = chains.moved(now.take(np.resize(seeds, _POPULATION)), 1.0, level)
        seen.append(now.take(np.r_[:_SEEN_OF_A_LEVEL, now.log_ratios.argmax()]))
    points = np.vstack([each.u for each in seen]), np.concatenate([each.log_likelihoods for each in seen])
    return Explored(posterior, log_mass, *points)


def _next_step(log_ratios: Floats, most: float) -> float:
    """The rise in power that keeps `_KEPT` of the points that have any likelihood."""
    logs = log_ratios[np.isfinite(log_ratios)] - log_ratios.max()

    def surplus(log_step: float) -> float:
        return effective_size(np.exp(np.exp(log_step) * logs)) - _KEPT * len(logs)

    least = -np.log(1 + 10 * np.ptp(logs))  # which changes no weight by more than a tenth
    if surplus(np.log(most)) >= 0:
        return most
    return float(np.exp(scipy.optimize.brentq(surplus, least, np.log(most), xtol=0.01)))
