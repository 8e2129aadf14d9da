"""What a method that learns from runs starts with: the earlier runs, and its own choices if it was interrupted.

Which runs it started from is recorded. A job that is resumed starts from the same, and then follows its journal: it
does not take its own runs for earlier ones.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

import numpy as np

from cimrel.pipeline.context import Context
from cimrel.pipeline.dispatch.dispatcher import Dispatcher
from cimrel.pipeline.solvers.chain import Link
from cimrel.pipeline.storage.output import Output
from cimrel.pipeline.storage.provenance import read_journal, write_to_journal
from cimrel.reliability.arrays import Floats
from cimrel.reliability.journal import Journal
from cimrel.reliability.known_runs import KnownRuns
from cimrel.reliability.problem import Problem

_START = "runs at the start"

Row = dict[str, float]
"""The inputs and responses of one run, or of one run of each of several models, by name."""


def with_past(problem: Problem, context: Context, dispatcher: Dispatcher) -> Problem:
    """The problem with its known runs and its journal. Another release starts a new journal, from all runs."""
    job, ledgers = context.job, dispatcher.ledgers
    tables = [ledger.tabled.unrequested for ledger in ledgers.values()]
    target = [str(job.built.study.target)] if context.part else []  # to an optimisation it is a limit
    key = context.key(job.method.name, asdict(job.options), version("cimrel"), tables, *target, with_system=True)
    place = Output(job.evaluations), job.built.links[0].folder, key
    entries = read_journal(*place)

    def write(name: str, choice: Any) -> None:
        if not context.attributes.get("partial"):
            write_to_journal(*place, name, choice)

    runs = {name: ledger.usable_runs() if job.options.reuse else {} for name, ledger in ledgers.items()}
    if (ids := entries.pop(_START, None)) is None:
        write(_START, ids := {name: sorted(runs[name]) for name in runs})
    choices = {name: np.reshape(values, shape) for name, (shape, values) in entries.items()}
    journal = Journal(choices, lambda name, choice: write(name, [choice.shape, choice.ravel().tolist()]))
    return replace(problem, known_runs=_known_runs(job.built.links, runs, ids), journal=journal)


def _known_runs(
    links: Sequence[Link], runs: Mapping[str, Mapping[str, tuple[bytes, Floats]]], ids: Mapping[str, Sequence[str]]
) -> KnownRuns | None:
    rows: list[Row] = [{}]
    for link in links:
        chosen = [runs[link.name][each] for each in ids.get(link.name, ()) if each in runs[link.name]]
        names = (*link.inputs, *link.response_names)
        own = [dict(zip(names, [*np.frombuffer(key), *values], strict=True)) for key, values in chosen]
        rows = _joined(rows, own, names) if link is not links[0] else own
    if not rows:
        return None
    inputs = np.array([[row[name] for link in links for name in link.inputs] for row in rows])
    responses = {name: np.array([row[name] for row in rows]) for link in links for name in link.response_names}
    return KnownRuns(tuple(link.arguments for link in links), inputs, responses)


def _joined(rows: Sequence[Row], others: Sequence[Row], names: Sequence[str]) -> list[Row]:
    """Pair each run with one of the other model that agrees on all they share, so that every run is used."""
    shared = [name for name in names if rows and name in rows[0]]
    groups: dict[tuple[float, ...], tuple[list[Row], list[Row]]] = defaultdict(lambda: ([], []))
    for side, table in enumerate((rows, others)):
        for row in table:
            groups[tuple(row[name] for name in shared)][side].append(row)
    return [
        left[index % len(left)] | right[index % len(right)]
        for left, right in groups.values()
        for index in range(max(len(left), len(right)) if left and right else 0)
    ]
