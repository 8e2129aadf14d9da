"""A method's runs on all cases, within one budget of calls."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import listed
from cimrel.reliability.methods.conditioning.basic_events import basic_events, given_basic_events
from cimrel.reliability.methods.conditioning.discrete_values import discrete_variables, given_discrete_values
from cimrel.reliability.methods.protocol import Estimate, Evaluate, shared_evenly
from cimrel.reliability.problem import Problem

_LEAST_CALLS = 24  # no method can make anything of fewer; it is what Kriging needs for a plane
_MOST_SHARES = 3  # a case may spend a third of the calls that are left, however many cases may follow

Run = Callable[[Problem, Evaluate, Any], list[Estimate]]
"""(problem, evaluate, options) -> an estimate for each design"""


def needs_conditioning(problem: Problem) -> bool:
    return bool(basic_events(problem) or discrete_variables(problem))


def conditioned(run: Run, problem: Problem, evaluate: Evaluate, options: Any) -> list[Estimate]:
    """What `run` gives, if it never sees a discrete variable or a basic event."""
    calls = _Calls(evaluate)

    def run_within_budget(case: Problem, evaluate: Evaluate, to_follow: int) -> list[Estimate] | None:
        if getattr(options, "max_calls", None) is None:
            return run(case, evaluate, options)
        left = options.max_calls - len(calls.known)
        share = max(left // min(to_follow + 1, _MOST_SHARES), _LEAST_CALLS)
        return run(case, evaluate, replace(options, max_calls=share)) if left >= _LEAST_CALLS else None

    def without_events(case: Problem, evaluate: Evaluate, to_follow: int) -> list[Estimate] | None:
        if not discrete_variables(case):
            return run_within_budget(case, evaluate, to_follow)
        return given_discrete_values(case, lambda fixed, more: run_within_budget(fixed, evaluate, to_follow + more))

    if basic_events(problem):
        estimates = given_basic_events(problem, calls, without_events)
    else:
        estimates = given_discrete_values(problem, lambda fixed, more: run_within_budget(fixed, calls, more))
    made, failed = (shared_evenly(count, problem.designs).tolist() for count in (len(calls.known), calls.failed))
    return [
        _without_false_derivatives(replace(estimate, calls=made[design], failed_calls=failed[design]), problem)
        for design, estimate in enumerate(estimates)
    ]


class _Calls:
    """An `Evaluate` that calls the model once for each point, whichever cases ask."""

    def __init__(self, evaluate: Evaluate) -> None:
        self._evaluate, self.known = evaluate, dict[bytes, Floats]()

    def __call__(self, x: Floats, parameters: Floats) -> Floats:
        parameters = np.broadcast_to(parameters, (len(x), parameters.shape[-1]))
        keys = [row.tobytes() for row in np.hstack([x, parameters])]
        if new := {key: row for row, key in enumerate(keys) if key not in self.known}:
            rows = list(new.values())
            self.known.update(zip(new, self._evaluate(x[rows], parameters[rows]), strict=True))
        return np.array([self.known[key] for key in keys])

    @property
    def failed(self) -> int:
        return sum(bool(np.isnan(g).any()) for g in self.known.values())


def _without_false_derivatives(estimate: Estimate, problem: Problem) -> Estimate:
    """The cases hold the discrete variables and the events fixed, so they cannot say what a change in those does."""
    if "dpf_dmean" not in estimate.extras:
        return estimate
    fixed = [*discrete_variables(problem), *basic_events(problem).values()]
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
