"""Run any method but Monte Carlo: designs in parallel, or all together where the method shares its work."""

from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from typing import Any

import numpy as np

from cimrel.pipeline.config import Job, method_module
from cimrel.pipeline.execution.context import Context
from cimrel.pipeline.execution.dispatch import Dispatcher
from cimrel.pipeline.execution.evaluation import Evaluator
from cimrel.pipeline.storage.chunks import ChunkStore, encode
from cimrel.pipeline.storage.estimates import from_chunk, to_chunk
from cimrel.reliability.methods.protocol import Estimate, Evaluate, Model, Sweep, shared_evenly, stack
from cimrel.reliability.problem import Problem

_MOST_TASKS = 512


@dataclass(frozen=True, eq=False)
class EstimateTask:
    first: int
    problem: Problem
    """Of the designs from `first` on that this task does."""
    method: str
    options: Any
    seed: int


def estimate_tasks(job: Job) -> list[EstimateTask]:
    problem = job.built.problem
    size = problem.designs if _together(job) else 1 if problem.has_models else -(-problem.designs // _MOST_TASKS)
    parts = {
        first: problem.at_points(problem.design_points[first : first + size])
        for first in range(0, problem.designs, size)
    }
    return [EstimateTask(first, part, job.method, job.options, job.settings.seed) for first, part in parts.items()]


def _together(job: Job) -> bool:
    return hasattr(method_module(job.method), "estimate_sweep")


def estimate_chunks(context: Context) -> ChunkStore:
    job = context.job
    return ChunkStore(context.output, context.key(job.method, asdict(job.options), version("cimrel"), with_system=True))


def run_estimates(context: Context) -> Sweep:
    job, problem, tasks = context.job, context.job.built.problem, estimate_tasks(context.job)
    if not problem.has_models:
        return _stacked(_on_workers(context, tasks))
    # No estimate is stored here: the method is replayed on the stored runs, which is what resumes it.
    with Dispatcher(context) as dispatcher:

        def drive(task: EstimateTask) -> list[Estimate]:
            return estimate_designs(task, Evaluator(task.problem, job.built.links, dispatcher.solver(task.first)))

        sweep = _stacked({task.first: estimates for task, estimates in dispatcher.map(drive, tasks)})
    calls = dispatcher.calls()
    return replace(sweep, calls=shared_evenly(int(calls.sum()), problem.designs) if _together(job) else calls)


def _stacked(finished: dict[int, list[Estimate]]) -> Sweep:
    return stack([estimate for first in sorted(finished) for estimate in finished[first]])


def _on_workers(context: Context, tasks: list[EstimateTask]) -> dict[int, list[Estimate]]:
    job, chunks = context.job, estimate_chunks(context)
    stored, finished = set(chunks.names()), {}
    context.progress.expect(job.built.problem.designs, "designs")
    for task in tasks:
        if str(task.first) in stored and (chunk := chunks.read(str(task.first))):
            finished[task.first] = from_chunk(chunk)
            context.progress.advance(task.problem.designs)
    for task, estimates in context.pool.map(estimate_designs, [task for task in tasks if task.first not in finished]):
        chunks.write(str(task.first), encode(to_chunk(estimates)))
        finished[task.first] = estimates
        context.progress.advance(len(estimates))
    return finished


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
