"""Open what is stored at a path: a result, an unfinished run, or the jobs of a multirun."""

import json
import os
import posixpath
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cimrel.pipeline.config.compose import job_from
from cimrel.pipeline.config.job import Job
from cimrel.pipeline.context import REVISED_FITS
from cimrel.pipeline.offline.partial import partial_results
from cimrel.pipeline.reading.yaml_reader import parse_yaml
from cimrel.pipeline.running.texts import with_texts
from cimrel.pipeline.storage.multirun import MANIFEST, read_manifest
from cimrel.pipeline.storage.output import CONFIG, RESULTS, UNFINISHED, Output, storage_errors
from cimrel.pipeline.storage.results import read_results, without_samples
from cimrel.reliability.errors import InputError, listed, located, require

_LATER_OPTIONS = {"form": ("frugal",), "sorm": ("frugal",)}


class Opened(NamedTuple):
    output: Output
    dataset: xr.Dataset
    swept: Mapping[str, Any]
    warnings: tuple[str, ...]


def open_jobs(path: str | os.PathLike[str], prefer_unfinished: bool = False) -> list[Opened]:
    """One result; or, of a multirun folder, each job that has begun."""
    text = os.fspath(path).rstrip("/")
    names_the_result = posixpath.basename(text) == RESULTS
    output = Output(posixpath.dirname(text) or "." if names_the_result else text or "/")
    with storage_errors(output):
        manifest = None if names_the_result else read_manifest(output)
        if manifest is None:
            return [_open(output, {}, prefer_unfinished)]
        singles = [name for name in (CONFIG, UNFINISHED) if output.exists(name)]
        if any(_is_later(output, name, MANIFEST) for name in singles):
            single, earlier = (
                _open(output, {}, prefer_unfinished),
                f"{output.url} also holds the jobs of an earlier sweep",
            )
            return [single._replace(warnings=(*single.warnings, earlier))]
        jobs = [(Output(output.shown(folder)), swept) for folder, swept in manifest.items()]
        found = [
            _open(job, swept, prefer_unfinished) for job, swept in jobs if job.exists(RESULTS) or job.exists(UNFINISHED)
        ]
    with located(file=output.url):
        require(found, "", "none of this sweep's jobs has begun")
    if len(found) < len(jobs):
        waiting = f"{len(jobs) - len(found)} of the sweep's {len(jobs)} jobs have not begun"
        found[-1] = found[-1]._replace(warnings=(*found[-1].warnings, waiting))
    return found


def _is_later(output: Output, name: str, other: str) -> bool:
    try:
        return bool(output.fs.modified(output.path(name)) > output.fs.modified(output.path(other)))
    except NotImplementedError:  # as with FTP
        return False


def _open(output: Output, swept: Mapping[str, Any], prefer_unfinished: bool) -> Opened:
    if not output.exists(UNFINISHED):
        dataset, warnings = read_results(output)
        return Opened(output, dataset, swept, (*warnings, *outdated_fits(dataset, output)))
    if output.exists(RESULTS) and not prefer_unfinished:
        later = f"{output.url} has an unfinished run that is later than this result; `cimrel show --partial` shows it"
        dataset, warnings = read_results(output)
        return Opened(output, dataset, swept, (*warnings, *outdated_fits(dataset, output), later))
    with located(file=output.shown(UNFINISHED)):
        job = stored_job(parse_yaml(output.read(UNFINISHED).decode(errors="replace")), output)
    return Opened(output, with_texts(partial_results(job, output), job.built.study), swept, ())


def outdated_fits(dataset: xr.Dataset, output: Output) -> list[str]:
    """A warning, if the result rests on a fit to data that this version would not make."""
    config = dataset.attrs.get("config", "")
    if REVISED_FITS in dataset.attrs or '"data":' not in config:  # which spares the others the building of their study
        return []
    try:
        revised = stored_job(json.loads(config), output).built.revised_fits
    except InputError as error:
        return [f"the fits to data in this result cannot be checked, since its study is now refused: {error}"]
    cause = "an earlier version made this result with a fit to data that has since been corrected; run the study again"
    return [f"{listed(revised)}: {cause}"] if revised else []


def stored_job(config: Any, output: Output) -> Job:
    """The job of a stored configuration, set to work offline, wherever its folder has been moved."""
    try:
        # Version 0.1.0 had no such option, and its stored runs are those that the method asks for without it.
        later = dict.fromkeys(_LATER_OPTIONS.get(config["method"]["name"], ()), False)
        job = job_from({**config, "method": later | config["method"]}, stored=True)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"its configuration is damaged: {error!r}") from None
    parent = posixpath.dirname(output.root if output.local else output.url.rstrip("/"))
    places = [output.url, parent]
    if "://" not in job.evaluations:  # opening a result must not reach for a server that it names
        places.append(job.evaluations)
    if job.evaluations != job.output:  # then any runs in the output itself are those of `check`, or of another job
        places.append(places.pop(0))
    folders = [f"evaluations/{link.folder}" for link in job.built.links[:1]]
    holding = (place for place in places if all(Output(place).exists(folder) for folder in folders))
    return job.with_settings(evaluations=next(holding, output.url))


def combined(jobs: Sequence[Opened]) -> xr.Dataset:
    """A dimension for each swept key. What a job does not have is NaN."""
    return _combined(jobs, list(jobs[0].swept)) if jobs[0].swept else jobs[0].dataset


def _combined(jobs: Sequence[Opened], keys: Sequence[str]) -> xr.Dataset:
    if not keys:
        dataset = without_samples(jobs[0].dataset)
        return dataset.assign_coords(
            {dim: np.arange(size) for dim, size in dataset.sizes.items() if dim not in dataset.coords}
        )
    groups: dict[Any, list[Opened]] = {}
    for job in jobs:
        value = job.swept[keys[0]]
        groups.setdefault(value if isinstance(value, int | float | str) else json.dumps(value), []).append(job)
    mixed = len({isinstance(value, str) for value in groups}) > 1
    values = xr.DataArray([str(value) if mixed else value for value in groups], dims=keys[0], name=keys[0])
    parts = [_combined(group, keys[1:]) for group in groups.values()]
    # A column that only some jobs have cannot stay a coordinate of them all.
    uneven = {
        name
        for part in parts
        for name in part.coords
        if name not in part.dims and any(name not in other.coords for other in parts)
    }
    parts = [part.reset_coords([name for name in uneven if name in part.coords]) for part in parts]
    return xr.concat(
        parts,
        values,
        data_vars="all",
        coords="different",
        compat="equals",
        join="outer",
        combine_attrs="drop_conflicts",
    )
