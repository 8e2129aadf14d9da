"""Run any method but Monte Carlo: designs in parallel, or all together where the method shares its work."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np

from cimrel.pipeline.config import Job, method_module
from cimrel.pipeline.execution.context import Context
from cimrel.pipeline.execution.dispatch import Dispatcher
from cimrel.pipeline.execution.evaluation import Evaluator
from cimrel.pipeline.storage.background import BackgroundWrites
from cimrel.pipeline.storage.chunks import ChunkStore, encode
from cimrel.pipeline.storage.estimates import from_chunk, to_chunk
from cimrel.reliability.methods.protocol import Estimate, Evaluate, Model, Sweep, shared_evenly, stack
from cimrel.reliability.problem import Problem

# Designs on formulas are cut into this many tasks, or into four for each worker if that is more.
_TASKS, _TASKS_PER_THREAD = 512, 4
_WRITERS = 8


@dataclass(frozen=True, eq=False)
class EstimateTask:
    first: int
    problem: Problem
    """Of the designs from `first` on that this task does."""
    method: str
    options: Any
    seed: int


def estimate_tasks(job: Job, designs: Sequence[int] | None = None, threads: int = 1) -> list[EstimateTask]:
    """For `designs`, by default all. A task has consecutive ones."""
    problem = job.built.problem
    designs = range(problem.designs) if designs is None else designs
    size = math.ceil(len(designs) / max(_TASKS, _TASKS_PER_THREAD * threads))
    if _together(job):
        size = problem.designs
    elif problem.has_models:
        size = 1
    stretches = np.split(designs, np.flatnonzero(np.diff(designs) > 1) + 1)
    parts = [stretch[first : first + size] for stretch in stretches for first in range(0, len(stretch), size)]
    return [EstimateTask(int(p[0]), problem.select(p), job.method, job.options, job.settings.seed) for p in parts]


def _together(job: Job) -> bool:
    return hasattr(method_module(job.method), "estimate_sweep")


def estimate_chunks(context: Context) -> ChunkStore:
    job = context.job
    return ChunkStore(context.output, context.key(job.method, asdict(job.options), version("cimrel"), with_system=True))


def run_estimates(context: Context) -> Sweep:
    job, problem = context.job, context.job.built.problem
    if not problem.has_models:
        return _on_workers(context)
    # No estimate is stored here: the method is replayed on the stored runs, which is what resumes it.
    with Dispatcher(context) as dispatcher:

        def drive(task: EstimateTask) -> list[Estimate]:
            return estimate_designs(task, Evaluator(task.problem, job.built.links, dispatcher.solver(task.first)))

        sweep = _stacked({task.first: estimates for task, estimates in dispatcher.map(drive, estimate_tasks(job))})
    calls = dispatcher.calls()
    return replace(sweep, calls=shared_evenly(int(calls.sum()), problem.designs) if _together(job) else calls)


def _stacked(finished: dict[int, list[Estimate]]) -> Sweep:
    return stack([estimate for first in sorted(finished) for estimate in finished[first]])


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
        for task, estimates in context.pool.map(estimate_designs, tasks):
            writes.submit(partial(_store, chunks, task.first, estimates))
            found.update(enumerate(estimates, start=task.first))
            context.progress.advance(len(estimates))
    return stack([found[design] for design in range(designs)])


def _store(chunks: ChunkStore, first: int, estimates: list[Estimate]) -> None:
    chunks.write(str(first), encode(to_chunk(estimates)))


def estimate_designs(task: EstimateTask, evaluate: Evaluate | None = None) -> list[Estimate]:
    module, problem = method_module(task.method), task.problem
    evaluate = evaluate or problem.evaluate_formulas
    if hasattr(module, "estimate_sweep"):
        return list(module.estimate_sweep(problem, evaluate, task.options, task.seed))
    estimates = []
    for design in range(problem.designs):
        model = Model(problem, design, evaluate)
        try:
            estimates.append(module.estimate(model, task.options, task.seed))
        except (ArithmeticError, np.linalg.LinAlgError) as error:  # the other designs may still succeed
            estimates.append(model.give_up("numerical_error", f"{type(error).__name__}: {error}"))
    return estimates
