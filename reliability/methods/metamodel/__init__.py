"""Monte Carlo on global and local metamodels.

1. Draw the Monte Carlo samples, but call the model only at a few of them, spread by maximin (`cloud`).
2. Fit a rough global metamodel to each G (`cvmls`). It sorts the samples into safe, failed, and a transition region
   near the limit state. Add calls until the count of failed samples changes by less than 10%.
3. Draw more samples if that count is too small for the sampling error `error`.
4. Split the transition region into clusters (`regions`). Give each local metamodels, from calls spread along its
   principal directions, until its count changes by less than 5%; then from calls near the limit state, until 1%.
5. Sort the samples again with all calls, and repeat step 4, until a pass changes the count by less than 3%. It stops
   there, after four passes, or at `max_calls`.

Source: Kuczera, Mourelatos and Latcha (2007), whose fourteen steps are numbered in `steps`. Our own are step 5, and the
interval, which adds the metamodels' cross-validated error to the sampling error.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cimrel.reliability.errors import require
from cimrel.reliability.estimation.abilities import Abilities, Takes
from cimrel.reliability.estimation.estimate import Finding
from cimrel.reliability.estimation.masses import Mass, Masses
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.estimation.quantities import COUNT, DESCRIPTION, Quantity, history
from cimrel.reliability.estimation.sums import clopper_pearson
from cimrel.reliability.methods.metamodel.cloud import Cloud
from cimrel.reliability.methods.metamodel.regions import nearest
from cimrel.reliability.methods.metamodel.steps import FIRST_CALLS, Steps, needed_samples

ABILITIES = Abilities(
    takes=Takes.SMOOTH_LIMIT_STATES, title="a moving least squares surrogate", least_calls=FIRST_CALLS
)
MAX_VARIABLES = 40  # the first metamodel then takes 120 calls, near a third of the default budget


@dataclass(frozen=True)
class Options:
    samples: int = 100_000
    max_samples: int = 2_000_000
    error: float = 0.1
    max_calls: int = 400
    batch: int = 5

    def __post_init__(self) -> None:
        require(1000 <= self.samples <= self.max_samples, "samples", "must be from 1000 to max_samples")
        require(0 < self.error < 1, "error", "must lie between 0 and 1")
        require(FIRST_CALLS <= self.max_calls <= 5000, "max_calls", f"must be from {FIRST_CALLS} to 5000")
        require(self.batch >= 1, "batch", "must be at least 1")


def estimate(model: Model, options: Options, seed: int) -> Masses:
    if (~model.inputs.constant).sum() > MAX_VARIABLES:
        return model.give_up("too_many_variables", f"the method takes up to {MAX_VARIABLES} random variables")
    cloud = Cloud(model, seed, options.samples, options.max_calls)
    if np.isnan(cloud.x).any():
        return model.give_up("failed_calls", "some samples leave a conditional variable with no distribution")
    steps = Steps(cloud, options.batch, np.random.default_rng(seed))
    steps.build_global(options.max_calls // 3)
    if not len(steps.g):
        return model.give_up("failed_calls" if model.failed_calls else "budget", "too few calls gave a value")
    for _ in range(2):  # the global count is rough, so eq. 4 is asked again of the refined one
        needed = min(needed_samples(steps.failures / len(cloud.x), options.error), options.max_samples)
        if needed > len(cloud.x):
            cloud.grow(int(min(1.1 * needed, options.max_samples)))
            steps.predict_globally()
        elif steps.clusters or steps.settled:
            break
        steps.build_local()
    failed, size = model.problem.reporting.failed(steps.g > 0), len(cloud.x)
    quantities = history(steps.history) | {
        "samples": Quantity((), np.array(size), "samples counted", COUNT),
        "clusters": Quantity((), np.array(steps.clusters), "separate transition regions", DESCRIPTION),
    }
    counts = sum(block.T @ block for block in (failed[i : i + 65536].astype(float) for i in range(0, size, 65536)))
    interval = _interval(steps)
    findings = tuple(_findings(steps, options, interval))
    return Masses(Mass.at_the_end(steps.failures / size, interval), np.asarray(counts) / size, findings, quantities)


def _interval(steps: Steps) -> tuple[float, float]:
    """Binomial, around the counts with every local metamodel off by its cross-validated error, to either side."""
    cloud, system = steps.cloud, steps.cloud.model.problem.system
    low, high = steps.g - steps.error > 0, steps.g + steps.error > 0
    if np.isnan(cloud.true_g).any():  # each sample shares the outcome of its nearest call
        unknown = np.isnan(cloud.true_g)[nearest(cloud.x[cloud.called], cloud.x)]
        low, high = low & ~unknown, high | unknown
    counts = np.array([system.fails(failed).sum() for failed in (low, high)])
    lower, upper = clopper_pearson(counts, len(cloud.x))
    return float(lower[0]), float(upper[1])


def _findings(steps: Steps, options: Options, interval: tuple[float, float]) -> Iterator[Finding]:
    cloud, pf = steps.cloud, steps.failures / len(steps.g)
    if not pf or not (cloud.model.problem.system.margin(cloud.true_g) > 0).any():
        yield Finding("no_failures", f"no call among {len(cloud.x):,} samples failed the system")
    if cloud.exhausted:
        yield Finding("budget", f"method.max_calls={options.max_calls} was reached before the estimate settled")
    elif not steps.settled:
        yield Finding("not_converged", "the count of failures kept changing as the metamodels were refined")
    if pf and interval[1] - interval[0] > 6 * options.error * pf:
        yield Finding("imprecise", "the interval is more than three times as wide as method.error")
