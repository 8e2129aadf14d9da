"""What a system's diagram says of its cut sets, without listing its paths; and in which of them a sample lies."""

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints, distinct_rows
from cimrel.reliability.system.cut_set_diagram import CutSet as CutSet
from cimrel.reliability.system.diagram import WORKING, Diagram

_MOST_SORTED = 32  # cut sets of a system that is not in series; more would have too few samples each to fit a region to


def minimal_cuts(system: Diagram, most: int) -> list[CutSet] | None:
    """The shortest first; None if there are more than `most`."""
    found = system.cut_sets
    return found.listed if found and found.count <= most else None


def cheapest_cuts(system: Diagram, costs: Floats) -> list[CutSet]:
    """For each column of positive costs, (components, columns), the cut set whose costs add up to least.

    It is empty where every cut set has an infinite cost.
    """
    nodes, columns = system.nodes, np.arange(costs.shape[1])
    least, has_failed = np.zeros((len(nodes), len(columns))), np.zeros((len(nodes), len(columns)), dtype=bool)
    least[WORKING] = np.inf
    for node, (component, works, fails) in enumerate(nodes[2:].tolist(), start=2):
        if_failed = costs[component] + least[fails]
        least[node], has_failed[node] = np.minimum(if_failed, least[works]), if_failed < least[works]
    at, chosen = np.full(len(columns), len(nodes) - 1), np.zeros(costs.shape, dtype=bool)
    while (at > WORKING).any():
        is_taken = has_failed[at, columns]
        chosen[nodes[at[is_taken], 0], columns[is_taken]] = True
        at = nodes[at, 1 + is_taken]
    return [tuple(np.flatnonzero(column).tolist()) for column in chosen.T]


def series_groups(system: Diagram) -> Ints:
    """For each component, the first of those that are in series with it wherever the diagram asks about them.

    The system depends only on whether any one of such a group has failed, as on a component's limit states over time.
    """
    nodes = system.nodes
    component, works, fails = nodes[2:].T
    follower = np.where((works > WORKING) & (nodes[works, 2] == fails), nodes[works, 0], -1)
    leaders: dict[int, set[int]] = {int(member): set() for member in system.members}
    followers: dict[int, set[int]] = {int(member): set() for member in system.members}
    for own, after, *children in zip(
        *(a.tolist() for a in (component, follower, *nodes[[works, fails], 0])), strict=True
    ):
        followers[own].add(after)
        leaders.get(children[0], set()).add(own)
        leaders.get(children[1], set()).add(-1)
    groups = np.arange(system.components)
    for own in dict.fromkeys(component[::-1].tolist()):
        after, *others = followers[own]
        if not others and leaders.get(after) == {own}:
            groups[groups == groups[after]] = groups[own]
    return groups


def failure_steps(system: Diagram, failed: Bools, steps: Ints) -> Ints:
    """(points, components) -> the step of time by which the system has failed; one past the last where it never does.

    A failed component counts from its own one of the `steps` on.
    """
    return (-system.margin(np.where(failed, -steps, -steps.max() - 1.0))).astype(np.int64)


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
        states, labels = distinct_rows(g >= system.margin(g)[:, None])
        states, merged = distinct_rows(_minimal(system, states))
        cut_sets, labels = [np.flatnonzero(state) for state in states], merged[labels]
        if len(cut_sets) > _MOST_SORTED:
            return together
    rows = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return list(zip(cut_sets, rows, strict=True))


def _minimal(system: Diagram, states: Bools) -> Bools:
    """With each component repaired in turn, wherever the system fails without it."""
    states = states.copy()
    for component, failed in enumerate(states.T):
        rows = np.flatnonzero(failed)
        states[rows, component] = False
        states[rows, component] = ~system.fails(states[rows])
    return states
