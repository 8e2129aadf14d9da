"""Feed tasks to a Dask cluster, a bounded number at a time, and never wait without end."""

import math
import multiprocessing
import os
import queue
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import ExitStack, suppress
from functools import cache
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, Self, TypeVar

from cimrel.pipeline.clusters.settings import BatchQueue, ClusterSettings, Local
from cimrel.reliability.errors import CANCELLED, InputError, RunError

if TYPE_CHECKING:
    from distributed import Client

    from cimrel.pipeline.clusters.queue_jobs import QueueJobs

Task = TypeVar("Task")
Result = TypeVar("Result")

# One task runs, the next waits on the worker, and a third covers the time that the client needs to replace them.
_TASKS_PER_THREAD = 3
_CHECK_SECONDS = 1.0  # between two looks at the scheduler and its workers
_WAKE_SECONDS = 0.25  # a waiting thread sees within this time that it is to stop
_ANSWER_SECONDS = 10.0  # a busy scheduler or worker gets this long to answer
# A thread of this process takes the tasks on formulas, until they have waited this long for it. A local cluster takes
# about half of that to load and start, so a small job is quicker without one.
_WAIT_SECONDS = 2.0


class Places:
    """A limit on the tasks in flight, which all threads that submit them share. The limit may change."""

    def __init__(self, limit: Callable[[], int]) -> None:
        self._limit = limit
        self._taken = 0
        self._freed = threading.Condition()

    def take(self, seconds: float) -> bool:
        """Whether a place came free within `seconds`."""
        limit = self._limit()
        with self._freed:
            found = self._freed.wait_for(lambda: self._taken < limit, seconds)
            if found:
                self._taken += 1
        return found

    def free(self) -> None:
        with self._freed:
            self._taken -= 1
            self._freed.notify()


class Pool:
    """The cluster of a run, or of all jobs of a sweep. It starts with the first task that needs it."""

    def __init__(
        self, settings: ClusterSettings, client: "Client | None" = None, warn: Callable[[str], None] = warnings.warn
    ) -> None:
        self._settings, self._client, self._warn = settings, client, warn
        self._jobs: QueueJobs | None = None
        self._stack = ExitStack()
        self._lock = threading.RLock()
        self._threads = 0
        self._checked = -math.inf  # when the scheduler was last asked
        self._idle_since: float | None = None
        self._places = self.places()
        self._here: list[_InThisProcess] = []
        self._waited = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def client(self) -> "Client":
        with self._lock:
            if self._client is None:
                from cimrel.pipeline.clusters.connection import connect

                connection = self._stack.enter_context(connect(self._settings, self._warn))
                self._client, self._jobs = connection.client, connection.jobs
            return self._client

    @property
    def threads(self) -> int:
        """How many tasks can run at once; in a queue, when all its jobs have started.

        Raises if the scheduler is lost, or no worker comes in time.
        """
        self._check_if_due()
        return self.known_threads

    @property
    def known_threads(self) -> int:
        """The latest value of `threads`, without asking the scheduler or starting a cluster."""
        if self._jobs and isinstance(self._settings, BatchQueue):
            return max(self._threads, self._settings.max_jobs * self._settings.workers_per_job)
        if self._client is None and isinstance(self._settings, Local):
            return self._settings.workers or os.cpu_count() or 1
        return max(self._threads, 1)

    def executing(self) -> dict[str, float]:
        """The tasks that workers have begun, with their seconds so far. A task with a `key` stands under that."""

        def by_heartbeats(dask_scheduler: Any) -> dict[str, float]:  # it travels by value
            workers = dask_scheduler.workers.values()
            return {str(task.key): seconds for worker in workers for task, seconds in worker.executing.items()}

        try:
            return dict(self.client.sync(self.client._run_on_scheduler, by_heartbeats, callback_timeout=_CHECK_SECONDS))
        except Exception:  # a scheduler that is busy or lost, of which `map` will tell
            return {}

    def places(self, most: float = math.inf) -> Places:
        """Return a limit on tasks in flight: enough to keep every worker busy, but no more than `most`."""
        return Places(lambda: int(min(most, _TASKS_PER_THREAD * self.threads)))

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Iterable[Task],
        stop: threading.Event | None = None,
        places: Places | None = None,
        is_formulas: bool = False,
    ) -> Iterator[tuple[Task, Result]]:
        """Each task with its result, as they finish. `tasks` is read only as `places` come free.

        Once `stop` is set, the results that are in hand are yielded, and the other tasks are cancelled.
        `is_formulas` says that they run none of the user's code, and so may run in this process.
        """
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        running: dict[Any, Task] = {}
        stop, places = stop or threading.Event(), places or self._places

        def next_result() -> Iterator[tuple[Task, Result]]:
            """Yield the next finished task with its result; or nothing, if none finishes within a short wait."""
            if stop.is_set() and finished.empty():
                raise RunError(CANCELLED)
            for future, result in self._finished_soon(finished, running):
                future.release()
                places.free()
                yield running.pop(future), result

        try:
            for task in tasks:
                while stop.is_set() or not finished.empty() or not places.take(0 if running else _WAKE_SECONDS):
                    if running or stop.is_set():
                        yield from next_result()
                try:
                    future = (is_formulas and self._begin_here(function, task)) or self._submit(function, task)
                except BaseException:
                    places.free()
                    raise
                running[future] = task
                future.add_done_callback(finished.put)
            while running:
                yield from next_result()
        finally:
            for future in running:
                places.free()
                with suppress(Exception):
                    future.release()

    def _begin_here(self, function: Callable[[Task], Result], task: Task) -> "_InThisProcess | None":
        if not self._is_unstarted_local:
            return None
        began = time.monotonic()
        is_busy = futures.wait(self._here, max(_WAIT_SECONDS - self._waited, 0)).not_done
        self._waited += time.monotonic() - began
        self._here = [] if is_busy else [_InThisProcess(function, task)]
        return next(iter(self._here), None)

    @property
    def _is_unstarted_local(self) -> bool:
        return self._client is None and isinstance(self._settings, Local)

    def _submit(self, function: Callable[[Task], Result], task: Task) -> Any:
        client = self.client
        try:
            # Inside an object of ours, Dask does not search the task's data for keys and futures.
            return client.submit(_call, _Call(function, task), pure=False, key=getattr(task, "key", None))
        except Exception as error:
            raise RunError(_failure(error, task)) from error

    def _finished_soon(self, finished: "queue.SimpleQueue[Any]", running: dict[Any, Task]) -> list[tuple[Any, Any]]:
        """The next future to finish, with its result; or, after a short wait, none, if the cluster is still well."""
        try:
            future = finished.get(timeout=_WAKE_SECONDS)
            return [(future, future.result(timeout=_ANSWER_SECONDS))]
        except queue.Empty:
            pass
        except TimeoutError:  # its worker is busy; or it has died since, and the scheduler runs the task again
            finished.put(future)
        except (InputError, RunError):
            raise
        except Exception as error:
            raise RunError(_failure(error, running[future])) from error
        self._check_if_due()
        return []

    def _check_if_due(self) -> None:
        with self._lock:
            if time.monotonic() - self._checked >= _CHECK_SECONDS and not self._is_unstarted_local:
                self._check()

    def _check(self) -> None:
        client, patience = self.client, self._settings.patience
        if self._jobs and self._jobs.failure:
            raise RunError(self._jobs.failure)
        try:
            if client.status != "running" or client.scheduler is None:
                raise OSError(f"the connection is {client.status}")
            wait = max(patience, _ANSWER_SECONDS)
            self._threads = sum(client.sync(client.scheduler.ncores, callback_timeout=wait).values())
        except Exception as error:
            raise RunError(f"lost the scheduler: {str(error) or 'it does not answer'}") from None
        self._checked = time.monotonic()
        self._idle_since = None if self._threads else self._idle_since or self._checked
        if self._idle_since and self._checked - self._idle_since > patience:
            raise RunError(f"the cluster has had no workers for {patience:g} s (cluster.patience){self._queue_hint()}")

    def _queue_hint(self) -> str:
        if not (self._jobs and isinstance(self._settings, BatchQueue)):
            return ""
        if self._jobs.refusal:
            return f"; the queue refuses further jobs: {self._jobs.refusal}"
        return f"; see the jobs' logs in {self._settings.job_folder}"


class _InThisProcess(futures.Future[Any]):
    """A task in a thread that does not keep the process alive, with the methods that `map` uses of Dask's futures."""

    def __init__(self, function: Callable[[Any], Any], task: Any) -> None:
        super().__init__()
        threading.Thread(target=self._run, args=(function, task), daemon=True).start()

    def _run(self, function: Callable[[Any], Any], task: Any) -> None:
        try:
            self.set_result(function(task))
        except Exception as error:
            self.set_exception(error)

    def release(self) -> None:
        """No cluster holds its result."""


class _Call:
    def __init__(self, function: Callable[[Any], Any], task: Any) -> None:
        self.function, self.task, self.version = function, task, _version()


def _call(call: _Call) -> Any:
    if call.version != _version():
        raise RunError(f"a worker has cimrel {_version()}, but the client has {call.version}")
    # Dask's worker processes are daemons, to which `multiprocessing` refuses children; a user's model may want some.
    multiprocessing.current_process().daemon = False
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
