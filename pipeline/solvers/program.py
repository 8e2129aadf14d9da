"""An external program as a model: a fresh folder for each point, or for each table of points."""

import os
import re
import shutil
import socket
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cimrel.pipeline.schema.models import ProgramModel
from cimrel.pipeline.solvers.bundle import Bundle, File, unpack
from cimrel.pipeline.solvers.collapse import STATED, Collapse
from cimrel.pipeline.solvers.loading import Code
from cimrel.pipeline.solvers.numbers import DEFAULT_WIDTH, read_number, write_number
from cimrel.pipeline.solvers.outcome import Failure, Outcome, Shapes, lengths_in_words, members, persevere
from cimrel.pipeline.solvers.process import run_process
from cimrel.pipeline.solvers.readers import STDERR, STDOUT, RunFolder, chosen, read_texts
from cimrel.pipeline.solvers.recording import dependencies_of, logged_uses, watching_environment
from cimrel.pipeline.solvers.templates import fill
from cimrel.pipeline.solvers.user_files import Dependencies
from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import RunError

_SENT_BYTES = 1 << 24  # the most of a failed run's folder that goes to the client: decks and logs, but no large result
_LOG_BYTES = 1 << 18  # of a log that does not fit in that, this much of the end is sent
_QUOTED_LINES = 5  # the last lines of a failed run's output that its message quotes
_QUOTED_CHARACTERS = 2000  # of those lines, since a progress bar may make one as long as the whole log


@dataclass(frozen=True, eq=False)
class Program:
    spec: ProgramModel
    """With its Python parsers taken out: they are `parsers`."""
    inputs: tuple[str, ...]
    templates: Bundle
    files: Bundle
    parsers: Mapping[str, Code]
    ranges: Floats
    began: float
    """When its job began."""
    shapes: Shapes = field(default_factory=dict)
    collapse: Collapse | None = None

    @property
    def works_in_turn(self) -> bool:
        return False

    @property
    def batch_size(self) -> int:
        return self.spec.batch.size if self.spec.batch else 1

    def run(self, points: Floats, cancelled: Callable[[], bool]) -> Outcome:
        seen = Dependencies()
        outcome = persevere(
            lambda some: self._attempt(some, cancelled, seen),
            points,
            len(self.ranges),
            self.spec.retries,
            self.collapse,
        )
        return replace(outcome, dependencies=seen)

    def deck(self, points: Floats) -> tuple[list[str], dict[str, File]]:
        """The command, and the files that are written for these points."""
        values = dict(zip(self.inputs, points[0].tolist(), strict=True))
        files = {name: file._replace(data=fill(file.data, values)) for name, file in self.templates.items()}
        if self.spec.batch:
            header = [f'"{name}"' if "," in name else name for name in self.inputs]
            rows = [header, *([write_number(x, DEFAULT_WIDTH) for x in point] for point in points.tolist())]
            files[self.spec.batch.table] = File("".join(",".join(row) + "\n" for row in rows).encode())
        return [fill(word.encode(), values).decode() for word in self.spec.command], files

    def _attempt(self, points: Floats, cancelled: Callable[[], bool], seen: Dependencies) -> Outcome | Failure:
        """It adds the files that the command and the parsers have loaded to `seen`."""
        try:
            command, deck = self.deck(points)
        except ValueError as error:
            return Failure(f"the deck cannot be written: {error}", {})
        folder, keep, began = None, False, time.time()
        try:
            folder = Path(tempfile.mkdtemp(prefix="cimrel-run-", dir=self.spec.scratch)).absolute()
            unpack({**self.files, **deck}, folder)
            trouble = run_process(
                command, folder, watching_environment(self.spec.environment, folder), self.spec.timeout, cancelled
            )
            seen |= dependencies_of(logged_uses(folder), self.began, began)
            run = RunFolder(folder)
            with ExitStack() as stack:
                for parser in self.parsers.values():
                    stack.enter_context(parser.loaded().watching(seen, began))
                values, causes = self._read(run, len(points), trouble)
            if not causes:
                return Outcome(values)
            files, keep = _sendable(folder)
            said = _end_of_output(run)
            if keep:
                said += f" (the whole folder is {socket.gethostname()}:{folder})"
            if None in causes:
                return Failure(causes[None] + said, files)
            return Outcome(
                values, {row: Failure(cause + said, files) for row, cause in causes.items() if row is not None}
            )
        except OSError as error:  # a full disk is no fault of the point
            raise RunError(f"cannot prepare a run's folder on {socket.gethostname()}: {error}") from None
        finally:
            if folder and not keep:
                shutil.rmtree(folder, ignore_errors=True)

    def _read(self, run: RunFolder, count: int, trouble: str) -> tuple[Floats, dict[int | None, str]]:
        """The values, and the causes of failure by row; under None, that of the whole run."""
        values = np.full((count, len(self.ranges)), np.nan)
        causes: dict[int | None, str] = {}
        if said := next(self._matches(run, self.spec.collapse_when.pattern if self.spec.collapse_when else None), ""):
            return values, {None: f"{STATED}: {said}"}
        if trouble := trouble or next(self._matches(run, self.spec.error_pattern), ""):
            return values, {None: trouble}
        ends = np.cumsum([members(name, self.shapes) for name in self.spec.outputs])
        for columns, name in zip(np.hsplit(values, ends[:-1]), self.spec.outputs, strict=True):
            try:
                texts = self._texts(run, name, count)
            except ValueError as error:
                return values, {None: f"{name}: {error}"}
            for (row, column), text in zip(np.ndindex(columns.shape), texts, strict=True):
                try:
                    columns[row, column] = read_number(text)
                except ValueError as error:
                    causes[row if self.spec.batch else None] = f"{name}: {error}"
        owners = np.repeat(list(self.spec.outputs), np.diff(ends, prepend=0))
        for row, column in np.argwhere((values < self.ranges[:, 0]) | (values > self.ranges[:, 1]))[::-1].tolist():
            causes[row] = f"an output is outside its valid range: {owners[column]} = {values[row, column]:g}"
        return values, causes

    def _texts(self, run: RunFolder, name: str, count: int) -> list[str]:
        """An output's values at `count` points, point by point."""
        spec = self.spec.outputs[name]
        texts = read_texts(run, name, spec, self.parsers[name].loaded().function if name in self.parsers else None)
        if not self.spec.batch and name not in self.shapes:
            return [chosen(texts, spec)]
        if len(texts) != count * members(name, self.shapes):
            lengths = f", but {lengths_in_words(self.shapes[name])}" if name in self.shapes else ""
            raise ValueError(f"found {len(texts)} values for {count} point(s){lengths}")
        return texts

    def _matches(self, run: RunFolder, pattern: str | None) -> Iterator[str]:
        if not pattern:
            return
        for name in dict.fromkeys((STDOUT, STDERR, *(spec.file for spec in self.spec.outputs.values()))):
            text = run.text(name) if name and (run.path / name).is_file() else ""
            if match := re.search(pattern, text, re.MULTILINE):
                line = text[text.rfind("\n", 0, match.start()) + 1 :].split("\n", 1)[0]
                yield f"{name} says: {line.strip()[:300]}"


def _end_of_output(run: RunFolder) -> str:
    for name in (STDERR, STDOUT):
        text = run.text(name) if (run.path / name).is_file() else ""  # a script may clear its folder as it ends
        lines = [line.strip() for line in text[-_QUOTED_CHARACTERS:].split("\n") if line.strip()]
        if lines:
            return f"; {name} ends: {' | '.join(lines[-_QUOTED_LINES:])}"
    return ""


def _sendable(folder: Path) -> tuple[dict[str, bytes], bool]:
    """The folder's files, smallest first while there is room, with the ends of the logs; and whether any is left."""
    paths = [Path(root, name) for root, _, names in os.walk(folder) for name in names]
    files = {}
    room = _SENT_BYTES
    left = False
    for path in sorted((p for p in paths if p.is_file() and not p.is_symlink()), key=lambda p: p.stat().st_size):
        size, name = path.stat().st_size, path.relative_to(folder).as_posix()
        left |= size > room
        if size <= room or name in (STDOUT, STDERR):
            with path.open("rb") as stream:
                stream.seek(0 if size <= room else max(size - _LOG_BYTES, 0))
                files[name] = stream.read()
        room -= size
    return files, left
