"""What the scripts share: throw-away runs, timing, and Markdown tables."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

import cimrel
from cimrel.pipeline.building.build import build
from cimrel.pipeline.config.sources import StudySource, read_study, validate_study
from cimrel.reliability.problem import Problem

PAPERS = json.loads((Path(__file__).parent.parent / "tests/data/papers.json").read_text())
_MEASURING = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
output = subprocess.run(sys.argv[1:], check=True, capture_output=True, text=True).stdout
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(json.dumps([time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024, output]))
"""


def problem_of(study: StudySource) -> Problem:
    return build(validate_study(*read_study(study))).problem


def fresh_run(study: StudySource, *overrides: str, client: Any = None) -> xr.Dataset:
    with tempfile.TemporaryDirectory() as output, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return cimrel.run(study, [f"output={output}", *overrides], client=client)


class Timed(NamedTuple):
    result: Any
    cpu: float
    wall: float


def timed(function: Callable[..., Any], *arguments: Any) -> Timed:
    cpu, wall = time.process_time(), time.perf_counter()
    return Timed(function(*arguments), time.process_time() - cpu, time.perf_counter() - wall)


class Command(NamedTuple):
    wall: float
    cpu: float
    megabytes: float
    """Peak resident memory."""
    output: str


def command(*words: str) -> Command:
    return process(sys.executable, "-m", "cimrel", *words)


def process(*words: str) -> Command:
    """A child of this large process would inherit its peak memory, so a small one stands between."""
    words = (sys.executable, "-c", _MEASURING, *words)
    found = subprocess.run(words, check=True, stdout=subprocess.PIPE)
    return Command(*json.loads(found.stdout))


def print_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Each row as soon as it is measured."""
    print("|", " | ".join(map(str, header)), "|\n|" + "---|" * len(header))
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)
    print()


def chosen_parts(parser: argparse.ArgumentParser, parts: Mapping[str, Any]) -> argparse.Namespace:
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; by default all")
    arguments = parser.parse_args()
    for name in set(arguments.parts) - set(parts):
        parser.error(f"unknown part {name}")
    arguments.parts = arguments.parts or list(parts)
    return arguments
