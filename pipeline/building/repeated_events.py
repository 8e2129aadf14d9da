"""Basic events whose `probability` runs over time. Each is drawn anew at each step."""

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import listed
from cimrel.reliability.problem import Problem

_ABSOLUTE_ROUNDING = 2e-15  # of a probability that is computed as 1 - exp(...): ten times the rounding of 1
_RELATIVE_ROUNDING = 1e-10  # of its exponent, since an index's values have twelve digits
_LEAST_POWER = 0.05  # of time in a cumulative hazard. At 0 the steps are alike, as they should be for a constant rate


def event_name(member: str) -> str:
    """That of the hidden variable behind one draw of a basic event."""
    return f"event({member})"


def step_probabilities(problem: Problem, design: int) -> dict[str, Floats]:
    """For each component whose `probability` is drawn at several steps, the probability that each draw fails."""
    if problem.layout is None:
        return {}
    alone, found = problem.select(np.array([design])), {}
    for component, columns in zip(problem.components, problem.layout.columns, strict=True):
        names = [event_name(problem.layout.names[column]) for column in columns]
        draws = [problem.variables[problem.places[name]] for name in names if name in problem.places]
        if len(draws) > 1 and "probability" in draws[0].keys:
            found[component] = np.concatenate([alone.arguments(draw)["probability"] for draw in draws])
    return found


def by_last_time(probabilities: Floats) -> float:
    """The probability that any of the draws fails."""
    with np.errstate(divide="ignore"):
        return float(0 - np.expm1(np.log1p(-probabilities).sum()))


def cumulative_warnings(problem: Problem, time: str | None) -> list[str]:
    """Of probabilities that are most likely those of failing by each time, and so would be counted many times over."""
    if problem.layout is None:
        return []
    times = np.array(problem.layout.times)
    # A sweep of a rate may have one end at which nothing fails, and one at which everything does.
    designs = sorted({0, problem.designs // 2, problem.designs - 1})
    names = {
        component: None
        for design in designs
        for component, probabilities in step_probabilities(problem, design).items()
        if _is_cumulative(probabilities, times)
    }
    cause = (
        f"the probability grows as 1 - exp(-k * {time}) or a Weibull life does, like one of failing by that time. "
        "But it is drawn anew at each step, so pf would be too high; give {rate: k}, or the probability of failing in "
        "one step"
    )
    return [f"{listed(list(names))}: {cause}"] if names else []


def _is_cumulative(probabilities: Floats, times: Floats) -> bool:
    """Whether they are 1 - exp(-k * age**power). It goes by the values, so that no spelling hides the form.

    Age counts from time 0; or, as with calendar years, from the first time or from one step before it.
    """
    origins = (0.0, times[0], 2 * times[0] - times[1])
    return any(_is_weibull_life(probabilities, times - origin) for origin in origins)


def _is_weibull_life(probabilities: Floats, ages: Floats) -> bool:
    """Whether the cumulative hazard is straight against age in log-log, to rounding."""
    telling = (ages > 0) & (probabilities > 0) & (probabilities < 1)
    if telling.sum() < 2 or (probabilities[ages == 0] > 0).any():
        return False
    hazard = -np.log1p(-probabilities[telling])
    error = _ABSOLUTE_ROUNDING * np.exp(hazard) / np.maximum(hazard, _ABSOLUTE_ROUNDING) + _RELATIVE_ROUNDING
    x, y = np.log(ages[telling]), np.log(hazard)
    x, y = (values - np.average(values, weights=error**-2) for values in (x, y))
    power = np.sum(x * y / error**2) / np.sum(x * x / error**2) if len(x) > 2 else 1.0  # any two points lie on a line
    return bool(power > _LEAST_POWER and np.ptp(y) > 0 and (np.abs(y - power * x) <= error).all())
