"""From counts to probabilities, intervals and statuses."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.estimation.estimate import NEVER_HELD, OK, TAIL, Labelled, Sweep, by_time, p_given
from cimrel.reliability.estimation.masses import Mass, labelled_annual, labelled_shares
from cimrel.reliability.estimation.sums import FEW_FAILURES, clopper_pearson
from cimrel.reliability.methods.monte_carlo.options import Options
from cimrel.reliability.methods.monte_carlo.totals import Totals
from cimrel.reliability.system.failure_shares import FailureShares
from cimrel.reliability.system.history import Layout

_FEW_SOBOL = 100  # with fewer, the 32 scramblings see three each, and their scatter is far from normal


def coefficient_of_variation(totals: Totals) -> Floats:
    """Of each design's pf; infinite while no failure has been seen."""
    failures, samples = totals.tally.system[:, 0], totals.tally.samples
    with np.errstate(all="ignore"):
        pf = failures / samples
        error = np.sqrt(pf * (1 - pf) / samples)
        if totals.samples.shape[1] > 1:
            scatter = _replicate_error(totals)[:, 0]
            error = np.where(_scatter_holds(totals, scatter), scatter, error)
        return np.where(failures > 0, error / pf, np.inf)


def summarise(totals: Totals, options: Options, layout: Layout | None) -> Sweep:
    """A sample whose NaNs leave an event undecided is left out of that event's estimate."""
    tally = totals.tally
    samples, certain, possible = tally.samples, tally.system[:, 0], tally.system[:, 1]
    cov = coefficient_of_variation(totals)
    with np.errstate(all="ignore"):
        pf = certain / (samples - possible + certain)
        size = samples[:, None, None]
        joint_pf = tally.pairs[:, 0] / (size - tally.pairs[:, 1] + tally.pairs[:, 0])
        readings = tally.pairs / size[:, None] if tally.unusable.any() else None
        given_failure, critical = tally.with_system / certain[:, None], tally.critical / samples[:, None]
        traced = np.where(tally.traced == samples, certain, np.nan)
        shares = FailureShares(tally.decisive / traced[:, None], tally.long_cuts / traced[:, None], traced)
    extras = labelled_counts(samples, certain, cov, given_failure, critical) | labelled_shares(shares)
    rows = zip(*(column.tolist() for column in (samples, tally.unusable, certain, possible, cov)), strict=True)
    status, message = zip(*(_verdict(options, *row) for row in rows), strict=True)
    sweep = Sweep(pf, joint_pf, samples, tally.unusable, _interval(totals), status, message, extras, readings)
    return _with_time_and_evidence(sweep, totals.outcomes, layout) if layout else sweep


def labelled_counts(
    samples: Ints, failures: Ints, cov: Floats, given_failure: Floats, critical: Floats
) -> dict[str, Labelled]:
    return {
        "samples": Labelled((), samples, "samples counted"),
        "failures": Labelled((), failures, "samples in which the system failed"),
        "pf_cov": Labelled((), cov, "coefficient of variation of pf"),
        "failed_given_system": Labelled(("component",), given_failure, "P(it has failed | the system has)"),
        "critical": Labelled(("component",), critical, "P(its state alone decides the system's)"),
    }


def _with_time_and_evidence(sweep: Sweep, outcomes: Ints, layout: Layout) -> Sweep:
    """So far, `sweep` has taken the samples in which the evidence holds for all that there are."""
    drawn, held, extras = outcomes.sum(axis=1), sweep.calls, dict(sweep.extras)
    status, message, undecided = list(sweep.status), list(sweep.message), outcomes[:, [layout.undecided]]
    with np.errstate(all="ignore"):
        if layout.times:
            failed = outcomes[:, : layout.survived].cumsum(axis=1)
            ends = clopper_pearson(failed, held[:, None])[0], clopper_pearson(failed + undecided, held[:, None])[1]
            extras |= by_time(failed / (held[:, None] - undecided), np.stack(ends, axis=-1))
            first, survivors = outcomes[:, : layout.survived], held[:, None] - failed + outcomes[:, : layout.survived]
            ends = clopper_pearson(first, survivors)[0], clopper_pearson(first + undecided, survivors)[1]
            extras |= labelled_annual(Mass(first / (survivors - undecided), *ends))
        if layout.evidence:
            extras |= p_given(held / drawn, np.column_stack(clopper_pearson(held, drawn)))
            extras["samples_given"] = Labelled((), held, "samples in which the evidence held")
    extras["samples"] = extras["samples"]._replace(values=drawn)
    for design in np.flatnonzero((drawn > 0) & (held == 0)).tolist():
        status[design] = NEVER_HELD
        message[design] = (
            f"all of `given` held in none of {drawn[design]:,} samples; method=auto reaches rarer evidence"
        )
    for design in np.flatnonzero((held > 0) & (undecided[:, 0] == held) & (sweep.failed_calls == 0)).tolist():
        message[design] = "; ".join(filter(None, (message[design], "pf_by_time of another system needs a new run")))
    return replace(sweep, calls=drawn, status=status, message=message, extras=extras)


def _interval(totals: Totals) -> Floats:
    """From the lower end with NaN read as safe to the upper end with NaN read as failed."""
    samples, failures = totals.tally.samples, totals.tally.system
    lower, upper = clopper_pearson(failures[:, 0], samples)
    if totals.tally.unusable.any():
        upper = clopper_pearson(failures[:, 1], samples)[1]
    interval, replicates = np.stack([lower, upper], axis=1), totals.samples.shape[1]
    if replicates == 1:
        return interval
    with np.errstate(all="ignore"):
        error = _replicate_error(totals)
        student = failures / samples[:, None] + special.stdtrit(replicates - 1, 1 - TAIL) * error * [-1, 1]
    return np.where(_scatter_holds(totals, error[:, 0])[:, None], np.clip(student, 0, 1), interval)


def _replicate_error(totals: Totals) -> Any:
    estimates = totals.failures / totals.samples[..., None]
    return estimates.std(axis=1, ddof=1) / np.sqrt(estimates.shape[1])


def _scatter_holds(totals: Totals, error: Floats) -> Bools:
    """Whether the scramblings' scatter can be trusted; where they nearly all agree, or see little, it cannot."""
    samples, failures = totals.tally.samples, totals.tally.system[:, 0]
    return np.asarray((np.minimum(failures, samples - failures) >= _FEW_SOBOL) & (error * samples >= 2))


def _verdict(options: Options, samples: int, unusable: int, certain: int, possible: int, cov: float) -> tuple[str, str]:
    if unusable:
        cause = f"{unusable:,} of {samples:,} calls ({unusable / samples:.2%}) gave no usable value"
        if possible == certain:
            return "failed_calls", f"{cause}; in each of them, the other components decided the system's state"
        return "failed_calls", f"{cause}; the interval allows for all of them being safe, or all failed"
    if samples and not certain:
        cause = f"no failure in {samples:,} samples: pf lies somewhere below the interval's upper end"
        return "no_failures", f"{cause}; method=auto finds a pf this small"
    if options.target_cov is not None and cov > options.target_cov:
        return "budget", f"method.samples ran out at a coefficient of variation of {cov:.3g}"
    if certain < FEW_FAILURES:
        return (
            "few_failures",
            f"only {certain} failure(s) in {samples:,} samples; use the interval, or draw more samples",
        )
    return OK, ""
