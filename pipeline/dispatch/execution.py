"""Send batches of a model's points to the cluster, and know which of them are being worked on."""

import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from cimrel.pipeline.context import Context, NotStoredError
from cimrel.pipeline.dispatch.ledger import FIRST_RUNS
from cimrel.pipeline.solvers.chain import Link
from cimrel.pipeline.solvers.outcome import Outcome, Runner
from cimrel.reliability.arrays import Floats

# Points that run in turn go in batches of this length: long beside a task's 10 ms, and well within `TURN_SECONDS`.
_BATCH_SECONDS = 0.5


class Running(NamedTuple):
    key: str
    model: str
    points: Floats
    seconds: float = 0


class Execution:
    """An `Execute`. The cluster is started, and gets the models, with the first point."""

    def __init__(self, context: Context, stop: threading.Event, stack: ExitStack) -> None:
        self._built, self._pool, self._stop, self._stack = context.job.built, context.pool, stop, stack
        self._runners = {} if context.stored_runs_only else self._built.runners
        self._lock, self._plugin, self._have_run = threading.Lock(), "", set[str]()
        # One task more than there are licences, so that a licence never waits for the client.
        self._licensed = {name: self._pool.places(limit + 1) for name, limit in self._built.licences.values()}
        self._sent: dict[str, Running] = {}
        self._turns: dict[str, int] = {}  # the points that each model does in `_BATCH_SECONDS`
        self.is_draining = False
        self.on_finish: Callable[[Running, Outcome], None] = lambda *_: None

    def __call__(self, link: Link, points: Floats, urgent: bool = False) -> Iterator[tuple[Floats, Outcome]]:
        """An `urgent` point does not wait for room among the others, which the caller may be holding up."""
        runner = self._runners.get(link.name)
        if runner is None:
            raise NotStoredError(f"needs {len(points):,} or more runs of models.{link.name} that are not stored")
        from cimrel.pipeline.dispatch.model_tasks import ModelTask, distributed_models, run_model

        with self._lock:
            if not self._plugin:
                sent = distributed_models(self._pool.client, self._built.runners, self._built.licences)
                self._plugin = self._stack.enter_context(sent)

        def task_of(batch: Floats) -> ModelTask:
            key = f"cimrel_run-{uuid.uuid4().hex}"
            self._sent[key] = Running(key, link.name, batch)
            return ModelTask(key, self._plugin, link.name, batch)

        licence, limit = self._built.licences.get(link.name, ("", None))
        places = self._pool.places() if urgent else self._licensed.get(licence)
        share = -(-len(points) // min(self._pool.threads, limit or self._pool.threads))
        waiting = deque([points])
        while waiting and not self.is_draining:
            tasks = map(task_of, self._batches(link, runner, waiting, share))
            for task, outcome in self._pool.map(run_model, tasks, self._stop, places):
                sent_as = self._sent.pop(task.key)
                if outcome is None:
                    continue
                done, left = np.split(task.points, [len(outcome.values)])
                if len(left):
                    waiting.appendleft(left)
                self._note_pace(link, outcome)
                self.on_finish(sent_as._replace(points=done), outcome)
                yield from _without_last_failures(done, outcome) if runner.works_in_turn else [(done, outcome)]

    def running(self) -> list[Running]:
        """The batches that workers have begun, with their time so far."""
        sent = dict(self._sent)
        busy = self._pool.executing() if sent else {}
        return [sent[key]._replace(seconds=seconds) for key, seconds in busy.items() if key in sent]

    def drain(self) -> None:
        """Let the runs that have begun finish, and begin no other."""
        from cimrel.pipeline.dispatch.model_tasks import begin_no_more

        self.is_draining = True
        if self._plugin:
            begin_no_more(self._pool.client, self._plugin)

    def _batches(self, link: Link, runner: Runner, waiting: deque[Floats], share: int) -> Iterator[Floats]:
        """Each is sized when a worker has room for it. None is more than one worker's `share`."""
        # A small batch goes first, so that a model that cannot run at all is found out at little cost.
        most = share if link.name in self._have_run else min(share, FIRST_RUNS)
        while waiting and not self.is_draining:
            size = self._turns.get(link.name, 1) if runner.works_in_turn else runner.batch_size
            batch, rest = np.split(waiting.popleft(), [min(size, most)])
            if len(rest):
                waiting.appendleft(rest)
            most = share
            yield batch

    def _note_pace(self, link: Link, outcome: Outcome) -> None:
        """Failures may be far quicker than runs that work, and say nothing of the pace."""
        self._have_run.add(link.name)
        if worked := len(outcome.values) - len(outcome.failures):
            self._turns[link.name] = max(int(_BATCH_SECONDS * worked / max(outcome.seconds, 1e-6)), 1)


def _without_last_failures(points: Floats, outcome: Outcome) -> Iterator[tuple[Floats, Outcome]]:
    """Those after the last success come apart, since nothing shows that the model still worked then."""
    end = len(points)
    while end - 1 in outcome.failures:
        end -= 1
    for start, stop in ((0, end), (end, len(points))):
        if start < stop:
            yield points[start:stop], outcome.rows(start, stop)
