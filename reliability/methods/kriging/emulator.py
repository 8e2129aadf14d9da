"""A problem's G, with a surrogate in place of each slow model. All else is evaluated exactly."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.conditioning.envelopes import with_envelopes
from cimrel.reliability.estimation.model import Evaluate
from cimrel.reliability.methods.kriging.draws import Draws
from cimrel.reliability.methods.kriging.surrogate import Surrogate
from cimrel.reliability.methods.kriging.wide import WideProcess
from cimrel.reliability.models import Function, Uses, names_in, where_usable
from cimrel.reliability.problem import Problem
from cimrel.reliability.readings import Envelope

_NUMBERS_AT_ONCE = 1 << 21  # outputs and limit states, of all draws: 16 MB
_MEMBERS_PER_PREDICTION = 8  # of a family, which take about as long as one process does
_INPUTS_PER_PREDICTION = 40  # and so do these of a wide model

Realisations = Mapping[str, Mapping[int, Draws]]
"""By model and group of outputs."""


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

    @property
    def is_wide(self) -> bool:
        return any(each.coordinates.is_wide for each in self.surrogates.values())

    def evaluate_of(self, problem: Problem, hides_failed: bool = False) -> Evaluate:
        """By the means. With `hides_failed`, an output is NaN in a region where the runs fail."""

        def evaluate(x: Floats, parameters: Floats) -> Floats:
            parameters = np.broadcast_to(parameters, (len(x), parameters.shape[-1]))
            blocks = self.blocks(problem, len(x), 1)
            return np.concatenate(
                [self(problem, x[rows], parameters[rows], hides_failed=hides_failed).g for rows in blocks]
            )

        return evaluate

    def with_envelopes(self, problem: Problem) -> Problem:
        """Readings of a model put its inputs elsewhere with each fit of the surrogates."""
        if not problem.has_readings_of_models:
            return problem
        assert problem.readings is not None
        problem = replace(problem, readings=replace(problem.readings, envelopes=self._envelopes))
        found = with_envelopes(problem, self.evaluate_of, seed=0)
        assert found.readings is not None
        self._envelopes.update(found.readings.envelopes)
        return found

    @cached_property
    def _envelopes(self) -> dict[tuple[float, ...], Envelope]:
        return {}

    def predictions_per_sample(self, problem: Problem) -> float:
        """A measure of the work."""
        needed, count = names_in(problem.limit_states, problem.uses), 1.0
        for batch in (batch for batch in problem.uses if batch.model in self.surrogates):
            for columns in self.surrogates[batch.model].groups:
                uses = sum(names[columns[0]] in needed for names in batch.names)
                count += uses * max(
                    1, len(columns) / _MEMBERS_PER_PREDICTION, len(batch.inputs) / _INPUTS_PER_PREDICTION
                )
        return count

    def blocks(self, problem: Problem, samples: int, draws: int) -> Iterator[slice]:
        width = len(problem.limit_states.outputs) + len(names_in(problem.limit_states, problem.uses))
        inputs = sum(len(batch.arguments.outputs) for batch in problem.uses)
        size = max(_NUMBERS_AT_ONCE // max(draws * width, inputs), 16)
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
        """`runs` are true outputs, by name, that take the place of the predicted ones."""
        values, needed = problem.named(x, parameters), names_in(problem.limit_states, problem.uses)
        stated = set(values)
        draws_axis = {len(each.normals) for own in (realisations or {}).values() for each in own.values()}  # or none
        shape = (*draws_axis, len(x))
        found = Emulated(x, [], [], np.zeros(len(x), dtype=bool))
        for batch in problem.uses:
            points = batch.points(values, shape[-1:] if stated.issuperset(batch.arguments.names) else shape)
            found.points.append(_by_the_means(points))
            if batch.model in self.surrogates:
                draws = (realisations or {}).get(batch.model, {})
                values |= _predicted(self.surrogates[batch.model], batch, points, draws, needed, found, hides_failed)
            else:
                function = self.functions.get(batch.model, lambda points: np.nan * points[:, :1])
                for names, own in zip(batch.names, where_usable(function, points, len(batch.outputs)), strict=True):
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
    """The outputs by name. It adds to `found`.

    `points` is (uses, samples, inputs); or (uses, draws, samples, inputs), if an earlier model's draws move them.
    """
    x, has_no_input = surrogate.coordinates(points), ~np.isfinite(points).all(axis=-1)
    in_failed_region, values = _at_each(surrogate.without_value, _by_the_means(x)), dict[str, Floats]()
    for group, (columns, process) in enumerate(zip(surrogate.groups, surrogate.processes, strict=True)):
        uses = [use for use, names in enumerate(batch.names) if any(names[column] in needed for column in columns)]
        if not uses:
            continue
        found.lacks_value[:] |= in_failed_region[uses, :, group].any(axis=0)
        if process is None:
            outputs = np.full((len(uses), 1, len(columns)), -np.inf if surrogate.tells_of_collapse(group) else np.nan)
        else:
            if group in draws:
                warped, errors = _drawn(draws[group], x[uses])
                found.predictions.append(Prediction(batch.model, group, found.points[-1][uses], errors))
            else:
                warped = _at_each(process.mean, x[uses])
            if isinstance(process, WideProcess):
                remainder = _at_each(process.remainder, _by_the_means(x[uses]))
                warped += remainder[:, None] if warped.ndim == 4 else remainder
            is_hidden = np.asarray(has_no_input)[uses] | (in_failed_region[uses, :, group] if hides_failed else False)
            outputs = _nan_where(is_hidden, process.warp.inverse(warped))
        for use, own in zip(uses, outputs, strict=True):
            values.update(zip((batch.names[use][column] for column in columns), np.moveaxis(own, -1, 0), strict=True))
    return values


def _by_the_means(points: Floats) -> Floats:
    """(uses, samples, inputs). Of points that have an axis for the draws, those of the first, which is the mean."""
    return points[:, 0] if points.ndim == 4 else points


def _at_each(function: Callable[[Floats], np.ndarray], x: Floats) -> np.ndarray:
    """A function of a table of points, at points with any leading axes."""
    return function(x.reshape(-1, x.shape[-1])).reshape(*x.shape[:-1], -1)


def _drawn(draws: Draws, x: Floats) -> tuple[Floats, Floats]:
    """The warped outputs, (uses, draws, samples, columns), and their `Prediction.errors`.

    Where earlier draws move a point, the mean follows. The error is that at the unmoved point, which costs far less.
    """
    unmoved, loadings = _by_the_means(x), draws.process.loadings
    mean, errors = draws(unmoved.reshape(-1, x.shape[-1]))
    errors = errors.reshape(len(errors), *unmoved.shape[:2], -1)
    mean = _at_each(draws.process.mean, x) if x.ndim == 4 else mean.reshape(len(x), 1, x.shape[1], -1)
    shifts = errors * loadings if loadings.size == 1 else errors @ loadings  # the same, but quicker for one column
    return mean + shifts.swapaxes(0, 1), errors


def _nan_where(is_hidden: Bools, outputs: Floats) -> Floats:
    """`is_hidden` lacks the axis of the columns, and may lack that of the draws."""
    if not is_hidden.any():
        return outputs
    has_all_axes = is_hidden.ndim == outputs.ndim - 1
    return np.where(is_hidden[..., None] if has_all_axes else is_hidden[:, None, :, None], np.nan, outputs)


def _with_slopes_to_collapse(problem: Problem, g: Floats, values: Mapping[str, Floats]) -> Floats:
    """Where a collapse makes G infinite, its classifier's value stands, which leads a search towards the boundary."""
    for name, taken_down in problem.collapses.items():
        own = g[..., taken_down]
        g[..., taken_down] = np.maximum(np.where(np.isposinf(own), 1e-300, own), values[name][..., None])
    return g
