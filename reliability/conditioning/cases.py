"""Run a method on each of several cases, and add up its estimates."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.estimate import OK, REUSED_CALLS, Estimate, Finding, Labelled, verdict
from cimrel.reliability.estimation.influence import INFLUENCE, whole_strength
from cimrel.reliability.estimation.over_time import BY_TIME, BY_TIME_INTERVAL, by_time
from cimrel.reliability.problem import Problem

TOO_MANY = "too_many_values"
MOST_CASES = 64  # each is a whole run of the method; past this many, sampling is cheaper
_NEGLIGIBLE = 0.01  # cases that together could add no more than this share to pf are not run
_NO_PROBABILITY = 1e-13  # nor those that together have less than this, which is rounding in their sum
# A case's own trouble is passed over if it could move pf by less than this share, even were its estimate...
_HARMLESS = 0.02
_FAR_OFF = 10  # ...this many times too low.

Solve = Callable[[Problem, int], list[Estimate] | None]
"""(a case's problem, how many cases may follow) -> an estimate for each design; None if the calls have run out."""


@dataclass(frozen=True, eq=False)
class Case:
    label: str
    problem: Problem
    probability: Floats
    """By design."""
    values: tuple[float, ...] = ()
    """Of the discrete variables."""


class Part(NamedTuple):
    """What one case adds to one design."""

    case: Case
    probability: float
    estimate: Estimate


def solve_cases(cases: Sequence[Case], solve: Solve, certain_pf: Floats) -> list[list[Part]]:
    """Each design's parts, likeliest first. `certain_pf` is what it has from cases that need no method."""
    ordered = sorted(cases, key=lambda case: -case.probability.max())[:MOST_CASES]
    pf, left = certain_pf.copy(), sum((case.probability for case in cases), np.zeros(len(certain_pf)))
    parts: list[list[Part]] = [[] for _ in pf]
    for number, case in enumerate(ordered):
        has_none = np.array([not own for own in parts])  # the components' probabilities need one case at least
        designs = np.flatnonzero((case.probability > 0) & (has_none | _matters(left, pf)))
        if not len(designs):
            continue
        estimates = solve(case.problem.select(designs), len(ordered) - number - 1)
        if estimates is None:
            break
        for design, estimate in zip(designs.tolist(), estimates, strict=True):
            parts[design].append(Part(case, float(case.probability[design]), estimate))
            pf[design] += case.probability[design] * np.nan_to_num(estimate.pf)
            left[design] -= case.probability[design]
    return parts


def _matters(probability: Floats | float, pf: Floats | float) -> Floats:
    return np.asarray(probability > np.maximum(_NEGLIGIBLE * pf, _NO_PROBABILITY))


def total(parts: Sequence[Part], certain_pf: float, open_probability: float, joint_pf: Floats) -> Estimate:
    """One design's estimate, without its calls. `open_probability` is that of all cases, whether run or not."""
    pf = certain_pf + sum(part.probability * np.nan_to_num(part.estimate.pf) for part in parts)
    left = max(open_probability - sum(part.probability for part in parts), 0.0)
    counted = [part for part in parts if not (np.isnan(part.estimate.pf) and _is_harmless(part, pf))]
    left += sum(part.probability for part in parts) - sum(part.probability for part in counted)
    lower, upper = certain_pf + sum(
        (part.probability * np.array(part.estimate.interval) for part in counted), np.zeros(2)
    )
    findings = list(_findings(parts, pf))
    if _matters(left, 2 * pf):
        cause = f"after {len(parts)} cases of the discrete variables or basic events, those left have a probability of "
        findings.insert(0, Finding(TOO_MANY, f"{cause}{left:.2g}; use method=importance or method=monte_carlo"))
    status, message = verdict(findings)
    if any(np.isnan(part.estimate.pf) for part in counted):
        pf = np.nan
    interval = float(lower), float(np.minimum(upper + left, 1))
    return Estimate(min(pf, 1.0), joint_pf, 0, 0, interval, status, message, _extras(parts, certain_pf))


def _is_harmless(part: Part, pf: float) -> bool:
    found = part.estimate
    checked = found.extras["pf_check"].values if "pf_check" in found.extras else np.nan
    most = 1.0 if np.isnan(found.pf) else np.nanmax([_FAR_OFF * found.pf, found.interval[1], _FAR_OFF * checked])
    return bool(part.probability * min(most, 1.0) < _HARMLESS * pf)


def _findings(parts: Sequence[Part], pf: float) -> Iterator[Finding]:
    remarks: dict[str, None] = {}
    for part in parts:
        found = part.estimate
        if found.status == OK:
            remarks[found.message] = None
        elif not _is_harmless(part, pf) and not _is_certain_failure(found):
            yield Finding(found.status, f"{part.case.label}: {found.message}")
    yield from (Finding(OK, remark) for remark in list(filter(None, remarks))[:1])


def _is_certain_failure(found: Estimate) -> bool:
    """That one case always fails is no fault of the method."""
    return found.status == "no_design_point" and found.pf == 1


def _extras(parts: Sequence[Part], certain_pf: float) -> Mapping[str, Labelled]:
    """Those of the case that adds most to pf; but what is linear in pf is added up."""
    if not parts:
        return {}
    extras = dict(max(parts, key=lambda part: part.probability * np.nan_to_num(part.estimate.pf)).estimate.extras)
    for name, extra in extras.items():
        if name.startswith(("pf_check", "dpf_d")):
            values = weighted_sum(parts, name) + (certain_pf if name.startswith("pf_check") else 0)
            extras[name] = extra._replace(values=np.asarray(values))
        elif name == REUSED_CALLS:
            counts = [part.estimate.extras.get(name, extra).values for part in parts]
            extras[name] = extra._replace(values=np.asarray(np.sum(counts)))
    return {name: extra for name, extra in extras.items() if not name.startswith("history_")}


def strengths_within(parts: Sequence[Part], pf: float, variables: int) -> Floats:
    """Of the variables that the cases leave random: each case's, weighted by its share of pf. See `influence`."""
    strengths = np.zeros(variables)
    for _, probability, found in parts:
        if INFLUENCE in found.extras and found.pf > 0:
            strengths += (
                probability * found.pf / pf * whole_strength(found.pf) * np.nan_to_num(found.extras[INFLUENCE].values)
            )
    return strengths


def weighted_sum(parts: Sequence[Part], name: str) -> Floats:
    """Of one of the estimates' extras. A case that lacks it has no estimate."""
    having = [part for part in parts if name in part.estimate.extras]
    return np.sum([part.probability * part.estimate.extras[name].values for part in having], axis=0)


def total_by_time(
    parts: Sequence[Part],
    probabilities: Sequence[Floats | float],
    certain_pf: Floats | float,
    open_probability: Floats | float,
) -> dict[str, Labelled]:
    """As `total`, for `pf_by_time`. The probabilities may differ from time to time."""
    timed = [
        (part.estimate.extras, p)
        for part, p in zip(parts, probabilities, strict=True)
        if not np.isnan(part.estimate.pf)
    ]
    if not (np.ndim(certain_pf) or (timed and BY_TIME in timed[0][0])):
        return {}
    pf = certain_pf + sum(p * extras[BY_TIME].values for extras, p in timed)
    lower, upper = certain_pf + sum(p * extras[BY_TIME_INTERVAL].values.T for extras, p in timed) + np.zeros((2, 1))
    left = np.maximum(open_probability - sum(p for _, p in timed), 0)
    return by_time(np.asarray(pf), np.column_stack([lower, np.minimum(upper + left, 1)]))
