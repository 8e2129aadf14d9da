"""A user's Python function, carried to workers by value and known by its content."""

import atexit
import hashlib
import importlib
import inspect
import pickle
import shutil
import sys
import tempfile
import threading
import types
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle

from cimrel.pipeline.hashing import digest
from cimrel.pipeline.solvers.bundle import Bundle, checksums, unpack
from cimrel.pipeline.solvers.imports import with_imports
from cimrel.pipeline.solvers.meaning import callable_meaning, file_meanings, is_users
from cimrel.reliability.errors import InputError, require, unknown

_STARTS_PROCESSES = (b"multiprocessing", b"ProcessPoolExecutor", b"joblib")
_LOCK = threading.RLock()
_LOADED: dict[str, Callable[..., Any]] = {}


@dataclass(frozen=True, eq=False)
class Code:
    """A function of the file `main` in `bundle`; or, with no `main`, one that is `pickled`."""

    content: str
    """A hash of its bytes."""
    meaning: str
    """A hash of what it computes."""
    name: str = ""
    main: str = ""
    folder: str = ""
    bundle: Bundle = field(default_factory=dict)
    pickled: bytes = b""

    def function(self) -> Callable[..., Any]:
        """Return the function, which is loaded once in each process."""
        with _LOCK:
            key = self.content + self.folder
            if key not in _LOADED:
                _LOADED[key] = self._from_source() if self.main else pickle.loads(self.pickled)
            return _LOADED[key]

    def _from_source(self) -> Callable[..., Any]:
        folder = Path(self.folder)
        if not _holds(folder, self.bundle):
            folder = _temporary_folder()
            unpack(self.bundle, folder)
        # A worker may hold an earlier version of the modules beside the file.
        own = {
            part for name in self.bundle if name.endswith(".py") and name != self.main for part in name[:-3].split("/")
        }
        for name, loaded in list(sys.modules.items()):
            if name.split(".")[0] in own and (is_users(loaded) or _is_namespace(loaded)):
                del sys.modules[name]
        if own:
            sys.path.insert(0, str(folder))
            importlib.invalidate_caches()
        module = sys.modules[f"cimrel_model_{self.content}"] = types.ModuleType(f"cimrel_model_{self.content}")
        module.__file__ = str(folder / self.main)
        if any(word in file.data for file in self.bundle.values() for word in _STARTS_PROCESSES):
            _make_importable(module.__name__, module.__file__)
        before, sys.dont_write_bytecode = sys.dont_write_bytecode, True  # a .pyc misses an edit within its second
        try:
            exec(compile(self.bundle[self.main].data, module.__file__, "exec"), vars(module))
        finally:
            sys.dont_write_bytecode = before
        return _attribute(module, self.name)


def _temporary_folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="cimrel-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _make_importable(module: str, file: str) -> None:
    """A process that the model starts gets the model's functions by their module's name, and imports that."""
    folder = _temporary_folder()
    loader = f"__file__ = {file!a}\nwith open(__file__, 'rb') as _source:\n"
    (folder / f"{module}.py").write_text(loader + "    exec(compile(_source.read(), __file__, 'exec'))\n")
    sys.path.append(str(folder))


def find_code(reference: Any, folder: Path, extra: Bundle) -> Code:
    """From a callable, `file.py:function` or `module:function`. The function is loaded, to see that it can be."""
    try:
        code = _by_value(reference, extra) if callable(reference) else _by_name(reference, folder, extra)
        code.function()
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot be loaded: {type(error).__name__}: {error}") from None
    return code


def _by_name(reference: str, folder: Path, extra: Bundle) -> Code:
    place, name = reference.rsplit(":", 1)
    if not place.endswith(".py") and not (folder / f"{place}.py").exists():
        return _by_value(_attribute(importlib.import_module(place), name), extra)
    path = (folder / f"{place.removesuffix('.py')}.py").absolute()
    sources = with_imports(path)
    text = b"".join(file.data for file in sources.values()).replace(b"'", b'"')
    if b"__file__" not in text:
        for data in extra.keys() - sources.keys():
            cause = f'would open {data} in the current folder; open Path(__file__).parent / "{data}" instead'
            require(f'"{data}"'.encode() not in text, "", cause)
    bundle = {**extra, **sources}
    content, meaning = (digest(hashes(bundle), path.name, name) for hashes in (checksums, file_meanings))
    return Code(content, meaning, name, path.name, str(path.parent), bundle)


def _by_value(function: Callable[..., Any], extra: Bundle) -> Code:
    """The pickle holds the code and the data that it refers to, in all of the user's own modules.

    An installed module is pickled by name, so its source stands in for it.
    """
    own = [module for module in list(sys.modules.values()) if is_users(module)]
    own = [module for module in own if module.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    with _LOCK:
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        try:
            pickled = cloudpickle.dumps(function)
        finally:
            for module in own:
                with suppress(ValueError):
                    cloudpickle.unregister_pickle_by_value(module)
    source, home = "", inspect.getmodule(function)
    if home and home.__name__ != "__main__" and not is_users(home):
        with suppress(OSError, TypeError):
            source = inspect.getsource(home)
    content = digest(hashlib.sha256(pickled).hexdigest(), source, checksums(extra))
    return Code(content, digest(callable_meaning(function), source, file_meanings(extra)), pickled=pickled)


def _is_namespace(module: Any) -> bool:
    return hasattr(module, "__path__") and getattr(module, "__file__", None) is None


def _holds(folder: Path, bundle: Bundle) -> bool:
    try:
        return all((folder / name).read_bytes() == file.data for name, file in bundle.items())
    except OSError:
        return False


def _attribute(module: types.ModuleType, name: str) -> Callable[..., Any]:
    found: Any = module
    for part in name.split("."):
        found = getattr(found, part, None)
    if not callable(found):
        raise InputError(unknown("function", name, [key for key, value in vars(module).items() if callable(value)]))
    return found
