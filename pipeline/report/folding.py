"""Fold a tree of gates to what one page holds. It opens level by level, and first where failure comes from."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.system.logic import Gate

# What can still be read on one page.
MOST_ROWS = 30
_MOST_LEVELS = 5
_MOST_INPUTS = 6  # of one gate, if the whole tree does not fit and some of its inputs are gates to be opened too


@dataclass(eq=False)
class Branch:
    item: Gate | int
    level: int = 0
    inputs: list["Branch"] = field(default_factory=list)
    """Those that are shown; none for a component or a folded gate."""
    is_repeated: bool = False
    """Whether it is a gate that is open elsewhere."""

    @property
    def left_out(self) -> int:
        """Of an open gate's inputs."""
        return len(self.item.inputs) - len(self.inputs) if isinstance(self.item, Gate) and self.inputs else 0

    @property
    def rows(self) -> int:
        return sum((not each.inputs) + bool(each.left_out) for each in self.branches())

    def branches(self) -> Iterator["Branch"]:
        yield self
        for each in self.inputs:
            yield from each.branches()


def folded(tree: Gate, weights: Floats) -> Branch:
    """`weights` tell the components that matter. A gate weighs as much as its heaviest."""
    of_gates, of_leaves = dict[int, float](), np.nan_to_num(weights).tolist()

    def weight(item: Gate | int) -> float:
        return of_gates[id(item)] if isinstance(item, Gate) else of_leaves[item]

    for gate in tree.gates():
        of_gates[id(gate)] = max(map(weight, gate.inputs), default=0)
    fits = 1 + sum(max(len(gate.inputs) - 1, 0) for gate in tree.gates()) <= MOST_ROWS
    root, opened, room = Branch(tree), set[int](), MOST_ROWS - 1
    level = [root]
    while level and level[0].level < _MOST_LEVELS:
        for branch in sorted(level, key=lambda each: -weight(each.item)):
            if isinstance(gate_or_leaf := branch.item, int) or id(gate_or_leaf) in opened:
                continue
            inputs = gate_or_leaf.inputs
            is_last = branch is root and not any(isinstance(item, Gate) for item in inputs)
            rows = min(len(inputs), room + 1, MOST_ROWS if fits or is_last else _MOST_INPUTS)
            if rows >= min(len(inputs), 3):  # a single input and "more" would say less than the folded gate
                ranked = sorted(range(len(inputs)), key=lambda place: -weight(inputs[place]))
                branch.inputs = [
                    Branch(inputs[place], branch.level + 1) for place in sorted(ranked[: rows - (rows < len(inputs))])
                ]
                opened.add(id(gate_or_leaf))
                room -= max(rows - 1, 0)
        level = [each for branch in level for each in branch.inputs]
    for branch in root.branches():
        branch.is_repeated = isinstance(branch.item, Gate) and not branch.inputs and id(branch.item) in opened
    return root
