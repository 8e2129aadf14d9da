"""The density from which a design's surrogates are sampled. It follows the failure regions from round to round."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.conditioning.discrete_values import discrete_variables
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.methods.kriging.coordinates import MOST_LEVELS
from cimrel.reliability.probability.fitting import fit_regions, flattened, narrowed
from cimrel.reliability.probability.mixture import Mixture, background, effective_size
from cimrel.reliability.probability.points import NO_MASS
from cimrel.reliability.problem import Problem
from cimrel.reliability.regions.levels import next_thresholds, passes, spreads

LEAST_PF = 1e-11  # beta 6.7: as far out as the widened samples reach. A smaller pf counts as no failure seen
COMMON_PF = 0.1  # above it, users compare probabilities by their difference and not by their ratio

# The sampling density. These values are empirical; they change the cost and the noise of a round, not its aim.
_FIRST_PF = 1e-4  # the guess that sets the width of the first samples
_REGIONS = 8  # the most normal densities in its mixture
_WIDE_SHARE = 0.35  # of the samples are plain or widened
_RARE_VALUE = 0.02  # a discrete value with less probability, between two others, gets samples of its own...
_RARE_VALUES_SHARE = 0.15  # ...and all such values together this share
_SPREAD_ACROSS = 1.5  # of those samples, in all other variables
_MOST_LEVELS_WALKED = 10  # each gains a factor of 20, so these reach `LEAST_PF`
_LEVEL_SHARE = 0.05  # of the samples pass each level
_ENOUGH_SHARE = 0.008  # the density suits once the effective size of the samples that matter is this share of all


def discrete_scores(model: Model) -> dict[int, tuple[Floats, Floats]]:
    """By coordinate: the normal score at the middle of each value's probability, and those probabilities.

    It has the discrete variables that have few values and depend on no other.
    """
    found, groups = {}, model.inputs.correlated_groups
    for place in discrete_variables(model.problem):
        atoms = model.inputs.marginal_at_median(place).atoms()
        is_alone = place not in model.inputs.conditionals and np.count_nonzero(groups == groups[place]) == 1
        if atoms and is_alone and place in model.random and (is_kept := atoms[1] > LEAST_PF).sum() <= MOST_LEVELS:
            middles = ndtri((np.cumsum(atoms[1]) - atoms[1] / 2).clip(LEAST_PF / 2, 1 - LEAST_PF / 2))
            found[int(np.searchsorted(model.random, place))] = middles[is_kept], atoms[1][is_kept]
    return found


class Target(NamedTuple):
    """Weighted points, where the next samples should lie."""

    u: Floats
    weights: Floats

    @staticmethod
    def of(u: Floats, weights: Floats) -> "Target":
        return Target(u[weights > 0], weights[weights > 0])

    def is_met_by(self, samples: int) -> bool:
        """Whether the density that gave so many samples puts enough of them here."""
        return self.weights.sum() > NO_MASS and effective_size(self.weights) > _ENOUGH_SHARE * samples


def outcomes_of(plain: Problem, g: Floats) -> tuple[Ints, Bools]:
    """The step of time at which the system fails with the evidence holding; and whether that holds."""
    return plain.reporting.failure_steps(g > 0), np.asarray((g[:, plain.reporting.evidence] > 0).all(axis=1))


def targets_of(plain: Problem, u: Floats, weights: Floats, steps: Ints, holds: Bools) -> list[Target]:
    """Of failure and survival with the evidence holding, the rarer; and the other too, if the evidence is rare."""
    fails = steps < plain.reporting.steps
    outcomes = [Target.of(u, each) for each in sorted((weights * fails, weights * (holds & ~fails)), key=np.sum)]
    return outcomes if weights @ holds < COMMON_PF * weights.sum() else outcomes[:1]


def adapted_samples(
    model: Model, density: Mixture | None, size: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Points, weights and G. Where the density misses the rarer outcome, it first walks there by levels.

    As in the cross-entropy method, each level is the G that a small share of the samples pass, and the next density is
    fitted to those.
    """
    system, level = model.problem.system, np.full(model.components, -np.inf)
    density = density or _defended(model, None, _FIRST_PF)
    for _ in range(_MOST_LEVELS_WALKED):
        u, weights = density.sobol(size, rng)
        g = model.standard(u)
        targets = targets_of(model.problem, u, weights / size, *outcomes_of(model.problem, g))
        if targets[0].is_met_by(size):
            break
        chance = targets[0].weights.sum()
        if passes(system, g, 0).mean() < _LEVEL_SHARE:
            level = next_thresholds(system, g, spreads(g), level, _LEVEL_SHARE)
            targets.append(Target.of(u, weights / size * passes(system, g, level)))
            chance = targets[-1].weights.sum()
        if chance < LEAST_PF / 100:
            break
        density = fitted_density(model, targets, min(chance, _FIRST_PF)) or density
    return u, weights / size, g


def fitted_density(model: Model, targets: Sequence[Target], pf: float) -> Mixture | None:
    """Each target that has any weight gets an equal share."""
    found: Mixture | None = None
    for count, (u, weights) in enumerate((each for each in targets if each.weights.sum() > NO_MASS), start=1):
        weights = flattened(weights, model.dimension)
        regions = fit_regions(u, weights, _REGIONS, model.families).insured(0.5)
        if model.problem.reporting.evidence and (thin := narrowed(u, weights)):
            regions = regions.joined(thin, 0.5)
        found = found.joined(regions, 1 / count) if found else regions
    return found and _defended(model, found, pf)


def _defended(model: Model, regions: Mixture | None, pf: float) -> Mixture:
    """With plain and widened samples, and with samples at rare discrete values that no tail leads to."""
    rare = min(pf, 1 - pf) or _FIRST_PF
    density = regions.defended(rare, _WIDE_SHARE) if regions else background(model.dimension, rare)
    axes, narrow = np.eye(model.dimension), []
    for coordinate, (scores, chances) in discrete_scores(model).items():
        for score, chance in zip(scores[1:-1], chances[1:-1], strict=True):
            if chance < _RARE_VALUE:
                width = chance * np.exp(score**2 / 2)  # about 0.4 of the range of normal scores that give this value
                narrow.append((score * axes[coordinate], [_SPREAD_ACROSS, width], axes[[coordinate]]))
    if not narrow:
        return density
    means, scales, directions = map(np.array, zip(*narrow, strict=True))
    values = Mixture(np.full(len(narrow), 1 / len(narrow)), means, scales, directions)
    return density.joined(values, _RARE_VALUES_SHARE)
