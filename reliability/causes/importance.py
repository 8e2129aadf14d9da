"""The four importance measures of each component.

Let pf1 be the system's pf with the component made to fail, and pf0 that with it made perfect. The other components fail
as they did, even if they depend on it. Then Birnbaum's measure is pf1 - pf0, Fussell and Vesely's is 1 - pf0 / pf, the
risk achievement worth is pf1 / pf, and the risk reduction worth is pf / pf0.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.causes.knowledge import Knowledge
from cimrel.reliability.estimation.estimate import Labelled
from cimrel.reliability.estimation.sums import FEW_FAILURES
from cimrel.reliability.system.diagram import Diagram
from cimrel.reliability.system.independent import pf_and_slopes

_MOST_PAIRS = 4  # of dependent components; each has four states, and each combination takes a pass over the diagram
_RESOLVED = 2.0  # a measure is given only if what the estimates leave open moves it by less than this factor
_RESOLVED_SHARE = 0.1  # or, for Fussell-Vesely, by less than this
_CANCELS = 1e-4  # a pf0 below this share of pf has lost digits as a difference, and is worked out on its own
_BLOCK = 1 << 22  # numbers that go through the diagram in one call: 32 MB
_MEANINGS = {
    "birnbaum": "pf if it has failed, less pf if it is perfect",
    "fussell_vesely": "share of pf that goes if it is perfect",
    "risk_achievement": "pf if it has failed, over pf",
    "risk_reduction": "pf, over pf if it is perfect",
}


class _Measures(NamedTuple):
    values: Floats
    """(measures, designs, components), in the order of `_MEANINGS`."""
    is_given: Bools
    """By design."""


def importance_measures(known: Knowledge) -> tuple[dict[str, Labelled], list[str]]:
    """And for each design, what they rest on."""
    has_only_pairs = len(known.groups) <= _MOST_PAIRS and all(len(group) == 2 for group in known.groups)
    counted = _from_samples(known)
    computed = _from_the_diagram(known) if has_only_pairs else counted._replace(is_given=np.zeros(len(known.pf), bool))
    values = np.where(
        computed.is_given[:, None], computed.values, np.where(counted.is_given[:, None], counted.values, np.nan)
    )
    if known.is_exact:
        basis, gaps = "", "pf is 0, so the measures that are ratios to it are NaN"
    else:
        basis = f"the importance measures are as good as {'joint_pf' if known.groups else 'component_pf'}"
        gaps = "a measure is NaN where this run cannot tell it"
    lack = (
        "this run has not resolved the components' probabilities"
        if has_only_pairs
        else "components depend on each other, and too few failed samples were counted to tell how; use method=auto"
    )
    notes, has_gaps = [], np.asarray(np.isnan(values).any(axis=(0, 2)))
    for design, failures in enumerate(known.shares.failures):
        if (is_computed := computed.is_given[design]) or counted.is_given[design]:
            source = basis if is_computed else f"the importance measures rest on {failures:,.0f} sampled failures"
            notes.append("; ".join(filter(None, [source, gaps if has_gaps[design] else ""])))
        else:
            notes.append(f"the importance measures are not known: {lack}")
    return {
        name: Labelled(("component",), own, _MEANINGS[name]) for name, own in zip(_MEANINGS, values, strict=True)
    }, notes


def _from_the_diagram(known: Knowledge) -> _Measures:
    """Where a probability was counted in a few samples, it is worked out again with some more of them failed."""
    pf, values = _over_states(known.system, *_states(known, np.zeros(len(known.pf))))
    is_given = ~np.isnan(pf)
    if known.is_exact:
        return _Measures(values, is_given)
    if known.least_resolved.any():
        other_pf, others = _over_states(known.system, *_states(known, known.least_resolved))
        is_resolved = _agree(values, others)
        is_resolved[1] = np.abs(values[1] - others[1]) <= _RESOLVED_SHARE
        values, is_given = np.where(is_resolved, values, np.nan), _agree(pf, other_pf)
    # A method that aims at the system may be far off for a component. Its own pf shows that, if it has resolved it.
    return _Measures(values, is_given & (_agree(pf, known.pf) | (known.pf < known.least_resolved)))


def _agree(first: Floats, second: Floats) -> Bools:
    return np.asarray((first <= _RESOLVED * second) & (second <= _RESOLVED * first))


def _states(known: Knowledge, least: Floats) -> tuple[Floats, Floats]:
    """Each combination of the pairs' states: its probability, (designs, states), and the components' within it,
    (designs, states, components). Estimates are kept from coming nearer than `least`, (designs,), to 0 or 1."""
    chances, floor = known.component_pf, least[:, None] * ~known.is_event
    chances = np.where(np.isin(range(known.system.components), known.system.members), chances.clip(floor, 1 - floor), 0)
    states = np.array(list(product(range(4), repeat=len(known.groups))), dtype=np.int64)
    weights, chances = np.ones((len(chances), len(states))), np.repeat(chances[:, None], len(states), axis=1)
    for (first, second), own in zip(known.groups, states.T, strict=True):
        a, b, both = known.component_pf[:, first], known.component_pf[:, second], known.both_fail(first, second)
        weights *= np.maximum([1 - a - b + both, a - both, b - both, both], least).T[:, own]
        chances[:, :, first], chances[:, :, second] = own % 2, own // 2
    return weights, chances


def _over_states(system: Diagram, weights: Floats, chances: Floats) -> tuple[Floats, Floats]:
    """pf, and the measures. Within each state, the components are independent."""
    within, slopes = pf_and_slopes(system.nodes, chances)
    slopes = weights[:, :, None] * slopes.clip(0)
    pf = (weights * within).sum(axis=1, keepdims=True)
    drop, rise = (slopes * chances).sum(axis=1), (slopes * (1 - chances)).sum(axis=1)
    if_perfect = pf - drop
    places = np.argwhere(if_perfect < _CANCELS * pf)
    for block in np.array_split(places, len(places) * chances[0].size // _BLOCK + 1):
        designs, components = block.T
        changed = chances[designs]
        changed[np.arange(len(block)), :, components] = 0
        if_perfect[designs, components] = (weights[designs] * system.independent_pf(changed)).sum(axis=1)
    return pf[:, 0], np.array([drop + rise, np.minimum(drop / pf, 1), 1 + rise / pf, pf / if_perfect])


def _from_samples(known: Knowledge) -> _Measures:
    """Samples that crowd where the system fails say nothing of a component's failing where it works."""
    decisive, failures, pf = known.shares.decisive, known.shares.failures[:, None], known.pf[:, None]
    is_idle = ~np.isin(range(known.system.components), known.system.members)
    critical = np.where(is_idle, 0, known.critical)
    birnbaum = np.where((critical >= known.least_resolved[:, None]) | is_idle, critical, np.nan)
    achievement = 1 + np.maximum(critical / pf - decisive, 0)
    reduction = np.where((1 - decisive) * failures >= FEW_FAILURES - 0.5, 1 / (1 - decisive), np.nan)
    unresolved = np.flatnonzero(np.isnan(reduction[known.shares.failures >= FEW_FAILURES]).any(axis=0))
    all_but_one = np.arange(known.system.components) != unresolved[:, None]
    is_in_every_cut = known.system.independent_pf(1.0 * all_but_one) == 0
    reduction[:, unresolved[is_in_every_cut]] = np.inf
    return _Measures(np.array([birnbaum, decisive, achievement, reduction]), known.shares.failures >= FEW_FAILURES)
