"""The builder of a program's graph, which also collects the scalars and the quantile tables that it refers to."""

from collections.abc import Callable, Sequence

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.compiler.machine import InPython
from cimrel.reliability.compiler.pieces import SCALARS
from cimrel.reliability.compiler.schedule import SECOND
from cimrel.reliability.expressions.graph import GraphBuilder
from cimrel.reliability.inputs.marginals import Marginal
from cimrel.reliability.inputs.quantile_table import quantile_table
from cimrel.reliability.kernel.tracing import Tape

# Of one variable or copula: each takes some milliseconds to tabulate or to trace, and a table travels with every task.
MOST_SHAPES = 256


class NotCompilableError(Exception):
    """Its message says why."""


class Builder(GraphBuilder):
    def __init__(self, designs: int) -> None:
        super().__init__()
        self.designs = designs
        self.columns: list[Floats] = []
        self.tables: list[Floats] = []
        self.python_routines: dict[str, InPython] = {}
        self.share_in_numpy = 0.0
        self.surfaces = 0
        self._offsets: dict[Marginal, int] = {}

    def uniform(self, variable: int) -> int:
        """The variable's number in the stream."""
        pair = self.node("draw", value=variable // 2)
        return self.node(SECOND, pair) if variable % 2 else pair

    def scalar(self, values: Floats | float) -> int:
        """A number for each design, or one for all."""
        column = np.broadcast_to(np.asarray(values, dtype=float), self.designs)
        self.columns.append(column)
        return self.node(
            "fixed" if np.size(values) == 1 or (column == column[0]).all() else "swept", value=len(self.columns) - 1
        )

    def table(self, numbers: Floats) -> int:
        """Its offset among all tables."""
        self.tables.append(numbers)
        return sum(map(len, self.tables[:-1]))

    def in_python(self, compute: Callable[..., Floats], *operands: int, share: float) -> int:
        """An operation that NumPy computes, a block at a time. It has work with about that `share` of the samples."""
        self.share_in_numpy = max(self.share_in_numpy, share)
        self.python_routines[op := f"python {len(self.python_routines)}"] = InPython(compute, len(operands))
        return self.node(op, *(self.in_a_row(each) for each in operands))

    def in_a_row(self, node: int) -> int:
        """For a routine that takes no scalars."""
        return self.node("copy", node) if self.nodes[node].op in SCALARS else node

    def quantile(self, shapes: Sequence[Marginal], score: int, name: str) -> int:
        """The value at a normal score, from a table. There is a shape for each design, or one for all."""
        if len(set(shapes)) > MOST_SHAPES:
            raise NotCompilableError(f"the distribution of {name} has another shape in more than {MOST_SHAPES} designs")
        for shape in shapes:
            if shape not in self._offsets:
                if (table := quantile_table(shape)) is None:
                    raise NotCompilableError(
                        f"the quantile of {name} is too noisy, or has too many values, for a table"
                    )
                self._offsets[shape] = self.table(table)
        return self.node("quantile", score, self.scalar(np.array([self._offsets[shape] for shape in shapes])))

    def replay(self, tapes: Sequence[Tape], inputs: Sequence[int], name: str) -> list[int]:
        """Copy a tape, of which there is one for each design or one for all. Its `input` leaves are these nodes.

        Returns the node here of each of its own.
        """
        if any(tape.nodes != tapes[0].nodes for tape in set(tapes)):
            raise NotCompilableError(f"{name} takes another form in some designs")
        nodes: list[int] = []
        for op, args, value in tapes[0].nodes:
            if op == "input":
                nodes.append(inputs[int(value)])
            elif op == "constant":
                nodes.append(self._constant([tape.constants[int(value)] for tape in tapes]))
            elif op == "quantile":
                place = int(tapes[0].nodes[args[1]].value)
                nodes.append(self.quantile([tape.constants[place] for tape in tapes], nodes[args[0]], name))
            else:
                nodes.append(self.node(op, *(nodes[arg] for arg in args)))
        return nodes

    def _constant(self, values: Sequence[object]) -> int:
        is_table = isinstance(values[0], Marginal)
        return self.number(0) if is_table else self.scalar(np.ravel(np.array(values, dtype=float)))
