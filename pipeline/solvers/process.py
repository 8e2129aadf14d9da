"""Run one program without a shell, and leave none of its processes behind."""

import json
import os
import select
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from cimrel.pipeline.solvers import guard
from cimrel.pipeline.solvers.readers import STDERR, STDOUT
from cimrel.reliability.errors import CANCELLED, RunError

_POLL_SECONDS = 0.25  # how soon a cancelled or timed-out solver is ended


class _Guard:
    """This process's one guard, started with its first solver."""

    def __init__(self) -> None:
        self.prefix = uuid.uuid4().hex
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def tell(self, *message: object) -> None:
        with self._lock:
            if self._process is None or self._process.poll() is not None:
                command = [sys.executable, "-P", guard.__file__, self.prefix]
                nowhere = subprocess.DEVNULL
                self._process = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=nowhere, stderr=nowhere, bufsize=0, start_new_session=True
                )
            assert self._process.stdin is not None
            if message:
                self._process.stdin.write(json.dumps(message).encode() + b"\n")


_GUARD = _Guard()


def run_process(
    command: Sequence[str],
    folder: Path,
    environment: Mapping[str, str],
    timeout: float | None,
    cancelled: Callable[[], bool],
) -> str:
    """Run the command, and return what went wrong, or "". Its output goes to `stdout` and `stderr` in `folder`."""
    mark = f"{_GUARD.prefix}-{uuid.uuid4().hex}"
    _GUARD.tell()
    with (folder / STDOUT).open("wb") as stdout, (folder / STDERR).open("wb") as stderr:
        try:
            process = subprocess.Popen(
                command,
                cwd=folder,
                env={**os.environ, **environment, "PWD": str(folder), guard.MARK: mark},
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        except OSError as error:
            hint = "; is each word of `command` an item of its own?" if " " in command[0] else ""
            raise RunError(f"cannot start {command[0]}, the model's command: {error.strerror}{hint}") from None
    deadline = time.monotonic() + (timeout or float("inf"))
    try:
        _GUARD.tell("+", process.pid, str(folder))
        with _end_signal(process) as wait_a_little:
            while process.poll() is None:
                if cancelled():
                    raise RunError(CANCELLED)
                if time.monotonic() > deadline:
                    return f"timed out after {timeout:g} s"
                wait_a_little()
    finally:
        guard.kill_group(process.pid)
        if process.returncode != 0:
            guard.kill_marked(mark)
        process.wait()
        _GUARD.tell("-", process.pid, "")
    status = process.returncode
    return "" if status == 0 else f"exit status {status}" if status > 0 else f"killed by signal {-status}"


@contextmanager
def _end_signal(process: "subprocess.Popen[bytes]") -> Iterator[Callable[[], object]]:
    """A function that waits `_POLL_SECONDS`, or until the process ends.

    It starts no thread: on Python 3.11, doing that while Dask's profiler looks at the threads can hang a worker.
    """

    def wait_by_polling() -> None:
        with suppress(subprocess.TimeoutExpired):
            process.wait(_POLL_SECONDS)

    try:
        descriptor = os.pidfd_open(process.pid)
    except (AttributeError, OSError):  # it needs Linux 5.3
        descriptor = None
    if descriptor is None:
        yield wait_by_polling
        return
    try:
        watcher = select.poll()
        watcher.register(descriptor, select.POLLIN)
        yield lambda: watcher.poll(1000 * _POLL_SECONDS)
    finally:
        os.close(descriptor)
