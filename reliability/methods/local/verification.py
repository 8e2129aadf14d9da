"""Hold a finished approximation against the model, and say what comes of that."""

import numpy as np

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.methods.local.approximation import Approximation
from cimrel.reliability.methods.local.calls import Calls
from cimrel.reliability.methods.local.check import FEW_FREE_POINTS, FREE_POINTS, Check, Question, check
from cimrel.reliability.methods.local.suspects import tail_suspects, unexplained_calls
from cimrel.reliability.methods.protocol import Finding, Labelled
from cimrel.reliability.probability.multinormal import Integral

# How far the rarer of pf and 1 - pf may be off in a result that is `ok`: about 0.1 and 0.07 in a beta of 3.5.
FIRST_ORDER_TOLERANCE = 0.35
SECOND_ORDER_TOLERANCE = 0.25


def verify(
    approximation: Approximation, integral: Integral, calls: Calls, most_calls: int
) -> tuple[list[Finding], dict[str, Labelled]]:
    """What is wrong, if anything; and `pf_check` with its interval."""
    system, failure_is_rarer = approximation.model.problem.system, integral.pf <= 0.5
    side, rare = (1, integral.pf) if failure_is_rarer else (-1, 1 - integral.pf)

    def depth(u: Floats) -> Floats:
        return side * approximation.margin(u)

    def occurs_in(g: Floats) -> Bools:
        return system.margin(g) > 0 if failure_is_rarer else system.margin(g) <= 0

    def occurs(u: Floats, otherwise: Bools) -> Bools:
        g = calls(u)
        return np.where(np.isnan(system.margin(g)), otherwise, occurs_in(g))

    centres = integral.means[integral.masses > 0] if failure_is_rarer else approximation.survival_centres()
    tails = tail_suspects(calls, approximation.explored, system.members.tolist(), centres, rare)
    suspects = np.vstack([tails, unexplained_calls(calls, occurs_in, depth, rare)])
    tolerance = FIRST_ORDER_TOLERANCE if approximation.formula == "linear" else SECOND_ORDER_TOLERANCE
    free_points = FEW_FREE_POINTS if approximation.is_quick else FREE_POINTS
    found = check(Question(rare, tolerance, depth, occurs, centres, suspects), most_calls, free_points)
    results = check_results(found, failure_is_rarer)
    if found.confirms(rare, tolerance):
        return [], results
    outcome, (low, high) = "pf" if failure_is_rarer else "1 - pf", found.interval
    cause = f"sampling the model suggests a {outcome} near {found.probability:.2g} ({low:.2g} to {high:.2g})"
    doubt = "instead" if found.refutes(rare, tolerance) else f"and cannot confirm this one to {tolerance:.0%}"
    return [Finding("unreliable", f"{cause} {doubt}; use method=auto")], results


def check_results(found: Check, failure_is_rarer: bool = True) -> dict[str, Labelled]:
    pf, interval = (
        (found.probability, found.interval) if failure_is_rarer else (1 - found.probability, 1 - found.interval[::-1])
    )
    return {
        "pf_check": Labelled((), np.clip(pf, 0, 1)[...], "rough pf from the calls that checked the approximation"),
        "pf_check_interval": Labelled(("side",), interval, "95% interval on pf_check"),
    }
