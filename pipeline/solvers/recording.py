"""Record which of the user's files a model really loads, so that its stored runs are dropped when one changes.

Python reports each file that it opens, imports or starts (`startup/cimrel_audit.py`). A function is watched in this
process. A command is watched in every Python interpreter that it starts. A file that the model writes is a result of
the model, and no input.
"""

import importlib.util
import os
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from cimrel.pipeline.solvers.imports import reachable_from_script
from cimrel.pipeline.solvers.startup import cimrel_audit
from cimrel.pipeline.solvers.startup.cimrel_audit import READ, STARTED, WRITTEN
from cimrel.pipeline.solvers.user_files import MODEL_WRITES, Dependencies, hashes_of, is_code, is_users_path

_LOG = ".cimrel-files"
_CLOCK_SECONDS = 1.0  # a file system may date a file this much too early
_THIS_THREAD = threading.local()
# All threads share Python's setting, and this stack of its earlier values. So the last thread to leave restores it.
_BYTECODE_BEFORE, _BYTECODE_LOCK = list[bool](), threading.Lock()


@contextmanager
def watched() -> Iterator[set[str]]:
    """Yield a set that collects this thread's uses of files, as `cimrel_audit.file_uses` gives them."""
    _install_hook()
    outer, _THIS_THREAD.uses = getattr(_THIS_THREAD, "uses", None), set[str]()
    try:
        with no_bytecode():
            yield _THIS_THREAD.uses
    finally:
        _THIS_THREAD.uses = outer


@contextmanager
def no_bytecode() -> Iterator[None]:
    """Import the user's modules in this block. Python would take a .pyc for a file that is edited within its second."""
    with _BYTECODE_LOCK:
        _BYTECODE_BEFORE.append(sys.dont_write_bytecode)
        sys.dont_write_bytecode = True
    try:
        yield
    finally:
        with _BYTECODE_LOCK:
            sys.dont_write_bytecode = _BYTECODE_BEFORE.pop()


@cache
def _install_hook() -> None:
    def hook(event: str, arguments: tuple[object, ...]) -> None:
        if event in cimrel_audit.EVENTS and (uses := getattr(_THIS_THREAD, "uses", None)) is not None:
            uses.update(cimrel_audit.file_uses(event, arguments))

    sys.addaudithook(hook)


def watching_environment(environment: Mapping[str, str], folder: Path) -> dict[str, str]:
    """The environment of a command that runs in `folder`, with what makes Python log its uses of files there."""
    own = environment.get("PYTHONPATH", os.environ.get("PYTHONPATH"))
    path = os.pathsep.join(filter(None, [os.path.dirname(cimrel_audit.__file__), own]))
    watching = {"PYTHONPATH": path, cimrel_audit.LOG_VARIABLE: str(folder / _LOG)}
    return {"PYTHONDONTWRITEBYTECODE": "1", **environment, **watching}  # the first as in `no_bytecode`


def logged_uses(folder: Path) -> set[str]:
    """Take the log out of a run's folder. The folder's own files are left out: the fingerprint has those."""
    try:
        uses = set(map(os.fsdecode, (folder / _LOG).read_bytes().split(b"\0")[:-1]))
        (folder / _LOG).unlink()
    except FileNotFoundError:
        return set()
    return {use for use in uses if not use[1:].startswith((f"{folder}/", f"{os.path.realpath(folder)}/"))}


def dependencies_of(uses: Iterable[str], job_began: float, run_began: float) -> Dependencies:
    """The hashes of the user's files among `uses`. One that is newer than the run was made by the model's programs."""
    paths: dict[str, set[str]] = {READ: set(), WRITTEN: set(), STARTED: set()}
    for use in uses:
        if is_users_path(path := _source_of(use[1:])) and os.path.isfile(path):
            paths[use[0]].add(path)
    loaded = paths[READ].union(*(reachable_from_script(path) for path in paths[STARTED] if is_code(path)))
    latest = max(job_began, run_began - _CLOCK_SECONDS)
    inputs = hashes_of(path for path in loaded - paths[WRITTEN] if _is_older(path, latest))
    return inputs | dict.fromkeys(paths[WRITTEN], MODEL_WRITES)


def _source_of(path: str) -> str:
    """Python opens a module's cached bytecode in place of its source."""
    with suppress(ValueError):
        return importlib.util.source_from_cache(path) if path.endswith(".pyc") else path
    return path


def _is_older(path: str, time: float) -> bool:
    """A file from an archive or another time zone may be dated in the future. The time of its last change is not."""
    try:
        status = os.stat(path)
    except OSError:
        return False
    return min(status.st_mtime, status.st_ctime) <= time
