"""Estimate a design's probabilities by the job's method, on samples that no search has seen."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cimrel.pipeline.context import Context
from cimrel.pipeline.hashing import digest
from cimrel.pipeline.running.runner import run_method
from cimrel.reliability.arrays import Floats
from cimrel.reliability.design.goal import Event, Limit
from cimrel.reliability.estimation.abilities import Kind
from cimrel.reliability.estimation.estimate import Estimate, unstack
from cimrel.reliability.estimation.life import in_the_worst_step
from cimrel.reliability.methods.catalogue import Method
from cimrel.reliability.problem import Problem

_BINDING_COV = 0.005  # a limit that binds is then known to 1%, and missed by less than 3% but once in a million
_SLACK_COV = 0.1  # the target for a limit that is met by far, where a rough pf suffices
_SLACK_CALLS = 50_000  # the budget for such a limit, whose event may be too rare to find at all


class Verified(NamedTuple):
    """The estimates that verify one design."""

    system: Estimate
    events: dict[Event, Estimate]
    """An estimate for each event that the goal needs."""

    def limited_by(self, limit: Limit) -> Estimate:
        return in_the_worst_step(self.events[limit.event]) if limit.is_annual else self.events[limit.event]

    @property
    def calls(self) -> int:
        return self.system.calls + sum(each.calls for event, each in self.events.items() if event is not None)


def verify(
    context: Context, problem: Problem, events: Sequence[Event], binding: Sequence[Event], attempt: int
) -> Verified:
    """`problem` has one design. Each `attempt` draws other samples."""
    job = context.job
    is_auto = job.method.kind is Kind.CHOOSES
    tighter = {"target_cov": _BINDING_COV} if is_auto and None in binding and not job.options.target_cov else {}
    system = _estimate(context, problem, job.method, replace(job.options, **tighter), attempt, None)
    found: dict[Event, Estimate] = {}
    for event in events:
        if event is None:
            found[event] = system
        elif job.method.abilities.gives_every_component:
            pf = float(system.joint_pf[event, event])
            found[event] = replace(system, pf=pf, interval=(pf, pf) if job.is_exact else (np.nan, np.nan), calls=0)
        elif is_auto:
            method = Method("importance")
            options = (job.options.target_cov or _BINDING_COV,) if event in binding else (_SLACK_COV, _SLACK_CALLS)
            found[event] = _estimate(
                context, problem.failing_with(event), method, method.options_class(*options), attempt, event
            )
        else:
            found[event] = _estimate(context, problem.failing_with(event), job.method, job.options, attempt, event)
    return Verified(system, found)


def _estimate(context: Context, problem: Problem, method: Method, options: Any, attempt: int, event: Event) -> Estimate:
    job = context.job.with_settings(seed=(context.job.settings.seed + attempt + 1) % 2**63, store="counts")
    job = replace(job, built=replace(job.built, problem=problem), method=method, options=options)
    context.progress.begin(f"verifying by {method.name}")
    part = (digest(problem.design_points.tolist(), event),)
    return unstack(run_method(replace(context, job=job, part=part, attributes={})))[0]


def pf_of(verified: Verified, events: Sequence[Event]) -> Floats:
    return np.array([verified.events[event].pf for event in events])
