"""A life against a target: each step's probability with its interval, and the last time by which the target is met."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.estimation.estimate import ANNUAL, BY_TIME, Estimate, Finding, Labelled
from cimrel.reliability.estimation.masses import Mass, Masses, labelled_annual, read_out

_CONSISTENT = 1.5  # a run has missed some failure if another's interval lies this far above its own
_MISSED = Finding("unreliable", "a run on a shorter life found more failure than pf, which has thus missed some")


def curve(extras: Mapping[str, Labelled], is_annual: bool) -> Mass:
    """`pf_by_time` or `annual_pf`, with its interval."""
    name = ANNUAL if is_annual else BY_TIME
    return Mass(extras[name].values, *np.moveaxis(extras[f"{name}_interval"].values, -1, 0))


def steps_met(life: Mass, target: Floats | float) -> Floats:
    """(3, ...): for how many steps the target is met by the estimates, surely, and possibly.

    The first is NaN if that depends on a step that has no estimate.
    """
    target = np.asarray(target)[..., None]
    is_sure, is_ruled_out = life.upper <= target, life.lower > target
    is_met, is_missed = is_sure | (life.value <= target), is_ruled_out | (life.value > target)
    met, not_missed, surely, possibly = (
        np.logical_and.accumulate(each, axis=-1).sum(axis=-1) for each in (is_met, ~is_missed, is_sure, ~is_ruled_out)
    )
    return np.array([np.where(met == not_missed, met, np.nan), surely, possibly])


def in_the_worst_step(estimate: Estimate) -> Estimate:
    """With the greatest annual pf in the place of pf."""
    if ANNUAL not in estimate.extras:
        return replace(estimate, pf=np.nan, interval=(np.nan, np.nan))
    value, lower, upper = (float(np.fmax.reduce(each)) for each in curve(estimate.extras, is_annual=True))
    return replace(estimate, pf=value, interval=(lower, upper))


def with_a_shorter_life(estimate: Estimate, shorter: Estimate) -> Estimate | None:
    """Each step takes the narrower interval of the two. None if the shorter life has missed what the other found.

    A later step that has less failure than the shorter life found loses its value. If the last has, pf is unreliable.
    """
    own, other = np.array(curve(estimate.extras, False)), np.array(curve(shorter.extras, False))
    if (own[1, : other.shape[1]] > _CONSISTENT * other[2]).any():
        return None
    failed = _narrower(own, other[:, : own.shape[1] - 1])  # the last step stays that of pf
    annual = _narrower(*(np.array(curve(each.extras, True)) for each in (estimate, shorter)))
    least = np.fmax.accumulate(np.pad(other[1], (0, own.shape[1] - other.shape[1])))
    has_missed = _CONSISTENT * failed.upper < least
    is_open = np.r_[has_missed[:-1], False]
    failed, annual = _opened(failed, is_open, least), _opened(annual, is_open, 0)
    found = read_out(
        Masses(failed, estimate.joint_pf).with_findings([_MISSED] if has_missed[-1] else []), has_time=True
    )
    status = _MISSED.status if has_missed[-1] else estimate.status
    extras = {**estimate.extras, **found.extras, **labelled_annual(annual)}
    return replace(estimate, status=status, message=found.message, extras=extras)


def _opened(life: Mass, steps: Bools, lower: Floats | float) -> Mass:
    """With no value at these steps, and an interval from `lower` to 1."""
    return Mass(*(np.where(steps, new, old) for new, old in zip((np.nan, lower, 1), life, strict=True)))


def _narrower(own: Floats, other: Floats) -> Mass:
    """Both are (3, steps). One with a value is preferred to one without, and so is `other` where it has found failure
    that `own` has missed."""
    first, found = own[:, : other.shape[1]], own.copy()
    has_own, has_other = ~np.isnan(first[0]) & (first[0] > 0), ~np.isnan(other[0]) & (other[0] > 0)
    is_narrower = np.where(has_own == has_other, other[2] - other[1] < first[2] - first[1], has_other)
    is_narrower |= has_other & (other[1] > first[2])
    found[:, np.flatnonzero(is_narrower)] = other[:, is_narrower]
    return Mass(*found)
