import numpy as np
import pytest
from scipy import stats

from cimrel import InputError
from cimrel.reliability.inputs.arguments import Arguments
from cimrel.reliability.inputs.families import fit_marginal

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(120)
WEIGHTS /= WEIGHTS.sum()
BY_MOMENTS = [
    *((dist, {}) for dist in ("normal", "lognormal", "uniform", "gumbel_max", "gumbel_min", "weibull", "gamma")),
    *((dist, {"lower": 3}) for dist in ("lognormal", "weibull", "gamma", "frechet")),
    *(("gev", {"xi": xi}) for xi in (-0.3, 0, 1e-5, 0.1)),
    ("beta", {"lower": 4, "upper": 20}),
    ("truncated normal", {"lower": 7}),
    ("truncated_normal", {"lower": 5, "upper": 14}),
]


def marginal(dist, **arguments):
    return fit_marginal(dist, Arguments({key: np.array([value], float) for key, value in arguments.items()})).at(0)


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
        (marginal("lognormal", mu=1, sigma=0.4), stats.lognorm(0.4, 0, np.e)),
        (marginal("lognormal", median=5, sigma=0.4, lower=2), stats.lognorm(0.4, 2, 3)),
        (marginal("gumbel_min", loc=3, scale=2), stats.gumbel_l(3, 2)),
        (marginal("weibull", shape=1.45, scale=2.6, lower=0.8), stats.weibull_min(1.45, 0.8, 2.6)),
        (marginal("gamma", shape=0.3, scale=2), stats.gamma(0.3, 0, 2)),
        (marginal("frechet", shape=4, scale=2, lower=-1), stats.invweibull(4, -1, 2)),
        (marginal("exponential", mean=3, lower=1), stats.expon(1, 2)),
        (marginal("gev", xi=0.2, loc=1, scale=2), stats.genextreme(-0.2, 1, 2)),
        (marginal("gev", xi=-0.2, loc=1, scale=2), stats.genextreme(0.2, 1, 2)),
        (marginal("triangular", lower=0, mode=1, upper=4), stats.triang(0.25, 0, 4)),
        (marginal("triangular", lower=1, mode=1, upper=4), stats.triang(0, 1, 3)),
        (marginal("normal", mean=1, std=2, truncate=[-1, 4]), stats.truncnorm(-1, 1.5, 1, 2)),
        (marginal("exponential", mean=2, truncate=[30, np.inf]), stats.expon(30, 2)),
        (marginal("gumbel_max", loc=1, scale=2, maximum_of=50), stats.gumbel_r(1 + 2 * np.log(50), 2)),
        (marginal("weibull", shape=2, scale=1, minimum_of=0.25), stats.weibull_min(2, 0, 2)),
        (marginal("uniform", lower=0, upper=2, truncate=[0, 1], maximum_of=3), stats.beta(3, 1)),
        (marginal("table", x=[0, 1, 4], cdf=[0, 0.25, 1]), stats.uniform(0, 4)),
        (marginal("table", x=[1, 3, 7], cdf=stats.norm.cdf([-2, -1, 1]), interpolate=0), stats.norm(5, 2)),
        (marginal("table", x=[1, 10, 100], exceedance=[1, 1e-3, 1e-6]), stats.pareto(3)),
        (marginal("normal", data=[1, 2, 3, 4, 5]), stats.t(4, 3, (2.5 * 1.2) ** 0.5)),
    ],
)
def test_both_tails_agree_with_scipy(found, expected):
    z = np.array([0.5, 3, 8])
    np.testing.assert_allclose(found.from_normal(-z), expected.ppf(stats.norm.sf(z)), rtol=1e-9)
    rtol = 1e-7 if expected.dist.name == "triang" else 1e-9  # SciPy takes that upper tail from 1 - p
    np.testing.assert_allclose(found.from_normal(z), expected.isf(stats.norm.sf(z)), rtol=rtol)
    assert (found.mean, found.std) == pytest.approx((expected.mean(), expected.std()), rel=1e-4)
    np.testing.assert_allclose(found.to_normal(found.from_normal(z[:2] * [1, -1])), z[:2] * [1, -1], atol=1e-8)


def test_cov_is_relative_to_the_size_of_the_mean():
    assert marginal("Normal", mean=-10, cov=0.1).std == 1


@pytest.mark.parametrize("spread", [{"std": 2}, {"cov": 0.2}])
@pytest.mark.parametrize("quantile", [0.05, 0.98])
@pytest.mark.parametrize(("dist", "limits"), BY_MOMENTS[:-1])
def test_a_characteristic_value_has_its_quantile(dist, limits, spread, quantile):
    value = marginal(dist, mean=10, **spread, **limits).from_normal(stats.norm.ppf([quantile]))[0]
    found = marginal(dist, characteristic=value, quantile=quantile, **spread, **limits)
    assert (found.mean, found.std) == pytest.approx((10, 2), rel=1e-6)


def test_a_characteristic_value_beside_a_mean_is_only_nominal():
    assert marginal("normal", mean=10, std=2, characteristic=7) == marginal("normal", mean=10, std=2)


def test_a_hazard_curve_has_the_rest_of_its_mass_at_its_first_point_and_may_have_no_variance():
    curve = marginal("table", x=[0.1, 1], exceedance=[1e-2, 1e-4])
    np.testing.assert_allclose(curve.from_normal(stats.norm.isf([0.9, 0.011, 1e-3, 1e-8])), [0.1, 0.1, 0.1**0.5, 100])
    assert (curve.mean, curve.std) == (pytest.approx(0.99 * 0.1 + 0.01 * 0.2, rel=1e-4), np.inf)


DATA = np.array([38.1, 41.5, 35.2, 44.0, 39.7, 36.8, 42.9, 40.3, 47.2, 38.9, 37.5, 40.0])


def test_lognormal_data_give_the_characteristic_value_of_en_1990():
    """Table D1 has k = 2.00 for eight tests and an unknown coefficient of variation."""
    logs = np.log(DATA[:8])
    found = marginal("lognormal", data=DATA[:8]).from_normal(stats.norm.ppf([0.05]))
    assert (logs.mean() - np.log(found)) / logs.std(ddof=1) == pytest.approx(2.00, abs=0.01)


@pytest.mark.parametrize(
    ("dist", "reference", "fixed"),
    [
        ("gumbel_max", stats.gumbel_r, {}),
        ("gumbel_min", stats.gumbel_l, {}),
        ("weibull", stats.weibull_min, {"floc": 0}),
        ("frechet", stats.invweibull, {"floc": 0}),
        ("gamma", stats.gamma, {"floc": 0}),
        ("exponential", stats.expon, {"floc": 0}),
        ("gev", stats.genextreme, {"loc": 39, "scale": 3}),
        ("logistic", stats.logistic, {}),
    ],
)
def test_other_data_are_fitted_by_maximum_likelihood(dist, reference, fixed):
    expected = reference(*reference.fit(DATA, **fixed))
    z = np.array([-2.0, 0, 2])
    np.testing.assert_allclose(marginal(dist, data=DATA).from_normal(z), expected.ppf(stats.norm.cdf(z)), rtol=1e-3)


@pytest.mark.parametrize(
    ("found", "values", "masses"),
    [
        (marginal("bernoulli", p=1e-12), [0, 1], [1 - 1e-12, 1e-12]),
        (marginal("discrete", values=[5, -1, 2, 9], probabilities=[0.2, 0.5, 0.3, 0]), [-1, 2, 5], [0.5, 0.3, 0.2]),
        (marginal("binom", n=3, p=0.5, loc=0.1), [0.1, 1.1, 2.1, 3.1], [1 / 8, 3 / 8, 3 / 8, 1 / 8]),
        (marginal("poisson", mu=2, truncate=[1, 3]), [1, 2, 3], [3 / 8, 3 / 8, 2 / 8]),
        (marginal("bernoulli", p=0.1, maximum_of=2), [0, 1], [0.81, 0.19]),
    ],
)
def test_discrete_variables_have_their_values_and_masses(found, values, masses):
    np.testing.assert_allclose(found.atoms(), [values, masses], rtol=1e-9)
    assert found.from_normal(np.array([-8.0, 8])).tolist() == [values[0], values[-1]]
    assert found.mean == pytest.approx(np.dot(values, masses))


@pytest.mark.parametrize("mu", [3, 1e10])
def test_a_count_is_right_far_in_its_upper_tail(mu):
    (count,) = marginal("poisson", mu=mu).from_normal(np.array([8.0]))
    assert stats.poisson.sf(count, mu) <= stats.norm.sf(8) < stats.poisson.sf(count - 1, mu)


@pytest.mark.parametrize(
    ("dist", "arguments", "message"),
    [
        ("lognormal", {"median": 1, "dispersion": 0.4}, "did you mean 'sigma', the std of the logarithm"),
        ("lognormal", {"lambda": 1, "sigma": 0.4}, "did you mean 'mu'"),
        ("lognormal", {"mu": 1, "zeta": 0.4}, "did you mean 'sigma'"),
        ("weibull", {"shape": 2, "lambda": 1}, "did you mean 'scale'"),
        ("exponential", {"lambda": 1}, "did you mean 'mean', which is 1 / lambda"),
        ("normal", {"mean": 1, "variance": 4}, "did you mean 'std', its square root"),
        ("normal", {"mean": 1, "sd": 4}, "did you mean 'std'"),
        ("gumbel_max", {"median": 1, "std": 4}, "'median' (gumbel_max takes mean, std; or loc, scale; or data ["),
        ("lognormal", {"mean": 1, "cov": 0.1, "sigma": 0.1}, "sigma: cannot stand beside mean, cov"),
        ("normal", {"mean": 1, "std": 1, "characteristic": 2, "quantile": 0.9}, "quantile: goes with characteristic"),
        ("normal", {"std": 1, "characteristic": 2}, "mean: is missing; characteristic stands in its place only with"),
        ("normal", {"std": 1, "characteristic": 2, "quantile": 5}, "quantile: must lie between 0 and 1"),
        ("normal", {"std": -1, "characteristic": 2, "quantile": 0.5}, "std: must not be negative"),
        ("normal", {"cov": 1, "characteristic": 2, "quantile": 0.05}, "no mean gives this value"),
        ("normal", {"mean": 0, "std": 1, "maximum_of": 2, "minimum_of": 2}, "give either maximum_of or minimum_of"),
        ("uniform", {"lower": 0, "upper": 1, "truncate": [2, 3]}, "truncate: leaves nothing"),
        ("gev", {"mean": 1, "std": 1}, "xi: is missing"),
        ("gev", {"mean": 1, "std": 1, "xi": 0.6}, "xi: must be below 0.5"),
        ("table", {"x": [1, 2], "cdf": [0, 0.5, 1]}, "cdf: has 3 entries, but x has 2"),
        ("table", {"x": [1, 2], "cdf": [0, 0.9]}, "must start at 0 and end at 1"),
        ("table", {"x": [1, 2], "cdf": [0, 0.9], "interpolate": 0}, "cdf: must lie above 0 and below 1"),
        ("table", {"x": [1, 2, 3], "cdf": [0.1, 0.2, 0.2], "interpolate": 0}, "must rise in its first and last"),
        ("table", {"x": [1, 2], "exceedance": [0.2, 0.1], "interpolate": 0}, "cannot stand beside"),
        ("table", {"x": [1, 2], "exceedance": [0.1, 0.2]}, "exceedance: must not rise"),
        ("discrete", {"values": [1, 2], "probabilities": [0.5, 0.6]}, "their sum must be 1, but is 1.1"),
        ("lognormal", {"data": [1, 0, 2]}, "data: must be above 0"),
        ("gpd", {}, "here it is genpareto"),
        ("wave", {}, "unknown distribution 'wave'; expected one of normal,"),
    ],
)
def test_wrong_arguments_are_refused_by_name(dist, arguments, message):
    with pytest.raises(InputError) as refusal:
        marginal(dist, **arguments)
    assert message in str(refusal.value)
