"""A model's files, carried by value."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from cimrel.pipeline.solvers.user_files import Dependencies, code_only
from cimrel.reliability.errors import InputError

MAX_BYTES = 1 << 30  # a model's files are held in memory by the client, the scheduler and each worker


class File(NamedTuple):
    data: bytes
    executable: bool = False
    is_in_fingerprint: bool = True
    """Earlier releases did not see some files, and their stores must serve. Those files count as dependencies."""


Bundle = Mapping[str, File]


def gather(sources: Mapping[str, str], folder: Path) -> dict[str, File]:
    """Files and whole folders by their destination, from paths relative to `folder`."""
    found, size = {}, 0
    for destination, source in sources.items():
        root = folder / source
        for path, is_behind_a_link in sorted(_files_below(root)) if root.is_dir() else [(root, False)]:
            try:
                size += path.stat().st_size
                if size > MAX_BYTES:
                    raise InputError(f"with {path}, the files pass the limit of {MAX_BYTES >> 30} GiB")
                found[Path(destination, path.relative_to(root)).as_posix()] = File(
                    path.read_bytes(), os.access(path, os.X_OK), not is_behind_a_link
                )
            except OSError as error:
                raise InputError(f"{path} cannot be read: {error.strerror}") from None
    return found


def _files_below(folder: Path, around: tuple[Path, ...] = (), is_linked: bool = False) -> Iterator[tuple[Path, bool]]:
    """Each file, and whether it lies behind a link to a folder. A link to a folder `around` it is not followed."""
    around = (*around, folder.resolve())
    for path in folder.glob("*"):
        if path.is_file():
            yield path, is_linked
        elif (
            path.is_dir()
            and path.name != "__pycache__"
            and not any(each.is_relative_to(path.resolve()) for each in around)
        ):
            yield from _files_below(path, around, is_linked or path.is_symlink())


def merged(*bundles: Bundle) -> dict[str, File]:
    """Of two files with one name, one in the fingerprint stands; else the later."""
    files = (item for bundle in bundles for item in bundle.items())
    return dict(sorted(files, key=lambda item: item[1].is_in_fingerprint))


def unpack(bundle: Bundle, folder: Path) -> None:
    for name, (data, executable, _) in bundle.items():
        path = folder / name
        if "/" in name:
            path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        if executable:
            path.chmod(0o755)


def checksums(bundle: Bundle) -> list[tuple[str, str]]:
    """Of the files that make the fingerprint."""
    files = ((name, file) for name, file in bundle.items() if file.is_in_fingerprint)
    return sorted((name, hashlib.sha256(file.data).hexdigest()) for name, file in files)


def dependencies_in(bundle: Bundle) -> Dependencies:
    """The other files, by their names in the bundle."""
    files = ((name, file) for name, file in bundle.items() if not file.is_in_fingerprint)
    return {name: hashlib.sha256(content_that_counts(name, file.data)).hexdigest() for name, file in files}


def content_that_counts(name: str, data: bytes) -> bytes:
    return code_only(data) if name.endswith(".py") else data
