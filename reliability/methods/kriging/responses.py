"""The responses of a problem with no components: learn until they are settled, and then sample the surrogates.

The figures come from many widened samples of the surrogates' means, and the Sobol indices from samples of their own.
The surrogates' error (`response_errors`) is added to each interval. Formulas need no surrogate, and are only sampled.
"""

import numpy as np
from scipy.special import ndtri

from cimrel.reliability.arrays import Floats
from cimrel.reliability.conditioning.envelopes import misfit_of
from cimrel.reliability.conditioning.evidence import without_estimate
from cimrel.reliability.estimation.estimate import Z_CONFIDENCE, Labelled, p_given
from cimrel.reliability.estimation.masses import Mass, Masses
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.estimation.posterior import Weighted, has_posterior, informed, posterior
from cimrel.reliability.estimation.quantities import DESCRIPTION, Quantity
from cimrel.reliability.methods.kriging.emulator import Emulator
from cimrel.reliability.methods.kriging.response_errors import (
    ResponseErrors,
    density_for,
    known_tail,
    rarest_tail,
    within_the_known,
)
from cimrel.reliability.methods.kriging.uncertainty import error_range
from cimrel.reliability.probability.mixture import Mixture
from cimrel.reliability.problem import Problem
from cimrel.reliability.summaries import sobol_indices
from cimrel.reliability.summaries.figures import (
    BEYOND_IF_WEIGHTED,
    FIRST_QUANTILE,
    LOWER,
    STD,
    UPPER,
    VALUE,
    Ordered,
    error_scales,
    figures_of,
    findings_of,
    labelled_figures,
    levels_of,
)
from cimrel.reliability.summaries.groups import Groups

MOST_SAMPLES = 1 << 22  # of one design of formulas, with those for its evidence and its Sobol indices
_WORK, _SAMPLES = 1 << 23, (1 << 13, 1 << 19)  # predictions or values of one job, and the limits on a design's samples
_NUMBERS_AT_ONCE = 1 << 21  # of the samples' coordinates: 16 MB
_FOR_THE_POSTERIOR = 1 << 16  # samples
# Exploration cannot rule out a small unseen region, so a surrogate's error counts as at least this share of the
# tolerance. Beyond the tails that were explored, it grows by as much again with each step of normal score.
_LEAST_ERROR, _LEAST_INDEX_ERROR = 1 / 4, 1 / 16
_INDEX_ERROR = 1 / 16  # of the tolerance, to which the Sobol indices are sampled
_POINTS_UNDER_THE_DRAWS = 256  # which show how the draws move the indices
_ADVICE = "use method=monte_carlo with many samples"


def sampled_responses(
    problem: Problem,
    emulator: Emulator,
    errors: ResponseErrors | None,
    tolerance: float,
    rng: np.random.Generator,
    share: float,
) -> Masses:
    """Of one design, which has this `share` of the job's work. Its calls are those of formulas and surrogates."""
    if misfit := misfit_of(problem, 0):
        return misfit
    assert problem.responses is not None
    model = Model(
        problem.with_response_columns, 0, emulator.evaluate_of(problem.with_response_columns, hides_failed=True)
    )
    density = errors.density if errors else density_for(problem, emulator, rng)
    work = (
        share
        * _WORK
        / max(
            len(problem.response_members),
            emulator.predictions_per_sample(problem.with_response_columns),
            model.dimension / 8,
        )
    )
    y, weights, extras = _samples(problem, model, density, 1 << int(np.clip(work, *_SAMPLES)).bit_length() - 1, rng)
    if not weights.any():
        return without_estimate(Masses(Mass.at_the_end(0), np.zeros((1, 1))), 1)
    ordered, levels = [Ordered.of(column, weights) for column in y.T], levels_of(problem)
    table = np.array([figures_of(each, levels, BEYOND_IF_WEIGHTED) for each in ordered])
    if errors:
        table[:, :FIRST_QUANTILE] = [_known_moments(problem, *each) for each in zip(ordered, table, strict=True)]
    findings = findings_of(table, [each.share_lacking for each in ordered], problem, _ADVICE)
    stds = table[:, STD]
    if errors:
        table = _with_the_surrogates_error(table, errors, tolerance)
    if problem.responses.with_sobol:
        most_calls = model.calls + int(np.clip(work, _SAMPLES[1] / 8, MOST_SAMPLES / 2))
        sampling = sobol_indices.Sampling(problem, model, density, most_calls, int(rng.integers(2**32)))
        indices, of_indices, first = sampling.indices(_INDEX_ERROR * tolerance, stds)
        if errors and first:
            of_draws = _index_errors(
                sampling.groups, sobol_indices.Sample(*(x[:_POINTS_UNDER_THE_DRAWS] for x in first)), errors
            )
            indices = _widened(indices, np.fmax(of_draws, _LEAST_INDEX_ERROR * tolerance)).clip(0, 1)
        extras |= sobol_indices.labelled_indices(indices, sampling.groups, problem)
        findings += of_indices
    quantities = {name: Quantity(*each, DESCRIPTION) for name, each in (extras | labelled_figures(table)).items()}
    return Masses(Mass.at_the_end(np.nan), np.zeros((1, 1)), tuple(findings), quantities, calls=model.calls)


def _samples(
    problem: Problem, model: Model, density: Mixture, size: int, rng: np.random.Generator
) -> tuple[Floats, Floats, dict[str, Labelled]]:
    """The responses, and their weights given the evidence; and what is said of that evidence."""
    block, evidence = min(size, 1 << (_NUMBERS_AT_ONCE // model.dimension).bit_length() - 1), problem.reporting.evidence
    values, weights, kept = list[Floats](), list[Floats](), list[Weighted]()
    for first in range(0, size, block):
        u, own = density.sobol(block, rng)
        g = model.physical(x := model.to_physical(u))
        lacks, rejects = np.isnan(g[:, evidence]).any(axis=1), (g[:, evidence] <= 0).any(axis=1)
        values.append(np.where(np.reshape(lacks, (-1, 1)), np.nan, g[:, problem.response_columns]))
        weights.append(own * ~rejects)
        if evidence and first < _FOR_THE_POSTERIOR:
            kept.append(Weighted(x[:_FOR_THE_POSTERIOR], (own * ~rejects * ~lacks)[:_FOR_THE_POSTERIOR]))
    y, given, extras = np.vstack(values), np.concatenate(weights), dict[str, Labelled]()
    if evidence and not problem.has_models:  # that of a model would need the surrogates' error
        chance, error = given.mean(), Z_CONFIDENCE * given.std() / size**0.5
        extras |= p_given(np.array(min(chance, 1)), np.clip([chance - error, chance + error], 0, 1))
    if has_posterior(problem):
        points = Weighted(*(np.concatenate(each) for each in zip(*kept, strict=True)))
        extras |= posterior(model.inputs, informed(problem, model.inputs), points, problem.quantiles)
    return y, given, extras


def _known_moments(problem: Problem, ordered: Ordered, figures: Floats) -> Floats:
    """Those of the clipped response. Their intervals reach to the `figures` of the whole one."""
    clipped = within_the_known(problem, ordered.mean, ordered)
    found = figures_of(ordered._replace(mean=clipped, low=clipped, high=clipped), np.empty(0))
    whole = figures[:FIRST_QUANTILE, VALUE]
    found[:, LOWER], found[:, UPPER] = np.minimum(found[:, LOWER], whole), np.maximum(found[:, UPPER], whole)
    return found


def _with_the_surrogates_error(table: Floats, errors: ResponseErrors, tolerance: float) -> Floats:
    """The curve ends where no run has been."""
    problem = errors.asked
    levels, explored = levels_of(problem), -ndtri(rarest_tail(problem))
    beyond = np.r_[np.zeros(FIRST_QUANTILE), (np.abs(ndtri(levels)) - explored).clip(0)]
    least = _LEAST_ERROR * tolerance * error_scales(table[..., VALUE]) * (1 + beyond)
    found = _widened(table, np.fmax(errors.errors_at(levels), least))
    is_far = np.minimum(levels, 1 - levels) < known_tail(problem) / 2**0.5
    found[:, FIRST_QUANTILE:][:, is_far] = np.nan
    found[:, STD] = found[:, STD].clip(0)
    return found


def _index_errors(groups: Groups, sample: sobol_indices.Sample, errors: ResponseErrors) -> Floats:
    """(2, members, first or total, variables), at 95%."""
    columns = errors.asked.response_columns
    sums = sobol_indices.Sums(groups, lambda x: errors.realised.values_at(x)[..., columns].swapaxes(0, 1))
    sums.add(sample)
    return np.abs(error_range(sums.table()[..., VALUE]))


def _widened(table: Floats, errors: Floats) -> Floats:
    """By independent errors to either side, (2, ...)."""
    value = table[..., VALUE]
    below, above = np.hypot([value - table[..., LOWER], table[..., UPPER] - value], errors)
    return np.stack([value, value - below, value + above], axis=-1)
