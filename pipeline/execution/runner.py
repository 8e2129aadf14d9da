"""Run one job: from the validated configuration to the stored dataset."""

from collections.abc import Callable

import xarray as xr

from cimrel.pipeline.config import Job
from cimrel.pipeline.execution.context import Context
from cimrel.pipeline.execution.environment import one_blas_thread
from cimrel.pipeline.execution.estimating import run_estimates
from cimrel.pipeline.execution.pool import Pool
from cimrel.pipeline.execution.progress import Progress
from cimrel.pipeline.execution.sampling import run_sampling
from cimrel.pipeline.storage import results
from cimrel.pipeline.storage.dataset import result_dataset
from cimrel.pipeline.storage.locking import claimed
from cimrel.pipeline.storage.output import REPORT, RESULTS, SAMPLES, Output
from cimrel.reliability.methods import given_matrix
from cimrel.reliability.methods.protocol import Sweep
from cimrel.reliability.system.assessment import assess


def run_job(
    job: Job, pool: Pool, show_progress: bool, compute: Callable[[Context], xr.Dataset] | None = None
) -> xr.Dataset:
    output = Output(job.output)
    output.check_usable()
    with claimed(output), one_blas_thread(), results.quiet_zarr():
        with Progress(job.method, show_progress) as progress:
            if output.exists(RESULTS) and (damage := results.damage(output)):
                progress.note(f"warning: {damage}; this run makes again what it needs")
            results.begin(output, job.resolved())
            dataset = (compute or estimate_and_assess)(Context(job, output, pool, progress))
        results.finish(output, dataset)
        for name in (REPORT, *[SAMPLES] * ("samples_token" not in dataset.attrs)):
            if output.exists(name):
                progress.note(f"warning: {output.shown(name)} is from before this run")
        return results.with_samples(dataset, output)


def estimate_and_assess(context: Context) -> xr.Dataset:
    job, given = context.job, context.job.built.given_joint_pf
    if given is None:
        return assessed(context, run_sampling(context) if job.method == "monte_carlo" else run_estimates(context))
    assessment = assess(given[None], job.built.problem.system, job.with_lp)
    return result_dataset(job, given_matrix.sweep_of(given[None], assessment), assessment, context.attributes)


def assessed(context: Context, sweep: Sweep) -> xr.Dataset:
    job = context.job
    assessment = assess(sweep.joint_pf, job.built.problem.system, job.with_lp, sweep.readings)
    return result_dataset(job, sweep, assessment, context.attributes)
