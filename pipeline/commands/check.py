"""`cimrel check`."""

from argparse import Namespace

import numpy as np

from cimrel.pipeline.building.build import BuiltStudy
from cimrel.pipeline.building.repeated_events import by_last_time, step_probabilities
from cimrel.pipeline.commands.configuration import print_configurations
from cimrel.pipeline.commands.trial_runs import TrialRuns
from cimrel.pipeline.commands.words import study_and_overrides, warn
from cimrel.pipeline.config.compose import compose_job
from cimrel.pipeline.config.job import Job
from cimrel.pipeline.config.overrides import parse_jobs
from cimrel.pipeline.dispatch.evaluation import Evaluator
from cimrel.pipeline.dispatch.pace import plan_of
from cimrel.pipeline.report.families import worst_members
from cimrel.pipeline.report.table import aligned, cell, printable
from cimrel.pipeline.report.variables import variable_columns
from cimrel.pipeline.running.quick_models import timed_coarse
from cimrel.pipeline.sampling.run import is_dispatched
from cimrel.pipeline.solvers.chain import Link, values_in_words
from cimrel.reliability.arrays import Floats
from cimrel.reliability.conditioning.basic_events import event_chances
from cimrel.reliability.conditioning.envelopes import find_envelope
from cimrel.reliability.kernel.program import why_not_compilable
from cimrel.reliability.methods.kriging import MAX_INPUTS
from cimrel.reliability.methods.kriging.coordinates import is_wide
from cimrel.reliability.methods.kriging.exploration import FIRST_SPREADS
from cimrel.reliability.methods.kriging.options import default_calls
from cimrel.reliability.models import runs_by_model
from cimrel.reliability.problem import Problem

_USUAL_RUNS = "50 to 150"  # of a wide model that has such a structure; see docs/accuracy.md
_MOST_TRIAL_RUNS = 4  # of one model: a few load cases, but not the years of a life


def main(arguments: Namespace) -> int:
    source, texts = study_and_overrides(arguments.words)
    overrides = parse_jobs(texts, multirun=False)[0]
    if arguments.cfg:
        return print_configurations(arguments, source, [overrides])
    job = compose_job(source, overrides, arguments.config_dir)
    built, problem = job.built, job.built.problem
    warn(built.warnings)
    stated = sum(variable.is_stated for variable in problem.variables)
    sizes = [f"{stated} variable(s)", f"{len(problem.components) * problem.has_components} component(s)"]
    sizes += [f"{len(problem.response_members)} response(s)"] * bool(problem.responses)
    sizes += [f"{problem.designs} design(s)", *[f"{problem.system.kind} system"] * problem.has_components]
    print(f"{printable(built.study.name)} is valid: {', '.join(sizes)}")
    if built.given_joint_pf is not None:
        return 0
    if table := _variables_table(built):
        print(f"\nAt design 0:\n{table}")
    if table := _repeated_events_table(problem, built.study.time):
        print(f"\nDrawn anew at each step, at design 0:\n{table}")
    if problem.readings:
        print(f"\n{_readings(problem)}")
    if not built.links and (cause := why_not_compilable(problem)):
        print(f"\nMonte Carlo runs far slower than on its compiled kernel, since {printable(cause)}.")
    for model, runs in runs_by_model(problem.with_response_columns.uses).items():
        print(f"\nOne sample needs {runs:,} run(s) of models.{model}.")
    for link in built.links:
        if any(is_wide(problem, batch) for batch in problem.with_response_columns.uses if batch.model == link.name):
            print(f"\n{_what_kriging_needs(link)}")
        if built.coarse.get(link.name):
            print(f"\n{_coarse_trial(job, link)}")
    by_hand = [link for link in built.links if link.is_manual]
    for link in by_hand:
        print(f"\nmodels.{link.name} is run by hand; known_runs has {len(link.tabled or ())} of its runs")
    status = 0 if by_hand else _try_the_mean(job)
    if job.is_sampled and is_dispatched(job) and (plan := plan_of(job)).advice:
        needed = f"{'up to ' * plan.is_budget}{plan.runs:,} runs"
        print(f"\nMonte Carlo would need {needed}{plan.advice}. method=auto chooses that for a slow model.")
    return status


def _try_the_mean(job: Job) -> int:
    """Print G and the responses there. Returns the exit status."""
    problem = job.built.problem
    trial = TrialRuns(job, most=_MOST_TRIAL_RUNS if problem.runs_per_point <= _MOST_TRIAL_RUNS else 1)
    (values,) = Evaluator(problem.with_response_columns, trial.links, trial)(
        problem.inputs(0).centre[None], problem.design_points[0]
    )
    if problem.runs_per_point > _MOST_TRIAL_RUNS:
        print("\nG at the mean is not shown, since it would need all those runs.")
        return 0
    limit_states, responses = np.split(values, [problem.response_columns.start])
    if problem.has_components:
        print(f"\nAt the mean (G > 0 is failure):\n{_components_table(problem, limit_states)}")
    if problem.responses:
        print(f"\nAt the mean, the responses are {printable(values_in_words(problem.response_members, responses))}")
    return int(np.isnan(values).any())


def _readings(problem: Problem) -> str:
    """Those of a model are not tried, since that would take many runs."""
    assert problem.readings is not None
    said = f"There are {len(problem.readings.names):,} reading(s)"
    if problem.has_readings_of_models:
        return f"{said}. They need a model, so use method=auto or method=kriging."
    misfit = find_envelope(problem, 0, problem.readings_alone().evaluate_formulas, 0)[0].misfit
    return printable(f"{said}, but at design 0 {misfit}." if misfit else f"{said}, which the study can explain.")


def _what_kriging_needs(link: Link) -> str:
    inputs = len(link.inputs)
    if inputs > MAX_INPUTS:
        return f"models.{link.name} has {inputs:,} inputs, and method=kriging takes up to {MAX_INPUTS:,}."
    return (
        f"models.{link.name} has {inputs:,} inputs. method=kriging starts with a batch of {len(FIRST_SPREADS)} runs.\n"
        f"Expect {_USUAL_RUNS} runs if their effect is smooth along an index, or if a coarse model follows it.\n"
        f"Otherwise expect {inputs + len(FIRST_SPREADS):,} or more. "
        f"It stops at {default_calls(inputs):,}, unless you give method.max_calls."
    )


def _coarse_trial(job: Job, link: Link) -> str:
    """At the mean, of the first use. One that needs another model's output is not tried."""
    problem = job.built.problem
    batch = next(batch for batch in problem.with_response_columns.uses if batch.model == link.name)
    values = problem.named(problem.inputs(0).centre[None], problem.design_points[0])
    if not values.keys() >= set(batch.arguments.names):
        return f"models.{link.name}.coarse takes another model's output, and is not tried."
    point = batch.points(values, (1,))[0]
    coarse = timed_coarse(job.built, link.name, point)
    assert coarse is not None
    return f"models.{link.name}.coarse is quick enough, and gives {values_in_words(link.outputs, coarse(point)[0])}"


def _components_table(problem: Problem, limit_states: Floats) -> str:
    """A family stands as its member with the largest G, at any time."""
    names = list(problem.layout.names if problem.layout else problem.components)
    columns = problem.reporting.columns
    events = {column: by_time[0, -1] for i, by_time in event_chances(problem).items() for column in columns[i]}
    rows: dict[str, list[str]] = {"component": [], "G": [], "state": []}
    shown = slice(len(names) - bool(problem.readings))  # the readings' own comparison means nothing to a user
    for place, count in worst_members(names[shown], np.nan_to_num(limit_states[shown], nan=np.inf)).values():
        g, state = limit_states[place], "fails" if limit_states[place] > 0 else "safe"
        if problem.layout and place in problem.layout.evidence:
            state = "holds" if g > 0 else "does not hold"
        if is_event := place in events:
            state = f"fails with probability {events[place]:.6g}" + " by the last time" * problem.reporting.has_time
        rows["component"].append(cell(f"{names[place]}, worst of {count}" if count > 1 else names[place]))
        rows["G"].append("-" if is_event else cell(float(g)))
        rows["state"].append("no value" if np.isnan(g) else state)
    return aligned(rows)


def _repeated_events_table(problem: Problem, time: str | None) -> str:
    """A family stands as its member that is likeliest to have failed by the last time."""
    if not (problem.layout and (events := step_probabilities(problem, 0))):
        return ""
    names, totals = list(events), np.array([by_last_time(steps) for steps in events.values()])
    worst = worst_members(names, totals).values()
    return aligned(
        {
            "component": [cell(f"{names[at]}, worst of {count}" if count > 1 else names[at]) for at, count in worst],
            "in the first step": [f"{events[names[at]][0]:.6g}" for at, _ in worst],
            "in the last step": [f"{events[names[at]][-1]:.6g}" for at, _ in worst],
            f"fails by {time} = {problem.layout.times[-1]:.12g}": [f"{totals[at]:.6g}" for at, _ in worst],
        }
    )


def _variables_table(built: BuiltStudy) -> str:
    columns, notes = variable_columns(built, 0, cell)
    return (
        "\n".join([aligned({title: list(map(printable, cells)) for title, cells in columns.items()}), *notes])
        if columns["variable"]
        else ""
    )
