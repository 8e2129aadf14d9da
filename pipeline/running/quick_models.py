"""Time the functions that a surrogate method evaluates and does not learn: quick models, and coarse ones."""

import time
from collections.abc import Collection, Iterator
from functools import partial

import numpy as np

from cimrel.pipeline.building.build import BuiltStudy
from cimrel.pipeline.building.coarse import CoarseFunction
from cimrel.pipeline.context import Context, NotStoredError
from cimrel.pipeline.dispatch.dependencies import DependencyRecord
from cimrel.pipeline.dispatch.evaluation import InPlace
from cimrel.pipeline.schema.models import FunctionModel
from cimrel.pipeline.storage.output import Output
from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import RunError, require
from cimrel.reliability.journal import Journal
from cimrel.reliability.models import Function

# A quick function must do each of these numbers of points within the time. It will be given some millions.
_TIMED_POINTS = (1, 32, 1024)
_QUICK_SECONDS = 0.015
_COARSE_SECONDS = 1.0  # and a coarse model, which the user has chosen, within this: a million take a quarter of an hour
_TRIES = 3  # since a first call may compile or load something, and the machine may be busy


def function_if_quick(
    context: Context, journal: Journal, with_runs: Collection[str], model: str, points: Floats
) -> Function | None:
    """The model as a function in this process. The journal keeps the verdict, so that a resumed job has the same.

    A stored result's model cannot be timed. It was quick if it is not among those `with_runs` in the store.
    """
    built = context.job.built
    link = next(link for link in built.links if link.name == model)
    if not _may_be_quick(built, model):
        return None
    solve = InPlace(built.runners)
    record = None if link.is_offline else DependencyRecord(Output(context.job.evaluations), link.folder, link.identity)

    def function(points: Floats) -> Floats:
        if record is None:
            raise NotStoredError(f"needs calls of models.{model}, a quick function whose calls are never stored")
        outputs = solve(link, points)
        record.add(solve.dependencies.get(model, {}))
        return outputs

    topic = f"quick, {model}"
    if journal.has_more(topic) or record is None:
        is_quick = model not in with_runs
    else:
        is_quick = all(_is_quick(function, some) for some in _to_time(points))
    return function if journal.settle(topic, np.array([float(is_quick)]))[0] else None


def _may_be_quick(built: BuiltStudy, model: str) -> bool:
    """A vectorised function that takes another model's output, or stands beside a model of another kind."""
    specs = {link.name: built.study.models[link.name] for link in built.links}
    vectorised = {
        name for name, spec in specs.items() if isinstance(spec, FunctionModel) and spec.vectorized
    } - built.licences.keys()
    first = next(batch for batch in built.problem.with_response_columns.uses if batch.model == model)
    is_downstream = not {*built.problem.variable_names, *built.problem.parameters}.issuperset(first.arguments.names)
    return model in vectorised and (is_downstream or len(vectorised) < len(specs))


def timed_coarse(built: BuiltStudy, model: str, points: Floats) -> Function | None:
    """The model's coarse version, if it has one. One that is too slow to sample is refused."""
    coarse = built.coarse.get(model)
    for some in _to_time(points) if coarse else ():
        assert coarse is not None
        tried = partial(coarse, is_trial=True) if isinstance(coarse, CoarseFunction) else coarse
        seconds = _seconds(tried, some, _COARSE_SECONDS)
        cause = (
            f"takes {seconds:.2g} s for {len(some):,} point(s), but Kriging calls it at a million or so. "
            f"It must take arrays, and do {_TIMED_POINTS[-1]:,} points within {_COARSE_SECONDS:g} s"
        )
        require(seconds < _COARSE_SECONDS, f"models.{model}.coarse", cause)
    return coarse


def _to_time(points: Floats) -> Iterator[Floats]:
    return (np.resize(points, (count, points.shape[1])) for count in _TIMED_POINTS)


def _is_quick(function: Function, points: Floats) -> bool:
    try:
        return _seconds(function, points, _QUICK_SECONDS) < _QUICK_SECONDS
    except RunError:  # its ordinary runs will say why
        return False


def _seconds(function: Function, points: Floats, enough: float) -> float:
    """The least of a few tries, or the first that is less than `enough`."""
    least = np.inf
    for _ in range(_TRIES):
        began = time.perf_counter()
        function(points)
        if (least := min(least, time.perf_counter() - began)) < enough:
            break
    return least
