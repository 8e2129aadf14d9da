"""Keep generated kernels as modules named by their hash, where Numba can cache their machine code."""

import hashlib
import importlib.util
import os
import sys
import tempfile
import threading
from functools import cache
from pathlib import Path

import cimrel.reliability
from cimrel.pipeline.caching import cache_folder
from cimrel.reliability.kernel.driver import Kernel

_LOCK = threading.Lock()
_ALSO_EMITTED = ("inputs/streams.py", "inputs/sobol.py", "inputs/quantile_table.py", "arrays.py")


def load_kernel(source: str) -> Kernel:
    """Compiled on its first use on this machine, and cached from then on."""
    name = "cimrel_kernel_" + hashlib.sha256(_emitter_digest() + source.encode()).hexdigest()[:32]
    with _LOCK:
        if name not in sys.modules:
            spec = importlib.util.spec_from_file_location(name, _written(cache_folder("kernels"), name, source))
            assert spec is not None
            assert spec.loader is not None
            module = sys.modules[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
    kernel: Kernel = sys.modules[name].kernel
    return kernel


@cache
def _emitter_digest() -> bytes:
    """Numba looks only at the generated file, so a change to the code behind it must change that file's name."""
    root = Path(cimrel.reliability.__file__).parent
    files = [*sorted(root.glob("kernel/*.py")), *(root / name for name in _ALSO_EMITTED)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).digest()


def _written(folder: Path, name: str, source: str) -> Path:
    path = folder / f"{name}.py"
    if not path.exists() or path.read_bytes() != source.encode():
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as stream:
            stream.write(source.encode())
        os.replace(stream.name, path)
    return path
