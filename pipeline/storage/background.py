"""Write in other threads, so that a slow disk or object store does not keep the workers waiting for tasks."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

# Writes that may wait for each thread. Past that the caller waits, so that memory stays bounded.
_BACKLOG = 2


class BackgroundWrites:
    """With one thread, writes are made in order. The first error is raised by the next call, or on leaving."""

    def __init__(self, threads: int) -> None:
        self._executor = ThreadPoolExecutor(threads, thread_name_prefix="cimrel-writer")
        self._room = threading.Semaphore(_BACKLOG * threads)
        self._errors: list[BaseException] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        """Waits for every write, also on the way out of a failed or interrupted run."""
        self._executor.shutdown()
        if kind is None:
            self._raise_any_error()

    def submit(self, write: Callable[[], None]) -> None:
        self._room.acquire()
        self._raise_any_error()
        self._executor.submit(write).add_done_callback(self._finished)

    def _finished(self, write: Future[None]) -> None:
        if error := write.exception():
            self._errors.append(error)
        self._room.release()

    def _raise_any_error(self) -> None:
        if self._errors:
            raise self._errors[0]
