"""Recompute a stored result under another system, or with other thresholds or responses."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib.metadata import version

import numpy as np
import xarray as xr

from cimrel.pipeline.clusters.pool import Pool
from cimrel.pipeline.config.job import Job
from cimrel.pipeline.config.overrides import Override, apply
from cimrel.pipeline.context import Context, NotStoredError
from cimrel.pipeline.offline.opening import outdated_fits, stored_job
from cimrel.pipeline.running.envelopes import envelopes_key
from cimrel.pipeline.running.finished import question_of, without_new_runs
from cimrel.pipeline.running.responses import added_to_a_stored_result, without_responses
from cimrel.pipeline.running.runner import estimate_and_assess, run_job, run_method
from cimrel.pipeline.sampling.responses import histograms_key
from cimrel.pipeline.sampling.run import chunk_key, is_dispatched
from cimrel.pipeline.sampling.tasks import counts_chunk
from cimrel.pipeline.storage.chunks import ChunkStore, encode
from cimrel.pipeline.storage.multirun import MANIFEST
from cimrel.pipeline.storage.output import RESULTS, UNFINISHED, Output, storage_errors
from cimrel.pipeline.storage.results import read_results, release_of, without_samples
from cimrel.pipeline.storage.samples import SampleStore
from cimrel.reliability.errors import InputError, NoMoreCallsError, located, require
from cimrel.reliability.methods.monte_carlo.chunk import Block
from cimrel.reliability.methods.monte_carlo.first_samples import FirstSamples, states_and_first_samples
from cimrel.reliability.problem import Problem

_THRESHOLD_KEYS = ("study.components", "study.given", "study.constants", "study.define", "study.design_points")
_OTHER_KEYS = (
    "study.system",
    "study.gates",
    "study.mission",
    "study.name",
    "study.description",
    "study.units",
    "study.descriptions",
    "study.target",
    "study.responses",
    "lp_bounds",
)


def reanalyze(source: Output, overrides: Sequence[Override], output: str) -> tuple[xr.Dataset, list[str]]:
    """The new result, and warnings. What it was made from is copied beside it, except for stored samples."""
    with located(file=source.url), storage_errors(source):
        if not source.exists(RESULTS):
            require(not source.exists(MANIFEST), "", "is a sweep; name the folder of one of its jobs")
            require(not source.exists(UNFINISHED), "", "its run has not finished; the same run command resumes it")
    stored, damage = read_results(source)
    config = json.loads(stored.attrs["config"])
    with located(file=source.url):
        require(Output(output).root != source.root, "--output", "must not be the stored result itself")
        before = stored_job(config, source)
        if outdated := outdated_fits(stored, source):
            raise InputError(outdated[0])
        for override in overrides:
            allowed = override.key.startswith(_THRESHOLD_KEYS + _OTHER_KEYS)
            require(
                allowed,
                override.key,
                "only the system, thresholds, responses and lp_bounds can change without a new run",
            )
            apply(config, override)
        job, warnings = _offline_job(stored_job(config, source), output)
        is_optimum = "objective" in stored.data_vars and _has_own_chunks(job)
        require(not is_optimum, "", "an optimisation by monte_carlo keeps no samples; use `cimrel run` at its optimum")
        resampled = _needs_samples(before, job, stored, damage)

    def compute(context: Context) -> xr.Dataset:
        with storage_errors(context.output):
            for link in job.built.links:
                context.output.copy_from(Output(before.evaluations), f"evaluations/{link.folder}")
                context.output.copy_from(Output(before.evaluations), f"failed/{link.name}")
            if job.built.problem.readings and envelopes_key(context) == envelopes_key(replace(context, job=before)):
                context.output.copy_from(source, f"chunks/{envelopes_key(context)}")
            if not _has_own_chunks(job):
                return _from_stored_runs(context, before, without_samples(stored), warnings.append)
            if job.built.problem.responses:
                context.output.copy_from(source, f"chunks/{histograms_key(context)}")
            key = chunk_key(context) if resampled else stored.attrs["chunk_key"]
            if resampled:
                _resample(
                    source, stored.attrs["chunk_key"], job, before.built.output_names, ChunkStore(context.output, key)
                )
            else:
                context.output.copy_from(source, f"chunks/{key}")
        return estimate_and_assess(replace(context, stored_chunks=key))

    try:
        with Pool(job.cluster) as pool:
            return run_job(job, pool, show_progress=False, compute=compute), [*damage, *job.built.warnings, *warnings]
    except (NotStoredError, NoMoreCallsError) as error:
        Output(output).remove(UNFINISHED)
        raise InputError(
            f"this question {error}; `cimrel run` on the same output makes them", file=source.url
        ) from None


def _from_stored_runs(context: Context, before: Job, stored: xr.Dataset, warn: Callable[[str], None]) -> xr.Dataset:
    """An earlier release's pf stays as it is, if the runs do not give it again, and responses are added to that."""
    job, offline = context.job, replace(context, does_without=True)
    if job.built.links and "objective" not in stored.data_vars:
        if question_of(before) == question_of(job):
            return without_new_runs(context, estimate_and_assess, stored, warn)[0]
        of_pf = without_responses(context)
        if release_of(stored.attrs) != version("cimrel") and question_of(before) == question_of(of_pf.job):
            found, _ = without_new_runs(of_pf, estimate_and_assess, stored, warn)
            return added_to_a_stored_result(offline, found, run_method)
    return estimate_and_assess(offline)


def _has_own_chunks(job: Job) -> bool:
    """Whether its result comes from stored chunks of samples, and not from replaying the method."""
    return job.is_sampled and not is_dispatched(job)


def _offline_job(job: Job, output: str) -> tuple[Job, list[str]]:
    job = job.with_settings(output=output, evaluations=None, store=job.settings.store.replace("samples", "states"))
    if _has_own_chunks(job) and job.options.sensitivities:
        warning = "sensitivities are left out, since the store cannot give them again"
        return replace(job, options=replace(job.options, sensitivities=False)), [warning]
    return job, []


def _needs_samples(before: Job, job: Job, stored: xr.Dataset, damage: Sequence[str]) -> bool:
    """Whether G has changed, so that the stored states do not serve. Refuses what the store cannot answer."""
    if not _has_own_chunks(job):
        return False
    old, new = before.built.problem, job.built.problem
    require(before.settings.store != "counts", "store", "was counts, which keeps no states; a new run is needed")
    require(new.designs == old.designs, "study.design_points", "the number of designs cannot change")
    require(_same_draws(old, new), "study", "a distribution changes; a new run is needed")
    require(_same_readings(old, new), "study", "what is measured changes; a new run is needed")
    same_g = old.limit_states == new.limit_states and np.array_equal(old.design_points, new.design_points)
    # Samples also give another system's times, and the first samples of its failures where formulas cannot.
    if same_g and not ("X" in stored and ("pf_by_time" in stored or new.has_models)):
        return False
    require("X" in stored, "store", "; ".join(["other thresholds need a run with store=samples", *damage]))
    entering = [i for i, name in enumerate(old.parameters) if any(name in each.arguments.names for each in old.uses)]
    same_runs = old.uses == new.uses and (
        not entering or np.array_equal(old.design_points[:, entering], new.design_points[:, entering])
    )
    require(same_runs, "study", "a model's inputs change; a new run is needed")
    return True


def _same_readings(old: Problem, new: Problem) -> bool:
    if not (old.readings and new.readings):
        return old.readings is new.readings
    own = list(old.readings.parameters)
    return old.readings.errors == new.readings.errors and np.array_equal(
        old.design_points[:, own], new.design_points[:, own]
    )


def _same_draws(old: Problem, new: Problem) -> bool:
    if old.variable_names != new.variable_names:
        return False
    u = np.random.default_rng(0).standard_normal((4, len(old.variables)))
    for before, after in ((old.inputs(design), new.inputs(design)) for design in range(old.designs)):
        if before.marginals != after.marginals or not np.array_equal(before.scores(u), after.scores(u)):
            return False
    return True


def _resample(source: Output, key: str, job: Job, responses: Sequence[str], target: ChunkStore) -> None:
    """For each stored chunk, the states of its samples under the new limit states. Y has these `responses`."""
    problem, chunks, samples = job.built.problem, ChunkStore(source, key), SampleStore(source)

    def block(place: int, design: int, start: int, stop: int) -> Block:
        x = samples.read("X", design, start, stop)
        if np.isnan(x).all(axis=1).any():
            raise NotStoredError(f"needs samples {start:,} to {stop:,}, which are missing")
        values = problem.named(x, problem.design_points[design])
        values.update(zip(responses, samples.read("Y", design, start, stop).T if responses else (), strict=True))
        return Block.of(problem, place, start, x, x, problem.limit_states.evaluate(values, len(x)))

    room = FirstSamples(problem).room
    for name in chunks.names():
        if chunk := chunks.read(name):
            designs, (_, start, stop) = chunk.attributes["designs"], map(int, name.split("_"))
            found = (block(place, design, start, stop) for place, design in enumerate(designs))
            own = problem.select(np.array(designs)), job.options.replicates, room(np.array(designs), start)
            states, first_samples = states_and_first_samples(found, *own)
            counts = counts_chunk(states.table, "states", designs, states.outcomes, first_samples, problem.system)
            target.write(name, encode(counts))
