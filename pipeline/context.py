"""What every kind of run works with."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from cimrel.pipeline.clusters.pool import Pool
from cimrel.pipeline.config.job import Job
from cimrel.pipeline.hashing import digest
from cimrel.pipeline.progress import Progress
from cimrel.pipeline.storage.output import Output
from cimrel.reliability.errors import RunError
from cimrel.reliability.models import runs_by_model
from cimrel.reliability.problem import Problem

REVISED_FITS = "revised_fits"
"""The attribute that tells a result from one of version 0.2.0, where that fitted the same data otherwise."""


class NotStoredError(RunError):
    """A stored result was asked a question that only its model could answer."""


@dataclass(frozen=True, eq=False)
class Context:
    job: Job
    output: Output
    pool: Pool
    progress: Progress
    attributes: dict[str, Any] = field(default_factory=dict)
    """For the result dataset; a run adds what it knows."""
    failed_runs: dict[tuple[object, ...], dict[str, Any]] = field(default_factory=dict)
    """A record of each, by its model and its inputs. All parts of a job add to the same."""
    designs: tuple[int, ...] = ()
    """Which of the study's designs the job has, if it is a part of another job."""
    part: tuple[str, ...] = ()
    """What else tells it from the job's other parts."""
    stored_runs_only: bool = False
    """Whether a point with no stored run raises `NotStoredError`, though its model could be run."""
    does_without: bool = False
    """Offline: whether a method is told of runs that are missing, so that it may go on without them."""
    stored_chunks: str | None = None
    """Offline: the key of the chunks to reduce. Nothing is sampled then."""
    most_runs: int | None = None
    """That a method which learns may make, if that is fewer than its own budget."""

    def __post_init__(self) -> None:
        if revised := self.job.built.revised_fits:
            self.attributes[REVISED_FITS] = " ".join(revised)

    @property
    def is_offline(self) -> bool:
        return self.does_without or self.stored_chunks is not None

    def with_problem(self, problem: Problem) -> "Context":
        """That of the same job on another problem, with the models that this one needs."""
        built, used = self.job.built, runs_by_model(problem.with_response_columns.uses)
        built = replace(built, problem=problem, links=tuple(link for link in built.links if link.name in used))
        return replace(self, job=replace(self.job, built=built))

    def key(self, *parts: Any, with_system: bool) -> str:
        """The hash of the study, the seed and `parts`, under which chunks are stored."""
        system = self._system if with_system else None
        return digest(self._physics, system, self.job.settings.seed, *parts, *self.designs, *self.part)

    @cached_property
    def _system(self) -> dict[str, Any]:
        """With no gates, it is what earlier releases hashed, so that their chunks are still found.

        With no components, the responses are what a method works on.
        """
        study = self.job.built.study
        if not self.job.built.problem.has_components:
            return study.model_dump(mode="json", include={"responses"})
        keys = {"system", "gates"} if study.gates else {"system"}
        return study.model_dump(mode="json", include=keys, exclude={"system": {"file", "top"}})

    @cached_property
    def _physics(self) -> str:
        built = self.job.built
        study = built.study.as_asked("models", "system", "gates", "target", "responses")
        return digest(study, [(link.folder, link.ranges.tolist()) for link in built.links], *built.revised_fits)
