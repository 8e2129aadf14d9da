"""What an unfinished run has found so far. Nothing is written."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from cimrel.pipeline.clusters.pool import Pool
from cimrel.pipeline.config.job import Job
from cimrel.pipeline.context import Context, NotStoredError
from cimrel.pipeline.dispatch.dispatcher import Dispatcher
from cimrel.pipeline.dispatch.evaluation import Evaluator
from cimrel.pipeline.progress import Progress
from cimrel.pipeline.running.estimating import estimate_designs, estimate_tasks, stored_estimates
from cimrel.pipeline.running.runner import assessed, estimate_and_assess
from cimrel.pipeline.sampling.run import chunk_key, is_dispatched, run_sampling
from cimrel.pipeline.storage.output import SAMPLES, Output
from cimrel.reliability.methods.monte_carlo.chunk import count_range
from cimrel.reliability.methods.monte_carlo.summary import summarise
from cimrel.reliability.methods.monte_carlo.totals import Totals
from cimrel.reliability.methods.protocol import Estimate, Sweep, stack, unknown_joint_pf

_PARTIAL = "partial"


def partial_results(job: Job, output: Output) -> xr.Dataset:
    """The dataset of what is stored, with the status `partial` for each design that is not done."""
    context = Context(job, output, Pool(job.cluster), Progress("", shown=False), {"partial": 1})
    if job.built.given_joint_pf is not None:
        return estimate_and_assess(context)
    if not job.is_sampled:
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
    totals = Totals.zeros(problem.designs, len(problem.components), job.options.replicates, problem.fates)
    for design in range(problem.designs):
        alone = problem.select(np.array([design]))
        evaluate, start, size = Evaluator(alone, job.built.links, dispatcher.solver(design)), 0, 1024
        while size := min(size, job.options.samples - start):
            try:
                counted = count_range(alone, evaluate, job.options, job.settings.seed, start, start + size)
            except NotStoredError:
                size //= 2
                continue
            totals.add(np.array([design]), counted, np.array([0]))
            start += size
    return summarise(totals, job.options, problem.layout)
