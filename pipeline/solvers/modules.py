"""Keep the user's modules in a long-lived process, such as a notebook or a worker, in step with the disk."""

import importlib
import os
import sys
import threading
from collections.abc import Collection, Sequence
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES

from cimrel.pipeline.solvers.user_files import (
    MODEL_WRITES,
    Dependencies,
    file_hash,
    is_users_namespace,
    is_users_source,
    module_file,
)

LOCK = threading.RLock()
_HASH_WHEN_IMPORTED: Dependencies = {}
_IMPORTING_JOB: dict[str, float] = {}
"""By file: when the job began whose model imported it."""
_ADDED_FOLDERS: set[str] = set()


def search_first(folders: Sequence[str]) -> None:
    """Put folders on `sys.path`, ahead of those of other models. One that the user put there keeps its place."""
    with LOCK:
        ours = [folder for folder in folders if folder in _ADDED_FOLDERS or folder not in sys.path]
        if sys.path[: len(ours)] != ours:
            sys.path[:] = [*ours, *(entry for entry in sys.path if entry not in ours)]
            _ADDED_FOLDERS.update(ours)


def forget_packages(names: Collection[str]) -> None:
    """Have these packages of the user's imported again: those in memory may be another study's."""
    for name, module in list(sys.modules.items()):
        if name.split(".")[0] in names and (is_users_source(module) or is_users_namespace(module)):
            del sys.modules[name]
    importlib.invalidate_caches()


def forget_other_jobs(began: float) -> None:
    """Have the modules imported again that the models of other jobs have imported, so that this job sees it happen."""
    _forget_files([path for path, job in _IMPORTING_JOB.items() if job != began])


def forget_if_edited(files: Collection[str]) -> None:
    """If one of these has changed since it was imported, have them all imported again: each may hold on to it."""
    if any(_HASH_WHEN_IMPORTED.get(path) not in (None, file_hash(path)) for path in files):
        _forget_files(files)


def note_imports(files: Collection[str], began: float) -> None:
    """Note that the model of the job which `began` then has just opened these files."""
    with LOCK:
        _IMPORTING_JOB.update(dict.fromkeys(_imported_among(files), began))


def as_imported(dependencies: Dependencies) -> Dependencies:
    """With the hash that each imported module's file had when it was first seen, since that is the code which runs."""
    with LOCK:
        in_memory = [path for path in _imported_among(dependencies) if dependencies[path] != MODEL_WRITES]
        return dependencies | {path: _HASH_WHEN_IMPORTED.setdefault(path, dependencies[path]) for path in in_memory}


def _imported_among(files: Collection[str]) -> set[str]:
    """Those that are the file of an imported module."""
    modules = list(sys.modules.values()) if files else []
    return {_absolute(file) for module in modules if (file := module_file(module))}.intersection(files)


def _absolute(file: str) -> str:
    """As `os.path.abspath`, which is slow for the thousands of modules that are looked at whenever a model loads."""
    return _normalised(file) or os.path.abspath(file)


@cache
def _normalised(file: str) -> str:
    """Empty for a relative path, whose meaning changes with the working folder."""
    return os.path.abspath(file) if os.path.isabs(file) else ""


def _forget_files(files: Collection[str]) -> None:
    """A compiled extension stays, since no process can load one a second time."""
    sources = {path for path in files if not path.endswith(tuple(EXTENSION_SUFFIXES))}
    for name, module in list(sys.modules.items()) if sources else ():
        if name != "__main__" and _absolute(module_file(module)) in sources:
            del sys.modules[name]
            package, _, member = name.rpartition(".")
            if package in sys.modules:  # or `from package import member` would find it there
                vars(sys.modules[package]).pop(member, None)
            if is_users_namespace(sys.modules.get(package)):
                del sys.modules[package]
    for path in sources:
        _HASH_WHEN_IMPORTED.pop(path, None)
        _IMPORTING_JOB.pop(path, None)
    importlib.invalidate_caches()
