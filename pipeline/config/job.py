"""One validated run: its study, method, cluster and settings."""

import dataclasses
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from cimrel.pipeline.building.build import BuiltStudy
from cimrel.pipeline.clusters.settings import ClusterSettings
from cimrel.pipeline.solvers.function import Function
from cimrel.pipeline.storage.output import folder_name
from cimrel.pipeline.validation import Record
from cimrel.reliability.conditioning.basic_events import is_events_alone
from cimrel.reliability.errors import require
from cimrel.reliability.estimation.abilities import Kind
from cimrel.reliability.methods.catalogue import Method

# With this many designs, worker processes win back the second or two that they take to start.
_MANY_DESIGNS = 32
# An LP has 2**components unknowns. Within these limits the bounds take seconds at most.
_AUTO_LP_COMPONENTS = 12
_AUTO_LP_DESIGNS = 1000


class Settings(Record):
    """The top-level keys that are not groups."""

    store: Literal["states", "samples", "counts"]
    seed: Annotated[int, Field(ge=0, lt=2**63)]
    output: Annotated[str, Field(min_length=1)] | None
    lp_bounds: Literal["auto", True, False]
    evaluations: Annotated[str, Field(min_length=1)] | None
    retry_failed: bool
    refresh: bool = False

    @field_validator("seed", mode="before")
    @classmethod
    def _not_a_truth_value(cls, seed: Any) -> Any:
        require(not isinstance(seed, bool), "", "should be a whole number")
        return seed


@dataclass(frozen=True, eq=False)
class Job:
    """One validated run."""

    built: BuiltStudy
    method: Method
    options: Any
    cluster: ClusterSettings
    settings: Settings
    optimises: bool = False

    @property
    def output(self) -> str:
        return self.settings.output or f"runs/{folder_name(self.built.study.name)}"

    @property
    def evaluations(self) -> str:
        return self.settings.evaluations or self.output

    @property
    def is_sampled(self) -> bool:
        """Whether its work is ranges of Monte Carlo samples. A study that gives its CI-matrix needs no method."""
        return self.method.kind is Kind.SAMPLE_RANGES and self.built.given_joint_pf is None

    @property
    def is_exact(self) -> bool:
        """Whether it is a study of basic events alone, which only Monte Carlo would not compute exactly."""
        return not self.is_sampled and is_events_alone(self.built.problem)

    @property
    def holds_the_gil(self) -> bool:
        """Whether the work is Python code, which threads would do one at a time; a user's may not be thread-safe."""
        many = not self.is_sampled and self.built.problem.designs >= _MANY_DESIGNS and not self.built.links
        many = many and not self.is_exact
        return many or any(isinstance(runner, Function) for runner in self.built.runners.values())

    @property
    def with_lp(self) -> bool:
        """Whether the LP bounds are computed."""
        if self.settings.lp_bounds != "auto":
            return self.settings.lp_bounds
        problem = self.built.problem
        return len(problem.system.members) <= _AUTO_LP_COMPONENTS and problem.designs <= _AUTO_LP_DESIGNS

    def with_settings(self, **changes: Any) -> "Job":
        return dataclasses.replace(self, settings=self.settings.model_copy(update=changes))

    def resolved(self) -> dict[str, Any]:
        """The whole configuration as plain data; `job_from` reads it back."""
        config = {
            "study": self.built.study.as_mapping(),
            "method": {"name": self.method.name, **dataclasses.asdict(self.options)},
            "cluster": self.cluster.model_dump(mode="json"),
            **self.settings.model_dump(),
            "output": self.output,
        }
        if self.built.fingerprints:
            config["fingerprints"] = self.built.fingerprints
        return config
