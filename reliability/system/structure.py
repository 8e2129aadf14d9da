"""Build the decision diagram of a gate tree or a network (Wang, Hu and Youn 2011, section 3.3)."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache

from oxidd.bdd import BDDFunction, BDDManager
from oxidd.util import DDMemoryError

from cimrel.reliability.errors import InputError
from cimrel.reliability.system.diagram import Diagram
from cimrel.reliability.system.logic import Gate
from cimrel.reliability.system.network import Edge, decide
from cimrel.reliability.system.nodes import flattened

MAX_NODES = 1_100_000  # a little more than 1000 out of 2000 components needs
_WORKING_NODES = 1 << 23  # room for the partial diagrams on the way there

Works = Mapping[int, BDDFunction]


@lru_cache(maxsize=16)  # FORM asks for the same few in each design, and a diagram takes 5 ms to set up
def k_out_of_n(k: int, components: int) -> Diagram:
    """Works when at least `k` work: series is n out of n, and parallel 1 out of n."""
    if not 1 <= k <= components:
        raise InputError(f"must lie between 1 and the number of components, {components}, but is {k}")
    return from_gate(Gate(k, tuple(range(components))), components)


def from_gate(works_when: Gate, components: int) -> Diagram:
    return _diagram(works_when.leaves(), components, lambda manager, works: _gate(works_when, manager, works))


def from_network(edges: Sequence[Edge], components: int, directed: bool = True) -> Diagram:
    """Works when working edges lead from the lowest node to the highest."""
    decisions = decide(edges, directed, MAX_NODES)

    def connected(manager: BDDManager, works: Works) -> BDDFunction:
        below = [manager.false(), manager.true()]
        for component, rows in reversed(decisions):
            below = below[:2] + [works[component].ite(below[if_works], below[if_fails]) for if_works, if_fails in rows]
        return below[2]

    return _diagram((component for component, _ in decisions), components, connected)


def _gate(gate: Gate | int, manager: BDDManager, works: Works) -> BDDFunction:
    if not isinstance(gate, Gate):
        return works[gate]
    # at_least[j]: at least j of the inputs from `position` on are true; only the j that can still matter.
    at_least = [manager.true()] + [manager.false()] * gate.k
    for position in reversed(range(len(gate.inputs))):
        condition = _gate(gate.inputs[position], manager, works)
        for j in range(min(gate.k, len(gate.inputs) - position), max(1, gate.k - position) - 1, -1):
            at_least[j] = condition.ite(at_least[j - 1], at_least[j])
    return at_least[gate.k]


def _diagram(order: Iterable[int], components: int, build: Callable[[BDDManager, Works], BDDFunction]) -> Diagram:
    levels = list(dict.fromkeys(order))
    manager = BDDManager(_WORKING_NODES, 1 << 18, 1)
    works = dict(zip(levels, map(manager.var, manager.add_vars(len(levels))), strict=True))
    too_large = InputError(f"its decision diagram needs more than {MAX_NODES:,} nodes")
    try:
        root = build(manager, works)
    except DDMemoryError:
        raise too_large from None
    if root.node_count() > MAX_NODES:
        raise too_large
    return Diagram(flattened(root, manager.false(), manager.true(), levels), components)
