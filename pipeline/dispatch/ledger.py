"""One model's runs: those that are stored, those under way, and those that failed."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from cimrel.pipeline.solvers.chain import Link
from cimrel.pipeline.solvers.outcome import Outcome, within
from cimrel.pipeline.storage.evaluations import EvaluationLog, Run, keys_of
from cimrel.pipeline.storage.output import Output
from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import CANCELLED, RunError

FIRST_RUNS = 8  # if this many fail before any succeeds, the set-up is at fault and not the points

Execute = Callable[[Link, Floats], Iterable[tuple[Floats, Outcome]]]
"""Runs a model at points, and yields batches of them with their outcomes, as they finish."""


class Ledger:
    """Many designs ask at once, each from its thread. A point is run once, whoever asks."""

    def __init__(self, link: Link, store: Output, execute: Execute, retry_failed: bool) -> None:
        self.link, self._store, self._execute = link, store, execute
        self.log = EvaluationLog(store, link.fingerprint)
        self._runs = {key: run for key, run in self.log.read().items() if not (retry_failed and self._failed(run))}
        self._changed, self._under_way = threading.Condition(), set[bytes]()
        self._asked = set[bytes]()
        self.made = 0
        # Until one run has succeeded, failures are more likely the set-up's than the point's, and are not stored.
        self._works = any(not self._failed(run) for run in self._runs.values())
        self._first, self._held = list[bytes](), dict[bytes, Run]()

    def solve(self, points: Floats) -> tuple[Floats, list[bytes]]:
        """The outputs, and the runs' keys."""
        keys = keys_of(points)
        with self._changed:
            # While the first runs are out, the other designs wait: they could only fail in the same way.
            self._changed.wait_for(lambda: self._works or len(self._first) < FIRST_RUNS or not self._under_way)
            self._asked.update(keys)
            mine = {key: row for row, key in enumerate(keys) if key not in self._runs and key not in self._under_way}
            self._under_way.update(mine)
            self._first += list(mine)[: FIRST_RUNS - len(self._first)]
        try:
            for batch, outcome in self._execute(self.link, points[list(mine.values())]) if mine else ():
                self._record(keys_of(batch), outcome)
        finally:
            with self._changed:
                self._under_way.difference_update(mine)
                self._changed.notify_all()
        with self._changed:
            self._changed.wait_for(lambda: self._under_way.isdisjoint(keys))
            if not all(key in self._runs for key in keys):
                raise RunError(CANCELLED)
            values = np.array([self._runs[key].values for key in keys], dtype=float)
        self.log.flush()
        return np.where(within(values, self.link.ranges)[:, None], values, np.nan), keys

    def require_a_success(self) -> None:
        """Raise with the solver's own message if runs were made, and none has succeeded."""
        if self._held:
            run = next(iter(self._held.values()))
            kept = f" (its files are in {self._store.shown(run.folder)})" if run.folder else ""
            raise RunError(f"models.{self.link.name}: the first {len(self._held)} run(s) all failed: {run.error}{kept}")

    @property
    def reused(self) -> int:
        return len(self._asked) - self.made

    def failures(self) -> Iterator[dict[str, object]]:
        """Of the points that this run asked for."""
        for key, run in self._runs.items():
            if key in self._asked and self._failed(run):
                yield {
                    "model": self.link.name,
                    "inputs": dict(zip(self.link.inputs, np.frombuffer(key).tolist(), strict=True)),
                    "error": run.error or "an output is outside its valid range",
                    "folder": run.folder and self._store.shown(run.folder),
                }

    def _failed(self, run: Run) -> bool:
        limits = zip(run.values, self.link.ranges.tolist(), strict=True)
        return not all(low <= value <= high for value, (low, high) in limits)

    def _record(self, keys: Sequence[bytes], outcome: Outcome) -> None:
        runs, folders = dict(zip(keys, map(Run, outcome.values.tolist()), strict=True)), dict[int, str]()
        for row, (message, files) in outcome.failures.items():
            if files and id(files) not in folders:  # the rows of a table share their folder
                folders[id(files)] = self.log.keep(self.link.name, files)
            runs[keys[row]] = runs[keys[row]]._replace(error=message, folder=folders.get(id(files), ""))
        with self._changed:
            self._runs |= runs
            self._held |= runs
            self.made += len(runs)
            self._works |= len(outcome.failures) < len(keys)
            if self._works:
                self.log.append(self._held)
                self._held = {}
                self._changed.notify_all()
            elif len(self._first) == FIRST_RUNS and all(key in self._runs for key in self._first):
                self.require_a_success()
