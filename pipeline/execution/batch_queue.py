"""SLURM, PBS and LSF through dask-jobqueue: jobs come and go with the work, and retire before their wall time."""

import asyncio
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil
from distributed import Client, WorkerPlugin
from distributed.core import Status

from cimrel.pipeline.execution.cluster_settings import LOOPBACK, BatchQueue
from cimrel.reliability.errors import InputError, RunError

_CLUSTERS = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "lsf": "LSFCluster"}
_LAST_SECONDS = 5


class Retire(WorkerPlugin):
    """At a given age a worker takes no new task, finishes those that it has, and leaves.

    Dask's own `--lifetime` abandons running tasks, so it serves only as the last resort.
    """

    def __init__(self, age: float) -> None:
        self.age = age

    def setup(self, worker: Any) -> None:
        self._timer = asyncio.ensure_future(self._retire(worker))

    async def _retire(self, worker: Any) -> None:
        await asyncio.sleep(self.age - (time.time() - psutil.Process().create_time()))
        worker.memory_manager.memory_pause_fraction = False  # or it would resume the worker
        worker.status = Status.paused
        while worker.state.executing_count:
            await asyncio.sleep(0.2)
        await worker.close_gracefully(restart=False)


def make_cluster(settings: BatchQueue) -> Any:
    """The cluster, with no job submitted yet."""
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError('needs dask-jobqueue: install cimrel with its extra, as ".[jobqueue]"', "cluster") from None
    folder = os.path.abspath(settings.job_folder)
    os.makedirs(folder, mode=0o700, exist_ok=True)
    lifetime = max(settings.walltime_seconds - _LAST_SECONDS, 1)
    hours, seconds = divmod(settings.walltime_seconds, 3600)
    walltime = f"{hours:02d}:{seconds // 60:02d}" + f":{seconds % 60:02d}" * (settings.name != "lsf")
    options = {
        "cores": settings.workers_per_job,
        "processes": settings.workers_per_job,
        {"slurm": "job_cpu", "lsf": "ncpus", "pbs": "resource_spec"}[settings.name]: _cpus(settings),
        "memory": settings.memory,
        "walltime": walltime,
        "queue": settings.queue,
        "project" if settings.name == "lsf" else "account": settings.account,
        "interface": settings.interface,
        "job_name": "cimrel",
        "job_script_prologue": list(settings.prologue),
        "job_extra_directives": list(settings.directives),
        "worker_extra_args": ["--lifetime", f"{lifetime}s", "--no-dashboard", "--dashboard-address", LOOPBACK],
        "log_directory": folder,
        "shared_temp_directory": folder,
        "security": settings.tls or None,  # a scheduler runs any code sent to it, and login nodes are shared
        "scheduler_options": {"dashboard": False, "dashboard_address": LOOPBACK},
        "silence_logs": "critical",
    }
    try:
        return getattr(dask_jobqueue, _CLUSTERS[settings.name])(**options | settings.options)
    except (ValueError, TypeError) as error:
        raise InputError(str(error).split("\n")[0], "cluster") from None
    except (OSError, RuntimeError) as error:
        raise RunError(f"cannot start the {settings.name} cluster: {error}") from None


def _cpus(settings: BatchQueue) -> int | str:
    cpus = settings.workers_per_job * settings.cpus_per_worker
    return (
        f"select=1:ncpus={cpus}:mem={settings.memory.replace(' ', '').replace('i', '')}"
        if settings.name == "pbs"
        else cpus
    )


async def _submitted(cluster: Any) -> None:
    await cluster
    for job in cluster.workers.values():
        await job


@contextmanager
def _closing(cluster: Any) -> Iterator[Any]:
    try:
        yield cluster
    finally:
        with suppress(AssertionError):  # once all is closed, Dask asserts that every job had been accepted
            cluster.close()


@contextmanager
def batch_client(settings: BatchQueue) -> Iterator[Client]:
    with _closing(make_cluster(settings)) as cluster, Client(cluster, set_as_default=False) as client:
        client.register_plugin(Retire(settings.walltime_seconds * (1 - settings.drain)))
        try:  # by hand, since adaptive scaling would swallow the queue's refusal
            cluster.scale(jobs=1)
            cluster.sync(_submitted, cluster)
        except (OSError, RuntimeError) as error:
            raise RunError(f"the queue refused the job: {' '.join(str(error).split())}") from None
        cluster.adapt(
            minimum_jobs=settings.min_jobs, maximum_jobs=settings.max_jobs, target_duration="200ms", wait_count=20
        )
        yield client
