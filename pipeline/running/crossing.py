"""Resolve the times at which a life crosses its target, by further runs of the method on shorter lives.

A run's samples follow the last time. The target is often crossed far earlier, where few of them fail.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from cimrel.pipeline.context import Context, NotStoredError
from cimrel.pipeline.running.choosing import Run, is_by_kriging, kriging_context, of_a_shorter_life, with_method
from cimrel.pipeline.running.further_calls import with_further_calls
from cimrel.reliability.errors import NoMoreCallsError
from cimrel.reliability.estimation.abilities import Kind
from cimrel.reliability.estimation.estimate import BY_TIME, OK, Estimate, Sweep, stack, unstack
from cimrel.reliability.estimation.life import curve, steps_met, with_a_shorter_life
from cimrel.reliability.estimation.precision import LEAST_CALLS, RareOptions

_COVS = (0.04, 0.007)  # first to find the crossing, and then to tell a step that is 2% off the target from it
_MOST_RUNS = 5  # for one design; two or three mostly suffice
_MOST_CALLS = 2_000_000  # of one such run
_MOST_IF_NAMED = 300_000  # the same for a method that the user has chosen, with its effort: about one run of `subset`
_LEAST_RUNS = 8  # of a solver: two of Kriging's batches
_SOUND = (OK, "failed_calls")  # with these statuses the intervals hold
_MOST_DESIGNS = 200  # each may take seconds


def with_the_crossing(context: Context, sweep: Sweep, run: Run) -> Sweep:
    """Only a method that chooses its own effort does so. Monte Carlo and FORM make no more calls than they are told."""
    abilities, built = context.job.method.abilities, context.job.built
    is_able = abilities.may_learn or abilities.has_target_cov
    if not (built.target and is_able and BY_TIME in sweep.extras and built.problem.designs <= _MOST_DESIGNS):
        return sweep
    estimates, limits = unstack(sweep), built.target.greatest_pf(built.problem)
    learns = is_by_kriging(context.job, sweep)
    for design, limit in enumerate(limits.tolist()):
        tried = list[int]()
        while len(tried) < _MOST_RUNS and (steps := _open_steps(estimates[design], limit, built.target.is_annual)):
            if learns:
                chosen = None if steps in tried else _by_kriging(context, estimates, steps)
            else:
                chosen = _by_sampling(context, estimates[design], tried.count(steps))
            if chosen is None:
                break
            tried.append(steps)
            name, options = chosen
            shorter = of_a_shorter_life(context, steps, "crossing")
            context.progress.begin(f"{name}, near the target")
            try:
                (found,) = unstack(run(with_method(shorter, name, [design], options)))
            except (NotStoredError, NoMoreCallsError):  # the answer so far stands
                break
            estimates[design] = _merged(estimates[design], found)
    total = stack(estimates)
    further = total.calls - sweep.calls, total.failed_calls - sweep.failed_calls
    sweep = replace(sweep, status=total.status, message=total.message, extras=total.extras)
    return with_further_calls(sweep, *further, "near the target")


def _open_steps(estimate: Estimate, limit: float, is_annual: bool) -> int:
    """The steps up to the last that may meet the target but need not; or 0. That of pf itself stays as it is."""
    if estimate.status not in _SOUND or BY_TIME not in estimate.extras:
        return 0
    life = curve(estimate.extras, is_annual)
    _, surely, possibly = steps_met(life, limit)
    steps = min(int(possibly), len(life.value) - (not is_annual))
    return steps if surely < steps else 0


def _by_kriging(context: Context, estimates: Sequence[Estimate], steps: int) -> tuple[str, Any] | None:
    """Its name and options. None unless it can start from its earlier runs, and so needs few more."""
    job = context.job
    options = (job if job.method.abilities.learns else kriging_context(context).job).options
    left = (options.max_calls or 0) - sum(each.calls for each in estimates)
    can_gain = job.built.links and options.reuse and steps < job.built.problem.reporting.steps
    return ("kriging", replace(options, max_calls=left)) if can_gain and left >= _LEAST_RUNS else None


def _by_sampling(context: Context, estimate: Estimate, tries: int) -> tuple[str, Any] | None:
    """A method's name and options, for a life that has had so many `tries`. None if another would cost too much."""
    job = context.job
    is_auto = job.method.kind is Kind.CHOOSES
    left = min(job.options.max_calls - estimate.calls, _MOST_CALLS) if job.options.max_calls else _MOST_CALLS
    left = left if is_auto else min(left, _MOST_IF_NAMED)
    most_tries = len(_COVS) if not job.built.links else 1 if is_auto else 0  # a model's calls are the user's to spend
    if left < LEAST_CALLS or tries >= most_tries:
        return None
    return "importance" if is_auto else job.method.name, RareOptions(_COVS[tries], left)


def _merged(estimate: Estimate, shorter: Estimate) -> Estimate:
    failed = estimate.failed_calls + shorter.failed_calls
    counted = replace(estimate, calls=estimate.calls + shorter.calls, failed_calls=failed)
    if shorter.status == "failed_calls" and shorter.failed_calls:
        counted = replace(counted, status=shorter.status)
    is_sampled = shorter.status == "budget" and "pf_cov" in shorter.extras  # and so its interval holds all the same
    is_sound = (shorter.status in _SOUND or is_sampled) and BY_TIME in shorter.extras
    if not (is_sound and (merged := with_a_shorter_life(counted, shorter))):
        return counted
    news = merged.message if merged.status != counted.status else ""
    return replace(merged, message="; ".join(filter(None, (news, counted.message))))
