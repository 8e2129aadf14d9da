"""YAML as an engineer means it: `1e6` and `-.5` are numbers, `010` is ten, and `no` is a word.

Values are built from the parser's events, so keys stay text, duplicates are seen, and nesting and aliases
are limited before they cost anything.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import yaml

from cimrel.reliability.errors import InputError, excerpt

# Far past any study, and small enough that a hostile file is refused within seconds.
MAX_DEPTH = 32
MAX_VALUES = 2_000_000
MAX_ALIASED_SIZE = 5_000_000

_TEXT_KEYS = re.compile(
    r"(.*\.)?models\.[^.]+\.(version|licence|environment\..+|command\.#|outputs\.[^.]+\.(csv|json))"
    r"|(cluster\.)?(account|queue)"
)
"""Keys whose values are text even if they look like numbers: 1.10 is another version than 1.1. # is any item."""

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_INTEGER = re.compile(rf"[-+]?{_DIGITS}")
_FLOAT = re.compile(rf"[-+]?(?:{_DIGITS}\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_WORDS = {
    **dict.fromkeys(("", "~", "null")),
    **{"true": True, "false": False, ".inf": float("inf"), "-.inf": float("-inf"), ".nan": float("nan")},
}


def parse_yaml(text: str, key: str = "") -> Any:
    """The one document in `text`, as dicts, lists, numbers and text; None if there is none. It stands under `key`."""
    reader = _Reader(yaml.parse(text, Loader=_LOADER))
    try:
        documents = [reader.value(next(reader.events), 0, key) for event in reader.events if _starts(event)]
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line = text.split("\n")[mark.line] if mark and mark.line <= text.count("\n") else ""
        hint = "; indent with spaces, not tabs" if "\t" in line else ""
        if "\xa0" in text:
            hint += "; the file has a no-break space, which YAML does not take for a space"
        raise InputError(f"not valid YAML: {error.problem}{hint}", f"line {mark.line + 1}" if mark else "") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from None
    documents = [document for document in documents if document is not None]
    if len(documents) > 1:
        raise InputError("holds more than one YAML document")
    return documents[0] if documents else None


def _starts(event: Any) -> bool:
    return isinstance(event, yaml.DocumentStartEvent)


def plain_scalar(text: str) -> Any:
    """What a word without quotes stands for."""
    if len(text) < 19 and _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _FLOAT.fullmatch(text) else _WORDS.get(text.lower(), text)


def as_typed(value: Any, text: str, key: str) -> Any:
    """The value that was read from `text`; or that text, if it is a number under one of `_TEXT_KEYS`."""
    return text if type(value) in (int, float) and _is_text_key(key) else value


@lru_cache(64)  # the items of a long list share their key
def _is_text_key(key: str) -> bool:
    return bool(_TEXT_KEYS.fullmatch(key))


def _refusal(event: Any, cause: str) -> InputError:
    return InputError(cause, f"line {event.start_mark.line + 1}")


class _Reader:
    def __init__(self, events: Iterator[Any]) -> None:
        self.events = events
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = self._size = self._aliased = 0

    def value(self, event: Any, depth: int, key: str) -> Any:
        self._values += 1
        if depth > MAX_DEPTH or self._values > MAX_VALUES:
            raise _refusal(event, f"the limits are {MAX_DEPTH} levels of nesting and {MAX_VALUES:,} values")
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if event.tag not in (None, "!"):
            raise _refusal(event, f"YAML tags such as {excerpt(event.tag)} are not allowed")
        before = self._size
        self._size += 1 + len(getattr(event, "value", ""))
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style else as_typed(plain_scalar(event.value), event.value, key)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.value(item, depth + 1, f"{key}.#") for item in self._until(yaml.SequenceEndEvent)]
        else:
            value = self._mapping(depth, key)
        if event.anchor:
            self._anchors[event.anchor] = value, self._size - before
        return value

    def _until(self, end: type) -> Iterator[Any]:
        while not isinstance(event := next(self.events), end):
            yield event

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise _refusal(event, f"the alias {excerpt(event.anchor)} has no finished anchor before it")
        value, size = self._anchors[event.anchor]
        self._size += size
        self._aliased += size
        if self._aliased > MAX_ALIASED_SIZE:
            raise _refusal(event, f"aliases expand to more than the limit of {MAX_ALIASED_SIZE:,} characters")
        return value

    def _mapping(self, depth: int, parent: str) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key in self._until(yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent):
                raise _refusal(key, "a key must be plain text; put quotes around a value that starts with {")
            if key.value in own:
                raise _refusal(key, f"duplicate key {excerpt(key.value)}")
            value = self.value(
                next(self.events), depth + 1, parent if key.value == "<<" else f"{parent}.{key.value}".removeprefix(".")
            )
            if key.value != "<<":
                own[key.value] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise _refusal(key, "<< merges mappings only")
                merged = source | merged
        return merged | own
