"""Adaptive Kriging: Gaussian processes stand in for each slow model, from its own inputs to its outputs.

All else is evaluated exactly on them: other variables, time, evidence, basic events, the system and the designs
(`emulator`). With no model, the components' formulas stand in for one (`stand_in`).

1. Run each model at the median, and at points spread through the inputs that the problem gives it (`exploration`).
2. Fit a Gaussian process to each output that is needed (`surrogate`, `process`, `coordinates`, `warping`).
3. Draw functions that the outputs may be (`draws`). Estimate pf under each by importance sampling, which shows how far
   the surrogates' error may move it, and at which use of which model (`realised`, `uncertainty`).
4. Stop (`stopping`) when that error is within `tolerance` for every design, and further runs have confirmed it; or at
   `max_calls`.
5. Otherwise run the model where that removes most doubt (`selection`), and go to 2. Three in four of the confirming
   runs explore, far from all others: the usual fault of such a method is a failure region that it never saw.
   The last runs therefore try the weak variables' tails (`tail_test`).
6. Integrate the finished surrogates (`integration`). `learning` is the loop of steps 1 to 5.

Runs that were made before take the place of step 1 and of the confirming runs, as far as they reach (`runs`). Where a
model may collapse, a classifier learns that boundary beside the processes (`classifier`).

A *wide* model, with more than 40 inputs, has the same loop and another kind of process (`wide`). Its first runs are
widened random samples, and `far_test` takes the place of the tail test. A `coarse` model's responses are further
inputs.

Sources: learning where the sign of G is uncertain is AK-MCS (Echard, Gayton and Lemaire 2011); the processes follow
Rasmussen and Williams (2006), and their warping Snelson et al. (2004). Our own are the choice of runs by their effect
on the system's state, the error from joint draws, and the exploration.
"""

from dataclasses import replace

import numpy as np

from cimrel.reliability.estimation.abilities import Abilities, Kind, Takes
from cimrel.reliability.estimation.estimate import COARSE_CALLS, REUSED_CALLS, shared_evenly
from cimrel.reliability.estimation.masses import Masses
from cimrel.reliability.estimation.model import Evaluate
from cimrel.reliability.estimation.quantities import COUNT, Quantity, history
from cimrel.reliability.estimation.watching import Interim, announce
from cimrel.reliability.methods.kriging.exploration import spread_designs
from cimrel.reliability.methods.kriging.integration import integrate
from cimrel.reliability.methods.kriging.learning import MAX_INPUTS, Learning, TooManyInputsError
from cimrel.reliability.methods.kriging.options import LEAST_CALLS, MOST_CALLS, Options
from cimrel.reliability.methods.kriging.uncertainty import Uncertainty, assess
from cimrel.reliability.problem import Problem

__all__ = ["ABILITIES", "MAX_INPUTS", "MOST_CALLS", "Options", "estimate_sweep"]

# A round by hand costs the user more than a run does. With seven, a usual study takes four or five rounds.
_BATCH_BY_HAND = 7
ABILITIES = Abilities(
    Kind.WHOLE_SWEEP,
    Takes.ANY_STUDY,
    "a Kriging surrogate",
    least_calls=LEAST_CALLS,
    learns=True,
    options_by_hand={"batch": _BATCH_BY_HAND},
    completed=Options.for_problem,
)
# A round looks at this many designs, so that its cost does not grow with the sweep. All are looked at before a stop.
_WATCHED_DESIGNS = 8


def estimate_sweep(problem: Problem, evaluate: Evaluate, options: Options, seed: int) -> list[Masses]:
    """Learn one surrogate of each model for all designs, and return each design's masses."""
    rng = np.random.default_rng(seed)
    try:
        learning = Learning(problem, evaluate, options, rng)
        sweep = _Sweep(learning, rng)
        findings = learning.run(sweep.watch, "estimate")
    except TooManyInputsError as error:
        cause = f"{error}; use method=importance, with as large a method.max_calls as you can afford"
        return [Masses.unknown(len(problem.components), "too_many_variables", cause)] * problem.designs
    counts = learning.calls, learning.failed_calls + learning.failed_far_runs, learning.reused_calls
    calls, failed, reused = (shared_evenly(count, problem.designs).tolist() for count in counts)
    results = []
    for design, uncertainty in sorted(sweep.latest.items()):
        masses = integrate(learning, uncertainty, rng, 1 / problem.designs)
        is_short = uncertainty.relative_error > options.tolerance and learning.is_out_of_calls
        own = dict.fromkeys([*findings, *[learning.out_of_calls] * is_short, *masses.findings])
        quantities = history([*sweep.history[design], (learning.calls, masses.pf, *masses.interval)])
        quantities[REUSED_CALLS] = Quantity((), np.array(reused[design]), "earlier runs that it learned from", COUNT)
        masses = replace(masses, findings=tuple(own), calls=calls[design], failed_calls=failed[design])
        results.append(masses.with_quantities(quantities))
    if not learning.coarse_calls:
        return results
    shares = shared_evenly(learning.coarse_calls, problem.designs)
    counted = (Quantity((), np.array(share), "calls of coarse models", COUNT) for share in shares)
    return [masses.with_quantities({COARSE_CALLS: each}) for masses, each in zip(results, counted, strict=True)]


class _Sweep:
    """Watches the least accurate designs."""

    def __init__(self, learning: Learning, rng: np.random.Generator) -> None:
        self._learning, self._rng = learning, rng
        self._watched = spread_designs(learning.problem, _WATCHED_DESIGNS)
        self._assessed_by: dict[int, object] = {}
        self.latest: dict[int, Uncertainty] = {}
        self.history: dict[int, list[tuple[float, ...]]] = {}
        """By design: calls, pf and the ends of its interval."""

    def watch(self, is_about_to_stop: bool) -> list[Uncertainty]:
        learning, emulator = self._learning, self._learning.emulator
        designs = range(learning.problem.designs) if is_about_to_stop else self._watched
        for design in (design for design in designs if self._assessed_by.get(design) is not emulator):
            earlier = self.latest.get(design)
            problem = earlier.problem if earlier else learning.problem.select(np.array([design]))
            found = self.latest[design] = assess(emulator, problem, earlier, self._rng, 1 / len(designs))
            self._assessed_by[design] = emulator
            ends = np.clip(found.pf + found.error_range[:, -1], 0, 1)
            self.history.setdefault(design, []).append((learning.calls, found.pf, *ends))
        likeliest = max(self.latest, key=lambda design: self.latest[design].pf)
        announce(Interim(likeliest, *self.history[likeliest][-1][1:]))
        self._watched = sorted(designs, key=lambda design: -self.latest[design].relative_error)[:_WATCHED_DESIGNS]
        return [self.latest[design] for design in self._watched]
