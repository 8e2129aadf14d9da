"""The runs that a study lists under `known_runs`, and those that were done by hand."""

import json
import math
from collections.abc import Iterable, Mapping
from decimal import Decimal

import numpy as np

from cimrel.pipeline.reading.runs_file import COLLAPSED, TabledRun
from cimrel.pipeline.solvers.chain import Link
from cimrel.pipeline.solvers.collapse import STATED
from cimrel.pipeline.storage.evaluations import EvaluationLog, Run, keys_of, run_id
from cimrel.pipeline.storage.output import Output
from cimrel.reliability.errors import InputError

_ROUNDING = 0.01  # a row with an id may differ from its request by this share, or else by its own last digit
_TWO_DIGITS = 0.05  # the most that a number such as 1000 was rounded by, though its zeros could stand for any digits


class TabledRuns:
    """A model's runs from tables. They are copied into the store, so that a result opens without their files.

    While the files are at hand, they decide: a row that is corrected or removed there is so for the study. Only a run
    by hand stays when its row goes, since each round may come in a file of the same name.
    """

    def __init__(self, link: Link, store: Output) -> None:
        self._link, self._log = link, EvaluationLog(store, f"{link.folder}/known")
        self._stored = self._log.read(corrected=True)
        self._by_id = {row.id: row for row in link.tabled or () if row.id}
        self._request_log = EvaluationLog(store, f"{link.folder}/requested")
        self._requests = {run_id(key): key for key in (*self._stored, *self._request_log.read())}
        self.runs = dict(self._stored) if link.tabled is None or link.is_manual else {}
        self._ids: dict[bytes, str] = {}
        for row in link.tabled or ():
            key = self._requests.get(row.id) or keys_of(np.array([row.inputs]))[0]
            self._check(row, key)
            self.runs[key], self._ids[key] = _run_of(row, len(link.outputs)), row.id

    def id_of(self, key: bytes) -> str:
        """Return the id that the run's row gives, or else the id of its key. Rounded inputs do not change the first."""
        return self._ids.get(key) or run_id(key)

    @property
    def unrequested(self) -> list[str]:
        """The ids of the runs that answer no request of a model that is run by hand."""
        requested = self._link.is_manual
        return sorted(run_id(key) for key, own in self._ids.items() if not (requested and own))

    def contents(self) -> list[tuple[str, str]]:
        """What the tables say, in a form that finding the requests of their rows does not change."""
        name = self.id_of if self._link.is_manual else run_id
        return sorted({(name(key), json.dumps(run)) for key, run in self.runs.items()})

    def note_requests(self, keys: Iterable[bytes]) -> None:
        """Store the points that are asked for by hand, so that their answers find them on any processor."""
        with self._request_log as log:
            if new := {key: Run(()) for key in keys if run_id(key) not in self._requests}:
                log.append(new)

    def find(self, key: bytes) -> Run | None:
        """The run at this point, or the row that has the point's id."""
        if key not in self.runs and (row := self._by_id.get(run_id(key))):
            self._check(row, key)
            self.runs[key] = _run_of(row, len(self._link.outputs))
            self.runs.pop(keys_of(np.array([row.inputs]))[0], None)
        return self.runs.get(key)

    def store(self) -> None:
        """Write the runs that are new or corrected to the store."""
        stored = {key: json.dumps(run) for key, run in self._stored.items()}
        changed: Mapping[bytes, Run] = {
            key: run for key, run in self.runs.items() if json.dumps(run) != stored.get(key)
        }
        with self._log:
            if changed:
                self._log.append(changed)

    def _check(self, row: TabledRun, key: bytes) -> None:
        for name, given, asked in zip(self._link.inputs, row.inputs, np.frombuffer(key).tolist(), strict=True):
            last_digit = 10.0 ** int(Decimal(repr(given)).normalize().as_tuple().exponent)
            if abs(given - asked) > max(_ROUNDING * abs(asked), min(last_digit, max(_TWO_DIGITS * abs(given), 1))):
                cause = (
                    f"{name} is {given:g}, but {row.id} asked for {asked:g}; if you did run it so, delete its run_id"
                )
                raise InputError(cause, file=row.place)


def _run_of(row: TabledRun, outputs: int) -> Run:
    if isinstance(row.outputs, str):
        return Run([math.nan] * outputs, f"{STATED if row.outputs == COLLAPSED else row.outputs}, says known_runs")
    return Run(list(row.outputs))
