"""How far the surrogates' errors may move a design's pf, and at which of the models' inputs they do."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.estimation.model import Evaluate, Model
from cimrel.reliability.methods.kriging.density import (
    COMMON_PF,
    LEAST_PF,
    NO_MASS,
    adapted_samples,
    fitted_density,
    outcomes_of,
    targets_of,
)
from cimrel.reliability.methods.kriging.draws import Draws
from cimrel.reliability.methods.kriging.emulator import Emulator, Realisations
from cimrel.reliability.models import names_in
from cimrel.reliability.probability.mixture import Mixture
from cimrel.reliability.problem import Problem

_PREDICTIONS = 1 << 17  # for a round: about half a second's worth
_MOST_SAMPLES, _LEAST_SAMPLES = 1 << 13, 1 << 11  # these give pf to about 2% and 5%
_MEMBERS_PER_PREDICTION = 4  # of a family, whose draws take as long as one prediction does
_DRAWS = 64  # give the standard deviation of pf's error to about 12%
_FEW_DRAWS = 16  # and these that of one G to about 25%
_UNCERTAIN_POINTS = 192  # stand for all misjudged probability; choosing among them costs the square of their number
_ANCHOR_CANDIDATES = 160


class Doubts(NamedTuple):
    """A model's inputs at which its error decides the system's state. Each stands for an equal part of the probability."""

    points: Floats
    groups: Ints
    """The process that decides at each."""
    part: float


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What the surrogates say of one design, from importance samples under each of their draws."""

    problem: Problem
    model: Model
    """Of its single limit states, by the means."""
    u: Floats
    weights: Floats
    pf: float
    p_given: float
    error_range: Floats
    """(2, steps): how far the true pf may lie below and above, at 95%: a negative and a positive number."""
    p_given_range: Floats
    misjudged: Floats
    """For each component, the probability that is expected to be on the wrong side of its limit state."""
    doubts: Mapping[str, Doubts]
    failing: Mapping[str, Floats]
    """Each model's inputs where the system is thought to fail, in proportion to probability."""
    density: Mixture
    """Covers the rarer outcome and the doubts. The next round samples from it."""

    @property
    def relative_error(self) -> float:
        return float(np.abs(self.error_range[:, -1]).max() / error_scale(self.pf))

    def is_contradicted_by(self, emulator: Emulator, tolerance: float) -> bool:
        """Whether later runs have moved pf, on the same samples, by more than was thought possible."""
        g = emulator.evaluate_of(self.problem)(self.model.to_physical(self.u), self.model.parameters)
        steps, holds = outcomes_of(self.model.problem, g)
        change = _pf_by_time(steps[None], holds[None], self.weights, self.problem.reporting.steps)[0, -1] - self.pf
        return bool(abs(change) > max(np.abs(self.error_range[:, -1]).max(), tolerance * error_scale(self.pf)))


def error_scale(pf: float) -> float:
    """What errors are measured against: the probability of the rarer outcome, but no more than 0.1."""
    return max(min(pf, 1 - pf, COMMON_PF), LEAST_PF)


def predictions_per_sample(emulator: Emulator, problem: Problem) -> float:
    needed, count = names_in(problem.limit_states, problem.uses), 1.0
    for batch in (batch for batch in problem.uses if batch.model in emulator.surrogates):
        for columns in emulator.surrogates[batch.model].groups:
            uses = sum(names[columns[0]] in needed for names in batch.names)
            count += uses * max(1, len(columns) / _MEMBERS_PER_PREDICTION)
    return count


def assess(
    emulator: Emulator, problem: Problem, earlier: Uncertainty | None, rng: np.random.Generator, share: float = 1
) -> Uncertainty:
    """`problem` has one design, and this `share` of a round's work. The density follows the regions from round to round."""
    model = Model(problem.unrolled() if problem.layout else problem, 0, emulator.evaluate_of(problem))
    size = int(np.clip(_PREDICTIONS * share / predictions_per_sample(emulator, problem), _LEAST_SAMPLES, _MOST_SAMPLES))
    is_alike = earlier is not None and earlier.model.dimension == model.dimension
    density = earlier.density if earlier and is_alike else None
    u, weights, density = adapted_samples(model, density, 1 << size.bit_length() - 1, rng)
    x = model.to_physical(u)
    realisations = _realisations(emulator, problem, x, model.parameters, earlier, rng)
    steps, holds, misjudged, lacks_value = _under_the_draws(emulator, problem, model, x, realisations)
    by_time, fails = _pf_by_time(steps, holds, weights, problem.reporting.steps), steps < problem.reporting.steps
    pf, held = float(by_time[0, -1]), holds @ weights / weights.sum()
    of_failure, of_evidence = ((each != each[0]).mean(axis=0) for each in (fails, holds))
    wrong = weights * np.where(of_failure > 0, of_failure, pf * of_evidence) / max(weights @ holds[0], NO_MASS)
    uncertain, failing = _resampled(wrong, rng), _resampled(weights * fails[0] * ~lacks_value, rng)
    rows = np.r_[uncertain, failing]
    deciding = _deciding(emulator, problem, model, x[rows], realisations, (of_failure == 0)[rows] & ~fails[0, rows])
    best = np.max([scores for scores, _, _ in deciding.values()], axis=0, initial=0) if deciding else np.empty(0)
    doubts, failing_points, is_uncertain = {}, {}, np.arange(len(rows)) < len(uncertain)
    for name, (scores, points, groups) in deciding.items():
        own = is_uncertain & (scores == best) & (scores > 0)
        doubts[name] = Doubts(points[own], groups[own], wrong.sum() / _UNCERTAIN_POINTS)
        failing_points[name] = points[~is_uncertain & (scores > 0)]
    targets = [*targets_of(fails[0], holds[0], weights), wrong]
    return Uncertainty(
        problem,
        model,
        u,
        weights,
        pf,
        float(held[0]),
        _error_range(by_time),
        _error_range(held),
        weights @ misjudged / max(weights @ holds[0], NO_MASS),
        doubts,
        failing_points,
        fitted_density(model, u, targets, pf * held[0]) or density,
    )


def _pf_by_time(steps: Ints, holds: Bools, weights: Floats, count: int) -> Floats:
    """(draws, steps of time). Each is over the weight of all samples in which the evidence holds, so it is sharp near 1 too."""
    failed = np.array([np.bincount(own, weights, count + 1)[:count].cumsum() for own in steps])
    return np.minimum(failed / np.maximum(holds @ weights, NO_MASS)[:, None], 1)


def _error_range(by_draw: Floats) -> Floats:
    """From the first, by the means, at 95%. Each side has its own spread. The draws' mean is no correction to rely on: it
    widens the range on its own side, and does not narrow the other."""
    bias = (by_draw[1:] - by_draw[0]).mean(axis=0)
    offsets = by_draw[1:] - by_draw[0] - bias
    below, above = (2 * np.sqrt(2 * (side**2).mean(axis=0)) for side in (offsets.clip(None, 0), offsets.clip(0)))
    return np.array([np.minimum(bias, 0) - below, np.maximum(bias, 0) + above])


def _realisations(
    emulator: Emulator,
    problem: Problem,
    x: Floats,
    parameters: Floats,
    earlier: Uncertainty | None,
    rng: np.random.Generator,
) -> Realisations:
    """The anchors are chosen among the last round's doubts, and among the uses at this round's samples."""
    emulated, found = emulator(problem, x[:_ANCHOR_CANDIDATES], parameters), {}
    for name, surrogate in emulator.surrogates.items():
        own = [
            points.reshape(-1, points.shape[-1])
            for batch, points in zip(problem.uses, emulated.points, strict=True)
            if batch.model == name
        ]
        if own:
            before = [earlier.doubts[name].points[::2]] if earlier and name in earlier.doubts else []
            candidates = surrogate.coordinates(
                np.vstack([*before, rng.permutation(np.vstack(own))[:_ANCHOR_CANDIDATES]])
            )
            found[name] = {
                group: Draws.of(each, candidates, _DRAWS, rng) for group, each in enumerate(surrogate.processes) if each
            }
    return found


def _under_the_draws(
    emulator: Emulator, problem: Problem, model: Model, x: Floats, realisations: Realisations
) -> tuple[Ints, Bools, Floats, Bools]:
    """The outcomes, (draws, samples); how often each component's state is not that by the means; and which samples lie
    where the runs fail. No run could settle those, so they count as certain."""
    parts = []
    for rows in emulator.blocks(problem, len(x), _DRAWS):
        emulated = emulator(problem, x[rows], model.parameters, realisations)
        g = np.broadcast_to(emulated.g, (1 + _DRAWS, *emulated.g.shape[-2:]))
        g = np.where(emulated.lacks_value[:, None], g[0], g) if emulated.lacks_value.any() else g
        flat = np.moveaxis(g, -1, 0).reshape(g.shape[-1], -1).T
        steps, holds = (each.reshape(g.shape[:2]).T for each in outcomes_of(model.problem, flat))
        components = model.problem.reporting.failed(flat > 0).reshape(*g.shape[:2], -1)
        parts.append((steps, holds, (components != components[0]).mean(axis=0), emulated.lacks_value))
    steps, holds, misjudged, lacks_value = map(np.concatenate, zip(*parts, strict=True))
    return steps.T, holds.T, misjudged, lacks_value


def _deciding(
    emulator: Emulator, problem: Problem, model: Model, x: Floats, realisations: Realisations, is_of_evidence: Bools
) -> dict[str, tuple[Floats, Floats, Ints]]:
    """By model and sample: the correlation over the draws between the system's margin and the error of the use and the
    process that it follows most closely; that use's inputs; and that process."""
    found = {
        name: (np.zeros(len(x)), np.zeros((len(x), each.points.shape[1])), np.zeros(len(x), int))
        for name, each in emulator.surrogates.items()
    }
    for rows in emulator.blocks(problem, len(x), _DRAWS):
        emulated = emulator(problem, x[rows], model.parameters, realisations)
        if not emulated.predictions:
            break
        with np.errstate(all="ignore"):
            g = np.nan_to_num(emulated.g, posinf=1e100, neginf=-1e100)
            z = np.nan_to_num(g / g.std(axis=0)).clip(-1e6, 1e6)
        margin = model.problem.system.margin(z.reshape(-1, z.shape[-1])).reshape(z.shape[:2])
        if problem.layout and problem.layout.evidence:
            margin = np.where(is_of_evidence[rows], z[..., list(problem.layout.evidence)].min(axis=-1), margin)
        margin = margin - margin.mean(axis=0)
        margin /= np.linalg.norm(margin, axis=0).clip(1e-6)
        for name, group, points, errors in emulated.predictions:
            sizes = np.sqrt(np.einsum("kusr,kusr->usr", errors, errors)).clip(1e-100)
            correlations = (np.abs(np.einsum("ks,kusr->usr", margin, errors)) / sizes).max(axis=-1)
            use, score = correlations.argmax(axis=0), correlations.max(axis=0)
            scores, inputs, groups = (each[rows] for each in found[name])
            chosen = points[use, np.arange(len(use))]
            better = (score > np.maximum(scores, 1e-3)) & np.isfinite(chosen).all(axis=1)
            scores[better], inputs[better], groups[better] = score[better], chosen[better], group
    return found


def _resampled(masses: Floats, rng: np.random.Generator) -> Ints:
    """Systematic resampling: rows that stand for equal parts of the mass; none if there is no mass."""
    ends = np.cumsum(masses)
    count = _UNCERTAIN_POINTS if ends[-1] > NO_MASS else 0
    return np.searchsorted(ends, ends[-1] * ((np.arange(count) + rng.random()) / _UNCERTAIN_POINTS))


def optimistic(emulator: Emulator, problem: Problem, rng: np.random.Generator) -> Evaluate:
    """G less two standard deviations of its error. The evidence is that by the means."""
    realisations = {
        name: {
            group: Draws.of(process, each.x + rng.normal(0, 1, each.x.shape), _FEW_DRAWS, rng)
            for group, process in enumerate(each.processes)
            if process
        }
        for name, each in emulator.surrogates.items()
    }
    is_component = ~np.isin(range(len(problem.limit_states.outputs)), problem.layout.evidence if problem.layout else ())

    def evaluate(x: Floats, parameters: Floats) -> Floats:
        g = emulator(problem, x, parameters, realisations).g
        with np.errstate(invalid="ignore"):
            return g[0] - 2 * np.nan_to_num(g[1:].std(axis=0)) * is_component if g.ndim == 3 else g

    return evaluate
