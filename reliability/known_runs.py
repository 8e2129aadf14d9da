"""Runs of a problem's models that were made before a method began."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.expressions.graph import Graph


@dataclass(frozen=True, eq=False)
class KnownRuns:
    """A row has one run of each model. It says what the models were given, not which variables' values led to that."""

    arguments: tuple[Graph, ...]
    """Each model's inputs, from variables, parameters and the responses of other models."""
    inputs: Floats
    """(runs, the inputs of one model after another)"""
    responses: Mapping[str, Floats]

    def responses_of(self, runs: Ints) -> dict[str, Floats]:
        return {name: values[runs] for name, values in self.responses.items()}

    def inputs_at(self, values: Mapping[str, Floats], runs: Ints) -> Floats:
        """What the models would be given at these `values`, with the responses of `runs`."""
        named = {**values, **self.responses_of(runs)}
        return np.hstack([graph.evaluate(named, len(runs)) for graph in self.arguments])

    @property
    def plain_names(self) -> dict[str, int]:
        """The names that a model takes as they are, each with its column of `inputs`."""
        nodes = [graph.nodes[output] for graph in self.arguments for output in graph.outputs]
        return {str(node.value): column for column, node in enumerate(nodes) if node.op == "name"}
