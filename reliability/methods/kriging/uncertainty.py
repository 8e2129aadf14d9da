"""How likely the surrogate is to misclassify a design's system state, and how far that can move pf."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.methods.kriging.process import correlation_of
from cimrel.reliability.methods.kriging.space import Space
from cimrel.reliability.methods.kriging.surrogate import Surrogate
from cimrel.reliability.probability.fitting import fit_mixture
from cimrel.reliability.probability.mixture import Mixture, background, effective_size
from cimrel.reliability.probability.points import sobol_blocks
from cimrel.reliability.system.diagram import Diagram

LEAST_PF = 1e-11  # beta 6.7: as far out as the widened samples reach. A smaller pf counts as no failure seen
_COMMON_PF = 0.1  # above it, users compare probabilities by their difference and not by their ratio
_NO_MASS = 1e-100  # less than this is underflow, not probability

# The sampling density. These values are empirical; they change the cost and the noise of a round, not its aim.
_FIRST_PF = 1e-4  # the guess that sets the width of the first samples
_REGIONS = 8  # the most normal densities in its mixture
_FOCUSED_SHARE = 0.6  # of the samples come from that mixture, and the rest are plain or widened
_REDRAWS = 4  # the most draws in a round, while the density has not caught up with the regions
_CAUGHT_UP = 0.01  # redrawing stops once the effective size of the samples that matter is this share of all
_NEAREST_SHARE = 0.02  # with no failure seen, it moves to this share of the samples, those nearest to failure

# The error of pf.
_UNCERTAIN_POINTS = 192  # stand for all misclassification; a joint draw costs the cube of their number
_JOINT_DRAWS = 400  # put ten beyond each end of the 95% range
_CERTAIN_SCORE = 4  # a component this many standard deviations from 0 at all those points is not drawn
_RARE_FLIP = 0.02  # a point less likely to be wrong than this flips in under 8 draws, so its mean effect serves


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What the surrogate says of one design's pf and its error, from importance samples."""

    design: int
    pf: float
    """The probability of failure if each G had the sign of its process's mean."""
    error_range: Floats
    """How far the true pf may lie below and above it, at 95%: a negative and a positive number."""
    misclassified: Floats
    """For each component, the probability that is expected to be on the wrong side of its limit state."""
    uncertain_points: Floats
    """Each stands for an equal part of the probability in which the system's state is expected to be wrong."""
    contributions: Floats
    """(uncertain points, components): that part, divided among the components that cause it."""
    failing_points: Floats
    """Where the system is thought to fail, in proportion to probability."""
    rare_regions: Mixture | None
    """Where the rarer of failure and survival lies."""
    next_density: Mixture
    """Covers those regions and the uncertain ones; the next round samples from it."""

    @property
    def relative_error(self) -> float:
        return np.abs(self.error_range).max() / error_scale(self.pf)


def error_scale(pf: float) -> float:
    """What errors are measured against: the probability of the rarer outcome, but no more than 0.1."""
    return max(min(pf, 1 - pf, _COMMON_PF), LEAST_PF)


class _Samples(NamedTuple):
    """Weighted points, and what the surrogate says of each."""

    u: Floats
    points: Floats
    weights: Floats
    scores: Floats
    fails: Bools
    has_value: Bools
    """False in a region where the model's calls fail."""
    wrong: Floats
    """The probability that `fails` is wrong."""

    @property
    def pf(self) -> float:
        """From the weights of the rarer outcome, which are the accurate ones."""
        pf = float(self.weights @ self.fails)
        return pf if pf < 0.5 else max(1 - float(self.weights @ ~self.fails), 0.5)

    @property
    def rare_weights(self) -> Floats:
        return self.weights * (self.fails if self.pf < 0.5 else ~self.fails)


def assess_uncertainty(
    space: Space, surrogate: Surrogate, design: int, earlier: Uncertainty | None, size: int, rng: np.random.Generator
) -> Uncertainty:
    """Assess one design from `size` samples, whose density follows the failure regions from round to round."""
    system = space.system
    samples, next_density = _adapted_samples(space, surrogate, design, earlier, size, rng)
    u, points, weights, scores, fails, has_value, wrong = samples
    chosen = _resampled(weights * wrong, rng)
    each_part = weights @ wrong / _UNCERTAIN_POINTS
    x = space.coordinates(points[chosen])
    rare = samples.rare_weights
    return Uncertainty(
        design,
        samples.pf,
        error_range=_error_range(system, surrogate, x, scores[chosen], wrong[chosen], rng) * each_part,
        misclassified=weights @ ndtr(-np.abs(scores)),
        uncertain_points=points[chosen],
        contributions=_contributions(system, scores[chosen]) * each_part,
        failing_points=points[_resampled(weights * fails * has_value, rng)],
        rare_regions=fit_mixture(u, rare, _REGIONS) if rare.sum() > _NO_MASS else None,
        next_density=next_density,
    )


def _adapted_samples(
    space: Space, surrogate: Surrogate, design: int, earlier: Uncertainty | None, size: int, rng: np.random.Generator
) -> tuple[_Samples, Mixture]:
    """Samples, and a density fitted to them. Where the regions have moved, they are drawn again from that."""
    dimension = space.model(design).dimension
    pf, focus = (earlier.pf, earlier.next_density) if earlier else (_FIRST_PF, None)
    for _ in range(_REDRAWS):
        density = background(dimension, pf).joined(focus, _FOCUSED_SHARE) if focus else background(dimension, pf)
        u = density.sample(next(sobol_blocks(dimension + 1, size, rng)))
        samples = _classified(space, surrogate, design, u, density.weights(u) / size)
        target = _target_weights(space.system, samples)
        pf, focus = samples.pf, fit_mixture(u, target, _REGIONS)
        if effective_size(target) > size * _CAUGHT_UP:
            break
    assert focus is not None
    return samples, focus


def _classified(space: Space, surrogate: Surrogate, design: int, u: Floats, weights: Floats) -> _Samples:
    system, points = space.system, space.points(design, u)
    x = space.coordinates(points)
    scores = surrogate.scores(x)
    fails = system.fails(scores > 0)
    has_value = np.asarray(~surrogate.without_value(x)[:, system.members].any(axis=1))
    chance = system.independent_pf(ndtr(scores))  # the processes' errors are independent
    return _Samples(
        u, points, weights, scores, fails, has_value, np.where(fails, 1 - chance, chance).clip(0) * has_value
    )


def _target_weights(system: Diagram, samples: _Samples) -> Floats:
    """Where the next samples should lie: half in the rare outcome, and half where the state is uncertain."""
    parts = (samples.rare_weights, samples.weights * samples.wrong)
    if shares := [part / part.sum() for part in parts if part.sum() > _NO_MASS]:
        return np.sum(shares, axis=0)
    nearness = system.margin(samples.scores) * (1 if samples.pf < 0.5 else -1)
    return 1.0 * (nearness >= np.quantile(nearness, 1 - _NEAREST_SHARE))


def _resampled(masses: Floats, rng: np.random.Generator) -> Ints:
    """Systematic resampling: rows that stand for equal parts of the mass; none if there is no mass."""
    ends = np.cumsum(masses)
    count = _UNCERTAIN_POINTS if ends[-1] > _NO_MASS else 0
    return np.searchsorted(ends, ends[-1] * ((np.arange(count) + rng.random()) / _UNCERTAIN_POINTS))


def _error_range(
    system: Diagram, surrogate: Surrogate, x: Floats, scores: Floats, wrong: Floats, rng: np.random.Generator
) -> Floats:
    """The 95% range of the change in pf, in units of one uncertain point's part.

    It takes joint draws from the processes, since errors in distant places partly cancel.
    """
    if not len(x):
        return np.zeros(2)
    failed = np.repeat(scores[None] > 0, _JOINT_DRAWS, axis=0)
    for index, process in enumerate(surrogate.processes):
        if process and np.abs(scores[:, index]).min() < _CERTAIN_SCORE:
            values, vectors = np.linalg.eigh(correlation_of(process.covariance(x)))
            draws = rng.standard_normal((_JOINT_DRAWS, len(x))) @ (vectors * np.sqrt(values.clip(0))).T
            failed[:, :, index] = scores[:, index] + draws > 0
    before = system.fails(scores > 0)
    flips = system.fails(failed.reshape(-1, failed.shape[2])).reshape(_JOINT_DRAWS, -1) - before * 1.0
    # A point that is wrong with probability p stands for 1 / p parts of probability when it flips.
    parts = 1 / np.maximum(wrong, _RARE_FLIP)
    changes = flips @ parts + (1 - parts * wrong) @ np.where(before, -1, 1)
    # The draws' mean is no correction to rely on: it may widen the interval on its own side, but not narrow the other.
    low, high = np.quantile(changes, [0.025, 0.975])
    return np.array([min(low, low - changes.mean(), 0.0), max(high, high - changes.mean(), 0.0)])


def _contributions(system: Diagram, scores: Floats) -> Floats:
    """Each component's share at each point: how likely its sign is wrong, times how likely it decides the system."""
    chances, shares = ndtr(scores), ndtr(-np.abs(scores))
    for index in np.flatnonzero(shares.max(axis=0, initial=0) > 1e-9):
        is_this = np.arange(shares.shape[1]) == index
        if_failed, if_working = (system.independent_pf(np.where(is_this, state, chances)) for state in (1, 0))
        shares[:, index] *= np.maximum(if_failed - if_working, 0)
    return shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
