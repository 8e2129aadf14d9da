"""The options of Hydra's groups: the packaged ones, and a user's own files under `--config-dir`.

Hydra composes the packaged ones. A user's file is read as a study file is, so that `${...}` stays text and `01:00:00`
a time, and its defaults list is followed here, by Hydra's rules.
"""

import copy
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, reduce
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from omegaconf import OmegaConf

from cimrel.pipeline.config.sources import CONF, packaged, read_study
from cimrel.pipeline.reading.text import decode, read_bytes
from cimrel.pipeline.reading.yaml_reader import parse_yaml
from cimrel.reliability.errors import InputError, excerpt, located, require, unknown

_SELF = "_self_"
_EXAMPLES = {"cluster": "slurm", "method": "kriging", "study": "side_impact"}
_PACKAGE = re.compile(r"^#\s*@package\s+(\S+)", re.MULTILINE)


@dataclass(frozen=True)
class Layer:
    """The keys that one file gives to an option."""

    keys: Mapping[str, Any]
    file: str = ""
    """The user's file; empty for a packaged one."""


class Groups:
    def __init__(self, config_dir: Path | None = None) -> None:
        require(config_dir is None or config_dir.is_dir(), "--config-dir", f"{config_dir} is not a folder")
        self._folder = config_dir

    def own(self, group: str) -> dict[str, Path]:
        """The user's files of a group, by name."""
        files = sorted((self._folder / group).glob("*.y*ml")) if self._folder else []
        return {path.stem: path for path in files if path.suffix in (".yaml", ".yml")}

    def option(self, group: str, name: str) -> dict[str, Any]:
        """Its keys."""
        return reduce(merged, (layer.keys for layer in self.layers(group, name)), dict[str, Any]())

    def layers(self, group: str, name: str, within: tuple[str, ...] = ()) -> list[Layer]:
        """What an option is merged from, in order. `within` are the options that extend it."""
        own, ours = self.own(group), packaged(group)
        if name in own:
            with located(file=str(own[name])):
                require(name not in ours, "", f"has the name of a packaged {group}; rename it, and extend {name} in it")
                require(name not in within, "defaults", f"go round in a circle: {', '.join([*within, name])}")
                return self._extended(group, own[name], (*within, name))
        if name not in ours:
            raise InputError(unknown(group, name, [*ours, *own]), "defaults" if within else group)
        return [Layer(read_study(name)[0] if group == "study" else copy.deepcopy(_composed(f"{group}={name}")[group]))]

    def _extended(self, group: str, path: Path, within: tuple[str, ...]) -> list[Layer]:
        text = decode(read_bytes(path))
        keys, package = parse_yaml(text), _PACKAGE.search(text)
        require(isinstance(keys, dict), "", f"should hold a mapping with the keys of a {group}")
        require(not package or package[1] in (group, "_group_"), "", f"its @package can only be {group}")
        if "defaults" not in keys and group != "study":
            require(
                "name" in keys,
                "defaults",
                f"is missing; name the {group} that this one extends, as [{_EXAMPLES[group]}]",
            )
            keys["defaults"] = [keys["name"]]
        entries = keys.pop("defaults", None) or []
        require(isinstance(entries, list), "defaults", f"should be a list, as [{_EXAMPLES[group]}, {_SELF}]")
        layers = []
        for entry in entries if _SELF in entries else [*entries, _SELF]:
            layers += [Layer(keys, str(path))] if entry == _SELF else self.layers(group, _named(group, entry), within)
        return [*layers, Layer({"name": keys.get("name", path.stem)}, str(path))] if group == "study" else layers


def default_config() -> dict[str, Any]:
    """The whole configuration, with no study yet."""
    return copy.deepcopy(_composed())


def _named(group: str, entry: Any) -> str:
    """The option in an entry of a defaults list: `slurm`, `/cluster/slurm@_here_` or `/cluster@_here_: slurm`."""
    text = "/".join(map(str, *entry.items())) if isinstance(entry, dict) and len(entry) == 1 else str(entry)
    found = re.fullmatch(rf"(?:/?{group}(?:@_here_)?/)?([^/@\s]+?)(?:\.ya?ml)?(?:@_here_)?", text)
    if not found:
        raise InputError(f"{excerpt(text)} should be {_SELF}, or another option of the group {group}", "defaults")
    return found[1]


def merged(base: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Mappings are merged key by key, and anything else is replaced."""
    both = dict(base)
    for key, value in later.items():
        both_map = isinstance(value, dict) and isinstance(base.get(key), dict)
        both[key] = merged(base[key], value) if both_map else value
    return both


@cache
def _composed(*choices: str) -> dict[str, Any]:
    # The caller may be a Hydra application itself, whose state must be there again afterwards.
    outer = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(str(CONF), version_base="1.3"):
            container = OmegaConf.to_container(compose("config", list(choices)))
    finally:
        GlobalHydra.instance().hydra = outer
    assert isinstance(container, dict)
    return {str(key): value for key, value in container.items()}
