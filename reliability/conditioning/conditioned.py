"""All the runs of a method that one design needs, within one budget of calls."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.conditioning.basic_events import basic_events, given_basic_events
from cimrel.reliability.conditioning.discrete_values import discrete_variables, given_discrete_values
from cimrel.reliability.conditioning.early_times import EARLY_COV, with_early_times
from cimrel.reliability.conditioning.evidence import as_reported, given, posterior_of, with_evidence, without_estimate
from cimrel.reliability.errors import listed
from cimrel.reliability.estimation.abilities import Abilities, Takes
from cimrel.reliability.estimation.calls import Calls
from cimrel.reliability.estimation.estimate import OK, Finding
from cimrel.reliability.estimation.masses import Masses
from cimrel.reliability.estimation.model import Evaluate, Model
from cimrel.reliability.estimation.quantities import DERIVATIVE
from cimrel.reliability.problem import Problem

_MOST_SHARES = 3  # a run may spend a third of the calls that are left, however many runs may follow
_EVIDENCE_SHARE = 0.6  # of `target_cov`, where the evidence needs the model: the two errors then add up to the target
_EARLY_EFFORT = 10  # times the calls of the whole life, for each shorter one; a pf 1e-9 times as large takes about five

Run = Callable[[Problem, Evaluate, Any], Masses]
"""(a plain problem of one design, evaluate, options) -> the method's masses"""


def needs_conditioning(problem: Problem, abilities: Abilities) -> bool:
    if abilities.takes is Takes.ANY_STUDY:
        return _takes_events_exactly(problem, abilities)
    is_smooth = abilities.takes is not Takes.SMOOTH_LIMIT_STATES or not (
        basic_events(problem) or discrete_variables(problem)
    )
    return bool(problem.layout or not is_smooth)


def _takes_events_exactly(problem: Problem, abilities: Abilities) -> bool:
    """A method that learns has nothing to learn from events alone."""
    events = len(basic_events(problem))
    return events > 0 and (
        abilities.takes is Takes.SMOOTH_LIMIT_STATES or (abilities.learns and events == len(problem.components))
    )


def conditioned(
    model: Model, run: Run, abilities: Abilities, options: Any, integrate: Callable[[Model], Masses]
) -> Masses:
    """`integrate` gives the probability of evidence that is formulas alone, which costs no call of the model."""
    problem, has_cases = model.problem, abilities.takes is Takes.SMOOTH_LIMIT_STATES
    runs = _Runs(model, _once_for_each_point(model) if has_cases else model.physical, run, abilities, options)
    if not (problem.layout and problem.layout.evidence):
        masses = runs.of_failure()
    else:
        alone = problem.evidence_alone()
        of_formulas = Model(alone, 0, alone.evaluate_formulas)
        evidence = runs.of_evidence(alone) if alone.has_models else integrate(of_formulas)
        evidence = posterior_of(evidence, problem, of_formulas, None if alone.has_models else np.random.default_rng(0))
        if evidence.pf > 0:
            masses = with_evidence(replace(runs, evidence=evidence).of_failure(), evidence)
        else:
            masses = with_evidence(without_estimate(evidence, len(problem.components)), evidence)
    masses = (
        as_reported(masses, problem.reporting) if np.isnan(masses.pf) else _without_false_derivatives(masses, problem)
    )
    return replace(masses, calls=model.calls, failed_calls=model.failed_calls)


@dataclass(frozen=True)
class _Runs:
    """Each step takes a problem, the function for its G, and how many runs may follow. None says: out of calls."""

    model: Model
    """Of the whole problem. It counts the calls of all runs."""
    evaluate: Evaluate
    run: Run
    abilities: Abilities
    options: Any
    evidence: Masses | None = None

    def of_evidence(self, alone: Problem) -> Masses:
        assert self.model.problem.layout is not None
        runs = self._to_cov(_EVIDENCE_SHARE * self.options.target_cov) if self.abilities.has_target_cov else self
        found = runs._plain(alone, self._of_columns(list(self.model.problem.layout.evidence)), 1)
        return found or Masses.unknown(len(alone.components), "budget", "method.max_calls is too small")

    def of_failure(self) -> Masses:
        problem = self.model.problem
        if _takes_events_exactly(problem, self.abilities):
            return given_basic_events(
                problem, lambda case, columns, more: self._conditional(case, self._of_columns(columns), more)
            )
        masses = self._conditional(problem, self.evaluate, 0)
        if masses is None:
            return Masses.unknown(len(problem.components), "budget", "method.max_calls ran out on the evidence")
        if self.abilities.has_target_cov and not problem.has_models:
            most = _EARLY_EFFORT * self.model.calls
            return with_early_times(masses, problem, lambda shorter: self._of_a_shorter_life(shorter, most))
        return masses

    def _of_a_shorter_life(self, problem: Problem, most_calls: int) -> Masses | None:
        runs = self._to_cov(max(self.options.target_cov, EARLY_COV))
        if self.abilities.least_calls:
            budget = min(self.options.max_calls, self.model.calls + most_calls)
            runs = replace(runs, options=replace(runs.options, max_calls=budget))

        def evaluate(x: Floats, parameters: Floats) -> Floats:
            self.model.calls += len(x)
            return problem.evaluate_formulas(x, parameters)

        return runs._conditional(problem, evaluate, 0)

    def _conditional(self, problem: Problem, evaluate: Evaluate, to_follow: int) -> Masses | None:
        both = self._plain(problem.unrolled() if problem.layout else problem, evaluate, to_follow)
        return given(both, self.evidence) if both and self.evidence else both

    def _plain(self, problem: Problem, evaluate: Evaluate, to_follow: int) -> Masses | None:
        if not (self._needs_smoothness and discrete_variables(problem)):
            return self._within_budget(problem, evaluate, to_follow)
        found = given_discrete_values(problem, lambda case, more: self._within_budget(case, evaluate, to_follow + more))
        return as_reported(found, problem.reporting)

    def _within_budget(self, problem: Problem, evaluate: Evaluate, to_follow: int) -> Masses | None:
        options, least = self.options, self.abilities.least_calls
        if least and options.max_calls is not None and (self.model.calls or to_follow):
            left = options.max_calls - self.model.calls
            if left < least:
                return None
            options = replace(options, max_calls=max(left // min(to_follow + 1, _MOST_SHARES), least))
        return as_reported(self.run(problem, evaluate, options), problem.reporting)

    def _to_cov(self, target_cov: float) -> "_Runs":
        return replace(self, options=replace(self.options, target_cov=target_cov))

    def _of_columns(self, columns: list[int]) -> Evaluate:
        return lambda x, parameters: self.evaluate(x, parameters)[:, columns]

    @property
    def _needs_smoothness(self) -> bool:
        return self.abilities.takes is Takes.SMOOTH_LIMIT_STATES


def _once_for_each_point(model: Model) -> Evaluate:
    """The searches of different cases mostly ask for the same points."""
    calls = Calls(lambda rows: model.physical(*np.hsplit(rows, [len(model.problem.variables)])))
    return lambda x, parameters: calls(np.hstack([x, np.broadcast_to(parameters, (len(x), parameters.shape[-1]))]))


def _without_false_derivatives(masses: Masses, problem: Problem) -> Masses:
    """The cases hold the discrete variables and the events fixed, so they cannot say what a change in those does."""
    derivatives = {name: each for name, each in masses.quantities.items() if each.rule == DERIVATIVE}
    if not derivatives:
        return masses
    fixed = [*discrete_variables(problem), *(i for i, each in enumerate(problem.variables) if each.is_basic_event)]
    names = {name for index in fixed for name in problem.variables[index].arguments.names}
    moving = [name for name in problem.parameters if name in names]
    is_false = {
        "variable": np.isin(range(len(problem.variables)), fixed),
        "parameter": np.isin(problem.parameters, moving),
    }
    masses = masses.with_quantities(
        {
            name: each.with_values(np.where(is_false.get(each.dims[-1], False), np.nan, each.values))
            for name, each in derivatives.items()
            if each.dims
        }
    )
    remark = (
        f"only monte_carlo has sensitivities to {listed(moving)}, on which a discrete variable or a basic event depends"
    )
    return masses.with_findings([Finding(OK, remark)] if moving else [])
