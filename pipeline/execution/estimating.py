"""Run any method but Monte Carlo: designs in parallel, or all together where the method shares its work."""

from dataclasses import asdict, dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from cimrel.pipeline.config import method_module
from cimrel.pipeline.execution.context import Context
from cimrel.pipeline.storage.chunks import ChunkStore, encode
from cimrel.pipeline.storage.estimates import from_chunk, to_chunk
from cimrel.reliability.methods.protocol import Estimate, Evaluate, Model, Sweep, stack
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


def run_estimates(context: Context) -> Sweep:
    job, problem = context.job, context.job.built.problem
    key = context.key(job.method, asdict(job.options), version("cimrel"), with_system=True)
    chunks = ChunkStore(context.output, key)
    stored = set(chunks.names())
    size = (
        problem.designs if hasattr(method_module(job.method), "estimate_sweep") else -(-problem.designs // _MOST_TASKS)
    )
    context.progress.expect(problem.designs, "designs")
    finished, tasks = {}, []
    for first in range(0, problem.designs, size):
        if str(first) in stored and (chunk := chunks.read(str(first))):
            finished[first] = from_chunk(chunk)
            context.progress.advance(len(finished[first]))
        else:
            designs = np.arange(first, min(first + size, problem.designs))
            tasks.append(EstimateTask(first, problem.select(designs), job.method, job.options, job.settings.seed))
    for task, estimates in context.pool.map(estimate_designs, tasks):
        chunks.write(str(task.first), encode(to_chunk(estimates)))
        finished[task.first] = estimates
        context.progress.advance(len(estimates))
    return stack([estimate for first in sorted(finished) for estimate in finished[first]])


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
