"""All of a system's minimal cut sets as a zero-suppressed decision diagram, which counts and ranks them unlisted.

Those of a node of the system's diagram are the ones with its component working, and that component joined to each
further one with it failed (Rauzy 1993). In a coherent system, "further" is a plain difference of sets.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from oxidd.util import DDMemoryError
from oxidd.zbdd import ZBDDManager

from cimrel.reliability.arrays import Bools, Ints
from cimrel.reliability.system.nodes import FAILED, WORKING, asking_order, flattened

CutSet = tuple[int, ...]

_WORKING_NODES = 1 << 23
_MOST_NODES = 1 << 21  # so many take five seconds to flatten
_NO_SET = 1 << 61  # a cost above that of any set


@dataclass(frozen=True, eq=False)
class CutSets:
    nodes: Ints
    """As in the module `nodes`. Each path to `FAILED` is a set: of the components that have failed along it."""
    components: int

    @staticmethod
    def of(system: Ints, components: int) -> "CutSets | None":
        """From the nodes of a system's diagram. None if they need too many nodes themselves."""
        order = asking_order(system)
        manager = ZBDDManager(_WORKING_NODES, min(16 * len(system), 1 << 20), 1)
        alone = dict(zip(order, map(manager.singleton, manager.add_vars(len(order))), strict=True))
        below = [manager.base(), manager.empty()]
        try:
            for component, works, fails in zip(*system[2:].T.tolist(), strict=True):
                below.append(alone[component].make_node(below[fails] - below[works], below[works]))
        except DDMemoryError:
            return None
        if below[-1].node_count() > _MOST_NODES:
            return None
        return CutSets(flattened(below[-1], below[FAILED], below[WORKING], order)[:, [0, 2, 1]], components)

    @cached_property
    def count(self) -> int:
        return int(self._from_below(np.array([1, 0], dtype=object), lambda _, without, with_it: without + with_it)[-1])

    @cached_property
    def longest(self) -> int:
        """The most components in any one."""
        return int(-self._least_costs(np.full((self.components, 1), -1))[-1, 0])

    @cached_property
    def listed(self) -> list[CutSet]:
        """The shortest first. There may be very many: count first."""
        rows, found, stack = self.nodes.tolist(), [], list[tuple[int, CutSet]]([(len(self.nodes) - 1, ())])
        while stack:
            node, failed = stack.pop()
            if node == FAILED:
                found.append(tuple(sorted(failed)))
            elif node > WORKING:
                component, without, with_it = rows[node]
                stack += [(without, failed), (with_it, (*failed, component))]
        return sorted(found, key=lambda cut: (len(cut), cut))

    def cheapest(self, costs: Ints, most: int) -> Bools:
        """For each column of `costs`, (components, columns): so many sets whose costs add up to least, in that order.

        The result is (columns, sets, components). Paths go down the diagram side by side. The least that each can still
        cost is known, so after each step only the `most` best need go on.
        """
        least, columns = self._least_costs(costs), np.arange(costs.shape[1])[:, None]
        at, spent = np.full((len(columns), 1), len(self.nodes) - 1), np.zeros((len(columns), 1), np.int64)
        bits = np.packbits(np.eye(self.components, dtype=bool), axis=1)
        taken = np.zeros((*at.shape, bits.shape[1]), np.uint8)
        while (is_open := at > WORKING).any():
            component, without, with_it = np.moveaxis(self.nodes[at], 2, 0)
            at = np.hstack([np.where(is_open, with_it, WORKING), without])
            spent = np.hstack([spent + costs[component, columns], spent])
            taken = np.hstack([taken | bits[component], taken])
            best = np.argsort(spent + least[at, columns], axis=1, kind="stable")[:, : min(most, self.count)]
            at, spent, taken = at[columns, best], spent[columns, best], taken[columns, best]
        return np.unpackbits(taken, axis=2, count=self.components).view(bool)

    def _least_costs(self, costs: Ints) -> Ints:
        """(nodes, columns)"""
        ends = np.array([[0], [_NO_SET]]).repeat(costs.shape[1], axis=1)
        return self._from_below(ends, lambda own, without, with_it: np.minimum(without, costs[own] + with_it))

    def _from_below(self, ends: Any, join: Callable[[int, Any, Any], Any]) -> Any:
        """A value for each node, from its component and its children's values. All of a component's come at once."""
        values = np.empty((len(self.nodes), *ends.shape[1:]), ends.dtype)
        values[:2] = ends
        for component, rows in self._layers:
            values[rows] = join(component, values[self.nodes[rows, 1]], values[self.nodes[rows, 2]])
        return values

    @cached_property
    def _layers(self) -> list[tuple[int, Ints]]:
        """Each component with its nodes, from the bottom up."""
        rows = np.argsort(self.nodes[:, 0], kind="stable")
        firsts = np.searchsorted(self.nodes[rows, 0], np.arange(self.components + 1))
        return [(each, rows[firsts[each] : firsts[each + 1]]) for each in reversed(asking_order(self.nodes))]
