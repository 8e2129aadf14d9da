"""Reliability indices from one set of importance samples, which are smooth in the design."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.design.goal import Event
from cimrel.reliability.design.rough import Rough, components_at
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.probability.clusters import fit_mixture
from cimrel.reliability.probability.mixture import Mixture

# The indicator of failure rises over this many standard deviations. Narrower, its derivative rests on few samples;
# wider, it blurs a bounded variable's end. What it adds to pf is taken out again at the design that was fitted.
_WIDTH = 0.12
FULL_SIZE = 1 << 14  # a life with fewer samples gets a wider rise, so that its derivative rests on as many
_PILOT_WIDTHS = (0.6, 0.3)  # the same in the draws that fit the density, so that they are led to a corner
_PILOT_POINTS = 1 << 11  # place a region's centre to a tenth of a standard deviation
_REGIONS = 8  # the most normal densities fitted to the system's failure; a component gets a quarter as many
_TEMPERING = 0.7  # a region's share is its probability to this power, so that lesser ones get samples too
_MOST_TIMES = 200  # regions of single times; more would have only a few samples each
_TIMES_SHARE = 0.6  # of the samples go to those, and the rest to the fitted ones, which follow the system and evidence
_WIDE_SHARE = 0.15  # of the samples keep the weights bounded, and meet regions that the rough analysis has not
_USUAL_PF = 1e-5  # sets how far those reach
_FARTHEST = 7.0  # a component further out than this gets no samples of its own
_LEAST_FAILURES = 30  # with fewer, the count says less than the smoothed sum


@dataclass(frozen=True, eq=False)
class Samples:
    """Importance samples fitted to one design. They serve designs whose betas are within about 1 of its own."""

    events: Sequence[Event]
    u: Floats
    log_weights: Floats
    slopes: Floats
    """Turn each G into standard deviations."""
    width: float
    shifts: Floats
    """Added to each event's beta, to take out the bias of smoothing at the fitted design."""

    def betas(self, model: Model) -> Floats:
        margins, held = _margins(model, self.u, self.slopes, self.events)
        return _betas(log_ndtr(margins / self.width), self.log_weights, held) + self.shifts


def fitted_samples(model: Model, rough: Rough, events: Sequence[Event], size: int) -> Samples:
    """Fit a density to the events by pilot draws, and sample it. The same design always gets the same samples."""
    near = np.flatnonzero(rough.betas <= max(_FARTHEST, rough.betas.min()))
    centres = rough.directions[near] * rough.betas[near, None].clip(0, _FARTHEST)
    regions = _with_the_times(Mixture.unit(np.ones(len(near)), centres), rough)
    for seed, pilot_width in enumerate(_PILOT_WIDTHS, start=1):
        u, weights = regions.defended(_USUAL_PF, 2 * _WIDE_SHARE).sobol(_PILOT_POINTS, seed)
        margins, held = _margins(model, u, rough.slopes, events)
        logs = log_ndtr(margins / pilot_width) + np.log(weights * (held + 1e-30) + 1e-300)[:, None]
        parts = [
            fit_mixture(u, np.exp(column - column.max()) + 1e-300, _REGIONS if event is None else _REGIONS // 4)
            for column, event in zip(logs.T, events, strict=True)
        ]
        shares = np.concatenate([p.shares**_TEMPERING for p in parts])
        regions = _with_the_times(Mixture.unit(shares, np.vstack([p.means for p in parts])), rough)
    u, weights = regions.defended(_USUAL_PF, _WIDE_SHARE).sobol(size, 0)
    log_weights = np.log(weights / size + 1e-300)
    width = _WIDTH * max(FULL_SIZE / size, 1) ** 0.5 if len(rough.by_time) else _WIDTH
    margins, held = _margins(model, u, rough.slopes, events)
    counted, smoothed = (
        _betas(logs, log_weights, held) for logs in (np.where(margins > 0, 0, -700), log_ndtr(margins / width))
    )
    enough = ((margins > 0) & held[:, None]).sum(axis=0) >= _LEAST_FAILURES
    return Samples(events, u, log_weights, rough.slopes, width, np.where(enough, counted - smoothed, 0))


def _with_the_times(regions: Mixture, rough: Rough) -> Mixture:
    """A life has a failure region for each time, and so far more of them than a pilot draw can fit."""
    distances = np.linalg.norm(rough.by_time, axis=1)
    near = [each for each in np.argsort(distances)[:_MOST_TIMES] if distances[each] <= _FARTHEST]
    if not near:
        return regions
    times = Mixture.unit(np.exp(_TEMPERING * log_ndtr(-distances[near])), rough.by_time[near])
    return regions.joined(times, _TIMES_SHARE)


def _margins(model: Model, u: Floats, slopes: Floats, events: Sequence[Event]) -> tuple[Floats, Bools]:
    g, held = components_at(model, u)
    scaled = (g / slopes).clip(-1e6, 1e6)
    return np.column_stack([model.problem.system.margin(scaled) if e is None else scaled[:, e] for e in events]), held


def _betas(log_indicators: Floats, log_weights: Floats, held: Bools) -> Floats:
    """Return each event's beta, conditional on the evidence, which holds in the samples marked `held`."""
    held = held if held.any() else ~held
    log_pf = logsumexp(log_indicators[held] + log_weights[held, None], axis=0)
    return np.asarray(-ndtri_exp(np.minimum(log_pf - (0 if held.all() else logsumexp(log_weights[held])), -1e-6)))
