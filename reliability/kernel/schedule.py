"""Order a program's nodes into passes over one block of samples.

Arithmetic is fused into long loops. A costly function is a call to a short loop of its own, which the
processor overlaps better and which is compiled once however often it is used. A value that outlives its
pass sits in a row of the scratch array.
"""

from collections import defaultdict
from dataclasses import dataclass

from cimrel.reliability.expressions.graph import Graph

BLOCK = 128  # samples at a time: a row is 1 kB, so dozens of rows stay in the first cache
ROW = BLOCK + 8  # rows a power of two apart would fight over the same cache sets
LEAVES = frozenset({"number", "fixed", "swept"})
FUSED = frozenset({
    "add", "sub", "mul", "div", "neg", "sqrt", "abs", "min", "max", "where>", "where>=", "where==",
    "floor", "ceil", "sign", "is>", "is>=", "is==", "mark_failed", "mark_unknown",
})  # fmt: skip
_LONGEST_PASS = 256  # LLVM's time grows faster than the length of a loop


@dataclass(frozen=True)
class Pass:
    """A fused loop over `nodes`, or one node that is a call."""

    nodes: tuple[int, ...]
    fused: bool


@dataclass(frozen=True)
class Schedule:
    shared: tuple[Pass, ...]
    """What no design changes."""
    by_design: tuple[Pass, ...]
    rows: dict[int, int]
    """The scratch row of each stored node. The outputs come first."""


def schedule(graph: Graph) -> Schedule:
    """Within each stage, nodes are grouped by how many calls must come before them."""
    swept: list[bool] = []
    depth: list[int] = []  # the calls that must come before a node can be used, within its stage
    groups: dict[tuple[bool, int, bool], list[int]] = defaultdict(list)
    called = {arg for node in graph.nodes if node.op not in FUSED for arg in node.args}
    for index, node in enumerate(graph.nodes):
        swept.append(node.op == "swept" or any(swept[arg] for arg in node.args))
        start = max((depth[arg] for arg in node.args if swept[arg] == swept[index]), default=0)
        call = node.op not in FUSED | LEAVES
        depth.append(start + call)
        if node.op not in LEAVES or index in called:
            groups[swept[index], start, call].append(index)
    stages: tuple[list[Pass], list[Pass]] = ([], [])
    for (stage, _, call), nodes in sorted(groups.items()):
        length = 1 if call else _LONGEST_PASS
        stages[stage].extend(Pass(tuple(nodes[i : i + length]), not call) for i in range(0, len(nodes), length))
    return Schedule(tuple(stages[0]), tuple(stages[1]), _rows(graph, stages[0] + stages[1], called))


def _rows(graph: Graph, passes: list[Pass], called: set[int]) -> dict[int, int]:
    stored = list(graph.outputs)
    for step in passes:
        inside = set(step.nodes)
        used = (arg for index in step.nodes for arg in graph.nodes[index].args if arg not in inside)
        stored += [arg for arg in used if graph.nodes[arg].op not in LEAVES or arg in called]
    return {node: row for row, node in enumerate(dict.fromkeys(stored))}
