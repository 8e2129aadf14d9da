"""With time or evidence: from the expansions of single limit states to the results of the study's components."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, groupby

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import NoMoreCallsError
from cimrel.reliability.estimation.calls import Calls
from cimrel.reliability.estimation.estimate import unknown_joint_pf
from cimrel.reliability.estimation.quantities import Quantity, betas_of
from cimrel.reliability.expansion.approximation import Approximation
from cimrel.reliability.expansion.component import Component
from cimrel.reliability.expansion.corners import Cut, cut_sets_by_step, nearest_failure
from cimrel.reliability.expansion.differences import Steps
from cimrel.reliability.expansion.explore import Explored
from cimrel.reliability.expansion.linearised import Linearised
from cimrel.reliability.expansion.mpp import Mpp
from cimrel.reliability.expansion.results import mpp_results
from cimrel.reliability.probability.multinormal import TARGET_ERROR
from cimrel.reliability.system.diagram import Diagram
from cimrel.reliability.system.history import Reporting

_MOST_PAIRED = 30  # components, whose 435 pairs take an integral each; with more, the CI-matrix has only its diagonal
_LIFE_ERROR = 0.003  # relative, for a component over time, whose many planes would take as long as the system's
_PAIR_ERROR = 0.01  # relative; a pair's probability only enters the bounds and CIM


def reported_components(whole: Approximation, calls: Calls, steps: Steps) -> tuple[Floats, dict[str, Quantity]]:
    """The pairs; and each component's mpp, which is that of its likeliest time, and of the evidence holding too."""
    model, explored, reporting = whole.model, whole.explored, whole.model.problem.reporting
    assert reporting.layout is not None
    columns, evidence = reporting.layout.columns, list(reporting.layout.evidence)
    events = [_event(whole, reporting.all_of([i]), own, calls, steps) for i, own in enumerate(columns)]
    pairs = _pairs(whole.components, reporting)
    error = _LIFE_ERROR if reporting.has_time else TARGET_ERROR
    np.fill_diagonal(pairs, [event.integral(error).pf if event else np.nan for event in events])
    alone = [explored[max(own, key=lambda i: np.nan_to_num(whole.components[i].pf, nan=-1))] for own in columns]
    quantities = mpp_results(model, alone)
    if evidence:
        joint = [_with_evidence(own, event, evidence, calls) for own, event in zip(alone, events, strict=True)]
        without = quantities["mpp"]._replace(meaning="the mpp if there were no evidence")
        quantities = mpp_results(model, joint) | {"mpp_without_evidence": without}
    return pairs, quantities | {"component_beta": betas_of(pairs, quantities["component_beta"])}


def _event(
    whole: Approximation, system: Diagram, columns: Sequence[int], calls: Calls, steps: Steps
) -> Approximation | None:
    """That a component fails and the evidence holds; None if a search failed. A rough one gets no corners."""
    if any(np.isnan(whole.components[member].pf) for member in system.members):
        return None
    event = replace(whole, system=system, is_quick=False)
    if not all(whole.explored[i].is_rough for i in columns):
        with suppress(NoMoreCallsError):
            return event.with_corners(calls, steps)
    return replace(event, cuts=())


def _pairs(limit_states: Sequence[Component], reporting: Reporting) -> Floats:
    """By the last time, from the limit states' own planes; with NaN on the diagonal."""
    pairs = unknown_joint_pf(reporting.components)
    for i, j in combinations(range(reporting.components), 2) if reporting.components <= _MOST_PAIRED else ():
        linearised = Linearised.of(limit_states, reporting.all_of([i, j]))
        if not np.isnan(linearised.planes.betas[linearised.system.members]).any():
            pairs[i, j] = pairs[j, i] = linearised.integral(_PAIR_ERROR).pf
    return pairs


def _with_evidence(own: Explored, event: Approximation | None, evidence: list[int], calls: Calls) -> Explored:
    """The component's `own` nearest mpp stands if the evidence holds there."""
    if not own.mpps:
        return own
    with suppress(NoMoreCallsError):
        if (calls(own.mpps[0].u[None])[0, evidence] > 0).all():
            return replace(own, mpps=own.mpps[:1])
    if not event or (u := nearest_failure(event.by("linear").linearised)) is None:
        return Explored(own.origin_fails, (), "no point was found at which it fails and the evidence holds")
    return Explored(False, (Mpp(u, u if u.any() else own.mpps[0].gradient, 0 * own.mpps[0].hessian),))


def reported_derivatives(table: Floats, reporting: Reporting) -> Floats:
    """From (1 + limit states, variations). That of one time is not the component's, which is then NaN."""
    if reporting.layout is None:
        return table
    rows = [table[1 + own[0]] * (1 if len(own) == 1 else np.nan) for own in reporting.layout.columns]
    return np.array([table[0], *rows])


def pf_by_time(whole: Approximation, last: float, calls: Calls, steps: Steps) -> Floats:
    """`last` is pf itself. Another mechanism may govern an earlier time, so each has its own corners.
    The times with corners then share one integral, and those without them another.

    A time is NaN if the calls run out before those are found.
    """
    pf = np.r_[np.full(whole.model.problem.reporting.steps - 1, np.nan if last else 0), last]
    plain: list[int] = []
    for period in _periods(whole) if last else ():
        cuts = _cuts_by_step(whole, period, calls, steps)
        plain += [step for step, own in cuts.items() if not own]
        if cornered := [step for step, own in cuts.items() if own]:
            every = {cut.planes: cut for own in cuts.values() for cut in own}
            pf[cornered] = replace(whole, cuts=list(every.values())).linearised.pf_by_step().take(cornered, mode="clip")
    if plain:
        found = whole.own_planes.pf_by_step()
        if found[-1] > 0 and not whole.cuts:
            # `last` is the more precise. Each time shares the error of that step as far as it shares its probability.
            found = found * (last / found[-1]) ** (found / found[-1])
        pf[plain] = found.take(plain, mode="clip")
    return pf


def _periods(whole: Approximation) -> list[list[int]]:
    """The earlier steps of time, backwards; split where a limit state always fails, since that alters the cut sets."""
    planes, earlier = whole.own_planes, range(whole.model.problem.reporting.steps - 1)[::-1]
    certain = planes.steps[planes.planes.betas == -np.inf]
    return [list(period) for _, period in groupby(earlier, lambda step: (certain <= step).sum())]


def _cuts_by_step(whole: Approximation, period: list[int], calls: Calls, steps: Steps) -> dict[int, list[Cut]]:
    """As far as the calls last."""
    systems = (Linearised.of(whole.components, whole.model.problem.reporting.system_by(step)) for step in period)
    cuts: dict[int, list[Cut]] = {}
    with suppress(NoMoreCallsError):
        cuts.update(zip(period, cut_sets_by_step(systems, whole.explored, calls, steps, whole.cuts), strict=True))
    return cuts
