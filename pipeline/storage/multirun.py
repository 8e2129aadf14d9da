"""A multirun folder: one subfolder for each job, and a manifest of the swept values."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from cimrel.pipeline.hashing import digest
from cimrel.pipeline.storage.output import (
    FORMAT_KEY,
    FORMAT_VERSION,
    OWNER,
    Output,
    folder_name,
    starts_as,
    storage_errors,
)
from cimrel.reliability.errors import InputError

MANIFEST = "multirun.json"
_OPENING = json.dumps(OWNER, indent=1).removesuffix("\n}").encode()


def job_folder(swept: Mapping[str, Any]) -> str:
    """Named for the swept values, so that a job finds its chunks again in another sweep."""
    text = ",".join(f"{key.removeprefix('study.')}={value}" for key, value in swept.items()) or "job"
    name = folder_name(text)
    return name if name == text else f"{name}-{digest(text)[:6]}"


def read_manifest(output: Output) -> dict[str, dict[str, Any]] | None:
    """Each job's swept values, by its folder; None if this is no multirun folder."""
    if not output.exists(MANIFEST):
        return None
    try:
        manifest = json.loads(output.read(MANIFEST))
        if OWNER.items() <= manifest.items():
            return {job_folder(swept): swept for swept in manifest["jobs"]}
    except (ValueError, AttributeError, KeyError):
        pass
    raise InputError(
        "is cut off, or was not written by cimrel; the same run command writes it again", file=output.shown(MANIFEST)
    )


def write_manifest(output: Output, jobs: Sequence[Mapping[str, Any]]) -> None:
    with storage_errors(output):
        if output.exists(MANIFEST) and not starts_as(output.read(MANIFEST), _OPENING):
            raise InputError("exists and was not written by cimrel; move it", file=output.shown(MANIFEST))
        output.write(MANIFEST, json.dumps({**OWNER, FORMAT_KEY: FORMAT_VERSION, "jobs": jobs}, indent=1).encode())
