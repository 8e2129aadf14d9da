"""What the runs in each folder of `evaluations/` are runs of, and what a job has decided by them."""

import json
import time
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from cimrel.pipeline.hashing import digest
from cimrel.pipeline.storage.evaluations import FOLDER
from cimrel.pipeline.storage.output import Output, is_json, storage_errors

_DESCRIPTION = "model.json"
_LOADED = "loaded"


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


class LoadedFiles(NamedTuple):
    """One part of the record of the files that a folder's runs rest on. Each is a file, so that writers may be many."""

    study_folder: str
    files: dict[str, str]
    has_unrecorded_runs: bool = False


def read_loaded_files(store: Output, folder: str) -> list[LoadedFiles]:
    with storage_errors(store):
        names = [name for name in store.names(FOLDER, folder, _LOADED) if name.endswith(".json")]
        contents = store.read_many([f"{FOLDER}/{folder}/{_LOADED}/{name}" for name in names])
    cut_off = LoadedFiles("", {}, has_unrecorded_runs=True)
    return [LoadedFiles(**json.loads(content)) if is_json(content) else cut_off for content in contents]


def write_loaded_files(store: Output, folder: str, part: LoadedFiles) -> None:
    with storage_errors(store):
        store.write(f"{FOLDER}/{folder}/{_LOADED}/{digest(part)}.json", json.dumps(part._asdict(), indent=1).encode())


def read_journal(store: Output, folder: str, key: str) -> dict[str, Any]:
    """A job's recorded choices, by name. One that is cut off is made anew."""
    place = f"{FOLDER}/{folder}/journals/{key}"
    with storage_errors(store):
        contents = store.read_many([f"{place}/{name}" for name in store.names(place) if name.endswith(".json")])
    return dict(json.loads(content) for content in contents if is_json(content))


def write_to_journal(store: Output, folder: str, key: str, name: str, choice: Any) -> None:
    with storage_errors(store):
        store.write(f"{FOLDER}/{folder}/journals/{key}/{digest(name)}.json", json.dumps([name, choice]).encode())


def read_choice(store: Output, folder: str, key: str) -> float | None:
    """The seconds for a call by which `method=auto` chose."""
    with storage_errors(store):
        try:
            return float(store.read(FOLDER, folder, "choices", key))
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return None


def read_choices(store: Output, folder: str) -> list[float]:
    """Those of all studies."""
    with storage_errors(store):
        return [read_choice(store, folder, key) or 0 for key in store.names(FOLDER, folder, "choices")]


def write_choice(store: Output, folder: str, key: str, seconds: float) -> None:
    with storage_errors(store):
        store.write(f"{FOLDER}/{folder}/choices/{key}", repr(seconds).encode())
