"""`method=auto`: run the methods that `reliability.methods.auto` names, each as a job on some of the designs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cimrel.pipeline.config.job import Job
from cimrel.pipeline.context import Context
from cimrel.pipeline.dispatch.dispatcher import Dispatcher
from cimrel.pipeline.dispatch.evaluation import Evaluator
from cimrel.pipeline.running.further_calls import with_further_calls
from cimrel.pipeline.schema.models import FunctionModel
from cimrel.pipeline.solvers.chain import Link
from cimrel.pipeline.storage.output import Output
from cimrel.pipeline.storage.provenance import descriptions, read_choice, read_choices, write_choice
from cimrel.reliability.arrays import Floats
from cimrel.reliability.conditioning.early_times import EARLY_COV
from cimrel.reliability.conditioning.envelopes import misfit_of
from cimrel.reliability.estimation.estimate import OK, Estimate, Labelled, Sweep, stack, unstack
from cimrel.reliability.estimation.masses import read_out
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.estimation.precision import LEAST_CALLS, RareOptions
from cimrel.reliability.methods import auto, exact, kriging
from cimrel.reliability.methods.catalogue import Method

Run = Callable[[Context], Sweep]

# Importance sampling and its check take some ten thousand calls: at this time for each, three minutes on one core.
_SLOW_SECONDS = 0.02
# Two calls must work before a function counts as slow, since the first may compile or load something. A busy machine
# can delay several in a row, so there are up to eight, unless they take longer than such a delay does.
_TIMED_CALLS, _MOST_TIMED_CALLS = 2, 8
_LONGEST_DELAY = 0.25  # seconds
_TOLERANCE_PER_COV = 0.8  # Kriging's own default, 0.04, for that of 0.05 here


def run_chosen(context: Context, run: Run) -> Sweep:
    """With `method_used` for each design."""
    choice, problem = _Choice(context, run), context.job.built.problem
    designs = choice.with_explained_readings()
    if context.job.is_exact:
        choice.exactly(designs)
    elif slow := why_kriging(context):
        choice.by_kriging(designs, slow)
    elif not problem.has_components:
        choice.for_responses(designs)
    else:
        choice.by_sampling(designs)
    every = range(problem.designs)
    sweep = stack([choice.estimates[design] for design in every])
    used = Labelled((), np.array([choice.used[design] for design in every], dtype=object), "the method that gave pf")
    sweep = replace(sweep, extras={**sweep.extras, "method_used": used})
    further = choice.calls - sweep.calls, choice.failed_calls - sweep.failed_calls
    return with_further_calls(sweep, *further, "by other methods")


def is_by_kriging(job: Job, sweep: Sweep) -> bool:
    """Whether Kriging gave the job's estimates, by name or by the choice of `auto`."""
    used = sweep.extras.get("method_used")
    return job.method.abilities.learns if used is None else "kriging" in used.values


def why_kriging(context: Context) -> str:
    """Nothing, if `auto` samples."""
    if context.job.built.links and not context.job.built.problem.has_components:
        return "the responses need a model"
    return "there are readings of a model" if context.job.built.problem.has_readings_of_models else why_slow(context)


def why_slow(context: Context) -> str:
    """Nothing, for formulas and quick functions. A function is timed once, and the verdict is stored with its runs."""
    built = context.job.built
    if not built.links:
        return ""
    if not all(isinstance(built.study.models[link.name], FunctionModel) for link in built.links):
        return "the model is run by hand" if any(link.is_manual for link in built.links) else "the model is a program"
    place = Output(context.job.evaluations), built.links[0].folder, context.key("auto", with_system=False)
    seconds = read_choice(*place) or _seconds_if_slow_before(context)
    if seconds is None and not context.attributes.get("partial"):
        write_choice(*place, seconds := _seconds_for_a_call(context))
    return f"a call takes {seconds:.2g} s" if seconds and _is_slow(seconds, context) else ""


def _is_slow(seconds: float, context: Context) -> bool:
    return seconds * context.job.built.problem.runs_per_point > _SLOW_SECONDS


def _seconds_if_slow_before(context: Context) -> float | None:
    """A function that was slow before a file of its data changed is taken to be slow still."""
    store, setup = Output(context.job.evaluations), context.job.built.links[0].identity.setup
    alike = (folder for folder, each in descriptions(store).items() if each and each.setup == setup)
    seconds = max((each for folder in alike for each in read_choices(store, folder)), default=0)
    return seconds if _is_slow(seconds, context) else None


def kriging_context(context: Context) -> Context:
    """That of the job which a slow model gets."""
    job = context.job
    options: dict[str, Any] = {
        "max_calls": job.options.max_calls and min(job.options.max_calls, kriging.MOST_CALLS),
        "tolerance": _TOLERANCE_PER_COV * job.options.cov(True),
    }
    by_hand = dict(kriging.ABILITIES.options_by_hand) if any(link.is_manual for link in job.built.links) else {}
    return with_method(
        context,
        "kriging",
        range(job.built.problem.designs),
        kriging.Options(**options | by_hand).for_problem(job.built.problem),
    )


def _seconds_for_a_call(context: Context) -> float:
    """At points near the median. They are drawn by the study's hash, so that no other job has stored them."""
    built = context.job.built
    rng = np.random.default_rng(int(context.key("timing", with_system=False), 16))
    with Dispatcher(replace(context, failed_runs={})) as dispatcher:
        solve = dispatcher.solver(0)

        def first_uses(link: Link, points: Floats) -> Floats:
            """One run of each batch is enough to time the model, and the others get its responses."""
            return np.repeat(solve(link, points[:1]), len(points), axis=0)

        model = Model(built.problem, 0, Evaluator(built.problem, built.links, first_uses))
        for _ in range(_MOST_TIMED_CALLS):
            model.standard(rng.standard_normal((1, model.dimension)) / 2)
            seconds = dispatcher.monitor.least_seconds
            is_clear = not _is_slow(seconds, context) or seconds > _LONGEST_DELAY
            if is_clear and model.calls - model.failed_calls >= _TIMED_CALLS:
                break
    return dispatcher.monitor.least_seconds


def with_method(context: Context, name: str, designs: Sequence[int], options: Any) -> Context:
    """That of a further job, on some of the designs."""
    own = context.with_problem(context.job.built.problem.select(np.array(designs)))
    return replace(own, job=replace(own.job, method=Method(name), options=options), designs=tuple(designs))


def of_a_shorter_life(context: Context, steps: int, purpose: str) -> Context:
    """That of a further job, on the first steps of time."""
    return replace(
        context.with_problem(context.job.built.problem.until(steps)), part=(*context.part, f"{purpose}, {steps} steps")
    )


class _Choice:
    def __init__(self, context: Context, run: Run) -> None:
        self._context, self._run, self._problem = context, run, context.job.built.problem
        self._cov, self._max_calls = (
            context.job.options.cov(self._problem.with_response_columns.has_models),
            context.job.options.max_calls,
        )
        self.estimates: dict[int, Estimate] = {}
        self.used: dict[int, str] = {}
        self.calls, self.failed_calls = np.zeros((2, self._problem.designs), dtype=np.int64)

    def with_explained_readings(self) -> list[int]:
        """The designs that need a method. The others get no estimate, and the reason."""
        misfits = {design: misfit_of(self._problem, design) for design in range(self._problem.designs)}
        self._keep("", {design: read_out(misfit) for design, misfit in misfits.items() if misfit})
        return [design for design, misfit in misfits.items() if not misfit]

    def exactly(self, designs: list[int]) -> None:
        self._keep(
            "exact", dict(zip(designs, unstack(exact.exact_sweep(self._problem, with_history=True)), strict=True))
        )

    def by_kriging(self, designs: list[int], reason: str) -> None:
        found = self._counted(kriging_context(self._context))
        self._keep(
            "kriging", {design: auto.with_reason(found[design], f"kriging, since {reason}") for design in designs}
        )
        unserved = [design for design in designs if found[design].status == "too_many_variables"]
        has_users_budget = self._max_calls is not None  # importance sampling's own is far too large for a slow model
        if unserved and self._problem.has_components and has_users_budget and self._calls_left(unserved) >= LEAST_CALLS:
            self._by_importance(unserved, {}, "Kriging cannot serve this study")

    def by_sampling(self, designs: list[int]) -> None:
        if self._problem.has_models:
            self._by_importance(designs, {}, "the function is quick")
            return
        trial = auto.PlainTrial.of(self._problem, self._cov, self._max_calls)
        plain = self._counted(with_method(self._context, "monte_carlo", designs, trial))
        self._keep("monte_carlo", {d: auto.with_reason(each, "monte_carlo") for d, each in plain.items()})
        rare = [design for design in designs if not auto.is_precise(plain[design], self._cov)]
        self._resolve_early_times(sorted(set(designs) - set(rare)))
        if rare:
            self._by_importance(rare, plain, "plain samples saw too few failures")

    def for_responses(self, designs: list[int]) -> None:
        """Of formulas. Kriging has nothing to learn there, and only draws its widened samples."""
        problem, options = self._problem, auto.ForResponses.of(self._problem, self._cov, self._max_calls)
        self._keep("monte_carlo", self._counted(with_method(self._context, "monte_carlo", designs, options)))
        open_ = [d for d in designs if auto.needs_widened_samples(self.estimates[d], problem, self._cov)]
        if open_ and self._calls_left(open_) >= kriging.MOST_SAMPLES:
            found = self._estimates("kriging", open_)
            errors = {d: [auto.response_error(each[d], problem) for each in (found, self.estimates)] for d in open_}
            self._keep("widened sampling", {d: found[d] for d, (new, old) in errors.items() if new <= old})

    def _resolve_early_times(self, designs: list[int]) -> None:
        steps = {design: auto.unresolved_steps(self.estimates[design]) for design in designs}
        for count in sorted(set(steps.values()) - {0}):
            alike = [design for design in designs if steps[design] == count]
            if self._calls_left(alike) >= LEAST_CALLS:
                options = RareOptions(max(self._cov, EARLY_COV), self._calls_left(alike))
                shorter = of_a_shorter_life(self._context, count, "early times")
                found = self._counted(with_method(shorter, "importance", alike, options))
                self.estimates |= {d: auto.with_first_steps(self.estimates[d], found[d]) for d in alike}

    def _by_importance(self, designs: list[int], plain: dict[int, Estimate], reason: str) -> None:
        if self._calls_left(designs) < LEAST_CALLS:
            if not plain:
                self._keep("kriging", self._counted(kriging_context(self._context)))
            return
        found = self._estimates("importance", designs, target_cov=self._cov, max_calls=self._calls_left(designs))
        verdicts = {design: ("monte_carlo", each) for design, each in plain.items() if design in found}
        checks: dict[str, dict[str, Any]] = {"subset": {"target_cov": max(auto.CONFIRMING_COV, self._cov)}, "sorm": {}}
        checks = {
            name: each for name, each in checks.items() if not (self._problem.readings and Method(name).why_no_readings)
        }
        for name in sorted(checks, reverse=not self._problem.has_models):  # on a model, the cheaper goes first
            undecided = (d for d in designs if d not in verdicts or auto.opinion(found[d], verdicts[d][1]) == "none")
            open_ = [design for design in undecided if found[design].status == OK]
            if open_ and self._calls_left(open_) >= LEAST_CALLS:
                others = self._estimates(name, open_, max_calls=self._calls_left(open_), **checks[name])
                verdicts |= {design: (name, each) for design, each in others.items()}
        self._keep(
            "importance", {d: _judged(found[d], verdicts.get(d), f"importance, since {reason}") for d in designs}
        )

    def _calls_left(self, designs: list[int]) -> int:
        return int(self._max_calls - self.calls[designs].max()) if self._max_calls else RareOptions.max_calls

    def _estimates(self, name: str, designs: list[int], **options: Any) -> dict[int, Estimate]:
        return self._counted(with_method(self._context, name, designs, Method(name).options_class(**options)))

    def _counted(self, context: Context) -> dict[int, Estimate]:
        context.progress.begin(context.job.method.name)
        sweep = self._run(context)
        self.calls[list(context.designs)] += sweep.calls
        self.failed_calls[list(context.designs)] += sweep.failed_calls
        return dict(zip(context.designs, unstack(sweep), strict=True))

    def _keep(self, name: str, estimates: dict[int, Estimate]) -> None:
        self.estimates |= estimates
        self.used |= dict.fromkeys(estimates, name)


def _judged(estimate: Estimate, verdict: tuple[str, Estimate] | None, reason: str) -> Estimate:
    says = auto.opinion(estimate, verdict[1]) if verdict else "none"
    if verdict is None or says == "none":
        return auto.with_reason(estimate, f"{reason}; no other method could confirm it", "unchecked")
    if says == "agrees":
        return auto.with_reason(estimate, f"{reason}; confirmed by {verdict[0]}")
    return auto.with_reason(estimate, f"{reason}; but {verdict[0]} finds more failure", "unreliable")
