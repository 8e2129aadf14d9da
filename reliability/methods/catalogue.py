"""Find a method by its name, and call it as a function."""

import importlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from cimrel.reliability.conditioning.conditioned import conditioned, needs_conditioning
from cimrel.reliability.conditioning.envelopes import lacking_envelopes, with_envelopes, with_the_doubts
from cimrel.reliability.estimation.abilities import Abilities, EstimateOne, Kind, Takes
from cimrel.reliability.estimation.estimate import Estimate, Finding
from cimrel.reliability.estimation.masses import Masses, read_out
from cimrel.reliability.estimation.model import Evaluate, Model
from cimrel.reliability.estimation.watching import watched_by
from cimrel.reliability.methods import importance
from cimrel.reliability.problem import Problem

# Evidence that is formulas alone is integrated to this error, whatever the method. It adds next to nothing to any.
_EVIDENCE_COV = 0.005


@dataclass(frozen=True)
class Method:
    """`name` is that of a module in `cimrel.reliability.methods`."""

    name: str

    @property
    def abilities(self) -> Abilities:
        """The module's `ABILITIES`. One that states only its `KIND`, or not even that, has the usual ones."""
        names = vars(self._module)
        kind = names.get("KIND", Kind.WHOLE_SWEEP if "estimate_sweep" in names else Kind.EACH_DESIGN)
        return names.get("ABILITIES", Abilities(kind))

    @property
    def kind(self) -> Kind:
        return self.abilities.kind

    @property
    def options_class(self) -> Any:
        return self._module.Options

    def estimate(self, problem: Problem, evaluate: Evaluate, options: Any, seed: int) -> list[Estimate]:
        """One for each design, here and now. The pipeline's `run_method` does the same on a cluster, and stores it."""
        if problem.readings is None:
            return self._estimate(problem, evaluate, options, seed)
        if cause := self.why_no_readings:
            return [read_out(Masses.unknown(len(problem.components), "unsupported", cause))] * problem.designs
        if not problem.has_readings_of_models:
            problem = with_envelopes(problem, lambda alone: alone.evaluate_formulas, seed)
        assert problem.solvers or not lacking_envelopes(problem)
        return with_the_doubts(problem, self._estimate(problem, evaluate, options, seed))

    @property
    def why_no_readings(self) -> str:
        """Nothing, if it can serve a study that has `measured`."""
        is_smooth = self.abilities.takes is Takes.SMOOTH_LIMIT_STATES
        return f"{self.name} cannot serve a study with `measured`; use method=auto" if is_smooth else ""

    @property
    def why_no_responses(self) -> str:
        """Nothing, if it can give a study's `responses`."""
        cause = f"{self.name} cannot give `responses`; use method=auto, kriging or monte_carlo"
        return "" if self.abilities.gives_responses else cause

    def _estimate(self, problem: Problem, evaluate: Evaluate, options: Any, seed: int) -> list[Estimate]:
        least = None if self.abilities.learns else self.abilities.least_calls
        if least and options.max_calls and problem.runs_per_point > 1:
            points = options.max_calls // problem.runs_per_point  # the budget is in runs, and the method counts points
            if points < least:
                cause = (
                    f"each point needs {problem.runs_per_point:,} runs, so method.max_calls is too small; use kriging"
                )
                return [read_out(Masses.unknown(len(problem.components), "budget", cause))] * problem.designs
            options = replace(options, max_calls=points)

        def read(found: Masses | Estimate) -> Estimate:
            """Each design's as soon as it is done, since masses hold megabytes of samples."""
            return read_out(found, problem.reporting.has_time) if isinstance(found, Masses) else found

        if not needs_conditioning(problem, self.abilities):
            return [read(found) for found in self._run(problem, evaluate, options, seed)]
        alone = (Model(problem.select(np.array([design])), 0, evaluate) for design in range(problem.designs))
        with watched_by(None):  # the pf of one case is not the problem's
            return [read(self._conditioned(model, options, seed)) for model in alone]

    def _conditioned(self, model: Model, options: Any, seed: int) -> Masses:
        def run(problem: Problem, evaluate: Evaluate, options: Any) -> Masses:
            (found,) = self._run(problem, evaluate, options, seed)
            return found if isinstance(found, Masses) else Masses.of(found)

        integrate = partial(importance.estimate, options=importance.Options(_EVIDENCE_COV), seed=seed + 1)
        return conditioned(model, run, self.abilities, options, integrate)

    def _run(self, problem: Problem, evaluate: Evaluate, options: Any, seed: int) -> Iterable[Masses | Estimate]:
        if self.kind is not Kind.EACH_DESIGN:
            return list(self._module.estimate_sweep(problem, evaluate, options, seed))
        models = [Model(problem, design, evaluate) for design in range(problem.designs)]
        in_turn = self.abilities.in_turn
        estimate = in_turn(models, options) if in_turn else self._module.estimate
        return (self._one_design(estimate, model, options, seed) for model in models)

    def _one_design(self, estimate: EstimateOne, model: Model, options: Any, seed: int) -> Masses | Estimate:
        try:
            found = estimate(model, options, seed)
        except (ArithmeticError, np.linalg.LinAlgError) as error:  # the other designs may still succeed
            found = model.give_up("numerical_error", f"{type(error).__name__}: {error}")
        masses = model.counted(found) if isinstance(found, Masses) else Masses.of(found)
        if self.abilities.takes is Takes.SMOOTH_LIMIT_STATES and model.collapsed_calls:
            cause = (
                f"the model collapsed in {model.collapsed_calls:,} calls, which {self.name} cannot follow; use kriging"
            )
            return replace(masses, findings=(Finding("unreliable", cause), *masses.findings))
        return masses if isinstance(found, Masses) else found

    @property
    def _module(self) -> ModuleType:
        return importlib.import_module(f"cimrel.reliability.methods.{self.name}")
