"""The output folder, local or behind an fsspec URL. Nothing in it that we did not write is touched."""

import json
import os
import posixpath
import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any

import fsspec

from cimrel.reliability.errors import InputError, RunError

RESULTS = "results.zarr"
SAMPLES = "samples.zarr"
REPORT = "report.html"
CONFIG = "resolved_config.yaml"
UNFINISHED = "unfinished_config.yaml"
FORMAT_KEY = "format_version"
FORMAT_VERSION = 1
OWNER = {"software": "cimrel"}
CONFIG_HEADER = "# Resolved by cimrel.\n"
MARKER = ".cimrel"
"""A file that marks a zarr group as ours."""

_PARTIAL = ".cimrel-partial"  # ends the name of a file that is being written, or whose writer was killed
# These have no folders, and asking for one would make a bucket.
_OBJECT_STORES = ("s3", "s3a", "gs", "gcs", "abfs", "abfss", "az", "adl", "oci", "oss")
_ONE_AT_A_TIME = threading.RLock()  # fsspec shares one connection among all outputs on a server


def folder_name(text: str) -> str:
    """`text` as a name that every file system takes."""
    return re.sub(r"[^\w=,+.-]+", "_", text)[:80].strip(".") or "study"


class Output:
    """An output folder. Its methods name files by their paths within it."""

    def __init__(self, url: str | os.PathLike[str]) -> None:
        self.url = os.fspath(url)
        scheme, _, path = self.url.partition("://")
        self.local = "://" not in self.url or scheme in ("file", "local")
        try:
            if self.local:
                self.fs = fsspec.filesystem("file")
                self.root = os.path.abspath(os.path.expanduser(path or self.url)).replace(os.sep, "/")
            else:
                self.fs, self.root = fsspec.url_to_fs(self.url, use_listings_cache=False)
        except (ValueError, ImportError) as error:
            raise InputError(f"{self.url} cannot be opened: {error}", "output") from None
        except Exception as error:  # one that connects at once, as FTP does, raises its own kinds
            raise RunError(f"cannot use {self.url}: {error}") from None
        self.concurrent = self.local or bool(self.fs.async_impl)
        """Whether several threads can use the file system at once."""
        self._turn: AbstractContextManager[Any] = nullcontext() if self.concurrent else _ONE_AT_A_TIME

    def path(self, *names: str) -> str:
        """Return a file's full path, for the file system."""
        return posixpath.join(self.root, *names)

    def shown(self, *names: str) -> str:
        """Return a file's path for messages, starting with the output as the user wrote it."""
        return posixpath.join(self.url, *names)

    def exists(self, *names: str) -> bool:
        with self._turn:
            return bool(self.fs.exists(self.path(*names)))

    def names(self, *folder: str) -> list[str]:
        """What a folder holds, sorted; nothing if it is not there."""
        if not self.concurrent and not self.exists(*folder):
            return []
        try:
            with self._turn:
                entries = self.fs.ls(self.path(*folder), detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(posixpath.basename(entry.rstrip("/")) for entry in entries if not entry.endswith(_PARTIAL))

    def sizes(self, *folder: str) -> dict[str, int]:
        """Return the size of every file below a folder, in bytes, by its path from there."""
        with self._turn:
            found = self.fs.find(self.path(*folder), detail=True)
        whole = {file: entry for file, entry in found.items() if not file.endswith(_PARTIAL)}
        return {posixpath.relpath(file, self.path(*folder)): int(entry["size"]) for file, entry in whole.items()}

    def read(self, *names: str) -> bytes:
        if not self.concurrent and not self.exists(*names):  # FTP would raise a kind of its own
            raise FileNotFoundError(self.shown(*names))
        with self._turn:
            return bytes(self.fs.cat_file(self.path(*names)))

    def read_many(self, names: Sequence[str]) -> list[bytes]:
        """Read several files; all at once, where the file system can."""
        if self.local or not self.concurrent or not names:
            return [self.read(name) for name in names]
        # Older releases of fsspec return an error in its file's place, whatever `on_error` says.
        contents = self.fs.cat_ranges([self.path(name) for name in names], None, None, on_error="return")
        for content in contents:
            if isinstance(content, BaseException):
                raise content
        return list(contents)

    def read_folder(self, folder: str) -> dict[str, bytes]:
        names = list(self.sizes(folder))
        return dict(zip(names, self.read_many([f"{folder}/{name}" for name in names]), strict=True))

    def write(self, name: str, data: bytes) -> None:
        """Write a file. On a local disk or an object store, the write is atomic."""
        target = self.path(name)
        if self.local:
            _write_atomically(target, data)
            return
        with self._turn:
            if self.url.partition("://")[0] not in _OBJECT_STORES:
                self.fs.makedirs(posixpath.dirname(target), exist_ok=True)
            self.fs.pipe_file(target, data)

    def copy_from(self, source: "Output", folder: str) -> None:
        for name in source.sizes(folder):
            self.write(f"{folder}/{name}", source.read(folder, name))

    def remove(self, *names: str) -> None:
        """Remove a file, or a folder with all in it. It need not exist."""
        if not self.local:
            with self._turn:
                path = self.path(*names)
                for file in [path] if self.fs.isfile(path) else self.fs.find(path):
                    self.fs.rm_file(file)
        elif self.exists(*names):
            self.fs.rm(self.path(*names), recursive=True)

    def zarr_attributes(self, name: str) -> Mapping[str, Any]:
        """Return the attributes of a zarr group; empty if it is missing or damaged."""
        try:
            return dict(json.loads(self.read(name, "zarr.json"))["attributes"])
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            return {}

    def check_usable(self) -> None:
        """Refuse, before anything is written, an output in which a file of the user's is in the way."""
        with storage_errors(self):
            configs = [name for name in (CONFIG, UNFINISHED) if self.exists(name)]
            in_the_way = [""] if self.fs.isfile(self.root) else []
            in_the_way += [name for name in configs if not starts_as(self.read(name), CONFIG_HEADER.encode())]
            groups = [name for name in (RESULTS, SAMPLES) if self.exists(name)]
            in_the_way += [name for name in groups if not self._is_our_group(name, beside_our_config=bool(configs))]
        if in_the_way:
            place = self.shown(in_the_way[0]).rstrip("/")
            raise InputError(f"{place} exists and was not written by cimrel; move it, or choose another", "output")

    def _is_our_group(self, name: str, beside_our_config: bool) -> bool:
        """An interrupted copy may have lost the marker, the metadata or both."""
        if self.exists(name, MARKER) or OWNER.items() <= self.zarr_attributes(name).items():
            return True
        is_another_group = self.exists(name, ".zgroup") or (
            self.exists(name, "zarr.json") and is_json(self.read(name, "zarr.json"))
        )
        return beside_our_config and not is_another_group and not self.fs.isfile(self.path(name))


def is_json(data: bytes) -> bool:
    try:
        json.loads(data)
    except ValueError:
        return False
    return True


def starts_as(content: bytes, opening: bytes) -> bool:
    """Whether a file opens as ours do, as far as it goes: it may have been cut off."""
    return content[: len(opening)] == opening[: len(content)]


def _write_atomically(target: str, data: bytes) -> None:
    os.makedirs(os.path.dirname(target), exist_ok=True)
    partial = f"{target}.{os.urandom(4).hex()}{_PARTIAL}"  # jobs that share their runs may write one file at once
    try:
        with open(partial, "wb") as stream:
            stream.write(data)
        os.replace(partial, target)
    finally:
        with suppress(FileNotFoundError):
            os.remove(partial)


@contextmanager
def storage_errors(output: Output) -> Iterator[None]:
    """Turn a failure of the file system into one `RunError`."""
    try:
        yield
    except (InputError, RunError):
        raise
    except Exception as error:
        if output.local and not isinstance(error, OSError):  # an object store's client raises its own kinds
            raise
        raise RunError(f"cannot use {output.url}: {getattr(error, 'strerror', None) or error}") from error
