"""The systems of the other components that some independent events may leave, and the probability of each.

In a diagram that asks about all the events first, those systems are the nodes at which the other components begin.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.system.diagram import Diagram
from cimrel.reliability.system.independent import pf_and_slopes
from cimrel.reliability.system.nodes import FAILED, WORKING, asking_order, reachable
from cimrel.reliability.system.structure import reordered

_MOST_SYSTEMS = 1024  # far more than a method could be run on


@dataclass(frozen=True, eq=False)
class Remaining:
    systems: list[Diagram]
    nodes: Ints
    """Of the events' part of the diagram. Each of the `systems` stands in it as one further component."""

    def probabilities(self, chances: Floats) -> tuple[Floats, Floats]:
        """From (rows, components): that the events alone fail the system, and that they leave each of `systems`.

        With those further components perfect, the first is pf, and the others are its slopes by them.
        """
        certain, slopes = pf_and_slopes(self.nodes, np.pad(chances, ((0, 0), (0, len(self.systems)))))
        return certain, slopes[:, chances.shape[1] :]


@lru_cache(maxsize=1)  # each design asks for the same
def remaining_systems(system: Diagram, events: frozenset[int]) -> Remaining | None:
    """None if there are too many."""
    order = asking_order(system.nodes)
    events_first = sorted(order, key=lambda component: component not in events)
    if (nodes := system.nodes if events_first == order else reordered(system, events_first)) is None:
        return None
    is_event = np.isin(nodes[:, 0], list(events))
    entered = np.unique(np.r_[nodes[is_event, 1:].ravel(), len(nodes) - 1])
    firsts = entered[(entered > WORKING) & ~is_event[entered]]
    if len(firsts) > _MOST_SYSTEMS:
        return None
    of_others = np.column_stack([nodes[~is_event, 0], (places := np.cumsum(~is_event) - 1)[nodes[~is_event, 1:]]])
    systems = [Diagram(reachable(of_others[: last + 1]), system.components) for last in places[firsts].tolist()]
    nodes = nodes.copy()
    nodes[firsts, 0], nodes[firsts, 1:] = system.components + np.arange(len(firsts)), (WORKING, FAILED)
    return Remaining(systems, nodes)
