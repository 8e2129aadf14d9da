"""A thread that shows how a study's model runs are going, and warns of those that are not."""

import threading
from collections.abc import Callable, Mapping
from typing import Self

from cimrel.pipeline.context import Context
from cimrel.pipeline.dispatch.execution import Execution, Running
from cimrel.pipeline.dispatch.ledger import Ledger
from cimrel.pipeline.dispatch.pace import Pace, Plan, interim_words, long_study_note
from cimrel.pipeline.progress import duration
from cimrel.pipeline.solvers.chain import values_in_words
from cimrel.pipeline.solvers.outcome import TURN_SECONDS, Outcome
from cimrel.reliability.estimation.watching import Interim

_TICK_SECONDS = 1.0
_SLOW_RUNS_NAMED = 5  # more warnings would say nothing new


class Monitor:
    def __init__(self, context: Context, plan: Plan, ledgers: Mapping[str, Ledger], execution: Execution) -> None:
        self._context, self._plan, self._ledgers, self._execution = context, plan, ledgers, execution
        self._paces = {name: Pace() for name in ledgers}
        self._quickest: dict[str, tuple[bool, float]] = {}
        self._told, self._slow = set[str](), set[str]()
        self._closed, self._thread = threading.Event(), threading.Thread(target=self._run, name="cimrel-monitor")
        self.interim: Callable[[], Interim | None] = lambda: None
        """Gives the estimate so far."""

    def __enter__(self) -> Self:
        self._context.progress.expect(self._plan.runs, "model runs", self._plan.is_budget)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._thread.join()
        self._context.progress.update(max(len(ledger.answered) for ledger in self._ledgers.values()), None)

    @property
    def least_seconds(self) -> float:
        """The time of each model's quickest task, added over the models.

        A run that fails often ends at once, so it counts only while none has worked.
        """
        return sum(seconds for _, seconds in self._quickest.values())

    def finished(self, task: Running, outcome: Outcome) -> None:
        self._check_time(task._replace(seconds=outcome.seconds), "took")
        self._paces[task.model].add(len(task.points), outcome.seconds)
        own = bool(outcome.failures), outcome.seconds
        self._quickest[task.model] = min(own, self._quickest.get(task.model, own))
        self._tell_once(outcome.advice, outcome.advice and f"models.{task.model}: {outcome.advice}")

    def _run(self) -> None:
        while not self._closed.wait(_TICK_SECONDS):
            self._show(self._execution.running())

    def _show(self, running: list[Running]) -> None:
        for task in running:
            self._check_time(task, "has been going for")
        name = max(self._ledgers, key=lambda name: (self._paces[name].spent, len(self._ledgers[name].first_asker)))
        done, at_work = len(self._ledgers[name].answered), sum(len(task.points) for task in running)
        left = max(self._plan.runs - done, 0)
        seconds = self._paces[name].seconds_for(left, at_work) if left else None
        self._tell_once("long", long_study_note(self._plan, left, seconds))
        counts = f"{at_work:,} running, {sum(ledger.failed for ledger in self._ledgers.values()):,} failed"
        interim, designs = self.interim(), self._context.job.built.problem.designs
        self._context.progress.update(done, seconds, counts, interim_words(interim, designs) if interim else "")

    def _check_time(self, task: Running, verb: str) -> None:
        pace, link = self._paces[task.model], self._ledgers[task.model].link
        which, beyond = (
            ("the run at", task.seconds) if len(task.points) == 1 else ("the batch from", task.seconds - TURN_SECONDS)
        )
        if len(self._slow) < _SLOW_RUNS_NAMED and task.key not in self._slow and pace.is_slow(beyond):
            self._slow.add(task.key)
            run = f"models.{task.model}: {which} {values_in_words(link.inputs, task.points[0])}"
            self._context.progress.warn(f"{run} {verb} {duration(task.seconds)}; the usual is {pace.usual:.2g} s")

    def _tell_once(self, topic: str, text: str) -> None:
        if text and topic not in self._told:
            self._told.add(topic)
            self._context.progress.warn(text)
