"""Where a design's system state is in doubt, how far that can move pf, and which calls would settle it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.methods.kriging.space import Space
from cimrel.reliability.methods.kriging.surrogate import Surrogate
from cimrel.reliability.probability.mixture import Mixture, background, effective_size, fit_mixture
from cimrel.reliability.probability.points import sobol_blocks

LEAST_PF = 1e-11
_DOUBTFUL, _DRAWS = 192, 400
_REGIONS = 8
_NOTHING = 1e-100


@dataclass(frozen=True, eq=False)
class Doubt:
    """Of one design, from a weighted pool of points in its standard normal space."""

    design: int
    pf: float
    """By the processes' means."""
    shift: Floats
    """How far the true pf may lie below and above it, at 95%."""
    component_doubt: Floats
    """For each component, the probability that is expected to be on the wrong side."""
    points: Floats
    """Doubtful points, each standing for an equal part of all the doubt."""
    blame: Floats
    """(points, components): the probability that each point's doubt in each component stands for."""
    failing: Floats
    """Points at which the system is thought to fail, in proportion to their probability."""
    regions: Mixture | None
    """Where the rarer of failure and survival lies."""
    focus: Mixture
    """The same, and where the doubt lies."""

    @property
    def width(self) -> float:
        return np.abs(self.shift).max() / yardstick(self.pf)


def yardstick(pf: float) -> float:
    """What errors are measured against: the rarer outcome. Common outcomes are compared by their differences,
    not their ratios, so it stops growing at 0.1."""
    return max(min(pf, 1 - pf, 0.1), LEAST_PF)


def assess_doubt(
    space: Space, surrogate: Surrogate, design: int, earlier: Doubt | None, size: int, rng: np.random.Generator
) -> Doubt:
    """The pool follows the failure regions from round to round; where they have moved, it is drawn again."""
    system, dimension = space.problem.system, space.model(design).dimension
    pf, focus = (earlier.pf, earlier.focus) if earlier else (1e-4, None)
    for _ in range(4):
        proposal = background(dimension, pf).joined(focus, 0.6) if focus else background(dimension, pf)
        u = proposal.sample(next(sobol_blocks(dimension + 1, size, rng)))
        points, weights = space.points(design, u), proposal.weights(u) / size
        x = space.coordinates(points)
        scores = surrogate.scores(x)
        fails, lit = system.fails(scores > 0), ~surrogate.dark(x)[:, system.members].any(axis=1)
        chance = system.independent_pf(ndtr(scores))
        wrong = np.where(fails, 1 - chance, chance).clip(0) * lit
        pf = float(weights @ fails)
        pf = pf if pf < 0.5 else max(1 - float(weights @ ~fails), 0.5)
        rare = weights * (fails if pf < 0.5 else ~fails)
        target = _target(rare, weights * wrong, system.margin(scores) * (1 if pf < 0.5 else -1))
        focus = fit_mixture(u, target, _REGIONS)
        if effective_size(target) > size / 100:
            break
    assert focus is not None
    chosen, part = _evenly(weights * wrong, rng), weights @ wrong / _DOUBTFUL
    return Doubt(
        design,
        pf,
        shift=_shift(space, surrogate, x[chosen], scores[chosen], wrong[chosen], rng) * part,
        component_doubt=weights @ ndtr(-np.abs(scores)),
        points=points[chosen],
        blame=_blame(space, scores[chosen]) * part,
        failing=points[_evenly(weights * fails * lit, rng)],
        regions=fit_mixture(u, rare, _REGIONS) if rare.sum() > _NOTHING else None,
        focus=focus,
    )


def _target(rare: Floats, doubt: Floats, margins: Floats) -> Floats:
    """Where the next pool should lie; with nothing to go by, where the system comes nearest to the rare outcome."""
    parts = [part / part.sum() for part in (rare, doubt) if part.sum() > _NOTHING]
    return np.sum(parts, axis=0) if parts else 1.0 * (margins >= np.quantile(margins, 0.98))


def _evenly(masses: Floats, rng: np.random.Generator) -> Ints:
    """`_DOUBTFUL` points that stand for equal parts of the mass; none if there is no mass."""
    ends = np.cumsum(masses)
    places = (np.arange(_DOUBTFUL * (ends[-1] > _NOTHING)) + rng.random()) / _DOUBTFUL
    return np.searchsorted(ends, ends[-1] * places)


def _shift(
    space: Space, surrogate: Surrogate, x: Floats, scores: Floats, wrong: Floats, rng: np.random.Generator
) -> Floats:
    """In parts of the doubt, by joint draws from the processes: errors in distant places partly cancel."""
    if not len(x):
        return np.zeros(2)
    system, failed = space.problem.system, np.repeat(scores[None] > 0, _DRAWS, axis=0)
    for index, process in enumerate(surrogate.processes):
        if process and np.abs(scores[:, index]).min() < 4:
            values, vectors = np.linalg.eigh(_correlation(process.covariance(x)))
            draws = rng.standard_normal((_DRAWS, len(x))) @ (vectors * np.sqrt(values.clip(0))).T
            failed[:, :, index] = scores[:, index] + draws > 0
    before = system.fails(scores > 0)
    flips = system.fails(failed.reshape(-1, failed.shape[2])).reshape(_DRAWS, -1) - before * 1.0
    # A point of slight doubt stands for much probability and rarely flips; past a cap, its mean effect serves.
    worth = 1 / np.maximum(wrong, 0.02)
    shifts = flips @ worth + (1 - worth * wrong) @ np.where(before, -1, 1)
    # The draws' mean is no correction to rely on: it may widen the interval on its own side, but not narrow the other.
    low, high = np.quantile(shifts, [0.025, 0.975])
    return np.array([min(low, low - shifts.mean(), 0.0), max(high, high - shifts.mean(), 0.0)])


def _correlation(covariance: Floats) -> Floats:
    std = np.sqrt(np.maximum(np.diag(covariance), 1e-9 * np.abs(covariance).max() + _NOTHING))
    return np.clip(covariance / std / std[:, None], -1, 1)


def _blame(space: Space, scores: Floats) -> Floats:
    """Each component's part in a point's doubt: how unsure it is, times how likely it is to decide."""
    system, chances = space.problem.system, ndtr(scores)
    blame = ndtr(-np.abs(scores))
    for index in np.flatnonzero(blame.max(axis=0, initial=0) > 1e-9):
        failed, working = (
            system.independent_pf(np.where(np.arange(blame.shape[1]) == index, p, chances)) for p in (1, 0)
        )
        blame[:, index] *= np.maximum(failed - working, 0)
    return blame / np.maximum(blame.sum(axis=1, keepdims=True), 1e-300)


def most_useful(space: Space, surrogate: Surrogate, doubts: Sequence[Doubt]) -> Iterator[Floats]:
    """Points in the order of how much of the designs' relative doubt each removes, given those before it."""
    step = max(1, len(doubts) // 2)
    points = np.vstack([doubt.points[::step] for doubt in doubts])
    if not len(points):
        return
    blame = np.vstack([doubt.blame[::step] / yardstick(doubt.pf) for doubt in doubts])
    x = space.coordinates(points)
    matters = blame.sum(axis=0) > 1e-3 * blame.sum()
    parts = [(p.covariance(x), blame[:, i].copy()) for i, p in enumerate(surrogate.processes) if p and matters[i]]
    taken = np.zeros(len(x), dtype=bool)
    while parts and not taken.all():
        kept = [np.sqrt(1 - _correlation(covariance) ** 2) for covariance, _ in parts]
        gains = sum((1 - left) @ share for left, (_, share) in zip(kept, parts, strict=True))
        best = int(np.argmax(np.where(taken, -1, gains)))
        yield points[best]
        taken |= (x == x[best]).all(axis=1)
        for left, (covariance, share) in zip(kept, parts, strict=True):
            share *= left[best]
            if covariance[best, best] > 1e-9 * np.abs(covariance).max():
                covariance -= np.outer(covariance[best], covariance[best] / covariance[best, best])
