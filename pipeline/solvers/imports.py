"""Find the user's own modules that a Python file imports, so that they travel with it and count as its content."""

import ast
from collections.abc import Iterator
from pathlib import Path

from cimrel.pipeline.solvers.bundle import File, gather


def with_imports(path: Path) -> dict[str, File]:
    """The file, and what it leads to in its folder, by their paths from there.

    A module counts if it or its package lies beside the file, or one folder down, where `sys.path` is often pointed.
    """
    bundle, waiting = gather({path.name: path.name}, path.parent), [path.name]
    while waiting:
        for module in sorted(set(_imported(bundle[waiting.pop()].data))):
            patterns = (f"{module}.py", f"{module}/**/*.py", f"*/{module}.py", f"*/{module}/__init__.py")
            found = [file for pattern in patterns for file in path.parent.glob(pattern) if file.is_file()]
            found += [inner for file in found if file.name == "__init__.py" for inner in file.parent.rglob("*.py")]
            new = sorted({file.relative_to(path.parent).as_posix() for file in found} - bundle.keys())
            bundle |= gather({name: name for name in new}, path.parent)
            waiting += new
    return bundle


def _imported(source: bytes) -> Iterator[str]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # whatever runs it will say so
        return
    for node in nodes:
        names: list[object] = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and not node.level:
            names = [node.module]
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            names = [argument.value for argument in node.args[:1] if isinstance(argument, ast.Constant)]
        yield from (top for name in names if (top := str(name).split(".")[0]).isidentifier())
