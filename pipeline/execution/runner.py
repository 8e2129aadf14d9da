"""Run one job: from the validated configuration to the stored dataset."""

import xarray as xr
from threadpoolctl import threadpool_limits

from cimrel.pipeline.config import Job
from cimrel.pipeline.execution.context import Context
from cimrel.pipeline.execution.estimating import run_estimates
from cimrel.pipeline.execution.pool import Pool
from cimrel.pipeline.execution.progress import Progress
from cimrel.pipeline.execution.sampling import run_sampling
from cimrel.pipeline.storage import results
from cimrel.pipeline.storage.dataset import result_dataset
from cimrel.pipeline.storage.output import Output
from cimrel.reliability.methods import given_matrix
from cimrel.reliability.system.assessment import assess


def run_job(job: Job, pool: Pool, show_progress: bool) -> xr.Dataset:
    output = Output(job.output)
    output.check_usable()
    # One BLAS thread: the cluster is what runs in parallel.
    with output.claimed(), threadpool_limits(1), results.quiet_zarr():
        results.begin(output, job.resolved())
        with Progress(job.method, show_progress) as progress:
            dataset = compute(Context(job, output, pool, progress))
        results.finish(output, dataset)
        return results.with_samples(dataset, output)


def compute(context: Context) -> xr.Dataset:
    job = context.job
    system, given = job.built.problem.system, job.built.given_joint_pf
    if given is None:
        sweep = run_sampling(context) if job.method == "monte_carlo" else run_estimates(context)
        assessment = assess(sweep.joint_pf, system, job.with_lp, sweep.readings)
    else:
        assessment = assess(given[None], system, job.with_lp)
        sweep = given_matrix.sweep_of(given[None], assessment)
    return result_dataset(job, sweep, assessment, context.attributes)
