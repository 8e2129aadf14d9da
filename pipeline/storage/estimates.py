"""Finished estimates as a chunk: JSON text in a zarr array of bytes."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from cimrel.pipeline.storage.chunks import Chunk
from cimrel.reliability.estimation.estimate import Estimate, Labelled


def to_chunk(estimates: Sequence[Estimate]) -> Chunk:
    text = json.dumps([vars(estimate) for estimate in estimates], default=_plain)
    return Chunk(np.frombuffer(text.encode(), dtype=np.uint8), {"content": "estimates"})


def from_chunk(chunk: Chunk) -> list[Estimate]:
    estimates = []
    for fields in json.loads(chunk.values.tobytes(), object_hook=_array):
        extras = {name: Labelled(tuple(dims), *rest) for name, (dims, *rest) in fields["extras"].items()}
        estimates.append(Estimate(**fields | {"interval": tuple(fields["interval"]), "extras": extras}))
    return estimates


def _plain(value: Any) -> Any:
    return {"shape": value.shape, "values": value.ravel().tolist()} if isinstance(value, np.ndarray) else value.item()


def _array(fields: dict[str, Any]) -> Any:
    return np.reshape(fields["values"], fields["shape"]) if fields.keys() == {"shape", "values"} else fields
