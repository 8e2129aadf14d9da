"""The keys of the `cluster` group."""

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

from pydantic import Field, FilePath, NonNegativeInt, PositiveFloat, PositiveInt, field_validator, model_validator

from cimrel.pipeline.validation import Record
from cimrel.reliability.errors import require

# The dashboard's port opens even when the dashboard is off, on every interface unless it is told otherwise.
LOOPBACK = "127.0.0.1:0"
_WALLTIME = r"(?:([0-9]+)-)?([0-9]+):([0-5][0-9]):([0-5][0-9])"
_MEMORY = r"([0-9]+\.?[0-9]*|\.[0-9]+) ?([kKMGT])i?B"


class Local(Record):
    name: Literal["local"]
    workers: PositiveInt | None
    processes: Literal["auto", True, False]
    patience: PositiveFloat


class Tls(Record):
    ca_file: FilePath | None = None
    cert: FilePath | None = None
    key: FilePath | None = None


class Remote(Record):
    name: Literal["remote"]
    address: str
    tls: Tls
    timeout: PositiveFloat
    patience: PositiveFloat

    @field_validator("address", mode="before")
    @classmethod
    def _given(cls, address: Any) -> Any:
        require(address, "", "is missing; give the scheduler's, as in cluster.address=tcp://host:8786")
        return address


class BatchQueue(Record):
    name: Literal["slurm", "pbs", "lsf"]
    queue: str | None
    account: str | None
    walltime: str
    drain: Annotated[float, Field(gt=0, lt=1)]
    memory: str
    workers_per_job: PositiveInt
    cpus_per_worker: PositiveInt
    min_jobs: NonNegativeInt
    max_jobs: PositiveInt
    idle: PositiveFloat = 20
    interface: str | None
    tls: bool
    prologue: tuple[str, ...]
    directives: tuple[str, ...]
    job_folder: str
    patience: PositiveFloat
    options: dict[str, Any]

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        require(self.walltime_seconds, "walltime", "should read [days-]hours:minutes:seconds, as 01:30:00")
        require(self.min_jobs <= self.max_jobs, "min_jobs", "must not be above max_jobs")
        require(self.memory_size[0], "memory", "should be a size, as 4GB")
        return self

    @property
    def walltime_seconds(self) -> int:
        match = re.fullmatch(_WALLTIME, self.walltime)
        parts = match.groups("0") if match else "0000"
        return sum(int(part) * unit for part, unit in zip(parts, (86400, 3600, 60, 1), strict=True))

    @property
    def memory_size(self) -> tuple[Fraction, str]:
        """The number and its unit's prefix, as 3/2 and G."""
        match = re.fullmatch(_MEMORY, self.memory)
        return (Fraction(match[1]), match[2].upper()) if match else (Fraction(0), "")


ClusterSettings = Local | Remote | BatchQueue


def cluster_settings(data: Mapping[str, Any]) -> ClusterSettings:
    if data["name"] == "local":
        return Local.checked(data)
    return Remote.checked(data) if data["name"] == "remote" else BatchQueue.checked(data)
