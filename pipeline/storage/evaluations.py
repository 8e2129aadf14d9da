"""The record of paid runs: append-only logs under `evaluations/<model's fingerprint>/`.

A line is a CRC and a JSON object, and is on the disk before the run counts as finished. A line that a crash cut
short fails its CRC and is passed over. Each writer has a file of its own, so several may share a folder. On an
object store, which cannot append, each line is an object.
"""

import json
import os
import time
import uuid
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cimrel.pipeline.storage.output import Output, storage_errors
from cimrel.reliability.arrays import Floats

_FOLDER, _FAILED = "evaluations", "failed"


class Run(NamedTuple):
    values: Sequence[float]
    error: str = ""
    folder: str = ""
    """Where the files of a failed run are kept, within the store."""


def keys_of(points: Floats) -> list[bytes]:
    """A run's key is the bits of its inputs."""
    data, size = np.ascontiguousarray(points, dtype=np.float64).tobytes(), 8 * points.shape[1]
    return [data[row * size : (row + 1) * size] for row in range(len(points))]


class EvaluationLog:
    def __init__(self, output: Output, fingerprint: str) -> None:
        self._output, self._fingerprint = output, fingerprint
        self._folder, self._file = f"{_FOLDER}/{fingerprint}", ""

    def read(self) -> dict[bytes, Run]:
        """A later record takes the place of an earlier one, unless only the earlier one succeeded."""
        runs: dict[bytes, Run] = {}
        for key, run in self._records():
            if not run.error or key not in runs or runs[key].error:
                runs[key] = run
        return runs

    def append(self, runs: Mapping[bytes, Run]) -> None:
        record = {"inputs": [np.frombuffer(key).tolist() for key in runs], "runs": list(runs.values())}
        text = json.dumps(record).encode()
        line = b"\n%08x %s\n" % (zlib.crc32(text), text)
        with storage_errors(self._output):
            if self._output.local:
                self._append(line)
            else:
                self._output.write(self._new_name(), line)

    def keep(self, model: str, files: Mapping[str, bytes]) -> str:
        """Store a failed run's files, and return their folder."""
        folder = f"{_FAILED}/{model}/{uuid.uuid4().hex[:12]}"
        with storage_errors(self._output):
            for name, data in files.items():
                self._output.write(f"{folder}/{name}", data)
        return folder

    def _new_name(self) -> str:
        return f"{self._folder}/{time.time_ns():020d}-{uuid.uuid4().hex[:8]}.log"

    def _append(self, line: bytes) -> None:
        first = not self._file
        if first:
            os.makedirs(self._output.path(self._folder), exist_ok=True)
            self._file = self._output.path(self._new_name())
        with open(self._file, "ab") as stream:
            stream.write(line)
            stream.flush()
            os.fsync(stream.fileno())
        for folder in (self._folder, _FOLDER, "") if first else ():  # the new names must last too
            descriptor = os.open(self._output.path(folder), os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

    def _records(self) -> Iterator[tuple[bytes, Run]]:
        with storage_errors(self._output):
            paths = [
                self._output.path(self._folder, name)
                for name in self._output.names(self._folder)
                if name.endswith(".log")
            ]
            contents = self._output.fs.cat_ranges(paths, None, None, on_error="raise") if paths else []
        for line in (line for content in contents for line in content.split(b"\n")):
            if line[:8] == b"%08x" % zlib.crc32(line[9:]) and line[9:]:
                record = json.loads(line[9:])
                yield from zip(keys_of(np.array(record["inputs"])), (Run(*run) for run in record["runs"]), strict=True)
