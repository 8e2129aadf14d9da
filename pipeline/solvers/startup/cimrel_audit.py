"""Tell from Python's audit events (PEP 578) which files a model uses.

It also runs in the interpreter of a user's script, where cimrel may not be installed. So it needs only the standard
library of Python 3.8.
"""

from __future__ import annotations

import os
import sys

LOG_VARIABLE = "CIMREL_FILE_LOG"
READ, WRITTEN, STARTED = "r", "w", "x"
EVENTS = frozenset({"open", "import", "ctypes.dlopen", "os.rename", "os.system", "subprocess.Popen"})
# O_RDWR alone is no sign of writing: `numpy.memmap` opens its input so by default.
_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND


def file_uses(event: str, arguments: tuple[object, ...]) -> list[str]:
    """Return each path that one of `EVENTS` names, after a letter for its use. Only an audit hook may call this."""
    if event == "open":
        path, mode, flags = arguments
        if sys._getframe(1).f_back and sys._getframe(2).f_globals.get("__name__") == "tokenize":
            return []  # a traceback or a warning quotes a line of it
        writes = set(str(mode or "")) & set("wax") or int(str(flags)) & _WRITING
        return _named(WRITTEN if writes else READ, [path])
    if event == "import":  # it has a path for a compiled extension, which Python does not open itself
        return _named(READ, arguments[1:2])
    if event == "ctypes.dlopen":
        return _named(READ, arguments[:1])
    if event == "os.rename":
        return _named(WRITTEN, arguments[1:2])
    command, folder = (arguments[0], None) if event == "os.system" else arguments[1:3]
    items = _texts(command if isinstance(command, (list, tuple)) else [command])
    words = [word.strip("'\"") for item in items for word in (item, *item.split())]
    return _named(STARTED, [os.path.join(*_texts([folder]), word) for word in words])


def _named(use: str, paths: list[object] | list[str] | tuple[object, ...]) -> list[str]:
    try:
        return [use + os.path.abspath(path) for path in _texts(paths)]
    except OSError:  # the current folder is gone; an error in a hook would be the model's
        return []


def _texts(items: list[object] | list[str] | tuple[object, ...]) -> list[str]:
    return [os.fsdecode(item) for item in items if isinstance(item, (str, bytes, os.PathLike))]


def log_file_uses() -> None:
    """From now on, append each new use of a file to the log that the environment names, and end it with a NUL."""
    try:
        log = os.open(os.environ[LOG_VARIABLE], os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
    except (KeyError, OSError):  # as on another node, which does not have the run's folder
        return
    seen, identity = set(), os.fstat(log)

    def hook(event: str, arguments: tuple[object, ...]) -> None:
        for use in file_uses(event, arguments) if event in EVENTS else ():
            if use not in seen and _is_still(log, identity):
                seen.add(use)
                os.write(log, os.fsencode(use) + b"\0")

    sys.addaudithook(hook)


def _is_still(descriptor: int, identity: os.stat_result) -> bool:
    """A script may close every descriptor, and then get this number for a file of its own."""
    try:
        return os.path.samestat(os.fstat(descriptor), identity)
    except OSError:
        return False
