"""The responses of a study that has components too, as a further job on the same study without those.

So asking for responses changes no pf. Kriging starts that job from the runs that pf has made. Monte Carlo needs none,
since it counts both in the same samples.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from cimrel.pipeline.context import Context
from cimrel.pipeline.running.choosing import Run
from cimrel.pipeline.running.further_calls import with_further_calls
from cimrel.pipeline.running.response_variables import EXTRAS, with_response_variables
from cimrel.reliability.estimation.estimate import Finding, Sweep, stack
from cimrel.reliability.estimation.masses import Masses, read_out
from cimrel.reliability.methods import auto
from cimrel.reliability.methods.catalogue import Method
from cimrel.reliability.summaries.figures import FIGURES, labelled_figures, least_sure, no_figures
from cimrel.reliability.summaries.statuses import beside_pf, labelled_message


def without_responses(context: Context) -> Context:
    return context.with_problem(replace(context.job.built.problem, responses=None))


def responses_alone(context: Context, run: Run) -> Sweep:
    """Of a problem with no components. Offline, Monte Carlo's own samples serve if they are stored."""
    if context.is_offline:
        sweep = run(context) if context.job.is_sampled else None
        if sweep and FIGURES in sweep.extras:
            return sweep
        context = _from_the_store(context)
    method, problem = context.job.method, context.job.built.problem
    if method.abilities.gives_responses:
        sweep = _with_advice(context, run(context))
    else:
        sweep = stack([read_out(Masses.unknown(1, "unsupported", method.why_no_responses))] * problem.designs)
    missing = labelled_figures(np.array([no_figures(problem)] * problem.designs)) | labelled_message(sweep.message)
    return replace(sweep, extras={**missing, **sweep.extras})


def _with_advice(context: Context, sweep: Sweep) -> Sweep:
    """Where Kriging might make no run at all, and the stored ones did not suffice."""
    if context.most_runs != 0 or not context.job.built.links or FIGURES not in sweep.extras:
        return sweep
    cure = (
        "`cimrel run` with these responses, the same output and method=auto or kriging makes further runs"
        if context.is_offline
        else "pf has used up method.max_calls"
    )
    tables, problem = sweep.extras[FIGURES].values, context.job.built.problem
    messages = [
        f"{text}; the least sure figure is {least_sure(table, problem)}; {cure}" if status == "budget" else text
        for status, text, table in zip(sweep.status, sweep.message, tables, strict=True)
    ]
    return replace(sweep, message=messages)


def _from_the_store(context: Context) -> Context:
    """Whatever method made the result: `auto` samples formulas, and learns a model from its stored runs."""
    job = context.job
    if not job.method.abilities.may_learn:
        job = replace(job, method=Method("auto"), options=auto.Options())
    return replace(context, job=job, stored_chunks=None, does_without=True, most_runs=0)


def with_responses(context: Context, sweep: Sweep, run: Run) -> Sweep:
    """The sweep as it is, if it has them, or if the study asks for none."""
    if not context.job.built.problem.responses or FIGURES in sweep.extras or context.attributes.get("partial"):
        return sweep
    further = _job_without_components(context, spent=int(sweep.calls.sum()))
    context.progress.begin(f"{context.job.method.name}, for the responses")
    found = responses_alone(further, run)
    if further.job.built.links or not context.job.built.links:  # calls of formulas do not count among a model's runs
        sweep = with_further_calls(sweep, found.calls, found.failed_calls, "for the responses")
    findings = (map(Finding, each.status, each.message) for each in (sweep, found))
    status, message = zip(*map(beside_pf, *findings), strict=True)
    extras = {name: extra for name, extra in found.extras.items() if name in EXTRAS}
    return replace(sweep, status=status, message=message, extras={**sweep.extras, **extras})


def added_to_a_stored_result(context: Context, stored: xr.Dataset, run: Run) -> xr.Dataset:
    """Offline, so that its calls stay as they are."""
    pf, joint_pf, calls, failed, interval = (
        stored[name].values for name in ("pf", "joint_pf", "calls", "failed_calls", "pf_interval")
    )
    texts = {name: stored[name].values.tolist() for name in ("status", "message")}
    sweep = with_responses(context, Sweep(pf, joint_pf, calls, failed, interval, **texts), run)
    texts = {name: stored[name].copy(data=np.array(getattr(sweep, name), dtype=object)) for name in texts}
    return with_response_variables(stored.assign(texts), context.job.built, sweep.extras)


def _job_without_components(context: Context, spent: int) -> Context:
    """With what is left of the user's budget of runs."""
    job, problem = context.job, context.job.built.problem
    further = replace(
        context.with_problem(problem.without_components()), attributes={}, part=(*context.part, "responses")
    )
    if context.is_offline:
        return _from_the_store(further)
    spent *= bool(without_responses(context).job.built.links)
    has_budget = job.method.abilities.may_learn and job.options.max_calls
    return replace(further, most_runs=max(job.options.max_calls - spent, 0)) if has_budget else further
