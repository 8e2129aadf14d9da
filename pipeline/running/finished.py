"""A job on a model that has finished once starts no run again, on any processor and in any later release.

Its result is kept with its runs. This release's is served as it is. An earlier release's is computed again if the
stored runs suffice, and is otherwise served too. With `refresh=true`, the job is computed as if it were new.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from importlib.metadata import version

import numpy as np
import xarray as xr

from cimrel.pipeline.config.compose import job_from
from cimrel.pipeline.config.job import Job
from cimrel.pipeline.context import REVISED_FITS, Context, NotStoredError
from cimrel.pipeline.dispatch.dispatcher import Dispatcher
from cimrel.pipeline.dispatch.known_runs import TabledRuns
from cimrel.pipeline.hashing import digest
from cimrel.pipeline.running.dataset import restated
from cimrel.pipeline.running.judging import marked_unreliable
from cimrel.pipeline.sampling.run import is_dispatched
from cimrel.pipeline.storage.finished import read_finished, write_finished
from cimrel.pipeline.storage.output import RESULTS, Output
from cimrel.pipeline.storage.provenance import descriptions
from cimrel.pipeline.storage.results import read_results, release_of, without_samples
from cimrel.reliability.errors import InputError, listed
from cimrel.reliability.estimation.estimate import OK

Compute = Callable[[Context], xr.Dataset]


def computed_once(context: Context, compute: Compute, is_damaged: bool) -> xr.Dataset:
    """The job's result. If files of the output are lost, this release's own is not served, so that they come back."""
    job = context.job
    if not _stores_runs(job) or job.built.links[0].is_offline:
        return compute(context)
    place = _place(job)
    finished = None if job.settings.refresh else read_finished(*place)
    is_outdated = (
        finished is not None and _is_current(finished) and (is_damaged or _has_another_crossing(job, finished))
    )
    if finished is None or is_outdated or _has_other_runs_now(context, finished):
        dataset, is_new = compute(context), True
    else:
        dataset, is_new = without_new_runs(context, compute, finished, context.progress.warn)
    if is_new:
        write_finished(*place, dataset)
    return dataset


def without_new_runs(
    context: Context, compute: Compute, finished: xr.Dataset, warn: Callable[[str], None]
) -> tuple[xr.Dataset, bool]:
    """The answer to a question that `finished` has answered, and whether it was computed again."""
    if _is_current(finished) and context.job.settings.store != "samples":
        context.progress.note(f"resumed: {int(finished['calls'].sum()):,} model runs came from the store")
        return restated(finished, context.job), False
    try:
        return compute(replace(context, stored_runs_only=True, attributes={})), True
    except NotStoredError:
        cause = f"this result was made by cimrel {release_of(finished.attrs)}, and is shown as it was stored"
        if (refitted := context.job.built.revised_fits) and REVISED_FITS not in finished.attrs:
            fault = f"the fit of {listed(refitted)} to data has since been corrected"
            cause, finished = f"{cause}, though it is wrong: {fault}", marked_unreliable(finished, [fault])
        warn(f"{cause}. Computing it again needs new model runs, which refresh=true allows")
        return restated(finished, context.job), False


def keep_an_earlier_releases_result(job: Job) -> None:
    """Before the output's result is replaced, keep it as this release would have."""
    output = Output(job.output)
    attributes = output.zarr_attributes(RESULTS)
    config = json.loads(attributes.get("config", "{}"))
    if "fingerprints" not in config or release_of(attributes) == version("cimrel"):
        return
    with suppress(InputError):  # it is damaged, and the run says so
        dataset = without_samples(read_results(output)[0])
        earlier = replace(job_from(config, stored=True), optimises="objective" in dataset.data_vars)
        earlier = _as_it_was_asked(earlier.with_settings(evaluations=job.evaluations))
        if _stores_runs(earlier) and read_finished(*(place := _place(earlier))) is None:
            write_finished(*place, dataset)


def question_of(job: Job) -> str:
    """A hash of all that decides a job's estimates, but for its known runs. It must stay from release to release.

    An optimisation's stored study has the optima as its designs, so the optimised parameters are left out.
    """
    built, problem = job.built, job.built.problem
    ignored = ["models", "design_points" if job.optimises else "target"]
    study = built.study.as_asked(*ignored, *([] if problem.responses else ["responses"]))
    if job.optimises and built.goal:
        columns = zip(problem.parameters, problem.design_points.T, strict=True)
        fixed = [(name, column) for place, (name, column) in enumerate(columns) if place not in built.goal.places]
        study["design_points"] = [built.labels, sorted((name, [f"{x:.12g}" for x in xs]) for name, xs in fixed)]
    models = [(link.folder, link.ranges.tolist(), link.collapse and asdict(link.collapse)) for link in built.links]
    coarse = built.coarse_fingerprints if job.optimises or job.method.abilities.may_learn else []
    method = job.method.name, sorted(asdict(job.options).items())
    return digest(study, models, method, job.settings.seed, job.with_lp, job.optimises, *coarse)


def _place(job: Job) -> tuple[Output, str, str]:
    store = Output(job.evaluations)
    known = [TabledRuns(link, store).contents() for link in job.built.links]
    return store, job.built.links[0].folder, digest(question_of(job), known)


def _stores_runs(job: Job) -> bool:
    return bool(job.built.links) and (job.optimises or not job.is_sampled or is_dispatched(job))


def _has_another_crossing(job: Job, finished: xr.Dataset) -> bool:
    """A life is resolved around its target. The method then makes its earlier choices again, which cost no run."""
    target = job.built.study.as_mapping().get("target")
    return (
        bool(job.built.study.time and target) and json.loads(finished.attrs["config"])["study"].get("target") != target
    )


def _is_current(finished: xr.Dataset) -> bool:
    return release_of(finished.attrs) == version("cimrel")


def _as_it_was_asked(job: Job) -> Job:
    """Version 0.2.0 turned `frugal` off by itself on a model with runs of 0.1.0, and stored the job so."""
    folders = descriptions(Output(job.evaluations))
    has_old_runs = any(each.has_runs_of_0_1_0 for link in job.built.links if (each := folders.get(link.folder)))
    is_switched = has_old_runs and "frugal" in asdict(job.options)
    return replace(job, options=replace(job.options, frugal=True)) if is_switched else job


def _has_other_runs_now(context: Context, finished: xr.Dataset) -> bool:
    """Whether runs that failed in it are to be tried again, or have worked since.

    Kriging also learns from the failed runs of earlier jobs, which its result does not list.
    """
    job, failures = context.job, json.loads(finished.attrs.get("failed_runs", "[]"))
    if job.settings.retry_failed:
        if failures or finished["failed_calls"].any():
            return True
        may_have_learnt = (job.optimises or job.method.abilities.may_learn) and bool((finished["status"] != OK).any())
        return may_have_learnt and any(ledger.may_retry for ledger in Dispatcher(context).ledgers.values())
    ledgers = Dispatcher(context).ledgers if failures else {}
    points = ((each["model"], np.array(list(each["inputs"].values()))) for each in failures)
    return any(ledgers[model].has_worked_at(point) for model, point in points if model in ledgers)
