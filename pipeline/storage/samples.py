"""`samples.zarr`: X and G of every sample, for `store=samples`. The client is its only writer.

Zarr reads a missing chunk as NaN. So a run first decodes every chunk, and samples again whatever is lost.
"""

import json
import uuid
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import zarr

from cimrel.pipeline.storage.output import (
    FORMAT_KEY,
    FORMAT_VERSION,
    MARKER,
    OWNER,
    SAMPLES,
    Output,
    is_json,
    storage_errors,
)
from cimrel.pipeline.storage.zarr_files import zarr_store
from cimrel.reliability.arrays import Bools, Floats, Ints

_CHUNK_NUMBERS = 1 << 17  # 1 to 2 MB a file
_DIMENSIONS = {"X": "variable", "G": "component", "Y": "response"}


class _File(NamedTuple):
    """One chunk of an array: samples `start` to `stop` of one design."""

    name: str
    array: str
    design: int
    start: int
    stop: int


class SampleStore:
    """`token` is new whenever the arrays are. It is part of the chunks' key, so no chunk outlives its samples."""

    def __init__(self, output: Output, mode: Literal["r", "r+"] = "r") -> None:
        self._output = output
        group = zarr.open_group(zarr_store(output, SAMPLES), mode=mode, zarr_format=3, use_consolidated=False)
        self.token = str(group.attrs["token"])
        # A chunk of nothing but NaN is written too, so that a missing one means a lost one.
        config: Any = {"write_empty_chunks": True}
        arrays: dict[str, Any] = {name: array for name, array in group.arrays() if name in _DIMENSIONS}
        self._arrays = {
            name: zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, config))
            for name, array in arrays.items()
        }
        self._present = set(output.sizes(SAMPLES))

    @staticmethod
    def prepare(
        output: Output, key: str, designs: int, samples: int, labels: Mapping[str, tuple[str, ...]]
    ) -> tuple["SampleStore", list[str]]:
        """Open the arrays of the study `key`, long enough for `samples`; those of another study make way.

        Also returns the damaged files, which are removed.
        """
        with storage_errors(output):
            damaged = _damaged_layout(output) if output.exists(SAMPLES) else ""
            if damaged or output.zarr_attributes(SAMPLES).get("key") != key:
                _create(output, key, designs, samples, {name: names for name, names in labels.items() if names})
            store = SampleStore(output, "r+")
            removed = [damaged] if damaged else store._remove_undecodable()
            for array in store._arrays.values():
                if array.shape[1] < samples:
                    array.resize((designs, samples, array.shape[2]))
            zarr.consolidate_metadata(zarr_store(output, SAMPLES))
        return store, removed

    def first_absent(self, designs: list[int], start: int, stop: int) -> str:
        """A file for these samples that was not there when the store was opened; empty if all were."""
        files = (file for design in designs for file in self._files(design, start, stop))
        return next((file.name for file in files if file.name not in self._present), "")

    def write(self, designs: Ints, start: int, values: Mapping[str, Floats]) -> None:
        with storage_errors(self._output):
            for name, block in values.items():
                self._arrays[name].oindex[designs, start : start + block.shape[1]] = block

    def read(self, name: str, design: int, start: int, stop: int) -> Floats:
        return np.asarray(self._arrays[name][design, start:stop])

    def first_unreadable(self, samples: Ints, had_nan: Bools) -> str:
        """Name the first missing or damaged file among those for each design's `samples`; empty if there is none.

        Version 0.1.0 left out a chunk of G or Y that was all NaN, so that is allowed where a design `had_nan`.
        """
        for design, count in enumerate(samples.tolist()):
            for file in self._files(design, 0, count):
                may_be_absent = file.array != "X" and had_nan[design]
                if not (self._decodes(file) if file.name in self._present else may_be_absent):
                    return file.name
        return ""

    def _files(self, design: int, start: int, stop: int) -> Iterator[_File]:
        for name, array in self._arrays.items():
            length = array.chunks[1]
            for index in range(start // length, -(-stop // length)):
                yield _File(f"{name}/c/{design}/{index}/0", name, design, index * length, (index + 1) * length)

    def _decodes(self, file: _File) -> bool:
        try:
            self.read(file.array, file.design, file.start, file.stop)
        except Exception:  # damage shows as whatever the codec happens to raise
            return False
        return True

    def _remove_undecodable(self) -> list[str]:
        designs, samples, _ = self._arrays["X"].shape
        files = (file for design in range(designs) for file in self._files(design, 0, samples))
        damaged = [file.name for file in files if file.name in self._present and not self._decodes(file)]
        for name in damaged:
            self._output.remove(SAMPLES, name)
            self._present.remove(name)
        return damaged


def first_damaged_samples(output: Output, samples: Ints, had_nan: Bools) -> str:
    """A file that is missing or cut off, of a run with `samples` for each design; or empty. It reads them all."""
    return _damaged_layout(output) or SampleStore(output).first_unreadable(samples, had_nan)


def _damaged_layout(output: Output) -> str:
    """The first damaged file among the metadata and the labels."""
    if "token" not in output.zarr_attributes(SAMPLES):
        return "zarr.json"
    listed = json.loads(output.read(SAMPLES, "zarr.json")).get("consolidated_metadata") or {}
    for array in listed.get("metadata", ()):
        if not (output.exists(SAMPLES, array, "zarr.json") and is_json(output.read(SAMPLES, array, "zarr.json"))):
            return f"{array}/zarr.json"
        if array in _DIMENSIONS.values() and not _has_labels(output, array):
            return f"{array}/c/0"
    return ""


def _has_labels(output: Output, dimension: str) -> bool:
    try:
        zarr.open_array(zarr_store(output, SAMPLES), path=dimension, mode="r", zarr_format=3)[...]
    except Exception:  # damage shows as whatever the codec happens to raise
        return False
    return output.exists(SAMPLES, dimension, "c/0")


def _create(output: Output, key: str, designs: int, samples: int, labels: Mapping[str, tuple[str, ...]]) -> None:
    output.write(f"{SAMPLES}/{MARKER}", b"")
    for name in ("zarr.json", *_DIMENSIONS, *_DIMENSIONS.values()):
        output.remove(SAMPLES, name)
    group = zarr.open_group(zarr_store(output, SAMPLES), mode="a", zarr_format=3)
    for name, names in labels.items():
        dimension = _DIMENSIONS[name]
        group.create_array(
            name,
            shape=(designs, samples, len(names)),
            chunks=(1, 1 << max(_CHUNK_NUMBERS // len(names), 1).bit_length(), len(names)),
            dtype="f8",
            fill_value=np.nan,
            dimension_names=("design", "sample", dimension),
        )
        coordinate = group.create_array(dimension, shape=(len(names),), dtype=str, dimension_names=(dimension,))
        coordinate[:] = np.array(names, object)
    group.attrs.update({**OWNER, FORMAT_KEY: FORMAT_VERSION, "key": key, "token": uuid.uuid4().hex})
