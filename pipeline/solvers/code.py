"""Find a user's Python function, and make it a `Code`: carried to workers by value, and known by its content."""

import hashlib
import importlib
import inspect
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import cloudpickle

from cimrel.pipeline.hashing import digest
from cimrel.pipeline.solvers import modules
from cimrel.pipeline.solvers.bundle import Bundle, checksums, dependencies_in, gather, merged
from cimrel.pipeline.solvers.code_hash import code_hashes, hash_callable
from cimrel.pipeline.solvers.imports import imported_when_called, module_files, reachable, with_imports
from cimrel.pipeline.solvers.loading import Code, attribute
from cimrel.pipeline.solvers.recording import no_bytecode
from cimrel.pipeline.solvers.user_files import hashes_of, is_users_namespace, is_users_path, is_users_source
from cimrel.reliability.errors import InputError, require


def find_code(reference: Any, folder: Path, extra: Bundle, began: float) -> Code:
    """From a callable, `file.py:function` or `module:function`. The function is loaded, to see what it loads."""
    try:
        code = _by_value(reference, extra, began) if callable(reference) else _by_name(reference, folder, extra, began)
        return replace(code, dependencies=code.dependencies | code.loaded().dependencies, has_been_loaded=True)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot be loaded: {type(error).__name__}: {error}") from None


def _by_name(reference: str, folder: Path, extra: Bundle, began: float) -> Code:
    place, name = reference.rsplit(":", 1)
    if not place.endswith(".py") and not (folder / f"{place}.py").exists():
        return _by_value(attribute(_imported_as_on_disk(place), name), extra, began)
    path = (folder / f"{place.removesuffix('.py')}.py").absolute()
    sources = with_imports(path)
    text = b"".join(file.data for file in sources.values()).replace(b"'", b'"')
    if b"__file__" not in text:
        for data in extra.keys() - sources.keys():
            cause = f'would open {data} in the current folder; open Path(__file__).parent / "{data}" instead'
            require(f'"{data}"'.encode() not in text, "", cause)
    bundle = merged(further_imports(path, path.parent), extra, sources)
    content, code_hash = (digest(hashes(bundle), path.name, name) for hashes in (checksums, code_hashes))
    home = os.path.abspath(path.parent)
    return Code(content, code_hash, began, name, path.name, home, bundle, dependencies=dependencies_in(bundle))


def further_imports(script: Path, folder: Path) -> Bundle:
    """All that a Python file imports from within `folder`, compiled extensions too, outside the fingerprint."""
    root = os.path.abspath(folder)
    inside = [path for path in reachable([str(script)], [str(script.parent)]) if path.startswith(root + os.sep)]
    found = gather({os.path.relpath(path, root): path for path in inside}, Path(root))
    return {name: file._replace(is_in_fingerprint=False) for name, file in found.items()}


def _imported_as_on_disk(module: str) -> Any:
    with modules.LOCK:
        modules.forget_if_edited(reachable(module_files(module)))
        with no_bytecode():
            imported = importlib.import_module(module)
        modules.as_imported(hashes_of(reachable(module_files(module))))
    return imported


def _by_value(function: Callable[..., Any], extra: Bundle, began: float) -> Code:
    """An installed module is pickled by name, so its source stands in for it."""
    pickled, hashed = _pickled(function), hash_callable(function)
    source, home = "", inspect.getmodule(function)
    if home and home.__name__ != "__main__" and not is_users_source(home):
        with suppress(OSError, TypeError):
            source = inspect.getsource(home)
    imports = {name for each in hashed.functions for name in imported_when_called(each)} | hashed.compiled_modules
    folders = (os.path.abspath(entry) for entry in sys.path)
    return Code(
        digest(hashlib.sha256(pickled).hexdigest(), source, checksums(extra)),
        digest(hashed.code_hash, source, code_hashes(extra)),
        began,
        pickled=pickled,
        search_path=tuple(folder for folder in folders if is_users_path(folder + "/") and os.path.isdir(folder)),
        imports=tuple(sorted(imports)),
        dependencies=hashed.other_modules | dependencies_in(extra),
    )


def _pickled(function: Callable[..., Any]) -> bytes:
    """The pickle holds the code and the data that the function refers to, in all of the user's own modules."""
    with modules.LOCK:
        registered = cloudpickle.list_registry_pickle_by_value()
        own = [
            module
            for name, module in list(sys.modules.items())
            if is_users_source(module) or is_users_namespace(module)
            if module.__name__ == name and name not in registered
        ]
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        try:
            return bytes(cloudpickle.dumps(function))
        finally:
            for module in own:
                cloudpickle.unregister_pickle_by_value(module)
