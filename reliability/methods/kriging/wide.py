"""A Gaussian process for one output of a model with very many inputs.

Its `structure` says which effects it has, `regression` fits them, and `structure_search` chooses among them. What they
leave unexplained is the *remainder*. That is measured on the latest runs, which lie near the limit state, by their
errors as the other runs predict them. Each point gets a sum of those errors, each times a standard normal number that
is a rapidly varying function of the point (a multiplier bootstrap). So the remainder enters pf as noise, equal inputs
have equal outputs, and the remainders of different outputs are as correlated as their errors are.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.methods.kriging.coarse import Coarse, WarpedRuns
from cimrel.reliability.methods.kriging.families import Family
from cimrel.reliability.methods.kriging.process import loadings_of, some_columns
from cimrel.reliability.methods.kriging.regression import Observed, Regression
from cimrel.reliability.methods.kriging.structure import Structure
from cimrel.reliability.methods.kriging.structure_search import MOST_PROMINENT, Warped, held_out, refitted, searched
from cimrel.reliability.methods.kriging.warping import gentle_warps

_RECENT_RUNS = (12, 128)  # the least and the most that measure the remainder; those give its size to 6%
_BLOCK = 1 << 17  # coordinates at once, whose features then stay in the processor's cache
_BY_CHANCE = 1.5  # times the size of the latest errors, that of a dozen others may be; more than that counts
_ODD = 5.0  # times the median error's standard deviation, which no run of a sound structure reaches by chance
_ODD_BY_SIZE = 3 * _ODD  # the same where their expected errors, which differ about threefold, are not allowed for
_MATTERS = 0.25  # of the output's standard deviation; an error that is smaller hides no failure region


class Forecast(NamedTuple):
    """How well a batch was predicted before it was learnt. A structure that fits its runs too closely shows here."""

    error: float = 0.0
    """The root mean square, in the model's outputs over their standard deviations."""
    optimism: float = 1.0
    """That over what chance could make of the expected error; at least 1."""


@dataclass(frozen=True, eq=False)
class WideProcess(WarpedRuns):
    """It has the methods of `Process`."""

    found: Warped
    """The search's result, for a few of the columns."""
    latest: Forecast
    explored: int
    """The runs of the first fit. Later ones were chosen near the limit state."""

    @cached_property
    def _scaling(self) -> tuple[Floats, Floats]:
        return _scaling(self._unexplained)

    @cached_property
    def _regression(self) -> Regression:
        (centre, spread), known = self._scaling, self.found.regression
        y = (self._unexplained - centre) / spread
        return replace(known, runs=known.runs._replace(y=y))

    @cached_property
    def _errors(self) -> Floats:
        """Of each run as the others predict it, in the units of `_regression`."""
        return self._regression.left_out[0]

    @cached_property
    def _recent(self) -> Floats:
        return self._errors[-int(np.clip(len(self.x) - self.explored, *_RECENT_RUNS)) :]

    @cached_property
    def _of_the_first(self) -> Floats:
        """The errors of the runs that explored, scaled to ordinary samples."""
        known = self._regression
        errors = held_out(known, self.explored) if known.structure.ridges or known.structure.links else self._errors
        return errors[: self.explored] / known.noise_ratios[: self.explored]

    @cached_property
    def _doubts(self) -> tuple[float, float]:
        """The standard errors of the remainder's mean and of its size.

        If the earlier runs, which explore, or the forecast of the latest batch had larger errors, it may be too small.
        """
        count, size = len(self._recent), float(np.sqrt((self._recent**2).mean()))
        earlier = float(np.sqrt((self._of_the_first**2).mean()))
        forecast = self.latest.error * float(np.sqrt(((self.y.std(axis=0) / self._scaling[1]) ** 2).mean()))
        larger = max(earlier / _BY_CHANCE, forecast / _BY_CHANCE, size)
        return larger / count**0.5, float(np.hypot(size / (2 * count) ** 0.5, larger - size))

    @property
    def noise(self) -> Floats:
        """By column: the errors' size at ordinary samples, by the latest runs or the first, whichever say more."""
        sizes = np.sqrt(np.maximum((self._recent**2).mean(axis=0), (self._of_the_first**2).mean(axis=0)))
        return np.asarray(sizes * self._scaling[1])

    @cached_property
    def loadings(self) -> Floats:
        errors, stds = self._regression.left_out
        return loadings_of(errors / stds, self.latest.optimism * self._scaling[1])

    def mean(self, x: Floats) -> Floats:
        (centre, spread), size = self._scaling, max(_BLOCK // x.shape[1], 64)
        blocks = [self._regression.mean(self.coarse.inputs(x[i : i + size])) for i in range(0, len(x), size)]
        known = centre + self._explained(x)
        return known + spread * (np.concatenate(blocks) + self._recent.mean(axis=0))

    def remainder(self, x: Floats) -> Floats:
        """(points, columns), to be added to the mean."""
        offsets = (self._recent - self._recent.mean(axis=0)) / len(self._recent) ** 0.5
        return np.asarray(self._multipliers(x) @ offsets * self._scaling[1])

    def posterior(self, x: Floats, others: Floats) -> tuple[Floats, Floats, Floats]:
        """The variance includes the remainder's, and the covariance only its own uncertainty.

        The latest runs set the mean's level, so what counts of the regression's error is how it differs from theirs.
        """
        variance, covariance = self._regression.posterior(
            self.coarse.inputs(x), self.coarse.inputs(others), len(self._recent)
        )
        (of_mean, of_size), own, further = self._doubts, self._unit_remainder(x), self._unit_remainder(others)
        covariance += of_mean**2 + of_size**2 * np.outer(own, further)
        return self.mean(x), variance + self._regression.noises.sum() + of_mean**2 + (of_size * own) ** 2, covariance

    def share_told(self, x: Floats) -> Floats:
        variance = self.posterior(x, x[:0])[1]
        return np.asarray(1 - self._regression.noises.sum() / variance)

    def left_out(self) -> tuple[Floats, Floats]:
        spread = self._scaling[1]
        return self.y - self._errors * spread, self._regression.left_out[1] * spread

    def forecast(self, x: Floats, y: Floats) -> Forecast:
        """Of those runs that come after its own."""
        if len(x) == len(self.x):
            return self.latest
        mean, variance, _ = self.posterior(x[len(self.x) :], x[:0])
        errors = self.warp.forward(y[len(self.x) :])[0] - mean
        sizes = errors / _scaling(self.y)[1], errors / self._scaling[1] / np.sqrt(variance)[:, None]
        error, optimism = (float(np.sqrt((each**2).mean())) for each in sizes)
        return Forecast(error, max(optimism / _BY_CHANCE, 1.0))

    def odd_runs(self) -> int:
        """How many have an error that is neither small nor like those of the others.

        An effect that was fitted to such a run alone makes its error expected. So errors count by their plain size too.
        """
        (errors, stds), known = self._regression.left_out, self._regression
        plain = errors / known.noise_ratios
        is_odd = _stand_out(errors / stds, _ODD) | _stand_out(plain, _ODD_BY_SIZE)
        is_large = np.abs(errors * self._scaling[1]) > _MATTERS * self.y.std(axis=0)
        return int((is_odd & is_large).any(axis=1).sum())

    def _multipliers(self, x: Floats) -> Floats:
        """(points, recent runs). A run keeps its own function, so the remainder changes little with each batch."""
        frequencies, phases = _waves(self.coarse.first)
        own = np.arange(len(self.x) - len(self._recent), len(self.x)) % len(phases)
        periods = x[:, : self.coarse.first] @ frequencies[:, own] + phases[own]
        return np.asarray(ndtri(np.abs(2 * (periods % 1) - 1).clip(1e-9, 1 - 1e-9)))

    def _unit_remainder(self, x: Floats) -> Floats:
        pattern = np.linalg.svd(self._recent - self._recent.mean(axis=0), full_matrices=False)[0][:, 0]
        return np.asarray(self._multipliers(x) @ pattern)


def fit_wide(
    x: Floats, y: Floats, coarse: Coarse, families: tuple[Family, ...], earlier: WideProcess | None, search: bool
) -> WideProcess:
    """From the `earlier` one's structure. With `search`, or no `earlier`, it tries others too."""
    t, columns = coarse.inputs(x), some_columns(y)
    warps = gentle_warps(y[:, columns])

    def runs_by(warp: int) -> Observed:
        warped, log_slopes = warps[warp].forward(y[:, columns])
        left = coarse.of_columns(columns).taken_from(x, warped, warps[warp])
        centre, spread = _scaling(left)
        return Observed(t, (left - centre) / spread, float(log_slopes.sum() - len(t) * np.log(spread).sum()))

    found = refitted(runs_by, earlier.found) if earlier else None
    if search or not found:
        found = searched(runs_by, len(warps), _simplest(t, coarse.first, families), found)
    warp = gentle_warps(y)[found.warp]
    return WideProcess(
        x,
        warp.forward(y)[0],
        warp,
        coarse,
        found,
        earlier.forecast(x, y) if earlier else Forecast(),
        earlier.explored if earlier else len(x),
    )


def _simplest(t: Floats, inputs: int, families: tuple[Family, ...]) -> Structure:
    """The inputs that belong to no family are prominent; or, if they are many, a family with no order."""
    varying = np.flatnonzero(np.ptp(t[:, :inputs], axis=0))
    others = np.setdiff1d(varying, np.concatenate([[], *(family.columns for family in families)]))
    families = tuple(family for family in families if np.isin(family.columns, varying).any())
    if len(others) > MOST_PROMINENT - 4:
        families, others = (*families, Family.unordered(others)), others[:0]
    prominent = (*others.tolist(), *range(inputs, t.shape[1]))
    return Structure(families, np.tile([1.0, 0, 0], (len(families), 1)), prominent)


def _stand_out(errors: Floats, times: float) -> Bools:
    return np.asarray(np.abs(errors) > times * np.median(np.abs(errors), axis=0) / ndtri(0.75))


def _scaling(y: Floats) -> tuple[Floats, Floats]:
    return y.mean(axis=0), np.maximum(y.std(axis=0), 1e-12 * np.abs(y).max(axis=0) + 1e-100)


@cache
def _waves(inputs: int) -> tuple[Floats, Floats]:
    """Each runs through a period over about one standard deviation, so that its phase is uniform."""
    rng = np.random.default_rng(0)
    return rng.standard_normal((inputs, _RECENT_RUNS[1])) / inputs**0.5, rng.random(_RECENT_RUNS[1])
