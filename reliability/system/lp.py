"""The tightest bounds that a CI-matrix allows, by linear programming (Song and Der Kiureghian 2003).

The unknowns are the probabilities of the components' joint states, all but the one in which none has failed.
"""

from typing import Any, NamedTuple

import numpy as np

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.system.diagram import Diagram

MAX_COMPONENTS = 16  # 65,535 unknowns
_TOLERANCE = 1e-9  # HiGHS takes none below 1e-10
_ROUNDING = 1e-15  # relative, of a sum of three probabilities


class LpBounds(NamedTuple):
    lower: float
    upper: float
    widening: float = 0.0
    """How far every entry of the CI-matrix had to be free to move before some distribution fitted it."""


def lp_bounds(joint_pf: Floats, system: Diagram) -> LpBounds:
    """Bounds on pf from one design's `joint_pf`; NaN if HiGHS finds none. The cost grows as 2**members."""
    members = system.members
    joint = joint_pf[members[:, None], members]
    if len(members) <= 2 and (whole := _of_a_pair(joint, system.kind == "series")) is not None:
        return LpBounds(whole * (1 - _ROUNDING), min(whole * (1 + _ROUNDING), 1.0))
    states = (np.arange(1, 2 ** len(members))[:, None] >> np.arange(len(members)) & 1).astype(bool)
    failed = np.zeros((len(states), system.components), dtype=bool)
    failed[:, members] = states
    fails = system.fails(failed)
    return _consistent(joint, states, fails) or _widened(joint, states, fails)


def _of_a_pair(joint: Floats, is_series: bool) -> float | None:
    """The matrix of one or two components leaves nothing open, if it is consistent. That spares loading HiGHS."""
    first, second, both = float(joint[0, 0]), float(joint[-1, -1]), float(joint[0, -1])
    either = first + (second - both)
    return (either if is_series else both) if 0 <= both <= min(first, second) and either <= 1 else None


def _consistent(joint: Floats, states: Bools, fails: Bools) -> LpBounds | None:
    """Each state is scaled by the most it can hold and each row by its probability, so 1e-8 is as easy as 0.1."""
    i, j = np.triu_indices(len(joint))
    target, events = joint[i, j], (states[:, i] & states[:, j]).T
    if target.min() < -_TOLERANCE * target.max():
        return None
    room = np.where(events, target[:, None], 1.0).min(axis=0)
    possible, rows = room > 0, target > 0
    if not possible.any():
        return LpBounds(0.0, 0.0)
    room = room[possible]
    equalities = events[rows][:, possible] * room / target[rows, None]
    found = _extremes(fails[possible] * room, room[None, :], np.ones(1), equalities)
    return found and LpBounds(*found)


def _widened(joint: Floats, states: Bools, fails: Bools) -> LpBounds:
    i, j = np.triu_indices(len(joint))
    events = np.where(i == j, states[:, i], states[:, i] ^ states[:, j]).T.astype(float)
    target = np.where(i == j, joint[i, i], joint[i, i] + joint[j, j] - 2 * joint[i, j])
    scale = min(1.0, 2 * float(np.abs(target).max()))  # no state holds more, even after widening
    rows = np.vstack([events, -events, np.full(len(states), scale)])
    limits, relaxed = np.r_[target / scale, -target / scale, 1], np.r_[np.ones(2 * len(target)), 0]
    least = _solve(np.r_[np.zeros(len(states)), 1], np.column_stack([rows, -relaxed]), limits, None)
    found = least.success and _extremes(fails * scale, rows, limits + relaxed * (least.fun + _TOLERANCE), None)
    if not found:
        return LpBounds(np.nan, np.nan)
    return LpBounds(*found, least.fun * scale if least.fun > 10 * _TOLERANCE else 0.0)


def _extremes(cost: Floats, rows: Floats, limits: Floats, equalities: Floats | None) -> tuple[float, float] | None:
    """The range of cost @ y for y in [0, 1] with rows @ y <= limits and equalities @ y == 1."""
    scale, ends = float(cost.max()) or 1.0, []
    for sign in (1, -1):
        objective = sign * cost / scale
        result = _solve(objective, rows, limits, equalities)
        if not result.success:
            return None
        # Any multipliers give a true bound by weak duality, whatever the solver's tolerances let through.
        multipliers = np.minimum(result.ineqlin.marginals, 0)
        reduced, bound, size = objective - multipliers @ rows, multipliers @ limits, np.abs(multipliers).sum()
        if equalities is not None:
            reduced -= result.eqlin.marginals @ equalities
            bound += result.eqlin.marginals.sum()
            size += np.abs(result.eqlin.marginals).sum()
        of_the_box = np.minimum(reduced, 0).sum()  # which is rounded too, and may be all of the bound
        ends.append(sign * scale * (bound + of_the_box - 1e-14 * (size - of_the_box)))
    return max(ends[0], 0.0), min(ends[1], 1.0)


def _solve(cost: Floats, rows: Floats, limits: Floats, equalities: Floats | None) -> Any:
    from scipy.optimize import linprog

    ones = None if equalities is None else np.ones(len(equalities))
    options = {"primal_feasibility_tolerance": _TOLERANCE, "dual_feasibility_tolerance": _TOLERANCE, "presolve": False}
    return linprog(cost, rows, limits, equalities, ones, bounds=(0, 1), method="highs", options=options)
