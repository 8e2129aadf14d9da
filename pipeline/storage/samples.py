"""`samples.zarr`: X and G of every sample, for `store=samples`. The client is its only writer."""

import uuid
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import zarr

from cimrel.pipeline.storage.output import FORMAT_KEY, FORMAT_VERSION, OWNER, SAMPLES, Output, storage_errors
from cimrel.reliability.arrays import Floats, Ints

_CHUNK_NUMBERS = 1 << 17
_DIMENSIONS = {"X": "variable", "G": "component", "Y": "response"}


class SampleStore:
    """`token` is new whenever the arrays are. It is part of the chunks' key, so no chunk outlives its samples."""

    def __init__(self, output: Output, mode: Literal["r", "r+"] = "r") -> None:
        self._output = output
        self._group = zarr.open_group(output.zarr_store(SAMPLES), mode=mode, zarr_format=3, use_consolidated=False)
        self.token = str(self._group.attrs["token"])

    @staticmethod
    def prepare(
        output: Output, key: str, designs: int, samples: int, labels: Mapping[str, tuple[str, ...]]
    ) -> "SampleStore":
        """Open the arrays of the study `key`, long enough for `samples`; those of another study make way."""
        with storage_errors(output):
            if output.zarr_attributes(SAMPLES).get("key") != key:
                _create(output, key, designs, samples, {name: names for name, names in labels.items() if names})
            store = SampleStore(output, "r+")
            for _, array in store._group.arrays():
                if array.ndim == 3 and array.shape[1] < samples:
                    array.resize((designs, samples, array.shape[2]))
            zarr.consolidate_metadata(output.zarr_store(SAMPLES))
        return store

    def write(self, designs: Ints, start: int, values: Mapping[str, Floats]) -> None:
        with storage_errors(self._output):
            for name, block in values.items():
                self._array(name).oindex[designs, start : start + block.shape[1]] = block

    def read(self, name: str, design: int, start: int, stop: int) -> Floats:
        return np.asarray(self._array(name)[design, start:stop])

    def _array(self, name: str) -> "zarr.Array[Any]":
        array = self._group[name]
        assert isinstance(array, zarr.Array)
        return array


def _create(output: Output, key: str, designs: int, samples: int, labels: Mapping[str, tuple[str, ...]]) -> None:
    output.write(f"{SAMPLES}/.cimrel", b"")
    for name in ("zarr.json", *_DIMENSIONS, *_DIMENSIONS.values()):
        output.remove(SAMPLES, name)
    group = zarr.open_group(output.zarr_store(SAMPLES), mode="a", zarr_format=3)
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
        group.create_array(dimension, shape=(len(names),), dtype=str, dimension_names=(dimension,))[:] = np.array(
            names, object
        )
    group.attrs.update({**OWNER, FORMAT_KEY: FORMAT_VERSION, "key": key, "token": uuid.uuid4().hex})
