"""The runs of each model that `cimrel check` makes and shows."""

import shlex
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from cimrel.pipeline.commands.words import warn
from cimrel.pipeline.config.job import Job
from cimrel.pipeline.dispatch.dependencies import DependencyRecord
from cimrel.pipeline.dispatch.inheritance import with_inherited_runs
from cimrel.pipeline.report.table import printable
from cimrel.pipeline.solvers.bundle import File, unpack
from cimrel.pipeline.solvers.chain import Link, values_in_words
from cimrel.pipeline.solvers.outcome import Failure
from cimrel.pipeline.solvers.program import Program
from cimrel.pipeline.storage.evaluations import EvaluationLog, Run, keys_of
from cimrel.pipeline.storage.output import Output
from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import RunError

_DIGITS = 8  # of a run's values, to compare them with the solver's own files
_DECK_LINES = 200  # a filled template is shown whole up to this length; more would be a mesh or an array
_END_LINES = 20  # shown at each end of a longer one: the first members, and the loads that follow the last
_LINE_LENGTH = 200  # characters; no deck has more, but a table with a column for each member of an array does


class TrialRuns:
    """A `Solve` that runs each model at its `most` first points, and gives NaN at the others.

    It runs on this machine every time, since that is the check, and stores a success.
    """

    def __init__(self, job: Job, most: int) -> None:
        self._job, self._can_store, self._most = job, False, most
        self._made = defaultdict[str, dict[bytes, Floats]](dict)
        with self._storing():
            self._job, self._can_store = with_inherited_runs(job, lambda text: warn([text])), True
        self.links = self._job.built.links

    def __call__(self, link: Link, points: Floats) -> Floats:
        made, keys = self._made[link.name], keys_of(points)
        for key, point in zip(keys, points, strict=True):
            if key not in made and len(made) < self._most:
                made[key] = self._run(link, point[None])[0]
        return np.array([made.get(key, np.full(len(link.columns), np.nan)) for key in keys])

    def _run(self, link: Link, points: Floats) -> Floats:
        runner = self._job.built.runners[link.name]
        print(f"\nmodels.{link.name} gets {values_in_words(link.inputs, points[0], _DIGITS)}")
        if isinstance(runner, Program):
            with suppress(ValueError):  # the run reports it
                _show_deck(*runner.deck(points))
        outcome = runner.run(points, lambda: False)
        if failure := outcome.failures.get(0):
            if not link.has_collapsed(failure.message):
                raise RunError(printable(f"models.{link.name}: {_with_files_kept(failure)}"))
            print(f"and collapses: {printable(failure.message)}")
            return link.checked(outcome.values, {0: failure.message})
        print(f"and gives {values_in_words(link.outputs, outcome.values[0], _DIGITS)}")
        if self._can_store:
            with self._storing(), EvaluationLog(store := Output(self._job.evaluations), link.folder) as log:
                DependencyRecord(store, link.folder, link.identity).add(outcome.dependencies)
                if (key := keys_of(points)[0]) not in log.read():  # a finished study must go on finding its own
                    log.append({key: Run(outcome.values[0].tolist())})
        return link.checked(outcome.values, {})

    @contextmanager
    def _storing(self) -> Iterator[None]:
        """A study can be checked where nothing can be written."""
        try:
            yield
        except RunError as error:
            warn([f"the run is not stored: {error}"])


def _with_files_kept(failure: Failure) -> str:
    if not failure.files:
        return failure.message
    folder = Path(tempfile.mkdtemp(prefix="cimrel-check-"))
    unpack({name: File(data) for name, data in failure.files.items()}, folder)
    return f"{failure.message} (its files are in {folder})"


def _show_deck(command: list[str], files: Mapping[str, File]) -> None:
    print(f"$ {printable(shlex.join(command))}")
    for name, file in files.items():
        lines = file.data.decode(errors="replace").expandtabs().splitlines()
        if len(lines) > _DECK_LINES:
            lines[_END_LINES:-_END_LINES] = [f"... ({len(lines) - 2 * _END_LINES:,} more lines)"]
        shown = (line if len(line) <= _LINE_LENGTH else f"{line[:_LINE_LENGTH]} ..." for line in lines)
        print(f"--- {printable(name)}", *map(printable, shown), "---", sep="\n")
