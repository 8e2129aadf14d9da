"""The record of paid runs: append-only logs under `evaluations/<model's fingerprint>/`.

A line is a CRC and a JSON object, and is on the disk before a method gets its values. A line that a crash cut
short fails its CRC and is passed over. Each writer has a file of its own, so several may share a folder. On an
object store, which cannot append, each write is an object.
"""

import hashlib
import json
import math
import os
import threading
import time
import uuid
import zlib
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np

from cimrel.pipeline.storage.output import Output, storage_errors
from cimrel.reliability.arrays import Floats

FOLDER = "evaluations"
_FAILED = "failed"  # the folder for the files of failed runs


class Run(NamedTuple):
    values: Sequence[float]
    error: str = ""
    folder: str = ""
    """Where the files of a failed run are kept, within the store."""


def keys_of(points: Floats) -> list[bytes]:
    """A run's key is the bits of its inputs."""
    data, size = np.ascontiguousarray(points, dtype=np.float64).tobytes(), 8 * points.shape[1]
    return [data[row * size : (row + 1) * size] for row in range(len(points))]


def points_of(keys: Sequence[bytes]) -> Floats:
    return np.frombuffer(b"".join(keys)).reshape(len(keys), -1)


def run_id(key: bytes) -> str:
    """A name for a run that a spreadsheet leaves as it is."""
    return f"run-{hashlib.sha256(key).hexdigest()[:12]}"


class EvaluationLog:
    """One model's runs. A thread of its own writes them: all that have come in since its last write, at once."""

    def __init__(self, output: Output, fingerprint: str) -> None:
        self._output = output
        self._folder, self._file = f"{FOLDER}/{fingerprint}", ""
        self._writer = ThreadPoolExecutor(1, thread_name_prefix="cimrel-writer")
        self._lock = threading.Lock()
        self._lines: list[bytes] = []
        self._kept_files: dict[str, bytes] = {}
        self._latest_write: Future[None] | None = None
        self._error: Exception | None = None
        self.damaged: list[str] = []
        """The files in which `read` met a line that is cut off or corrupt."""

    def read(self, corrected: bool = False) -> dict[bytes, Run]:
        """A later record replaces an earlier one. Unless they are `corrected`, a failure does not replace a success."""
        runs: dict[bytes, Run] = {}
        for key, run in self._records():
            if (
                corrected
                or not run.error
                or key not in runs
                or runs[key].error
                or any(map(math.isnan, runs[key].values))
            ):
                runs[key] = run
        return runs

    def append(self, runs: Mapping[bytes, Run]) -> None:
        """Queue the runs for writing, and return at once. Raises if an earlier write failed."""
        record = {"inputs": [np.frombuffer(key).tolist() for key in runs], "runs": list(runs.values())}
        text = json.dumps(record).encode()
        self._enqueue([b"\n%08x %s\n" % (zlib.crc32(text), text)], {})

    def keep(self, model: str, files: Mapping[str, bytes]) -> str:
        """As `append`, for a failed run's files. Returns their folder."""
        folder = f"{_FAILED}/{model}/{uuid.uuid4().hex[:12]}"
        self._enqueue([], {f"{folder}/{name}": data for name, data in files.items()})
        return folder

    def flush(self) -> None:
        """Wait until all that was given so far is on the disk."""
        if self._latest_write:
            self._latest_write.result()
        if self._error:
            raise self._error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._writer.shutdown()
        if kind is None:
            self.flush()

    def _enqueue(self, lines: list[bytes], files: Mapping[str, bytes]) -> None:
        with self._lock:
            self._lines += lines
            self._kept_files.update(files)
            self._latest_write = self._writer.submit(self._write_waiting)
        if self._error:
            raise self._error

    def _write_waiting(self) -> None:
        with self._lock:
            text, files = b"".join(self._lines), self._kept_files
            self._lines, self._kept_files = [], {}
        try:
            with storage_errors(self._output):
                if text and self._output.local:
                    self._append_to_file(text)
                elif text:
                    self._output.write(self._new_name(), text)
                for name, data in files.items():
                    self._output.write(name, data)
        except Exception as error:
            self._error = error

    def _new_name(self) -> str:
        return f"{self._folder}/{time.time_ns():020d}-{uuid.uuid4().hex[:8]}.log"

    def _append_to_file(self, text: bytes) -> None:
        first = not self._file
        if first:
            os.makedirs(self._output.path(self._folder), exist_ok=True)
            self._file = self._output.path(self._new_name())
        with open(self._file, "ab") as stream:
            stream.write(text)
            stream.flush()
            os.fsync(stream.fileno())
        if first:  # the new names must last too
            for folder in (self._folder, FOLDER, ""):
                _sync_folder(self._output.path(folder))

    def _records(self) -> Iterator[tuple[bytes, Run]]:
        with storage_errors(self._output):
            names = [f"{self._folder}/{name}" for name in self._output.names(self._folder) if name.endswith(".log")]
            contents = self._output.read_many(names)
        for name, content in zip(names, contents, strict=True):
            lines = [line for line in content.split(b"\n") if line]
            whole = [line[9:] for line in lines if line[9:] and line[:8] == b"%08x" % zlib.crc32(line[9:])]
            if len(whole) < len(lines) or not lines:
                self.damaged.append(self._output.shown(name))
            for record in map(json.loads, whole):
                yield from zip(keys_of(np.array(record["inputs"])), (Run(*run) for run in record["runs"]), strict=True)


def _sync_folder(path: str) -> None:
    """Windows cannot open a folder, and some network file systems cannot sync one. They keep names by themselves."""
    if os.name != "posix":
        return
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
