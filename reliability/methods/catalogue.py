"""Find a method by its name, and call it as a function."""

import importlib
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from cimrel.reliability.conditioning.conditioned import conditioned, needs_conditioning
from cimrel.reliability.estimation.abilities import Kind
from cimrel.reliability.estimation.estimate import Estimate
from cimrel.reliability.estimation.model import Evaluate, Model
from cimrel.reliability.estimation.watching import watched_by
from cimrel.reliability.problem import Problem


@dataclass(frozen=True)
class Method:
    """`name` is that of a module in `cimrel.reliability.methods`."""

    name: str

    @property
    def kind(self) -> Kind:
        """The module's `KIND`. One that states none has the kind of the function that it defines."""
        names = vars(self._module)
        return Kind(names.get("KIND", Kind.WHOLE_SWEEP if "estimate_sweep" in names else Kind.EACH_DESIGN))

    @property
    def options_class(self) -> Any:
        return self._module.Options

    def chain(self, options: Any) -> int:
        """How many consecutive designs must be done together."""
        return int(vars(self._module).get("CHAIN", 1)) if getattr(options, "frugal", True) else 1

    def estimate(self, problem: Problem, evaluate: Evaluate, options: Any, seed: int) -> list[Estimate]:
        """One for each design, here and now. The pipeline's `run_method` does the same on a cluster, and stores it."""
        if self.kind is Kind.SAMPLE_RANGES or not needs_conditioning(problem, self._smooths):
            return self._run(problem, evaluate, options, seed)
        run = partial(conditioned, partial(self._run, seed=seed), self._smooths)
        with watched_by(None):  # the pf of one case is not the problem's
            if self.kind is Kind.WHOLE_SWEEP:
                return run(problem, evaluate, options, seed)
            alone = (problem.select(np.array([design])) for design in range(problem.designs))
            return [run(each, evaluate, options, seed)[0] for each in alone]

    def _run(self, problem: Problem, evaluate: Evaluate, options: Any, seed: int) -> list[Estimate]:
        if self.kind is not Kind.EACH_DESIGN:
            return list(self._module.estimate_sweep(problem, evaluate, options, seed))
        models = [Model(problem, design, evaluate) for design in range(problem.designs)]
        if prepare := vars(self._module).get("prepare"):
            prepare(models, options)
        estimates, previous = [], None
        for design, model in enumerate(models):
            if previous and design % self.chain(options) and np.array_equal(previous.random, model.random):
                model.from_previous_design = previous.for_next_design
            estimates.append(self._one_design(model, options, seed))
            previous = model
        return estimates

    def _one_design(self, model: Model, options: Any, seed: int) -> Estimate:
        try:
            estimate = self._module.estimate(model, options, seed)
        except (ArithmeticError, np.linalg.LinAlgError) as error:  # the other designs may still succeed
            estimate = model.give_up("numerical_error", f"{type(error).__name__}: {error}")
        if self._smooths and model.collapsed_calls:
            cause = (
                f"the model collapsed in {model.collapsed_calls:,} calls, which {self.name} cannot follow; use kriging"
            )
            return replace(estimate, status="unreliable", message="; ".join(filter(None, (cause, estimate.message))))
        return estimate

    @property
    def _smooths(self) -> bool:
        return bool(vars(self._module).get("SMOOTHS"))

    @property
    def _module(self) -> ModuleType:
        return importlib.import_module(f"cimrel.reliability.methods.{self.name}")
