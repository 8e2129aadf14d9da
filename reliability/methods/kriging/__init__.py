"""Adaptive Kriging for systems: a Gaussian process stands in for each limit state, in all designs of a sweep.

1. Call the model at the median, and at points spread evenly through the likely range (`exploration`).
2. Fit a Gaussian process to each component's G (`surrogate`, `process`).
3. Estimate pf by importance sampling of the processes, and by joint draws from them how far their misclassifying
   the system's state may move it (`uncertainty`).
4. Stop (`stopping`) when that error is within `tolerance` for every design, twelve calls made at under five times that
   error have followed the last one that contradicted a process, and no point is queued; or at `max_calls`.
5. Otherwise call the model where that removes most misclassification (`selection`), and go to 2. While those twelve
   calls are being made, three in four are exploration points, far from all others: the usual fault of such a method
   is a failure region that it never saw. The last calls therefore try the weak variables' tails (`tail_test`).
6. Integrate the finished surrogate for pf and the CI-matrix (`integration`). `learning` is the loop of steps 1 to 5.

Runs that were made before take the place of step 1 and of the twelve calls, as far as they reach (`recall`,
`head_start`). Where a model may collapse, a classifier learns that boundary beside the processes (`classifier`).

Sources: learning the sign of G where it is uncertain is AK-MCS (Echard, Gayton and Lemaire 2011); the processes follow
Rasmussen and Williams (2006). Our own are the choice of points by their effect on the system's state, the error from
joint draws, the warping of G, and the exploration.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cimrel.reliability.errors import require
from cimrel.reliability.estimation.abilities import Abilities, Kind, Takes
from cimrel.reliability.estimation.estimate import REUSED_CALLS, Estimate, Finding, shared_evenly
from cimrel.reliability.estimation.masses import Mass, Masses, read_out
from cimrel.reliability.estimation.model import Evaluate
from cimrel.reliability.estimation.quantities import COUNT, PROBABILITY, Quantity, history
from cimrel.reliability.methods.kriging.integration import STUDENT, Integrated, integrate
from cimrel.reliability.methods.kriging.learning import Learning
from cimrel.reliability.methods.kriging.space import Space
from cimrel.reliability.methods.kriging.surrogate import Surrogate
from cimrel.reliability.methods.kriging.uncertainty import LEAST_PF, Uncertainty, error_scale
from cimrel.reliability.problem import Problem

# A round by hand costs the user more than a run does. With seven, a usual study takes four or five rounds.
_BATCH_BY_HAND = 7
ABILITIES = Abilities(
    Kind.WHOLE_SWEEP,
    Takes.SMOOTH_LIMIT_STATES,
    "a Kriging surrogate",
    least_calls=24,
    learns=True,
    options_by_hand={"batch": _BATCH_BY_HAND},
)
MOST_CALLS = 2000  # a fit costs the cube of their number
MAX_INPUTS = 40  # the first points alone are 82 calls then, and each input adds a length scale to fit

# A call has come close to failure if the system's margin there is within this many of its standard deviations of 0.
_CLOSE_TO_FAILURE = 0.05
_TOO_WIDE = "the interval is more than twice as wide as method.tolerance"
_MISCLASSIFIED_DESCRIPTION = "probability that may be misjudged"


@dataclass(frozen=True)
class Options:
    max_calls: int = 200
    tolerance: float = 0.04
    batch: int = 4
    reuse: bool = True

    def __post_init__(self) -> None:
        require(4 <= self.max_calls <= MOST_CALLS, "max_calls", f"must be from 4 to {MOST_CALLS}")
        require(0 < self.tolerance < 1, "tolerance", "must lie between 0 and 1")
        require(self.batch >= 1, "batch", "must be at least 1")


def estimate_sweep(problem: Problem, evaluate: Evaluate, options: Options, seed: int) -> list[Masses]:
    """Learn one surrogate for all designs, and return an estimate for each."""
    space = Space(problem, evaluate)
    rng = np.random.default_rng(seed)
    if space.dimension > MAX_INPUTS:
        cause = f"Kriging takes up to {MAX_INPUTS} inputs, not {space.dimension}; try importance or subset"
        return [space.model(0).give_up("too_many_variables", cause)] * problem.designs
    learning = Learning(space, options.tolerance, options.max_calls, options.batch, rng, options.reuse)
    learning.run()
    surrogate = learning.surrogate
    counts = learning.calls, surrogate.failed_calls, learning.reused_calls
    calls, failed, reused = (shared_evenly(count, problem.designs).tolist() for count in counts)
    if not learning.uncertainties:
        unknown = space.model(0).give_up("failed_calls", "too few of the first calls gave a value")
        return [replace(unknown, calls=calls[d], failed_calls=failed[d]) for d in range(problem.designs)]
    results = []
    for design, uncertainty in sorted(learning.uncertainties.items()):
        found = integrate(space, surrogate, uncertainty, rng)
        interval, half_width = _interval(found, uncertainty, options.tolerance)
        own, of_collapses = np.split(uncertainty.misclassified, [len(problem.components)])
        *earlier, last = learning.history[design]
        quantities = history([*earlier, (last[0], found.pf, *interval)]) | {
            "component_pf_doubt": Quantity(
                ("component",), own + of_collapses @ space.collapses, _MISCLASSIFIED_DESCRIPTION, PROBABILITY
            ),
            REUSED_CALLS: Quantity((), np.array(reused[design]), "earlier runs that it learned from", COUNT),
        }
        masses = _masses(found, interval).with_findings(_findings(learning, uncertainty, found.pf, half_width))
        results.append(replace(masses, quantities=quantities, calls=calls[design], failed_calls=failed[design]))
    return results


def _masses(found: Integrated, interval: tuple[float, float]) -> Masses:
    return Masses(
        Mass(*np.hstack([found.earlier, Mass.at_the_end(found.pf, interval)])),
        found.joint_pf,
        influence=found.influence,
    )


def integrated_estimate(
    space: Space, surrogate: Surrogate, uncertainty: Uncertainty, tolerance: float, rng: np.random.Generator
) -> Estimate:
    """Estimate one design from a surrogate that was learned elsewhere. The estimate counts none of its calls."""
    found = integrate(space, surrogate, uncertainty, rng)
    interval, half_width = _interval(found, uncertainty, tolerance)
    findings = []
    if half_width > 2 * tolerance * found.pf > 0:
        findings.append(Finding("imprecise", _TOO_WIDE))
    if surrogate.failed_calls:
        findings.append(Finding("failed_calls", f"{surrogate.failed_calls} calls gave no value"))
    return read_out(replace(_masses(found, interval), findings=tuple(findings), failed_calls=surrogate.failed_calls))


def _interval(found: Integrated, uncertainty: Uncertainty, tolerance: float) -> tuple[tuple[float, float], float]:
    """The 95% interval on pf, and the larger of its two half-widths before failed calls widen it."""
    # Exploration cannot rule out a small unseen region, so the surrogate's error counts as at least half the tolerance.
    of_surrogate = np.maximum(np.abs(uncertainty.error_range), tolerance / 2 * error_scale(found.pf))
    below, above = np.hypot(of_surrogate, STUDENT * found.error)
    upper = max(found.if_failed + above, 0.0 if found.pf else LEAST_PF)
    return (max(found.if_safe - below, 0.0), min(upper, 1.0)), max(below, above)


def _findings(learning: Learning, uncertainty: Uncertainty, pf: float, half_width: float) -> Iterator[Finding]:
    surrogate, rule = learning.surrogate, learning.rule
    calls = learning.calls
    margins = learning.space.system.margin(surrogate.g)
    finite = margins[np.isfinite(margins)]
    if learning.switch:
        cause = f"G changes abruptly in a tail of {learning.switch}, which Kriging cannot follow"
        yield Finding("unreliable", f"{cause}; state the switch as a bernoulli variable, or use method=importance")
    if not rule.is_met([uncertainty.relative_error]):
        yield Finding("budget", f"method.max_calls={calls} was reached before the estimate settled")
    if pf < LEAST_PF or not (margins > -_CLOSE_TO_FAILURE * (finite.std() if len(finite) else 0)).any():
        yield Finding(
            "no_failures",
            f"none of {calls + learning.reused_calls} calls came near failure here, so a region may have been missed",
        )
    elif half_width > 2 * rule.tolerance * pf:
        yield Finding("imprecise", _TOO_WIDE)
    if surrogate.failed_calls:
        cause = (
            f"{surrogate.failed_calls} of {calls} calls gave no value; the interval allows for the regions around them"
        )
        yield Finding("failed_calls", cause)
