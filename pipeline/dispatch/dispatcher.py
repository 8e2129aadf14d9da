"""Run a method whose model is costly.

The method itself runs in a thread of the client, one for each design. Only the model's points go to the cluster,
a task for each, and each result is stored as it comes back.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from itertools import islice
from typing import Self, TypeVar

import numpy as np

from cimrel.pipeline.context import Context, NotStoredError
from cimrel.pipeline.dispatch.execution import Execution
from cimrel.pipeline.dispatch.ledger import Ledger
from cimrel.pipeline.dispatch.monitor import Monitor
from cimrel.pipeline.dispatch.pace import plan_of
from cimrel.pipeline.dispatch.requests import file_name, withdraw_requests, write_requests
from cimrel.pipeline.interruption import gentle_stop
from cimrel.pipeline.solvers.chain import Link, Solve
from cimrel.pipeline.storage.output import Output
from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.errors import CANCELLED, NoMoreCallsError, RunError, RunsRequestedError

Task = TypeVar("Task")
Result = TypeVar("Result")
# A design often waits for a single run, so there must be more designs under way than workers. Each is a thread.
_DRIVERS_PER_THREAD = 2
_LEAST_DRIVERS = 128  # also while the number of workers is not yet known
_SPARE_DRIVERS = 2  # so that the workers have more to do while a task waits for its last runs
_MOST_DRIVERS = 2048  # a login node may allow a user no more than 4096 threads
_WAKE_SECONDS = 0.1  # Ctrl-C is seen within this time


class Dispatcher:
    """Answers a method's calls from stored runs or the cluster. It writes to the store only in a `with` block."""

    def __init__(self, context: Context) -> None:
        self._context, self._built = context, context.job.built
        self._stack = ExitStack()
        self._stop = threading.Event()
        self._errors: list[Exception] = []
        self._execution = Execution(context, self._stop, self._stack)
        store, retry = Output(context.job.evaluations), context.job.settings.retry_failed
        self.ledgers = {link.name: Ledger(link, store, self._execution, retry) for link in self._built.links}
        self.monitor = Monitor(context, plan_of(context.job, context.most_runs), self.ledgers, self._execution)
        self._execution.on_finish = self.monitor.finished
        self._by_hand = [
            link for link in self._built.links if link.is_manual and not (link.is_offline or context.stored_runs_only)
        ]
        self.repeated_failures = 0
        """After the block: the failed runs that it asked for, and that an earlier part of the job had counted."""

    def __enter__(self) -> Self:
        for ledger in self.ledgers.values():
            self._stack.callback(ledger.close)
            self._stack.callback(ledger.tabled.store)
            for file in ledger.log.damaged:
                self._context.progress.note(
                    f"warning: {file} has a record that is cut off; the runs in it are repeated"
                )
        self._stack.enter_context(self.monitor)
        return self

    def __exit__(self, kind: object, error: BaseException | None, _: object) -> None:
        with self._stack:
            if kind is None or isinstance(error, NotStoredError):
                for ledger in self.ledgers.values():
                    ledger.conclude()
        if kind is None:
            self._conclude()
        elif isinstance(error, NotStoredError) and self._by_hand:
            raise RunsRequestedError("\n".join(self._requests())) from None

    def map(
        self, function: Callable[[Task], Result], tasks: Iterable[Task], points: int = 1
    ) -> Iterator[tuple[Task, Result]]:
        """As `Pool.map`, in threads of this process. The first error stops them all.

        Each task asks for about `points` at once; the more that is, the fewer need be under way.
        A task that waits for runs by hand stops no other, so that one table asks for all that is wanted now.
        """
        waiting = iter(tasks)
        running: dict[Future[Result], Task] = {}

        def drive(task: Task) -> Result:
            try:
                return function(task)
            except Exception as error:
                self._errors.append(error)
                if not self._lets_others_go_on(error):
                    self._stop.set()
                raise

        with ThreadPoolExecutor(_MOST_DRIVERS, thread_name_prefix="cimrel-design") as drivers, gentle_stop() as asked:
            try:
                while True:
                    if asked.is_set() and not self._execution.is_draining:
                        self._context.progress.note("waiting for the runs under way; Ctrl-C again ends them")
                        self._execution.drain()
                    room = 0 if asked.is_set() else self._room(len(running), points)
                    running |= {drivers.submit(drive, task): task for task in islice(waiting, room)}
                    if not running:
                        break
                    for future in wait(running, timeout=_WAKE_SECONDS, return_when=FIRST_COMPLETED).done:
                        task = running.pop(future)
                        if not future.exception():
                            yield task, future.result()
                        elif self._stop.is_set():
                            raise self._first_cause()
            except BaseException:
                self._stop.set()
                raise
        if asked.is_set():
            raise KeyboardInterrupt
        if self._errors:
            raise self._first_cause()

    def _lets_others_go_on(self, error: Exception) -> bool:
        return self._execution.is_draining or bool(self._by_hand and isinstance(error, NotStoredError))

    def _first_cause(self) -> Exception:
        return min(self._errors, key=lambda error: (str(error) == CANCELLED, isinstance(error, NotStoredError)))

    def _room(self, running: int, points: int) -> int:
        """Return how many more tasks may start.

        A task that can keep all workers busy goes alone until it nears its end, so that the samples come in order,
        and those so far give an estimate.
        """
        drivers = self._drivers()
        if points < drivers:
            return max(drivers // points + _SPARE_DRIVERS - running, 0)
        waiting = sum(ledger.under_way for ledger in self.ledgers.values())
        return int(not running or 0 < waiting < drivers)

    def _drivers(self) -> int:
        return min(max(_DRIVERS_PER_THREAD * self._context.pool.known_threads, _LEAST_DRIVERS), _MOST_DRIVERS)

    def solver(self, design: int) -> Solve:
        """The models as one design sees them."""

        def solve(link: Link, points: Floats) -> Floats:
            if self._stop.is_set():
                raise RunError(CANCELLED)
            try:
                return self.ledgers[link.name].solve(points, design)
            except NotStoredError as error:
                if self._context.does_without:
                    raise NoMoreCallsError(
                        "unchecked", f"needs runs of models.{link.name} that are not stored"
                    ) from error
                raise

        return solve

    def look_up(self, link: Link, points: Floats) -> Floats:
        """A `Solve` that runs nothing, and raises `NotStoredError` instead."""
        return self.ledgers[link.name].look_up(points)

    def calls(self) -> Ints:
        """By design, the points that its models ran at; one that several designs need counts for the first of them.

        With several models, it is the count of the one that ran most.
        """
        designs = self._built.problem.designs
        counts = (np.bincount(np.array(each.answered, dtype=int), minlength=designs) for each in self.ledgers.values())
        return max(counts, key=np.sum)

    def _requests(self) -> Iterator[str]:
        for link in self._by_hand:
            if missing := self.ledgers[link.name].missing:
                self.ledgers[link.name].tabled.note_requests(missing)
                yield write_requests(self._context.output, file_name(link, self._by_hand), link, missing)

    def _conclude(self) -> None:
        for failure in (failure for ledger in self.ledgers.values() for failure in ledger.failures()):
            key = failure["model"], *failure["inputs"].values()
            self.repeated_failures += key in self._context.failed_runs
            self._context.failed_runs[key] = failure
        for link in self._by_hand:
            withdraw_requests(self._context.output, file_name(link, self._by_hand), link)
        if reused := sum(len(ledger.first_asker) - ledger.made for ledger in self.ledgers.values()):
            self._context.progress.note(f"resumed: {reused:,} model runs came from the store")
