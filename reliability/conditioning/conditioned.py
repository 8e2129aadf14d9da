"""All the runs of a method that one problem needs, within one budget of calls."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.conditioning.basic_events import basic_events, given_basic_events
from cimrel.reliability.conditioning.discrete_values import discrete_variables, given_discrete_values
from cimrel.reliability.conditioning.evidence import as_reported, given_evidence, without_unresolved_times
from cimrel.reliability.errors import listed
from cimrel.reliability.estimation.estimate import Estimate, shared_evenly, unknown_joint_pf
from cimrel.reliability.estimation.model import Evaluate, Model
from cimrel.reliability.methods import importance
from cimrel.reliability.problem import Problem

_LEAST_CALLS = 24  # no method can make anything of fewer; it is what Kriging needs for a plane
_LEAST_SAMPLES = 100  # and the sampling methods take no smaller budget than this
_MOST_SHARES = 3  # a run may spend a third of the calls that are left, however many runs may follow
# Evidence that is formulas alone is integrated by importance sampling to this error, whatever the method: it costs no
# model call, and adds next to nothing to the method's own error.
_EVIDENCE_COV = 0.005
_EVIDENCE_SHARE = 0.6  # of `target_cov`, where the evidence needs the model: the two errors then add up to the target

Run = Callable[[Problem, Evaluate, Any], list[Estimate]]
"""(problem, evaluate, options) -> an estimate for each design"""


def needs_conditioning(problem: Problem, smooths: bool) -> bool:
    return bool(problem.layout or (smooths and (basic_events(problem) or discrete_variables(problem))))


def conditioned(
    run: Run, smooths: bool, problem: Problem, evaluate: Evaluate, options: Any, seed: int
) -> list[Estimate]:
    """What `run` gives on plain problems. If it `smooths`, those have no discrete variable or basic event either."""
    calls = _Calls(evaluate, remembers=smooths)
    runs = _Runs(run, smooths, options, seed, calls)
    if smooths and basic_events(problem):
        estimates = given_basic_events(problem, calls, runs.without_events)
    else:
        cause = "method.max_calls ran out on the evidence"
        spent = Estimate(np.nan, unknown_joint_pf(len(problem.components)), 0, status="budget", message=cause)
        estimates = runs.without_events(problem, calls, 0) or [spent] * problem.designs
    made, failed = (shared_evenly(count, problem.designs).tolist() for count in (calls.made, calls.failed))
    estimates = [replace(each, calls=made[d], failed_calls=failed[d]) for d, each in enumerate(estimates)]
    return [_without_false_derivatives(without_unresolved_times(each), problem) for each in estimates]


class _Calls:
    """An `Evaluate` that counts. If it `remembers`, it calls the model once for each point, whichever runs ask."""

    def __init__(self, evaluate: Evaluate, remembers: bool) -> None:
        self._evaluate, self._remembers, self._known = evaluate, remembers, dict[bytes, Floats]()
        self.made = self.failed = 0

    def __call__(self, x: Floats, parameters: Floats) -> Floats:
        if not self._remembers:
            return self._counted(x, parameters)
        parameters = np.broadcast_to(parameters, (len(x), parameters.shape[-1]))
        keys = [row.tobytes() for row in np.hstack([x, parameters])]
        if new := {key: row for row, key in enumerate(keys) if key not in self._known}:
            rows = list(new.values())
            self._known.update(zip(new, self._counted(x[rows], parameters[rows]), strict=True))
        return np.array([self._known[key] for key in keys])

    def _counted(self, x: Floats, parameters: Floats) -> Floats:
        g = self._evaluate(x, parameters)
        self.made += len(g)
        self.failed += int(np.isnan(g).any(axis=1).sum())
        return g


@dataclass(frozen=True)
class _Runs:
    """Each step takes a problem, the function for its G, and how many runs may follow. None says: out of calls."""

    run: Run
    smooths: bool
    options: Any
    seed: int
    calls: _Calls

    def without_events(self, problem: Problem, evaluate: Evaluate, to_follow: int) -> list[Estimate] | None:
        if problem.layout is None:
            return self._plain(problem, evaluate, to_follow)
        columns = list(problem.layout.evidence)

        def solve_evidence(evidence: Problem) -> list[Estimate] | None:
            if not evidence.has_models:
                models = (Model(evidence, design, evidence.evaluate_formulas) for design in range(evidence.designs))
                return [
                    importance.estimate(model, importance.Options(_EVIDENCE_COV), self.seed + 1) for model in models
                ]
            runs = self
            if getattr(self.options, "target_cov", None):
                runs = replace(
                    self, options=replace(self.options, target_cov=_EVIDENCE_SHARE * self.options.target_cov)
                )
            return runs._plain(evidence, lambda x, parameters: evaluate(x, parameters)[:, columns], to_follow + 1)

        return given_evidence(problem, lambda unrolled: self._plain(unrolled, evaluate, to_follow), solve_evidence)

    def _plain(self, problem: Problem, evaluate: Evaluate, to_follow: int) -> list[Estimate] | None:
        if not (self.smooths and discrete_variables(problem)):
            return self._within_budget(problem, evaluate, to_follow)
        return given_discrete_values(problem, lambda case, more: self._within_budget(case, evaluate, to_follow + more))

    def _within_budget(self, problem: Problem, evaluate: Evaluate, to_follow: int) -> list[Estimate] | None:
        options, least = self.options, _LEAST_CALLS if self.smooths else _LEAST_SAMPLES
        if getattr(options, "max_calls", None) is not None and (self.calls.made or to_follow):
            left = options.max_calls - self.calls.made
            if left < least:
                return None
            options = replace(options, max_calls=max(left // min(to_follow + 1, _MOST_SHARES), least))
        return [as_reported(estimate, problem) for estimate in self.run(problem, evaluate, options)]


def _without_false_derivatives(estimate: Estimate, problem: Problem) -> Estimate:
    """The cases hold the discrete variables and the events fixed, so they cannot say what a change in those does."""
    if "dpf_dmean" not in estimate.extras:
        return estimate
    fixed = [*discrete_variables(problem), *(i for i, each in enumerate(problem.variables) if each.is_basic_event)]
    names = {name for index in fixed for name in problem.variables[index].arguments.names}
    moving = [index for index, name in enumerate(problem.parameters) if name in names]
    extras = dict(estimate.extras)
    for name, extra in estimate.extras.items():
        if "dpf_d" in name:
            extras[name] = extra._replace(values=extra.values.copy())
            extras[name].values[..., moving if name.endswith("parameter") else fixed] = np.nan
    if not moving:
        return replace(estimate, extras=extras)
    remark = f"only monte_carlo has sensitivities to {listed([problem.parameters[index] for index in moving])}, "
    remark += "on which a discrete variable or a basic event depends"
    return replace(estimate, extras=extras, message="; ".join(filter(None, (estimate.message, remark))))
