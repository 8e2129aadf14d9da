"""A decision diagram as a table of nodes.

A row is (component, next node if it works, next node if it has failed). Rows 0 and 1 are the terminals `FAILED` and
`WORKING`, children come before parents, and the last row is the root.
"""

from collections.abc import Sequence
from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from cimrel.reliability.arrays import Ints
from cimrel.reliability.compiler.words import Word

FAILED, WORKING = 0, 1
TERMINALS = ((-1, FAILED, FAILED), (-1, WORKING, WORKING))


def node_at(nodes: Word, node: Word) -> tuple[Word, Word, Word]:
    """In compiled code: a row of the table at the address `nodes`."""
    row = nodes.at(node * 3)
    return row[0], row[1], row[2]


def flattened(root: Any, failed: Any, working: Any, components: Sequence[int]) -> Ints:
    """The table of an OxiDD diagram with these terminals, whose variable i says that `components[i]` works."""
    rows, index, stack = list[tuple[int, int, int]](TERMINALS), {failed: FAILED, working: WORKING}, [(root, None)]
    while stack:
        node, children = stack.pop()
        if children:
            index[node] = len(rows)
            rows.append((components[node.node_var()], index[children[0]], index[children[1]]))
        elif node not in index:
            children = node.cofactors()
            stack += [(node, children), (children[0], None), (children[1], None)]
    return np.array(rows, dtype=np.int64)


def reachable(nodes: Ints) -> Ints:
    """The terminals, and the nodes that the root leads to."""
    rows, kept = nodes.tolist(), [True, True] + [False] * (len(nodes) - 3) + [True]
    for node in range(len(nodes) - 1, WORKING, -1):
        if kept[node]:
            kept[rows[node][1]] = kept[rows[node][2]] = True
    return np.column_stack([nodes[kept, 0], (np.cumsum(kept) - 1)[nodes[kept, 1:]]])


def asking_order(nodes: Ints) -> list[int]:
    """The components, each before all that the diagram asks about after it."""
    span = int(nodes[:, 0].max()) + 2
    pairs = np.unique(nodes[2:, :1] * span + nodes[nodes[2:, 1:], 0] + 1)
    order = TopologicalSorter[int]()
    for earlier, later in zip((pairs // span).tolist(), (pairs % span - 1).tolist(), strict=True):
        order.add(later, earlier)
    return [component for component in order.static_order() if component >= 0]
