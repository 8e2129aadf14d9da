"""Adaptive Kriging: Gaussian processes stand in for each slow model, from its own inputs to its outputs.

All else is evaluated exactly on them: other variables, time, evidence, basic events, the system and the designs
(`emulator`). With no model, the components' formulas stand in for one (`stand_in`).

1. Run each model at the median, and at points spread through the inputs that the problem gives it (`exploration`),
   as far as any readings allow (`plausible`).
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

For a study's responses, steps 3 and 6 are `response_errors` and `responses`.

A *wide* model, with more than 40 inputs, has the same loop and another kind of process (`wide`). Its first runs are
widened random samples, and `far_test` takes the place of the tail test. A `coarse` model's outputs are further
inputs.

Sources: learning where the sign of G is uncertain is AK-MCS (Echard, Gayton and Lemaire 2011); the processes follow
Rasmussen and Williams (2006), and their warping Snelson et al. (2004). Our own are the choice of runs by their effect
on the system's state, the error from joint draws, and the exploration.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Generic, TypeVar

import numpy as np

from cimrel.reliability.estimation.abilities import Abilities, Kind, Takes
from cimrel.reliability.estimation.estimate import COARSE_CALLS, OK, REUSED_CALLS, Finding, shared_evenly
from cimrel.reliability.estimation.masses import Masses
from cimrel.reliability.estimation.model import Evaluate
from cimrel.reliability.estimation.quantities import COUNT, Quantity, history
from cimrel.reliability.estimation.watching import Interim, announce
from cimrel.reliability.methods.kriging.emulator import Emulator
from cimrel.reliability.methods.kriging.exploration import spread_designs
from cimrel.reliability.methods.kriging.integration import integrate
from cimrel.reliability.methods.kriging.learning import MAX_INPUTS, Learning, TooManyInputsError
from cimrel.reliability.methods.kriging.options import LEAST_CALLS, MOST_CALLS, Options
from cimrel.reliability.methods.kriging.response_errors import assess_responses
from cimrel.reliability.methods.kriging.responses import MOST_SAMPLES, sampled_responses
from cimrel.reliability.methods.kriging.uncertainty import Assessment, Uncertainty, assess
from cimrel.reliability.problem import Problem

__all__ = ["ABILITIES", "MAX_INPUTS", "MOST_CALLS", "MOST_SAMPLES", "Options", "estimate_sweep"]

# A round by hand costs the user more than a run does. With seven, a usual study takes four or five rounds.
_BATCH_BY_HAND = 7
ABILITIES = Abilities(
    Kind.WHOLE_SWEEP,
    Takes.ANY_STUDY,
    "a Kriging surrogate",
    least_calls=LEAST_CALLS,
    learns=True,
    gives_responses=True,
    options_by_hand={"batch": _BATCH_BY_HAND},
    completed=Options.for_problem,
)
# A round looks at this many designs, so that its cost does not grow with the sweep. All are looked at before a stop.
_WATCHED_DESIGNS = 8
Assessed = TypeVar("Assessed", bound=Assessment)


def estimate_sweep(problem: Problem, evaluate: Evaluate, options: Options, seed: int) -> list[Masses]:
    """Learn one surrogate of each model for all designs, and return each design's masses."""
    rng = np.random.default_rng(seed)
    if not (problem.has_components or problem.with_response_columns.has_models):
        designs = (problem.select(np.array([design])) for design in range(problem.designs))
        return [
            sampled_responses(each, Emulator(), None, options.tolerance, rng, 1 / problem.designs) for each in designs
        ]
    try:
        learning = Learning(problem.with_response_columns, evaluate, options, rng)
        results = _of_failure(learning, rng) if problem.has_components else _of_responses(learning, problem, rng)
    except TooManyInputsError as error:
        cause = f"{error}; use method=importance, with as large a method.max_calls as you can afford"
        return [Masses.unknown(len(problem.components), "too_many_variables", cause)] * problem.designs
    return list(_counted(results, learning))


def _of_failure(learning: Learning, rng: np.random.Generator) -> list[Masses]:
    steps, results = dict[int, list[tuple[float, ...]]](), list[Masses]()

    def note(found: Mapping[int, Uncertainty], designs: Iterable[int]) -> None:
        for design in designs:
            ends = np.clip(found[design].pf + found[design].error_range[:, -1], 0, 1)
            steps.setdefault(design, []).append((learning.calls, found[design].pf, *ends))
        likeliest = max(found, key=lambda design: found[design].pf)
        announce(Interim(likeliest, *steps[likeliest][-1][1:]))

    sweep = _Sweep(learning, learning.problem, partial(assess, rng=rng), note)
    findings = learning.run(sweep.watch, "estimate")
    for design, uncertainty in sorted(sweep.latest.items()):
        masses = integrate(learning, uncertainty, rng, 1 / learning.problem.designs)
        own = _with_findings(masses, findings, uncertainty, learning)
        results.append(own.with_quantities(history([*steps[design], (learning.calls, masses.pf, *masses.interval)])))
    return results


def _of_responses(learning: Learning, problem: Problem, rng: np.random.Generator) -> list[Masses]:
    sweep = _Sweep(learning, problem, partial(assess_responses, rng=rng))
    findings, tolerance, results = learning.run(sweep.watch, "responses"), learning.options.tolerance, list[Masses]()
    if problem.solvers and problem.solvers.most_runs == 0 and learning.is_confirmed_by_known_runs:
        untested = Finding(OK, "they rest on the stored runs alone, so no run has tested their tails")
        findings = [untested, *(each for each in findings if each != learning.out_of_calls)]
    for _, assessed in sorted(sweep.latest.items()):
        errors = replace(assessed, is_confirmed=learning.out_of_calls not in findings)
        masses = sampled_responses(errors.asked, learning.emulator, errors, tolerance, rng, 1 / problem.designs)
        results.append(_with_findings(masses, findings, errors, learning))
    return results


def _with_findings(masses: Masses, of_the_loop: list[Finding], assessed: Assessment, learning: Learning) -> Masses:
    is_short = assessed.relative_error > learning.options.tolerance and learning.is_out_of_calls
    return replace(
        masses, findings=tuple(dict.fromkeys([*of_the_loop, *[learning.out_of_calls] * is_short, *masses.findings]))
    )


def _counted(results: list[Masses], learning: Learning) -> Iterator[Masses]:
    """The designs share all runs."""
    counts = (learning.calls, learning.failed_calls, learning.reused_calls, learning.coarse_calls)
    for masses, calls, failed, reused, coarse in zip(
        results, *(shared_evenly(each, len(results)).tolist() for each in counts), strict=True
    ):
        quantities = {REUSED_CALLS: Quantity((), np.array(reused), "earlier runs that it learned from", COUNT)}
        if learning.coarse_calls:
            quantities[COARSE_CALLS] = Quantity((), np.array(coarse), "calls of coarse models", COUNT)
        yield replace(masses, calls=calls, failed_calls=failed).with_quantities(quantities)


class _Sweep(Generic[Assessed]):
    """Watches the least accurate designs. `note` is told of all assessments, and of the designs whose are new."""

    def __init__(
        self,
        learning: Learning,
        problem: Problem,
        assess: Callable[..., Assessed],
        note: Callable[[Mapping[int, Assessed], Iterable[int]], None] = lambda found, designs: None,
    ) -> None:
        self._learning, self._assess, self._note = learning, assess, note
        self._design = cache(lambda design: problem.select(np.array([design])))
        self._watched = spread_designs(problem, _WATCHED_DESIGNS)
        self._assessed_by: dict[int, object] = {}
        self.latest: dict[int, Assessed] = {}

    def watch(self, is_about_to_stop: bool) -> list[Assessed]:
        emulator = self._learning.emulator
        designs = range(self._learning.problem.designs) if is_about_to_stop else self._watched
        due = [design for design in designs if self._assessed_by.get(design) is not emulator]
        for design in due:
            earlier = self.latest.get(design)
            self.latest[design] = self._assess(emulator, self._design(design), earlier, share=1 / len(designs))
            self._assessed_by[design] = emulator
        self._note(self.latest, due)
        self._watched = sorted(designs, key=lambda design: -self.latest[design].relative_error)[:_WATCHED_DESIGNS]
        return [self.latest[design] for design in self._watched]
