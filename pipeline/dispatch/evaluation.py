"""Where a task's G comes from: formulas alone, a cheap model on the task's own worker, or the dispatcher."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from cimrel.pipeline.solvers.chain import Link, Solve, all_values
from cimrel.pipeline.solvers.outcome import Runner, run_here
from cimrel.pipeline.solvers.user_files import Dependencies
from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import RunError
from cimrel.reliability.models import output_names
from cimrel.reliability.problem import Problem


@dataclass(frozen=True, eq=False)
class InPlace:
    """A `Solve` that calls vectorised functions where it is, and stores nothing."""

    runners: Mapping[str, Runner] = field(default_factory=dict)
    dependencies: dict[str, Dependencies] = field(default_factory=dict)
    """By model: the files that its calls have loaded."""

    def __call__(self, link: Link, points: Floats) -> Floats:
        runner = self.runners[link.name]
        parts = []
        for outcome in run_here(runner, points):
            self.dependencies[link.name] = self.dependencies.get(link.name, {}) | outcome.dependencies
            errors = {row: failure.message for row, failure in outcome.failures.items()}
            if len(errors) == runner.batch_size and not link.has_collapsed(errors[0]):
                raise RunError(f"models.{link.name}: {len(errors):,} points in a row failed: {errors[0]}")
            parts.append(link.checked(outcome.values, errors))
        return np.concatenate(parts)


class Evaluator:
    """An `Evaluate`, which also keeps the models' outputs of its latest call, (points, outputs)."""

    def __init__(self, problem: Problem, links: Sequence[Link], solve: Solve) -> None:
        self._problem, self._links, self._solve = problem, links, solve
        self.outputs = output_names(problem.uses, [link.name for link in links])
        self.latest: Floats = np.empty((0, len(self.outputs)))

    def __call__(self, x: Floats, parameters: Floats) -> Floats:
        values = all_values(self._problem, self._links, self._solve, x, parameters)
        self.latest = np.array([values[name] for name in self.outputs]).reshape(-1, len(x)).T
        return self._problem.limit_states.evaluate(values, len(x))
