"""Decide a network's components one by one, remembering only what the rest of the network can notice.

That is which of the frontier's nodes lead to which (Hardy, Lucet and Limnios 2007). The frontier is the nodes with
both decided and undecided edges. In breadth-first order it is as narrow as the network, however that was numbered.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from cimrel.reliability.errors import InputError
from cimrel.reliability.system.diagram import FAILED, WORKING

Reach = dict[int, int]
"""For each node, a bit for each node that it leads to, itself included. The source is node 0."""


class Edge(NamedTuple):
    """One column of an SS-matrix."""

    component: int
    start: int
    end: int


class _States(NamedTuple):
    """Those after one component. `open_ends` has a bit for each of the `kept` nodes that has undecided edges."""

    kept: list[int]
    open_ends: int
    sink: int
    numbers: dict[tuple[int, ...], int]

    def number(self, reach: Reach) -> int:
        if reach[0] >> self.sink & 1:
            return WORKING
        if not reach[0] & self.open_ends:
            return FAILED
        # What leads to or from a node that the source has reached is of no more interest.
        news = (self.open_ends | 1 << self.sink) & ~reach[0]
        others = (reach[node] & news if news >> node & 1 else 0 for node in self.kept[1:])
        return 2 + self.numbers.setdefault((reach[0] & self.open_ends | 1, *others), len(self.numbers))


def decide(edges: Sequence[Edge], directed: bool, most_states: int) -> list[tuple[int, list[tuple[int, int]]]]:
    """Each component in turn, with a row for each state before it: what follows if it works, and if it has failed.

    That is `FAILED`, `WORKING`, or 2 plus the number of a state before the next component.
    """
    arcs, sink = _arcs(edges, directed)
    last = {node: level for level, own in enumerate(arcs.values()) for arc in own for node in arc}
    states: list[Reach] = [{0: 1, sink: 1 << sink}]
    decisions, total = [], 0
    for level, (component, own) in enumerate(arcs.items()):
        joining = {node: 1 << node for arc in own for node in arc}
        kept = sorted({0, sink, *(node for node in (*states[0], *joining) if last[node] > level)})
        following = _States(kept, sum(1 << node for node in kept if last[node] > level), sink, {})
        before = [joining | state for state in states]
        decisions.append(
            (component, [(following.number(_joined(each, own)), following.number(each)) for each in before])
        )
        states = [dict(zip(kept, key, strict=True)) for key in following.numbers]
        total += len(states)
        if total > most_states:
            raise InputError(f"its decision diagram needs more than {most_states:,} nodes")
        if not states:
            break
    return decisions


def _joined(reach: Reach, arcs: Sequence[tuple[int, int]]) -> Reach:
    for start, end in arcs:
        reach = {node: found | reach[end] if found >> start & 1 else found for node, found in reach.items()}
    return reach


def _arcs(edges: Sequence[Edge], directed: bool) -> tuple[dict[int, list[tuple[int, int]]], int]:
    """The arcs that the source can reach, by component, with nodes numbered as a search meets them; and the sink."""
    source, sink = min(min(edge[1:]) for edge in edges), max(max(edge[1:]) for edge in edges)
    leaving: dict[int, list[Edge]] = defaultdict(list)
    for edge in edges:
        leaving[edge.start].append(edge)
        if not directed:
            leaving[edge.end].append(Edge(edge.component, edge.end, edge.start))
    waiting, numbers, arcs = [source], {source: 0}, defaultdict(list)
    for node in waiting:
        for component, _, end in leaving[node]:
            if end not in numbers:
                numbers[end] = len(numbers)
                waiting.append(end)
            arcs[component].append((numbers[node], numbers[end]))
    if sink == source or sink not in numbers:
        raise InputError(f"no path leads from node {source} to node {sink}")
    return arcs, numbers[sink]
