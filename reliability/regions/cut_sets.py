"""Sort failed samples by the components that fail the system in them, so that no way to fail is lost in another."""

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.system.diagram import Diagram

_MOST_CUT_SETS = 32  # of a system that is not in series; more would have too few samples each to fit a region to


def by_cut_set(system: Diagram, g: Floats) -> list[tuple[Ints, Ints]]:
    """Each minimal cut set's components, and the rows of the samples in which it is the one that fails furthest.

    `g` is (points, components), in comparable units. Where there are too many cut sets, all samples stay together.
    """
    g, together = np.where(np.isnan(g), -np.inf, g), [(system.members, np.arange(len(g)))]
    if system.kind == "parallel":
        return together
    if system.kind == "series":
        found, labels = np.unique(system.members[g[:, system.members].argmax(axis=1)], return_inverse=True)
        cut_sets = list(found[:, None])
    else:
        states, labels = _distinct(g >= system.margin(g)[:, None])
        states, merged = _distinct(_minimal(system, states))
        cut_sets, labels = [np.flatnonzero(state) for state in states], merged[labels]
        if len(cut_sets) > _MOST_CUT_SETS:
            return together
    rows = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return list(zip(cut_sets, rows, strict=True))


def _distinct(states: Bools) -> tuple[Bools, Ints]:
    """The different rows, and which of those each row is."""
    packed = np.ascontiguousarray(np.packbits(states, axis=1))
    _, firsts, labels = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], return_index=True, return_inverse=True)
    return states[firsts], labels


def _minimal(system: Diagram, states: Bools) -> Bools:
    """With each component repaired in turn, wherever the system fails without it."""
    states = states.copy()
    for component, failed in enumerate(states.T):
        rows = np.flatnonzero(failed)
        states[rows, component] = False
        states[rows, component] = ~system.fails(states[rows])
    return states
