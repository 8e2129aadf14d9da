"""Find a study, from a packaged name, a path, a mapping or a `Study`."""

import os
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

from cimrel.pipeline.reading.text import decode, read_bytes
from cimrel.pipeline.reading.yaml_reader import MAX_DEPTH, parse_yaml
from cimrel.pipeline.schema.study import Study
from cimrel.reliability.errors import InputError, located, require, unknown

CONF = Path(str(resources.files("cimrel.conf")))
StudySource = str | os.PathLike[str] | Mapping[str, Any] | Study


def packaged(group: str) -> dict[str, Path]:
    """The options of a config group, by name."""
    return {path.stem: path for path in sorted((CONF / group).glob("*.yaml"))}


def read_study(source: StudySource) -> tuple[dict[str, Any], str]:
    """The study as plain data, not yet validated, and the file that it came from."""
    if isinstance(source, Study):
        return _plain(source.model_dump(exclude_defaults=True, by_alias=True), 0), source.origin
    if isinstance(source, Mapping):
        return _plain(source, 0), ""
    require(isinstance(source, str | os.PathLike), "study", "should be a name, a path, a mapping or a Study")
    studies, path = packaged("study"), Path(source)
    if isinstance(source, str) and source in studies:
        path = studies[source]
    elif len(path.parts) == 1 and not path.suffix and not os.path.exists(path):
        raise InputError(unknown("packaged study", str(source), studies), "study")
    with located(file=str(path)):
        data = parse_yaml(decode(read_bytes(path)))
        require(isinstance(data, dict), "", "should hold a mapping with keys such as variables and components")
    return {"name": path.stem, **data}, str(path)


def validate_study(data: Mapping[str, Any], origin: str) -> Study:
    with located(file=origin):
        study = Study.checked(data)
    study._origin = origin
    return study


def _plain(value: Any, depth: int) -> Any:
    """A copy in dicts and lists, so that NumPy arrays and Hydra's containers serve too."""
    require(depth <= MAX_DEPTH, "study", f"is nested more than {MAX_DEPTH} deep")
    if isinstance(value, str | float | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return _plain(value.tolist(), depth)
    if isinstance(value, list) and set(map(type, value)) <= {float, int}:
        return list(value)
    if isinstance(value, Sequence):
        return [_plain(item, depth + 1) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
