"""Collect the uses of a study's models, while its formulas are expanded."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cimrel.reliability.expressions.graph import GraphBuilder
from cimrel.reliability.expressions.indexed import Expander, Indexed, Indices, member_labels
from cimrel.reliability.models import Uses, output_name


class Signature(NamedTuple):
    """What formulas must know of a model."""

    name: str
    inputs: tuple[str, ...]
    output_indices: Mapping[str, tuple[str, ...]]
    array_indices: tuple[str, ...]
    """Those over which it takes an input as an array. For any other, it runs once for each value."""


class _Use(NamedTuple):
    model: str
    nodes: tuple[int, ...]
    """Of its inputs' members."""


class UseTable:
    """Equal inputs are one use, whichever outputs are asked for."""

    def __init__(self, builder: GraphBuilder, expander: Expander, indices: Indices) -> None:
        self._builder, self._expander, self._indices = builder, expander, indices
        self._numbers: dict[_Use, int] = {}
        self._counts = Counter[str]()
        self.sources: dict[str, _Use] = {}
        """The use that gives each output, by its name."""

    def output(
        self, model: Signature, output: str, inputs: Sequence[tuple[Indexed, tuple[str, ...]]], is_called: bool
    ) -> Indexed:
        """Each input comes with the indices over which it is an array. Any other index has a use for each value."""
        looped = [dim for dim in self._indices if any(dim in value.dims and dim not in own for value, own in inputs)]
        own_dims = model.output_indices[output]
        dims = tuple(dim for dim in self._indices if dim in looped or dim in own_dims) if looped else own_dims
        self._expander.count_operations(dims)
        shape = [len(self._indices[dim]) for dim in looped]
        rows = np.hstack([self._rows(value, looped, own) for value, own in inputs]).tolist()
        uses = [_Use(model.name, tuple(row)) for row in rows]
        members = member_labels(output, own_dims, self._indices)
        places = (
            Indexed(tuple(looped), np.arange(len(uses)).reshape(shape)),
            Indexed(own_dims, np.arange(len(members)).reshape([len(self._indices[dim]) for dim in own_dims])),
        )
        by_use, by_member = (self._expander.spread(each, dims) for each in places)
        pairs = zip(by_use.ravel().tolist(), by_member.ravel().tolist(), strict=True)
        return Indexed(dims, np.reshape([self._node(uses[u], members[m], is_called) for u, m in pairs], by_use.shape))

    def plain_inputs(self, model: str) -> tuple[int, ...]:
        """The nodes that the model is given at the study's own names; none if those do not suffice."""
        return next((use.nodes for use, number in self._numbers.items() if (use.model, number) == (model, 0)), ())

    def batches(self, columns: Mapping[str, tuple[tuple[str, ...], tuple[str, ...]]]) -> list[Uses]:
        """All uses, each after those that it needs. `columns` has each model's inputs and outputs."""
        depths: list[int] = []  # by node: the longest chain of uses that leads to it
        of_uses: dict[_Use, int] = {}
        for node in self._builder.nodes:
            if (use := self.sources.get(str(node.value))) and use not in of_uses:
                of_uses[use] = 1 + max(depths[arg] for arg in use.nodes)
            depths.append(of_uses[use] if use else max((depths[arg] for arg in node.args), default=0))
        groups = defaultdict[tuple[int, str], list[_Use]](list)
        for use, depth in of_uses.items():
            groups[depth, use.model].append(use)
        return [
            Uses(
                model,
                *columns[model],
                tuple(self._numbers[use] for use in uses),
                self._builder.graph([node for use in uses for node in use.nodes]),
            )
            for (_, model), uses in sorted(groups.items(), key=lambda item: item[0][0])
        ]

    def _rows(self, value: Indexed, looped: Sequence[str], own: Sequence[str]) -> np.ndarray:
        """(uses, members). An index may be the input's own, and looped over for another input."""
        outer = [dim for dim in looped if dim not in own]
        nodes = self._expander.spread(value, [*outer, *own])
        by_outer = nodes.reshape(int(np.prod(nodes.shape[: len(outer)])), -1)
        places = Indexed(tuple(outer), np.arange(len(by_outer)).reshape(nodes.shape[: len(outer)]))
        return by_outer[self._expander.spread(places, looped).ravel()]

    def _node(self, use: _Use, member: str, is_called: bool) -> int:
        if use not in self._numbers:
            self._counts[use.model] += is_called
            self._numbers[use] = self._counts[use.model] if is_called else 0
        name = output_name(member, self._numbers[use])
        self.sources[name] = use
        return self._builder.node("name", value=name)
