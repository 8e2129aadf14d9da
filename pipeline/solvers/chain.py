"""From points to G, through a study's models in the order in which they need each other."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cimrel.pipeline.reading.runs_file import TabledRun
from cimrel.pipeline.solvers.collapse import Collapse
from cimrel.pipeline.solvers.identity import Identity
from cimrel.reliability.arrays import Floats
from cimrel.reliability.models import COLLAPSED, where_usable
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.logic import families

_MOST_MEMBERS = 6  # of a family that is listed one by one: about a line
_MOST_VALUES = 20  # in a list of a run's values: about three lines


@dataclass(frozen=True, eq=False)
class Link:
    """What the pipeline must know of a model without running it."""

    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    ranges: Floats
    """The least and the greatest valid value of each output, (outputs, 2)."""
    needed: tuple[bool, ...]
    """For each output, whether the study uses it."""
    identity: Identity
    column_readers: list[str]
    """For each output, a hash of how it is read. It is not known offline."""
    collapse: Collapse | None
    is_manual: bool
    tabled: Sequence[TabledRun] | None
    """Its `known_runs`; None offline."""
    units: Mapping[str, str]
    """Those that the header of its `known_runs` gives."""

    @property
    def folder(self) -> str:
        """Where its runs are, under `evaluations/`: a hash of all that decides the outputs at given inputs."""
        return self.identity.folder

    @property
    def is_offline(self) -> bool:
        return self.identity.is_offline

    @property
    def columns(self) -> tuple[str, ...]:
        """The outputs; and, if it can collapse, whether it has."""
        return (*self.outputs, f"{COLLAPSED}{self.name})") if self.collapse else self.outputs

    def checked(self, values: Floats, errors: Mapping[int, str]) -> Floats:
        """Return (runs, `columns`) from the runs' values and their `errors` by row. Invalid rows are NaN."""
        valid = ~((values < self.ranges[:, 0]) | (values > self.ranges[:, 1])).any(axis=1, keepdims=True)
        outputs = np.where(valid, values, np.nan)
        if self.collapse is None:
            return outputs
        return np.column_stack([outputs, [self.has_collapsed(errors.get(row, "")) for row in range(len(values))]])

    def has_collapsed(self, message: str) -> bool:
        return bool(self.collapse and self.collapse.explains(message))

    def lacking(self, values: Sequence[float]) -> list[str]:
        """The outputs that the study needs, and that a run has no value of."""
        columns = zip(self.outputs, self.needed, values, strict=True)
        return [name for name, needed, value in columns if needed and math.isnan(value)]


def values_in_words(names: Iterable[str], values: Iterable[float], digits: int = 6) -> str:
    """A run's inputs or outputs, short enough for a line or two. A large family stands as its range."""
    labels, numbers = list(names), np.array(list(values))
    texts = {place: f"{name} = {numbers[place]:.{digits}g}" for place, name in enumerate(labels)}
    for family, places in families(labels).items():
        if len(places) > _MOST_MEMBERS:
            ends = dict.fromkeys(f"{end:.{digits}g}" for end in (numbers[places].min(), numbers[places].max()))
            texts[places[0]] = f"{family} = {' to '.join(ends)} ({len(places):,} members)"
            for place in places[1:]:
                del texts[place]
    more = f" and {len(texts) - _MOST_VALUES:,} more" if len(texts) > _MOST_VALUES else ""
    return ", ".join(list(texts.values())[:_MOST_VALUES]) + more


Solve = Callable[[Link, Floats], Floats]
"""(model, inputs (points, inputs)) -> its outputs, (points, `Link.columns`)"""


def all_values(
    problem: Problem, links: Sequence[Link], solve: Solve, x: Floats, parameters: Floats
) -> dict[str, Floats]:
    """Every name's values."""
    values, by_name = problem.named(x, parameters), {link.name: link for link in links}
    for batch in problem.uses:
        points = batch.points(values, (len(x),)).swapaxes(0, 1)  # so that a sample's runs are made together
        found = where_usable(partial(solve, by_name[batch.model]), points, len(batch.outputs))
        for use, names in enumerate(batch.names):
            values.update(zip(names, found[:, use].T, strict=True))
    return values
