"""Make a method's `Masses` from weighted samples.

Each probability is the mean of the weights of its samples. For plain samples its interval is exact (Clopper and Pearson
1934). Otherwise it is the gamma interval for a sum of weighted counts (Fay and Feuer 1997), which holds for few samples
too: its upper end allows for one more as heavy as the heaviest that failed. What failed calls leave
undecided is bounded in the same way.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import special

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.estimation.estimate import TAIL, Finding
from cimrel.reliability.estimation.influence import goes_by_failures, sampled_influence
from cimrel.reliability.estimation.masses import Mass, Masses
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.estimation.quantities import history
from cimrel.reliability.estimation.watching import Interim, announce
from cimrel.reliability.system.failure_shares import FailureShares, weighted_shares

FEW_FAILURES = 10  # with fewer than this, an estimate may be off by a factor of 2
_WEIGHTED_TAIL = 0.018  # less than `TAIL`, since the variance of skewed terms is more often under- than overestimated
# Samples follow the mechanism that governs the last time. One that governs an earlier time goes unseen if it is a small
# part of pf, so the heaviest sample counts as at least this share of pf. With none seen, that gives a bound of 1.2%.
_LEAST_HEAVIEST = 0.003
_LEAST_FOR_A_PAIR = 50  # effective samples, which give its probability to 14%; with fewer it is NaN
_ASKED_BY_PAIRS = 100  # up to this many components, the diagram is asked which pairs fail the system
_NEGLIGIBLE_LACK = 1e-3  # of pf, which is a tenth of the narrowest usual interval
_KEPT_NUMBERS = 1 << 20  # batches are kept for `influence` until they hold 8 MB


class Sums:
    """Over independent *draws*. A draw is one sample, or a family of samples that depend on each other."""

    def __init__(self, model: Model) -> None:
        self.model, self.draws = model, 0
        self._reporting = reporting = model.problem.reporting
        # Each has the sum over the draws of a weight, and that of its square.
        self._failed, self._undecided, self._not_failed, self._by_step = np.zeros((4, 2, reporting.steps))
        self._pairs = np.zeros((2, reporting.components, reporting.components))
        self._heaviest, self._heaviest_undecided, self._is_plain = 0.0, 0.0, True
        self._lacks_values = np.zeros(reporting.components, dtype=bool)
        self._lacking = 0.0
        """The weight of the samples in which some G has no value."""
        self._kept: dict[bool, list[tuple[Floats, Floats]]] = {True: [], False: []}
        """Points and weights, by whether the system failed."""
        self._failed_states: list[Bools] = []
        """Of the components, at the kept points at which the system failed."""
        self._history: list[tuple[float, ...]] = []

    def add(self, u: Floats, g: Floats, weights: Floats | None = None, draw: Ints | None = None) -> None:
        """Count points of standard normal space, and G there.

        A weight is the standard normal density over the one that the point was drawn from. Where samples depend on each
        other, `draw` numbers their families from 0 on, and a family's weights add up to 1 on average.
        """
        weights = np.ones(len(u)) if weights is None else weights
        if envelope := self.model.problem.envelope(self.model.design):
            weights = weights * envelope.shortfalls(u, g)
        draw = np.arange(len(u)) if draw is None else draw
        reporting, draws, has_failed = self._reporting, int(draw.max(initial=-1)) + 1, g > 0
        certain = reporting.failure_steps(has_failed)
        possible = reporting.failure_steps(~(g <= 0)) if np.isnan(g).any() else certain
        failed = _by_draw(certain, weights, draw, draws, reporting.steps)
        self._failed += _moments(failed)
        self._by_step += _moments(np.diff(failed, axis=1, prepend=0)) if reporting.has_time else 0
        self._not_failed += _moments(np.bincount(draw, weights, draws)[:, None] - failed)
        if possible is not certain:
            undecided = _by_draw(possible, weights, draw, draws, reporting.steps) - failed
            self._undecided += _moments(undecided)
            self._heaviest_undecided = max(self._heaviest_undecided, undecided.max(initial=0))
            self._lacking += float(weights @ np.isnan(g).any(axis=1))
            self._lacks_values |= reporting.affected(np.asarray(np.isnan(g).any(axis=0)))
        components = reporting.failed(has_failed)
        seen = np.flatnonzero(components.any(axis=0))
        ones = 1.0 * components[:, seen]
        self._pairs[:, seen[:, None], seen] += [(ones.T * weights**power) @ ones for power in (1, 2)]
        for fails, rows in ((True, certain < reporting.steps), (False, possible == reporting.steps)):
            if sum(points.size for points, _ in self._kept[fails]) < _KEPT_NUMBERS:
                self._kept[fails].append((u[rows], weights[rows]))
                self._failed_states += [components[rows]] if fails else []
        self._heaviest = max(self._heaviest, failed.max(initial=0))
        self._is_plain &= bool((weights == 1).all())
        self.draws += draws
        self._history.append((self.model.calls, self.pf, *self.interval))
        announce(Interim(self.model.design, *self._history[-1][1:]))

    @property
    def pf(self) -> float:
        return float(self._mass().value[-1])

    @property
    def interval(self) -> tuple[float, float]:
        return Masses(self._mass(), self._pairs[0], undecided=self._most_undecided()).interval

    @property
    def cov(self) -> float:
        """The coefficient of variation of pf."""
        total, square = self._failed[:, -1]
        return float(np.sqrt(max(square / total**2 - 1 / self.draws, 0))) if total else np.inf

    def masses(self, findings: Iterable[Finding] = (), every_pair: bool = False) -> Masses:
        """With no `findings`, it says so if too few samples have failed. `every_pair` is for a great many samples."""
        found, mass = list(findings), self._mass()
        if not found and not self.pf:
            found.append(Finding("no_failures", f"no failure in {self.model.calls:,} calls"))
        elif not found and self.cov > FEW_FAILURES**-0.5:
            found.append(Finding("few_failures", f"pf rests on about {self.cov**-2:.0f} sample(s); use the interval"))
        if not any(len(weights) for kept in self._kept.values() for _, weights in kept):  # no sample was decided
            mass = mass._replace(value=mass.value * np.nan)
        pairs, progress = self._known_pairs(every_pair), history(self._history)
        failed = self._samples(fails=True)
        return replace(
            Masses(mass, pairs, tuple(found), progress, self._most_undecided(), self.cov, self._influence(failed)),
            shares=self._shares(failed[1]),
            by_step=self._mass_by_step(),
            lacks_little=self._lacks_little,
            failed_samples=failed,
        )

    @property
    def _lacks_little(self) -> bool:
        """Widened samples reach where a formula has no value, as a normal variable's root has none below 0."""
        return not self.model.problem.has_models and self._lacking < _NEGLIGIBLE_LACK * self._failed[0, -1]

    def _samples(self, fails: bool) -> tuple[Floats, Floats]:
        u, weights = (np.concatenate(parts) for parts in zip(*self._kept[fails], strict=True))
        return u, weights

    def _mass(self) -> Mass:
        if self._is_plain:
            return Mass(self._failed[0] / self.draws, *clopper_pearson(np.rint(self._failed[0]), self.draws))
        failed = _weighted(self._failed, self.draws, max(self._heaviest, _LEAST_HEAVIEST * self._failed[0, -1]))
        if failed.value[-1] <= 0.5:
            return failed
        # The rarer outcome's weights are the sharper. Where it was never seen, one more sample might have met it.
        value, lower, upper = _weighted(self._not_failed, self.draws, self._heaviest * (self._not_failed[0] == 0))
        return Mass(*np.where(failed.value > 0.5, 1 - np.array([value, upper, lower]), failed))

    def _mass_by_step(self) -> Mass | None:
        if not self._reporting.has_time:
            return None
        if self._is_plain:
            return Mass(self._by_step[0] / self.draws, *clopper_pearson(np.rint(self._by_step[0]), self.draws))
        return _weighted(self._by_step, self.draws, self._heaviest)

    def _most_undecided(self) -> Floats:
        total = self._undecided[0]
        if self._is_plain:
            return clopper_pearson(np.rint(self._failed[0] + total), self.draws)[1] - self._mass().upper
        return np.where(total > 0, _weighted(self._undecided, self.draws, self._heaviest_undecided).upper, 0)

    def _influence(self, failed: tuple[Floats, Floats]) -> Floats:
        """The samples of one draw are not independent, so it is the draws that count."""
        fails = bool(goes_by_failures(self.model.problem, self.pf))
        u, weights = failed if fails else self._samples(fails=False)
        total, square = (self._failed if fails else self._not_failed)[:, -1]
        return sampled_influence(self.model, u, weights, weights.sum() * total / square if square else 0.0)

    def _shares(self, weights: Floats) -> FailureShares | None:
        """`weights` are those of the kept points at which the system failed."""
        total, square = self._failed[:, -1]
        if not (square and weights.any()):
            return None
        states = np.concatenate(self._failed_states)
        return weighted_shares(self._reporting.system, states, weights, weights.sum() * total / square)

    def _known_pairs(self, every_pair: bool) -> Floats:
        """The samples crowd where the system fails. So a pair counts if its failure is the system's, or else if enough
        samples happened to meet it; any other is NaN."""
        total, square = self._pairs
        is_met = total**2 >= _LEAST_FOR_A_PAIR * np.maximum(square, 1e-300)
        known = (self._is_plain | every_pair | is_met | (self._fatal_pairs() & bool(self.pf))) & (
            ~self._lacks_values | self._lacks_little
        )
        return np.where(known & known.T, np.minimum(total / self.draws, 1), np.nan)

    def _fatal_pairs(self) -> Bools:
        system, single = self._reporting.system, np.eye(self._reporting.components, dtype=bool)
        if len(single) <= _ASKED_BY_PAIRS:
            return np.array([system.fails(single | row) for row in single])
        alone = system.fails(single)
        return alone | alone[:, None]


def clopper_pearson(failures: Ints | Floats, samples: Ints | int) -> tuple[Floats, Floats]:
    """The exact binomial interval."""
    lower = special.betaincinv(np.maximum(failures, 1), samples - failures + 1, TAIL)
    upper = special.betainccinv(failures + 1, np.maximum(samples - failures, 1), TAIL)
    return np.where(failures == 0, 0.0, lower), np.where(failures == samples, 1.0, upper)


def _by_draw(steps: Ints, weights: Floats, draw: Ints, draws: int, count: int) -> Floats:
    """(draws, count): the weight of the samples that have failed by each time, from the `steps` at which they do."""
    cells = np.bincount(draw * (count + 1) + steps, weights, draws * (count + 1))
    return cells.reshape(draws, count + 1)[:, :count].cumsum(axis=1)


def _moments(by_draw: Floats) -> Floats:
    return np.array([by_draw.sum(axis=0), (by_draw**2).sum(axis=0)])


def _weighted(moments: Floats, draws: int, heaviest: Floats | float) -> Mass:
    """Each end is a quantile of the gamma distribution that has the sum's mean and variance."""
    total, variance = moments[0], np.maximum(moments[1] - moments[0] ** 2 / draws, 1e-12 * moments[1])

    def quantile(mean: Floats, variance: Floats, probability: float) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(special.gammaincinv(mean**2 / variance, probability) * variance / mean)

    lower = np.nan_to_num(quantile(total, variance, _WEIGHTED_TAIL))
    upper = quantile(total + heaviest, variance + heaviest**2, 1 - _WEIGHTED_TAIL)
    return Mass(*np.minimum(np.array([total, lower, upper]) / draws, 1))
