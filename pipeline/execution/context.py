"""What every kind of run works with."""

from dataclasses import dataclass, field
from typing import Any

from cimrel.pipeline.config import Job
from cimrel.pipeline.execution.pool import Pool
from cimrel.pipeline.execution.progress import Progress
from cimrel.pipeline.storage.output import Output, digest


@dataclass(frozen=True, eq=False)
class Context:
    job: Job
    output: Output
    pool: Pool
    progress: Progress
    attributes: dict[str, Any] = field(default_factory=dict)
    """For the result dataset; a run adds what it knows."""

    def key(self, *parts: Any, with_system: bool) -> str:
        """The hash of the study, the seed and `parts`, under which chunks are stored."""
        ignored = ("name", "description", "models", *(() if with_system else ("system",)))
        study = {key: value for key, value in self.job.built.study.as_mapping().items() if key not in ignored}
        return digest(
            study,
            [(link.fingerprint, link.ranges.tolist()) for link in self.job.built.links],
            self.job.settings.seed,
            *parts,
        )
