"""Which earlier runs a method that learns from them starts with.

The choice is recorded, and a job that is resumed or repeated makes the same one: it then replays its own runs, and
does not take them for earlier ones.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import version

import numpy as np

from cimrel.pipeline.context import Context, NotStoredError
from cimrel.pipeline.dispatch.dispatcher import Dispatcher
from cimrel.pipeline.solvers.chain import Link
from cimrel.pipeline.storage.output import Output
from cimrel.pipeline.storage.provenance import Start, read_start, write_start
from cimrel.reliability.arrays import Floats
from cimrel.reliability.known_runs import KnownRuns

Row = dict[str, float]
"""The inputs and responses of one run, or of one run of each of several models, by name."""


def starting_runs(
    context: Context, dispatcher: Dispatcher, replay: Callable[[KnownRuns | None], object]
) -> KnownRuns | None:
    """`replay` runs the method on the stored runs alone, and raises `NotStoredError` if it asks for another."""
    job, ledgers = context.job, dispatcher.ledgers
    runs = {name: ledger.usable_runs() for name, ledger in ledgers.items()}
    tables = [ledger.tabled.unrequested for ledger in ledgers.values()]
    target = [str(job.built.study.target)] if context.part else []  # to an optimisation it is a limit
    key = context.key(job.method.name, asdict(job.options), tables, *target, with_system=True)
    place = Output(job.evaluations), job.built.links[0].fingerprint, key
    start = read_start(*place)
    if not start or start.version != version("cimrel"):
        before, start = (
            start.runs if start else {},
            Start(version("cimrel"), {name: sorted(runs[name]) for name in runs}),
        )
        # A job that was finished by another version, which may have kept no record, must cost nothing now.
        with suppress(NotStoredError):
            if any(runs.values()):
                replay(_known_runs(job.built.links, runs, before))
                start = start._replace(runs=before)
        if not context.attributes.get("partial"):
            write_start(*place, start)
    return _known_runs(job.built.links, runs, start.runs)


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
