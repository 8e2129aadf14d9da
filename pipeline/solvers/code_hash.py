"""Hash Python code by what it computes: not by its comments, its docstrings, its place in a file, or the process.

Two things that hash alike must compute alike. Whatever is not understood here is hashed by its pickle, which at worst
tells equal things apart.
"""

import copyreg
import dis
import functools
import hashlib
import sys
import types
from collections.abc import Iterator
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from cimrel.pipeline.solvers.bundle import Bundle, checksums, content_that_counts
from cimrel.pipeline.solvers.user_files import (
    Dependencies,
    is_users_namespace,
    is_users_path,
    is_users_source,
    module_file,
)

_BOOKKEEPING = {
    *("__module__", "__qualname__", "__doc__", "__dict__", "__weakref__", "__firstlineno__", "__annotations__"),
    *("__name__", "__file__", "__cached__", "__loader__", "__spec__", "__path__", "__package__", "__builtins__"),
    *("__slotnames__", "__warningregistry__", "_abc_impl"),
}


def code_hashes(bundle: Bundle) -> list[tuple[str, str]]:
    """As `checksums`, with each Python file reduced to its code."""
    return checksums({name: file._replace(data=content_that_counts(name, file.data)) for name, file in bundle.items()})


class HashedCallable(NamedTuple):
    code_hash: str
    """Of its code and the data that it refers to. Any module but the user's plain source counts by its name."""
    other_modules: Dependencies
    """The user's namespace packages, and modules that were loaded from a path: a hash of what each holds."""
    compiled_modules: set[str]
    """The names of the user's compiled extensions."""
    functions: list[types.FunctionType]
    """The user's own functions that it refers to, and itself."""


def hash_callable(function: Any) -> HashedCallable:
    hasher, others = _Hasher(), Dependencies()
    try:
        code_hash = hasher.of(function).hex()
        while waiting := [each for each in hasher.met(types.ModuleType) if _is_other(each, others)]:
            others[waiting[0].__name__] = hasher.of(_attributes(waiting[0])).hex()
    except RecursionError:
        code_hash = hashlib.sha256(cloudpickle.dumps(function)).hexdigest()
    homes = [*hasher.met(types.ModuleType), *(sys.modules.get(name) for name in map(_home, hasher.met(object)))]
    compiled = {home.__name__ for home in homes if home and _is_compiled(home)}
    functions = [each for each in hasher.met(types.FunctionType) if not _is_installed(each)]
    return HashedCallable(code_hash, others, compiled, functions)


def _is_other(module: types.ModuleType, done: Dependencies) -> bool:
    """Whether it belongs in `HashedCallable.other_modules`, and is not yet among those that are `done`."""
    file = module_file(module)
    is_from_a_path = file.endswith(".py") and is_users_path(file) and sys.modules.get(module.__name__) is not module
    return module.__name__ not in done and (is_users_namespace(module) or is_from_a_path)


def _home(value: Any) -> str:
    """The name of the module that defines a function or a class, or the class of an object."""
    return str(getattr(value if callable(value) else type(value), "__module__", ""))


def _is_compiled(module: types.ModuleType) -> bool:
    file = module_file(module)
    return bool(file) and not file.endswith(".py") and is_users_path(file)


class _Hasher:
    def __init__(self) -> None:
        # Each object is kept beside its hash, so that no other gets its id.
        self._seen: dict[int, tuple[Any, bytes]] = {}

    def of(self, value: Any) -> bytes:
        if value is None or type(value) in (bool, int, float, complex, str, bytes):
            text = value if isinstance(value, bytes) else ascii(value).encode()
            return hashlib.sha256(type(value).__name__.encode() + text).digest()
        if id(value) not in self._seen:
            self._seen[id(value)] = value, b"cycle %d" % len(self._seen)
            parts = [self.of(part) for part in _parts(value)]
            parts = sorted(parts) if type(value) in (set, frozenset) else parts
            self._seen[id(value)] = value, hashlib.sha256(b"".join([type(value).__name__.encode(), *parts])).digest()
        return self._seen[id(value)][1]

    def met(self, kind: type) -> list[Any]:
        """The objects of a kind that have been hashed so far."""
        return [value for value, _ in self._seen.values() if isinstance(value, kind)]


def _parts(value: Any) -> Iterator[Any]:
    """All that decides how an object behaves."""
    if type(value) in (tuple, list, set, frozenset):
        yield from value
    elif type(value) in (dict, types.MappingProxyType):
        yield from (part for item in value.items() for part in item)
    elif type(value) is np.ndarray and not value.dtype.hasobject:
        yield from (str(value.dtype), value.shape, value.tobytes())
    elif isinstance(value, types.ModuleType):
        yield _attributes(value) if is_users_source(value) else value.__name__
    elif isinstance(value, type | types.FunctionType) and _is_installed(value):
        yield f"{value.__module__}.{value.__qualname__}"
    elif isinstance(value, type):
        yield from (value.__name__, type(value), value.__bases__, _attributes(value))
    elif isinstance(value, types.FunctionType):
        yield from _function_parts(value)
    else:
        yield from _object_parts(value)


def _function_parts(function: types.FunctionType) -> Iterator[Any]:
    used = {name: function.__globals__[name] for name in _names(function.__code__) if name in function.__globals__}
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__, vars(function), function.__closure__)
    yield used


def _object_parts(value: Any) -> Iterator[Any]:
    if isinstance(value, types.CodeType):
        yield from _code_parts(value)
    elif isinstance(value, types.CellType):
        yield _contents(value)
    elif isinstance(value, types.MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, property):
        yield from (value.fget, value.fset)
    elif isinstance(value, functools.cached_property):
        yield value.func
    elif isinstance(value, staticmethod | classmethod) or type(value).__name__ == "_lru_cache_wrapper":
        yield value.__wrapped__
    elif isinstance(value, types.MemberDescriptorType | types.GetSetDescriptorType):
        yield value.__name__
    else:
        yield from _reduced(value)


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # its variable has no value yet
        return None


def _code_parts(code: types.CodeType) -> Iterator[Any]:
    """Each constant stands where it is loaded, so a docstring, which is never loaded, shifts nothing."""
    yield from (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_varnames, code.co_freevars)
    yield code.co_exceptiontable
    for step in dis.get_instructions(code):
        if step.opname != "NOP":
            yield from (step.opname, code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval)
            yield step.arg if step.opcode not in dis.hasconst else None


def _reduced(value: Any) -> Iterator[Any]:
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        found = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:  # each type refuses in its own way
        yield cloudpickle.dumps(value)
        return
    if isinstance(found, str):
        yield from (getattr(value, "__module__", None), found)
    else:
        yield from (list(part) if isinstance(part, Iterator) else part for part in found)


def _names(code: types.CodeType) -> list[str]:
    inner = (name for constant in code.co_consts if isinstance(constant, types.CodeType) for name in _names(constant))
    return sorted({*code.co_names, *inner})


def _attributes(owner: Any) -> dict[str, Any]:
    return {name: value for name, value in sorted(vars(owner).items()) if name not in _BOOKKEEPING}


def _is_installed(value: Any) -> bool:
    """Whether another process finds this function or class under its name, as pickle would."""
    found: Any = sys.modules.get(value.__module__)
    if found is None or value.__module__ == "__main__" or is_users_source(found):
        return False
    for part in value.__qualname__.split("."):
        found = getattr(found, part, None)
    return found is value or value.__module__ == "builtins"
