"""What the runs in each folder of `evaluations/` are runs of, and what a job has decided by them."""

import json
import time
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from cimrel.pipeline.storage.evaluations import FOLDER
from cimrel.pipeline.storage.output import Output, storage_errors

_DESCRIPTION = "model.json"


@dataclass(frozen=True)
class Description:
    model: str
    fingerprint: str
    """The model's own, before the lengths of its arrays enter."""
    setup: dict[str, str]
    outputs: list[str]
    readers: list[str]
    """For each column of the runs' values."""
    has_runs_of_0_1_0: bool = False
    written: float = field(default_factory=time.time)

    def has_the_runs_of(self, other: "Description") -> bool:
        return (self.setup, self.outputs, self.readers) == (other.setup, other.outputs, other.readers)


def descriptions(store: Output) -> dict[str, Description | None]:
    """Return each folder's description; None if it has no readable one, as in a store of version 0.1.0."""
    with storage_errors(store):
        return {folder: _description(store, folder) for folder in store.names(FOLDER)}


def _description(store: Output, folder: str) -> Description | None:
    try:
        return Description(**json.loads(store.read(FOLDER, folder, _DESCRIPTION)))
    except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):
        return None


def describe(store: Output, folder: str, description: Description) -> None:
    with storage_errors(store):
        store.write(f"{FOLDER}/{folder}/{_DESCRIPTION}", json.dumps(asdict(description), indent=1).encode())


class Start(NamedTuple):
    version: str
    """Of cimrel. Another may choose other points from the same start."""
    runs: dict[str, list[str]]
    """Their ids, by model."""


def read_start(store: Output, folder: str, key: str) -> Start | None:
    with storage_errors(store):
        try:
            return Start(**json.loads(store.read(FOLDER, folder, "starts", f"{key}.json")))
        except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):
            return None


def write_start(store: Output, folder: str, key: str, start: Start) -> None:
    with storage_errors(store):
        store.write(f"{FOLDER}/{folder}/starts/{key}.json", json.dumps(start._asdict()).encode())


def read_choice(store: Output, folder: str, key: str) -> float | None:
    """The seconds for a call by which `method=auto` chose."""
    with storage_errors(store):
        try:
            return float(store.read(FOLDER, folder, "choices", key))
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return None


def write_choice(store: Output, folder: str, key: str, seconds: float) -> None:
    with storage_errors(store):
        store.write(f"{FOLDER}/{folder}/choices/{key}", repr(seconds).encode())
