"""What a method yields for one design, and the `Estimate` that is read from it.

A method gives *masses*: the probabilities of failure and the evidence together, not yet divided by that of the
evidence. So those of several cases add up, and `conditioning` divides once.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.estimation.estimate import (
    ANNUAL,
    OK,
    Estimate,
    Finding,
    Labelled,
    by_time,
    unknown_joint_pf,
    verdict,
)
from cimrel.reliability.estimation.quantities import OF_ONE_RUN, Quantity, declared
from cimrel.reliability.system.failure_shares import FailureShares

NO_MPP = "no_design_point"
INFLUENCE = "influence"
FAILURE_SHARES = {"decisive_share": ("component",), "long_cut_share": ("long_cut",), "shared_failures": ()}
"""The extras that carry `FailureShares` to `causes`, with their dimensions. They are no part of the result."""
_RESOLVED = 2.0  # an earlier time's pf is given only if both ends of its interval lie within this factor of it


class Mass(NamedTuple):
    """A probability by each step of time, and its 95% interval; NaN where there is none.

    It has a single entry, that of the last time, without time or if the method gives no other.
    """

    value: Floats
    lower: Floats
    upper: Floats

    @staticmethod
    def at_the_end(value: float, interval: tuple[float, float] = (np.nan, np.nan)) -> "Mass":
        return Mass(*np.array([value, *interval], dtype=float)[:, None])

    @property
    def is_unresolved(self) -> Bools:
        """For each time before the last: whether the value is missing, or may be far off."""
        is_wide = (self.upper > _RESOLVED * self.value) | (self.value > _RESOLVED * self.lower)
        return np.asarray(is_wide | np.isnan(self.value))[:-1]


@dataclass(frozen=True, eq=False)
class Masses:
    failed: Mass
    """That the system has failed by each time."""
    pairs: Floats
    """That both components fail by the last time, (components, components); NaN where the method cannot tell."""
    findings: tuple[Finding, ...] = ()
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    undecided: Floats | float = 0.0
    """By each time, the most that failed calls, or cases that were not run, may add to `failed`."""
    cov: float | None = None
    """The coefficient of variation of pf, if that is sampled."""
    influence: Floats | None = None
    """Each variable's share in failure."""
    calls: int = 0
    failed_calls: int = 0
    shares: FailureShares | None = None
    """They hold given the evidence too."""
    lacks_little: bool = False
    """Whether the points with no value are too improbable to matter."""
    by_step: Mass | None = None
    """That it first fails at each step, if the method has an interval for that."""
    failed_samples: tuple[Floats, Floats] | None = None
    """Some points of the method's standard normal space at which the system fails, and their weights."""

    @staticmethod
    def unknown(components: int, status: str, message: str) -> "Masses":
        """No estimate, with the reason."""
        return Masses(Mass.at_the_end(np.nan), unknown_joint_pf(components), (Finding(status, message),))

    @staticmethod
    def of(estimate: Estimate) -> "Masses":
        """For a method that gives an `Estimate`."""
        has_finding = estimate.status != OK or estimate.message
        return Masses(
            Mass.at_the_end(estimate.pf, estimate.interval),
            estimate.joint_pf,
            (Finding(estimate.status, estimate.message),) if has_finding else (),
            {name: declared(extra, estimate.pf) for name, extra in estimate.extras.items()},
            calls=estimate.calls,
            failed_calls=estimate.failed_calls,
        )

    @property
    def pf(self) -> float:
        return float(self.failed.value[-1])

    @property
    def highest(self) -> Floats:
        """The upper end of the interval by each time, with all that is undecided counted as failed."""
        return np.minimum(self.failed.upper + self.undecided, 1)

    @property
    def interval(self) -> tuple[float, float]:
        return float(self.failed.lower[-1]), float(self.highest[-1])

    @property
    def troubles(self) -> list[Finding]:
        """The findings that are no mere remarks. That a problem fails for certain is no fault of the method."""
        return [each for each in self.findings if each.status != OK and (each.status, self.pf) != (NO_MPP, 1)]

    def with_findings(self, findings: Iterable[Finding]) -> "Masses":
        """These come after its own."""
        return replace(self, findings=(*self.findings, *findings))

    def with_quantities(self, quantities: Mapping[str, Quantity]) -> "Masses":
        return replace(self, quantities={**self.quantities, **quantities})


def labelled_influence(shares: Floats) -> dict[str, Labelled]:
    return {INFLUENCE: Labelled(("variable",), shares, "share of each variable in failure")}


def labelled_shares(shares: FailureShares) -> dict[str, Labelled]:
    return {
        name: Labelled(dims, values, "") for (name, dims), values in zip(FAILURE_SHARES.items(), shares, strict=True)
    }


def failure_shares_in(extras: Mapping[str, Labelled]) -> FailureShares | None:
    found = [extras[name].values for name in FAILURE_SHARES if name in extras]
    return FailureShares(*found) if found else None


def labelled_annual(annual: Mass) -> dict[str, Labelled]:
    ends = np.stack([annual.lower, annual.upper], axis=-1)
    return {
        ANNUAL: Labelled(("time",), annual.value, "P(fails at this time | survived until then)"),
        f"{ANNUAL}_interval": Labelled(("time", "side"), ends, "95% interval on annual_pf"),
    }


def annual_of(failed: Mass, by_step: Mass | None = None) -> Mass:
    """The probability of failing at each step, given survival until then. Both are (..., steps).

    With no `by_step`, the interval is all that those of the two steps allow.
    """
    value, lower, upper = (np.concatenate([np.zeros_like(each[..., :1]), each[..., :-1]], axis=-1) for each in failed)
    step = Mass(failed.value - value, (failed.lower - upper).clip(0), (failed.upper - lower).clip(0))
    if by_step is not None:
        own = np.where(np.isnan(failed.value), np.nan, by_step.value)
        step = Mass(own, np.minimum(by_step.lower, failed.upper), np.minimum(by_step.upper, failed.upper))
    with np.errstate(all="ignore"):
        survived = 1 - np.where(np.isnan(value) & (by_step is not None), lower, value)
        return Mass(step.value / survived, step.lower / (1 - lower), np.minimum(step.upper / (1 - upper), 1))


def read_out(masses: Masses, has_time: bool = False) -> Estimate:
    """The masses must be conditional on any evidence by now."""
    extras, findings = dict[str, Labelled](), list(masses.findings)
    if has_time:
        extras |= _by_time(masses)
        if masses.pf > 0 and masses.failed.is_unresolved.any():
            findings.append(Finding(OK, _why_unresolved(masses.failed)))
    if masses.cov is not None:
        extras["pf_cov"] = Labelled((), np.array(masses.cov), "coefficient of variation of pf")
    if masses.influence is not None:
        extras |= labelled_influence(masses.influence)
    if masses.shares is not None:
        extras |= labelled_shares(masses.shares)
    extras |= {name: each.labelled for name, each in masses.quantities.items()}
    lost = [name for name, each in masses.quantities.items() if each.rule == OF_ONE_RUN and np.isnan(each.values).all()]
    if lost and masses.pf > 0:
        findings.append(Finding(OK, f"{', '.join(lost)} cannot be given for this study"))
    counts = masses.calls, masses.failed_calls
    return Estimate(masses.pf, masses.pairs, *counts, masses.interval, *verdict(findings), extras)


def _by_time(masses: Masses) -> dict[str, Labelled]:
    """The times may come from different runs, whose noise must not give one of them more than a later one has."""
    unresolved = np.r_[masses.failed.is_unresolved & (masses.pf > 0), _gives_no_times(masses.failed)]
    value = np.where(unresolved, np.nan, masses.failed.value)
    pf, upper = (np.fmin.accumulate(each[::-1])[::-1] for each in (value, masses.highest))
    lower = np.minimum(masses.failed.lower, np.fmin(np.fmin(pf, upper), 1))
    failed, by_step = Mass(np.where(np.isnan(value), np.nan, pf), lower, upper), masses.by_step
    by_step = by_step and by_step._replace(upper=by_step.upper + masses.undecided)
    return by_time(failed.value, np.column_stack([lower, upper])) | labelled_annual(annual_of(failed, by_step))


def _gives_no_times(failed: Mass) -> bool:
    return len(failed.value) > 1 and bool(np.isnan(failed.value[:-1]).all())


def _why_unresolved(failed: Mass) -> str:
    if _gives_no_times(failed):
        return "this method gives no pf_by_time; method=auto does"
    return "pf_by_time is NaN at times that this run did not resolve"
