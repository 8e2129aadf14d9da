"""Build the decision diagram of a gate tree or a network (Wang, Hu and Youn 2011, section 3.3).

A tree's diagram may be a hundred times as large in one order of the components as in another, and no one rule finds a
good order for all trees. So two orders race: the written one, and that of `ordering`. The one that is behind takes the
next step, and the first to finish wins. Work is counted in nodes and not in seconds, so a tree has the same diagram on
every machine.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache

from oxidd.bdd import BDDFunction, BDDManager
from oxidd.util import DDMemoryError

from cimrel.reliability.arrays import Ints
from cimrel.reliability.errors import InputError, require
from cimrel.reliability.system.diagram import Diagram
from cimrel.reliability.system.logic import Gate
from cimrel.reliability.system.network import Edge, decide
from cimrel.reliability.system.nodes import flattened
from cimrel.reliability.system.ordering import by_weight

MAX_NODES = 1_100_000  # a little more than 1000 out of 2000 components needs
_WORKING_NODES = 1 << 23  # room for the partial diagrams on the way there
# An order that needs more nodes at once is given up, so that a hopeless tree is soon refused.
_MOST_ALIVE = _WORKING_NODES // 4
_HEAD_START = 1 << 17  # nodes. The written order makes so many in a tenth of a second, and its paths are the papers'
_ODDS = 4  # the other order may make this many nodes for each of the written one's, since it is mostly the better
_TOO_LARGE = f"its decision diagram needs more than {MAX_NODES:,} nodes"


class _Workspace:
    """For diagrams that ask about these components, in this order."""

    def __init__(self, order: Sequence[int]) -> None:
        self.order, self.manager = order, BDDManager(_WORKING_NODES, 1 << 18, 1)
        self.works = dict(zip(order, map(self.manager.var, self.manager.add_vars(len(order))), strict=True))
        self.terminals = self.manager.false(), self.manager.true()

    def diagram(self, root: BDDFunction, components: int) -> Diagram:
        require(root.satisfiable(), "", "it has failed whatever its components do")
        require(not root.valid(), "", "it cannot fail, whatever its components do")
        require(root.node_count() <= MAX_NODES, "", _TOO_LARGE)
        return Diagram(flattened(root, *self.terminals, self.order), components)


@lru_cache(maxsize=16)  # FORM asks for the same few in each design, and a diagram takes 5 ms to set up
def k_out_of_n(k: int, components: int) -> Diagram:
    """Works when at least `k` work: series is n out of n, and parallel 1 out of n."""
    if not 1 <= k <= components:
        raise InputError(f"must lie between 1 and the number of components, {components}, but is {k}")
    return from_gate(Gate(k, tuple(range(components))), components)


def from_gate(works_when: Gate, components: int) -> Diagram:
    attempts, is_racing = [_Attempt(works_when, written := works_when.leaves(), _ODDS)], False
    while attempts:
        behind = min(attempts, key=lambda each: each.spent)
        try:
            if (root := behind.step()) is not None:
                return behind.space.diagram(root, components)
        except DDMemoryError:
            attempts.remove(behind)
        if not is_racing and (not attempts or behind.spent > _ODDS * _HEAD_START):
            is_racing, other = True, by_weight(works_when)
            attempts += [_Attempt(works_when, other, 1)] if other != written else []
    raise InputError(_TOO_LARGE)


def from_network(edges: Sequence[Edge], components: int, directed: bool = True) -> Diagram:
    """Works when working edges lead from the lowest node to the highest."""
    decisions = decide(edges, directed, MAX_NODES)
    space = _Workspace([component for component, _ in decisions])
    below = list(space.terminals)
    for component, rows in reversed(decisions):
        below[2:] = [space.works[component].ite(below[if_works], below[if_fails]) for if_works, if_fails in rows]
    return space.diagram(below[2], components)


def reordered(system: Diagram, order: Sequence[int]) -> Ints | None:
    """The nodes of its diagram in this order of its members; None if they are too many."""
    space = _Workspace(order)
    below = list(space.terminals)
    with suppress(DDMemoryError):
        for component, works, fails in system.nodes[2:].tolist():
            below.append(space.works[component].ite(below[works], below[fails]))
        return flattened(below[-1], *space.terminals, order) if below[-1].node_count() <= MAX_NODES else None
    return None


class _Attempt:
    """Builds a tree's diagram in one order, one input of a gate at a time. Each node costs it `price`."""

    def __init__(self, works_when: Gate, order: Sequence[int], price: int) -> None:
        self.space, self.spent, self._price = _Workspace(order), 0, price
        self._steps, self._held = _steps(works_when, self.space), 0

    def step(self) -> BDDFunction | None:
        """The root, once there is one. Raises `DDMemoryError` if there is no room to go on."""
        root, manager = next(self._steps), self.space.manager
        held = manager.num_inner_nodes()
        self.spent, self._held = self.spent + self._price * max(held - self._held, 0), held
        if root is None and held > 2 * _MOST_ALIVE:
            self._held -= manager.gc()
            if self._held > _MOST_ALIVE:
                raise DDMemoryError
        return root


def _steps(works_when: Gate, space: _Workspace) -> Iterator[BDDFunction | None]:
    """The last one is the root."""
    gates, built = works_when.gates(), dict[int, BDDFunction]()
    last_user = {id(item): gate for gate in gates for item in gate.inputs if isinstance(item, Gate)}
    for gate in gates:
        inputs = [built[id(item)] if isinstance(item, Gate) else space.works[item] for item in gate.inputs]
        inputs.sort(key=lambda each: each.node_level() or 0)  # joining the deepest first makes the fewest nodes
        # at_least[j]: at least j of the inputs from `position` on are true; only the j that can still matter.
        at_least = [space.manager.true()] + [space.manager.false()] * gate.k
        for position in reversed(range(len(inputs))):
            for j in range(min(gate.k, len(inputs) - position), max(1, gate.k - position) - 1, -1):
                at_least[j] = inputs[position].ite(at_least[j - 1], at_least[j])
            yield None
        built[id(gate)] = at_least[gate.k]
        for item in gate.inputs:
            if last_user.get(id(item)) is gate:
                built.pop(id(item), None)
    yield built[id(works_when)]
