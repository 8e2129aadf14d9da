"""Fit any of SciPy's continuous distributions, whose likelihood may have several maxima, or none.

The climb starts from SciPy's own fit, so that it ends no lower; from SciPy's fit of the standardised data; and from the
likeliest of a grid of shapes. A start that leaves out an observation is first widened until it holds them all.

Many families can put a pole of the density on one observation, and so gain likelihood without limit. Such a spike
distorts the fit to the others, so they are fitted again without it, and it earns no credit when the ends of the climbs
are compared. Of those that are at least as likely as SciPy's fit, the best by that measure wins.
"""

import itertools
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import InputError, require
from cimrel.reliability.inputs.likelihood import (
    SAME_LIKELIHOOD,
    Observations,
    Parameters,
    climb,
    log_likelihood,
    remembered,
)
from cimrel.reliability.inputs.variates import scipy_distributions

_SHAPES = (0.5, 3.0, -0.5, 1.2, 0.1, 12.0)  # most families' shapes, on each side of 0 and of 1; the commonest first
_MOST_SHAPE_SETS = 40  # each costs some quantiles, which may be by root-finding; more shapes get fewer values each
_GRID_STARTS = 2  # the likeliest alone may lie on the slope of a spike
_ROUGH_GAIN = 0.1  # in the log-likelihood. It tells maxima apart, and only the best is then climbed to its top
_WIDENINGS = np.r_[0, 4.0 ** np.arange(-26, 6)]  # from one rounding to a thousandfold
_SMALL_SHAPE = 0.1  # a larger shape moves by factors, and a smaller by steps, which can change its sign
# A family that tends to another, as the gamma to the normal, is that one to six digits at a shape or a distance this
# large. Much further, its density is rounding noise, which a climb would take for gain.
_FARTHEST = 1e6
# A density is a spike if its logarithm falls by the first of these within the second, a share of the way to the next
# observation. A smooth density, or a kink, falls by about that share.
_SPIKE_FALL, _SPIKE_WIDTH = 0.01, 1e-4
_SPIKE_ROUNDINGS = 64  # the least width, in units of the last place: enough to step off a pole that is one away
_DENSITY_ERROR = 0.01  # against a difference of quantiles, which is good to several digits; noise errs by factors


@dataclass(frozen=True)
class Spike:
    """Of a fit whose likelihood has no maximum."""

    at: float
    """The observation on which the density has a pole."""
    regular_loc: float | None
    """That of a less likely fit with no pole, if there is one."""


class Found(NamedTuple):
    parameters: Parameters
    spike: Spike | None
    is_revised: bool
    """Whether it is other than SciPy's fit of the standardised data, which is all that version 0.2.0 tried."""


class _Candidate(NamedTuple):
    parameters: Parameters
    likelihood: float
    merit: float
    """The likelihood without what a spike adds to it."""
    spike: float | None

    def is_as_good_as(self, other: "_Candidate") -> bool:
        shortfall = max(other.likelihood - self.likelihood, other.merit - self.merit)
        return self.spike == other.spike and shortfall <= SAME_LIKELIHOOD


@remembered
def fit(
    name: str,
    observed: Observations,
    held: tuple[float | None, ...] = (),
    guess: Parameters = (),
    largest_shape: float = np.inf,
) -> Found:
    """`held` has each parameter's value, or None if it is free. `guess` is a start for the standardised data.

    A maximum with a shape beyond `largest_shape` is returned only if there is no other.
    """
    distribution = scipy_distributions()[name]
    search = _Search(distribution, observed, held or (None,) * (distribution.numargs + 2))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        scipys = search.scipys_fit()
        standardised = None if observed.survived or any(x is not None for x in held) else search.standardised_fit(guess)
        starts = [start for each in (scipys, standardised) if each and (start := search.widened(each))]
        floor, earlier = (search.judged(each) if each else None for each in (scipys, standardised))
        rough = [end for start in starts + search.grid_starts() for end in search.ends(start, _ROUGH_GAIN)]
        require(rough, "data", f"no {name} distribution was found that holds them")
        best = _best(rough, floor, largest_shape)
        if best.spike is None:
            best = _best(search.ends(best.parameters, SAME_LIKELIHOOD), floor, largest_shape)
    spike = _spike(best, rough)
    # Stored samples and runs go on serving if the parameters keep their bits.
    if earlier and earlier.is_as_good_as(best):
        return Found(earlier.parameters, spike, is_revised=False)
    return Found(best.parameters, spike, is_revised=True)


def _best(candidates: list[_Candidate], floor: _Candidate | None, largest_shape: float) -> _Candidate:
    def rank(each: _Candidate) -> tuple[bool, bool, float]:
        is_allowed = all(abs(shape) < largest_shape for shape in each.parameters[:-2])
        return is_allowed, floor is None or each.likelihood >= floor.likelihood - SAME_LIKELIHOOD, each.merit

    return max(candidates, key=rank)


def _spike(best: _Candidate, others: list[_Candidate]) -> Spike | None:
    if best.spike is None:
        return None
    regular = [each for each in others if each.spike is None and each.merit > best.merit]
    return Spike(best.spike, max(regular, key=lambda each: each.merit).parameters[-2] if regular else None)


@dataclass(frozen=True)
class _Search:
    distribution: Any
    observed: Observations
    held: tuple[float | None, ...]

    @property
    def _free(self) -> list[int]:
        return [place for place, value in enumerate(self.held) if value is None]

    def _holding(self, parameters: Parameters) -> Parameters:
        return tuple(float(own if value is None else value) for own, value in zip(parameters, self.held, strict=True))

    def _likelihood(self, parameters: Parameters) -> float:
        return log_likelihood(self.distribution, parameters, self.observed)

    def scipys_fit(self) -> Parameters | None:
        keys = [*(f"f{place}" for place in range(self.distribution.numargs)), "floc", "fscale"]
        fixed = {key: value for key, value in zip(keys, self.held, strict=True) if value is not None}
        found = self._by_scipy(self.observed, **fixed)
        return found and self._holding(found)

    def standardised_fit(self, guess: Parameters) -> Parameters | None:
        """The fit of version 0.2.0, which knew neither survivors nor held parameters."""
        from scipy import optimize

        def search(cost: Any, start: Any, args: Any = (), disp: Any = 0) -> Any:
            return optimize.fmin(cost, start, args, xtol=1e-9, ftol=1e-12, maxiter=5000, maxfun=5000, disp=disp)

        mean, std = self.observed.data.mean(), self.observed.data.std()
        place = dict(zip(("loc", "scale"), guess[-2:], strict=False))
        found = self._by_scipy(self.observed.mapped(lambda x: (x - mean) / std), *guess[:-2], optimizer=search, **place)
        return found and (*found[:-2], float(mean + found[-2] * std), float(found[-1] * std))

    def _by_scipy(self, observed: Observations, *shapes: float, **options: Any) -> Parameters | None:
        from scipy import stats

        try:
            data = stats.CensoredData(observed.data, right=observed.survived) if observed.survived else observed.data
            return tuple(map(float, self.distribution.fit(data, *shapes, **options)))
        except NotImplementedError:
            raise InputError(f"SciPy's {self.distribution.name} cannot be fitted", "data") from None
        except (ArithmeticError, ValueError, RuntimeError, TypeError):
            return None

    def grid_starts(self) -> list[Parameters]:
        starts = dict.fromkeys(filter(None, map(self.widened, self._grid())))
        return sorted(starts, key=self._likelihood, reverse=True)[:_GRID_STARTS]

    def _grid(self) -> Iterator[Parameters]:
        """Each set of shapes, placed so that its quantiles are the least and the largest observation."""
        pooled, free = self.observed.pooled, self.held[:-2].count(None)
        values = _SHAPES[: int(_MOST_SHAPE_SETS ** (1 / max(free, 1)))]
        outermost = 1 / (len(pooled) + 1)
        for shapes in itertools.product(*(values if value is None else (value,) for value in self.held[:-2])):
            with suppress(ArithmeticError, ValueError, RuntimeError):
                low, high = self.distribution.ppf([outermost, 1 - outermost], *shapes)
                scale = self.held[-1] or np.ptp(pooled) / (high - low)
                if np.isfinite(loc := pooled.min() - scale * low):
                    yield self._holding((*shapes, loc, scale))

    def widened(self, parameters: Parameters) -> Parameters | None:
        """Stretched about the data's centre, as little as lets it hold them all."""
        *shapes, loc, scale = parameters
        for more in _WIDENINGS:
            trial = self._holding((*shapes, loc + more * (loc - self.observed.centre), scale + more * scale))
            if np.isfinite(self._likelihood(trial)):
                return trial
        return None

    def ends(self, start: Parameters, least_gain: float) -> list[_Candidate]:
        """That of the climb. If it is a spike, also the fit to the other observations that keeps the pole in place."""
        end = self.judged(self.climbed(start, least_gain)) or self.judged(start)
        if end is None or end.spike is None:
            return [end] if end else []
        *_, loc, scale = end.parameters
        is_at_loc = abs(end.spike - loc) < _SPIKE_WIDTH * self.observed.spread  # any other pole moves with the scale
        others = replace(self.observed, failed=tuple(x for x in self.observed.failed if x != end.spike))
        rest = _Search(self.distribution, others, (*self.held[:-2], loc, self.held[-1] if is_at_loc else scale))
        if not rest._free or len(set(others.failed)) < 2:
            return [end]
        relieved = self.judged(rest.climbed(end.parameters, least_gain))
        return [end, relieved] if relieved and relieved.spike is not None else [end]

    def climbed(self, start: Parameters, least_gain: float) -> Parameters:
        found = climb(self.distribution, self.observed, self._by_parameters(start), len(self._free), least_gain)
        if self.held[-2:] == (None, None) and np.isfinite(self.distribution.support(*found)).all():
            return climb(self.distribution, self.observed, self._by_ends(found), len(self._free), least_gain)
        return found

    def _by_parameters(self, start: Parameters) -> Callable[[Floats], Parameters]:
        """The shapes and loc move on a scale of arcsinh, so that a ridge to infinity is straight; scale by factors."""
        free, first, shapes = self._free, np.array(start), len(start) - 2
        units = np.array([*[_SMALL_SHAPE] * shapes, self.observed.spread, 1.0])
        origin = np.array([*[0.0] * shapes, self.observed.centre, 0.0])
        reach = np.maximum(_FARTHEST * np.array([*[1.0] * shapes, self.observed.spread, np.inf]), abs(first - origin))
        position = np.arcsinh((first - origin) / units)

        def moved(coordinates: Floats) -> Parameters:
            step = np.zeros(len(first))
            step[free] = coordinates
            # sinh(position + step) - sinh(position), in a form that keeps the digits of a small step.
            found = first + units * 2 * np.cosh(position + step / 2) * np.sinh(step / 2)
            found[-1] = first[-1] * np.exp(step[-1])
            return tuple(np.where(abs(found - origin) <= reach, found, np.nan).tolist())

        return moved

    def _by_ends(self, start: Parameters) -> Callable[[Floats], Parameters]:
        """In place of loc and scale, the roots of the gaps between the data and the two ends of the support.

        No step can then leave out an observation. Otherwise a simplex jams between those two cliffs.
        """
        by_parameters, spread = self._by_parameters(start), self.observed.spread
        outermost, outwards = np.array([self.observed.pooled.min(), self.observed.pooled.max()]), np.array([-1, 1])
        roots = np.sqrt(abs(self.distribution.support(*start) - outermost) / spread)

        def moved(coordinates: Floats) -> Parameters:
            if not coordinates.any():  # which rounding might put outside
                return start
            shapes = by_parameters(np.r_[coordinates[:-2], 0, 0])[:-2]
            low, high = outermost + outwards * spread * (roots + coordinates[-2:]) ** 2
            first, last = self.distribution.support(*shapes)
            scale = (high - low) / (last - first)
            return *shapes, low - scale * first, scale

        return moved

    def judged(self, parameters: Parameters) -> _Candidate | None:
        """None unless it holds every observation, and can be sampled."""
        likelihood = self._likelihood(parameters)
        if not (np.isfinite(likelihood) and self._is_sound(parameters[:-2])):
            return None
        values, counts = np.unique(self.observed.data, return_counts=True)
        gaps = np.diff(values, prepend=values[0] - self.observed.spread, append=values[-1] + self.observed.spread)
        nearest = np.minimum(gaps[:-1], gaps[1:])

        def fall(distance: Floats) -> Floats:
            below, at, above = self.distribution.logpdf(values + np.outer([-1, 0, 1], distance), *parameters)
            return at - np.fmax(below, above)

        rounding = np.spacing(np.maximum(abs(values), abs(parameters[-2])))
        width = np.maximum(_SPIKE_WIDTH * nearest, _SPIKE_ROUNDINGS * rounding)
        is_by_chance = (self.held[-2] is not None) & (abs(values - parameters[-2]) < width)  # no climb put loc there
        is_spike = (fall(width) > _SPIKE_FALL) & ~is_by_chance
        merit = likelihood - float(counts[is_spike] @ fall(nearest / 2)[is_spike])
        return _Candidate(parameters, likelihood, merit, float(values[is_spike][0]) if is_spike.any() else None)

    def _is_sound(self, shapes: Parameters) -> bool:
        """Whether SciPy's density is that of its quantiles. At extreme shapes, either may be noise."""
        levels, step = np.array([0.2, 0.5, 0.8]), 1e-3
        try:
            below, at, above = self.distribution.ppf(levels + step * np.array([[-1], [0], [1]]), *shapes)
            error = np.abs(self.distribution.pdf(at, *shapes) * (above - below) / (2 * step) - 1)
        except (ArithmeticError, ValueError, RuntimeError):
            return False
        return bool(np.median(error) < _DENSITY_ERROR)  # one of the levels may fall on a kink or a pole
