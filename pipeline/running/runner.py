"""Run one job: from the validated configuration to the stored dataset."""

from dataclasses import replace

import xarray as xr

from cimrel.pipeline.clusters.environment import one_blas_thread
from cimrel.pipeline.clusters.pool import Pool
from cimrel.pipeline.config.job import Job
from cimrel.pipeline.context import Context
from cimrel.pipeline.dispatch.dependencies import warn_of_edited_files
from cimrel.pipeline.dispatch.inheritance import with_inherited_runs
from cimrel.pipeline.dispatch.requests import require_few_samples
from cimrel.pipeline.progress import Progress
from cimrel.pipeline.running.choosing import is_by_kriging, run_chosen
from cimrel.pipeline.running.crossing import with_the_crossing
from cimrel.pipeline.running.dataset import failure_attributes, result_dataset
from cimrel.pipeline.running.envelopes import why_unserved, with_doubted_readings, with_envelopes
from cimrel.pipeline.running.estimating import run_estimates
from cimrel.pipeline.running.finished import Compute, computed_once, keep_an_earlier_releases_result
from cimrel.pipeline.running.further_calls import with_a_last_step
from cimrel.pipeline.running.responses import responses_alone, with_responses, without_responses
from cimrel.pipeline.running.texts import with_texts
from cimrel.pipeline.sampling.run import run_sampling
from cimrel.pipeline.storage import results
from cimrel.pipeline.storage.locking import claimed
from cimrel.pipeline.storage.output import REPORT, RESULTS, SAMPLES, Output
from cimrel.reliability.conditioning.envelopes import misfit_of
from cimrel.reliability.errors import require
from cimrel.reliability.estimation import given_matrix
from cimrel.reliability.estimation.abilities import Kind
from cimrel.reliability.estimation.estimate import Sweep, stack
from cimrel.reliability.estimation.masses import Masses, read_out
from cimrel.reliability.methods.exact import NOT_EVENTS_ALONE, exact_sweep
from cimrel.reliability.system.assessment import assess


def run_job(job: Job, pool: Pool, show_progress: bool, compute: Compute | None = None) -> xr.Dataset:
    """Claim the output, `compute` the dataset (by default with the job's method), and store it."""
    output = Output(job.output)
    output.check_usable()
    require_few_samples(job)
    require(job.method.name != "exact" or job.is_exact, "method", NOT_EVENTS_ALONE)
    with claimed(output), one_blas_thread(), results.quiet_zarr():
        with Progress(job.method.name, show_progress) as progress:
            if damage := output.exists(RESULTS) and results.damage(output):
                progress.note(f"warning: {damage}; this run computes again what it needs")
            job = with_inherited_runs(job, progress.warn)
            keep_an_earlier_releases_result(job)
            results.begin(output, job.resolved())
            dataset = computed_once(Context(job, output, pool, progress), compute or estimate_and_assess, bool(damage))
            warn_of_edited_files(job, progress.warn)
        dataset = with_texts(dataset, job.built.study)
        results.finish(output, dataset)
        not_rewritten = (REPORT,) if "samples_token" in dataset.attrs else (REPORT, SAMPLES)
        for name in filter(output.exists, not_rewritten):
            progress.note(f"warning: {output.shown(name)} is from an earlier run, and has not been updated")
        return results.with_samples(dataset, output)


def run_method(context: Context) -> Sweep:
    """The estimates of the job's method, of any kind, on the cluster and through the store."""
    problem = context.job.built.problem
    if problem.readings is None:
        return _by_its_kind(context)
    if cause := why_unserved(context):
        return stack([read_out(Masses.unknown(len(problem.components), "unsupported", cause))] * problem.designs)
    context, calls = with_envelopes(context)
    problem = context.job.built.problem
    misfits = [misfit_of(problem, design) for design in range(problem.designs)]
    sweep = stack([read_out(each) for each in misfits if each]) if all(misfits) else _by_its_kind(context)
    return replace(sweep, calls=sweep.calls + calls)


def _by_its_kind(context: Context) -> Sweep:
    if context.job.method.kind is Kind.CHOOSES:
        return run_chosen(context, run_method)
    if context.job.is_exact:
        return exact_sweep(context.job.built.problem, with_history=context.job.method.abilities.has_target_cov)
    if context.job.method.kind is Kind.SAMPLE_RANGES:
        return with_doubted_readings(context, run_sampling(context))
    return run_estimates(context)


def estimate_and_assess(context: Context) -> xr.Dataset:
    """The whole result: by the job's method, or from the CI-matrix that the study gives."""
    job, given = context.job, context.job.built.given_joint_pf
    if given is not None:
        assessment = assess(given[None], job.built.problem.system, job.with_lp)
        return result_dataset(job, given_matrix.sweep_of(given[None], assessment), assessment, context.attributes)
    if not job.built.problem.has_components:
        return assessed(context, responses_alone(context, run_method))
    of_pf = context if job.is_sampled else without_responses(context)
    first = run_method(of_pf)
    sweep = with_responses(context, with_the_crossing(of_pf, first, run_method), run_method)
    runs = int(sweep.calls.sum())
    if of_pf.job.built.links and is_by_kriging(job, first) and runs > first.calls.sum():
        sweep = with_a_last_step(sweep, runs)
    return assessed(context, sweep)


def assessed(context: Context, sweep: Sweep) -> xr.Dataset:
    """The estimates as a dataset, with the bounds and CIM of their CI-matrices."""
    job = context.job
    assessment = assess(sweep.joint_pf, job.built.problem.system, job.with_lp, sweep.readings)
    failures = failure_attributes(context.failed_runs.values()) if job.built.links else {}
    return result_dataset(job, sweep, assessment, context.attributes | failures)
