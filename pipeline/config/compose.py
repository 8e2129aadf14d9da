"""Compose a job from Hydra's groups, the user's study and the overrides."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from cimrel.pipeline.building.build import BuiltStudy, build
from cimrel.pipeline.building.models import Prepared
from cimrel.pipeline.clusters.settings import ClusterSettings, Local, cluster_settings
from cimrel.pipeline.config.groups import Groups, default_config
from cimrel.pipeline.config.job import Job, Settings
from cimrel.pipeline.config.mistakes import Composition, traced
from cimrel.pipeline.config.overrides import Override, apply
from cimrel.pipeline.config.sources import StudySource, packaged, read_study, validate_study
from cimrel.pipeline.solvers.identity import Identity
from cimrel.pipeline.validation import one_message, refuse_unknown_keys
from cimrel.reliability.errors import InputError, located, require, unknown
from cimrel.reliability.estimation.abilities import Kind
from cimrel.reliability.methods.catalogue import Method
from cimrel.reliability.system import lp

_GROUPS = ("method", "cluster")
AUTO = Override("", "method", "auto")
_OFFLINE = {
    "cluster": {"name": "local", "workers": None, "processes": False, "patience": 60},
    "retry_failed": False,
    "refresh": False,
}


def method_named(name: str) -> Method:
    """A method exists for users once it has a file in `conf/method`."""
    methods = packaged("method")
    if name not in methods:
        raise InputError(unknown("method", name, methods), "method")
    return Method(name)


def cluster_of(jobs: Sequence[Job]) -> ClusterSettings:
    """The one cluster that `jobs` share."""
    cluster = jobs[0].cluster
    require(all(job.cluster == cluster for job in jobs), "cluster", "the jobs of a sweep share one cluster")
    if isinstance(cluster, Local) and cluster.processes == "auto":
        return cluster.model_copy(update={"processes": any(job.holds_the_gil for job in jobs)})
    return cluster


def compose_job(source: StudySource | None, overrides: Sequence[Override], config_dir: Path | None = None) -> Job:
    return traced(job_from, _composition(source, overrides, config_dir))


def compose_config(
    source: StudySource | None, overrides: Sequence[Override], config_dir: Path | None = None
) -> tuple[dict[str, Any], str]:
    """The configuration as plain data, with its keys and types checked, and the study's file."""
    return traced(_with_keys_checked, _composition(source, overrides, config_dir))


def _with_keys_checked(config: dict[str, Any], origin: str) -> tuple[dict[str, Any], str]:
    run_settings(config)
    validate_study(config["study"], origin)
    return config, origin


def _composition(source: StudySource | None, overrides: Sequence[Override], config_dir: Path | None) -> Composition:
    """The groups are chosen first, the study is put in, and then the other overrides are applied in order."""
    groups, chosen = Groups(config_dir), {item.key: item.value for item in overrides if item.key in ("study", *_GROUPS)}
    if "study" in chosen:
        require(source is None, "study", "is given twice: as a file and as study=...")
        source = str(chosen.pop("study"))
    if source is None:
        raise InputError("name a study file, or a packaged study such as study=side_impact", "study")
    options = {group: str(name) for group, name in chosen.items()}
    config = default_config() | {group: groups.option(group, name) for group, name in options.items()}
    if isinstance(source, str) and source in (own := groups.own("study")):
        config["study"], origin = groups.option("study", source), str(own[source])
        options["study"] = source
    else:
        config["study"], origin = read_study(source)
    is_resolved = {"study", *_GROUPS} <= config["study"].keys()
    if is_resolved:  # a resolved configuration, to be run again
        options.pop("study", None)  # its layers are not those of the study within it
        config |= {key: value for key, value in config["study"].items() if key in config and key not in chosen}
    if _is_by_hand(config["study"]) and config["method"]["name"] in packaged("method"):
        config["method"].update(Method(config["method"]["name"]).abilities.options_by_hand)
    for override in overrides:
        if override.key not in ("study", *_GROUPS):
            top = override.key.split(".")[0]
            with located(file=origin if top == "study" and top not in options else ""):
                for group in _GROUPS:
                    require(top in config or top not in config[group], top, f"unknown key; did you mean {group}.{top}?")
                refuse_unknown_keys([top], config)
                require(override.key not in ("method.name", "cluster.name"), override.key, f"write {top}=... instead")
                apply(config, override)
    if "method" not in options and not is_resolved and _needs_no_samples(config):
        run_settings(config)  # Monte Carlo's options go unused, but a slip in them is still named
        config["method"] = groups.option("method", "exact")
    return Composition(config, origin, groups, options, overrides)


def compose_optimisation(
    source: StudySource | None, overrides: Sequence[Override], config_dir: Path | None = None
) -> Job:
    """As `compose_job`, with `auto` as the method unless one is named."""
    job = compose_job(source, [AUTO, *overrides], config_dir)
    with located(file=job.built.study.origin):
        require(job.built.goal, "optimize", "is missing; it says what to optimise, and over which parameters")
    return dataclasses.replace(job, optimises=True)


def _needs_no_samples(config: Mapping[str, Any]) -> bool:
    """Whether the study is of basic events alone, and nothing is asked for that only samples give."""
    study, components = config["study"], config["study"].get("components") or {}
    has_other_keys = any(study.get(key) for key in ("given", "measured", "responses"))
    if not isinstance(components, dict) or has_other_keys or study.get("ci_matrix") is not None:
        return False
    has_limit_states = any(
        not isinstance(each, dict) or each.get("fails_when") is not None for each in components.values()
    )
    return not (has_limit_states or config.get("store") == "samples" or config["method"].get("sensitivities"))


def _is_by_hand(study: Mapping[str, Any]) -> bool:
    models = study.get("models")
    return isinstance(models, dict) and any(
        isinstance(model, dict) and model.get("manual") for model in models.values()
    )


def job_from(config: Mapping[str, Any], origin: str = "", stored: bool = False) -> Job:
    """With `stored`, the configuration is a result's, and none of the files or code that it names is touched."""
    method, options, cluster, settings = run_settings({**config, **_OFFLINE} if stored else config)
    built = stored_study(config, origin) if stored else build(validate_study(config["study"], origin))
    job = Job(built, method, method.abilities.completed(options, built.problem), cluster, settings)
    members = len(job.built.problem.system.members)
    cause = f"the system has {members} components; the limit for LP bounds is {lp.MAX_COMPONENTS}"
    require(not job.with_lp or members <= lp.MAX_COMPONENTS, "lp_bounds", cause)
    require(built.problem.has_components or not method.why_no_responses, "method", method.why_no_responses)
    cause = "are those of pf, and the study has no components; for the responses, use sobol: true"
    require(built.problem.has_components or not vars(options).get("sensitivities"), "method.sensitivities", cause)
    has_samples = method.kind is Kind.SAMPLE_RANGES
    require(settings.store != "samples" or has_samples, "store", "only monte_carlo has samples to keep")
    return job


def stored_study(config: Mapping[str, Any], origin: str = "") -> BuiltStudy:
    """The study of a result's configuration, whose models are known by their fingerprints alone."""
    known_models = {
        name: Prepared(tuple(inputs), Identity(key)) for name, (inputs, key) in config.get("fingerprints", {}).items()
    }
    return build(validate_study(config["study"], origin), known_models)


def run_settings(config: Mapping[str, Any]) -> tuple[Method, Any, ClusterSettings, Settings]:
    """All but the study, validated: the method, its options, the cluster and the top-level keys."""
    given = dict(config["method"])
    method = method_named(str(given.pop("name")))
    with located("method"), one_message():
        refuse_unknown_keys(given, (field.name for field in dataclasses.fields(method.options_class)))
        options = TypeAdapter(method.options_class).validate_python(given)
    with located("cluster"):
        cluster = cluster_settings(config["cluster"])
    others = {key: value for key, value in config.items() if key not in ("study", "fingerprints", *_GROUPS)}
    return method, options, cluster, Settings.checked(others)
