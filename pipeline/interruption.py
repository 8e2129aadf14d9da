"""Let the first Ctrl-C on a terminal wait for the runs that are under way."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LISTENERS: list[threading.Event] = []


@contextmanager
def gentle_stop() -> Iterator[threading.Event]:
    """The event is set when the user asks for one. Whoever holds it then raises `KeyboardInterrupt` when it is done."""
    _LISTENERS.append(asked := threading.Event())
    try:
        yield asked
    finally:
        _LISTENERS.remove(asked)


def ask_for_a_gentle_stop() -> bool:
    """Whether anyone will see to it, and was not asked before."""
    waiting = [listener for listener in _LISTENERS if not listener.is_set()]
    for listener in waiting:
        listener.set()
    return bool(waiting)
