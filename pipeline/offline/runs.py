"""Every stored run of a result's models, as rows of a table."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cimrel.pipeline.dispatch.known_runs import TabledRuns
from cimrel.pipeline.offline.opening import Opened, stored_job
from cimrel.pipeline.reading.runs_file import COLLAPSED, FAILED, ID
from cimrel.pipeline.solvers.chain import Link
from cimrel.pipeline.storage.evaluations import EvaluationLog, Run, run_id
from cimrel.pipeline.storage.output import Output
from cimrel.reliability.errors import located, require


def stored_runs(results: list[Opened]) -> Iterator[dict[str, Any]]:
    """Each once, though the jobs of a sweep share them. `known_runs` reads the table of a single model back."""
    links: dict[tuple[str, str], tuple[Output, Link]] = {}
    for result in results:
        with located(file=result.output.url):
            job = stored_job(json.loads(result.dataset.attrs["config"]), result.output)
            require(job.built.links, "--runs", "the study has no model, and so no runs")
        store = Output(job.evaluations)
        links |= {(store.root, link.folder): (store, link) for link in job.built.links}
    for store, link in links.values():
        runs = TabledRuns(link, store).runs | EvaluationLog(store, link.folder).read()
        yield from (_row(link, key, run) for key, run in runs.items())


def _row(link: Link, key: bytes, run: Run) -> dict[str, Any]:
    word = COLLAPSED if link.has_collapsed(run.error) else FAILED
    outputs = [word if run.error else "" if math.isnan(value) else value for value in run.values]
    cells = zip((*link.inputs, *link.outputs), (*np.frombuffer(key).tolist(), *outputs), strict=True)
    return {ID: run_id(key), **dict(cells), "run_model": link.name, "run_error": run.error}
