"""How a study's model runs are going, in words."""

import statistics
import time
from collections import deque
from dataclasses import dataclass

from cimrel.pipeline.config.job import Job
from cimrel.pipeline.progress import duration
from cimrel.reliability.estimation.abilities import Kind
from cimrel.reliability.estimation.watching import Interim
from cimrel.reliability.methods import kriging

_LONG_STUDY = 3600  # seconds; past this, the user is told how long it will take
_SLOW_FACTOR = 10  # a run that takes this many times the usual has probably hung
_NEVER_SLOW = 1.0  # seconds; a busy machine can add that much to any run
_KNOWN_AFTER = 3  # runs, whose median is then the usual time
_SETTLING_SECONDS = 2.0  # before this, the rate is that of starting up
_REMEMBERED_RUNS = 1001  # the usual time is that of the latest ones


@dataclass(frozen=True)
class Plan:
    """How many runs a method will ask for; 0 if that is not known."""

    runs: int = 0
    is_budget: bool = False
    """Whether it may stop sooner."""
    advice: str = ""
    """For a study that turns out to be long."""


def plan_of(job: Job, most_runs: int | None = None) -> Plan:
    """Work out from the method's options how many runs the job will ask for. `most_runs` is that of its `Context`."""
    problem, options = job.built.problem, job.options
    each = (
        options.samples * problem.runs_per_point
        if job.is_sampled
        else (job.method.abilities.least_calls and options.max_calls) or 0
    )
    runs = each if job.method.kind is Kind.WHOLE_SWEEP else each * problem.designs
    if most_runs is not None and job.method.abilities.learns:
        runs = min(runs, most_runs)
    by_kriging = kriging.Options().for_problem(problem).max_calls or 0  # its default budget, which it seldom uses up
    would_help = (
        not job.method.abilities.learns
        and runs > by_kriging
        and all(len(link.inputs) <= kriging.MAX_INPUTS for link in job.built.links)
    )
    advice = f"; method=kriging usually needs fewer than {by_kriging}" if would_help else ""
    return Plan(runs, not job.is_sampled or bool(options.target_cov), advice)


class Pace:
    def __init__(self) -> None:
        self._seconds = deque[float](maxlen=_REMEMBERED_RUNS)
        self._first_began = self._last_ended = 0.0
        self._made = 0
        self.spent = 0.0

    def add(self, runs: int, seconds: float) -> None:
        """A task has ended."""
        self._last_ended = time.monotonic()
        self._first_began = self._first_began or self._last_ended - seconds
        self._seconds.append(seconds)
        self._made += runs
        self.spent += seconds

    def is_slow(self, seconds: float) -> bool:
        known = len(self._seconds) >= _KNOWN_AFTER
        return known and seconds > _NEVER_SLOW and seconds > _SLOW_FACTOR * self.usual

    @property
    def usual(self) -> float:
        return statistics.median(self._seconds.copy())

    def seconds_for(self, runs: int, at_once: int) -> float | None:
        """Estimate the time for `runs` more; None while it is too early to say.

        It goes by the rate so far, which includes all waiting; in the first rounds, by `at_once` runs per usual time.
        """
        elapsed = self._last_ended - self._first_began
        if elapsed < _SETTLING_SECONDS:
            return None
        if elapsed < _KNOWN_AFTER * self.usual:
            return runs * min(self.usual / max(at_once, 1), elapsed / self._made)
        return runs * elapsed / self._made


def long_study_note(plan: Plan, left: int, seconds: float | None) -> str:
    if seconds is None or seconds < _LONG_STUDY:
        return ""
    runs = f"the {left:,} runs left in its budget would" if plan.is_budget else f"the remaining {left:,} runs will"
    return f"at this pace, {runs} take about {duration(seconds)}{plan.advice}"


def interim_words(interim: Interim, designs: int) -> str:
    interval = f" ({interim.lower:.3g} to {interim.upper:.3g})" if interim.upper >= interim.lower else ""
    return f"pf {interim.pf:.3g}{interval}" + (f" at design {interim.design}" if designs > 1 else "")
