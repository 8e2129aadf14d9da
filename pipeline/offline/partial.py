"""What an unfinished run has found so far. Nothing is written."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from cimrel.pipeline.config import Job
from cimrel.pipeline.execution.context import Context, NotStoredError
from cimrel.pipeline.execution.dispatch import Dispatcher
from cimrel.pipeline.execution.estimating import estimate_designs, estimate_tasks, stored_estimates
from cimrel.pipeline.execution.evaluation import Evaluator
from cimrel.pipeline.execution.pool import Pool
from cimrel.pipeline.execution.progress import Progress
from cimrel.pipeline.execution.runner import assessed, estimate_and_assess
from cimrel.pipeline.execution.sampling import chunk_key, is_dispatched, run_sampling
from cimrel.pipeline.storage.output import SAMPLES, Output
from cimrel.reliability.methods.monte_carlo.chunk import block_rows, blocks, merged_states
from cimrel.reliability.methods.monte_carlo.summary import summarise
from cimrel.reliability.methods.monte_carlo.totals import Totals
from cimrel.reliability.methods.protocol import Estimate, Sweep, stack, unknown_joint_pf

_PARTIAL = "partial"


def partial_results(job: Job, output: Output) -> xr.Dataset:
    context = Context(job, output, Pool(job.cluster), Progress("", shown=False), {"partial": 1})
    if job.built.given_joint_pf is not None:
        return estimate_and_assess(context)
    if job.method != "monte_carlo":
        return assessed(context, _finished_designs(context))
    if is_dispatched(job):
        sweep = _stored_prefixes(context)
    else:
        token = output.zarr_attributes(SAMPLES).get("token", "") if job.settings.store == "samples" else ""
        sweep = run_sampling(replace(context, stored_chunks=chunk_key(context, token)))
    counts = sweep.extras["samples"].values.tolist()
    messages = [
        f"{count:,} of {job.options.samples:,} samples so far; {text}".strip("; ")
        for count, text in zip(counts, sweep.message, strict=True)
    ]
    return assessed(context, replace(sweep, status=[_PARTIAL] * len(counts), message=messages))


def _finished_designs(context: Context) -> Sweep:
    built = context.job.built
    unknown = unknown_joint_pf(len(built.problem.components))
    waiting = Estimate(np.nan, unknown, 0, status=_PARTIAL, message="not finished")
    found, dispatcher = stored_estimates(context), Dispatcher(context)
    for task in estimate_tasks(context.job) if built.links else ():
        with suppress(NotStoredError):
            evaluate = Evaluator(task.problem, built.links, dispatcher.solver(task.first))
            found.update(enumerate(estimate_designs(task, evaluate), start=task.first))
    return stack([found.get(design, waiting) for design in range(built.problem.designs)])


def _stored_prefixes(context: Context) -> Sweep:
    """Each design's samples up to the first whose run is missing. Later ones that happen to be there are left out:
    quick runs finish first, and they are no fair sample."""
    job, problem, dispatcher = context.job, context.job.built.problem, Dispatcher(context)
    totals = Totals.zeros(problem.designs, len(problem.components), job.options.replicates)
    for design in range(problem.designs):
        alone = problem.select(np.array([design]))
        evaluate, start, size = Evaluator(alone, job.built.links, dispatcher.solver(design)), 0, 1024
        while size := min(size, job.options.samples - start):
            try:
                found = blocks(alone, evaluate, job.options, job.settings.seed, start, start + size)
                states = merged_states(
                    [block_rows(block, job.options.replicates) for block in found], alone, job.options.replicates
                )
            except NotStoredError:
                size //= 2
                continue
            totals.add(np.array([design]), Totals.of(states, problem.system, job.options.replicates), np.array([0]))
            start += size
    return summarise(totals, job.options)
