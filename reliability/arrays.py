"""Array types, an order that rounding does not decide, the different rows of a table, block matrices, and graphs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Words = NDArray[np.uint64]

TIE = 1e-9
"""Values that agree to this share are equal. If rounding broke the tie, another processor would choose other points."""


def ranking(values: Floats) -> Ints:
    """The places of the values in ascending order; of those that tie, the earlier first."""
    order = np.argsort(values, kind="stable")
    ordered = values[order]
    is_apart = ~np.isclose(ordered[1:], ordered[:-1], rtol=TIE, atol=0)
    return order[np.lexsort([order, np.r_[0, np.cumsum(is_apart)][: len(order)]])]


def distinct_rows(rows: Bools) -> tuple[Bools, Ints]:
    """The different rows, and which of those each row is. Packed into bytes, they sort far faster than by `axis=0`."""
    packed = np.ascontiguousarray(np.packbits(rows, axis=1))
    _, firsts, labels = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], return_index=True, return_inverse=True)
    return rows[firsts], labels


def block_diagonal(*blocks: Floats | float) -> Floats:
    """As `scipy.linalg.block_diag`, whose checks take far longer than small blocks do."""
    matrices = [np.atleast_2d(block) for block in blocks]
    whole = np.zeros((sum(each.shape[0] for each in matrices), sum(each.shape[1] for each in matrices)))
    row = column = 0
    for each in matrices:
        whole[row : (row := row + each.shape[0]), column : (column := column + each.shape[1])] = each
    return whole


def connected_parts(nodes: int, links: Sequence[Sequence[int]]) -> Ints:
    """A label for each node. Those that a chain of the `links`, which are pairs, connects have the same one."""
    if not links:
        return np.arange(nodes)
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(links)), np.transpose(links)), shape=(nodes, nodes))
    return csgraph.connected_components(graph, directed=False)[1]
