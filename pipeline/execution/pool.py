"""Feed tasks to a Dask cluster, a bounded number at a time, and never wait without end."""

import math
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import cache
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, Self, TypeVar

from cimrel.pipeline.execution.cluster_settings import BatchQueue, ClusterSettings
from cimrel.reliability.errors import CANCELLED, InputError, RunError

if TYPE_CHECKING:
    from distributed import Client

Task = TypeVar("Task")
Result = TypeVar("Result")
_TASKS_PER_THREAD = 3
_CHECK_SECONDS = 1.0


class Pool:
    """The cluster of a run, or of all jobs of a sweep. It starts with the first task, if there is one."""

    def __init__(self, settings: ClusterSettings, client: "Client | None" = None) -> None:
        self._settings, self._client = settings, client
        self._stack, self._lock = ExitStack(), threading.RLock()
        self._threads, self._checked = 0, -math.inf
        self._idle_since: float | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def client(self) -> "Client":
        with self._lock:
            if self._client is None:
                from cimrel.pipeline.execution.cluster import connect

                self._client = self._stack.enter_context(connect(self._settings))
            return self._client

    @property
    def threads(self) -> int:
        """How many tasks can run at once. Raises if the scheduler is lost, or no worker comes in time."""
        with self._lock:
            if time.monotonic() - self._checked >= _CHECK_SECONDS:
                self._check()
            return max(self._threads, 1)

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Iterable[Task],
        stop: threading.Event | None = None,
        most: int | None = None,
    ) -> Iterator[tuple[Task, Result]]:
        """Each task with its result, as they finish. `tasks` is read only as places come free, `most` at a time.

        Once `stop` is set, the results that are in hand are yielded, and the other tasks are cancelled.
        """
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        running: dict[Any, Task] = {}
        stop = stop or threading.Event()
        try:
            for task in tasks:
                if stop.is_set():
                    raise RunError(CANCELLED)
                future = self._submit(function, task)
                running[future] = task
                future.add_done_callback(finished.put)
                while running and (len(running) >= self._window(most) or not finished.empty() or stop.is_set()):
                    yield self._next(finished, running, stop)
            while running:
                yield self._next(finished, running, stop)
        finally:
            for future in running:
                with suppress(Exception):
                    future.release()

    def _submit(self, function: Callable[[Task], Result], task: Task) -> Any:
        client = self.client
        try:
            # Inside an object of ours, Dask does not search the task's data for keys and futures.
            return client.submit(_call, _Call(function, task), pure=False)
        except Exception as error:
            raise RunError(_failure(error, task)) from error

    def _window(self, most: int | None) -> int:
        settings = self._settings
        # A queue is asked for more jobs only if the scheduler sees work for them.
        capacity = settings.max_jobs * settings.workers_per_job if isinstance(settings, BatchQueue) else 0
        window = _TASKS_PER_THREAD * max(self.threads, capacity)
        return min(window, most or window)

    def _next(
        self, finished: "queue.SimpleQueue[Any]", running: dict[Any, Task], stop: threading.Event
    ) -> tuple[Task, Any]:
        while True:
            if stop.is_set() and finished.empty():
                raise RunError(CANCELLED)
            try:
                future = finished.get(timeout=_CHECK_SECONDS / 4)
                result = future.result(timeout=10 * _CHECK_SECONDS)
            except queue.Empty:
                _ = self.threads
            except TimeoutError:  # its worker has died since, and the scheduler runs the task again
                finished.put(future)
                _ = self.threads
            except (InputError, RunError):
                raise
            except Exception as error:
                raise RunError(_failure(error, running[future])) from error
            else:
                future.release()
                return running.pop(future), result

    def _check(self) -> None:
        client, patience = self.client, self._settings.patience
        try:
            if client.status != "running" or client.scheduler is None:
                raise OSError(f"the connection is {client.status}")
            wait = max(patience, 10 * _CHECK_SECONDS)
            self._threads = sum(client.sync(client.scheduler.ncores, callback_timeout=wait).values())
        except Exception as error:
            raise RunError(f"lost the scheduler: {str(error) or 'it does not answer'}") from None
        self._checked = time.monotonic()
        self._idle_since = None if self._threads else self._idle_since or self._checked
        if self._idle_since and self._checked - self._idle_since > patience:
            logs = (
                f"; see the jobs' logs in {self._settings.job_folder}" if isinstance(self._settings, BatchQueue) else ""
            )
            raise RunError(f"the cluster has had no workers for {patience:g} s (cluster.patience){logs}")


class _Call:
    def __init__(self, function: Callable[[Any], Any], task: Any) -> None:
        self.function, self.task, self.version = function, task, _version()


def _call(call: _Call) -> Any:
    if call.version != _version():
        raise RunError(f"a worker has cimrel {_version()}, but the client has {call.version}")
    return call.function(call.task)


@cache
def _version() -> str:
    return version("cimrel")


def _failure(error: Exception, task: object) -> str:
    kind = type(error).__name__
    if kind == "KilledWorker":
        culprit = getattr(task, "description", "a task")
        return f"{culprit} killed each worker that tried it, by a crash or for want of memory"
    lost = "Cancelled" in kind or "Closed" in kind
    return f"lost the scheduler: {error}" if lost else f"a task failed: {kind}: {error}"
