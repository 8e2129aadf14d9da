"""The Python interface."""

import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from cimrel.pipeline.clusters.pool import Pool
from cimrel.pipeline.config.compose import cluster_of, compose_job, compose_optimisation
from cimrel.pipeline.config.job import Job
from cimrel.pipeline.config.overrides import Override, parse_jobs
from cimrel.pipeline.config.sources import StudySource
from cimrel.pipeline.context import Context
from cimrel.pipeline.offline.opening import combined, open_jobs
from cimrel.pipeline.offline.surrogates import StoredSurrogate, stored_surrogate
from cimrel.pipeline.optimizing.dataset import optimise
from cimrel.pipeline.report.table import result_warnings
from cimrel.pipeline.running.runner import run_job

if TYPE_CHECKING:
    from distributed import Client

Folder = str | os.PathLike[str] | None


def run(
    study: StudySource, overrides: Sequence[str] = (), client: "Client | None" = None, *, config_dir: Folder = None
) -> xr.Dataset:
    """Run a study, store its results under `output`, and return them.

    `study` is a packaged name, a path, a mapping or a `Study`; `overrides` are as on the command line. A
    Dask `client` takes the place of the `cluster` group, and is left open. `config_dir` is as
    `--config-dir`. A status other than `ok` is also a warning.

    Raises `InputError` before anything is written, and `RunError` if the run cannot finish.
    """
    return _stored_result(
        compose_job(study, _parsed(overrides), Path(config_dir) if config_dir else None), client, None
    )


def optimize(
    study: StudySource, overrides: Sequence[str] = (), client: "Client | None" = None, *, config_dir: Folder = None
) -> xr.Dataset:
    """As `run`, for a study with `optimize`: the designs of the result are the optima."""
    return _stored_result(
        compose_optimisation(study, _parsed(overrides), Path(config_dir) if config_dir else None), client, optimise
    )


def _parsed(overrides: Sequence[str]) -> list[Override]:
    return parse_jobs([overrides] if isinstance(overrides, str) else overrides, multirun=False)[0]


def _stored_result(job: Job, client: "Client | None", compute: Callable[[Context], xr.Dataset] | None) -> xr.Dataset:
    with Pool(cluster_of([job]), client) as pool:
        dataset = run_job(job, pool, show_progress=False, compute=compute)
    for text in (*job.built.warnings, *result_warnings(dataset)):
        warnings.warn(text, stacklevel=3)
    return dataset


def open_results(path: str | os.PathLike[str]) -> xr.Dataset:
    """The dataset stored in an output folder, or at an fsspec URL. No code in it is run.

    A multirun folder gives one dataset, with the swept keys as dimensions. A run that has not finished gives what
    it has so far, with the status `partial` and the attribute `partial`.
    """
    found = open_jobs(path)
    for text in (text for job in found for text in job.warnings):
        warnings.warn(text, stacklevel=2)
    return combined(found)


def surrogate(output: str | os.PathLike[str], model: str | None = None) -> StoredSurrogate:
    """What Kriging learns of a model from the runs stored with an output. It needs no solver, and runs no code.

    Called with the model's inputs by name, it returns a dataset with each output, and its std as `<output>_std`.
    `model` is needed only if several have runs.
    """
    return stored_surrogate(output, model)
