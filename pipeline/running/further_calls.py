"""Count the calls that a job makes beyond those of the estimate that it reports."""

from dataclasses import replace

import numpy as np

from cimrel.reliability.arrays import Ints
from cimrel.reliability.estimation.estimate import Estimate, Sweep, stack, unstack
from cimrel.reliability.estimation.quantities import history


def with_further_calls(sweep: Sweep, calls: Ints, failed: Ints, purpose: str) -> Sweep:
    """A method's message counts only its own failed calls, so the others are named after it."""
    messages = list(sweep.message)
    for design in np.flatnonzero(failed).tolist():
        remark = f"{failed[design]:,} of {calls[design]:,} further calls, {purpose}, gave no value"
        messages[design] = "; ".join(filter(None, (messages[design], remark)))
    return replace(sweep, calls=sweep.calls + calls, failed_calls=sweep.failed_calls + failed, message=messages)


def with_a_last_step(sweep: Sweep, runs: int) -> Sweep:
    """Each design's history goes on to so many runs, with the pf that it had."""

    def continued(estimate: Estimate) -> Estimate:
        table = np.column_stack([estimate.extras[f"history_{name}"].values for name in ("calls", "pf", "interval")])
        steps = [*table[~np.isnan(table[:, 0])].tolist(), [runs, estimate.pf, *estimate.interval]]
        extras = {name: estimate.extras[name]._replace(values=each.values) for name, each in history(steps).items()}
        return replace(estimate, extras=extras)

    if "history_calls" not in sweep.extras:
        return sweep
    return replace(sweep, extras={**sweep.extras, **stack([continued(each) for each in unstack(sweep)]).extras})
