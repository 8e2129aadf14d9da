"""The loop that adds runs until the stopping rule is met, or the budget is spent, for estimates and optima alike."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import NoMoreCallsError
from cimrel.reliability.estimation.estimate import Finding
from cimrel.reliability.estimation.influence import can_matter
from cimrel.reliability.estimation.model import Evaluate
from cimrel.reliability.methods.kriging import exploration
from cimrel.reliability.methods.kriging.coordinates import Coordinates, varies_widely
from cimrel.reliability.methods.kriging.density import LEAST_PF
from cimrel.reliability.methods.kriging.emulator import Emulator
from cimrel.reliability.methods.kriging.families import input_families
from cimrel.reliability.methods.kriging.far_test import FarTest
from cimrel.reliability.methods.kriging.options import USUAL_CALLS, Options
from cimrel.reliability.methods.kriging.runs import Runs
from cimrel.reliability.methods.kriging.selection import doubt_about, most_useful
from cimrel.reliability.methods.kriging.stand_in import with_solvers
from cimrel.reliability.methods.kriging.stopping import (
    CONFIRMING_CALLS,
    CONFIRMING_TURNS,
    WIDE_CONFIRMING_TURNS,
    StoppingRule,
)
from cimrel.reliability.methods.kriging.surrogate import Fitted, Surrogate
from cimrel.reliability.methods.kriging.tail_test import TailTest, Weak
from cimrel.reliability.methods.kriging.uncertainty import Assessment
from cimrel.reliability.models import Function, needed_by, plain_names_in
from cimrel.reliability.problem import Problem

MAX_INPUTS = 2000  # as many as there may be runs; a sample of so many takes half a millisecond
_WIDE_GROWTH = (0.05, 0.2)  # a wide model's batch, as a share of its runs so far; fewer would hardly change its fit
_LEAST_DOUBT = 0.1  # of several models, one with less of the doubt than this gets no run until all are confirmed
# Weak variables are tried this far beyond beta, where a tail holds a tenth of the probability or less.
_TAILS_BEYOND = 0.6

Watch = Callable[[bool], Sequence[Assessment]]
"""Assesses what the runs must settle. It is told whether the loop is about to stop, and then looks at everything."""


class TooManyInputsError(Exception):
    """Its message says which model has how many."""


class Learning:
    """`problem` is the one that was given, with the solvers of its models or of their stand-in."""

    def __init__(self, problem: Problem, evaluate: Evaluate, options: Options, rng: np.random.Generator) -> None:
        """Makes the first runs. Here and in `run`, a model may turn out to have too many inputs."""
        self.problem, self.can_matter = with_solvers(problem, evaluate), can_matter(problem)
        self.options, self._rng, self.emulator = options, rng, Emulator()
        self._max_calls, self.coarse_calls = options.for_problem(self.problem).max_calls or USUAL_CALLS, 0
        self.out_of_calls = Finding(
            "budget", f"method.max_calls={self._max_calls} was reached before the estimate settled"
        )
        if problem.solvers and problem.solvers.most_runs is not None:
            self._max_calls = min(self._max_calls, problem.solvers.most_runs)
        if not self._max_calls:
            self.out_of_calls = Finding("budget", "the stored runs do not settle the estimate, and no more may be made")
        self._growth, self._failed_far_runs = _WIDE_GROWTH[1], 0
        self._runs: dict[str, Runs] = {}
        self._queued: dict[str, Floats] = {}
        """By model: points that must be run before it stops, ahead of all others."""
        self._clouds: dict[str, list[exploration.Cloud]] = {}
        self._begun_on: dict[int, int] = {}
        """By batch of uses: `_known_of_inputs` when its first runs were chosen."""
        self._begin_where_due()

    @property
    def calls(self) -> int:
        """Of the model that ran most."""
        return max((runs.paid for runs in self._runs.values()), default=0)

    @property
    def is_out_of_calls(self) -> bool:
        return self.calls >= self._max_calls

    @property
    def reused_calls(self) -> int:
        return max((self._runs[name].count_known(each.points) for name, each in self._surrogates), default=0)

    @property
    def failed_runs(self) -> int:
        """Those that the surrogates have, whether this job made them or an earlier one."""
        return sum(int(each.has_failed.sum()) for _, each in self._surrogates)

    @property
    def failed_calls(self) -> int:
        """Those that this job made."""
        known = sum(self._runs[name].count_known(each.points[each.has_failed]) for name, each in self._surrogates)
        return self.failed_runs - known + self._failed_far_runs

    def run(self, watch: Watch, topic: str) -> list[Finding]:
        """Assess, choose, run and refit. Returns what is wrong with the surrogates then. `topic` is for the journal."""
        rule, are_tails_tested, findings = self._first_rule(), False, list[Finding]()
        while True:
            if self._begin_where_due():
                rule = StoppingRule(self.options.tolerance)
            watched = watch(False)
            # Noise falls with the root of the runs. That is a rough guess, so a batch takes only a part of it.
            needed = (max(_errors(watched), default=0) / rule.tolerance) ** 2 - 1
            self._growth = float(np.clip(needed / 6, *_WIDE_GROWTH)) if rule.is_confirmed else _WIDE_GROWTH[1]
            if rule.is_confirmed and not self._has_queued:
                self._queue_the_gaps(watched)
            if self._may_stop(rule, watched):
                watched = watch(True)  # which may show more to settle
            if not self._may_stop(rule, watched) or self._went_on_before(topic):
                calls = self._learn(self._chosen(rule, watched, topic))
                if not calls:  # every point that there is has been run, as with discrete inputs
                    return findings
                rule = self._rule_after(calls, rule, watched)
            elif are_tails_tested or not rule.is_met(_errors(watched)):
                break
            else:
                topic, are_tails_tested = f"{topic}, after the tails", True
                if not self._tails_leave_more_to_learn(watched, topic, findings):
                    break
                rule = StoppingRule(self.options.tolerance)
        if (not rule.is_confirmed or self._has_queued) and not self._lacks_values:
            findings.append(self.out_of_calls)
        return findings + [_missed(name, count) for name, each in self._surrogates if (count := each.odd_runs)]

    @property
    def is_confirmed_by_known_runs(self) -> bool:
        return self._first_rule().is_confirmed and not self._lacks_values

    @property
    def _surrogates(self) -> list[tuple[str, Surrogate]]:
        return list(self.emulator.surrogates.items())

    @property
    def _room(self) -> int:
        """The runs that the next batch of a model may have."""
        so_far = max((len(each.points) for _, each in self._surrogates if each.coordinates.is_wide), default=0)
        return min(max(self.options.batch, int(self._growth * so_far)), self._max_calls - self.calls)

    @property
    def _has_queued(self) -> bool:
        return any(map(len, self._queued.values()))

    @property
    def _lacks_values(self) -> bool:
        """Whether some model has given too few values to go on from."""
        return any(not any(each.processes) for _, each in self._surrogates)

    def _topic_of(self, topic: str, model: str) -> str:
        """Choices that followed the failures of an outage must not be made again once those runs have worked."""
        return f"{topic}, {model}, after {sum(each.runs_without_values for _, each in self._surrogates)} without values"

    def _may_stop(self, rule: StoppingRule, watched: Sequence[Assessment]) -> bool:
        return not self._room or self._lacks_values or (rule.is_met(_errors(watched)) and not self._has_queued)

    def _went_on_before(self, topic: str) -> bool:
        """Whether an earlier attempt at this job chose a further batch here. Its runs may be paid for."""
        return bool(self._room) and any(self.problem.journal.has_more(self._topic_of(topic, n)) for n in self._runs)

    def _rule_after(self, calls: int, rule: StoppingRule, watched: Sequence[Assessment]) -> StoppingRule:
        """`watched` was assessed before these calls."""
        is_contradicted = rule.counts(_errors(watched)) and any(
            each.is_contradicted_by(self.emulator, rule.tolerance) for each in watched
        )
        return rule.after(calls, _errors(watched), is_contradicted)

    def _begin_where_due(self) -> bool:
        """Make the first runs of each model, after those of the models that it needs. Returns whether any were due.

        They are due again when an earlier model's output, which had no value or only one, turns out to have more.
        Otherwise the later model would stay unlearnt, or take that input for a constant.
        """
        before = dict(self._begun_on)
        for place, batch in enumerate(self.problem.uses):
            known = self._known_of_inputs(place)
            if batch.model not in self.emulator.functions and known > self._begun_on.get(place, -1):
                self._begun_on[place], clouds = known, self._clouds.setdefault(batch.model, [])
                clouds.append(exploration.cloud_of(self.emulator, self.problem, place, self._rng))
                self._begin(place, exploration.Cloud(*map(np.vstack, zip(*clouds, strict=True))))
        return self._begun_on != before

    def _known_of_inputs(self, place: int) -> int:
        """Of the learnt outputs that lead to a batch's inputs: how many have a value, plus how many vary."""
        arguments, count = self.problem.uses[place].arguments, 0
        needed = plain_names_in(arguments, needed_by(arguments, self.problem.uses[:place]))
        for _, surrogate in self._surrogates:
            for columns, process in zip(surrogate.groups, surrogate.processes, strict=True):
                if isinstance(process, Fitted) and any(surrogate.names[column] in needed for column in columns):
                    count += 1 + bool(np.ptp(process.y, axis=0).any())
        return count

    def _begin(self, place: int, cloud: exploration.Cloud) -> None:
        """Make the first runs for a batch of uses. A model that feeds itself gets new coordinates with each batch."""
        problem, batch = self.problem, self.problem.uses[place]
        name, solvers = batch.model, self.problem.solvers
        if not len(cloud.usual):  # a model before it has given no value
            return
        assert solvers is not None
        if name not in self._runs and (function := solvers.if_quick(name, cloud.usual)):
            self.emulator = replace(self.emulator, functions={**self.emulator.functions, name: function})
            return
        if (inputs := np.count_nonzero(np.ptp(cloud.outer, axis=0))) > MAX_INPUTS and varies_widely(cloud.usual):
            raise TooManyInputsError(f"Kriging takes up to {MAX_INPUTS:,} inputs of a model, not {inputs:,}")
        is_discrete = exploration.discrete_inputs(problem, name)
        coordinates = Coordinates.of(*cloud, is_discrete, partial(input_families, problem, batch))
        if coarse := solvers.coarse(name, cloud.usual):
            coordinates = coordinates.with_coarse(partial(self._counted, coarse), cloud.usual)
        if coordinates.is_wide:
            first = exploration.widened_points(self.emulator, problem, place, self._rng, exploration.FIRST_SPREADS)
            first = np.vstack([exploration.at_rare_values(coordinates, cloud.outer, first, is_discrete), first])
        else:
            first = exploration.first_points(coordinates, cloud.outer)
        runs = self._runs.setdefault(name, Runs(solvers, batch, self.options.reuse))
        before = self.emulator.surrogates[name].points if name in self.emulator.surrogates else cloud.outer[:0]
        points = runs.to_begin_with(coordinates, first, before)
        points = runs.within(self._max_calls - runs.paid, problem.journal.settle(f"first, {name}", points))
        is_used = np.isin(batch.outputs, list(plain_names_in(problem.limit_states, problem.uses)))
        empty = Surrogate.without_runs(coordinates, batch.outputs, is_used)
        self.emulator = replace(self.emulator, surrogates={**self.emulator.surrogates, name: empty})
        self._queued[name] = cloud.outer[:0]
        self._learn({name: np.vstack([before, points])})

    def _counted(self, coarse: Function, points: Floats) -> Floats:
        self.coarse_calls += len(points)
        return coarse(points)

    def _first_rule(self) -> StoppingRule:
        """Known runs beyond the first points count as confirming calls, if leave-one-out predicts them.

        Those of a wide model do not: its remainder must be measured near this limit state.
        """
        if self.emulator.is_wide:
            return StoppingRule(self.options.tolerance)
        spare = (
            (self._runs[name].count_known(each.points[~each.has_failed]) - len(self._runs[name].first))
            * (not len(each.mispredicted()))
            for name, each in self._surrogates
        )
        return StoppingRule(self.options.tolerance, max(min(spare, default=CONFIRMING_CALLS), 0))

    def _queue_the_gaps(self, watched: Sequence[Assessment]) -> None:
        """Those that known runs leave."""
        for name, surrogate in self._surrogates:
            if len(self._runs[name].known) and not surrogate.coordinates.is_wide:
                safe, failing = self._candidates(name, watched)
                self._queued[name] = self._runs[name].in_the_gaps(surrogate.coordinates, safe, failing, surrogate.x)

    def _candidates(self, name: str, watched: Sequence[Assessment]) -> tuple[Floats, Floats]:
        """A model's inputs where the system is thought to be safe, and to fail."""
        if self.emulator.surrogates[name].coordinates.is_wide:
            safe = self._clouds[name][-1].usual
        else:
            safe = exploration.safe_candidates(self.emulator, name, watched, self._rng)
        return safe, np.vstack([each.failing[name] for each in watched])

    def _chosen(self, rule: StoppingRule, watched: Sequence[Assessment], topic: str) -> dict[str, Floats]:
        """Each model's next batch."""
        doubts, chosen = {name: doubt_about(name, watched) for name in self._runs}, {}
        is_confirming = rule.counts(_errors(watched)) and not rule.is_confirmed
        for name in self._runs:
            points = self._queued[name][: self._room]
            is_in_doubt = not rule.is_met(_errors(watched)) and doubts[name] >= _LEAST_DOUBT * sum(doubts.values())
            if is_confirming or is_in_doubt:
                turns = (
                    WIDE_CONFIRMING_TURNS if self.emulator.surrogates[name].coordinates.is_wide else CONFIRMING_TURNS
                )
                points = self._filled(name, points, turns if is_confirming else ("useful",), watched)
            chosen[name] = self.problem.journal.settle(self._topic_of(topic, name), points)[
                : self._max_calls - self.calls
            ]
            self._queued[name] = self._queued[name][self._room :]
        return chosen

    def _filled(self, name: str, points: Floats, turns: tuple[str, ...], watched: Sequence[Assessment]) -> Floats:
        """With useful points or exploration points, in turn, until the batch is full."""
        surrogate, (safe, failing) = self.emulator.surrogates[name], self._candidates(name, watched)
        coordinates, useful = surrogate.coordinates, most_useful(name, surrogate, watched)
        for call in range(len(surrogate.points) + len(points), len(surrogate.points) + self._room):
            taken, found = np.vstack([surrogate.x, coordinates(points)]), points[:0]
            if turns[call % len(turns)] == "useful":
                found = next(useful, found).reshape(-1, points.shape[1])
            elif turns[call % len(turns)] == "failing":
                found = exploration.least_known(coordinates, failing, taken)
            found = found if len(found) else exploration.farthest(coordinates, safe, taken)
            points = np.vstack([points, self._runs[name].in_place_of(coordinates, found, taken)])
        return points

    def _learn(self, chosen: dict[str, Floats]) -> int:
        """Run the models and fit them again. Returns the size of the largest batch."""
        for name, points in chosen.items():
            if len(points):
                earlier, runs = self.emulator.surrogates[name], self._runs[name]
                surrogate = earlier.extended(points, runs(points))
                self.emulator = replace(self.emulator, surrogates={**self.emulator.surrogates, name: surrogate})
                lonely = surrogate.lonely_failures(len(earlier.points))
                is_discrete = exploration.discrete_inputs(self.problem, name)
                second_tries = exploration.beside(surrogate.coordinates, lonely, runs.first[:1], is_discrete)
                self._queued[name] = np.vstack([self._queued[name], second_tries])
        return max(map(len, chosen.values()), default=0)

    def _tails_leave_more_to_learn(self, watched: Sequence[Assessment], topic: str, findings: list[Finding]) -> bool:
        """Test each model's tails. Only if that shows what a process can follow do its runs enter the surrogate."""
        journal, rarest = self.problem.journal, min(watched, key=lambda each: each.pf or 1)
        whole = self.problem if self.problem.has_components else rarest.problem
        design = whole.at_points(journal.settle(f"{topic}, design", rarest.problem.design_points))
        design = self.emulator.with_envelopes(design)
        members = (design.unrolled() if design.layout else design).system.members
        rare, more = max(min(rarest.pf, 1 - rarest.pf), LEAST_PF), {}
        for name, runs in self._runs.items():
            if self.emulator.surrogates[name].coordinates.is_wide:
                findings += self._far_test(name, topic)
                continue
            (reach,) = journal.settle(f"{topic}, reach", np.array([exploration.beta_of(rarest, name) + _TAILS_BEYOND]))
            test = TailTest(self.emulator, design, name, runs, members, reach, self._max_calls - runs.paid)
            effects, is_weak, is_inert, sides = journal.settle(f"{topic}, weak", np.array(test.weak_variables()))
            try:
                effect = test.run(Weak(effects, is_weak > 0, is_inert > 0, sides))
            except NoMoreCallsError:
                findings.append(self.out_of_calls)
                return False
            if effect is None:
                continue
            is_lost = test.is_lost_on_a_process(effect) or not test.points
            # The probability is that of a corner of a few variables. If G gets to the limit state there with no jump,
            # the corner may be the edge of a far larger region, in which many variables add up.
            may_be_larger = not is_lost and effect.change >= 1 and np.count_nonzero(effect.onset) > 1
            if not may_be_larger and effect.probability(-ndtri(rare)) < self.options.tolerance * rare:
                continue
            if is_lost:
                cause = f"G changes abruptly in a tail of {test.name_of(effect)}, which Kriging cannot follow"
                advice = "state the switch as a bernoulli variable, or use method=importance"
                findings.append(Finding("unreliable", f"{cause}; {advice}"))
                return False
            more[name] = np.array(test.points)
        return bool(self._learn(more))

    def _far_test(self, name: str, topic: str) -> list[Finding]:
        """Its runs do not enter the surrogate, whose latest ones must lie near the limit state."""
        test, runs = FarTest(self.emulator.surrogates[name], self._clouds[name][-1].usual), self._runs[name]
        place = max(place for place, batch in enumerate(self.problem.uses) if batch.model == name)
        points = test.points(partial(exploration.widened_points, self.emulator, self.problem, place, self._rng))
        points = self.problem.journal.settle(f"{topic}, far, {name}", points)
        if len(runs.within(self._max_calls - runs.paid, points)) < len(points):
            return [self.out_of_calls]
        if not len(points):
            return []
        outputs, findings = runs(points), list[Finding]()
        if count := test.far_off(points, outputs):
            findings.append(_missed(name, count))
        if count := int(replace(self.emulator.surrogates[name], points=points, outputs=outputs).has_failed.sum()):
            self._failed_far_runs += count
            cause = f"{count} of {len(points)} far runs of {name} gave no value, and nothing is known of their regions"
            findings.append(Finding("failed_calls", cause))
        return findings


def _missed(model: str, runs: int) -> Finding:
    cause = f"{runs} run(s) of {model} are far from what the others predict, so a failure region may have been missed"
    return Finding("unreliable", f"{cause}; give each way to fail an output of its own, or use method=importance")


def _errors(uncertainties: Sequence[Assessment]) -> list[float]:
    return [each.relative_error for each in uncertainties]
