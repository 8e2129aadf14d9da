"""`--cfg job`: print what a command would run with, and run nothing."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from cimrel.pipeline.config.compose import compose_config, run_settings
from cimrel.pipeline.config.overrides import Override
from cimrel.pipeline.config.sources import validate_study
from cimrel.pipeline.storage.results import as_yaml
from cimrel.reliability.errors import InputError, unknown


def print_configurations(arguments: Namespace, source: str | None, jobs: Sequence[Sequence[Override]]) -> int:
    """A YAML document for each job. Keys and types are checked, but no table is read and no model is loaded."""
    documents = []
    for overrides in jobs:
        config, origin = compose_config(source, overrides, arguments.config_dir)
        method, options, cluster, settings = run_settings(config)
        checked = {
            "study": validate_study(config["study"], origin).as_mapping(),
            "method": {"name": method.name, **asdict(options)},
            "cluster": cluster.model_dump(mode="json"),
            **settings.model_dump(),
        }
        documents.append(as_yaml(_part(checked, arguments.package) if arguments.package else checked))
    print("---\n".join(documents), end="")
    return 0


def _part(config: dict[str, Any], package: str) -> dict[str, Any]:
    for key in package.split("."):
        if not isinstance(config.get(key), dict):
            sections = [name for name, value in config.items() if isinstance(value, dict)]
            raise InputError(unknown("section", key, sections), "--package")
        config = config[key]
    return config
