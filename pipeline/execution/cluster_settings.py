"""The keys of the `cluster` group."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import FilePath, PositiveFloat, PositiveInt, field_validator

from cimrel.pipeline.validation import Record
from cimrel.reliability.errors import require


class Local(Record):
    name: Literal["local"]
    workers: PositiveInt | None
    processes: bool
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


ClusterSettings = Local | Remote


def cluster_settings(data: Mapping[str, Any]) -> ClusterSettings:
    return Local.checked(data) if data["name"] == "local" else Remote.checked(data)
