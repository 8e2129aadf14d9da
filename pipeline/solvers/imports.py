"""Read from code which of the user's other files it leads to, before it runs.

Reading misses some, so `recording` also watches what a model really loads.
"""

import ast
import dis
import importlib.util
import os
import re
import sys
import types
from collections.abc import Iterable, Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

from cimrel.pipeline.solvers.bundle import Bundle, File, gather
from cimrel.pipeline.solvers.user_files import is_code, is_users_path, module_file

_PATH_IN_A_SCRIPT = re.compile(r"[\w./+-]+")
_MOST_SCRIPT_BYTES = 1 << 20  # a larger file is a program, or generated data


def with_imports(path: Path) -> dict[str, File]:
    """The file, and the Python source in its folder that it leads to, by their paths from there.

    A module counts if it or its package lies beside the file, or one folder down, where `sys.path` is often pointed.
    These files make a model's fingerprint, so the rule must stay as it is.
    """
    bundle, waiting = gather({path.name: path.name}, path.parent), [path.name]
    while waiting:
        for module in sorted(imported_packages(bundle[waiting.pop()].data)):
            patterns = (f"{module}.py", f"{module}/**/*.py", f"*/{module}.py", f"*/{module}/__init__.py")
            found = [file for pattern in patterns for file in path.parent.glob(pattern) if file.is_file()]
            found += [inner for file in found if file.name == "__init__.py" for inner in file.parent.rglob("*.py")]
            new = sorted({file.relative_to(path.parent).as_posix() for file in found} - bundle.keys())
            bundle |= gather({name: name for name in new}, path.parent)
            waiting += new
    return bundle


def imported_packages(source: bytes) -> set[str]:
    """The first part of each name that Python source imports, other than relatively."""
    return {top for name in _imported(source) if (top := name.split(".")[0]).isidentifier()}


def unfound_packages(bundle: Bundle, names: Iterable[str] = ()) -> tuple[str, ...]:
    """Of those that the bundle's source imports, and of `names`, the ones that neither it nor this process has."""
    sources = (file.data for name, file in bundle.items() if name.endswith(".py"))
    wanted = {name.split(".")[0] for name in names}.union(*map(imported_packages, sources))
    carried = {part.split(".")[0] for name in bundle for part in name.split("/")}
    left = wanted - carried - sys.stdlib_module_names - {"__main__"}
    return tuple(sorted(name for name in left if name.isidentifier() and not _spec(name, None)))


def reachable(files: Iterable[str], folders: Sequence[str] | None = None) -> set[str]:
    """The user's files among `files`, and all that those lead to, by absolute paths.

    Modules are looked for in `folders`, as another interpreter would; by default, as this process imports them.
    """
    found: set[str] = set()
    waiting = list(files)
    while waiting:
        path = os.path.abspath(waiting.pop())
        if path not in found and is_users_path(path) and os.path.isfile(path):
            found.add(path)
            waiting += _files_named_in(path, folders)
    return found


def reachable_from_script(path: str) -> set[str]:
    """As `reachable`, for a file that is started as a program of its own."""
    return reachable([path], [os.path.dirname(os.path.realpath(path))])


def reachable_by_absolute_paths(text: str) -> set[str]:
    """As `reachable`, for the scripts that a command or a script names by their full paths."""
    scripts = (word for word in set(_PATH_IN_A_SCRIPT.findall(text)) if os.path.isabs(word) and is_code(word))
    return set[str]().union(*map(reachable_from_script, scripts))


def module_files(name: str, folders: Sequence[str] | None = None) -> Iterator[str]:
    """The files of a module and of the packages around it. None of them is run."""
    parts = name.split(".")
    for depth, part in enumerate(parts):
        spec = _spec(".".join(parts[: depth + 1]), folders) if part.isidentifier() else None
        if spec is None:
            return
        if spec.has_location and spec.origin:
            yield spec.origin
        folders = list(spec.submodule_search_locations or ())


def imported_when_called(function: types.FunctionType) -> Iterator[str]:
    """The modules that a function imports within its body."""
    package = function.__globals__.get("__package__") or ""
    for name in _imported_by(function.__code__):
        if package or not name.startswith("."):
            try:
                yield importlib.util.resolve_name(name, package)
            except ImportError:  # the function will say so
                continue


def _spec(name: str, folders: Sequence[str] | None) -> ModuleSpec | None:
    if folders is not None:
        return PathFinder.find_spec(name.rpartition(".")[2], folders)
    try:
        return None if name == "__main__" else importlib.util.find_spec(name)
    except (ImportError, ValueError):  # it was put into `sys.modules` by hand
        file = module_file(sys.modules.get(name))
        return importlib.util.spec_from_file_location(name, file) if file else None


def _files_named_in(path: str, folders: Sequence[str] | None) -> Iterator[str]:
    if not is_code(path) or (os.path.getsize(path) > _MOST_SCRIPT_BYTES and not path.endswith(".py")):
        return
    try:
        source = Path(path).read_bytes()
    except OSError:
        return
    if not path.endswith(".py"):
        yield from () if b"\0" in source else _scripts_named_in(source.decode(errors="replace"), path)
        return
    for name in _imported(source):
        dots = len(name) - len(name.lstrip("."))
        package = [os.path.normpath(os.path.join(path, *[os.pardir] * dots))]
        yield from module_files(name[dots:], package if dots else folders)


def _scripts_named_in(text: str, path: str) -> Iterator[str]:
    """For any language: a word names a file by a path from the script's folder, or else as MATLAB names a function.

    A path may follow a variable, as in `$HERE/lib.sh`.
    """
    folder, suffix = os.path.dirname(os.path.realpath(path)), os.path.splitext(path)[1]
    for word in set(_PATH_IN_A_SCRIPT.findall(text)):
        for name in {word, word.partition("/")[2], word + suffix}:
            if os.path.isfile(file := os.path.join(folder, name)) and is_code(file):
                yield from reachable_from_script(file) if file.endswith(".py") else [file]


def _imported(source: bytes) -> Iterator[str]:
    """Dotted names, with leading dots if they are relative. `from a import b` gives both a and a.b."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError, RecursionError, MemoryError):  # whatever runs it will say so
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from _with_members(node.level, node.module or "", [alias.name for alias in node.names])
        elif isinstance(node, ast.Call) and _last_name(node.func).endswith("import_module"):
            yield from (str(argument.value) for argument in node.args[:1] if isinstance(argument, ast.Constant))


def _last_name(node: ast.expr) -> str:
    return node.attr if isinstance(node, ast.Attribute) else node.id if isinstance(node, ast.Name) else ""


def _imported_by(code: types.CodeType) -> Iterator[str]:
    """As `_imported`, from compiled code, in which the level and the members are loaded just before an import."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            yield from _with_members(level.argval, step.argval, members.argval or ())
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _imported_by(constant)
        elif isinstance(constant, str) and {"import_module", "__import__"} & set(code.co_names):
            yield constant


def _with_members(level: int, module: str, members: Iterable[str]) -> list[str]:
    base = "." * level + module
    return [base, *(f"{base}.{member}" if module else base + member for member in members)]
