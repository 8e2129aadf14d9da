"""Search, verify, and search again until the verification holds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from cimrel.pipeline.context import Context
from cimrel.pipeline.dispatch.dispatcher import Dispatcher
from cimrel.pipeline.dispatch.evaluation import Evaluator
from cimrel.pipeline.optimizing.verifying import Verified, pf_of, verify
from cimrel.pipeline.running.choosing import kriging_context
from cimrel.pipeline.running.envelopes import why_unserved, with_envelopes
from cimrel.pipeline.running.reuse import with_past
from cimrel.reliability.arrays import Floats
from cimrel.reliability.design.goal import PF, Goal
from cimrel.reliability.design.learning import Learned, SurrogateSearch
from cimrel.reliability.design.programming import FEASIBLE, Solution
from cimrel.reliability.design.search import AIM, Search
from cimrel.reliability.errors import InputError, require
from cimrel.reliability.estimation.abilities import Kind
from cimrel.reliability.estimation.estimate import Finding, shared_evenly
from cimrel.reliability.estimation.model import Evaluate
from cimrel.reliability.methods import kriging
from cimrel.reliability.methods.catalogue import Method
from cimrel.reliability.methods.kriging.learning import TooManyInputsError
from cimrel.reliability.problem import Problem

_ATTEMPTS = 5  # the most verifications for one row; one or two mostly suffice
_BINDS = 0.3  # a limit that is met by less than this in beta is verified closely
_ACTIVE = 0.01  # a limit that is met by less than this in beta is active: it holds the design back
# The verified pf must use this share of an active limit. With less, the design could be better by over 0.1%.
_LEAST_SHARE = 2 * AIM - 1.005
_TOO_SAFE = 0.7  # with less than this share, it could be better by a percent or more, and the status says so

Check = Callable[[Search, Solution, int], Verified]


@dataclass(frozen=True, eq=False)
class Optimum:
    solution: Solution
    verified: Verified
    prices: Floats
    calls: int
    path: list[tuple[int, Solution]]
    """The calls by each step, and its design."""
    finding: Finding | None = None
    reused_calls: int = 0
    coarse_calls: int = 0


def find_optima(context: Context) -> list[Optimum]:
    """Return a verified optimum for each row of the study's `design_points`."""
    if context.job.built.problem.readings:
        cause = why_unserved(context)
        require(not cause, "method", cause)
        context, _ = with_envelopes(context)
    job = context.job
    assert job.built.goal is not None
    for misfit in filter(None, map(job.built.problem.envelope, range(job.built.problem.designs))):
        require(not misfit.misfit, "measured", misfit.misfit)
    if job.built.links or job.method.abilities.learns:
        return _on_a_surrogate(context, job.built.goal)
    problem, rows = job.built.problem, range(job.built.problem.designs)
    searches = [Search(problem.select(np.array([row])), job.built.goal, problem.evaluate_formulas) for row in rows]
    context.progress.expect(0, "searches")
    starts = {id(search): found for search, found in context.pool.map(_starts, searches)}
    candidates = [(row, searches[row], start) for row in rows for start in starts[id(searches[row])]]
    found: list[list[tuple[Solution, Solution, int]]] = [[] for _ in rows]
    for (row, _, start), (refined, calls) in context.pool.map(_refined, candidates):
        found[row].append((refined, start, calls))
        context.progress.advance(1)
    optima = []
    for search, own in zip(searches, found, strict=True):
        best, rough, _ = min(own, key=lambda each: (each[0].rank, each[0].x.tolist(), each[1].x.tolist()))
        path = [(0, search.at_the_start()), (0, rough), (sum(calls for *_, calls in own), best)]
        optima.append(_verified(search, path, partial(_by_the_method, context)))
    return optima


def _starts(search: Search) -> list[Solution]:
    return search.starts()


def _refined(candidate: tuple[int, Search, Solution]) -> tuple[Solution, int]:
    """Refine one start. Returns the optimum, and the number of points that were evaluated."""
    _, search, start = candidate
    calls: list[int] = []

    def counted(x: Floats, parameters: Floats) -> Floats:
        calls.append(len(x))
        return search.evaluate(x, parameters)

    return replace(search, evaluate=counted).optimum(start.x), sum(calls)


def _by_the_method(context: Context, search: Search, found: Solution, attempt: int) -> Verified:
    goal = search.goal
    binding = [limit.event for limit, margin in zip(goal.limits, found.constraints, strict=False) if margin < _BINDS]
    if PF in goal.objective.names:
        binding.append(None)  # the system's failure
    return verify(
        context,
        context.job.built.problem.at_points(search.at(found.x[None]).design_points),
        goal.events,
        binding,
        attempt,
    )


def _verified(
    search: Search, path: list[tuple[int, Solution]], check: Check, settle: Callable[[Floats], Floats] = np.asarray
) -> Optimum:
    """Of the designs that were verified, the best that keeps its limits; or else the last.

    `settle` is a journal's, so that a resumed verification is at the design of its stored runs.
    """
    goal = search.goal
    calls, found = path[-1]
    kept: list[tuple[Solution, Verified]] = []
    for attempt in range(_ATTEMPTS):
        found = found._replace(x=settle(found.x))
        verified = check(search, found, attempt)
        calls += verified.calls
        shares = _shares_of_the_limits(search, found, verified)
        path = [*path, (calls, found)]
        is_active = found.constraints[: len(shares)] < _ACTIVE
        if (shares <= 1).all():
            kept.append((found, verified))
        if ((shares <= 1) & (~is_active | (shares >= _LEAST_SHARE))).all() or attempt == _ATTEMPTS - 1:
            break
        search = search.calibrated(found.x, -ndtri(pf_of(verified, goal.events)))
        for worst in (verified.limited_by(limit).pf for limit in goal.limits if limit.is_annual):
            offset = float(ndtri(verified.system.pf) - ndtri(worst))
            search = replace(search, annual_offset=offset) if np.isfinite(offset) else search
        again = search.optimum(found.x, fits=1)
        if np.array_equal(again.x, found.x) or min(again.violation, found.violation) > FEASIBLE:
            break
        found = again
    found, verified = min(kept, key=lambda each: each[0].cost, default=(found, verified))
    return Optimum(found, verified, search.prices(found.x), calls, path, _if_too_safe(search, found, verified))


def _if_too_safe(search: Search, found: Solution, verified: Verified) -> Finding | None:
    """The search may have been held back by a limit that the design meets with room to spare."""
    for limit, margin, share in zip(
        search.goal.limits, found.constraints, _shares_of_the_limits(search, found, verified), strict=False
    ):
        if margin < _ACTIVE and share < _TOO_SAFE:
            cause = f"the search stopped at {limit.text}, but pf is only {share:.0%} of that limit"
            return Finding("not_converged", f"{cause}, so a better design may exist")
    return None


def _shares_of_the_limits(search: Search, found: Solution, verified: Verified) -> Floats:
    limits, problem = search.goal.limits, search.at(found.x[None])
    greatest = np.array([limit.greatest_pf(problem)[0] for limit in limits])
    return np.array([verified.limited_by(limit).pf for limit in limits]) / greatest


def _on_a_surrogate(context: Context, goal: Goal) -> list[Optimum]:
    job = context.job
    is_named = not job.method.abilities.may_learn
    options = job.options if job.method.abilities.learns else kriging.Options().for_problem(job.built.problem)
    options = kriging_context(context).job.options if job.method.kind is Kind.CHOOSES else options
    surrogate, learned = _learn(context, goal, options)
    totals = surrogate.learning.calls, surrogate.learning.reused_calls, surrogate.learning.coarse_calls
    counts = (shared_evenly(total, len(learned)).tolist() for total in totals)

    def by_the_surrogate(search: Search, found: Solution, _: int) -> Verified:
        problem = search.at(found.x[None])
        estimates = {event: surrogate.estimate(problem, event) for event in dict.fromkeys([None, *goal.events])}
        return Verified(estimates[None], {event: estimates[event] for event in goal.events})

    optima = []
    for row, (each, calls, reused, coarse) in enumerate(zip(learned, *counts, strict=True)):
        search, path = surrogate.search(row), [*each.path, (calls, each.solution)]
        if is_named:
            settle = partial(search.problem.journal.settle, f"row {row}, verified by {job.method.name}")
            found = _verified(search, path, partial(_by_the_method, context), settle)
        else:
            found = _verified(search, path, by_the_surrogate)
        finding = (None if is_named else each.finding) or found.finding
        optima.append(replace(found, finding=finding, reused_calls=reused, coarse_calls=coarse))
    return optima


def _learn(context: Context, goal: Goal, options: kriging.Options) -> tuple[SurrogateSearch, list[Learned]]:
    """Optimise every row on a surrogate. An interrupted job resumes as Kriging does, by its journal."""
    job, problem = context.job, context.job.built.problem

    def learn(problem: Problem, evaluate: Evaluate) -> tuple[SurrogateSearch, list[Learned]]:
        try:
            surrogate = SurrogateSearch(problem, goal, evaluate, options, job.settings.seed)
            return surrogate, [surrogate.optimise(row) for row in range(problem.designs)]
        except TooManyInputsError as error:
            raise InputError(f"{error}; sweep the designs with `cimrel run` and a target", "optimize") from None

    if not job.built.links:
        return learn(problem, problem.evaluate_formulas)
    job = replace(job, method=Method("kriging"), options=options)
    context = replace(context, job=job, part=("optimum",))
    with Dispatcher(context) as dispatcher:
        evaluate = Evaluator(problem, job.built.links, dispatcher.solver(0))
        ((_, found),) = dispatcher.map(lambda each: learn(each, evaluate), [with_past(problem, context, dispatcher)])
    return found
