"""What decides a model's outputs at given inputs, in parts, so that stored runs outlive a change to one of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from cimrel.pipeline.hashing import digest
from cimrel.pipeline.solvers.user_files import Dependencies


@dataclass(frozen=True)
class Identity:
    """Offline, only the fingerprint, the lengths and the repetitions are known."""

    fingerprint: str
    """A hash of the model's keys, and of the bytes of the files that they name."""
    setup: Mapping[str, str] = field(default_factory=dict)
    """A hash of each part that all outputs depend on, under the part's name in words."""
    readers: Mapping[str, str] = field(default_factory=dict)
    """A hash of how each output is read."""
    with_fewer_outputs: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The fingerprints that it would have with only some of its outputs. Version 0.1.0 stored nothing else."""
    dependencies: Dependencies = field(default_factory=dict)
    """The further files that it is known to load, before it has run."""
    unfound_imports: tuple[str, ...] = ()
    """Modules that it imports, and that only running it would find."""
    study_folder: str = ""
    """Absolute. It tells where the `dependencies` have gone if the study is moved."""
    array_lengths: Mapping[str, list[int]] = field(default_factory=dict)
    """Of each input or output that runs over indices."""
    repetitions: str = ""
    """A hash of the indices over which its templates repeat lines, with their values; empty if there are none."""
    with_numbers: "Identity | None" = None
    """As releases before 0.3.0 saw it, if that differs: they read a `version` of 1.10 as the number 1.1."""

    @property
    def is_offline(self) -> bool:
        """Whether the model is known from a stored result alone."""
        return not self.setup

    @property
    def folder(self) -> str:
        """Where its runs are, under `evaluations/`."""
        arrays = [part for part in (self.array_lengths, self.repetitions) if part]
        return digest(self.fingerprint, *arrays) if arrays else self.fingerprint


def hashed(**parts: object) -> dict[str, str]:
    """Hash each part under its name in words, as `Identity.setup` holds them."""
    return {name.replace("_", " "): digest(part) for name, part in parts.items()}
