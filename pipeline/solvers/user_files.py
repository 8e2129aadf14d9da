"""Tell the user's own files from installed ones, and hash them."""

import ast
import hashlib
import os
import re
import sys
import sysconfig
import threading
import types
from collections.abc import Iterable
from functools import lru_cache
from importlib.machinery import EXTENSION_SUFFIXES
from typing import Any

Dependencies = dict[str, str]
"""The hash of each of the user's files that a model rests on beyond its fingerprint, by its absolute path.

A file that is sent to the workers stands under its path in the bundle, and a pickled module under its name.
"""
MODEL_WRITES = ""
"""In place of a hash: the model writes this file, so it is no input."""

SCRIPTS = (".py", ".sh", ".m", ".jl", ".pl", ".tcl", ".R")
_CODE = (*SCRIPTS, ".bash", ".awk", ".pm", ".r", ".rb", ".lua", ".js", ".dylib", ".dll", *EXTENSION_SUFFIXES)

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
# In a clone without links, the subpackages lie at its top, where the user's studies may be too.
_TOP = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))
_OURS = (sys.modules["cimrel"].__path__[0], f"{_TOP}/pipeline", f"{_TOP}/reliability")
_INSTALLED = re.compile(
    r"/(proc|sys|dev|run(?!/media/)|etc|s?bin|lib(x?32|64)?|usr(/local)?/(s?bin|lib\w*|share))/"
    r"|.*\.nb[ic]$"  # Numba's cache, which it writes again for each kind of processor
    r"|.*/((site|dist)-packages|__pycache__|lib(64)?/python\d[\d.]*|[^/]*\.(egg|dist)-info)/"
    rf"|{re.escape(os.path.expanduser('~').rstrip('/'))}/\.(cache|config|matplotlib)/"
    rf"|({'|'.join(map(re.escape, (_STANDARD_LIBRARY, *_OURS)))})/"
)
# `ast.unparse` takes three frames for each term of a sum. Python compiles no sum of over 10,000 terms.
_UNPARSING_DEPTH = 40_000
_UNPARSING = threading.Lock()


def is_users_path(path: str) -> bool:
    """Whether an absolute path lies outside the system, the installed packages and their caches."""
    return not _INSTALLED.match(path)


def is_code(path: str) -> bool:
    """Whether it is a script, a library, or a program that the user could have built.

    A site's program does not count: it may be another build on each kind of node.
    """
    if path.endswith(_CODE):
        return True
    is_interpreter = os.path.basename(path).startswith("python")
    return os.access(path, os.X_OK | os.W_OK) and not is_interpreter and _starts_as_a_program(path)


def _starts_as_a_program(path: str) -> bool:
    """On a shared Windows drive, every file is executable."""
    try:
        with open(path, "rb") as stream:
            return stream.read(4).startswith((b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe"))
    except OSError:
        return False


def is_users_source(module: Any) -> bool:
    """Whether it is a module of Python source that is neither installed nor ours, and is imported under its name.

    Its test for what is installed is narrower than `is_users_path`, and must stay so: it decides stored fingerprints.
    """
    if type(module) is not types.ModuleType or sys.modules.get(module.__name__) is not module:
        return False
    file = module_file(module)
    installed = file.startswith(_STANDARD_LIBRARY) or "site-packages" in file or "dist-packages" in file
    return file.endswith(".py") and not installed and module.__name__.split(".")[0] != "cimrel"


def is_users_namespace(module: Any) -> bool:
    """Whether it stands for a folder of the user's that has no `__init__.py`."""
    if type(module) is not types.ModuleType or module_file(module):
        return False
    try:
        return any(is_users_path(os.path.abspath(folder) + "/") for folder in vars(module).get("__path__", ()))
    except (KeyError, TypeError):  # its parent is no longer imported
        return True


def module_file(module: Any) -> str:
    """Empty if it has none. No code of a lazily loaded module is run to find out."""
    return str(vars(module).get("__file__") or "") if type(module) is types.ModuleType else ""


def hashes_of(paths: Iterable[str]) -> Dependencies:
    return {path: hash_ for path in paths if (hash_ := file_hash(path))}


def file_hash(path: str) -> str | None:
    """Hash a file's content; of Python source, only the code. None if it cannot be read."""
    try:
        status = os.stat(path)
        return _hash_of(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    except OSError:
        return None


@lru_cache(4096)
def _hash_of(path: str, stamp: tuple[int, ...]) -> str:
    with open(path, "rb") as stream:
        if path.endswith(".py"):
            return hashlib.sha256(code_only(stream.read())).hexdigest()
        return hashlib.file_digest(stream, "sha256").hexdigest()


def code_only(source: bytes) -> bytes:
    """Python source without its comments, docstrings and layout."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return source
    for node in ast.walk(tree) if b"__doc__" not in source else ():
        has_docstring = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node)
        if has_docstring:
            del vars(node)["body"][0]
    interpreter = source.splitlines()[0] if source.startswith(b"#!") else b""
    with _UNPARSING:
        limit = sys.getrecursionlimit()
        sys.setrecursionlimit(limit + _UNPARSING_DEPTH)
        try:
            return interpreter + ast.unparse(tree).encode(errors="backslashreplace")
        finally:
            sys.setrecursionlimit(limit)
