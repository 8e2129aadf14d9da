"""A design's masses, by importance sampling of the finished surrogates, with their error added to the intervals."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.conditioning.basic_events import with_exact_events
from cimrel.reliability.conditioning.early_times import with_early_times
from cimrel.reliability.conditioning.envelopes import misfit_of
from cimrel.reliability.conditioning.evidence import given, posterior_of, with_evidence, without_estimate
from cimrel.reliability.estimation.estimate import Finding
from cimrel.reliability.estimation.influence import shares_of
from cimrel.reliability.estimation.masses import Mass, Masses
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.estimation.quantities import DESCRIPTION, Quantity
from cimrel.reliability.estimation.sums import Sums
from cimrel.reliability.estimation.watching import watched_by
from cimrel.reliability.methods import importance, subset
from cimrel.reliability.methods.kriging.density import LEAST_PF, fitted_density, outcomes_of, targets_of
from cimrel.reliability.methods.kriging.learning import Learning
from cimrel.reliability.methods.kriging.uncertainty import Uncertainty, assess, error_scale
from cimrel.reliability.probability.mixture import Mixture, background
from cimrel.reliability.problem import Problem

_ERROR_SHARE = 1 / 8  # of the tolerance, for the standard error of the integration
_EVIDENCE_SHARE = 0.6  # of that, for the evidence, whose error adds to that of failure in squares
_PREDICTIONS = 1 << 24  # the most that one job's integration makes: some seconds' worth
_MOST_SAMPLES, _LEAST_SAMPLES = 1 << 18, 1 << 15  # of one design, whatever that allows
# A wide model's samples cost more, so its integration may add a little to the interval.
_WIDE_ERROR_SHARE, _WIDE_PREDICTIONS = 1 / 4, 1 << 23
_TRIAL_SHARE = 0.05  # of that work
_LEAST_COV = 1e-4  # which a pf next to 1 would ask for
_BLOCKS = 8  # it may stop after each
_FITTED_AFTER = (0, 1)  # these blocks, whose many samples give a better density than a round's did
_COMMON = 0.05  # between this and 1 minus this, plain samples see both outcomes often enough
# The assessment's samples follow the last time, and one of them weighs about this share of its pf. So they may miss an
# error of that size at an earlier time.
_UNSEEN_EARLIER = 0.01
_EXPLORED = 1e-3  # of pf. Exploration says nothing of an earlier time that has less, so that keeps its bound
_MOST_EARLIER_RUNS = 4  # each gains a factor of about 20
_EARLIER_SHARE = 1 / 8  # of the work, for each of those


def integrate(learning: Learning, uncertainty: Uncertainty, rng: np.random.Generator, share: float = 1) -> Masses:
    """Conditional on any evidence, and without its calls. The design has this `share` of the job's work."""
    problem, shorter_lives = uncertainty.problem, list[Problem]()
    if misfit := misfit_of(problem, 0):
        return misfit
    with watched_by(None):
        evidence = _evidence(learning, uncertainty, rng) if problem.reporting.evidence else None
        if evidence and not evidence.pf > 0:
            return with_evidence(without_estimate(evidence, len(problem.components)), evidence)
        masses = _of_failure(learning, uncertainty, evidence, rng, share)

        def of_a_shorter_life(shorter: Problem) -> Masses | None:
            shorter_lives.append(shorter)
            own = (
                assess(learning.emulator, shorter, None, rng, share * _EARLIER_SHARE)
                if len(shorter_lives) <= _MOST_EARLIER_RUNS
                else None
            )
            return (
                _of_failure(learning, own, evidence, rng, share * _EARLIER_SHARE)
                if own and own.pf > _EXPLORED * masses.pf
                else None
            )

        masses = with_early_times(masses, problem, of_a_shorter_life)
    doubt = Quantity(("component",), uncertainty.misjudged, "probability that may be misjudged", DESCRIPTION)
    masses = replace(masses, pairs=with_exact_events(masses.pairs, problem)).with_quantities(
        {"component_pf_doubt": doubt}
    )
    masses = masses.with_findings(_findings(learning, masses))
    return with_evidence(masses, evidence) if evidence else masses


def _evidence(learning: Learning, uncertainty: Uncertainty, rng: np.random.Generator) -> Masses:
    """Its interval has the surrogates' error, which `_of_failure` does not count again."""
    alone = uncertainty.problem.evidence_alone()
    model = Model(alone, 0, learning.emulator.evaluate_of(alone))
    options = importance.Options(_EVIDENCE_SHARE * _ERROR_SHARE * learning.options.tolerance)
    found = importance.estimate(model, options, int(rng.integers(2**32)))
    errors = uncertainty.p_given_range[:, None] * found.pf / max(uncertainty.p_given, 1e-300)
    found = posterior_of(found, uncertainty.problem, model, rng)
    return replace(found, failed=_widened(found.failed, errors))


def _of_failure(
    learning: Learning, uncertainty: Uncertainty, evidence: Masses | None, rng: np.random.Generator, share: float
) -> Masses:
    sampled = _of_wide_models if learning.emulator.is_wide else _sampled
    masses, tolerance = sampled(learning, uncertainty, rng, share), learning.options.tolerance
    if evidence:
        of_samples = Mass(evidence.failed.value, *evidence.pf * (1 + 2 * (evidence.cov or 0) * np.array([[-1], [1]])))
        masses = given(masses, replace(evidence, failed=of_samples))
    value = masses.failed.value
    # Exploration cannot rule out a small unseen region, so the surrogates' error counts as at least half the tolerance.
    least = tolerance / 2 * np.array([error_scale(pf) for pf in np.nan_to_num(value)])
    of_this_pf = error_scale(np.nan_to_num(masses.pf)) / error_scale(uncertainty.pf) if uncertainty.pf else 1.0
    errors = np.maximum(np.abs(uncertainty.error_range) * of_this_pf, least)
    errors[:, :-1] += _UNSEEN_EARLIER * np.nan_to_num(masses.pf)
    failed = _widened(masses.failed._replace(upper=np.nan_to_num(masses.failed.upper, nan=LEAST_PF)), errors)
    influence = None if masses.influence is None else shares_of(masses.influence * learning.can_matter)
    # A step's own mass is taken to be off by the same share as all that has failed by then, or by that all if it is 0.
    shares = np.divide(masses.by_step.value, value, np.ones_like(value), where=value > 0) if masses.by_step else 1.0
    masses = replace(masses, by_step=masses.by_step and _widened(masses.by_step, errors * shares))
    return replace(masses, failed=failed, findings=(), quantities={}, cov=None, influence=influence)


def _sampled(learning: Learning, uncertainty: Uncertainty, rng: np.random.Generator, share: float) -> Masses:
    """By the means. The regions where the runs fail are predicted for pf, and are undecided for its interval."""
    model, problem, emulator = uncertainty.model, uncertainty.problem, learning.emulator
    most = np.clip(
        share * _PREDICTIONS / emulator.predictions_per_sample(problem), share**0.25 * _LEAST_SAMPLES, _MOST_SAMPLES
    )
    is_common = _COMMON < uncertainty.pf * uncertainty.p_given < 1 - _COMMON
    density = (
        Mixture.centred(model.dimension, 1)
        if is_common
        else uncertainty.density or background(model.dimension, LEAST_PF)
    )
    sums, with_gaps, hiding = Sums(model), Sums(model), emulator.evaluate_of(problem, hides_failed=True)
    for block in range(_BLOCKS):
        u, weights = density.sobol(1 << int(most / _BLOCKS).bit_length() - 1, rng)
        sums.add(u, g := model.standard(u), None if is_common else weights)
        if learning.failed_runs:
            with_gaps.add(u, hiding(model.to_physical(u), model.parameters), None if is_common else weights)
        if block and sums.cov * sums.pf <= _ERROR_SHARE * learning.options.tolerance * error_scale(sums.pf):
            break
        if block in _FITTED_AFTER and not is_common:
            rarer = targets_of(model.problem, u, weights, *outcomes_of(model.problem, g))[:1]
            density = fitted_density(model, rarer, sums.pf) or density
    masses = sums.masses(every_pair=True)
    return _allowing_for(masses, with_gaps.masses()) if learning.failed_runs else masses


def _of_wide_models(learning: Learning, uncertainty: Uncertainty, rng: np.random.Generator, share: float) -> Masses:
    """As `_sampled`. Importance sampling serves where a trial shows that failure lies in a few directions. Otherwise
    subset simulation does."""
    problem, emulator, seed = uncertainty.problem, learning.emulator, int(rng.integers(2**32))
    target = (
        _WIDE_ERROR_SHARE * learning.options.tolerance * error_scale(uncertainty.pf) / max(uncertainty.pf, LEAST_PF)
    )
    target, most = max(target, _LEAST_COV), share * _WIDE_PREDICTIONS / emulator.predictions_per_sample(problem)

    def by(method: Callable[..., Masses], samples: float, hides_failed: bool = False) -> Masses:
        model = Model(uncertainty.model.problem, 0, emulator.evaluate_of(problem, hides_failed))
        return method(model, importance.Options(target, int(max(samples, _LEAST_SAMPLES))), seed)

    method, masses = importance.estimate, by(importance.estimate, most * _TRIAL_SHARE)
    if _cov(masses) > target:
        method = importance.estimate if _cov(masses) * _TRIAL_SHARE**0.5 < target else subset.estimate
        masses = min(masses, by(method, most), key=_cov)
    return _allowing_for(masses, by(method, most, hides_failed=True)) if learning.failed_runs else masses


def _cov(masses: Masses) -> float:
    return np.inf if masses.cov is None else masses.cov


def _allowing_for(masses: Masses, open_: Masses) -> Masses:
    """`open_` has no value in the regions where the runs fail."""
    failed = masses.failed._replace(lower=np.minimum(open_.failed.lower, masses.failed.lower))
    return replace(
        masses,
        failed=failed,
        undecided=np.fmax(np.nan_to_num(open_.failed.upper) + open_.undecided - failed.upper, masses.undecided),
    )


def _widened(mass: Mass, errors: Floats) -> Mass:
    """By independent errors to either side, (2, steps)."""
    below, above = np.hypot(np.array([mass.value - mass.lower, mass.upper - mass.value]), errors)
    return Mass(mass.value, np.maximum(mass.value - below, 0), np.minimum(mass.value + above, 1))


def _findings(learning: Learning, masses: Masses) -> list[Finding]:
    findings, (value, _, upper) = [], masses.failed
    if masses.pf < LEAST_PF:
        runs = learning.calls + learning.reused_calls
        findings.append(
            Finding(
                "no_failures", f"the surrogate of {runs} calls shows no failure here, so a region may have been missed"
            )
        )
    elif upper[-1] - value[-1] > 2 * learning.options.tolerance * masses.pf:
        findings.append(Finding("imprecise", "the interval is more than twice as wide as method.tolerance"))
    if learning.failed_runs:
        cause = f"{learning.failed_runs} of {learning.calls + learning.reused_calls} calls gave no value"
        findings.append(Finding("failed_calls", f"{cause}; the interval allows for the regions around them"))
    elif np.max(masses.undecided) > _ERROR_SHARE * learning.options.tolerance * masses.pf:
        findings.append(
            Finding("failed_calls", "a formula gives no value at some samples; the interval allows for those")
        )
    return findings
