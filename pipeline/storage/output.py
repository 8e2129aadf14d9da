"""The output folder, local or behind an fsspec URL. Nothing in it that we did not write is touched."""

import hashlib
import json
import os
import posixpath
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import fsspec
from filelock import FileLock, Timeout

from cimrel.reliability.errors import InputError, RunError

RESULTS, SAMPLES, REPORT = "results.zarr", "samples.zarr", "report.html"
CONFIG, UNFINISHED = "resolved_config.yaml", "unfinished_config.yaml"
FORMAT_KEY, FORMAT_VERSION = "format_version", 1
OWNER = {"software": "cimrel"}
CONFIG_HEADER = "# Resolved by cimrel.\n"


def digest(*parts: Any) -> str:
    """A name for plain data. The order of keys counts, as that of a study's variables does."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:20]


class Output:
    def __init__(self, url: str | os.PathLike[str]) -> None:
        self.url = os.fspath(url)
        self.local = "://" not in self.url or self.url.startswith("file://")
        try:
            if self.local:
                self.fs = fsspec.filesystem("file")
                self.root = os.path.abspath(os.path.expanduser(self.url.removeprefix("file://")))
            else:
                self.fs, self.root = fsspec.url_to_fs(self.url, use_listings_cache=False)
        except (ValueError, ImportError) as error:
            raise InputError(f"{self.url} cannot be opened: {error}", "output") from None

    def path(self, *names: str) -> str:
        """As the file system knows it."""
        return posixpath.join(self.root, *names)

    def shown(self, *names: str) -> str:
        """As the user knows it."""
        return posixpath.join(self.url, *names)

    def zarr_store(self, *names: str) -> Any:
        from zarr.storage import LocalStore

        return LocalStore(self.path(*names)) if self.local else self.shown(*names)

    def exists(self, *names: str) -> bool:
        return bool(self.fs.exists(self.path(*names)))

    def names(self, *folder: str) -> list[str]:
        try:
            entries = self.fs.ls(self.path(*folder), detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(posixpath.basename(entry.rstrip("/")) for entry in entries)

    def read(self, *names: str) -> bytes:
        return bytes(self.fs.cat_file(self.path(*names)))

    def write(self, name: str, data: bytes) -> None:
        """All of it or nothing."""
        target = self.path(name)
        if not self.local:
            self.fs.pipe_file(target, data)
            return
        os.makedirs(os.path.dirname(target), exist_ok=True)
        partial = f"{target}.cimrel-partial"
        try:
            with open(partial, "wb") as stream:
                stream.write(data)
            os.replace(partial, target)
        finally:
            with suppress(FileNotFoundError):
                os.remove(partial)

    def copy_from(self, source: "Output", folder: str) -> None:
        for file in source.fs.find(source.path(folder)):
            self.write(posixpath.relpath(file, source.root), source.fs.cat_file(file))

    def remove(self, *names: str) -> None:
        if not self.local:
            for file in self.fs.find(self.path(*names)):
                self.fs.rm_file(file)
        elif self.exists(*names):
            self.fs.rm(self.path(*names), recursive=True)

    def zarr_attributes(self, name: str) -> Mapping[str, Any]:
        """Of a zarr group; empty if it is missing or damaged."""
        try:
            return dict(json.loads(self.read(name, "zarr.json"))["attributes"])
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            return {}

    def check_usable(self) -> None:
        """Refuse, before anything is written, an output in which a file of the user's is in the way."""
        with storage_errors(self):
            in_the_way = [""] if self.fs.isfile(self.root) else []
            for name in (RESULTS, SAMPLES):
                if self.exists(name) and not self._is_our_group(name):
                    in_the_way.append(name)
            for name in (CONFIG, UNFINISHED):
                if self.exists(name) and not self.read(name).startswith(CONFIG_HEADER.encode()):
                    in_the_way.append(name)
        if in_the_way:
            place = self.shown(in_the_way[0]).rstrip("/")
            raise InputError(f"{place} exists and was not written by cimrel; move it, or choose another", "output")

    def _is_our_group(self, name: str) -> bool:
        # The marker outlives a damaged zarr.json.
        return self.exists(name, ".cimrel") or OWNER.items() <= self.zarr_attributes(name).items()

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the output for one run. The system frees the lock however the run ends; URLs have none."""
        if not self.local:
            yield
            return
        lock = FileLock(self.path(".cimrel.lock"), blocking=False)
        try:
            os.makedirs(self.root, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise RunError(f"another run is using {self.url}; wait for it, or choose another output") from None
        except OSError as error:
            raise InputError(f"{self.url} cannot be written: {error.strerror}", "output") from None
        try:
            yield
        finally:
            lock.release()


@contextmanager
def storage_errors(output: Output) -> Iterator[None]:
    try:
        yield
    except (InputError, RunError):
        raise
    except Exception as error:
        if output.local and not isinstance(error, OSError):  # an object store's client raises its own kinds
            raise
        raise RunError(f"cannot use {output.url}: {getattr(error, 'strerror', None) or error}") from error
