"""`cimrel run`."""

import sys
from argparse import Namespace
from contextlib import redirect_stdout
from typing import Any

from cimrel.pipeline.clusters.pool import Pool
from cimrel.pipeline.commands.configuration import print_configurations
from cimrel.pipeline.commands.words import announce, study_and_overrides, warn
from cimrel.pipeline.config.compose import cluster_of, compose_job
from cimrel.pipeline.config.groups import Groups
from cimrel.pipeline.config.job import Job
from cimrel.pipeline.config.overrides import Override, parse_jobs
from cimrel.pipeline.running.finished import Compute
from cimrel.pipeline.running.runner import run_job
from cimrel.pipeline.storage.locking import claimed
from cimrel.pipeline.storage.multirun import job_folder, write_manifest
from cimrel.pipeline.storage.output import Output
from cimrel.reliability.errors import RunError, RunsRequestedError, require


def main(arguments: Namespace) -> int:
    source, texts = study_and_overrides(arguments.words, arguments.output)
    overrides = _own_options(parse_jobs(texts, arguments.multirun), Groups(arguments.config_dir))
    if arguments.cfg:
        return print_configurations(arguments, source, overrides)
    jobs = [compose_job(source, job, arguments.config_dir) for job in overrides]
    with Pool(cluster_of(jobs), warn=lambda text: warn([text])) as pool:
        if not arguments.multirun:
            return run_and_announce(jobs[0], pool)
        return _sweep(jobs, [{item.key: item.value for item in job if item.swept} for job in overrides], pool)


def _own_options(jobs: list[list[Override]], groups: Groups) -> list[list[Override]]:
    """In a sweep over methods, an option that some of them have is left to those."""
    methods = [next((str(item.value) for item in job if item.key == "method" and item.swept), "") for job in jobs]
    keys = {name: {f"method.{key}" for key in groups.option("method", name)} for name in set(methods) - {""}}
    others = {name: set().union(*keys.values()) - own for name, own in keys.items()}
    return [
        [item for item in job if item.swept or item.key not in others.get(name, ())]
        for job, name in zip(jobs, methods, strict=True)
    ]


def run_and_announce(job: Job, pool: Pool, compute: Compute | None = None) -> int:
    warn(job.built.warnings)
    with redirect_stdout(sys.stderr):  # what a model prints is no part of the table
        dataset = run_job(job, pool, show_progress=True, compute=compute)
    return announce(dataset, job.output)


def _sweep(jobs: list[Job], swept: list[dict[str, Any]], pool: Pool) -> int:
    folders = [job_folder(values) for values in swept]
    require(len(set(folders)) == len(folders), "", "the sweep has the same job twice")
    one_name = len({job.output for job in jobs}) == 1
    root = Output(jobs[0].settings.output or (f"{jobs[0].output}-multirun" if one_name else "runs/multirun"))
    jobs = [
        job.with_settings(output=root.shown(folder), evaluations=job.settings.evaluations or root.url)
        for job, folder in zip(jobs, folders, strict=True)
    ]
    for output in (root, *(Output(job.output) for job in jobs)):
        output.check_usable()
    status, waits = 0, False
    with claimed(root):
        write_manifest(root, swept)
        for number, (job, folder) in enumerate(zip(jobs, folders, strict=True), start=1):
            if number > 1:
                print()
            print(f"[{number}/{len(jobs)}] {folder}", flush=True)
            try:
                status |= run_and_announce(job, pool)
            except RunsRequestedError as request:
                print(request, file=sys.stderr)
                waits = True
            except RunError as error:  # the other jobs may still succeed
                print(f"error: {error}", file=sys.stderr)
                status = 1
    return status or (3 if waits else 0)
