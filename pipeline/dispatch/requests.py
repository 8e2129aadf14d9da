"""Ask for runs by hand, in a table that the user fills in."""

import csv
import io
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from cimrel.pipeline.config.job import Job
from cimrel.pipeline.reading.runs_file import ID
from cimrel.pipeline.solvers.chain import Link
from cimrel.pipeline.storage.evaluations import run_id
from cimrel.pipeline.storage.output import Output, storage_errors
from cimrel.reliability.errors import require

_MOST_SAMPLES = 10_000  # nobody makes more runs by hand; it is Monte Carlo's default that was not meant


def require_few_samples(job: Job) -> None:
    """Refuse a sampling method that would ask for too many runs by hand."""
    if job.is_sampled and any(link.is_manual for link in job.built.links):
        most = _MOST_SAMPLES // job.built.problem.runs_per_point
        cause = f"a model that is run by hand takes at most {most:,}; use method=kriging"
        require(job.options.samples <= most, "method.samples", cause)


def file_name(link: Link, links: Sequence[Link]) -> str:
    first = next(each for each in links if each.is_manual)
    return "requests.csv" if link is first else f"requests-{link.name}.csv"


def write_requests(output: Output, name: str, link: Link, keys: Iterable[bytes]) -> str:
    """Write the table of requests, and return what to tell the user. An earlier one with entries is kept too."""
    rows = [[run_id(key), *np.frombuffer(key).tolist(), *[""] * len(link.outputs)] for key in keys]
    with storage_errors(output):
        kept = _set_aside(output, name, link)
        output.write(name, _table([_header(link), *rows]))
    ask = f"models.{link.name} needs {len(rows):,} run(s) by hand. Fill in their outputs in {output.shown(name)}"
    advice = "list the file under known_runs, and give the same command again"
    return f"{ask}, {advice}" + (f". The earlier file, with your entries, is now {kept}" if kept else "")


def withdraw_requests(output: Output, name: str, link: Link) -> None:
    with storage_errors(output):
        if output.exists(name) and _is_blank(output.read(name), link):
            output.remove(name)


def _set_aside(output: Output, name: str, link: Link) -> str:
    if not output.exists(name) or _is_blank(output.read(name), link):
        return ""
    names = (name.replace(".csv", f".{number}.csv") for number in itertools.count(1))
    free = next(each for each in names if not output.exists(each))
    output.write(free, output.read(name))
    return output.shown(free)


def _is_blank(content: bytes, link: Link) -> bool:
    header = _table([_header(link)])
    rows = content.removeprefix(header).splitlines()
    return content.startswith(header) and all(row.endswith(b"," * len(link.outputs)) for row in rows)


def _header(link: Link) -> list[str]:
    return [ID, *link.inputs, *link.outputs]


def _table(rows: Sequence[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()
