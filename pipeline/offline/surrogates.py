"""What Kriging learns of a model from its stored runs, as a function that needs no solver."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtr

from cimrel.pipeline.building.indices import study_indices
from cimrel.pipeline.clusters.environment import one_blas_thread
from cimrel.pipeline.clusters.pool import Pool
from cimrel.pipeline.config.job import Job
from cimrel.pipeline.context import Context
from cimrel.pipeline.dispatch.dispatcher import Dispatcher
from cimrel.pipeline.offline.opening import open_jobs, stored_job
from cimrel.pipeline.progress import Progress
from cimrel.pipeline.solvers.chain import Link
from cimrel.pipeline.storage.output import Output
from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import InputError, listed, located, require, unknown
from cimrel.reliability.methods.kriging.coordinates import Coordinates
from cimrel.reliability.methods.kriging.emulator import Emulator
from cimrel.reliability.methods.kriging.families import input_families
from cimrel.reliability.methods.kriging.surrogate import LEAST_VALUES, Fitted, Surrogate
from cimrel.reliability.models import plain_names_in, runs_by_model
from cimrel.reliability.probability.points import maximin
from cimrel.reliability.problem import Problem

_MOST_RUNS = 300  # spread evenly through those that are stored; a fit to so many takes some seconds


class LeftOut(NamedTuple):
    """One output at each run, and as all the other runs predict it."""

    name: str
    observed: Floats
    predicted: Floats
    interval: Floats
    """(2, runs), at 95%."""


@dataclass(frozen=True, eq=False)
class StoredSurrogate:
    """Call it with the model's inputs by name, as numbers or arrays. An input's index is its last axis."""

    _job: Job
    _link: Link
    _surrogate: Surrogate

    @property
    def inputs(self) -> tuple[str, ...]:
        """An array's members stand under its name."""
        arrays = self._link.identity.array_lengths
        names = (name if (name := label.partition("[")[0]) in arrays else label for label in self._link.inputs)
        return tuple(dict.fromkeys(names))

    @property
    def runs(self) -> int:
        """How many it has learnt from."""
        return len(self._surrogate.points)

    def __call__(self, **inputs: ArrayLike) -> xr.Dataset:
        """Each output, and its std as `<output>_std`. An input that no run has varied may be left out."""
        points, surrogate = self._points(inputs), self._surrogate
        flat, shape = points.reshape(-1, points.shape[-1]), points.shape[:-1]
        values, stds = np.full((2, len(flat), len(surrogate.names)), np.nan)
        x, usable = surrogate.coordinates(flat), np.isfinite(flat).all(axis=1, keepdims=True)
        for columns, process in zip(surrogate.groups, surrogate.processes, strict=True):
            if process:
                mean, variance, _ = process.posterior(x, x[:0])
                spread = np.sqrt(variance)[:, None] * np.linalg.norm(process.loadings, axis=0)
                low, middle, high = (
                    np.where(usable, process.warp.inverse(mean + z * spread), np.nan) for z in (-1, 0, 1)
                )
                values[:, columns], stds[:, columns] = middle, (high - low) / 2
        return self._dataset(values, stds, shape)

    def left_out(self, output: str) -> LeftOut | None:
        """None if the output has too few values."""
        column = self._surrogate.names.index(output)
        for columns, process in zip(self._surrogate.groups, self._surrogate.processes, strict=True):
            if column in columns and isinstance(process, Fitted):
                (mean, std), own = process.left_out(), columns.tolist().index(column)
                found = (
                    process.warp.inverse(each)[:, own] for each in (process.y, mean, mean - 2 * std, mean + 2 * std)
                )
                observed, predicted, *ends = found
                return LeftOut(output, observed, predicted, np.array(ends))
        return None

    def _points(self, inputs: dict[str, ArrayLike]) -> Floats:
        for name in inputs.keys() - set(self.inputs):
            raise InputError(unknown("input", name, self.inputs))
        runs, parts, first = self._surrogate.points, [], 0
        for name in self.inputs:
            lengths = tuple(self._link.identity.array_lengths.get(name, ()))
            own = runs[:, first : first + (size := int(np.prod(lengths)))]
            is_constant, first = np.ptp(own, axis=0) == 0, first + size
            require(name in inputs or is_constant.all(), name, "is missing")
            try:
                given = np.asarray(inputs.get(name, own[0].reshape(lengths)), dtype=float)
                given = np.broadcast_to(given, np.broadcast_shapes(given.shape, lengths))
            except (TypeError, ValueError):
                raise InputError(
                    f"should be numbers{f', with the last axes {lengths}' if lengths else ''}", name
                ) from None
            parts.append(given.reshape(*given.shape[: given.ndim - len(lengths)], size))
            is_known = np.isclose(parts[-1], own[0], rtol=1e-6, atol=0) | ~is_constant
            require(
                is_known.all(), name, f"is {own[0, is_constant.argmax()]:.8g} in every run, so no other value is known"
            )
        try:
            shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        except ValueError:
            raise InputError("the inputs' shapes do not broadcast together") from None
        return np.concatenate([np.broadcast_to(part, (*shape, part.shape[-1])) for part in parts], axis=-1)

    def _dataset(self, values: Floats, stds: Floats, shape: tuple[int, ...]) -> xr.Dataset:
        study, dims = self._job.built.study, ["point"] if len(shape) == 1 else [f"point_{i}" for i in range(len(shape))]
        indices, variables, first = study_indices(study), {}, 0
        for name, own in study.models[self._link.name].output_indices.items():
            lengths = [len(indices[dim]) for dim in own]
            columns, first = slice(first, first + int(np.prod(lengths))), first + int(np.prod(lengths))
            for suffix, table in (("", values), ("_std", stds)):
                array = table[:, columns].reshape([*shape, *lengths])
                variables[name + suffix] = xr.DataArray(array, {dim: list(indices[dim]) for dim in own}, [*dims, *own])
        if self._link.collapse and self._surrogate.processes[-1]:
            variables["collapse_probability"] = xr.DataArray(
                ndtr(values[:, -1] / stds[:, -1]).reshape(shape), dims=dims
            )
        return xr.Dataset(variables)


def stored_surrogate(path: str | os.PathLike[str], model: str | None) -> StoredSurrogate:
    opened = open_jobs(path)
    with located(file=os.fspath(path)):
        jobs = [stored_job(json.loads(each.dataset.attrs["config"]), each.output) for each in opened]
        links = {link.name: link for link in jobs[0].built.links}
        require(links, "", "the study has no model, and so no runs to learn from")
        runs = runs_of(jobs[0])
        learnt = [name for name in links if len(runs[name][0]) >= LEAST_VALUES] or list(links)
        require(model or len(learnt) == 1, "model", f"name one of the study's models: {listed(learnt)}")
        model = model or learnt[0]
        require(model in links, "model", unknown("model", model, links))
        folders = {link.folder for job in jobs for link in job.built.links if link.name == model}
        require(len(folders) == 1, "", f"the sweep's jobs differ in models.{model}; name the folder of one of them")
        count = len(runs[model][0])
        cause = f"has {count} stored run(s) with values; a quick function is evaluated, and its calls are not stored"
        require(count >= LEAST_VALUES, f"models.{model}", cause)
        return fitted(jobs[0], links[model], *runs[model], links[model].columns)


def runs_of(job: Job) -> dict[str, tuple[Floats, Floats]]:
    """By model: the points and the outputs of the runs that succeeded or collapsed."""
    ledgers = Dispatcher(Context(job, Output(job.output), Pool(job.cluster), Progress("", shown=False))).ledgers
    runs = {name: list(ledger.usable_runs().values()) for name, ledger in ledgers.items()}
    return {
        name: (np.array([np.frombuffer(key) for key, _ in own]), np.array([row for _, row in own]))
        for name, own in runs.items()
    }


def emulator_of(job: Job, problem: Problem) -> Emulator | None:
    """With a surrogate of each model that the problem uses; None if one has too few stored runs."""
    needed, used = plain_names_in(problem.limit_states, problem.uses), runs_by_model(problem.uses)
    runs, links = runs_of(job) if used else {}, [link for link in job.built.links if link.name in used]
    if any(len(runs[link.name][0]) < LEAST_VALUES for link in links):
        return None
    return Emulator({link.name: fitted(job, link, *runs[link.name], list(needed))._surrogate for link in links})


def fitted(job: Job, link: Link, points: Floats, outputs: Floats, wanted: Sequence[str]) -> StoredSurrogate:
    """With a process for each of the `wanted` outputs."""
    problem = job.built.problem
    batch = next(batch for batch in problem.with_response_columns.uses if batch.model == link.name)
    coordinates = Coordinates.of(
        points, points, np.zeros(points.shape[1], dtype=bool), partial(input_families, problem, batch)
    )
    rows = [0, *maximin(x := coordinates(points), _MOST_RUNS - 1, x[:1])]
    empty = Surrogate.without_runs(coordinates, link.columns, np.isin(link.columns, wanted))
    with one_blas_thread():
        return StoredSurrogate(job, link, empty.extended(points[rows], outputs[rows]))
