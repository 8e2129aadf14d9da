"""Fits to test results, against SciPy's own and against closed forms."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

from cimrel import InputError
from cimrel.reliability.inputs.arguments import Arguments
from cimrel.reliability.inputs.families import fit_marginal

WINDS = np.array([21.3, 22.8, 23.5, 24.1, 24.6, 25.2, 25.9, 26.7, 27.8, 29.4, 31.6, 36.2])
PLACES = [(0, 1), (1e7, 3), (2e-9, 1e-10), (-500, 20), (2e11, 1e10)]
SCORES = np.array([-2.0, 0, 2])


def fitted(dist, **arguments):
    return fit_marginal(dist, Arguments({key: np.array([value], float) for key, value in arguments.items()})).at(0)


def assert_at_least_scipys_likelihood(dist, reference, data):
    densities = fitted(dist, data=data).log_density(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scipys = reference.logpdf(data, *reference.fit(data)).sum()
    assert np.isfinite(densities).all()
    assert densities.sum() >= scipys - 1e-6 or not np.isfinite(scipys)


POPULATIONS = [stats.genextreme(-0.1), stats.weibull_min(0.7), stats.powerlaw(1.7), stats.lognorm(0.5), stats.t(4)]
POPULATIONS += [stats.genpareto(0.1), stats.rayleigh(), stats.hypsecant(), stats.truncexpon(2), stats.levy_l()]


@settings(max_examples=6)
@given(st.sampled_from(POPULATIONS), st.sampled_from(PLACES), st.integers(8, 60), st.integers(0, 1000))
def test_a_fit_is_as_likely_as_scipys_and_holds_every_observation(population, place, size, seed):
    data = place[0] + place[1] * population.rvs(size, random_state=seed)
    assert_at_least_scipys_likelihood(population.dist.name, population.dist, data)


@pytest.mark.parametrize(
    ("dist", "name"), [*((name, name) for name in ("exponweib", "truncnorm", "powerlaw")), ("triangular", "triang")]
)
def test_an_end_of_the_support_excludes_no_observation(dist, name):
    assert_at_least_scipys_likelihood(dist, getattr(stats, name), WINDS)


@pytest.mark.parametrize(("dist", "loc", "scale"), [("genextreme", *PLACES[1]), ("gev", *PLACES[2])])
def test_a_gev_has_the_same_tail_in_any_units_and_by_either_name(dist, loc, scale):
    expected = stats.genextreme.sf(60, *stats.genextreme.fit(WINDS, -0.1, loc=25, scale=3))
    score = fitted(dist, data=loc + scale * WINDS).to_normal(np.array(loc + scale * 60))
    assert special.ndtr(-score) == pytest.approx(expected, rel=2e-3)


def test_a_spike_is_noted_and_a_regular_maximum_is_preferred():
    quantiles = (np.arange(30) + 0.5) / 30
    assert fitted("weibull_min", data=5 + stats.weibull_min.ppf(quantiles, 2)).spike is None
    data = 5 + stats.weibull_min.ppf(quantiles, 0.5)
    assert fitted("weibull_min", data=data).spike.at == data.min()


def test_a_fit_with_two_free_ends_is_as_likely_as_the_population():
    population = stats.truncpareto(2, 5, loc=3)
    data = population.ppf((np.arange(40) + 0.5) / 40)
    assert fitted("truncpareto", data=data).log_density(data).sum() >= population.logpdf(data).sum()


def test_parameters_beside_the_data_are_held():
    found, logs = fitted("lognorm", data=WINDS, loc=10), np.log(WINDS - 10)
    assert (*found.shapes, found.loc, found.scale) == pytest.approx((logs.std(), 10, np.exp(logs.mean())), rel=1e-6)


@pytest.mark.parametrize(("dist", "limits"), [("gamma", {}), ("beta", {"upper": 3e9})])
def test_data_far_from_the_lower_end_give_nearly_a_normal_distribution(dist, limits):
    found = fitted(dist, data=1e9 + WINDS, **limits)
    assert (found.mean - 1e9, found.std) == pytest.approx((WINDS.mean(), WINDS.std()), rel=1e-5)


FAILED, SURVIVED = WINDS[:9], [23.0, 28.5, 28.5, 28.5]


def as_given(*parameters):
    return parameters


@pytest.mark.parametrize(
    ("dist", "limits", "reference", "parameters", "start"),
    [
        ("normal", {}, stats.norm, as_given, [26, 3]),
        ("lognormal", {"lower": 10}, stats.lognorm, lambda s, scale: (s, 10, scale), [0.2, 16]),
        ("uniform", {}, stats.uniform, lambda width: (21.3, width), [10]),
        ("gumbel_max", {}, stats.gumbel_r, as_given, [25, 3]),
        ("gumbel_min", {}, stats.gumbel_l, as_given, [27, 3]),
        ("weibull", {"lower": 15}, stats.weibull_min, lambda c, scale: (c, 15, scale), [4, 12]),
        ("frechet", {}, stats.invweibull, lambda c, scale: (c, 0, scale), [9, 25]),
        ("gev", {}, stats.genextreme, as_given, [0.05, 25, 3]),
        ("gamma", {"lower": 15}, stats.gamma, lambda a, scale: (a, 15, scale), [12, 1]),
        ("exponential", {"lower": 20}, stats.expon, lambda scale: (20, scale), [8]),
        ("beta", {"lower": 15, "upper": 45}, stats.beta, lambda a, b: (a, b, 15, 30), [8, 12]),
        ("truncated_normal", {"lower": 20}, stats.truncnorm, lambda m, s: ((20 - m) / s, np.inf, m, s), [26, 3]),
        ("triangular", {}, stats.triang, lambda a, mode, b: ((mode - a) / (b - a), a, b - a), [20, 24, 35]),
        ("logistic", {}, stats.logistic, as_given, [26, 2]),
    ],
)
def test_survivors_count_with_their_probability_of_surviving(dist, limits, reference, parameters, start):
    def cost(free):
        return -reference.logpdf(FAILED, *parameters(*free)).sum() - reference.logsf(SURVIVED, *parameters(*free)).sum()

    expected = reference.ppf(special.ndtr(SCORES), *parameters(*optimize.fmin(cost, start, xtol=1e-4, disp=False)))
    found = fitted(dist, data=FAILED, survived=SURVIVED, **limits)
    np.testing.assert_allclose(found.from_normal(SCORES), expected, rtol=1e-4)


def test_one_failure_is_enough_if_other_tests_outlasted_it():
    assert fitted("exponential", data=[300], survived=[0, 1000, 1000]).mean == 2300


def test_the_fit_comes_before_a_cut_or_an_extreme():
    single, least = (fitted("weibull", data=FAILED, survived=SURVIVED, **more) for more in ({}, {"minimum_of": 4}))
    x = np.array([20.0, 25])
    np.testing.assert_allclose(special.ndtr(-least.to_normal(x)), special.ndtr(-single.to_normal(x)) ** 4)


@pytest.mark.parametrize(
    ("dist", "arguments", "message"),
    [
        ("weibull", {"survived": [1, 2]}, "data: is missing"),
        ("normal", {"mean": 1, "std": 1, "survived": [2]}, "survived: cannot stand beside mean, std"),
        ("discrete", {"data": [1, 2], "survived": [2]}, "survived: goes with the data of a continuous family"),
        ("beta", {"data": [0.1, 0.2], "survived": [1]}, "survived: must be below 1"),
        ("weibull", {"data": [5], "survived": [2, 5]}, "or a test that survived beyond them"),
        ("truncated_normal", {"data": [0.1, 0.2, 0.5, 9], "survived": [9], "lower": 0}, "no truncated normal fits"),
        ("logistic", {"data": [1, 2], "loc": 0, "scale": 1}, "data: has nothing to fit"),
        ("rayleigh", {"data": [1, 2, 3], "loc": 2}, "no rayleigh distribution was found that holds them"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(dist, arguments, message):
    with pytest.raises(InputError, match=message):
        fitted(dist, **arguments)
