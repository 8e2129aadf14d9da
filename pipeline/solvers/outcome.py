"""What a model makes of some points, and what all kinds of model do when it goes wrong."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from cimrel.pipeline.solvers.collapse import Collapse
from cimrel.pipeline.solvers.user_files import Dependencies
from cimrel.reliability.arrays import Floats

Shapes = Mapping[str, Mapping[str, int]]
"""Of a model's inputs and outputs that are arrays: the length of each of their indices, in order."""

TURN_SECONDS = 2.0  # a runner that works in turn hands in what it has after this long, so that a kill loses little


def members(name: str, shapes: Shapes) -> int:
    """How many columns an input or an output has."""
    return math.prod(shapes.get(name, {}).values())


def lengths_in_words(shape: Mapping[str, int]) -> str:
    return " and ".join(f"the index {index} has {length}" for index, length in shape.items())


class Failure(NamedTuple):
    message: str
    files: Mapping[str, bytes]
    """The run's folder, or as much of it as is worth sending."""


@dataclass(frozen=True, eq=False)
class Outcome:
    values: Floats
    """(points, outputs); NaN where there is none."""
    failures: dict[int, Failure] = field(default_factory=dict)
    seconds: float = 0
    advice: str = ""
    """For the user, about the model as a whole."""
    dependencies: Dependencies = field(default_factory=dict)
    """The files that the model was seen to load or write."""
    began: float = 0
    ended: float = 0
    """Both are the worker's time of day. A client may hear of runs late, and in any order."""

    def rows(self, start: int, stop: int) -> "Outcome":
        failures = {row - start: failure for row, failure in self.failures.items() if start <= row < stop}
        return replace(self, values=self.values[start:stop], failures=failures)


class Runner(Protocol):
    """A model, complete with its files, so that a worker needs no disk in common with the client."""

    @property
    def batch_size(self) -> int:
        """The most points that one call can take."""

    @property
    def works_in_turn(self) -> bool:
        """Whether `run` also takes more points, one after another. It may then return the first of them alone."""

    def run(self, points: Floats, cancelled: Callable[[], bool]) -> Outcome: ...


def run_here(runner: Runner, points: Floats) -> Iterator[Outcome]:
    """Run the points in this thread, a batch at a time, and yield each batch's outcome."""
    for batch in np.split(points, range(runner.batch_size, len(points), runner.batch_size)):
        yield runner.run(batch, lambda: False)


def persevere(
    attempt: Callable[[Floats], Outcome | Failure],
    points: Floats,
    outputs: int,
    retries: int,
    collapse: Collapse | None,
) -> Outcome:
    """Halve a batch that fails as a whole, so that a bad point spoils only itself; retry it, unless it collapsed."""
    began, outcome = time.monotonic(), Outcome(np.full((len(points), outputs), np.nan))
    waiting = [(0, len(points), retries)]
    while waiting:
        start, stop, left = waiting.pop()
        found = attempt(points[start:stop])
        if isinstance(found, Failure) and stop - start > 1:
            waiting += [((start + stop) // 2, stop, left), (start, (start + stop) // 2, left)]
            continue
        if isinstance(found, Failure):
            found = Outcome(np.full((1, outputs), np.nan), {0: found})
        outcome.values[start:stop] = found.values
        for index, failure in found.failures.items():
            if left and not (collapse and collapse.explains(failure.message)):
                waiting.append((start + index, start + index + 1, left - 1))
            else:
                outcome.failures[start + index] = failure
    return replace(outcome, seconds=time.monotonic() - began)
