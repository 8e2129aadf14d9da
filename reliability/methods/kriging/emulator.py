"""A problem's G, with a surrogate in place of each slow model. All else is evaluated exactly."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.estimation.model import Evaluate
from cimrel.reliability.methods.kriging.draws import Draws
from cimrel.reliability.methods.kriging.surrogate import Surrogate
from cimrel.reliability.models import Function, Uses, names_in, where_usable
from cimrel.reliability.problem import Problem

_NUMBERS_AT_ONCE = 1 << 21  # responses and limit states, of all draws: 16 MB
_MEMBERS_PER_PREDICTION = 8  # of a family, which take about as long as one process does

Realisations = Mapping[str, Mapping[int, Draws]]
"""By model and group of responses."""


class Prediction(NamedTuple):
    """Of one process at some uses of one batch."""

    model: str
    group: int
    points: Floats
    """(uses, samples, inputs)"""
    errors: Floats
    """(draws, uses, samples, patterns)"""


class Emulated(NamedTuple):
    g: Floats
    """(samples, limit states); or, with draws, (draws, samples, limit states)."""
    points: list[Floats]
    """For each batch of uses, (uses, samples, inputs), by the means."""
    predictions: list[Prediction]
    lacks_value: Bools
    """By sample: whether some use lies in a region where the model's runs fail."""


@dataclass(frozen=True, eq=False)
class Emulator:
    surrogates: Mapping[str, Surrogate] = field(default_factory=dict)
    functions: Mapping[str, Function] = field(default_factory=dict)
    """The models that are quick. One that is neither here nor has a surrogate gives NaN."""

    def evaluate_of(self, problem: Problem, hides_failed: bool = False) -> Evaluate:
        """By the means. With `hides_failed`, a response is NaN in a region where the runs fail."""

        def evaluate(x: Floats, parameters: Floats) -> Floats:
            parameters = np.broadcast_to(parameters, (len(x), parameters.shape[-1]))
            blocks = self.blocks(problem, len(x), 1)
            return np.concatenate(
                [self(problem, x[rows], parameters[rows], hides_failed=hides_failed).g for rows in blocks]
            )

        return evaluate

    def predictions_per_sample(self, problem: Problem) -> float:
        """A measure of the work."""
        needed, count = names_in(problem.limit_states, problem.uses), 1.0
        for batch in (batch for batch in problem.uses if batch.model in self.surrogates):
            for columns in self.surrogates[batch.model].groups:
                uses = sum(names[columns[0]] in needed for names in batch.names)
                count += uses * max(1, len(columns) / _MEMBERS_PER_PREDICTION)
        return count

    def blocks(self, problem: Problem, samples: int, draws: int) -> Iterator[slice]:
        width = len(problem.limit_states.outputs) + len(names_in(problem.limit_states, problem.uses))
        size = max(_NUMBERS_AT_ONCE // (draws * width), 16)
        return (slice(first, first + size) for first in range(0, samples, size))

    def __call__(
        self,
        problem: Problem,
        x: Floats,
        parameters: Floats,
        realisations: Realisations | None = None,
        runs: Mapping[str, Floats] | None = None,
        hides_failed: bool = False,
    ) -> Emulated:
        """`runs` are true responses, by name, that take the place of the predicted ones."""
        values, needed = problem.named(x, parameters), names_in(problem.limit_states, problem.uses)
        stated = set(values)
        shape = (*{len(each.normals) for own in (realisations or {}).values() for each in own.values()}, len(x))
        found = Emulated(x, [], [], np.zeros(len(x), dtype=bool))
        for batch in problem.uses:
            points = batch.points(values, shape[-1:] if stated.issuperset(batch.arguments.names) else shape)
            found.points.append(points[:, 0] if points.ndim == 4 else points)
            if batch.model in self.surrogates:
                draws = (realisations or {}).get(batch.model, {})
                values |= _predicted(self.surrogates[batch.model], batch, points, draws, needed, found, hides_failed)
            else:
                function = self.functions.get(batch.model, lambda points: np.nan * points[:, :1])
                for names, own in zip(batch.names, where_usable(function, points, len(batch.responses)), strict=True):
                    values.update(zip(names, np.moveaxis(own, -1, 0), strict=True))
            values |= runs or {}
        return found._replace(g=_with_slopes_to_collapse(problem, problem.limit_states.evaluate(values, shape), values))


def _predicted(
    surrogate: Surrogate,
    batch: Uses,
    points: Floats,
    draws: Mapping[int, Draws],
    needed: set[str],
    found: Emulated,
    hides_failed: bool,
) -> dict[str, Floats]:
    """The responses by name. `points` has an axis for the draws if it depends on them. It adds to `found`."""
    x, is_usable = surrogate.coordinates(points), np.isfinite(points).all(axis=-1)
    usual = x[:, 0] if x.ndim == 4 else x
    values, lacking = (
        dict[str, Floats](),
        surrogate.without_value(usual.reshape(-1, x.shape[-1])).reshape(*usual.shape[:2], -1),
    )
    for group, (columns, process) in enumerate(zip(surrogate.groups, surrogate.processes, strict=True)):
        uses = [use for use, names in enumerate(batch.names) if any(names[column] in needed for column in columns)]
        if not uses:
            continue
        found.lacks_value[:] |= lacking[uses, :, group].any(axis=0)
        if process is None:
            responses = np.full((len(uses), 1, len(columns)), -np.inf if surrogate.tells_of_collapse(group) else np.nan)
        else:
            own = x[uses]
            if group in draws:
                mean, errors = draws[group](usual[uses].reshape(-1, x.shape[-1]))
                errors = errors.reshape(len(errors), len(uses), usual.shape[1], -1)
                found.predictions.append(Prediction(batch.model, group, found.points[-1][uses], errors))
            if group not in draws or x.ndim == 4:
                mean = process.mean(own.reshape(-1, x.shape[-1]))
            warped = mean.reshape(*own.shape[:-1], -1)
            if group in draws:
                shifts = errors * process.loadings if len(columns) == 1 else errors @ process.loadings
                warped = (warped if x.ndim == 4 else warped[:, None]) + shifts.swapaxes(0, 1)
            responses = process.warp.inverse(warped)
            is_hidden = np.asarray(~is_usable)[uses] | (lacking[uses, :, group] if hides_failed else False)
            if is_hidden.any():
                is_hidden = (
                    is_hidden[..., None] if is_hidden.ndim == responses.ndim - 1 else is_hidden[:, None, :, None]
                )
                responses = np.where(is_hidden, np.nan, responses)
        for use, own in zip(uses, responses, strict=True):
            values.update(zip((batch.names[use][column] for column in columns), np.moveaxis(own, -1, 0), strict=True))
    return values


def _with_slopes_to_collapse(problem: Problem, g: Floats, values: Mapping[str, Floats]) -> Floats:
    """Where a collapse makes G infinite, its classifier's value stands, which leads a search towards the boundary."""
    for name, taken_down in problem.collapses.items():
        own = g[..., taken_down]
        g[..., taken_down] = np.maximum(np.where(np.isposinf(own), 1e-300, own), values[name][..., None])
    return g
