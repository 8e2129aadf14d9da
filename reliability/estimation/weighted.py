"""What subset simulation and importance sampling share: sums over weighted samples."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.errors import require
from cimrel.reliability.estimation.estimate import Z_CONFIDENCE, Estimate, Finding, Labelled, history
from cimrel.reliability.estimation.influence import goes_by_failures, sampled_influence
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.estimation.over_time import by_time
from cimrel.reliability.estimation.watching import Interim, announce
from cimrel.reliability.methods.monte_carlo.summary import clopper_pearson

LEAST_PF = 1e-20  # beta 9.3, far past any target: a search that gets this far has found no failure
_RESOLVED = 50  # effective samples give a pair's probability to 14%; with fewer it is NaN
_ASKED_BY_PAIRS = 100  # up to this many components, the diagram is asked which pairs fail the system
_AIM = 0.8  # the error is itself estimated, and stopping as soon as it looks small enough would favour luck
_Z_ESTIMATED = 2.1  # in place of 1.96, since the variance of skewed terms is more often under- than overestimated
_KEPT_NUMBERS = 1 << 20  # batches are kept for `influence` until they hold 8 MB
_LARGEST_BATCH = 1 << 16  # samples in memory at once, for a few components


@dataclass(frozen=True)
class RareOptions:
    target_cov: float = 0.05
    max_calls: int = 10_000_000

    def __post_init__(self) -> None:
        require(0 < self.target_cov < 1, "target_cov", "must lie between 0 and 1")
        require(self.max_calls >= 100, "max_calls", "must be at least 100")


class Sums:
    """Over independent draws. A draw is one sample, or the whole family of chains that descends from one."""

    def __init__(self, model: Model) -> None:
        self.model, self.draws, self.steps = model, 0, list[tuple[float, ...]]()
        self._system = np.zeros((2, 3))  # the sums and squares of: fails, works, undecided
        self._reporting = reporting = model.problem.reporting
        self._pairs = np.zeros((2, reporting.components, reporting.components))
        self._by_time = np.zeros((2, reporting.steps))  # the sums and squares of: has failed by then
        self._first_samples: tuple[list[tuple[Floats, Floats]], ...] = (
            [],
            [],
        )  # points and weights: failed, and surviving
        self._plain, self._unusable = True, np.zeros(reporting.components, dtype=bool)

    def add(self, u: Floats, g: Floats, weights: Floats, draw: Ints, draws: int) -> None:
        """`draw` is each sample's among `draws` new ones; a draw's weights add up to 1 on average."""
        margin, failed = self.model.problem.system.margin(g), 1.0 * self._reporting.failed(g > 0)
        by_draw = np.array(
            [np.bincount(draw, weights * event, draws) for event in (margin > 0, margin <= 0, np.isnan(margin))]
        )
        for kept, event in zip(self._first_samples, (margin > 0, margin <= 0), strict=True):
            if sum(len(each) for _, each in kept) * u.shape[1] < _KEPT_NUMBERS:
                kept.append((u[event], weights[event]))
        self._system += [by_draw.sum(axis=1), (by_draw**2).sum(axis=1)]
        self._pairs += [(failed.T * weights**power) @ failed for power in (1, 2)]
        self._plain &= bool((weights == 1).all())
        self._unusable |= self._reporting.affected(np.asarray(np.isnan(g).any(axis=0)))
        if steps := self._reporting.steps:
            cells = draw * (steps + 1) + self._reporting.failure_steps(g > 0)
            by_then = np.bincount(cells, weights, draws * (steps + 1)).reshape(draws, -1)[:, :steps].cumsum(axis=1)
            self._by_time += [by_then.sum(axis=0), (by_then**2).sum(axis=0)]
        self.draws += draws
        self.steps.append((self.model.calls, self.pf, *self.interval()))
        announce(Interim(self.model.design, *self.steps[-1][1:]))

    @property
    def pf(self) -> float:
        return min(float(self._system[0, 0] / self.draws), 1.0)

    @property
    def cov(self) -> float:
        """The coefficient of variation of pf."""
        total, square = self._system[:, 0]
        return float(np.sqrt(max(square / total**2 - 1 / self.draws, 0))) if total else np.inf

    def next_draws(self, options: RareOptions, least: int, calls_per_draw: float) -> int:
        """Towards `target_cov`, by at most doubling; 0 when it is time to stop."""
        if self.draws and self.cov <= _AIM * options.target_cov:
            return 0
        needed = self.draws * min((self.cov / (_AIM * options.target_cov)) ** 2 * 1.03 - 1, 1) if self.draws else least
        affordable = min(options.max_calls - self.model.calls, _LARGEST_BATCH * 100 / (100 + self.model.components))
        draws = int(min(max(needed, least / 4), affordable / calls_per_draw))
        return draws if draws >= 10 else 0

    def interval(self) -> tuple[float, float]:
        """Exact for plain samples; else normal in log pf, which follows the estimate's skew. Its upper end counts
        the undecided samples as failed."""
        if self._plain:
            counts = np.rint(self._system[0, 0] + np.array([0, self._system[0, 2]])).astype(int)
            lower, upper = clopper_pearson(counts, np.full(2, self.draws))
            return float(lower[0]), float(upper[1])
        if not self.pf:
            return 0.0, np.nan
        factor, undecided = (
            np.exp(_Z_ESTIMATED * self.cov),
            self._system[0, 2] + Z_CONFIDENCE * np.sqrt(self._system[1, 2]),
        )
        return self.pf / factor, min(self.pf * factor + undecided / self.draws, 1.0)

    def conclude(self, options: RareOptions, findings: Iterable[Finding] = ()) -> Estimate:
        """The estimate, with `findings` ahead of those about the sample size."""
        found = list(findings)
        if not self.pf:
            found.append(Finding("no_failures", f"no failure in {self.model.calls:,} calls"))
        elif self.cov > options.target_cov and self.model.calls < options.max_calls / 2:
            found.append(Finding("imprecise", f"the coefficient of variation is {self.cov:.3g}"))
        elif self.cov > options.target_cov:
            found.append(Finding("budget", f"method.max_calls ran out at a coefficient of variation of {self.cov:.3g}"))
        extras = history(self.steps) | {"pf_cov": Labelled((), np.array(self.cov), "coefficient of variation of pf")}
        extras |= self._influence()
        if self._reporting.steps:
            extras |= self._over_time()
        estimate = self.model.conclude(self.pf, self._joint_pf(), found, interval=self.interval(), extras=extras)
        return replace(estimate, pf=np.nan) if not self._system[0, :2].any() else estimate

    def _influence(self) -> dict[str, Labelled]:
        """The samples of one draw are not independent, so it is the draws that count."""
        outcome = 0 if goes_by_failures(self.model.problem, self.pf) else 1
        u, weights = (np.concatenate(parts) for parts in zip(*self._first_samples[outcome], strict=True))
        total, square = self._system[:, outcome]
        return sampled_influence(self.model, u, weights, weights.sum() * total / square if square else 0.0)

    def _over_time(self) -> dict[str, Labelled]:
        total, square = self._by_time
        pf = np.minimum(total / self.draws, 1)
        if self._plain:
            return by_time(
                pf, np.column_stack(clopper_pearson(np.rint(total).astype(int), np.full(len(pf), self.draws)))
            )
        factor = np.exp(_Z_ESTIMATED * np.sqrt(np.maximum(square / np.maximum(total**2, 1e-300) - 1 / self.draws, 0)))
        return by_time(pf, np.column_stack([pf / factor, np.minimum(pf * factor, 1)]))

    def _joint_pf(self) -> Floats:
        """The samples crowd where the system fails. So a pair counts if its failure is the system's, or else if enough
        samples happened to meet it; any other is NaN."""
        total, square = self._pairs
        known = (
            self._plain | (total**2 >= _RESOLVED * np.maximum(square, 1e-300)) | (self._fatal_pairs() & bool(self.pf))
        )
        return np.where(known & ~self._unusable & ~self._unusable[:, None], np.minimum(total / self.draws, 1), np.nan)

    def _fatal_pairs(self) -> Bools:
        system, single = self._reporting.system, np.eye(self._reporting.components, dtype=bool)
        if len(single) <= _ASKED_BY_PAIRS:
            return np.array([system.fails(single | row) for row in single])
        alone = system.fails(single)
        return alone | alone[:, None]
