"""From points to G, through a study's models in the order in which they need each other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.expressions.graph import Graph
from cimrel.reliability.problem import Problem


@dataclass(frozen=True, eq=False)
class Link:
    """What the pipeline must know of a model without running it."""

    name: str
    inputs: tuple[str, ...]
    arguments: Graph
    """Computes `inputs` from variables, parameters and earlier responses."""
    outputs: tuple[str, ...]
    ranges: Floats
    """(outputs, 2)"""
    fingerprint: str
    """A hash of all that decides the outputs at given inputs."""


Solve = Callable[[Link, Floats], Floats]
"""(model, inputs (points, inputs)) -> outputs (points, outputs)"""


def responses(
    problem: Problem, links: Sequence[Link], solve: Solve, x: Floats, parameters: Floats
) -> dict[str, Floats]:
    """Every name's values. A model is not run at a point where one of its inputs has no value."""
    values = problem.named(x, parameters)
    for link in links:
        inputs, outputs = link.arguments.evaluate(values, len(x)), np.full((len(x), len(link.outputs)), np.nan)
        usable = np.isfinite(inputs).all(axis=1)
        if usable.any():
            outputs[usable] = solve(link, inputs[usable] + 0.0)
        values.update(zip(link.outputs, outputs.T, strict=True))
    return values
