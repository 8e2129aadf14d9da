"""Command-line overrides, in Hydra's grammar.

Hydra refuses unquoted formulas and non-ASCII text, and OmegaConf would expand `${...}` in a user's words.
So a value that the grammar rejects is taken as it stands, and overrides are applied to plain data.
"""

import copy
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import QuotedString
from hydra.errors import HydraException

from cimrel.pipeline.reading.yaml_reader import as_typed, parse_yaml, plain_scalar
from cimrel.reliability.errors import InputError, excerpt, located, require, unknown

MAX_JOBS = 10_000  # each has a folder; more candidates than this belong in design_points
_FORM = re.compile(r"(\+\+|\+|~)?([^=]+)(?:=(.*))?", re.DOTALL)
_WORD = re.compile(r"[^\s,:()\[\]{}]+")
_VERBATIM = ("output", "evaluations", "study")
# A new key here would be a new name, which nothing uses: without a `+` it is taken for a typing error.
_USER_NAMED = re.compile(r"study\.(index|variables|constants|define|components|gates|models|design_points(\.grid)?)")


@dataclass(frozen=True)
class Override:
    prefix: str
    key: str
    value: Any
    swept: bool = False


def parse_jobs(texts: Sequence[str], multirun: bool) -> list[list[Override]]:
    """The overrides of each job: one, or with `multirun` every combination of the swept values."""
    choices = [_parse(text, multirun) for text in texts]
    jobs = list(itertools.islice(itertools.product(*choices), MAX_JOBS + 1))
    require(len(jobs) <= MAX_JOBS, "", f"the sweep has more jobs than the limit of {MAX_JOBS:,}")
    return [list(job) for job in jobs]


def _parse(text: str, multirun: bool) -> list[Override]:
    match = _FORM.fullmatch(text)
    if not match or (match[3] is None and match[1] != "~"):
        raise InputError(f"{excerpt(text)} is not an override; write key=value")
    override = Override(match[1] or "", match[2].strip(), match[3])
    if override.prefix == "~":
        return [override]
    if override.key in _VERBATIM and match[3][:1] not in "'\"" and not (multirun and override.key == "study"):
        return [replace(override, value=None if match[3] == "null" else match[3])]
    with located(override.key):
        values, swept = _values(match[3], multirun, re.sub(r"\.\d+$", ".#", override.key))
        require(
            multirun or not swept,
            "",
            "has several values; add -m to sweep them, brackets for a list, or quotes for text",
        )
        require(values, "", "the sweep has no values")
    return [replace(override, value=value, swept=swept) for value in values]


def parse_value(text: str) -> Any:
    return _values(text, multirun=False, key="")[0][0]


def _values(text: str, multirun: bool, key: str) -> tuple[list[Any], bool]:
    try:
        parsed = OverridesParser.create().parse_override(f"key={text}")
        is_swept = parsed.is_sweep_override()
        values = itertools.islice(parsed.sweep_iterator(), MAX_JOBS + 1) if is_swept else [parsed.value()]
        words = _WORD.findall(text)
        return [_plain(value, key, words) for value in values], is_swept
    except (HydraException, RecursionError):
        parts = _split(text) if multirun else [text]
        return [parse_yaml(part, key) if part.startswith(("[", "{")) else part for part in parts], len(parts) > 1


def _plain(value: Any, key: str, words: list[str]) -> Any:
    """Hydra keeps no number's spelling, so each takes its own from the `words` of the text, in order."""
    if isinstance(value, dict):
        return {str(name): _plain(item, f"{key}.{name}", words) for name, item in value.items()}
    if isinstance(value, list):
        return [_plain(item, f"{key}.#", words) for item in value]
    if type(value) not in (int, float):
        return value.text if isinstance(value, QuotedString) else value
    place = next((place for place, word in enumerate(words) if plain_scalar(word) == value), None)
    text = str(value) if place is None else words[place]  # a range has no word for each value
    del words[: 0 if place is None else place + 1]
    return as_typed(value, text, key)


def _split(text: str) -> list[str]:
    """At the commas outside brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def apply(config: dict[str, Any], override: Override) -> None:
    """Set, add (`+key`) or delete (`~key`) one key of `config`, in place."""
    *parents, last = override.key.split(".")
    node: Any = config
    for depth, part in enumerate(parents):
        slot = _slot(node, part, parents[:depth], override)
        present = node[slot] if isinstance(node, list) else node.get(slot)
        if [*parents[:depth], part] == ["study", "responses"] and isinstance(present, str | list):
            present = present if [*parents, last][depth + 1].isdecimal() else {"of": present}
        # A copy, since YAML aliases share their values; and `system: series` makes way for a mapping.
        node[slot] = copy.copy(present) if isinstance(present, dict | list) else {}
        node = node[slot]
    slot = _slot(node, last, parents, override)
    if override.prefix == "~":
        del node[slot]
        return
    if parents == ["study", "system"] and last not in ("directed", "top") and last not in node:
        node.clear()
    node[slot] = override.value


def _slot(node: Any, part: str, parents: list[str], override: Override) -> Any:
    if isinstance(node, list):
        valid = part.isdecimal() and len(part) < 10 and int(part) < len(node)
        require(valid, override.key, f"{'.'.join(parents)} is a list of {len(node)}, numbered from 0")
        return int(part)
    needs_plus = not override.prefix and _USER_NAMED.fullmatch(".".join(parents))
    if part not in node and (override.prefix == "~" or needs_plus):
        hint = f" (+{override.key}=... adds it)" if needs_plus else ""
        raise InputError(unknown("key", part, node) + hint, override.key)
    return part
