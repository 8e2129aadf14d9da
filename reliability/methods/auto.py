"""Choose a method for each design, and have another confirm it. The pipeline's `running.choosing` runs them.

1. A program, a model by hand or a slow function gets Kriging, for all designs at once.
2. Formulas get Monte Carlo, for as long as that promises to reach `target_cov` sooner than importance sampling would. A
   design that reaches it is done. Early times with too few failures then get importance sampling of their own.
3. The other designs, and quick functions, get importance sampling. Its usual fault is a region that it never saw, so a
   method that looks for failure in another way must agree: those plain samples, subset simulation or SORM.

A model's responses come from Kriging. Those of formulas come from Monte Carlo, or else from widened samples.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.errors import require
from cimrel.reliability.estimation.abilities import Abilities, Kind
from cimrel.reliability.estimation.estimate import BY_TIME, NEVER_HELD, OK, Z_CONFIDENCE, Estimate
from cimrel.reliability.estimation.life import curve, with_a_shorter_life
from cimrel.reliability.estimation.masses import Masses, read_out
from cimrel.reliability.kernel.program import program_of
from cimrel.reliability.methods.monte_carlo.options import Options as PlainOptions
from cimrel.reliability.problem import Problem
from cimrel.reliability.summaries.figures import FIGURES, relative_error

ABILITIES = Abilities(Kind.CHOOSES, gives_responses=True)

_COV_OF_FORMULAS = 0.02  # samples are nearly free, and this gives beta to 0.01
_COV_OF_MODELS = 0.05  # the samplers' own default
# Two estimates differ if their 95% intervals, each widened by this factor, do not meet. That is about three standard
# errors of each, so that few of a thousand designs differ by chance.
_WIDENED = 1.5
_LOOSEST = 2.0  # an interval whose ends lie further apart than this factor confirms nothing
CONFIRMING_COV = 0.1  # of another method's estimate, which then shows a missed region that holds a third of pf

# What importance sampling and its check cost, as plain samples on the kernel. Work is samples times variables and limit
# states, and takes a nanosecond or two.
_SAMPLES_OF_A_DESIGN = 1 << 22
_WORK_TO_START = 1 << 28
_SLOWER_IN_NUMPY = 32  # times
_GUARDING_WORK = 1 << 25  # is spent even where it cannot reach the target, since no failure region hides from it
_FIRST_CHECKPOINT = 4096  # the default target needs about so many samples where half of them fail
_WORK_FOR_RESPONSES = 1 << 29
_LEAST_FOR_RESPONSES, _MOST_FOR_RESPONSES = 1 << 16, 1 << 24  # samples; the curve then reaches 1e-4, and 1e-6


@dataclass(frozen=True)
class Options:
    target_cov: float | None = None
    max_calls: int | None = None

    def __post_init__(self) -> None:
        require(self.target_cov is None or 0 < self.target_cov < 1, "target_cov", "must lie between 0 and 1")
        require(self.max_calls is None or self.max_calls >= 4, "max_calls", "must be at least 4")

    def cov(self, has_models: bool) -> float:
        return self.target_cov or (_COV_OF_MODELS if has_models else _COV_OF_FORMULAS)


@dataclass(frozen=True)
class PlainTrial(PlainOptions):
    """Monte Carlo that gives up a design whose target lies beyond `samples`."""

    guarding: int = 0
    """The samples that such a design takes all the same, unless it has failures enough to confirm another method."""
    has_evidence: bool = False
    """Then it may have held in only a few samples. If they have all failed, their cov of 0 says nothing."""

    @staticmethod
    def of(problem: Problem, target_cov: float, max_calls: int | None) -> "PlainTrial":
        work, slowness = _work_and_slowness(problem)
        most = (_SAMPLES_OF_A_DESIGN + _WORK_TO_START // (work * problem.designs)) // slowness
        most = min(most, max_calls // 2) if max_calls else most
        has_evidence = bool(problem.layout and problem.layout.evidence)
        return PlainTrial(most, target_cov, guarding=_GUARDING_WORK // (work * slowness), has_evidence=has_evidence)

    def goes_on(self, cov: Floats, samples: int) -> Bools:
        assert self.target_cov is not None
        cov = _trusted(cov, 0 if self.has_evidence else samples, self.target_cov)
        failures = np.maximum(cov, self.target_cov) ** -2.0  # about, since cov is 1 / sqrt(failures)
        at_best = (np.sqrt(failures) + 1.5) ** 2 * self.samples / samples  # three standard errors more than were seen
        is_guarding = (samples < self.guarding) & (cov > CONFIRMING_COV)
        return np.asarray((cov > self.target_cov) & (is_guarding | (at_best >= self.target_cov**-2)))

    def checkpoints(self) -> Iterator[int]:
        return (size for size in super().checkpoints() if size >= min(_FIRST_CHECKPOINT, self.samples))


@dataclass(frozen=True)
class ForResponses(PlainOptions):
    """Monte Carlo that draws all its `samples`, since the exceedance curve goes as far as they do."""

    @staticmethod
    def of(problem: Problem, target_cov: float, max_calls: int | None) -> "ForResponses":
        work, slowness = _work_and_slowness(problem)
        samples = min(
            max(_WORK_FOR_RESPONSES // (work * slowness * problem.designs), _LEAST_FOR_RESPONSES), _MOST_FOR_RESPONSES
        )
        return ForResponses(min(samples, max_calls // 2) if max_calls else samples, target_cov)

    def checkpoints(self) -> Iterator[int]:
        yield self.samples


def _work_and_slowness(problem: Problem) -> tuple[int, int]:
    """Of one sample on the kernel, and how many times as long it takes."""
    in_numpy = 1.0 if isinstance(program := program_of(problem), str) else program.share_in_numpy
    work = len(problem.variables) + len(problem.with_response_columns.limit_states.outputs)
    return work, max(round(_SLOWER_IN_NUMPY * in_numpy), 1)


def response_error(estimate: Estimate, problem: Problem) -> float:
    return relative_error(estimate.extras[FIGURES].values, problem) if FIGURES in estimate.extras else np.inf


def needs_widened_samples(estimate: Estimate, problem: Problem, target_cov: float) -> bool:
    """In a large sweep they take too long, and serve only where a figure is missing or in doubt."""
    is_rough = not problem.is_large_sweep and response_error(estimate, problem) > Z_CONFIDENCE * target_cov
    return estimate.status in ("imprecise", NEVER_HELD) or (estimate.status == OK and is_rough)


def opinion(estimate: Estimate, other: Estimate) -> Literal["agrees", "finds more", "none"]:
    """What the `other` says of an estimate. One that finds less may itself have missed a region."""
    checked = other.extras.get("pf_check_interval")
    low, high = _widened(*(other.interval if checked is None else checked.values))
    own_low, own_high = _widened(*estimate.interval)
    if low > own_high:
        return "finds more"
    is_sharp = 0 < low <= high <= _LOOSEST**_WIDENED * low
    return "agrees" if is_sharp and high >= own_low else "none"


def _widened(low: float, high: float) -> tuple[float, float]:
    """About their geometric mean."""
    factor = (high / low) ** ((_WIDENED - 1) / 2) if low > 0 else 1.0
    return low / factor, high * factor


def with_reason(estimate: Estimate, reason: str, status: str = OK) -> Estimate:
    """The reason stands after any trouble that the method itself has found."""
    parts = (reason, estimate.message) if estimate.status == OK else (estimate.message, reason)
    worst = status if estimate.status == OK else estimate.status
    return replace(estimate, status=worst, message="; ".join(filter(None, parts)))


def is_precise(estimate: Estimate, target_cov: float) -> bool:
    """Of Monte Carlo's."""
    cov, failures = (estimate.extras[name].values for name in ("pf_cov", "failures"))
    return bool(_trusted(cov, float(failures), target_cov) <= target_cov)


def _trusted(cov: Floats, samples: float, target_cov: float) -> Floats:
    """Where all of n samples have failed, the cov is 0. That counts only if 1 / n, as one survivor gives, would do."""
    return cov if samples * target_cov >= 1 else np.where(cov == 0, np.inf, cov)


def unresolved_steps(estimate: Estimate) -> int:
    """How many steps of time there are, up to the latest one that is not resolved."""
    is_open = curve(estimate.extras, False).is_unresolved if BY_TIME in estimate.extras else np.zeros(0, dtype=bool)
    return int(np.flatnonzero(is_open).max(initial=-1)) + 1


def with_first_steps(plain: Estimate, early: Estimate) -> Estimate:
    """`early` is of a shorter life. It serves where it is the sharper, unless the plain samples found more there."""
    merged = with_a_shorter_life(plain, early) if early.status in (OK, plain.status) else None
    found = merged or read_out(Masses(curve(plain.extras, False), plain.joint_pf), has_time=True)
    message = "; ".join(filter(None, (plain.message, "early times by importance" * bool(merged), found.message)))
    return replace(merged or plain, message=message, extras={**plain.extras, **found.extras})
