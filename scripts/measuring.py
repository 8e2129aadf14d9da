"""What the scripts share: throw-away runs, timing, and Markdown tables."""

import argparse
import json
import os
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
    megabytes: float
    """Peak resident memory."""


def command(*words: str, cache: str | None = None) -> Command:
    """The `cimrel` command in a process of its own; with `cache`, as if nothing had been compiled yet."""
    environment = os.environ | ({"CIMREL_CACHE": cache, "NUMBA_CACHE_DIR": cache} if cache else {})
    # A child of this large process would inherit its peak memory, so a small one stands between.
    report = "import resource, subprocess, sys, time; start = time.perf_counter()\n"
    report += "subprocess.run(sys.argv[1:], check=True, capture_output=True)\n"
    report += "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"
    words = (sys.executable, "-c", report, sys.executable, "-m", "cimrel", *words)
    return Command(
        *map(float, subprocess.run(words, env=environment, check=True, stdout=subprocess.PIPE).stdout.split())
    )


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
