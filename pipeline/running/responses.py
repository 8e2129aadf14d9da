"""The responses of a study that has components too, as a further job on the same study without those.

So asking for responses changes no pf. Kriging starts that job from the runs that pf has made. Monte Carlo needs none,
since it counts both in the same samples.
"""

import json
from dataclasses import replace

import numpy as np
import xarray as xr

from cimrel.pipeline.context import Context
from cimrel.pipeline.running.choosing import Run
from cimrel.pipeline.running.response_variables import with_response_variables
from cimrel.reliability.estimation.estimate import Finding, Sweep, stack
from cimrel.reliability.estimation.masses import Masses, read_out
from cimrel.reliability.methods import auto
from cimrel.reliability.methods.catalogue import Method
from cimrel.reliability.summaries.figures import FIGURES, labelled_figures, no_figures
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
        sweep = run(context)
    else:
        sweep = stack([read_out(Masses.unknown(1, "unsupported", method.why_no_responses))] * problem.designs)
    missing = labelled_figures(np.array([no_figures(problem)] * problem.designs)) | labelled_message(sweep.message)
    return replace(sweep, extras={**missing, **sweep.extras})


def _from_the_store(context: Context) -> Context:
    """Whatever method made the result: `auto` samples formulas, and learns a model from its stored runs."""
    job = context.job
    if not job.method.abilities.may_learn:
        job = replace(job, method=Method("auto"), options=auto.Options())
    return replace(context, job=job, stored_chunks=None, does_without=True, most_runs=0)


def with_responses(dataset: xr.Dataset, context: Context, run: Run) -> xr.Dataset:
    """The dataset as it is, if it has them, or if the study asks for none."""
    if not context.job.built.problem.responses or "response_mean" in dataset or context.attributes.get("partial"):
        return dataset
    further = _job_without_components(context, spent=int(dataset["calls"].sum()))
    context.progress.begin(f"{context.job.method.name}, for the responses")
    sweep = responses_alone(further, run)
    found = zip(dataset["status"].values, dataset["message"].values, sweep.status, sweep.message, strict=True)
    status, message = np.array([beside_pf(Finding(*each[:2]), Finding(*each[2:])) for each in found], dtype=object).T
    dataset = dataset.assign(status=dataset["status"].copy(data=status), message=dataset["message"].copy(data=message))
    if further.job.built.links or not context.job.built.links:  # calls of formulas do not count among a model's runs
        dataset = dataset.assign(
            {name: dataset[name].copy(data=dataset[name] + getattr(sweep, name)) for name in ("calls", "failed_calls")}
        )
    dataset = with_response_variables(dataset, context.job.built, sweep.extras)
    return dataset.assign_attrs(_failed_runs(dataset.attrs, further.attributes))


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


def _failed_runs(*attributes: dict[str, object]) -> dict[str, object]:
    """Of both jobs."""
    runs = [run for each in attributes for run in json.loads(str(each.get("failed_runs", "[]")))]
    distinct = list({json.dumps(run): run for run in runs}.values())
    count = sum(int(str(each.get("failed_run_count", 0))) for each in attributes) - (len(runs) - len(distinct))
    return {"failed_runs": json.dumps(distinct), "failed_run_count": count} if distinct else {}
