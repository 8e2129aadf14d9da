"""Derivatives of failure probabilities, with standard errors, from the samples of the run itself.

Three estimators serve, the best that applies:
- the score function, where the density changes on a fixed support. It is unbiased and needs no call;
- where an independent uniform variable's ends move, the failure rate at each end (Leibniz's rule). It is unbiased,
  and needs two calls a sample for that variable;
- otherwise, as for a parameter in a formula, a table or a copula, central differences at the same random numbers:
  two calls a sample. The step shrinks as samples**-0.2. Its bias is judged from the gap between the forward and the
  backward difference, and is part of the error.

A sample adds nothing to any of them unless it is *eventful*: some component fails in it, or has no value, in the design
or in one of its `variants`. Where those are few, only they are looked at.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.estimation.estimate import Sweep
from cimrel.reliability.estimation.model import Evaluate
from cimrel.reliability.estimation.quantities import derivatives
from cimrel.reliability.inputs.marginals import Parametric
from cimrel.reliability.inputs.streams import uniforms
from cimrel.reliability.methods.monte_carlo.scores import Scores, changed_marginals, has_score
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.ci_matrix import component_pf
from cimrel.reliability.variations import Variation, Varied, variations

# Samples, y, y**2, y * score, score, score**2, samples times the size of one change of state, and the gap.
SUMS = 8
_SAMPLES, _OF_THE_SCORE, _JUMPS, _GAP = 0, slice(3, 6), 6, 7
FEW_EVENTFUL = 0.25  # up to this share, doing without the control variate adds at most a third to the variance
_SMALL_STEP = 1e-6  # of a variation's scale, for differencing a density, which is exact to rounding
_HALVINGS = 40  # of a step that leaves the valid range, as that of a probability of 1e-6 does
_PILOT_STEP = 1e-2  # the first try at how fast G moves with a parameter
_PILOT_SAMPLES = 32  # enough for the order of magnitude, which is all that the step needs
_SHARE_SAMPLES = 512  # tell a share of a quarter from one of a third
_SHORTENINGS = 12  # of that try, each by 30 times


@dataclass(frozen=True, eq=False)
class _Plan:
    pair: tuple[Varied, Varied]
    step: float
    by_difference: bool
    moving: Sequence[int] = ()
    """Without a difference: the variables whose support moves."""

    @property
    def jump(self) -> float:
        """What one change of state adds to y."""
        return 1 / (2 * self.step) if self.by_difference else 0.0


class Sensitivities:
    """Of one design, in a run of `samples` samples."""

    def __init__(self, problem: Problem, design: int, evaluate: Evaluate, samples: int) -> None:
        self._problem, self._evaluate, self._samples = problem, evaluate, samples
        self.base = Varied(problem.inputs(design), problem.design_points[design])
        groups = self.base.inputs.dependent_groups
        self._independent = np.bincount(groups)[groups] == 1
        self._marginals: Any = self.base.inputs.marginals  # only `Parametric` ones are ever looked at
        self.pilot_calls = 0
        has_evidence = bool(problem.layout and problem.layout.evidence)
        self._plans = [None if has_evidence else self._plan(variation) for variation in variations(problem, design)]

    @cached_property
    def variants(self) -> list[Varied]:
        """The changed designs at which `sums` needs G."""
        pairs = [plan.pair for plan in self._plans if plan and plan.by_difference]
        return [varied for pair in (*pairs, *self._at_ends.values()) for varied in pair]

    @cached_property
    def _at_ends(self) -> dict[int, list[Varied]]:
        """For each variable whose support moves: the design with it fixed at either end."""
        plans, inputs, found = [plan for plan in self._plans if plan and not plan.by_difference], self.base.inputs, {}
        for i in sorted({i for plan in plans for i in plan.moving}):
            fixed = [Parametric("uniform", end, 0.0) for end in self._marginals[i].support.tolist()]
            each = [(*inputs.marginals[:i], end, *inputs.marginals[i + 1 :]) for end in fixed]
            found[i] = [self.base._replace(inputs=replace(inputs, marginals=marginals)) for marginals in each]
        return found

    def sums_at(self, u: Floats, x: Floats, g: Floats) -> Floats:
        """As `sums`, and it calls the model for each variant at each sample."""
        return self.sums(x, g, (self._g(varied, u) for varied in self.variants))

    def sums_of_eventful(self, x: Floats, g: Floats, g_of_variants: Floats, others: int) -> Floats:
        """As `sums`, with so many `others`. The score cannot serve as a control variate then, which costs little."""
        sums = self.sums(x, g, g_of_variants)
        sums[..., _OF_THE_SCORE] = 0
        for index, plan in enumerate(self._plans):
            if plan:
                sums[:, index, [_SAMPLES, _JUMPS]] += others, others * plan.jump
        return sums

    def sums(self, x: Floats, g: Floats, g_of_variants: Iterable[Floats]) -> Floats:
        """(1 + components, variations, `SUMS`), from each sample's variables and its components' G."""
        failed, in_variants = self._failed(g), map(self._failed, g_of_variants)
        sums = np.zeros((len(failed), len(self._plans), SUMS))
        for index, plan in enumerate(self._plans):
            if plan and plan.by_difference:
                below, above = next(in_variants), next(in_variants)
                sums[:, index] = _sums_of((above - below) / (2 * plan.step), np.zeros(len(x)), plan.jump)
                sums[:, index, _GAP] = np.nansum(above - 2 * failed + below, axis=1) / plan.step
        at_ends = {i: (next(in_variants), next(in_variants)) for i in self._at_ends}
        by_score = {index: plan for index, plan in enumerate(self._plans) if plan and not plan.by_difference}
        scores = self._scores(x)
        sums[:, list(by_score)] = _sums_of_scores(failed, scores)
        for (index, plan), score in zip(by_score.items(), scores, strict=True):
            if plan.moving:
                sums[:, index] = _sums_of(failed * score + self._at_moving_ends(plan, failed, at_ends), score, 0.0)
        return sums

    def _at_moving_ends(self, plan: _Plan, failed: Floats, at_ends: Mapping[int, tuple[Floats, Floats]]) -> Floats:
        total = np.zeros_like(failed)
        for i in plan.moving:
            low, high = (marginal.support for marginal in changed_marginals(plan.pair)[i])
            rates = (high - low) / (2 * plan.step * self._marginals[i].scale)
            total += rates[1] * (at_ends[i][1] - failed) - rates[0] * (at_ends[i][0] - failed)
        return total

    @cached_property
    def _scores(self) -> Scores:
        return Scores([(plan.pair, plan.step, plan.moving) for plan in self._plans if plan and not plan.by_difference])

    def _failed(self, g: Floats) -> Floats:
        """1, 0 or NaN, (1 + components, samples)."""
        margins = np.vstack([self._problem.system.margin(g), g.T])
        return np.where(np.isnan(margins), np.nan, margins > 0) if np.isnan(g).any() else 1.0 * (margins > 0)

    def _g(self, varied: Varied, u: Floats) -> Floats:
        return self._problem.reduced(self._evaluate(varied.inputs.to_physical(u), varied.parameters))[0]

    def _moving(self, pair: tuple[Varied, Varied]) -> list[int]:
        """The variables whose support moves."""
        return [
            i
            for i, (below, above) in changed_marginals(pair).items()
            if not np.allclose(below.support, above.support, rtol=1e-14, atol=1e-13 * below.scale)
        ]

    def _plan(self, variation: Variation) -> _Plan | None:
        step = _SMALL_STEP * variation.scale
        pair = variation.pair(step)
        if pair is None:
            return None
        if self._needs_no_difference(pair):
            return _Plan(pair, step, by_difference=False, moving=self._moving(pair))
        step = self._difference_step(variation)
        for _ in range(_HALVINGS):
            if pair := variation.pair(step):
                return _Plan(pair, step, by_difference=True)
            step /= 2
        return None

    def _needs_no_difference(self, pair: tuple[Varied, Varied]) -> bool:
        entering = list(self._problem.model_parameters)
        if (pair[0].parameters != pair[1].parameters)[entering].any() or not has_score(pair):
            return False
        marginals = self._marginals
        return all(
            marginals[i].family == "uniform" and marginals[i].scale and self._independent[i] for i in self._moving(pair)
        )

    def _difference_step(self, variation: Variation) -> float:
        """The change that moves the most sensitive G by samples**-0.2 of its own spread."""
        share, step = self._samples**-0.2, _PILOT_STEP * variation.scale
        u = ndtri(uniforms(0, 0, _PILOT_SAMPLES, len(self._problem.variables)))
        base = np.ma.masked_invalid(self._g(self.base, u))
        spread = 1.5 * np.ma.median(abs(base - np.ma.median(base, axis=0)), axis=0)
        self.pilot_calls += _PILOT_SAMPLES
        for _ in range(_SHORTENINGS):
            if (pair := variation.pair(step)) is None:
                return _SMALL_STEP * variation.scale
            changes = np.ma.vstack([abs(self._g(varied, u) - base) for varied in pair]).clip(max=1e100)
            self.pilot_calls += 2 * _PILOT_SAMPLES
            rates = np.ma.masked_invalid(changes).mean(axis=0) / step
            reach = float(np.ma.masked_equal(spread / rates, 0).filled(np.inf).min())
            if reach >= step:  # else the pilot's step was too long to tell G's slope
                break
            step /= 30
        return share * min(reach, max(variation.scale, 1.0))


def _sums_of(y: Floats, score: Floats, jump: float) -> Floats:
    """(events, `SUMS`), from y, (events, samples), which may be NaN."""
    known = ~np.isnan(y)
    y, count = np.where(known, y, 0), known.sum(axis=1)
    columns = count, y.sum(axis=1), (y * y).sum(axis=1), y @ score, known @ score, known @ score**2, count * jump
    return np.column_stack([*columns, np.zeros(len(y))])


def _sums_of_scores(failed: Floats, scores: Floats) -> Floats:
    """As `_sums_of` for y = failed * score, for all scores at once: (events, scores, `SUMS`)."""
    unknown = np.isnan(failed)
    rows = np.vstack([np.where(unknown, 0, failed), ~unknown] if unknown.any() else [failed, np.ones(failed.shape[1])])
    (y, score), (y_squared, score_squared) = (np.vsplit(rows @ each.T, [len(failed)]) for each in (scores, scores**2))
    columns = rows[len(failed) :].sum(axis=1, keepdims=True), y, y_squared, y_squared, score, score_squared, 0.0, 0.0
    sums = np.empty((*y.shape, SUMS))
    for place, column in enumerate(columns):
        sums[..., place] = column
    return sums


def eventful(g: Floats, g_of_variants: Floats) -> Ints:
    """The places of the eventful samples. G is (samples, components), and there is such an array for each variant."""
    highest = np.maximum(g.max(axis=1), g_of_variants.max(axis=(0, 2))) if len(g_of_variants) else g.max(axis=1)
    return np.flatnonzero(~(highest <= 0))


def eventful_shares(problem: Problem) -> Floats:
    """By design, roughly: the share of the samples in which some component fails or has no value. For formulas."""
    u, shares = ndtri(uniforms(0, 0, _SHARE_SAMPLES, len(problem.variables))), []
    for design, parameters in enumerate(problem.design_points):
        g = problem.reduced(problem.evaluate_formulas(problem.inputs(design).to_physical(u), parameters))[0]
        shares.append(1 - (g <= 0).all(axis=1).mean())
    return np.array(shares)


def sums_shape(problem: Problem) -> tuple[int, int, int]:
    return 1 + len(problem.components), 2 * len(problem.variables) + len(problem.parameters), SUMS


def with_derivatives(sweep: Sweep, problem: Problem, table: Floats) -> Sweep:
    """`table` has a row for each design: the further calls, and then the flattened sums.

    The score, whose mean is 0, serves as a control variate. An event that never changed its state gives NaN.
    """
    sums, variables = table[:, 1:].reshape(-1, *sums_shape(problem)), len(problem.variables)
    probabilities = np.column_stack([sweep.pf, component_pf(sweep.joint_pf)])
    with np.errstate(all="ignore"):
        count = np.where(((probabilities > 0) & (probabilities < 1))[..., None], sums[..., 0], np.nan)
        y, y_squared, product, score, score_squared, jump, gap = np.moveaxis(sums[..., 1:] / count[..., None], -1, 0)
        weight = np.where(score_squared > 0, product / score_squared, 0)
        mean = y - weight * score
        error = np.sqrt(np.maximum(y_squared - weight * product - mean**2, jump**2 / count) / count)
        # Twice the bias for an exponential tail, and about that of a step that passes the end of a support.
        error = np.hypot(error, gap**2 / (3 * np.maximum(abs(mean), abs(gap) / 2 + 1e-300)))
    found = derivatives(mean, variables) | derivatives(error, variables, "_error", "standard error of the derivative")
    extras = {name: each.labelled for name, each in found.items()}
    return replace(sweep, calls=sweep.calls + table[:, 0].astype(np.int64), extras={**sweep.extras, **extras})
