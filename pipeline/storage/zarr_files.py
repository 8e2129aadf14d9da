"""A zarr store on an `Output`, wherever that is."""

import posixpath
from collections.abc import Iterator, Mapping, MutableMapping
from typing import Any

from zarr.core.buffer import cpu
from zarr.storage import LocalStore, MemoryStore

from cimrel.pipeline.storage.output import Output


def zarr_store(output: Output, folder: str) -> Any:
    """Return a store on `folder`, for arrays that are read and written in parts."""
    if output.local:
        return LocalStore(output.path(folder))
    # Zarr would use a connection such as FTP's from several threads at once, and make no parent folders.
    return output.shown(folder) if output.concurrent else MemoryStore(_Files(output, folder))


def in_memory(files: Mapping[str, bytes]) -> MemoryStore:
    """Return a read-only store of files that have been read already."""
    return MemoryStore({name: cpu.Buffer.from_bytes(data) for name, data in files.items()}, read_only=True)


class _Files(MutableMapping[str, Any]):
    def __init__(self, output: Output, folder: str) -> None:
        self._output, self._folder = output, folder

    def __getitem__(self, name: str) -> Any:
        try:
            return cpu.Buffer.from_bytes(self._output.read(self._folder, name))
        except FileNotFoundError:
            raise KeyError(name) from None

    def __setitem__(self, name: str, value: Any) -> None:
        self._output.write(posixpath.join(self._folder, name), value.to_bytes())

    def __delitem__(self, name: str) -> None:
        self._output.remove(self._folder, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._output.sizes(self._folder))

    def __len__(self) -> int:
        return len(self._output.sizes(self._folder))
