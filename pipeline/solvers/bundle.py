"""A model's files, carried by value."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from cimrel.reliability.errors import InputError

MAX_BYTES = 1 << 30  # a model's files are held in memory by the client, the scheduler and each worker


class File(NamedTuple):
    data: bytes
    executable: bool = False


Bundle = Mapping[str, File]


def gather(sources: Mapping[str, str], folder: Path) -> dict[str, File]:
    """Files and whole folders by their destination, from paths relative to `folder`."""
    found, size = {}, 0
    for destination, source in sources.items():
        root = folder / source
        inner = sorted(path for path in root.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
        for path in inner if root.is_dir() else [root]:
            try:
                size += path.stat().st_size
                if size > MAX_BYTES:
                    raise InputError(f"with {path}, the files pass the limit of {MAX_BYTES >> 30} GiB")
                found[Path(destination, path.relative_to(root)).as_posix()] = File(
                    path.read_bytes(), os.access(path, os.X_OK)
                )
            except OSError as error:
                raise InputError(f"{path} cannot be read: {error.strerror}") from None
    return found


def unpack(bundle: Bundle, folder: Path) -> None:
    for name, (data, executable) in bundle.items():
        path = folder / name
        if "/" in name:
            path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        if executable:
            path.chmod(0o755)


def checksums(bundle: Bundle) -> list[tuple[str, str]]:
    return sorted((name, hashlib.sha256(file.data).hexdigest()) for name, file in bundle.items())
