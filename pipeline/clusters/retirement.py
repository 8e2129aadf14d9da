"""A queue's worker leaves before its wall time, with no run under way."""

import asyncio
import os
import time
from typing import Any

import psutil
from distributed import WorkerPlugin
from distributed.core import Status

JOB_STARTED = "CIMREL_JOB_STARTED"
"""The job script sets this variable to the time at which it began."""

# However late a worker comes up, it stays long enough to be given a task. Otherwise a slow start could have every
# job retire before it has done anything.
_SHORTEST_STAY_SECONDS = 2.0
_POLL_SECONDS = 0.2  # between two looks at whether the last run has ended


class Retire(WorkerPlugin):
    """When its job is `age` seconds old, a worker starts no new task. It leaves once its results have been fetched.

    Dask's own `--lifetime` abandons running tasks, so it serves only as the last resort.
    """

    def __init__(self, age: float) -> None:
        self.age = age

    def setup(self, worker: Any) -> None:
        self._timer = asyncio.ensure_future(self._retire(worker))

    async def _retire(self, worker: Any) -> None:
        started = float(os.environ.get(JOB_STARTED) or psutil.Process().create_time())
        await asyncio.sleep(max(started + self.age - time.time(), _SHORTEST_STAY_SECONDS))
        worker.memory_manager.memory_pause_fraction = False  # or it would resume the worker
        worker.status = Status.paused
        while worker.state.executing_count or worker.data:
            await asyncio.sleep(_POLL_SECONDS)
        await worker.close_gracefully(restart=False)
