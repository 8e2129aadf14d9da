"""What a method that learns the models starts with: their solvers, earlier runs, and its own earlier choices.

Which runs it started from is recorded. A job that is resumed starts from the same, and then follows its journal: it
does not take its own runs for earlier ones.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np

from cimrel.pipeline.context import Context
from cimrel.pipeline.dispatch.dispatcher import Dispatcher
from cimrel.pipeline.running.quick_models import function_if_quick, timed_coarse
from cimrel.pipeline.solvers.chain import Link
from cimrel.pipeline.storage.output import Output
from cimrel.pipeline.storage.provenance import read_journal, write_to_journal
from cimrel.reliability.arrays import Floats
from cimrel.reliability.journal import Journal
from cimrel.reliability.models import Solvers
from cimrel.reliability.problem import Problem

_START = "runs at the start"


def with_past(problem: Problem, context: Context, dispatcher: Dispatcher) -> Problem:
    """The problem with its solvers and its journal. Another release starts a new journal, from all runs."""
    job, ledgers = context.job, dispatcher.ledgers
    tables = [ledger.tabled.unrequested for ledger in ledgers.values()]
    target = [str(job.built.study.target)] if context.part else []  # to an optimisation it is a limit
    budget = [] if context.most_runs is None else [context.most_runs]
    parts = job.method.name, asdict(job.options), version("cimrel"), tables, *target, *job.built.coarse_fingerprints
    key = context.key(*parts, *budget, with_system=True)
    place = Output(job.evaluations), job.built.links[0].folder, key
    entries = read_journal(*place)

    def write(name: str, choice: Any) -> None:
        if not context.attributes.get("partial"):
            write_to_journal(*place, name, choice)

    stored = {name: ledger.usable_runs() for name, ledger in ledgers.items()}
    runs = {name: own if job.options.reuse else {} for name, own in stored.items()}
    failed = {name: ledger.failed_points() if job.options.reuse else {} for name, ledger in ledgers.items()}
    if (ids := entries.pop(_START, None)) is None:
        write(_START, ids := {name: sorted([*runs[name], *failed[name]]) for name in runs})
    choices = {name: np.reshape(values, shape) for name, (shape, values) in entries.items()}
    journal = Journal(choices, lambda name, choice: write(name, [choice.shape, choice.ravel().tolist()]))
    known = {name: own for name in runs if (own := _as_arrays(runs[name], ids.get(name, ())))}
    if_quick = partial(function_if_quick, context, journal, [name for name in stored if stored[name]])
    solve = dispatcher.solver(0)
    solvers = Solvers(
        lambda model, points: solve(ledgers[model].link, points),
        known,
        if_quick,
        partial(timed_coarse, job.built),
        context.most_runs,
        {name: _as_points(own, ids.get(name, ()), ledgers[name].link) for name, own in failed.items()},
    )
    return replace(problem, solvers=solvers, journal=journal)


def _as_arrays(runs: Mapping[str, tuple[bytes, Floats]], ids: Sequence[str]) -> tuple[Floats, Floats] | None:
    chosen = [runs[each] for each in ids if each in runs]
    return (
        (np.array([np.frombuffer(key) for key, _ in chosen]), np.array([row for _, row in chosen])) if chosen else None
    )


def _as_points(keys: Mapping[str, bytes], ids: Sequence[str], link: Link) -> Floats:
    return np.reshape([np.frombuffer(keys[each]) for each in ids if each in keys], (-1, len(link.inputs)))
