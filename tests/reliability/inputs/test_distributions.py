import numpy as np
import pytest
from scipy import stats

from cimrel import InputError
from cimrel.reliability.inputs.families import fit_marginal
from cimrel.reliability.inputs.nataf import copula_correlation, nataf

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(120)
WEIGHTS /= WEIGHTS.sum()
BY_MOMENTS = [
    *((dist, {}) for dist in ("normal", "lognormal", "uniform", "gumbel_max", "gumbel_min", "weibull", "gamma")),
    ("beta", {"lower": 4, "upper": 20}),
    ("truncated normal", {"lower": 7}),
    ("truncated_normal", {"lower": 5, "upper": 14}),
]


def marginal(dist, **arguments):
    return fit_marginal(dist, {key: np.array([float(value)]) for key, value in arguments.items()}).at(0)


@pytest.mark.parametrize(("dist", "limits"), BY_MOMENTS)
def test_mean_and_std_are_those_of_the_variable(dist, limits):
    found = marginal(dist, mean=10, std=2, **limits)
    x = found.from_normal(NODES)
    assert (WEIGHTS @ x, np.sqrt(WEIGHTS @ (x - 10) ** 2)) == pytest.approx((10, 2), rel=1e-7)
    assert (found.mean, found.std) == pytest.approx((10, 2), rel=1e-7)
    z = np.linspace(-5, 5, 11)
    np.testing.assert_allclose(found.to_normal(found.from_normal(z)), z, atol=1e-6)


@pytest.mark.parametrize(("dist", "limits"), BY_MOMENTS)
def test_no_spread_is_a_constant(dist, limits):
    assert marginal(dist, mean=10, std=0, **limits).from_normal(np.array([-9.0, 0, 9])).tolist() == [10] * 3


@pytest.mark.parametrize(
    ("found", "expected"),
    [
        (marginal("gumbel_max", mean=np.euler_gamma, std=np.pi / 6**0.5), stats.gumbel_r()),
        (marginal("gumbel_min", mean=-np.euler_gamma, std=np.pi / 6**0.5), stats.gumbel_l()),
        (marginal("exponential", mean=3), stats.expon(scale=3)),
        (marginal("weibull", mean=np.pi**0.5 / 2, std=(1 - np.pi / 4) ** 0.5), stats.weibull_min(2)),
        (marginal("uniform", lower=5, upper=6), stats.uniform(5, 1)),
        (marginal("t", df=4, loc=1, scale=2), stats.t(4, 1, 2)),
        (marginal("gamma", a=2, scale=3), stats.gamma(2, scale=3)),
        (marginal("truncated_normal", mu=1, sigma=2, lower=-1), stats.truncnorm(-1, np.inf, 1, 2)),
    ],
)
def test_both_tails_agree_with_scipy(found, expected):
    z = np.array([0.5, 3, 8])
    np.testing.assert_allclose(found.from_normal(-z), expected.ppf(stats.norm.sf(z)), rtol=1e-9)
    np.testing.assert_allclose(found.from_normal(z), expected.isf(stats.norm.sf(z)), rtol=1e-9)


def test_cov_is_relative_to_the_size_of_the_mean():
    assert marginal("Normal", mean=-10, cov=0.1).std == 1


def test_the_copula_correlation_has_its_closed_forms():
    first, second = marginal("lognormal", mean=1, cov=0.5), marginal("log-normal", mean=9, cov=1.2)
    expected = np.log1p(0.4 * 0.5 * 1.2) / np.sqrt(np.log1p(0.25) * np.log1p(1.44))
    assert copula_correlation(first, second, 0.4) == pytest.approx(expected, rel=1e-9)
    flat = marginal("uniform", lower=0, upper=1)
    assert copula_correlation(flat, flat, -0.7) == pytest.approx(2 * np.sin(-0.7 * np.pi / 6), rel=1e-9)


def test_samples_have_the_pearson_correlations_asked_for():
    marginals = [
        marginal("gumbel_max", mean=5, std=2),
        marginal("gamma", mean=3, std=2),
        marginal("exponential", mean=1),
    ]
    inputs = nataf("xyz", marginals, {(0, 1): 0.6, (1, 2): -0.3})
    u = stats.qmc.MultivariateNormalQMC(np.zeros(3), rng=0).random(2**15)
    x = inputs.to_physical(u)
    np.testing.assert_allclose(np.corrcoef(x.T), [[1, 0.6, 0], [0.6, 1, -0.3], [0, -0.3, 1]], atol=3e-3)
    np.testing.assert_allclose(inputs.to_standard(x), u, atol=1e-7)


def test_impossible_correlations_are_refused():
    wide = marginal("lognormal", mean=1, cov=np.sqrt(np.e - 1))
    with pytest.raises(InputError, match=r"x and y .* least possible is -0\.36788"):
        nataf("xy", [wide, wide], {(0, 1): -0.5})
    with pytest.raises(InputError, match=r"among x, y, z cannot .* not positive definite"):
        nataf("wxyz", [marginal("normal", mean=0, std=1)] * 4, {(1, 2): 0.9, (1, 3): 0.9, (2, 3): -0.9})
