"""Run the methods that end in an `Estimate` for each design: as tasks on formulas, and on dispatched model runs."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np

from cimrel.pipeline.config.job import Job
from cimrel.pipeline.context import Context
from cimrel.pipeline.dispatch.dispatcher import Dispatcher
from cimrel.pipeline.dispatch.evaluation import Evaluator
from cimrel.pipeline.running.reuse import with_past
from cimrel.pipeline.storage.background import BackgroundWrites
from cimrel.pipeline.storage.chunks import ChunkStore, encode
from cimrel.pipeline.storage.estimates import from_chunk, to_chunk
from cimrel.reliability.estimation.abilities import Kind
from cimrel.reliability.estimation.estimate import Estimate, Sweep, shared_evenly, stack
from cimrel.reliability.estimation.model import Evaluate
from cimrel.reliability.estimation.watching import Interim, watched_by
from cimrel.reliability.methods.catalogue import Method
from cimrel.reliability.problem import Problem

_TASKS = 64  # designs on formulas are cut into this many tasks, whose overhead is then about a second in all
_TASKS_PER_THREAD = 4  # or into this many for each worker, if that is more
_WRITERS = 8  # enough for an object store, since a task takes far longer than its chunk's write


@dataclass(frozen=True, eq=False)
class EstimateTask:
    first: int
    problem: Problem
    """Of the designs from `first` on that this task does."""
    method: Method
    options: Any
    seed: int


def estimate_tasks(job: Job, designs: Sequence[int] | None = None, threads: int = 1) -> list[EstimateTask]:
    """For `designs`, by default all. A task has consecutive ones, in whole chains."""
    problem = job.built.problem
    designs = range(problem.designs) if designs is None else designs
    chain = job.method.abilities.chain(job.options)
    chains = math.ceil(len(designs) / max(_TASKS, _TASKS_PER_THREAD * threads) / chain)
    size = problem.designs if job.method.kind is Kind.WHOLE_SWEEP else chain * (1 if problem.has_models else chains)
    stretches = np.split(designs, np.flatnonzero(np.diff(designs) > 1) + 1)
    parts = [stretch[first : first + size] for stretch in stretches for first in range(0, len(stretch), size)]
    return [EstimateTask(int(p[0]), problem.select(p), job.method, job.options, job.settings.seed) for p in parts]


def estimate_chunks(context: Context) -> ChunkStore:
    """Where this job's finished estimates are kept. Another version of cimrel computes them again."""
    job = context.job
    parts = job.method.name, asdict(job.options), version("cimrel"), job.built.problem.quantiles
    return ChunkStore(context.output, context.key(*parts, with_system=True))


def run_estimates(context: Context) -> Sweep:
    """With formulas, whole designs are tasks. With models, the method runs here and only its points are."""
    return (
        _on_dispatched_runs(context)
        if context.job.built.problem.with_response_columns.has_models
        else _on_workers(context)
    )


def _on_dispatched_runs(context: Context) -> Sweep:
    """No estimate is stored: the method is replayed on the stored runs, which is what resumes it."""
    job, latest = context.job, deque[Interim](maxlen=1)
    with Dispatcher(context) as dispatcher:
        dispatcher.monitor.interim = lambda: latest[0] if latest else None

        def drive(task: EstimateTask) -> list[Estimate]:
            with watched_by(lambda interim: latest.append(interim._replace(design=task.first + interim.design))):
                return estimate_designs(task, Evaluator(task.problem, job.built.links, dispatcher.solver(task.first)))

        tasks = dispatched_tasks(context, dispatcher)
        finished = {task.first: estimates for task, estimates in dispatcher.map(drive, tasks)}
    sweep = stack([estimate for first in sorted(finished) for estimate in finished[first]])
    return with_calls(sweep, job, dispatcher)


def dispatched_tasks(context: Context, dispatcher: Dispatcher) -> list[EstimateTask]:
    """With the earlier runs and choices that they start from, if the method can learn from those."""
    tasks = estimate_tasks(context.job)
    if not context.job.method.abilities.learns:
        return tasks
    return [replace(task, problem=with_past(task.problem, context, dispatcher)) for task in tasks]


def with_calls(sweep: Sweep, job: Job, dispatcher: Dispatcher) -> Sweep:
    """Counted as runs of the models, of which several points or designs may share one."""
    calls, chain = dispatcher.calls(), job.method.abilities.chain(job.options)
    if job.method.kind is Kind.WHOLE_SWEEP:
        totals = (max(int(each.sum()) - dispatcher.repeated_failures, 0) for each in (calls, sweep.failed_calls))
        made, failed = (shared_evenly(total, len(calls)) for total in totals)
        return replace(sweep, calls=made, failed_calls=failed)
    for first in range(0, len(calls), chain):  # a chain's runs all stand under its first design
        own = np.cumsum(sweep.calls[first : first + chain])
        if own[-1]:
            calls[first : first + chain] = np.diff(own * calls[first] // own[-1], prepend=0)
    return replace(sweep, calls=calls)


def stored_estimates(context: Context) -> dict[int, Estimate]:
    """By design. A chunk is named for the first of its designs."""
    chunks, found = estimate_chunks(context), dict[int, Estimate]()
    for name in filter(str.isdecimal, chunks.names()):
        if chunk := chunks.read(name):
            found.update(enumerate(from_chunk(chunk), start=int(name)))
        else:
            context.progress.note(f"warning: {chunks.shown(name)} is missing or cut off, and is computed again")
    return found


def _on_workers(context: Context) -> Sweep:
    designs, chunks, found = context.job.built.problem.designs, estimate_chunks(context), stored_estimates(context)
    context.progress.expect(designs, "designs")
    context.progress.advance(len(found))
    missing = [design for design in range(designs) if design not in found]
    tasks = estimate_tasks(context.job, missing, context.pool.threads) if missing else []
    with BackgroundWrites(_WRITERS) as writes:
        for task, estimates in context.pool.map(estimate_designs, tasks, is_formulas=True):
            writes.submit(partial(_store, chunks, task.first, estimates))
            found.update(enumerate(estimates, start=task.first))
            context.progress.advance(len(estimates))
    return stack([found[design] for design in range(designs)])


def _store(chunks: ChunkStore, first: int, estimates: list[Estimate]) -> None:
    chunks.write(str(first), encode(to_chunk(estimates)))


def estimate_designs(task: EstimateTask, evaluate: Evaluate | None = None) -> list[Estimate]:
    """By default on the problem's own formulas."""
    return task.method.estimate(task.problem, evaluate or task.problem.evaluate_formulas, task.options, task.seed)
