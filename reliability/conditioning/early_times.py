"""Samples follow the mechanism that governs the last time. An early time with a far smaller pf needs its own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cimrel.reliability.estimation.masses import Mass, Masses
from cimrel.reliability.problem import Problem

EARLY_COV = 0.15  # an early time's interval then lies well within a factor of 2
_NEGLIGIBLE = 1e-12  # a time whose pf is known to be below this keeps that bound: it is beta 7, past any target


def with_early_times(masses: Masses, problem: Problem, solve: Callable[[Problem], Masses | None]) -> Masses:
    """Solve the life until the latest time that is unresolved, and so on, while that gets further."""
    failed, undecided = np.array(masses.failed), masses.undecided + np.zeros(len(masses.failed.value))
    steps, by_step = failed.shape[1], None if masses.by_step is None else np.array(masses.by_step)
    while masses.pf > 0 and (is_open := Mass(*failed[:, :steps]).is_unresolved).any():
        steps = int(np.flatnonzero(is_open)[-1]) + 1
        earlier = solve(problem.until(steps)) if failed[2, steps - 1] > _NEGLIGIBLE else None
        if earlier is None or not earlier.pf > 0 or any(each.status != "failed_calls" for each in earlier.troubles):
            break
        replaced = np.flatnonzero(is_open)
        failed[:, replaced] = np.array(earlier.failed)[:, replaced]
        if by_step is not None and earlier.by_step:
            by_step[:, replaced] = np.array(earlier.by_step)[:, replaced]
        undecided[replaced] = (earlier.undecided + np.zeros(steps))[replaced]
    return replace(
        masses, failed=Mass(*failed), undecided=undecided, by_step=None if by_step is None else Mass(*by_step)
    )
