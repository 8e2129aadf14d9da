"""The chunk store: one small zarr array for each finished task, under `chunks/<key>/`.

The key is a hash of all that decides the chunk's content, so a changed study finds no stale chunk. A chunk
carries the hash of its own values; one that is cut short or missing a file is simply not there.
"""

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec

from cimrel.pipeline.storage.output import Output, storage_errors
from cimrel.pipeline.storage.zarr_files import in_memory

_FOLDER = "chunks"


class Chunk(NamedTuple):
    values: NDArray[Any]
    attributes: Mapping[str, Any]


def encode(chunk: Chunk) -> dict[str, bytes]:
    """The files of a chunk's zarr array. Workers do this, so that the client has only to write them."""
    files: dict[str, Any] = {}
    zarr.create_array(
        zarr.storage.MemoryStore(files),
        data=chunk.values,
        chunks=chunk.values.shape,
        compressors=BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"),
        chunk_key_encoding={"name": "default", "separator": "."},
        attributes={**chunk.attributes, "sha256": _checksum(chunk)},
    )
    return {name: bytes(buffer.to_bytes()) for name, buffer in files.items()}


def _checksum(chunk: Chunk) -> str:
    attributes = sorted(item for item in chunk.attributes.items() if item[0] != "sha256")
    checksum = hashlib.sha256(repr((chunk.values.shape, attributes)).encode())
    checksum.update(np.ascontiguousarray(chunk.values).data)
    return checksum.hexdigest()


class ChunkStore:
    def __init__(self, output: Output, key: str) -> None:
        self._output, self._key = output, key

    def names(self) -> list[str]:
        with storage_errors(self._output):
            return self._output.names(_FOLDER, self._key)

    def write(self, name: str, files: Mapping[str, bytes]) -> None:
        with storage_errors(self._output):
            for file in sorted(files):  # zarr.json comes last
                self._output.write(f"{_FOLDER}/{self._key}/{name}/{file}", files[file])

    def shown(self, name: str) -> str:
        return self._output.shown(_FOLDER, self._key, name)

    def remove(self, name: str) -> None:
        with storage_errors(self._output):
            self._output.remove(_FOLDER, self._key, name)

    def read(self, name: str) -> Chunk | None:
        """Return the chunk; None if it is missing or damaged."""
        try:
            files = self._output.read_folder(f"{_FOLDER}/{self._key}/{name}")
            array = zarr.open_array(in_memory(files), mode="r", zarr_format=3)
            chunk = Chunk(np.asarray(array[...]), dict(array.attrs))
        except Exception:  # damage shows as whatever the codec or the parser happens to raise
            return None
        return chunk if chunk.attributes.get("sha256") == _checksum(chunk) else None
