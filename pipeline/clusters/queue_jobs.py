"""Keep as many jobs in a batch queue as the work needs.

Dask's adaptive scaling counts workers, not jobs, and never asks the queue. So, a few times a second, we:

1. Forget the jobs that have ended. One that ended before any of its workers connected is *lost*.
2. Submit jobs until there is a worker for each unfinished task, within `min_jobs` and `max_jobs`.
3. Cancel surplus jobs, if none of their workers has had a task for `idle` seconds.

All of it runs in the scheduler's event loop, so no task can reach a job between the look at it and its cancelling.
"""

import asyncio
import math
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed.core import Status

from cimrel.pipeline.clusters.job_script import log_file, make_job
from cimrel.pipeline.clusters.queue_status import unfinished_jobs
from cimrel.pipeline.clusters.settings import BatchQueue
from cimrel.pipeline.clusters.submission import JobId, RefusedError, cancel, submit
from cimrel.reliability.errors import RunError

_ROUND_SECONDS = 0.25  # a round only reads the scheduler's memory, so it can be this frequent
# One lost job may be a bad node. This many in a row point to the job script.
_MOST_LOST_JOBS = 3
# After those, other jobs get this long to connect before the run stops. If some work, it is the wait before a new try.
_AFTER_LOSSES_SECONDS = 30.0
# A crashed worker is restarted within its job. A job that has had no worker for this long will have none again.
_RESTART_SECONDS = 30.0
# The queue is asked less often the longer nothing changes, as administrators wish: after this share of that time.
_QUIET_SHARE = 0.2
_QUERY_SECONDS = (1.0, 60.0)  # the shortest and the longest wait between two questions
_RETRY_SECONDS = (2.0, 60.0)  # the first and the longest wait after a refused submission
_CANCELS_AT_ONCE = 32  # each is a process on the login node
_QUOTED_LINES = 10  # of a lost job's log: the end of a traceback


@dataclass(eq=False)
class _Job:
    name: str
    handle: Any
    """dask-jobqueue's job."""
    id: JobId
    last_needed: float
    last_connected: float | None = None


class QueueJobs:
    """The jobs of one dask-jobqueue `cluster`. `warn` is told of trouble that the run can survive."""

    def __init__(self, cluster: Any, settings: BatchQueue, warn: Callable[[str], None]) -> None:
        self._cluster, self._settings, self._warn = cluster, settings, warn
        self._jobs: list[_Job] = []
        self._lost_in_a_row: list[_Job] = []
        self._last_loss = self._last_change = self._last_query = self._next_submission = time.monotonic()
        self._retry_seconds = _RETRY_SECONDS[0]
        self._closing = False
        self._rounds: asyncio.Task[None] | None = None
        self.refusal = ""
        """Why the queue refused the latest submission, if it did."""
        self.failure = ""
        """Why no job will ever work, once that is clear."""

    async def start(self) -> None:
        """Submit the first job, whose refusal is an error, and go on in the background."""
        self._rounds = asyncio.ensure_future(self._submit())
        await self._rounds
        if self.refusal:
            raise RunError(f"the queue refused the job: {self.refusal}")
        self._rounds = asyncio.ensure_future(self._manage_jobs())

    async def close(self) -> None:
        """Cancel every job, one that is just being submitted too."""
        self._closing = True
        await self._cancel(self._jobs)
        if self._rounds:
            await asyncio.wait([self._rounds])
        await self._cancel(self._jobs)

    async def _manage_jobs(self) -> None:
        try:
            while not (self._closing or self.failure):
                await self._forget_ended()
                await self._scale_up()
                await self._scale_down()
                await asyncio.sleep(_ROUND_SECONDS)
        except RunError as error:  # nobody awaits this task, so the run learns of it through `failure`
            self.failure = str(error)
        except Exception as error:
            self.failure = f"cannot manage the queue's jobs: {type(error).__name__}: {error}"

    def _wanted(self) -> int:
        scheduler, settings = self._cluster.scheduler, self._settings
        tasks = len(scheduler.queued) + len(scheduler.unrunnable)
        tasks += sum(len(worker.processing) for worker in scheduler.workers.values())
        return min(max(math.ceil(tasks / settings.workers_per_job), settings.min_jobs), settings.max_jobs)

    def _workers(self) -> dict[_Job, list[Any]]:
        """Each job's connected workers, as the scheduler knows them."""
        by_name: dict[str, list[Any]] = {}
        for worker in self._cluster.scheduler.workers.values():
            by_name.setdefault(str(worker.name).split("-")[0], []).append(worker)
        return {job: by_name.get(job.name, []) for job in self._jobs}

    def _unconnected(self) -> list[_Job]:
        """The jobs that have no worker now. The others are noted as connected."""
        now, workers = time.monotonic(), self._workers()
        for job in self._jobs:
            if workers[job]:
                if job.last_connected is None:
                    self._lost_in_a_row = []
                job.last_connected = now
        return [job for job in self._jobs if not workers[job]]

    async def _forget_ended(self) -> None:
        unlisted = await self._ask_queue_if_due(self._unconnected())
        now, ended = time.monotonic(), []
        for job in self._unconnected():
            left_the_queue = job in unlisted
            if job.last_connected is None and left_the_queue:
                self._lost_in_a_row.append(job)
                self._last_loss = now
            if left_the_queue or now - (job.last_connected or now) > _RESTART_SECONDS:
                ended.append(job)
        if ended:
            self._next_submission = now  # a limit on the user's jobs has room again
            await self._cancel(ended)
        if len(self._lost_in_a_row) >= _MOST_LOST_JOBS:
            self._judge_losses()

    async def _ask_queue_if_due(self, unconnected: list[_Job]) -> list[_Job]:
        """Those of the jobs that the queue, if it is asked and answers, no longer lists."""
        changed = max([self._last_change, *(job.last_connected or 0 for job in unconnected)])
        now = time.monotonic()
        wait = min(max(_QUIET_SHARE * (now - changed), _QUERY_SECONDS[0]), _QUERY_SECONDS[1])
        if not unconnected or now - self._last_query < wait:
            return []
        self._last_query, unlisted = now, []
        for cluster in {job.id.cluster for job in unconnected}:
            listed = await unfinished_jobs(self._settings, cluster)
            if listed is not None:
                unlisted += [job for job in unconnected if job.id.cluster == cluster and job.id.number not in listed]
        return unlisted

    def _judge_losses(self) -> None:
        """Several jobs in a row were lost. Submit no more until it is clear whether any other works."""
        waited = time.monotonic() - self._last_loss > _AFTER_LOSSES_SECONDS
        if self._jobs and not waited:
            return
        latest = self._lost_in_a_row[-1]
        cause = f"{len(self._lost_in_a_row)} jobs in a row ended before their workers connected. "
        cause += _quoted_log(latest.id, Path(log_file(self._settings, latest.name)))
        if self._cluster.scheduler.workers:
            self._warn(cause)
            self._lost_in_a_row = []
        else:
            self.failure = cause

    async def _scale_up(self) -> None:
        if len(self._lost_in_a_row) >= _MOST_LOST_JOBS:
            return
        while len(self._jobs) < self._wanted() and time.monotonic() >= self._next_submission and not self._closing:
            earlier = self.refusal
            await self._submit()
            if self.refusal and not earlier:  # the words may differ each time, if a banner tells the time
                self._warn(f"the queue refused a further job, which will be tried again: {self.refusal}")

    async def _submit(self) -> None:
        name = f"cimrel_{uuid.uuid4().hex[:12]}"
        handle = make_job(self._cluster, self._settings, name)
        try:
            job_id = await submit(self._settings, handle)
        except RefusedError as error:
            self.refusal = str(error)
            self._next_submission = time.monotonic() + self._retry_seconds
            self._retry_seconds = min(2 * self._retry_seconds, _RETRY_SECONDS[1])
            return
        self._last_change = time.monotonic()
        self._jobs.append(_Job(name, handle, job_id, last_needed=self._last_change))
        self.refusal, self._retry_seconds = "", _RETRY_SECONDS[0]

    async def _scale_down(self) -> None:
        now, workers = time.monotonic(), self._workers()
        busy = {job for job in self._jobs if any(worker.processing or worker.has_what for worker in workers[job])}
        # The work needs the busy jobs first, then those that are running, and then those that have queued longest.
        ranked = sorted(self._jobs, key=lambda job: (job not in busy, not workers[job]))
        for job in ranked[: max(self._wanted(), len(busy))]:
            job.last_needed = now
        surplus = [job for job in self._jobs if now - job.last_needed > self._settings.idle]
        for worker in (worker for job in surplus for worker in workers[job]):  # from here on, they get no task
            self._cluster.scheduler.handle_worker_status_change(Status.closing_gracefully, worker, "cimrel-scale-down")
        await self._cancel(surplus)

    async def _cancel(self, jobs: list[_Job]) -> None:
        self._jobs = [job for job in self._jobs if job not in jobs]
        for first in range(0, len(jobs), _CANCELS_AT_ONCE):
            batch = jobs[first : first + _CANCELS_AT_ONCE]
            await asyncio.gather(*(cancel(self._settings, job.handle, job.id) for job in batch))


def _quoted_log(job_id: JobId, log: Path) -> str:
    with suppress(OSError):
        lines = [line for line in log.read_text(errors="replace").splitlines() if line.strip()]
        if not lines:
            return f"The log of job {job_id}, {log}, is empty; check cluster.prologue"
        return "\n  ".join([f"The log of job {job_id}, {log}, ends:", *lines[-_QUOTED_LINES:]])
    return f"Job {job_id} left no log at {log}; the nodes must be able to write to cluster.job_folder"
