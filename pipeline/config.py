"""Compose a job's configuration from Hydra's groups, the user's study and the overrides."""

import copy
import dataclasses
import importlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from types import ModuleType
from typing import Annotated, Any, Literal

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from omegaconf import OmegaConf
from pydantic import Field, TypeAdapter, field_validator

from cimrel.pipeline.execution.cluster_settings import ClusterSettings, Local, cluster_settings
from cimrel.pipeline.overrides import Override, apply
from cimrel.pipeline.solvers.function import Function
from cimrel.pipeline.study.build import BuiltStudy, build
from cimrel.pipeline.study.load import CONF, StudySource, packaged, read_study, validate_study
from cimrel.pipeline.study.models import Prepared
from cimrel.pipeline.validation import Record, one_message, refuse_unknown_keys
from cimrel.reliability.errors import InputError, located, require, unknown
from cimrel.reliability.system import lp

_MANY_DESIGNS = 32
_GROUPS = ("method", "cluster")
_AUTO_LP_COMPONENTS, _AUTO_LP_DESIGNS = 12, 1000


class Settings(Record):
    """The top-level keys that are not groups."""

    store: Literal["states", "samples", "counts"]
    seed: Annotated[int, Field(ge=0, lt=2**63)]
    output: Annotated[str, Field(min_length=1)] | None
    lp_bounds: Literal["auto", True, False]
    evaluations: Annotated[str, Field(min_length=1)] | None
    retry_failed: bool

    @field_validator("seed", mode="before")
    @classmethod
    def _not_a_truth_value(cls, seed: Any) -> Any:
        require(not isinstance(seed, bool), "", "should be a whole number")
        return seed


@dataclass(frozen=True, eq=False)
class Job:
    """One validated run."""

    built: BuiltStudy
    method: str
    options: Any
    cluster: ClusterSettings
    settings: Settings

    @property
    def output(self) -> str:
        return self.settings.output or f"runs/{folder_name(self.built.study.name)}"

    @property
    def evaluations(self) -> str:
        return self.settings.evaluations or self.output

    @property
    def holds_the_gil(self) -> bool:
        """Whether the work is Python code, which threads would do one at a time; a user's may not be thread-safe."""
        many = self.method != "monte_carlo" and self.built.problem.designs >= _MANY_DESIGNS and not self.built.links
        return many or any(isinstance(runner, Function) for runner in self.built.runners.values())

    @property
    def with_lp(self) -> bool:
        if self.settings.lp_bounds != "auto":
            return self.settings.lp_bounds
        problem = self.built.problem
        return len(problem.system.members) <= _AUTO_LP_COMPONENTS and problem.designs <= _AUTO_LP_DESIGNS

    def with_settings(self, **changes: Any) -> "Job":
        return dataclasses.replace(self, settings=self.settings.model_copy(update=changes))

    def resolved(self) -> dict[str, Any]:
        """The whole configuration as plain data; `job_from` reads it back."""
        return {
            "study": self.built.study.as_mapping(),
            "method": {"name": self.method, **dataclasses.asdict(self.options)},
            "cluster": self.cluster.model_dump(mode="json"),
            **self.settings.model_dump(),
            "output": self.output,
            **({"fingerprints": self.built.fingerprints} if self.built.fingerprints else {}),
        }


def folder_name(text: str) -> str:
    return re.sub(r"[^\w=,+.-]+", "_", text)[:80].strip(".") or "study"


def method_module(name: str) -> ModuleType:
    methods = packaged("method")
    if name not in methods:
        raise InputError(unknown("method", name, methods), "method")
    return importlib.import_module(f"cimrel.reliability.methods.{name}")


def cluster_of(jobs: Sequence[Job]) -> ClusterSettings:
    """The one cluster that `jobs` share."""
    cluster = jobs[0].cluster
    require(all(job.cluster == cluster for job in jobs), "cluster", "the jobs of a sweep share one cluster")
    if isinstance(cluster, Local) and cluster.processes == "auto":
        return cluster.model_copy(update={"processes": any(job.holds_the_gil for job in jobs)})
    return cluster


def compose_job(source: StudySource | None, overrides: Sequence[Override]) -> Job:
    chosen = {item.key: item.value for item in overrides if item.key in ("study", *_GROUPS)}
    if "study" in chosen:
        require(source is None, "study", "is given twice: as a file and as study=...")
        source = str(chosen.pop("study"))
    if source is None:
        raise InputError("name a study file, or a packaged study such as study=side_impact", "study")
    config = copy.deepcopy(_compose_groups(tuple((group, str(option)) for group, option in chosen.items())))
    config["study"], origin = read_study(source)
    if {"study", *_GROUPS} <= config["study"].keys():  # a resolved configuration, to be run again
        config |= {key: value for key, value in config["study"].items() if key in config and key not in chosen}
    for override in overrides:
        if override.key not in ("study", *_GROUPS):
            top = override.key.split(".")[0]
            with located(file=origin if top == "study" else ""):
                for group in _GROUPS:
                    require(top in config or top not in config[group], top, f"unknown key; did you mean {group}.{top}?")
                refuse_unknown_keys([top], config)
                require(override.key not in ("method.name", "cluster.name"), override.key, f"write {top}=... instead")
                apply(config, override)
    return job_from(config, origin)


def job_from(config: Mapping[str, Any], origin: str = "", stored: bool = False) -> Job:
    """With `stored`, the configuration is a result's, and none of the files or code that it names is touched."""
    known_models = {
        name: Prepared(tuple(inputs), key) for name, (inputs, key) in config.get("fingerprints", {}).items()
    }
    given = dict(config["method"])
    module = method_module(name := str(given.pop("name")))
    with located("method"), one_message():
        refuse_unknown_keys(given, (field.name for field in dataclasses.fields(module.Options)))
        options = TypeAdapter(module.Options).validate_python(given)
    with located("cluster"):
        cluster = cluster_settings(config["cluster"])
    settings = Settings.checked(
        {key: value for key, value in config.items() if key not in ("study", "fingerprints", *_GROUPS)}
    )
    job = Job(
        build(validate_study(config["study"], origin), known_models if stored else None),
        name,
        options,
        cluster,
        settings,
    )
    members = len(job.built.problem.system.members)
    cause = f"the system has {members} components; the limit for LP bounds is {lp.MAX_COMPONENTS}"
    require(not job.with_lp or members <= lp.MAX_COMPONENTS, "lp_bounds", cause)
    require(settings.store != "samples" or name == "monte_carlo", "store", "only monte_carlo has samples to keep")
    return job


@cache
def _compose_groups(chosen: tuple[tuple[str, str], ...]) -> dict[str, Any]:
    for group, option in chosen:
        if option not in packaged(group):
            raise InputError(unknown(group, option, packaged(group)), group)
    # The caller may be a Hydra application itself, whose state must be there again afterwards.
    outer = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(str(CONF), version_base="1.3"):
            composed = compose("config", [f"{group}={option}" for group, option in chosen])
    finally:
        GlobalHydra.instance().hydra = outer
    container = OmegaConf.to_container(composed)
    assert isinstance(container, dict)
    return {str(key): value for key, value in container.items()}
