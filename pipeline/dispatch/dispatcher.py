"""Run a method whose model is costly.

The method itself runs in a thread of the client, one for each design. Only the model's points go to the cluster,
a task for each, and each result is stored as it comes back.
"""

import json
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from itertools import islice
from typing import Self, TypeVar

import numpy as np

from cimrel.pipeline.context import Context, NotStoredError
from cimrel.pipeline.dispatch.ledger import FIRST_RUNS, Ledger
from cimrel.pipeline.solvers.chain import Link, Solve
from cimrel.pipeline.solvers.outcome import Outcome
from cimrel.pipeline.storage.output import Output
from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.errors import CANCELLED, RunError

Task = TypeVar("Task")
Result = TypeVar("Result")
# A design often waits for a single run, so there must be more designs under way than workers. Each is a thread.
_DRIVERS_PER_THREAD = 2
_LEAST_DRIVERS = 128  # also while the number of workers is not yet known
_MOST_DRIVERS = 2048  # a login node may allow a user no more than 4096 threads
_LISTED_FAILURES = 200  # in the result's attributes; the logs have them all


class Dispatcher:
    def __init__(self, context: Context) -> None:
        self._context, self._built = context, context.job.built
        store, retry = Output(context.job.evaluations), context.job.settings.retry_failed
        self._ledgers = {link.name: Ledger(link, store, self._execute, retry) for link in self._built.links}
        self._stack, self._lock, self._plugin = ExitStack(), threading.Lock(), ""
        self._stop, self._errors = threading.Event(), list[Exception]()
        # One task more than there are licences, so that a licence never waits for the client.
        self._licensed = {name: context.pool.places(limit + 1) for name, limit in self._built.licences.values()}
        self._first_asker = {name: dict[bytes, int]() for name in self._ledgers}

    def __enter__(self) -> Self:
        self._context.progress.expect(0, "model runs")
        for ledger in self._ledgers.values():
            self._stack.callback(ledger.log.close)
            for file in ledger.log.damaged:
                self._context.progress.note(f"warning: {file} has a record that is cut off; its runs are made again")
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._stack.close()
        if kind is None:
            self._conclude()

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[tuple[Task, Result]]:
        """As `Pool.map`, in threads of this process. The first error stops them all."""
        waiting, running = iter(tasks), dict[Future[Result], Task]()

        def drive(task: Task) -> Result:
            try:
                return function(task)
            except Exception as error:
                self._errors.append(error)
                self._stop.set()
                raise

        with ThreadPoolExecutor(_MOST_DRIVERS, thread_name_prefix="cimrel-design") as drivers:
            try:
                while True:
                    room = max(self._drivers() - len(running), 0)
                    running |= {drivers.submit(drive, task): task for task in islice(waiting, room)}
                    if not running:
                        return
                    for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                        if future.exception():
                            raise next((error for error in self._errors if str(error) != CANCELLED), self._errors[0])
                        yield running.pop(future), future.result()
            except BaseException:
                self._stop.set()
                raise

    def _drivers(self) -> int:
        return min(max(_DRIVERS_PER_THREAD * self._context.pool.known_threads, _LEAST_DRIVERS), _MOST_DRIVERS)

    def solver(self, design: int) -> Solve:
        """The models as one design sees them."""

        def solve(link: Link, points: Floats) -> Floats:
            if self._stop.is_set():
                raise RunError(CANCELLED)
            values, keys = self._ledgers[link.name].solve(points)
            askers = self._first_asker[link.name]
            with self._lock:
                askers.update({key: design for key in keys if askers.get(key, design) >= design})
            return values

        return solve

    def calls(self) -> Ints:
        """By design, the points that its models ran at; one that several designs need counts for the first of them.

        With several models, it is the count of the one that ran most.
        """
        designs = self._built.problem.designs
        counts = (
            np.bincount(np.fromiter(askers.values(), int), minlength=designs) for askers in self._first_asker.values()
        )
        return max(counts, key=np.sum)

    def _execute(self, link: Link, points: Floats) -> Iterator[tuple[Floats, Outcome]]:
        runner, pool = self._built.runners.get(link.name), self._context.pool
        if runner is None:
            raise NotStoredError(f"needs {len(points):,} or more runs of models.{link.name} that are not stored")
        from cimrel.pipeline.dispatch.model_tasks import ModelTask, distributed_models, run_model

        with self._lock:
            if not self._plugin:
                sent = distributed_models(pool.client, self._built.runners, self._built.licences)
                self._plugin = self._stack.enter_context(sent)
        licence, limit = self._built.licences.get(link.name, ("", None))
        size = min(runner.batch_size, -(-len(points) // min(pool.threads, limit or pool.threads)))
        # A small batch goes first, so that a model that cannot run at all is found out at little cost.
        first = size if self._ledgers[link.name].made else min(size, FIRST_RUNS)
        batches = np.split(points, range(first, len(points), size))
        tasks = (ModelTask(self._plugin, link.name, batch) for batch in batches)
        for task, outcome in pool.map(run_model, tasks, self._stop, self._licensed.get(licence)):
            yield task.points, outcome
            self._context.progress.advance(len(task.points))

    def _conclude(self) -> None:
        for ledger in self._ledgers.values():
            ledger.require_a_success()
        failures = [failure for ledger in self._ledgers.values() for failure in ledger.failures()]
        failures.sort(key=lambda failure: not failure["folder"])
        self._context.attributes.update(
            failed_runs=json.dumps(failures[:_LISTED_FAILURES]), failed_run_count=len(failures)
        )
        if reused := sum(ledger.reused for ledger in self._ledgers.values()):
            self._context.progress.note(f"resumed: {reused:,} model runs came from the store")
