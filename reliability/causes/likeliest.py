"""The number of a system's minimal cut sets, and the likeliest of them with their probabilities.

Where there are too many to work out each, the diagram of them all gives the likeliest by a product over their
components. For independent components that is the probability itself. For m that depend on each other, it takes the
geometric mean of their probabilities, which is at least that of their failing together. So no set that is left out can
be likelier than the product of the last one that was taken.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints, distinct_rows
from cimrel.reliability.causes.knowledge import Knowledge
from cimrel.reliability.estimation.estimate import Labelled
from cimrel.reliability.system.cut_set_diagram import CutSet, CutSets
from cimrel.reliability.system.failure_shares import MOST_COUNTED, long_cuts

RANK = "cut_set_rank"
_MOST_LISTED, _LEAST_LISTED = 100, 3  # for each design
_LISTED_IN_ALL = 20_000  # over all designs, since each is a text in the result
_CANDIDATES = 10  # for each that is listed, where components depend on each other and the product is only a bound
_COST_UNIT = 1e-11  # of -log p. Costs are whole numbers, so that equal probabilities tie on every processor
_LEAST_LOG = -1000.0  # stands for the logarithm of 0
_BLOCK = 1 << 22  # nodes times designs that are ranked at once: 32 MB


def likeliest_cut_sets(known: Knowledge, names: Sequence[str]) -> tuple[dict[str, Labelled], list[str]]:
    """And for each design, what they lack."""
    family, designs = known.system.cut_sets, len(known.pf)
    number = Labelled((), np.full(designs, _as_number(family)), "number of minimal cut sets")
    if family is None:
        return {"cut_sets": number}, ["the minimal cut sets are too intricate to count"] * designs
    listed = min(family.count, int(np.clip(_LISTED_IN_ALL // designs, _LEAST_LISTED, _MOST_LISTED)))
    cuts, chosen, left_out = _candidates(known, family, listed * (_CANDIDATES if known.groups else 1))
    pf, at_most = _probabilities(known, cuts, chosen)
    if family.count == 1:  # the system fails just when that one does
        pf = np.where(np.isnan(pf) & (known.pf > known.least_resolved)[:, None], known.pf[:, None], pf)
    best = np.argsort(_costs(at_most), axis=1, kind="stable")[:, :listed]
    rows = np.arange(designs)[:, None]
    chosen, pf, at_most = chosen[rows, best], pf[rows, best], at_most[rows, best]
    texts = np.array([" & ".join(names[component] for component in cut) for cut in cuts], dtype=object)
    lacks = np.column_stack([np.isnan(pf).any(axis=1), at_most[:, -1] * (1 + 1e-6) < left_out])
    causes = (
        "cut_set_pf is NaN where this run cannot tell it, and such a set's rank is a guess",
        "since components depend on each other, a likelier cut set may be missing",
    )
    notes = ["; ".join(cause for cause, holds in zip(causes, own, strict=True) if holds) for own in lacks.tolist()]
    return {
        "cut_sets": number,
        "cut_set": Labelled((RANK,), texts[chosen], "the likeliest minimal cut sets"),
        "cut_set_pf": Labelled((RANK,), pf, "P(all of the cut set fail)"),
    }, notes


def _as_number(family: CutSets | None) -> int | float:
    if family is None:
        return np.nan
    return family.count if family.count < 2**63 else float(family.count) if family.count < 1e308 else np.inf


def _costs(pf: Floats) -> Ints:
    """An unknown probability counts as 1."""
    return np.rint(-np.log(np.nan_to_num(pf, nan=1)).clip(_LEAST_LOG, 0) / _COST_UNIT).astype(np.int64)


def _candidates(known: Knowledge, family: CutSets, wanted: int) -> tuple[list[CutSet], Ints, Floats]:
    """Some cut sets; which of them each design takes, (designs, candidates); and the most that any other can have."""
    designs = len(known.pf)
    if family.count <= (max(wanted, MOST_COUNTED) if known.groups and family.longest > 1 else wanted):
        return family.listed, np.broadcast_to(np.arange(family.count), (designs, family.count)), np.zeros(designs)
    costs = _costs(known.component_pf)
    for group in known.groups:
        costs[:, group] //= min(len(group), family.longest)
    blocks = np.array_split(
        costs, min(designs * (len(family.nodes) + wanted * family.components) // _BLOCK + 1, designs)
    )
    # One unit more for each component puts the shorter of two equally likely sets first.
    found = np.concatenate([family.cheapest(block.T + 1, wanted) for block in blocks])
    distinct, chosen = distinct_rows(found.reshape(-1, family.components))
    left_out = np.exp(-_COST_UNIT * (found[:, -1] * costs).sum(axis=1)) if known.groups else np.zeros(designs)
    return [tuple(np.flatnonzero(row).tolist()) for row in distinct], chosen.reshape(designs, -1), left_out


def _probabilities(known: Knowledge, cuts: Sequence[CutSet], chosen: Ints) -> tuple[Floats, Floats]:
    """Of the `chosen`: NaN where it is not known; and a value to rank it by, which is then a count or a bound."""
    pf, at_most = np.empty((2, chosen.size))
    places = np.split(np.argsort(chosen, axis=None, kind="stable"), np.cumsum(np.bincount(chosen.ravel()))[:-1])
    counted = {cut: column for column, cut in enumerate(long_cuts(known.system))}
    for cut, own in zip(cuts, places, strict=True):
        designs = own // chosen.shape[1]
        at_most[own], is_known = _product(known, cut, designs)
        if len(cut) == 2 or cut in counted:  # the samples may tell the whole where they cannot tell a part
            whole = (
                known.shares.in_long_cut[designs, counted[cut]] * known.pf[designs]
                if cut in counted
                else known.joint_pf[designs, cut[0], cut[1]]
            )
            least = known.least_resolved[designs]
            is_sampled, is_rare = ~is_known & (whole >= least), ~is_known & (whole < least)
            at_most[own] = np.select([is_sampled, is_rare], [whole, np.fmin(at_most[own], least)], at_most[own])
            is_known |= is_sampled
        pf[own] = np.where(is_known, at_most[own], np.nan)
    return pf.reshape(chosen.shape), at_most.reshape(chosen.shape)


def _product(known: Knowledge, cut: CutSet, designs: Ints) -> tuple[Floats, Bools]:
    """Over the cut set's groups, and whether that is its probability. If not, it is at least that, or a few counts."""
    parts = defaultdict(list)
    for component in cut:
        parts[known.labels[component]].append(component)
    product, is_known = np.ones(len(designs)), np.ones(len(designs), dtype=bool)
    for part in parts.values():
        singles = known.component_pf[designs[:, None], part]
        pairs = known.joint_pf[designs[:, None], part[:-1], part[1:]]
        factor = np.fmin.reduce(np.hstack([singles, pairs]), axis=1)
        is_stated = len(part) <= 2 and ~np.isnan(pairs if len(part) == 2 else singles)[:, 0]
        is_known &= is_stated & (known.is_event[part[0]] | (factor >= known.least_resolved[designs]))
        product *= np.nan_to_num(factor, nan=1)
    # A cut set fails no more often than the system does.
    return np.where(is_known, product, np.fmin(product, known.pf[designs])), is_known
