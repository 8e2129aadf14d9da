"""Read one output from a run's folder. A reader that cannot raises ValueError with the cause."""

import csv
import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cimrel.pipeline.reading.text import decode
from cimrel.pipeline.schema.models import OutputSpec
from cimrel.reliability.errors import InputError

STDOUT, STDERR = "stdout", "stderr"
_CUT_EXPONENT = re.compile(r"(?:[edq][-+]?[0-9]+|[-+][0-9]{3})(?![0-9.])", re.IGNORECASE)


class RunFolder:
    """Each file is read once, and each parser called once, however many outputs come from it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._texts: dict[str, str] = {}
        self._parsed: dict[Any, Any] = {}

    def text(self, name: str) -> str:
        if name not in self._texts:
            try:
                data = (self.path / name).read_bytes()
            except OSError:
                raise ValueError(f"the run left no file {name}") from None
            try:
                self._texts[name] = decode(data)
            except InputError:
                self._texts[name] = data.decode("latin-1").replace("\r\n", "\n")
        return self._texts[name]

    def parsed(self, parser: Callable[[Path], Any], name: str | None) -> Any:
        if (id(parser), name) not in self._parsed:
            try:
                self._parsed[id(parser), name] = parser(self.path / (name or ""))
            except (Exception, SystemExit) as error:
                raise ValueError(f"the parser raised {type(error).__name__}: {error}") from None
        return self._parsed[id(parser), name]


def read_texts(folder: RunFolder, name: str, spec: OutputSpec, parser: Callable[[Path], Any] | None) -> list[str]:
    """Every value that the output's reader finds."""
    if parser is not None:
        found = folder.parsed(parser, spec.file)
        return [str(value) for value in np.ravel(_member(found, name) if isinstance(found, Mapping) else found)]
    text = folder.text(spec.file or STDOUT)
    if spec.regex is not None:
        return [_with_exponent(match) for match in re.finditer(spec.regex, text, re.MULTILINE)]
    if spec.json_path is not None:
        return [str(value) for value in _flat(_json_values(json.loads(text), spec.json_path))]
    return text.split() if spec.csv is None else _column(text, spec.csv)


def chosen(texts: list[str], spec: OutputSpec) -> str:
    """The one value of a run. Where there are different ones, the study must say which."""
    if len(texts) < (spec.match if isinstance(spec.match, int) else 1):
        raise ValueError(f"found {len(texts)} values in {spec.file or STDOUT}")
    if spec.match is None and len(set(texts)) > 1:
        raise ValueError(f"found {len(texts)} values in {spec.file or STDOUT}; set match to first, last or a number")
    if isinstance(spec.match, int):
        return texts[spec.match - 1]
    return texts[-1] if spec.match == "last" else texts[0]


def _with_exponent(match: re.Match[str]) -> str:
    """Return the matched number with any exponent that follows it, lest a pattern read 1.0D+03 as 1."""
    group = match.re.groups
    rest = _CUT_EXPONENT.match(match.string, match.end(group)) if match[group] else None
    return (match[group] or "") + (rest[0] if rest else "")


def _member(container: Any, key: str) -> Any:
    try:
        return container[int(key) if isinstance(container, list) else key]
    except (LookupError, TypeError):
        raise ValueError(f"there is no entry {key!r}") from None


def _json_values(document: Any, path: str) -> list[Any]:
    """A name applied to a list is applied to each of its items."""
    for key in [path] if isinstance(document, dict) and path in document else filter(None, path.split(".")):
        each = isinstance(document, list) and not re.fullmatch("-?[0-9]+", key)
        document = [_member(item, key) for item in document] if each else _member(document, key)
    return document if isinstance(document, list) else [document]


def _flat(values: list[Any]) -> list[Any]:
    return [item for value in values for item in (_flat(value) if isinstance(value, list) else [value])]


def _column(text: str, title: str) -> list[str]:
    lines = [line for line in text.split("\n") if line.strip()]
    for delimiter in ",;\t":
        rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)]
        header = next((index for index, row in enumerate(rows) if title in row), None)
        if header is not None:
            if any(len(row) != len(rows[header]) for row in rows[header:]):
                raise ValueError("a row has another length than the header")
            cells = [row[rows[header].index(title)] for row in rows[header + 1 :]]
            return [cell.replace(",", ".") for cell in cells] if delimiter == ";" else cells
    raise ValueError(f"there is no column {title!r}")
