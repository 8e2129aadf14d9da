"""Load a user's Python function in the process that is to call it."""

import importlib.util
import os
import pickle
import sys
import time
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from cimrel.pipeline.caching import cache_folder, temporary_folder
from cimrel.pipeline.hashing import digest
from cimrel.pipeline.solvers import modules
from cimrel.pipeline.solvers.bundle import Bundle, unpack
from cimrel.pipeline.solvers.imports import imported_packages, module_files, reachable
from cimrel.pipeline.solvers.recording import dependencies_of, watched
from cimrel.pipeline.solvers.user_files import MODEL_WRITES, Dependencies, hashes_of, is_code
from cimrel.reliability.errors import InputError, unknown

_STARTS_PROCESSES = (b"multiprocessing", b"ProcessPoolExecutor", b"joblib")
_KEPT_FUNCTIONS = 16  # loaded in one process: the models and parsers of a few jobs at once


@dataclass(frozen=True, unsafe_hash=True)
class Code:
    """A function of the file `main` in `bundle`; or, with no `main`, one that is `pickled`."""

    content: str
    """A hash of its bytes."""
    code_hash: str
    """A hash of what it computes."""
    began: float
    """When its job began. Each job loads it anew."""
    name: str = ""
    main: str = ""
    folder: str = ""
    bundle: Bundle = field(default_factory=dict, compare=False)
    pickled: bytes = field(default=b"", compare=False)
    search_path: tuple[str, ...] = ()
    """Where a pickled function's modules are found."""
    imports: tuple[str, ...] = ()
    """The modules that a pickled function imports when it is called."""
    dependencies: Dependencies = field(default_factory=dict, compare=False)
    """What it is known to load beyond the files in those hashes."""
    has_been_loaded: bool = field(default=False, compare=False)
    """Whether `dependencies` has all that loading it shows."""

    def loaded(self) -> "Loaded":
        with modules.LOCK:
            return _loaded(self)


class Loaded:
    """The function, and the `dependencies` that it has shown in this process."""

    def __init__(self, code: Code) -> None:
        self._code, self._has_been_called = code, False
        self._folder = _folder_with(code.bundle, Path(code.folder))
        self._carried = {str(self._folder / name) for name in code.bundle}
        self._search_path = _search_path(code, self._folder) if code.main else code.search_path
        self.dependencies: Dependencies = {}
        modules.forget_other_jobs(code.began)
        modules.search_first(self._search_path)
        modules.forget_if_edited(self._reachable())
        began = time.time()
        with _numba_cache(code), watched() as uses:
            self.function: Callable[..., Any] = self._from_source() if code.main else pickle.loads(code.pickled)
        self._note(uses, began, reads_imports=True)

    @contextmanager
    def watching(self, found: Dependencies, run_began: float) -> Iterator[None]:
        """Call the function in this block. The files that it rests on, or has written, are added to `found`."""
        modules.search_first(self._search_path)
        try:
            with watched() as uses:
                yield
        finally:
            # The first call may have changed `sys.path`, and then imported a module that was in memory already.
            found |= self._note(uses, run_began, reads_imports=not self._has_been_called)
            self._has_been_called = True

    def _note(self, uses: set[str], run_began: float, reads_imports: bool) -> Dependencies:
        """Python does not open a module again that is in memory. Such a one is found by reading the imports."""
        found = dependencies_of(uses, self._code.began, run_began)
        code = [path for path, hash_ in found.items() if hash_ != MODEL_WRITES and is_code(path)]
        with modules.LOCK:
            if code or reads_imports:
                modules.note_imports(code, self._code.began)
                found = modules.as_imported(hashes_of(self._reachable() | reachable(code)) | found)
            found = self.dependencies | {path: hash_ for path, hash_ in found.items() if path not in self._carried}
            self.dependencies = {path: hash_ for path, hash_ in found.items() if hash_ != MODEL_WRITES}
        return found

    def _reachable(self) -> set[str]:
        code = self._code
        named = (file for name in code.imports for file in module_files(name))
        return reachable([str(self._folder / code.main)] if code.main else named)

    def _from_source(self) -> Callable[..., Any]:
        code = self._code
        helpers = (name for name in code.bundle if name.endswith(".py") and name != code.main)
        modules.forget_packages({part for name in helpers for part in name[:-3].split("/")})
        module = sys.modules[f"cimrel_model_{code.content}"] = types.ModuleType(f"cimrel_model_{code.content}")
        module.__file__ = str(self._folder / code.main)
        if any(word in file.data for file in code.bundle.values() for word in _STARTS_PROCESSES):
            _make_importable(module.__name__, module.__file__)
        exec(compile(code.bundle[code.main].data, module.__file__, "exec"), vars(module))
        return attribute(module, code.name)


_loaded = lru_cache(_KEPT_FUNCTIONS)(Loaded)


def attribute(module: types.ModuleType, name: str) -> Callable[..., Any]:
    found: Any = module
    for part in name.split("."):
        found = getattr(found, part, None)
    if not callable(found):
        raise InputError(unknown("function", name, [key for key, value in vars(module).items() if callable(value)]))
    return found


def _folder_with(bundle: Bundle, folder: Path) -> Path:
    """The bundle's own folder, if this machine has it as it was; or else a copy."""
    try:
        if all((folder / name).read_bytes() == file.data for name, file in bundle.items()):
            return folder
    except OSError:
        pass
    copy = temporary_folder()
    unpack(bundle, copy)
    return copy


def _search_path(code: Code, folder: Path) -> tuple[str, ...]:
    """The file's folder, as for a script; and the parent of each folder around it that it imports as a package."""
    packages = imported_packages(code.bundle[code.main].data)
    around = [Path(code.folder), *Path(code.folder).parents]
    beside = [str(folder)] if len(code.bundle) > 1 else []
    return (*beside, *(str(each.parent) for each in around if each.name in packages))


def _make_importable(module: str, file: str) -> None:
    """A process that the model starts gets the model's functions by their module's name, and imports that."""
    folder = temporary_folder()
    loader = f"__file__ = {file!a}\nwith open(__file__, 'rb') as _source:\n"
    (folder / f"{module}.py").write_text(loader + "    exec(compile(_source.read(), __file__, 'exec'))\n")
    sys.path.append(str(folder))


@contextmanager
def _numba_cache(code: Code) -> Iterator[None]:
    """Give each state of the code a cache of its own: Numba's misses an edit to any file but the function's.

    The state is not known until the code has been loaded once, so that first load gets an empty cache.
    """
    names_numba = any(b"numba" in file.data for name, file in code.bundle.items() if name.endswith(".py"))
    if not (names_numba and importlib.util.find_spec("numba")):
        yield
        return
    import numba

    state = digest(code.content, sorted(code.dependencies.values()))
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = os.fspath(cache_folder(f"models/{state}") if code.has_been_loaded else temporary_folder())
    try:
        yield
    finally:
        numba.config.CACHE_DIR = before
