"""One model's runs: those that are stored or known, those under way, and those that failed."""

import math
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from cimrel.pipeline.context import NotStoredError
from cimrel.pipeline.dispatch.dependencies import DependencyRecord
from cimrel.pipeline.dispatch.known_runs import TabledRuns
from cimrel.pipeline.dispatch.rounding import EarlierPoints
from cimrel.pipeline.dispatch.streak import Held, Streak
from cimrel.pipeline.solvers.chain import Link
from cimrel.pipeline.solvers.outcome import Outcome
from cimrel.pipeline.storage.evaluations import EvaluationLog, Run, keys_of, points_of
from cimrel.pipeline.storage.output import Output
from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import CANCELLED, RunError

FIRST_RUNS = 8  # if this many fail before any succeeds, the set-up is at fault and not the points


class Execute(Protocol):
    def __call__(self, link: Link, points: Floats, urgent: bool = False) -> Iterable[tuple[Floats, Outcome]]:
        """Runs a model at points, and yields batches of them with their outcomes, as they finish."""


class Ledger:
    """Gives one model's outputs to many designs, each in its thread. A point is run once, whoever asks."""

    def __init__(self, link: Link, store: Output, execute: Execute, retry_failed: bool) -> None:
        self.link, self._store, self._execute = link, store, execute
        self.log = EvaluationLog(store, link.folder)
        self._dependencies = DependencyRecord(store, link.folder, link.identity)
        self.tabled = TabledRuns(link, store)
        stored = {key: run for key, run in self.log.read().items() if run.error or not link.lacking(run.values)}
        self._runs = {key: run for key, run in stored.items() if not (retry_failed and self._failed(run))}
        self.may_retry = len(self._runs) < len(stored)
        """Whether it has set failed runs aside, to repeat any that is asked for."""
        self._earlier = EarlierPoints(self.tabled.runs | stored)
        self._changed = threading.Condition()
        self._under_way: set[bytes] = set()
        self.first_asker: dict[bytes, int] = {}
        """For each point that was asked for, the first of the designs that did."""
        self.made = self.failed = 0
        good = (key for key, run in self._runs.items() if not (self._failed(run) or link.has_collapsed(run.error)))
        self._worked_at = next(good, None)
        self._streak = Streak()
        self._testing = threading.Lock()
        # Until one run has succeeded, failures are more likely the set-up's than the point's.
        self._first_keys: list[bytes] = []
        self._has_seen_collapse = False

    def solve(self, points: Floats, design: int) -> Floats:
        """The outputs, as a `Solve` gives them."""
        with self._changed:
            keys = self._keys_of(points)
            # While the first runs are out, the other designs wait: they could only fail in the same way.
            self._changed.wait_for(lambda: self._is_set_up or len(self._first_keys) < FIRST_RUNS or not self._under_way)
            self.first_asker.update({key: design for key in keys if self.first_asker.get(key, design) >= design})
            mine = [key for key in dict.fromkeys(keys) if not self._find(key) and key not in self._under_way]
            self._under_way.update(mine)
            self._first_keys += mine[: FIRST_RUNS - len(self._first_keys)]
        try:
            for batch, outcome in self._execute(self.link, points_of(mine)) if mine else ():
                self._record(keys_of(batch), outcome)
                if self._streak.needs_a_test:
                    self._test_the_solver()
        finally:
            with self._changed:
                self._under_way.difference_update(mine)
                self._changed.notify_all()
        with self._changed:
            self._changed.wait_for(lambda: self._under_way.isdisjoint(keys))
            if not all(key in self._runs for key in keys):
                raise (
                    NotStoredError(f"needs runs of models.{self.link.name}")
                    if self.link.is_manual
                    else RunError(CANCELLED)
                )
        self.log.flush()
        return self._outputs([self._runs[key] for key in keys])

    def has_worked_at(self, point: Floats) -> bool:
        with self._changed:
            run = self._find(self._keys_of(point[None])[0])
        return run is not None and not self._failed(run)

    def look_up(self, points: Floats) -> Floats:
        """As `solve`, but it runs nothing and leaves no trace."""
        with self._changed:
            runs = [self._find(key) for key in self._keys_of(points)]
        if not all(runs):
            raise NotStoredError(f"needs {runs.count(None):,} or more runs of models.{self.link.name}")
        return self._outputs(list(filter(None, runs)))

    def usable_runs(self) -> dict[str, tuple[bytes, Floats]]:
        """By id, the point and the outputs of each run that succeeded or collapsed."""
        runs = {key: run for key, run in (self.tabled.runs | self._runs).items() if not self._failed(run)}
        outputs = self._outputs(list(runs.values()))
        return {self.tabled.id_of(key): (key, row) for key, row in zip(runs, outputs, strict=True)}

    def failed_points(self) -> dict[str, bytes]:
        """By id, those of all other runs."""
        return {
            self.tabled.id_of(key): key for key, run in (self.tabled.runs | self._runs).items() if self._failed(run)
        }

    def conclude(self) -> None:
        """Store the held failures at the end of a job; or raise with the solver's message, if it seems broken."""
        if self._streak.held and self._worked_at is None:
            self._stop(f"the first {len(self._streak.held)} run(s) all failed")
        if self._streak.is_in_doubt:
            self._test_the_solver()
        self._release(self._streak.vouched_for(math.inf))

    def close(self) -> None:
        """Store the held failures that are not in doubt, and close the log. A failed or interrupted job does too."""
        with self.log:
            if self._worked_at is not None and not self._streak.is_in_doubt:
                self._release(self._streak.vouched_for(math.inf))

    @property
    def under_way(self) -> int:
        """The points that are running, or wait to."""
        with self._changed:
            return sum(key not in self._runs for key in self._under_way)

    @property
    def stored(self) -> int:
        return len(self._runs)

    @property
    def answered(self) -> list[int]:
        """For each point that was asked for and has its run, the first design that asked."""
        return [design for key, design in self.first_asker.copy().items() if key in self._runs]

    @property
    def missing(self) -> list[bytes]:
        """The points that were asked for and have no run, by design."""
        return sorted((key for key in self.first_asker if key not in self._runs), key=self.first_asker.__getitem__)

    def failures(self) -> Iterator[dict[str, Any]]:
        """Yield a record of each failed run among the points that this job asked for."""
        for key, run in self._runs.items():
            if key in self.first_asker and self._failed(run):
                yield {
                    "model": self.link.name,
                    "inputs": dict(zip(self.link.inputs, np.frombuffer(key).tolist(), strict=True)),
                    "error": run.error or "an output is outside its valid range",
                    "folder": run.folder and self._store.shown(run.folder),
                }

    @property
    def _is_set_up(self) -> bool:
        return self._worked_at is not None or self._has_seen_collapse

    def _keys_of(self, points: Floats) -> list[bytes]:
        return self._earlier.matched(keys_of(points))

    def _find(self, key: bytes) -> Run | None:
        if (key not in self._runs or self._runs[key].error) and (known := self.tabled.find(key)):
            self._runs[key] = known
        return self._runs.get(key)

    def _outputs(self, runs: Sequence[Run]) -> Floats:
        values = np.array([run.values for run in runs], dtype=float).reshape(len(runs), len(self.link.outputs))
        return self.link.checked(values, {row: run.error for row, run in enumerate(runs) if run.error})

    def _failed(self, run: Run) -> bool:
        """Whether the run failed, by the current ranges, which may differ from those under which it was made."""
        limits = zip(run.values, self.link.ranges.tolist(), strict=True)
        outside = any(value < low or value > high for value, (low, high) in limits)
        is_blank = any(map(math.isnan, run.values)) if run.error else bool(self.link.lacking(run.values))
        return (outside or is_blank) and not self.link.has_collapsed(run.error)

    def _record(self, keys: Sequence[bytes], outcome: Outcome) -> None:
        self._dependencies.add(outcome.dependencies)
        runs = dict(zip(keys, map(Run, outcome.values.tolist()), strict=True))
        with self._changed:
            self.made += len(runs)
            for row, failure in outcome.failures.items():
                run = self._runs[keys[row]] = runs.pop(keys[row])._replace(error=failure.message)
                self._streak.add(keys[row], Held(run, failure, outcome.ended))
                self._has_seen_collapse |= self.link.has_collapsed(run.error)
                self.failed += self._failed(run)
            if runs:
                self._runs |= runs
                self._worked_at = next(iter(runs))
                self.log.append(runs)
                # A batch that has a good row shows that the solver worked for its other rows.
                beside = {keys[row] for row in outcome.failures}
                self._release(self._streak.vouched_for(outcome.began, beside))
            elif (
                not self._is_set_up
                and len(self._first_keys) == FIRST_RUNS
                and self._runs.keys() >= set(self._first_keys)
            ):
                self._stop(f"the first {len(self._streak.held)} run(s) all failed")
            self._changed.notify_all()

    def _test_the_solver(self) -> None:
        """Run a point again that has worked. One thread does it, and the others go on."""
        if self._worked_at is None or not self._testing.acquire(blocking=False):
            return
        # The lock is kept if the test fails, so that it is not tried again.
        for _, outcome in self._execute(self.link, np.frombuffer(self._worked_at)[None], urgent=True):
            with self._changed:
                if outcome.failures:
                    cause = f"{len(self._streak.held)} runs in a row failed, and so does one that had worked before"
                    self._streak.add(self._worked_at, Held(Run(()), outcome.failures[0], outcome.ended))
                    self._stop(f"{cause}. None of them is stored, and the same command goes on once the solver works")
                self._streak.passed_a_test()
                self._release(self._streak.vouched_for(outcome.began))
        self._testing.release()

    def _release(self, held: Mapping[bytes, Held]) -> None:
        """Store failures. A collapse is a result like any other, and keeps no files."""
        folders: dict[int, str] = {}
        for key, (run, (_, files), _) in held.items():
            if files and id(files) not in folders and self._failed(run):  # the rows of a table share their folder
                folders[id(files)] = self.log.keep(self.link.name, files)
            self._runs[key] = run._replace(folder=folders.get(id(files), ""))
        if held:
            self.log.append({key: self._runs[key] for key in held})

    def _stop(self, cause: str) -> None:
        """Raise a `RunError` with the latest failure's own message, and its files."""
        message, files = next(reversed(self._streak.held.values())).failure
        kept = f" (its files are in {self._store.shown(self.log.keep(self.link.name, files))})" if files else ""
        self._streak.held.clear()
        self._worked_at = None
        raise RunError(f"models.{self.link.name}: {cause}: {message}{kept}")
