"""What decides a model's outputs at given inputs, in parts, so that stored runs outlive a change to one of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from cimrel.pipeline.hashing import digest


@dataclass(frozen=True)
class Identity:
    setup: Mapping[str, str] = field(default_factory=dict)
    """A hash of each part that all outputs depend on, under the part's name in words."""
    readers: Mapping[str, str] = field(default_factory=dict)
    """A hash of how each output is read."""
    with_fewer_outputs: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The fingerprints that it would have with only some of its outputs. Version 0.1.0 stored nothing else."""


def hashed(**parts: object) -> dict[str, str]:
    """Hash each part under its name in words, as `Identity.setup` holds them."""
    return {name.replace("_", " "): digest(part) for name, part in parts.items()}
