"""Run a method on each of several cases, and add up its masses."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.estimate import OK, Finding
from cimrel.reliability.estimation.influence import whole_strength
from cimrel.reliability.estimation.masses import Mass, Masses
from cimrel.reliability.estimation.quantities import PROBABILITY, Quantity, betas_of
from cimrel.reliability.problem import Problem

TOO_MANY = "too_many_values"
SAMPLE_INSTEAD = "use method=importance or method=monte_carlo"
MOST_CASES = 64  # each is a whole run of the method; past this many, sampling is cheaper
_NEGLIGIBLE = 0.01  # cases that together could add no more than this share to pf are not run
_NEGLIGIBLE_EARLIER = 0.25  # the same for the earlier times, which need only be known within a factor of 2
_NO_PROBABILITY = 1e-13  # nor those that together have less than this, which is rounding in their sum
# A case's own trouble is passed over if it could move pf by less than this share, even were its estimate...
_HARMLESS = 0.02
_FAR_OFF = 10  # ...this many times too low.

Solve = Callable[[Problem, int], Masses | None]
"""(a case's problem, how many cases may follow) -> its masses; None if the calls have run out."""


@dataclass(frozen=True, eq=False)
class Case:
    label: str
    problem: Problem
    probability: Floats
    """By each time."""
    values: tuple[float, ...] = ()
    """Of the discrete variables."""


class Part(NamedTuple):
    case: Case
    masses: Masses

    @property
    def probability(self) -> float:
        return float(self.case.probability[-1])

    @property
    def pf(self) -> float:
        """What the case adds to the whole."""
        return self.probability * float(np.nan_to_num(self.masses.pf))


def solve_cases(cases: Sequence[Case], solve: Solve, certain: Floats) -> list[Part]:
    """The likeliest first. `certain` is the pf, by each time, of the cases that need no method."""
    ordered = sorted(cases, key=lambda case: -case.probability.max())[:MOST_CASES]
    pf, left, parts = certain, sum((case.probability for case in cases), 0 * certain), list[Part]()
    shares = np.r_[np.full(len(certain) - 1, _NEGLIGIBLE_EARLIER), _NEGLIGIBLE]
    for number, case in enumerate(ordered):
        is_enough = parts and not (left > np.maximum(shares * pf, _NO_PROBABILITY)).any()
        if is_enough or (masses := solve(case.problem, len(ordered) - number - 1)) is None:
            break
        parts.append(Part(case, masses))
        pf = pf + case.probability * (0 if np.isnan(masses.pf) else masses.failed.value)
        left = left - case.probability
    return parts


def total(parts: Sequence[Part], certain: Floats, open_probability: Floats, pairs: Floats) -> Masses:
    """Without its calls and influence. `open_probability` is that of all cases by each time, whether run or not."""
    pf = float(certain[-1]) + sum(part.pf for part in parts)
    counted = [part for part in parts if not (np.isnan(part.masses.pf) and _is_harmless(part, pf))]
    left = np.maximum(open_probability - sum(part.case.probability for part in counted), 0)
    failed = np.minimum(certain + sum((p.case.probability * p.masses.failed for p in counted), np.zeros((3, 1))), 1)
    failed[0, :-1][left[:-1] > np.maximum(failed[0, :-1], _NO_PROBABILITY)] = np.nan
    findings = list(_findings(parts, pf))
    if left[-1] > max(2 * _NEGLIGIBLE * pf, _NO_PROBABILITY):
        cause = f"after {len(parts)} cases of the discrete variables or basic events, those left have a probability of "
        findings.insert(0, Finding(TOO_MANY, f"{cause}{left[-1]:.2g}; {SAMPLE_INSTEAD}"))
    undecided = left + sum(part.case.probability * part.masses.undecided for part in counted)
    quantities = {
        name: _over_cases(name, quantity, parts, float(certain[-1]), pairs)
        for name, quantity in (likeliest(parts).quantities.items() if parts else ())
        if quantity.rule.over_cases != "dropped"
    }
    return Masses(Mass(*failed), pairs, tuple(findings), quantities, undecided)


def likeliest(parts: Sequence[Part]) -> Masses:
    """Of the case that adds most to pf."""
    return max(parts, key=lambda part: part.pf).masses


def strengths_within(parts: Sequence[Part], pf: float, variables: int) -> Floats:
    """Of the variables that the cases leave random: each case's, weighted by its share of pf. See `influence`."""
    strengths = np.zeros(variables)
    for part in parts:
        if part.masses.influence is not None and part.pf > 0:
            strengths += part.pf / pf * whole_strength(part.masses.pf) * np.nan_to_num(part.masses.influence)
    return strengths


def _over_cases(name: str, quantity: Quantity, parts: Sequence[Part], certain: float, pairs: Floats) -> Quantity:
    """`quantity` is the likeliest case's. A case that lacks it has no estimate."""
    found = [(p.probability, p.masses.quantities[name].values) for p in parts if name in p.masses.quantities]
    match quantity.rule.over_cases:
        case "weighted":
            return quantity.with_values(certain * quantity.rule.if_certain + sum(p * values for p, values in found))
        case "added":
            return quantity.with_values(sum(values for _, values in found))
        case "from_pairs":
            return betas_of(pairs, quantity)
        case "unknown":
            return quantity.with_values(np.nan)
    return quantity


def _is_harmless(part: Part, pf: float) -> bool:
    """Any other probability of the system that the method gives, such as that of a check, may be the true one."""
    masses = part.masses
    others = [each.values for each in masses.quantities.values() if each.rule == PROBABILITY and not each.dims]
    most = 1.0 if np.isnan(masses.pf) else np.nanmax([masses.interval[1], *_FAR_OFF * np.array([masses.pf, *others])])
    return bool(part.probability * min(most, 1.0) < _HARMLESS * pf)


def _findings(parts: Sequence[Part], pf: float) -> Iterator[Finding]:
    """The troubles that matter, and the remarks of one case that has none."""
    for part in (part for part in parts if not _is_harmless(part, pf)):
        yield from (Finding(status, f"{part.case.label}: {message}") for status, message in part.masses.troubles)
    sound = (part.masses.findings for part in parts if all(each.status == OK for each in part.masses.findings))
    yield from next(sound, ())
