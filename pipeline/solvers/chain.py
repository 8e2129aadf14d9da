"""From points to G, through a study's models in the order in which they need each other."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cimrel.pipeline.reading.runs_file import TabledRun
from cimrel.pipeline.solvers.collapse import Collapse
from cimrel.pipeline.solvers.identity import Identity
from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import listed
from cimrel.reliability.models import COLLAPSED, where_usable
from cimrel.reliability.problem import Problem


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

    @property
    def folder(self) -> str:
        """Where its runs are, under `evaluations/`: a hash of all that decides the outputs at given inputs."""
        return self.identity.folder

    @property
    def is_offline(self) -> bool:
        return self.identity.is_offline

    @property
    def response_names(self) -> tuple[str, ...]:
        """The outputs; and, if it can collapse, whether it has."""
        return (*self.outputs, f"{COLLAPSED}{self.name})") if self.collapse else self.outputs

    def responses(self, values: Floats, errors: Mapping[int, str]) -> Floats:
        """Return (runs, `response_names`) from the runs' values and their `errors` by row. Invalid rows are NaN."""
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

    def point_in_words(self, point: Floats) -> str:
        return listed([f"{name} = {value:.6g}" for name, value in zip(self.inputs, point, strict=True)])


Solve = Callable[[Link, Floats], Floats]
"""(model, inputs (points, inputs)) -> its responses, (points, `Link.response_names`)"""


def responses(
    problem: Problem, links: Sequence[Link], solve: Solve, x: Floats, parameters: Floats
) -> dict[str, Floats]:
    """Every name's values."""
    values, by_name = problem.named(x, parameters), {link.name: link for link in links}
    for batch in problem.uses:
        points = batch.points(values, (len(x),)).swapaxes(0, 1)  # so that a sample's runs are made together
        found = where_usable(partial(solve, by_name[batch.model]), points, len(batch.responses))
        for use, names in enumerate(batch.names):
            values.update(zip(names, found[:, use].T, strict=True))
    return values
