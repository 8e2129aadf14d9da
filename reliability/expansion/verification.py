"""Hold a finished approximation against the model, and say what comes of that."""

import numpy as np

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.estimation.calls import Calls
from cimrel.reliability.estimation.estimate import Finding
from cimrel.reliability.estimation.influence import can_matter, sampled_influence, shares_of, strengths_of_a_plane
from cimrel.reliability.estimation.quantities import PROBABILITY, Quantity
from cimrel.reliability.expansion.approximation import Approximation
from cimrel.reliability.expansion.check import (
    FEW_FREE_POINTS,
    FREE_POINTS,
    Check,
    FreePoints,
    Question,
    check,
    free_points,
)
from cimrel.reliability.expansion.disagreements import tail_disagreements, unexplained_calls
from cimrel.reliability.probability.multinormal import Integral

# How far the rarer of pf and 1 - pf may be off in a result that is `ok`: about 0.1 and 0.07 in a beta of 3.5.
FIRST_ORDER_TOLERANCE = 0.35
SECOND_ORDER_TOLERANCE = 0.25


def verify(
    approximation: Approximation, integral: Integral, calls: Calls, most_calls: int
) -> tuple[list[Finding], dict[str, Quantity], FreePoints]:
    """What is wrong, if anything; `pf_check` with its interval; and the points on the quadratics."""
    system, failure_is_rarer = approximation.model.problem.system, integral.pf <= 0.5
    question = _question(approximation, integral)
    rare, tolerance, depth, centres = question.approximate, question.tolerance, question.depth, question.centres

    def occurs_in(g: Floats) -> Bools:
        return system.margin(g) > 0 if failure_is_rarer else system.margin(g) <= 0

    def occurs(u: Floats, otherwise: Bools) -> Bools:
        g = calls(u)
        return np.where(np.isnan(system.margin(g)), otherwise, occurs_in(g))

    tails = tail_disagreements(calls, approximation.explored, system.members.tolist(), centres, rare)
    question = question._replace(disagreements=np.vstack([tails, unexplained_calls(calls, occurs_in, depth, rare)]))
    points = free_points(question, FEW_FREE_POINTS if approximation.is_quick else FREE_POINTS)
    found = check(question, points, occurs, most_calls)
    results = check_results(found, failure_is_rarer)
    if found.confirms(rare, tolerance):
        return [], results, points
    outcome, (low, high) = "pf" if failure_is_rarer else "1 - pf", found.interval
    cause = f"sampling the model suggests a {outcome} near {found.probability:.2g} ({low:.2g} to {high:.2g})"
    doubt = "instead" if found.refutes(rare, tolerance) else f"and cannot confirm this one to {tolerance:.0%}"
    return [Finding("unreliable", f"{cause} {doubt}; use method=auto")], results, points


def influence_of(approximation: Approximation, integral: Integral, points: FreePoints | None) -> Floats:
    """Exact for one plane; and otherwise from points on the quadratics, by default new ones."""
    model = approximation.model
    mpps = [mpp for i in model.problem.system.members for mpp in approximation.explored[i].mpps]
    if len(mpps) == 1 and 0 < integral.pf < 1:
        alpha, u = model.embedded(mpps[0].alpha), model.embedded(mpps[0].u)
        return shares_of(strengths_of_a_plane(model.inputs, can_matter(model.problem), alpha, u))
    u, weights, depths, *_ = points or free_points(_question(approximation, integral), FREE_POINTS)
    return sampled_influence(model, u[depths > 0], weights[depths > 0])


def _question(approximation: Approximation, integral: Integral) -> Question:
    """With no disagreements yet."""
    side, rare = (1, integral.pf) if integral.pf <= 0.5 else (-1, 1 - integral.pf)
    centres = integral.means[integral.masses > 0] if side > 0 else approximation.survival_centres()
    tolerance = FIRST_ORDER_TOLERANCE if approximation.formula == "linear" else SECOND_ORDER_TOLERANCE
    masses = integral.masses[integral.masses > 0] if approximation.is_quick and side > 0 else None
    planes_fail = approximation.linearised.fails if integral.is_sampled and side > 0 else None
    several = any(len(approximation.explored[i].mpps) > 1 for i in approximation.system.members)
    return Question(
        rare, tolerance, lambda u: side * approximation.margin(u), centres, centres[:0], masses, planes_fail, several
    )


def check_results(found: Check, failure_is_rarer: bool = True) -> dict[str, Quantity]:
    pf, interval = (
        (found.probability, found.interval) if failure_is_rarer else (1 - found.probability, 1 - found.interval[::-1])
    )
    return {
        "pf_check": Quantity((), np.clip(pf, 0, 1)[...], "rough pf from the calls that checked it", PROBABILITY),
        "pf_check_interval": Quantity(("side",), interval, "95% interval on pf_check", PROBABILITY),
    }
