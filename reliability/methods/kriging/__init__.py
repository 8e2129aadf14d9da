"""System-aware Kriging: a Gaussian process for each component, shared by all designs of a sweep.

New calls go where the state of the system, not of a component, is most in doubt. Before it stops, the method
sends scouts to where it has not looked, since the usual fault of its kind is a failure region never seen.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cimrel.reliability.errors import require
from cimrel.reliability.methods.kriging.doubt import LEAST_PF, Doubt, yardstick
from cimrel.reliability.methods.kriging.integration import integrate
from cimrel.reliability.methods.kriging.learning import Learning
from cimrel.reliability.methods.kriging.space import Space
from cimrel.reliability.methods.kriging.surrogate import Surrogate
from cimrel.reliability.methods.protocol import (
    Estimate,
    Evaluate,
    Finding,
    Labelled,
    history,
    shared_evenly,
    unknown_joint_pf,
    verdict,
)
from cimrel.reliability.problem import Problem

MAX_INPUTS = 40
_STUDENT = 2.365  # 95%, for 8 scramblings


@dataclass(frozen=True)
class Options:
    max_calls: int = 200
    tolerance: float = 0.04
    batch: int = 4

    def __post_init__(self) -> None:
        require(4 <= self.max_calls <= 2000, "max_calls", "must be from 4 to 2000")
        require(0 < self.tolerance < 1, "tolerance", "must lie between 0 and 1")
        require(self.batch >= 1, "batch", "must be at least 1")


def estimate_sweep(problem: Problem, evaluate: Evaluate, options: Options, seed: int) -> list[Estimate]:
    space, rng = Space(problem, evaluate), np.random.default_rng(seed)
    if space.dimension > MAX_INPUTS:
        cause = f"Kriging takes up to {MAX_INPUTS} inputs, not {space.dimension}; try importance or subset"
        return [space.model(0).give_up("too_many_variables", cause)] * problem.designs
    learning = Learning(space, options.tolerance, options.max_calls, options.batch, rng)
    surrogate = learning.run()
    calls = shared_evenly(len(surrogate.x), problem.designs).tolist()
    failed = shared_evenly(int(np.isnan(surrogate.g).any(axis=1).sum()), problem.designs).tolist()
    if not learning.doubts:
        unknown, cause = unknown_joint_pf(problem.system.components), "too few of the first calls gave a value"
        return [
            Estimate(np.nan, unknown, *counts, status="failed_calls", message=cause)
            for counts in zip(calls, failed, strict=True)
        ]
    estimates = []
    for design, doubt in sorted(learning.doubts.items()):
        sampled = integrate(space, surrogate, doubt, rng)
        # The scouts vouch for no more than half the tolerance, however sure the processes are.
        unsure = np.maximum(np.abs(doubt.shift), options.tolerance / 2 * yardstick(sampled.pf))
        reach = np.hypot(unsure, _STUDENT * sampled.error)
        interval = (
            max(sampled.if_safe - reach[0], 0.0),
            min(max(sampled.if_failed + reach[1], LEAST_PF * (not sampled.pf)), 1.0),
        )
        status, message = verdict(list(_findings(learning, surrogate, doubt, sampled.pf, reach.max())))
        extras = history(learning.history[design]) | {
            "component_pf_doubt": Labelled(("component",), doubt.component_doubt, "probability that may be misjudged")
        }
        estimates.append(
            Estimate(sampled.pf, sampled.joint_pf, calls[design], failed[design], interval, status, message, extras)
        )
    return estimates


def _findings(learning: Learning, surrogate: Surrogate, doubt: Doubt, pf: float, reach: float) -> Iterator[Finding]:
    calls, margins = len(surrogate.x), learning.space.problem.system.margin(surrogate.g)
    if doubt.width > learning.tolerance or not learning.confirmed:
        yield Finding("budget", f"method.max_calls={calls} was reached before the estimate settled")
    if pf < LEAST_PF or not (margins > -0.05 * np.nanstd(margins)).any():
        yield Finding("no_failures", f"none of {calls} calls reached this design's failures; it may have unseen ones")
    elif reach > 2 * learning.tolerance * pf:
        yield Finding("imprecise", "the interval is more than twice as wide as method.tolerance")
    if failed := int(np.isnan(surrogate.g).any(axis=1).sum()):
        yield Finding(
            "failed_calls", f"{failed} of {calls} calls gave no value; the interval covers the regions without one"
        )
