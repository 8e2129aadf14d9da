"""An optimisation's result: that of a study whose designs are the optima, and more."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtri

from cimrel.pipeline.context import Context
from cimrel.pipeline.optimizing.driver import Optimum, find_optima
from cimrel.pipeline.running.responses import with_responses, without_responses
from cimrel.pipeline.running.runner import assessed, run_method
from cimrel.reliability.arrays import Floats
from cimrel.reliability.design.goal import Goal
from cimrel.reliability.design.programming import FEASIBLE
from cimrel.reliability.errors import listed
from cimrel.reliability.estimation.estimate import (
    COARSE_CALLS,
    OK,
    REUSED_CALLS,
    Estimate,
    Finding,
    Labelled,
    shared_evenly,
    stack,
    verdict,
)
from cimrel.reliability.problem import Problem

_ACTIVE = 0.02  # a constraint whose margin in the search is less than this holds the design back
# These statuses are not reported for a component whose pf is below `_FAR_BELOW` times its limit.
_HARMLESS = ("no_failures", "few_failures", "budget", "imprecise", "stalled")
_FAR_BELOW = 0.1
_MARGIN = "by how much it is met: in beta, or in its own units"


def optimise(context: Context) -> xr.Dataset:
    """The stored study has the optima as its design points, so that it can be reanalysed or run as any other."""
    job, optima = context.job, find_optima(without_responses(context))
    built, goal = job.built, job.built.goal
    assert goal is not None
    points = built.problem.design_points.copy()
    points[:, goal.places] = [each.solution.x for each in optima]
    problem = built.problem.at_points(points)
    columns = built.labels | dict(zip(problem.parameters, points.T.tolist(), strict=True))
    built = replace(built, problem=problem, study=built.study.model_copy(update={"design_points": columns}))
    sweep = stack([_estimate(goal, problem.select(np.array([row])), each) for row, each in enumerate(optima)])
    context = replace(context, job=replace(job, built=built))
    if context.failed_runs:  # the search and every verification count, as they do in `calls`
        sweep = replace(sweep, failed_calls=shared_evenly(len(context.failed_runs), len(optima)))
    dataset = assessed(context, with_responses(context, sweep, run_method))
    names = [problem.parameters[place] for place in goal.places]
    texts = [*(limit.text for limit in goal.limits), *goal.condition_texts]
    labels = {"constraint": texts, "optimized": names}
    dataset["constraint_active"] = dataset["constraint_active"].astype(bool)
    return dataset.assign_coords({dim: np.array(each, dtype=object) for dim, each in labels.items()})


def _estimate(goal: Goal, problem: Problem, optimum: Optimum) -> Estimate:
    system = optimum.verified.system
    limited = [optimum.verified.limited_by(limit) for limit in goal.limits]
    greatest = np.array([limit.greatest_pf(problem)[0] for limit in goal.limits])
    extras = {name: extra for name, extra in system.extras.items() if "step" not in extra.dims}
    extras["objective"] = Labelled((), goal.objective_at(problem, np.array([system.pf]))[0, ...], "at the optimum")
    extras |= _of_constraints(goal, problem, optimum, limited, greatest) | _of_the_search(goal, optimum)
    status, message = verdict(_findings(goal, optimum, limited, np.array([each.pf for each in limited]) / greatest))
    return replace(system, calls=optimum.calls, status=status, message=message, extras=extras)


def _of_constraints(
    goal: Goal, problem: Problem, optimum: Optimum, limited: Sequence[Estimate], greatest: Floats
) -> dict[str, Labelled]:
    """The limits come first, and then the conditions, which have no probability."""
    dims = ("constraint",)
    pf = [each.pf for each in limited]
    conditions = -problem.by_design(goal.conditions)[0]
    blank = np.full(len(conditions), np.nan)
    prices = optimum.prices * (-1 if goal.maximises else 1)
    intervals = np.array([*(each.interval for each in limited), *zip(blank, blank, strict=True)]).reshape(-1, 2)
    return {
        "constraint_pf": Labelled(dims, np.r_[pf, blank], "the verified probability that it limits"),
        "constraint_pf_interval": Labelled((*dims, "side"), intervals, "95% interval on that"),
        "constraint_limit": Labelled(dims, np.r_[greatest, blank], "the greatest pf that it allows"),
        "constraint_margin": Labelled(dims, np.r_[ndtri(greatest) - ndtri(pf), conditions], _MARGIN),
        "constraint_active": Labelled(dims, 1.0 * (optimum.solution.constraints < _ACTIVE), "whether it binds"),
        "beta_cost": Labelled(dims, np.r_[prices, blank], "change of the objective for one more unit of beta"),
    }


def _of_the_search(goal: Goal, optimum: Optimum) -> dict[str, Labelled]:
    x = optimum.solution.x
    lower, upper = goal.box
    calls, steps = zip(*optimum.path, strict=True)
    objectives = np.array([each.cost for each in steps]) * (-1 if goal.maximises else 1)
    coarse = Labelled((), np.array(optimum.coarse_calls), "calls of coarse models")
    return {
        "optimum": Labelled(("optimized",), x, "the optimised parameters"),
        "at_bound": Labelled(("optimized",), 1.0 * (x >= upper) - (x <= lower), "-1 at its lower end, 1 at its upper"),
        "search_calls": Labelled(("search_step",), np.array(calls), "by each step"),
        "search_objective": Labelled(("search_step",), objectives, "at each step"),
        "search_design": Labelled(("search_step", "optimized"), np.array([each.x for each in steps]), "at each step"),
        REUSED_CALLS: Labelled((), np.array(optimum.reused_calls), "earlier runs that it learned from"),
    } | ({COARSE_CALLS: coarse} if optimum.coarse_calls else {})


def _findings(goal: Goal, optimum: Optimum, limited: Sequence[Estimate], shares: Floats) -> list[Finding]:
    system = optimum.verified.system
    findings = [optimum.finding] if optimum.finding else []
    broken = [
        f"{limit.text} (pf is {each.pf:.3g})"
        for limit, each, share in zip(goal.limits, limited, shares, strict=True)
        if not share <= 1
    ]
    margins = optimum.solution.constraints[len(limited) :]
    broken += [text for text, margin in zip(goal.condition_texts, margins, strict=True) if margin < -FEASIBLE]
    if broken and optimum.solution.violation > FEASIBLE:
        findings.insert(
            0,
            Finding(
                "infeasible", f"no design was found that meets all constraints; the nearest breaks {listed(broken)}"
            ),
        )
    elif broken:
        findings.insert(0, Finding("unverified", f"the search ended on a design that breaks {listed(broken)}"))
    for limit, each, share in zip(goal.limits, limited, shares, strict=True):
        is_harmless = each.status in _HARMLESS and share < _FAR_BELOW
        if limit.event is not None and each.status not in (OK, system.status) and not is_harmless:
            findings.append(Finding(each.status, f"{limit.text}: {each.message}"))
    if system.message:
        findings.append(Finding(system.status, system.message))
    return findings
