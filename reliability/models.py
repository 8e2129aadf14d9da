"""How a problem uses its models.

A model is a function of its own inputs. A problem may use it many times at one point, as once for each year. Each *use*
has a number, and its outputs are names in the limit states: `stress` for the use at the study's own names, and
`stress@3` for another.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import or_

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.expressions.graph import Graph

COLLAPSED = "collapsed("
"""Begins the name of a model's hidden output, which is positive where it has collapsed."""

Function = Callable[[Floats], Floats]
"""A model: (points, inputs) -> (points, outputs)."""


def output_name(output: str, use: int) -> str:
    return f"{output}@{use}" if use else output


def plain_name(name: str) -> str:
    """Without the number of a use."""
    return name.partition("@")[0]


@dataclass(frozen=True)
class Uses:
    """Uses of one model that need none of each other's outputs, so that they can run as one batch."""

    model: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    numbers: tuple[int, ...]
    arguments: Graph
    """The inputs of one use after another, from variables, parameters and the outputs of earlier uses."""

    @cached_property
    def names(self) -> list[list[str]]:
        """By use and output."""
        return [[output_name(output, number) for output in self.outputs] for number in self.numbers]

    def points(self, values: Mapping[str, Floats], shape: tuple[int, ...]) -> Floats:
        """What the model is given, (uses, *shape, inputs), for values that broadcast to `shape`."""
        table = np.moveaxis(self.arguments.evaluate(values, shape), -1, 0)
        return np.moveaxis(table.reshape(len(self.numbers), len(self.inputs), *shape), 1, -1)

    def reach(self, bits: Mapping[str, int]) -> list[int]:
        """As `Graph.reach`, for each use."""
        by_input, count = self.arguments.reach(bits), len(self.inputs)
        return [reduce(or_, by_input[first : first + count]) for first in range(0, len(by_input), count)]

    def keeping(self, places: Sequence[int]) -> "Uses":
        inputs = [place * len(self.inputs) + item for place in places for item in range(len(self.inputs))]
        return replace(self, numbers=tuple(self.numbers[p] for p in places), arguments=self.arguments.keeping(inputs))


@dataclass(frozen=True, eq=False)
class Solvers:
    """The models themselves, by name, for a method that learns each from its inputs to its outputs."""

    solve: Callable[[str, Floats], Floats]
    """(model, points) -> outputs. Each point costs a run."""
    known: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)
    """The points and the outputs of runs that were made before the method began."""
    if_quick: Callable[[str, Floats], Function | None] = lambda model, points: None
    """(model, points to time it on) -> its function, if that is so quick that it should be evaluated and not learnt."""
    coarse: Callable[[str, Floats], Function | None] = lambda model, points: None
    """(model, points to time it on) -> its coarse version, if it has one. That gives the outputs, and no collapse."""
    most_runs: int | None = None
    """Of each model, if another job has spent a part of the method's budget, or if none can be made."""
    failed: Mapping[str, Floats] = field(default_factory=dict)
    """The points of the runs that were made before the method began, and gave no value."""


def needed_by(limit_states: Graph, uses: Sequence[Uses]) -> tuple[Uses, ...]:
    """Without the uses that the limit states do not need."""
    names, kept = set(limit_states.names), list[Uses]()
    for batch in reversed(uses):
        if places := [place for place, own in enumerate(batch.names) if not names.isdisjoint(own)]:
            kept.append(batch.keeping(places))
            names.update(kept[-1].arguments.names)
    return tuple(reversed(kept))


def names_in(limit_states: Graph, uses: Sequence[Uses]) -> set[str]:
    """All the variables, parameters and outputs that enter."""
    return set(limit_states.names).union(*(batch.arguments.names for batch in uses))


def plain_names_in(limit_states: Graph, uses: Sequence[Uses]) -> set[str]:
    return set(map(plain_name, names_in(limit_states, uses)))


def output_names(uses: Sequence[Uses], models: Sequence[str]) -> list[str]:
    """Of all uses, with the models in this order."""
    return [name for model in models for batch in uses if batch.model == model for own in batch.names for name in own]


def runs_by_model(uses: Sequence[Uses]) -> Counter[str]:
    """How many one point needs."""
    return Counter(batch.model for batch in uses for _ in batch.numbers)


def traced(uses: Sequence[Uses], bits: Mapping[str, int], own_bits: Iterator[int] | None = None) -> dict[str, int]:
    """`bits`, and for each output those of all names that it depends on, and its use's one of `own_bits`."""
    found = dict(bits)
    for batch in uses:
        for names, reached in zip(batch.names, batch.reach(found), strict=True):
            found |= dict.fromkeys(names, reached | (next(own_bits) if own_bits else 0))
    return found


def where_usable(function: Function, points: Floats, outputs: int) -> Floats:
    """(..., outputs) from (..., inputs). A model is not run at a point where one of its inputs has no value."""
    found, usable = np.full((*points.shape[:-1], outputs), np.nan), np.isfinite(points).all(axis=-1)
    if usable.any():
        found[usable] = function(points[usable] + 0.0)  # -0.0 becomes 0.0, so that both are one point
    return found
