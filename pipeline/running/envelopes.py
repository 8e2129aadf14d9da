"""Find the envelopes of a job's readings before its method runs, and keep them, so that a resumed job draws alike."""

from dataclasses import replace
from importlib.metadata import version
from typing import NamedTuple

import numpy as np

from cimrel.pipeline.context import Context, NotStoredError
from cimrel.pipeline.dispatch.evaluation import Evaluator, InPlace
from cimrel.pipeline.hashing import digest
from cimrel.pipeline.running.choosing import why_slow
from cimrel.pipeline.storage.chunks import ChunkStore, encode
from cimrel.pipeline.storage.envelopes import from_chunk, to_chunk
from cimrel.reliability.arrays import Ints
from cimrel.reliability.conditioning.envelopes import find_envelope, is_in_doubt, lacking_envelopes, with_the_doubts
from cimrel.reliability.estimation.estimate import Sweep, stack, unstack
from cimrel.reliability.problem import Problem
from cimrel.reliability.readings import Envelope

_LEAST_BUDGET = 1_000_000  # an envelope takes up to a third of these calls


class _Task(NamedTuple):
    problem: Problem
    """Of one design."""
    evaluate: Evaluator
    seed: int


def why_unserved(context: Context) -> str:
    """Nothing, if the job's method can take its readings."""
    job = context.job
    if cause := job.method.why_no_readings:
        return cause
    if not job.built.problem.has_readings_of_models or context.job.method.abilities.may_learn:
        return ""
    has_small_budget = job.method.abilities.least_calls and job.options.max_calls < _LEAST_BUDGET
    cause = f"{job.method.name} needs some 100,000 calls to find where the readings put a model's inputs; use kriging"
    if has_small_budget:
        return f"{cause}, or a method.max_calls of {_LEAST_BUDGET:,} or more"
    if not context.stored_runs_only and job.built.runners and why_slow(context):
        return cause
    return ""


def with_envelopes(context: Context) -> tuple[Context, Ints]:
    """Also returns each design's calls of models. A method that learns those finds the envelopes itself."""
    built, seed = context.job.built, context.job.settings.seed
    problem, calls = built.problem, np.zeros(built.problem.designs, dtype=np.int64)
    if not (lacking := lacking_envelopes(problem)) or (
        problem.has_readings_of_models and context.job.method.abilities.may_learn
    ):
        return context, calls
    chunks, found = ChunkStore(context.output, envelopes_key(context)), dict[tuple[float, ...], tuple[Envelope, int]]()
    for key in lacking:
        if chunk := chunks.read(digest(key)):
            found[key] = from_chunk(chunk)
    missing = [problem.select(np.array([design])) for key, design in lacking.items() if key not in found]
    if missing and problem.has_readings_of_models and not built.runners:
        raise NotStoredError("needs calls of the model to find where the readings put its inputs")
    tasks = [
        _Task(each, Evaluator(each.readings_alone(), built.links, InPlace(built.runners)), seed) for each in missing
    ]
    if tasks:
        context.progress.doing("finding the posterior")
    for task, result in context.pool.map(_envelope, tasks, is_formulas=not problem.has_readings_of_models):
        assert problem.readings is not None
        found[key := problem.readings.key(task.problem.design_points[0])] = result
        if not context.attributes.get("partial"):
            chunks.write(digest(key), encode(to_chunk(*result)))
    if problem.has_readings_of_models:
        calls[list(lacking.values())] = [found[key][1] * problem.readings_alone().runs_per_point for key in lacking]
    problem = problem.with_envelopes({key: envelope for key, (envelope, _) in found.items()})
    return context.with_problem(problem), calls


def with_doubted_readings(context: Context, sampled: Sweep) -> Sweep:
    """Does for Monte Carlo's tasks what `Method.estimate` does for the other methods."""
    problem = context.job.built.problem
    return stack(with_the_doubts(problem, unstack(sampled))) if is_in_doubt(problem) else sampled


def envelopes_key(context: Context) -> str:
    """The parts of a job share them."""
    return replace(context, designs=(), part=()).key("envelopes", version("cimrel"), with_system=False)


def _envelope(task: _Task) -> tuple[Envelope, int]:
    return find_envelope(task.problem, 0, task.evaluate, task.seed)
