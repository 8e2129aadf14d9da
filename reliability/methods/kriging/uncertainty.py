"""How far the surrogates' errors may move a design's pf, and at which of the models' inputs they do.

1. Many importance samples give pf by the means (`density`). With a wide model they come from Markov chains, whose
   cost does not depend on the number of variables or of failure regions.
2. A few of them are chosen, mostly near the limit state, and weighted to stand for all.
3. Each draw of the surrogates changes the state of some of those. The changes' scatter is the error of pf.
4. Where a sample's state changes, the cause is the use of a model whose error the margin follows most closely.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.methods.kriging.density import (
    COMMON_PF,
    LEAST_PF,
    Target,
    adapted_samples,
    fitted_density,
    outcomes_of,
    targets_of,
)
from cimrel.reliability.methods.kriging.emulator import Emulator
from cimrel.reliability.methods.kriging.realised import Cause, Realised
from cimrel.reliability.methods.subset import towards_failure
from cimrel.reliability.probability.mixture import Mixture
from cimrel.reliability.probability.points import NO_MASS, resampled
from cimrel.reliability.problem import Problem

# A round's work, in predictions of one process at one point: some tenths of a second for each of the two steps. The
# numbers of samples stay within these limits, whatever that allows.
_BY_THE_MEANS, _SAMPLES = 1 << 20, (1 << 13, 1 << 15)
_UNDER_THE_DRAWS, _CHOSEN = 1 << 15, (768, 3072)
_LEVEL_SHARE, _LEVEL = 1 / 8, (1024, 3072)  # of those samples, for each level of the chains
_PILOT = 96  # samples, which give the size of each G's error
# Of the chosen samples: near the limit state, near the edge of the evidence, by probability alone, and of all alike.
_CHOSEN_SHARES = np.array([0.5, 0.15, 0.1, 0.25])
UNCERTAIN_POINTS = 192  # stand for all misjudged probability; choosing among them costs the square of their number


class Doubts(NamedTuple):
    """A model's inputs at which its error decides the system's state. Each stands for an equal `part` of pf."""

    points: Floats
    groups: Ints
    """The process that decides at each."""
    part: float


class Assessment(Protocol):
    """What the loop in `learning` needs to know of a design. `Uncertainty` says what each is."""

    @property
    def problem(self) -> Problem: ...
    @property
    def model(self) -> Model: ...
    @property
    def pf(self) -> float: ...
    @property
    def doubts(self) -> Mapping[str, Doubts]: ...
    @property
    def failing(self) -> Mapping[str, Floats]: ...
    @property
    def relative_error(self) -> float: ...
    def is_contradicted_by(self, emulator: Emulator, tolerance: float) -> bool: ...


class _Chosen(NamedTuple):
    """Samples that stand for all in any change of pf."""

    u: Floats
    weights: Floats
    rest: Floats
    """What their own `_masses` by the means lack of those of all samples."""

    def pf_by_time(self, steps: Ints, holds: Bools) -> tuple[Floats, Floats]:
        """From outcomes (draws, samples): pf, (draws, steps of time), and the probability of the evidence."""
        masses = self.rest + _masses(steps, holds, self.weights, len(self.rest) - 1)
        return np.clip(masses[:, :-1] / np.maximum(masses[:, -1:], NO_MASS), 0, 1), masses[:, -1]


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What the surrogates say of one design."""

    problem: Problem
    model: Model
    """Of its single limit states, by the means."""
    chosen: _Chosen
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
    density: Mixture | None
    """Covers the rarer outcome and the doubts. The next round samples from it."""

    @property
    def relative_error(self) -> float:
        return float(np.abs(self.error_range[:, -1]).max() / error_scale(self.pf))

    def is_contradicted_by(self, emulator: Emulator, tolerance: float) -> bool:
        """Whether later runs have moved pf, on the same samples, by more than was thought possible."""
        g = emulator.evaluate_of(self.problem)(self.model.to_physical(self.chosen.u), self.model.parameters)
        steps, holds = outcomes_of(self.model.problem, g)
        change = self.chosen.pf_by_time(steps[None], holds[None])[0][0, -1] - self.pf
        return bool(abs(change) > max(self.relative_error, tolerance) * error_scale(self.pf))


def error_scale(pf: float) -> float:
    """What errors are measured against: the probability of the rarer outcome, but no more than 0.1."""
    return max(min(pf, 1 - pf, COMMON_PF), LEAST_PF)


def assess(
    emulator: Emulator, problem: Problem, earlier: Uncertainty | None, rng: np.random.Generator, share: float = 1
) -> Uncertainty:
    """`problem` has one design, and this `share` of a round's work."""
    problem = emulator.with_envelopes(problem)
    model = Model(problem.unrolled() if problem.layout else problem, 0, emulator.evaluate_of(problem))
    work, count = share / emulator.predictions_per_sample(problem), problem.reporting.steps
    earlier = earlier if earlier and earlier.model.dimension == model.dimension else None
    size = 1 << int(np.clip(_BY_THE_MEANS * work, *_SAMPLES)).bit_length() - 1
    if emulator.is_wide:
        u, weights, g = towards_failure(model, int(np.clip(size * _LEVEL_SHARE, *_LEVEL)), rng)
    else:
        u, weights, g = adapted_samples(model, earlier.density if earlier else None, size, rng)
    steps, holds = outcomes_of(model.problem, g)
    failing = resampled(weights * (steps < count), UNCERTAIN_POINTS, rng)
    pilot = np.r_[rng.permutation(failing)[: _PILOT // 2], np.arange(_PILOT // 2)]
    before = {name: each.points for name, each in earlier.doubts.items()} if earlier else {}
    realised = Realised.of(emulator, problem, model, u[pilot], before, rng)

    chances = _chances(model.problem, g / realised.error_sizes(u[pilot]), weights)
    wanted = int(np.clip(_UNDER_THE_DRAWS * work, *_CHOSEN))
    rows, times = np.unique(resampled(chances, wanted, rng), return_counts=True)
    own = weights[rows] * times / (wanted * chances[rows])
    rest = _masses(steps[None], holds[None], weights, count) - _masses(steps[None, rows], holds[None, rows], own, count)
    chosen, drawn = _Chosen(u[rows], own, rest[0]), realised.outcomes(u[rows])
    by_time, held = chosen.pf_by_time(drawn.steps, drawn.holds)
    pf, conditional = float(by_time[0, -1]), own / max(held[0], NO_MASS)

    # A sample that only enters or leaves the evidence moves pf by its share of the divisor.
    of_failure, of_evidence = ((each != each[0]).mean(axis=0) for each in (drawn.steps < count, drawn.holds))
    wrong = conditional * np.where(of_failure > 0, of_failure, pf * of_evidence)
    uncertain = resampled(wrong, UNCERTAIN_POINTS, rng)
    causes = realised.causes(chosen.u[uncertain], is_of_evidence=of_failure[uncertain] == 0)
    targets = [*targets_of(model.problem, u, weights, steps, holds), Target.of(chosen.u, wrong)]
    return Uncertainty(
        problem,
        model,
        chosen,
        pf,
        p_given=float(held[0] / weights.sum()),
        error_range=error_range(by_time, is_even=emulator.is_wide),
        p_given_range=error_range(held / weights.sum()),
        misjudged=conditional @ drawn.misjudged,
        doubts=doubts_of(causes, wrong.sum() / UNCERTAIN_POINTS),
        failing={name: each.points[each.correlations > 0] for name, each in realised.causes(u[failing]).items()},
        density=None if emulator.is_wide else fitted_density(model, targets, pf * held[0]),
    )


def _masses(steps: Ints, holds: Bools, weights: Floats, count: int) -> Floats:
    """For each draw, those of failure by each time, and then that of the evidence. The divisor is thus sampled too, so
    that a pf near 1 is as sharp as one near 0."""
    failed = np.array([np.bincount(own, weights, count + 1)[:count].cumsum() for own in steps])
    return np.column_stack([failed, holds @ weights])


def _chances(plain: Problem, scores: Floats, weights: Floats) -> Floats:
    """Of being chosen. `scores` are each G over the usual size of its error."""

    def near(margin: Floats) -> Floats:
        return weights / (1 + (np.nan_to_num(margin, nan=1e6).clip(-1e6, 1e6) / 2) ** 4)

    evidence = scores[:, plain.reporting.evidence]
    of_failure = near(plain.system.margin(scores))
    parts = np.array(
        [of_failure, near(evidence.min(axis=1)) if evidence.size else of_failure, weights, 0 * weights + 1]
    )
    chances = _CHOSEN_SHARES @ (parts / np.maximum(parts.sum(axis=1, keepdims=True), NO_MASS))
    return chances / chances.sum()


def error_range(by_draw: Floats, is_even: bool = False) -> Floats:
    """About the first, which is by the means, at 95%. Each side has its own spread, unless the error `is_even`.

    A wide model's is, since it is mostly that of a level. Few samples tell each side, so the larger would be too large.

    The draws' mean is no correction to rely on: it widens the range on its own side, and does not narrow the other.
    """
    bias = (by_draw[1:] - by_draw[0]).mean(axis=0)
    offsets = by_draw[1:] - by_draw[0] - bias
    below, above = (2 * np.sqrt(2 * (side**2).mean(axis=0)) for side in (offsets.clip(None, 0), offsets.clip(0)))
    if is_even:
        below = above = np.sqrt((below**2 + above**2) / 2)
    return np.array([np.minimum(bias, 0) - below, np.maximum(bias, 0) + above])


def doubts_of(causes: Mapping[str, Cause], part: float) -> dict[str, Doubts]:
    """Each sample counts for the model that it follows best."""
    best = np.max([each.correlations for each in causes.values()] or [np.zeros(1)], axis=0)
    own = {name: (each.correlations == best) & (best > 0) for name, each in causes.items()}
    return {name: Doubts(each.points[own[name]], each.groups[own[name]], part) for name, each in causes.items()}
