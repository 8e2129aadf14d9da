"""Intermediate failure events for a system whose components have different units.

An event relaxes each component's limit from 0 to a threshold of its own. Two common scales set the thresholds,
and each component takes the looser. G over its spread favours the components that look nearest to failure; G's
rank, which no monotone change of G alters, keeps a way open to those that only look far off.
"""

import numpy as np

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.system.diagram import Diagram


def spreads(g: Floats) -> Floats:
    """Of each G in a plain sample, robustly."""
    if np.isfinite(g).all() and (usual := np.median(abs(g - np.median(g, axis=0)), axis=0)).all():
        return np.asarray(np.maximum(1.5 * usual, 1e-12 * abs(g).mean(axis=0) + 1e-300))  # masks take ten times as long
    values = np.ma.masked_invalid(g)
    offsets = abs(values - np.ma.median(values, axis=0))
    spread = np.ma.where(np.ma.median(offsets, axis=0) > 0, 1.5 * np.ma.median(offsets, axis=0), offsets.mean(axis=0))
    return np.maximum(spread.filled(1.0), 1e-12 * abs(values).mean(axis=0).filled(1.0) + 1e-300)


def passes(system: Diagram, g: Floats, thresholds: Floats | float) -> Bools:
    """A NaN passes no threshold."""
    return system.fails(g > thresholds)


def next_thresholds(system: Diagram, g: Floats, spread: Floats, earlier: Floats, share: float) -> Floats:
    """Between the `earlier` thresholds and 0, such that about `share` of the samples pass."""
    known = np.where(np.isnan(g), -np.inf, g)
    ordered, ranks = _ranked(known)
    by_spread = np.sort(system.margin(known / spread))
    by_rank = np.sort(system.margin(np.where(known > 0, len(g) - 1.0, ranks))).astype(int)

    def at(place: int) -> Floats:
        return np.clip(np.minimum(by_spread[place] * spread, ordered[by_rank[place]]), earlier, 0)

    # Bisect, among the samples that pass at the lower place and not at the higher one.
    low, high, undecided, certain = 0, len(g) - 1, g, 0
    while high - low > 1:
        middle = (low + high) // 2
        passed = passes(system, undecided, at(middle))
        if certain + passed.sum() >= share * len(g):
            low, undecided = middle, undecided[passed]
        else:
            high, undecided, certain = middle, undecided[~passed], certain + int(passed.sum())
    # Where many samples tie, the lower place lets nearly all of them pass, and the higher one makes progress.
    is_stuck = certain + passes(system, undecided, at(low)).sum() > 2 * share * len(g)
    return at(high if is_stuck and passes(system, g, at(high)).any() else low)


def _ranked(g: Floats) -> tuple[Floats, Floats]:
    """Each column in ascending order, and each value's place in that. Of values that tie, the earlier comes first."""
    ordered, ranks, places = np.empty(g.shape, order="F"), np.empty(g.shape, order="F"), np.arange(len(g))
    for values, in_order, own in zip(np.asfortranarray(g).T, ordered.T, ranks.T, strict=True):
        order = np.argsort(values)
        in_order[:] = values[order]
        has_ties = (in_order[1:] == in_order[:-1]).any()  # a stable sort takes four times as long
        own[np.argsort(values, kind="stable") if has_ties else order] = places
    return ordered, ranks
