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
from cimrel.pipeline.running.choosing import kriging_context, why_kriging
from cimrel.pipeline.running.envelopes import with_doubted_readings, with_envelopes
from cimrel.pipeline.running.estimating import dispatched_tasks, estimate_designs, stored_estimates, with_calls
from cimrel.pipeline.running.responses import without_responses
from cimrel.pipeline.running.runner import assessed, estimate_and_assess
from cimrel.pipeline.sampling.prefixes import Prefixes
from cimrel.pipeline.sampling.run import chunk_key, is_dispatched, run_sampling
from cimrel.pipeline.storage.output import SAMPLES, Output
from cimrel.reliability.estimation.abilities import Kind
from cimrel.reliability.estimation.estimate import Estimate, Sweep, stack, unknown_joint_pf

_PARTIAL = "partial"


def partial_results(job: Job, output: Output) -> xr.Dataset:
    """The dataset of what is stored, with the status `partial` for each design that is not done."""
    context = Context(job, output, Pool(job.cluster), Progress("", shown=False), {"partial": 1})
    if job.built.given_joint_pf is not None or job.is_exact:
        return estimate_and_assess(context)
    if job.built.problem.has_components and not job.is_sampled:
        context = without_responses(context)
    context, _ = with_envelopes(context)
    if job.method.kind is Kind.CHOOSES and why_kriging(context):
        return assessed(context, _finished_designs(kriging_context(context)))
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
    sweep = replace(sweep, status=[_PARTIAL] * len(counts), message=messages)
    return assessed(context, with_doubted_readings(context, sweep))


def _finished_designs(context: Context) -> Sweep:
    built = context.job.built
    unknown = unknown_joint_pf(len(built.problem.components))
    waiting = Estimate(np.nan, unknown, 0, status=_PARTIAL, message="not finished")
    found, dispatcher = stored_estimates(context), Dispatcher(context)
    can_replay = built.links and context.job.method.kind is not Kind.CHOOSES
    for task in dispatched_tasks(context, dispatcher) if can_replay else ():
        with suppress(NotStoredError):
            evaluate = Evaluator(task.problem, built.links, dispatcher.solver(task.first))
            found.update(enumerate(estimate_designs(task, evaluate), start=task.first))
    sweep = stack([found.get(design, waiting) for design in range(built.problem.designs)])
    return with_calls(sweep, context.job, dispatcher) if built.links else sweep


def _stored_prefixes(context: Context) -> Sweep:
    prefixes, dispatcher = Prefixes(context.job), Dispatcher(context)
    for design in range(context.job.built.problem.designs):
        prefixes.extend(design, dispatcher.solver(design))
    calls, stored = dispatcher.calls(), max(ledger.stored for ledger in dispatcher.ledgers.values())
    sweep = prefixes.summary()
    # Runs far beyond a prefix were not looked for, and count for the design that has got least far.
    calls[np.argmin(sweep.extras["samples"].values)] += max(stored - calls.sum(), 0)
    return replace(sweep, calls=calls)
