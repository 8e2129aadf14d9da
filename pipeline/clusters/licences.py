"""`max_concurrent` across a cluster: the scheduler counts who holds each licence.

Dask's `Semaphore` takes a lease back unless its holder renews it, which a function that holds the GIL cannot do.
Here a licence is held until it is given back, or until its worker leaves the cluster.
"""

import asyncio
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import SchedulerPlugin
from distributed.utils import sync

from cimrel.reliability.errors import CANCELLED, RunError

# A waiting task looks this often whether it has been cancelled.
_WAIT_SECONDS = 1.0


class LicenceCounter(SchedulerPlugin):
    """There is one on a scheduler, so the limits hold across all runs that share it."""

    name = "cimrel-licences"
    idempotent = True

    async def start(self, scheduler: Any) -> None:
        self._scheduler = scheduler
        self._held: dict[str, tuple[str, str]] = {}  # ticket -> (licence, the address of its worker)
        self._freed = asyncio.Event()
        scheduler.handlers.update(cimrel_take_licence=self._take, cimrel_return_licence=self._give_back)

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        for ticket in [ticket for ticket, (_, holder) in self._held.items() if holder == worker]:
            self._give_back(ticket)

    async def _take(self, licence: str, limit: int, worker: str, ticket: str) -> bool:
        """Whether the licence came free in time."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_WAIT_SECONDS):
                while worker not in self._scheduler.workers or self._in_use(licence) >= limit:
                    await self._freed.wait()
                self._held[ticket] = (licence, worker)
        return ticket in self._held

    def _in_use(self, licence: str) -> int:
        return sum(name == licence for name, _ in self._held.values())

    def _give_back(self, ticket: str) -> None:
        self._held.pop(ticket, None)
        self._freed.set()
        self._freed = asyncio.Event()


@contextmanager
def holding(licence: str, limit: int, worker: Any, cancelled: Callable[[], bool]) -> Iterator[None]:
    """In a task on `worker`: wait until fewer than `limit` hold the licence, and hold it."""
    ticket = uuid.uuid4().hex
    request = {"licence": licence, "limit": limit, "worker": worker.address, "ticket": ticket}
    try:
        while not sync(worker.loop, worker.scheduler.cimrel_take_licence, **request):
            if cancelled():
                raise RunError(CANCELLED)
        yield
    finally:
        with suppress(OSError, RuntimeError):  # the worker has lost its scheduler, which then frees the licence
            sync(worker.loop, worker.scheduler.cimrel_return_licence, ticket=ticket)
