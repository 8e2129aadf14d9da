"""A response's mean, std and quantiles, with their 95% intervals, from weighted samples in ascending order.

Each figure is a ratio of weighted sums, whose variance follows from the squares of the weights. The
intervals of the mean and of the logarithm of the variance are Student's. That of a quantile is Wilson's interval on the
probability below it, taken through the samples' own quantile function (Woodruff 1952). The exceedance curve is the
quantiles at fixed levels.

A table of figures is (..., figures, 3). It has the mean, the std, the study's quantiles and then the curve, each as
its value and the two ends of its interval.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import listed
from cimrel.reliability.estimation.estimate import OK, TAIL, Z_CONFIDENCE, Finding, Labelled
from cimrel.reliability.problem import Problem
from cimrel.reliability.responses import BEYOND, QUANTILES

FIGURES = "response_figures"
"""The extra that carries a table of figures, by member, to the result."""
MEAN, STD, FIRST_QUANTILE = range(3)
VALUE, LOWER, UPPER = range(3)
_TAILS = [0.4, 0.3, 0.2, 0.1, *(float(f"{digit}e-{power}") for power in range(2, 10) for digit in (5, 2, 1))]
EXCEEDANCES = np.array([*(round(1 - tail, 9) for tail in _TAILS[::-1]), 0.5, *_TAILS])
"""The curve has the value that is exceeded with each of these probabilities."""
BEYOND_IF_WEIGHTED = 5 * BEYOND  # for a quantile of weighted samples, where a rare large weight may not have shown yet
# A std that is less sure than this rests on a few extreme samples. Then its interval, and the mean's, mean little.
_UNSURE_STD = 0.2


class Ordered(NamedTuple):
    """Samples, or bins of them, in ascending order."""

    mean: Floats
    low: Floats
    high: Floats
    """Each one's values lie between these two."""
    slack: Floats
    """How far off a quantile within it may be, since their places are not known."""
    weights: Floats
    squares: Floats
    """The sum of the squares of its samples' weights."""
    lacking: float
    """The weight of the samples that have no value."""

    @staticmethod
    def of(values: Floats, weights: Floats) -> "Ordered":
        lacks = np.isnan(values)
        rows = np.flatnonzero(~lacks & (weights > 0))
        rows = rows[np.argsort(values[rows])]
        own = values[rows]
        return Ordered(own, own, own, np.zeros(len(own)), weights[rows], weights[rows] ** 2, float(weights @ lacks))

    @property
    def share_lacking(self) -> float:
        return float(self.lacking and self.lacking / (self.lacking + self.weights.sum()))

    def quantiles(self, levels: Floats) -> tuple[Floats, Floats]:
        """And their slack. Within a bin, the density is the straight line that gives the bin's mean."""
        ends = np.cumsum(self.weights)
        rows = np.searchsorted(ends, levels * ends[-1]).clip(0, len(ends) - 1)
        share = ((levels * ends[-1] - ends[rows]) / self.weights[rows] + 1).clip(0, 1)
        low, width = self.low[rows], self.high[rows] - self.low[rows]
        slope = np.nan_to_num(6 * ((self.mean[rows] - low) / width - 0.5)).clip(-1, 1)
        place = np.nan_to_num(2 * share / (1 - slope + np.sqrt((1 - slope) ** 2 + 4 * slope * share)))
        found = low + np.where(width > 0, place * width, 0)
        return np.select([levels <= 0, levels >= 1], [-np.inf, np.inf], found), self.slack[rows]

    def sizes_at(self, levels: Floats) -> Floats:
        """As how many equal samples these count, for the probability below each level."""
        total, ends = self.weights.sum(), np.cumsum(self.weights)
        rows = np.searchsorted(ends, levels * total).clip(0, len(ends) - 1)
        usual = self.squares[rows] / self.weights[rows]  # the weight of one sample there
        rest = usual * (ends[rows] - levels * total).clip(0)
        below = np.cumsum(self.squares)[rows] - rest
        above = np.r_[np.cumsum(self.squares[:0:-1])[::-1], 0][rows] + rest
        return np.asarray(levels * (1 - levels) * total**2 / (below * (1 - levels) ** 2 + above * levels**2 + usual**2))


def levels_of(problem: Problem) -> Floats:
    """Of a table's quantiles."""
    return np.r_[problem.quantiles, 1 - EXCEEDANCES]


def no_figures(problem: Problem) -> Floats:
    assert problem.responses is not None
    return np.full((len(problem.responses.members), FIRST_QUANTILE + len(levels_of(problem)), 3), np.nan)


def labelled_figures(table: Floats) -> dict[str, Labelled]:
    return {FIGURES: Labelled(("response_member", "figure", "end"), table, "")}


def figures_of(samples: Ordered, levels: Floats, beyond: int = BEYOND) -> Floats:
    """They are those of the samples that have a value. A quantile's interval allows for the others, at either end.
    Nothing bounds what those do to the moments, which then have no interval."""
    if not len(samples.weights):
        return np.full((FIRST_QUANTILE + len(levels), 3), np.nan)
    with np.errstate(all="ignore"):
        moments = _moments(samples)
        moments[:, LOWER:] = np.nan if samples.lacking else moments[:, LOWER:]
        table = np.vstack([moments, _quantiles(samples, levels, beyond)])
    return np.where(np.isfinite(table[:, [VALUE]]), table, np.nan)


def _moments(samples: Ordered) -> Floats:
    shares, squares = samples.weights / samples.weights.sum(), samples.squares / samples.weights.sum() ** 2
    middle = samples.mean[shares.argmax()]  # taken off first, so that a constant stays exact
    mean, size = middle + shares @ (samples.mean - middle), 1 / squares.sum()
    deviations = (samples.mean - mean) ** 2 + (samples.high - samples.low) ** 2 / 12
    variance, sides = shares @ deviations, stdtrit(size - 1, 1 - TAIL) * np.array([0, -1, 1]) / np.sqrt(1 - 1 / size)
    # A handful of samples can show too little of their own kurtosis, which the second term makes up for.
    of_variance = np.hypot(np.sqrt(squares @ (deviations / variance - 1) ** 2), 2 / size) if variance else 0.0
    std = np.sqrt(variance / (1 - 1 / size) * np.exp(sides * of_variance))
    return np.array([mean + sides * np.sqrt(squares @ deviations), std])


def _quantiles(samples: Ordered, levels: Floats, beyond: int) -> Floats:
    sizes, lacking = samples.sizes_at(levels), samples.share_lacking
    pull = Z_CONFIDENCE**2 / sizes
    centres, halves = levels + pull / 2, np.sqrt(pull * levels * (1 - levels) + pull**2 / 4)
    lower, below = samples.quantiles((centres - halves) / (1 + pull) - lacking * (1 - levels) / (1 - lacking))
    upper, above = samples.quantiles((centres + halves) / (1 + pull) + lacking * levels / (1 - lacking))
    value = np.where(np.minimum(levels, 1 - levels) * sizes >= beyond, samples.quantiles(levels)[0], np.nan)
    return np.column_stack([value, lower - below, upper + above])


def error_scales(values: Floats) -> Floats:
    """What the errors of figures, (..., figures), are measured against: the std, or a quantile's distance from the mean
    if that is more."""
    scales = np.fmax(np.abs(values - values[..., [MEAN]]), values[..., [STD]])
    scales[..., STD] = values[..., STD]
    return scales


def relative_error(table: Floats, problem: Problem) -> float:
    """The largest, at 95%, of all figures but the curve. It is infinite if one is missing."""
    return float(_relative_errors(table, problem).max(initial=0))


def least_sure(table: Floats, problem: Problem) -> str:
    """The figure that has that error, in words."""
    errors = _relative_errors(table, problem)
    member, figure = divmod(int(errors.argmax()), errors.shape[1])
    names = "mean", "std", *(f"{100 * level:.12g}% quantile" for level in problem.quantiles)
    return f"the {names[figure]} of {problem.response_members[member]}"


def _relative_errors(table: Floats, problem: Problem) -> Floats:
    asked = table[:, : FIRST_QUANTILE + len(problem.quantiles)]
    errors, scales = np.abs(asked[..., LOWER:] - asked[..., [VALUE]]).max(axis=-1), error_scales(asked[..., VALUE])
    return np.where(np.isnan(errors), np.inf, errors / np.where(scales > 0, scales, np.inf))


def findings_of(table: Floats, lacking: Sequence[float], problem: Problem, advice: str) -> list[Finding]:
    """`lacking` is each member's share of samples with no value, and `advice` says how to get more samples."""
    assert problem.responses is not None
    names, std, has_gaps = np.array(problem.responses.members), table[:, STD], np.array(lacking) > 0
    is_unsure = ~has_gaps & ~(std[:, UPPER] <= (1 + _UNSURE_STD) * std[:, VALUE])
    is_missing = np.isnan(table[:, FIRST_QUANTILE:, VALUE][:, : len(problem.quantiles)]) & ~has_gaps[:, None]
    levels = ", ".join(f"{level:.12g}" for level in np.array(problem.quantiles)[is_missing.any(axis=0)])
    causes = (
        (
            has_gaps,
            "failed_calls",
            f"no value with a probability of up to {max(lacking):.2g}; the figures are of the other samples",
        ),
        (
            is_unsure,
            "imprecise",
            f"the mean and the std rest on too few samples; use the quantiles if a tail is heavy, or else {advice}",
        ),
        (
            is_missing.any(axis=1),
            OK if problem.quantiles == QUANTILES else "imprecise",
            f"too few samples lie beyond the quantile(s) at {levels}; {advice}",
        ),
        (std[:, VALUE] == 0, OK, "the same in every sample, so any other value is rarer than the samples can show"),
    )
    return [Finding(status, f"{listed(names[own].tolist())}: {cause}") for own, status, cause in causes if own.any()]
