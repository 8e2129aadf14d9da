"""Let a display follow a method's estimate while the method runs. It has no effect on the result."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Interim(NamedTuple):
    design: int
    pf: float
    lower: float
    upper: float


_WATCHER: ContextVar[Callable[[Interim], None] | None] = ContextVar("watcher", default=None)


@contextmanager
def watched_by(watcher: Callable[[Interim], None] | None) -> Iterator[None]:
    """Within the block, and in this thread."""
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)


def announce(interim: Interim) -> None:
    if watcher := _WATCHER.get():
        watcher(interim)
