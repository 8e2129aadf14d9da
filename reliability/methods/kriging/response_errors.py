"""How far the surrogates' errors may move a design's responses, and at which of the models' inputs they do.

1. Draw widened samples, which reach into both tails of every response; with rare evidence, around where that holds.
2. Work out each response's mean, std and quantiles from them under each draw of the surrogates. The scatter over the
   draws is a figure's error. A process may be too sure, as beside a jump, so the error is no less than the figure has
   moved over the latest fits. For Sobol indices, the mean square error of the response itself counts too.
3. A figure's doubt lies with the samples that decide it, in proportion to their own errors.

To the loop in `learning`, *failure* is a response beyond its outermost quantiles. So it explores and tests those tails.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.estimation.watching import watched_by
from cimrel.reliability.expressions.graph import GraphBuilder
from cimrel.reliability.methods import importance
from cimrel.reliability.methods.kriging.density import COMMON_PF, Target, fitted_density
from cimrel.reliability.methods.kriging.emulator import Emulator
from cimrel.reliability.methods.kriging.realised import Realised
from cimrel.reliability.methods.kriging.stopping import CONFIRMING_CALLS
from cimrel.reliability.methods.kriging.uncertainty import UNCERTAIN_POINTS, Doubts, doubts_of, error_range, error_scale
from cimrel.reliability.probability.mixture import Mixture, background
from cimrel.reliability.probability.points import resampled
from cimrel.reliability.problem import Problem
from cimrel.reliability.summaries.figures import FIRST_QUANTILE, MEAN, STD, Ordered, error_scales
from cimrel.reliability.system.history import Layout
from cimrel.reliability.system.logic import families
from cimrel.reliability.system.structure import k_out_of_n

_KNOWN_TAIL = 1e-6  # the first runs reach about so far
_WIDE_SHARE = 0.6  # of the samples. The plain ones keep every weight below 2
_EVIDENCE = importance.Options(0.03, 1 << 20)  # enough to place a density
_UNDER_THE_DRAWS, _SAMPLES = 1 << 15, (256, 4096)  # values of all members in a round, and the limits on its samples
_ANCHORING = 128  # samples, at which the draws are anchored
_OUTER_TAIL = 0.01  # failure begins no nearer than this, since the std depends on both tails
# A quantile's error is that of the mean of those at these steps of normal score. One sample's would be too noisy.
_BAND = np.linspace(-0.2, 0.2, 5)
# A member's errors are measured against no less than these shares of its family's largest std, and of its own mean.
# Otherwise a response that hardly varies yet, as in the first year, would use up all runs.
_OF_THE_FAMILY, _OF_THE_MEAN = 0.1, 1e-5
_UNCONFIRMED = 2  # times the error that a surrogate claims, if the budget ran out before further runs had tested it
# An error that follows the response moves a Sobol index about as it does the std. One that does not moves it by its
# mean square, as a share of the variance. Both count so many times, since an index is wanted to 0.01.
_FOR_INDICES = 2, 4


class Samples(NamedTuple):
    u: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class ResponseErrors:
    """What the surrogates say of one design's responses. It is an `Assessment`."""

    asked: Problem
    """The design, with the envelope of any readings."""
    problem: Problem
    model: Model
    """Both fail in the tails."""
    pf: float
    doubts: Mapping[str, Doubts]
    failing: Mapping[str, Floats]
    density: Mixture
    samples: Samples
    realised: Realised
    recent: tuple[Emulator, ...]
    """The fits within the last `CONFIRMING_CALLS` runs, the present one last."""
    figures: Floats
    scales: Floats
    """Both are (members, figures), without the curve."""
    relative_error: float
    is_confirmed: bool = True

    def is_contradicted_by(self, emulator: Emulator, tolerance: float) -> bool:
        """Whether later runs have moved a figure, on the same samples, by more than was thought possible."""
        g = _by_each([emulator], self.realised.model, self.samples.u)
        changes = figures_by_draw(self.asked, g, self.samples.weights, self.asked.quantiles)[0] - self.figures
        return bool((np.abs(changes) > max(self.relative_error, tolerance) * self.scales).any())

    def errors_at(self, levels: Floats) -> Floats:
        """(2, members, figures): how far each may lie below and above, at 95%, with quantiles at these levels."""
        u, weights = self.samples
        g, earlier = self.realised.values(u), _by_each(self.recent, self.realised.model, u)
        found = _errors(*(figures_by_draw(self.asked, each, weights, levels) for each in (g, earlier)))
        return found if self.is_confirmed else _UNCONFIRMED * found


def rarest_tail(problem: Problem) -> float:
    return min(problem.quantiles[0], 1 - problem.quantiles[-1], _OUTER_TAIL)


def known_tail(problem: Problem) -> float:
    return min(rarest_tail(problem), _KNOWN_TAIL)


def within_the_known(problem: Problem, y: Floats, by_the_means: Ordered) -> Floats:
    """Clipped at its `known_tail`. Further out a surrogate may give anything, which must not decide the moments."""
    tail = known_tail(problem)
    with np.errstate(all="ignore"):
        return y.clip(*by_the_means.quantiles(np.array([tail, 1 - tail]))[0]) if len(by_the_means.mean) else y


def density_for(problem: Problem, emulator: Emulator, rng: np.random.Generator) -> Mixture:
    """Of step 1. `problem` has one design."""
    alone = problem.evidence_alone() if problem.reporting.evidence else problem
    model = Model(alone, 0, emulator.evaluate_of(alone))
    wide = background(model.dimension, known_tail(problem))
    density = Mixture.centred(model.dimension, 1).joined(wide, _WIDE_SHARE)
    if not problem.reporting.evidence or (model.standard(density.draw(_SAMPLES[0], rng)) > 0).all(axis=1).mean() > 0.5:
        return density
    with watched_by(None):
        found = importance.estimate(model, _EVIDENCE, int(rng.integers(2**32)))
    if not found.failed_samples or not 0 < found.pf < COMMON_PF:
        return density
    fitted = fitted_density(model, [Target.of(*found.failed_samples)], found.pf)
    return fitted.joined(replace(fitted, scales=fitted.scales.clip(wide.scales.max())), 0.25) if fitted else density


def assess_responses(
    emulator: Emulator, problem: Problem, earlier: ResponseErrors | None, rng: np.random.Generator, share: float = 1
) -> ResponseErrors:
    """`problem` has one design, and this `share` of a round's work."""
    problem = emulator.with_envelopes(problem)
    model = Model(problem.with_response_columns, 0, emulator.evaluate_of(problem.with_response_columns))
    is_settled = earlier and not problem.has_models  # the evidence, if any, is formulas
    density = earlier.density if earlier and is_settled else density_for(problem, emulator, rng)
    work = max(len(problem.response_members), emulator.predictions_per_sample(problem.with_response_columns))
    u, weights = density.sobol(1 << int(np.clip(_UNDER_THE_DRAWS * share / work, *_SAMPLES)).bit_length() - 1, rng)
    before = {name: each.points for name, each in earlier.doubts.items()} if earlier else {}
    realised = Realised.of(emulator, problem.with_response_columns, model, u[:_ANCHORING], before, rng)
    recent = (
        (*(each for each in earlier.recent if _runs_of(emulator) - _runs_of(each) <= CONFIRMING_CALLS), emulator)
        if earlier
        else (emulator,)
    )
    g, by_fit = realised.values(u), _by_each(recent, model, u)

    tail = rarest_tail(problem)
    by_draw, tails = np.split(figures_by_draw(problem, g, weights, [*problem.quantiles, tail, 1 - tail]), [-2], axis=-1)
    figures, scales, (low, high) = by_draw[0], _scales(problem, by_draw[0]), np.nan_to_num(tails[0].T)
    errors = np.nan_to_num(
        _errors(by_draw, figures_by_draw(problem, by_fit, weights, problem.quantiles)).max(axis=0) / scales
    )
    doubt, pointwise = _doubt(problem, g, by_fit, weights, figures, scales, errors)
    relative_error = float(max(errors.max(), pointwise))

    rows, columns = np.divmod(resampled(doubt.ravel(), UNCERTAIN_POINTS, rng), doubt.shape[1])
    y, posterior = g[0, :, problem.response_columns], _posterior_weights(problem, g[0], weights)
    outside = resampled(posterior * ((y > high) | (y < low)).any(axis=1), UNCERTAIN_POINTS, rng)
    worst = np.full(len(outside), problem.response_columns.start + errors.max(axis=1).argmax())
    failing = realised.causes_in(u[outside], worst)
    beyond = _failing_beyond(problem, low, high)
    return ResponseErrors(
        problem,
        beyond,
        Model(beyond.unrolled() if beyond.layout else beyond, 0, emulator.evaluate_of(beyond)),
        tail,
        doubts_of(realised.causes_in(u[rows], columns), relative_error * error_scale(tail) / UNCERTAIN_POINTS),
        {name: each.points[each.correlations > 0] for name, each in failing.items()},
        density,
        Samples(u, weights),
        realised,
        recent,
        figures,
        scales,
        relative_error,
    )


def _runs_of(emulator: Emulator) -> int:
    return max((len(each.points) for each in emulator.surrogates.values()), default=0)


def _by_each(emulators: Sequence[Emulator], model: Model, u: Floats) -> Floats:
    """G by the means, (emulators, samples, columns)."""
    x = model.to_physical(u)
    return np.array([each.evaluate_of(model.problem)(x, model.parameters) for each in emulators])


def _errors(by_draw: Floats, by_fit: Floats) -> Floats:
    """(2, members, figures), below and above."""
    return np.fmax(np.abs(error_range(by_draw)), np.fmax.reduce(np.abs(by_fit - by_fit[-1]), axis=0))


def _posterior_weights(problem: Problem, g: Floats, weights: Floats) -> Floats:
    """(..., samples), from G (..., samples, columns). They add up to 1, unless the evidence holds in none."""
    own = weights * (g[..., problem.reporting.evidence] > 0).all(axis=-1)
    return np.asarray(own / own.sum(axis=-1, keepdims=True).clip(1e-300))


def figures_by_draw(problem: Problem, g: Floats, weights: Floats, levels: Floats | Sequence[float]) -> Floats:
    """(draws, members, figures), from G (draws, samples, columns). Samples with no finite value are left out."""
    posterior, bands = _posterior_weights(problem, g, weights), ndtr(ndtri(levels)[:, None] + _BAND)
    found = np.empty((len(g), len(problem.response_members), FIRST_QUANTILE + len(levels)))
    for member, y in enumerate(np.moveaxis(g[..., problem.response_columns], -1, 0)):
        own, y = posterior * np.isfinite(y), np.where(np.isfinite(y), y, 0)
        with np.errstate(all="ignore"):
            own /= own.sum(axis=1, keepdims=True)
            known = within_the_known(problem, y, Ordered.of(y[0], own[0]))
            mean = found[:, member, MEAN] = (own * known).sum(axis=1)
            found[:, member, STD] = np.sqrt((own * (known - mean[:, None]) ** 2).sum(axis=1))
        for draw, order in enumerate(np.argsort(y, axis=1)):
            order = order[own[draw, order] > 0]
            middles = np.cumsum(own[draw, order]) - own[draw, order] / 2
            quantiles = np.interp(bands, middles, y[draw, order]).mean(axis=1) if len(order) else np.nan
            found[draw, member, FIRST_QUANTILE:] = quantiles
    return found


def _scales(problem: Problem, figures: Floats) -> Floats:
    least = _OF_THE_MEAN * np.abs(figures[:, MEAN])
    for places in families(problem.response_members).values():
        least[places] = np.fmax(least[places], _OF_THE_FAMILY * np.fmax.reduce(figures[places, STD]))
    return np.asarray(np.fmax(error_scales(figures), least.clip(1e-300)[:, None]))


def _doubt(
    problem: Problem, g: Floats, by_fit: Floats, weights: Floats, figures: Floats, scales: Floats, errors: Floats
) -> tuple[Floats, float]:
    """Of step 3, (samples, columns of G); and the error that the Sobol indices may have, if any are asked for."""
    assert problem.responses is not None
    posterior, doubt, pointwise = _posterior_weights(problem, g[0], weights), np.zeros(g.shape[1:]), 0.0
    scores, columns = ndtri(problem.quantiles)[:, None], range(g.shape[2])[problem.response_columns]
    for member, column in enumerate(columns):
        ordered = Ordered.of(y := g[0, :, column], posterior)
        by_draw, earlier = (within_the_known(problem, each[..., column], ordered) for each in (g, by_fit))
        with np.errstate(all="ignore"):
            own_error = np.fmax(by_draw.std(axis=0), np.abs(earlier - by_draw[0]).max(axis=0) / 2)
            sizes = np.array([own_error, by_draw[0] - figures[member, MEAN]]) / scales[member, STD]
        spread, far = np.nan_to_num(sizes, posinf=0, neginf=0)
        order = np.argsort(y)
        ranks = np.empty(len(y))
        ranks[order] = ndtri((np.cumsum(posterior[order]) - posterior[order] / 2).clip(0, 1))
        decides = np.vstack([np.ones(len(y)), np.abs(far), np.abs(ranks - scores) < 2 * _BAND[-1], spread])
        overall = (
            max(np.multiply(_FOR_INDICES, [errors[member, STD], posterior @ spread**2])) * problem.responses.with_sobol
        )
        parts = decides * posterior * spread
        doubt[:, column] = np.r_[errors[member], overall] ** 2 @ (parts / parts.sum(axis=1, keepdims=True).clip(1e-300))
        pointwise = max(pointwise, overall)
    evidence = problem.reporting.evidence
    if evidence:  # a sample that may enter or leave the evidence moves the figures by up to about its weight
        holds = g[..., evidence] > 0
        could_hold = np.all(holds.any(axis=0), axis=1) * weights / max(weights @ holds[0].all(axis=1), 1e-300)
        flips = could_hold[:, None] * (holds != holds[0]).mean(axis=0)
        doubt[:, evidence] = flips * min(flips.sum(), errors.max() ** 2 / max(flips.sum(), 1e-300))
    return doubt, pointwise


def _failing_beyond(problem: Problem, low: Floats, high: Floats) -> Problem:
    """The series system of each member's being above `high`, and below `low`, given the evidence."""
    graph, evidence = problem.with_response_columns.limit_states, problem.reporting.evidence
    builder, members = GraphBuilder(graph.nodes), graph.outputs[problem.response_columns]
    nodes = [builder.node("sub", y, builder.number(end)) for y, end in zip(members, high, strict=True)]
    nodes += [builder.node("sub", builder.number(end), y) for y, end in zip(members, low, strict=True)]
    count, names = len(nodes), tuple(map(str, range(len(nodes) + len(evidence))))
    layout = Layout(names, tuple((column,) for column in range(count)), tuple(range(count, len(names))))
    return replace(
        problem.with_response_columns,
        components=names[:count],
        limit_states=builder.graph([*nodes, *(graph.outputs[column] for column in evidence)]),
        system=k_out_of_n(count, count),
        layout=layout if evidence else None,
    )
