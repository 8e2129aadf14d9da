"""Derivatives of failure probabilities, with standard errors, from the samples of the run itself.

Three estimators serve, the best that applies:
- the score function, where the density changes on a fixed support. It is unbiased and needs no call;
- where an independent uniform variable's ends move, the failure rate at each end (Leibniz's rule). It is unbiased,
  and needs two calls a sample for that variable;
- otherwise, as for a parameter in a formula, a table or a copula, central differences at the same random numbers:
  two calls a sample. The step shrinks as samples**-0.2. Its bias is judged from the gap between the forward and the
  backward difference, and is part of the error.

A sample adds nothing to any of them unless it is *eventful*: some component fails in it, or has no value, in the design
or in one of its `variants`. Where those are few, the kernel lists them, and only they are drawn again.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.estimate import Sweep
from cimrel.reliability.estimation.model import Evaluate
from cimrel.reliability.estimation.quantities import derivatives
from cimrel.reliability.inputs.marginals import Parametric
from cimrel.reliability.inputs.streams import uniforms
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.ci_matrix import component_pf
from cimrel.reliability.variations import Variation, Varied, variations

# Samples, y, y**2, y * score, score, score**2, samples times the size of one change of state, and the gap.
SUMS = 8
_SAMPLES, _OF_THE_SCORE, _JUMPS = 0, slice(3, 6), 6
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

    @property
    def variants(self) -> list[Varied]:
        """The changed designs at which `sums` calls the model."""
        plans, inputs = [plan for plan in self._plans if plan], self.base.inputs
        found = [varied for plan in plans if plan.by_difference for varied in plan.pair]
        for i in sorted({i for plan in plans if not plan.by_difference for i in self._moving(plan.pair)}):
            for end in self._marginals[i].support.tolist():
                marginals = (*inputs.marginals[:i], Parametric("uniform", end, 0.0), *inputs.marginals[i + 1 :])
                found.append(self.base._replace(inputs=replace(inputs, marginals=marginals)))
        return found

    def sums_of_eventful(self, u: Floats) -> Floats:
        """As `sums`, from these samples alone. The score cannot serve as a control variate then, which costs little
        while they are few. `sums_of_uneventful` adds the others."""
        x = self.base.inputs.to_physical(u)
        sums = self.sums(u, x, self._at(x, self.base.parameters))
        sums[..., _OF_THE_SCORE] = 0
        return sums

    def sums_of_uneventful(self, samples: int) -> Floats:
        sums = np.zeros(sums_shape(self._problem))
        for index, plan in enumerate(self._plans):
            if plan:
                sums[:, index, _SAMPLES], sums[:, index, _JUMPS] = samples, samples * plan.jump
        return sums

    def sums(self, u: Floats, x: Floats, g: Floats) -> Floats:
        """(1 + components, variations, `SUMS`), of samples with the components' G. It calls each variant at each."""
        failed, at_ends = self._failed(g), {}
        sums = np.zeros((failed.shape[1], len(self._plans), SUMS))
        for index, plan in enumerate(self._plans):
            if plan is None:
                continue
            score: Floats = np.zeros(len(failed))
            gap: Floats = np.zeros(failed.shape[1])
            if plan.by_difference:
                below, above = (self._failed(self._g(varied, u)) for varied in plan.pair)
                y = (above - below) / (2 * plan.step)
                gap = np.nansum(above - 2 * failed + below, axis=0) / plan.step
            else:
                score = _log_likelihood_ratio(plan.pair, x, self._moving(plan.pair))
                score /= 2 * plan.step
                y = failed * score[:, None]
                for i in self._moving(plan.pair):
                    if i not in at_ends:
                        at_ends[i] = self._at_ends(i, x)
                    low, high = (marginal.support for marginal in _changed(plan.pair)[i])
                    rates = (high - low) / (2 * plan.step * self._marginals[i].scale)
                    y = y + rates[1] * (at_ends[i][1] - failed) - rates[0] * (at_ends[i][0] - failed)
            known, y = ~np.isnan(y), np.nan_to_num(y)
            count = known.sum(axis=0)
            columns = [
                count,
                y.sum(axis=0),
                (y * y).sum(axis=0),
                score @ y,
                score @ known,
                score**2 @ known,
                count * plan.jump,
                gap,
            ]
            sums[:, index] = np.transpose(columns)
        return sums

    def _failed(self, g: Floats) -> Floats:
        """1, 0 or NaN, (samples, 1 + components)."""
        margins = np.column_stack([self._problem.system.margin(g), g])
        return np.where(np.isnan(margins), np.nan, margins > 0)

    def _g(self, varied: Varied, u: Floats) -> Floats:
        return self._at(varied.inputs.to_physical(u), varied.parameters)

    def _at(self, x: Floats, parameters: Floats) -> Floats:
        return self._problem.reduced(self._evaluate(x, parameters))[0]

    def _at_ends(self, variable: int, x: Floats) -> list[Floats]:
        others = np.arange(x.shape[1]) != variable
        ends = self._marginals[variable].support
        return [self._failed(self._at(np.where(others, x, end), self.base.parameters)) for end in ends]

    def _moving(self, pair: tuple[Varied, Varied]) -> list[int]:
        """The variables whose support moves."""
        return [
            i
            for i, (below, above) in _changed(pair).items()
            if not np.allclose(below.support, above.support, rtol=1e-14, atol=1e-13 * below.scale)
        ]

    def _plan(self, variation: Variation) -> _Plan | None:
        step = _SMALL_STEP * variation.scale
        pair = variation.pair(step)
        if pair is None:
            return None
        if self._needs_no_difference(pair):
            return _Plan(pair, step, by_difference=False)
        step = self._difference_step(variation)
        for _ in range(_HALVINGS):
            if pair := variation.pair(step):
                return _Plan(pair, step, by_difference=True)
            step /= 2
        return None

    def _needs_no_difference(self, pair: tuple[Varied, Varied]) -> bool:
        entering = list(self._problem.model_parameters)
        if (pair[0].parameters != pair[1].parameters)[entering].any() or not _has_score(pair) or _crowds_an_end(pair):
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


def _changed(pair: tuple[Varied, Varied]) -> dict[int, tuple[Any, Any]]:
    """The marginals that differ, by their places."""
    both = zip(*(varied.inputs.marginals for varied in pair), strict=True)
    return {i: (below, above) for i, (below, above) in enumerate(both) if below != above}


def _changes_gaussian(pair: tuple[Varied, Varied]) -> bool:
    below, above = (varied.inputs.gaussian for varied in pair)
    if below is None or above is None:
        return False
    return not np.array_equal(below.factor, above.factor) or bool(np.isin(list(_changed(pair)), below.members).any())


def _has_score(pair: tuple[Varied, Varied]) -> bool:
    """Whether the part of the joint density that changes is known in closed form."""
    (below, above), changed = (varied.inputs for varied in pair), list(_changed(pair))
    for first, second in zip(below.copulas, above.copulas, strict=True):
        if (first.parameter, first.df) != (second.parameter, second.df) or np.isin(changed, first.members).any():
            return False
    if below.gaussian and above.gaussian and _changes_gaussian(pair):
        if below.gaussian.is_singular or above.gaussian.is_singular:
            return False
        changed += below.gaussian.members.tolist()
    return all(isinstance(below.marginals[index], Parametric) for index in changed)


def _crowds_an_end(pair: tuple[Varied, Varied]) -> bool:
    """Whether samples of a changing variable can round to an end where the density is infinite, and has no score."""
    with np.errstate(all="ignore"):
        tails = [a.log_density(a.from_normal(np.array([-5.0, 5.0]))) for a, _ in _changed(pair).values() if a.scale]
    return bool(np.isposinf(tails).any())


def _log_likelihood_ratio(pair: tuple[Varied, Varied], x: Floats, left_out: list[int]) -> Floats:
    total, changed = np.zeros(len(x)), _changed(pair)
    with np.errstate(all="ignore"):
        for side, sign in enumerate((-1, 1)):
            total += sign * sum(both[side].log_density(x[:, i]) for i, both in changed.items() if i not in left_out)
            inputs = pair[side].inputs
            if inputs.gaussian and _changes_gaussian(pair):
                factor = inputs.gaussian.factor
                z = np.array([inputs.marginal_at_median(i).to_normal(x[:, i]) for i in inputs.gaussian.members])
                total += sign * (
                    (z**2 - np.linalg.solve(factor, z) ** 2).sum(axis=0) / 2 - np.log(np.diag(factor)).sum()
                )
    return np.where(np.isfinite(total), total, 0.0)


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
