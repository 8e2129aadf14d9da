"""An order of a tree's components that tends to keep its decision diagram small.

It is the dynamic weight assignment of Minato, Ishiura and Yajima (1990). The top has the weight 1, and each gate shares
its weight evenly among its inputs. The component that gets most comes next, and is taken out of the tree. Its
neighbours then gain its share, so components that stand together in the tree come together in the order.
"""

from cimrel.reliability.system.logic import Gate


def by_weight(tree: Gate) -> list[int]:
    """Of components that tie, the one that is written first."""
    leaves, gates = tree.leaves(), tree.gates()
    # Leaves and then gates are numbered in one series, in which each comes after its inputs.
    leaf_number = {leaf: number for number, leaf in enumerate(leaves)}
    gate_number = {id(gate): number for number, gate in enumerate(gates, start=len(leaves))}
    inputs = {
        gate_number[id(gate)]: [
            gate_number[id(item)] if isinstance(item, Gate) else leaf_number[item] for item in gate.inputs
        ]
        for gate in reversed(gates)
    }
    users: list[list[int]] = [[] for _ in range(len(leaves) + len(gates))]
    for gate, own in inputs.items():
        for item in own:
            users[item].append(gate)
    _take_out([gate for gate, own in inputs.items() if not own], inputs, users)
    order = []
    for _ in leaves:
        weights = [0.0] * (len(users) - 1) + [1.0]
        for gate, own in inputs.items():
            share = weights[gate] / len(own)
            for item in own:
                weights[item] += share
        order.append(max(leaf_number.values(), key=weights.__getitem__))
        del leaf_number[leaves[order[-1]]]
        _take_out([order[-1]], inputs, users)
    return [leaves[number] for number in order]


def _take_out(items: list[int], inputs: dict[int, list[int]], users: list[list[int]]) -> None:
    """And with them each gate that has no input left."""
    for item in items:
        inputs.pop(item, None)
        for gate in users[item]:
            inputs[gate].remove(item)
            if not inputs[gate]:
                items.append(gate)
