import mpmath
import numpy as np
import pytest
from scipy import stats
from support import STANDARD, problem_of, study

from cimrel import InputError
from cimrel.reliability.inputs.copulas import copula

UNIFORM = {"dist": "uniform", "lower": 0, "upper": 1}
WIDE = {"dist": "lognormal", "mu": 0, "sigma": 1}


def inputs_of(variables, **keys):
    return problem_of(study(f"{next(iter(variables))} > 1", variables=variables, **keys)).inputs(0)


def sample(inputs, size=2**16):
    return inputs.to_physical(stats.qmc.MultivariateNormalQMC(np.zeros(len(inputs.marginals)), rng=0).random(size))


def score_correlation(first, second, pearson):
    factor = inputs_of({"a": first, "b": second}, correlation=[["a", "b", pearson]]).factor
    return (factor @ factor.T)[0, 1]


def test_the_copula_correlation_has_its_closed_forms():
    first, second = {"dist": "lognormal", "mean": 1, "cov": 0.5}, {"dist": "log-normal", "mean": 9, "cov": 1.2}
    expected = np.log1p(0.4 * 0.5 * 1.2) / np.sqrt(np.log1p(0.25) * np.log1p(1.44))
    assert score_correlation(first, second, 0.4) == pytest.approx(expected, rel=1e-9)
    assert score_correlation(UNIFORM, UNIFORM, -0.7) == pytest.approx(2 * np.sin(-0.7 * np.pi / 6), rel=1e-9)
    coin = {"dist": "bernoulli", "p": 0.5}
    assert score_correlation(coin, coin, 0.6) == pytest.approx(np.sin(0.6 * np.pi / 2), abs=2e-4)


@pytest.mark.parametrize(
    "third",
    [
        {"dist": "exponential", "mean": 1},
        {"dist": "triangular", "lower": 0, "mode": 1, "upper": 5},
        {"dist": "poisson", "mu": 2},
        {"dist": "normal", "mean": 0, "std": 1, "truncate": [0, None], "maximum_of": 5},
    ],
)
def test_samples_have_the_pearson_correlations_asked_for(third):
    variables = {"x": {"dist": "gumbel_max", "mean": 5, "std": 2}, "y": {"dist": "gamma", "mean": 3, "std": 2}}
    x = sample(inputs_of(variables | {"z": third}, correlation=[["x", "y", 0.6], ["y", "z", -0.3]]), 2**15)
    np.testing.assert_allclose(np.corrcoef(x.T), [[1, 0.6, 0], [0.6, 1, -0.3], [0, -0.3, 1]], atol=3e-3)


@pytest.mark.parametrize(("kind", "measure"), [("spearman", stats.spearmanr), ("kendall", stats.kendalltau)])
def test_samples_have_the_rank_correlations_asked_for(kind, measure):
    x = sample(inputs_of({"a": WIDE, "b": WIDE}, correlation={"kind": kind, "pairs": [["a", "b", -0.6]]}))
    assert measure(*x.T).statistic == pytest.approx(-0.6, abs=1e-3)


@pytest.mark.parametrize(
    "matrix", [[[1, 0.5, "r"], [0.5, 1, 0], ["r", 0, 1]], [[1, 0.5, -0.2], [1, 0], [1]], [[1], [0.5, 1], [-0.2, 0, 1]]]
)
def test_a_matrix_is_whole_or_either_triangle(matrix):
    correlation = {"variables": ["c", "a", "b"], "matrix": matrix}
    factor = inputs_of(dict.fromkeys("abc", STANDARD), correlation=correlation, constants={"r": -0.2}).factor
    np.testing.assert_allclose(factor @ factor.T, [[1, 0, 0.5], [0, 1, -0.2], [0.5, -0.2, 1]], atol=1e-15)


def test_singular_and_rounded_matrices_are_valid_and_cost_no_spare_dimension():
    twins = inputs_of({"a": WIDE, "b": WIDE, "c": STANDARD}, correlation=[["a", "b", 1]])
    x = sample(twins, 64)
    np.testing.assert_allclose(x[:, 0], x[:, 1], rtol=1e-14)
    assert len(twins.coordinates) == 2
    rounded = inputs_of(dict.fromkeys("abc", STANDARD), correlation=[["a", "c", 0.71], ["b", "c", 0.71]])
    a, b, c = sample(rounded).T
    np.testing.assert_allclose(c, (a + b) / 2**0.5, atol=0.02)
    assert 0 < rounded.gaussian.repair < 0.01


@pytest.mark.parametrize(
    ("variables", "keys", "message"),
    [
        (WIDE, {"correlation": [["x", "y", -0.5]]}, r"x and y .* least possible is -0\.36788"),
        (
            STANDARD,
            {"correlation": [["x", "y", 0.9], ["x", "z", 0.9], ["y", "z", -0.9]]},
            "among x, y, z cannot .* not positive definite",
        ),
        (UNIFORM, {"correlation": [["x", "y", 0.7], ["x", "z", 0.7]]}, "are a valid matrix, but no Gaussian copula"),
        (STANDARD, {"correlation": [[1, 0.4], [0.4, 1]]}, "correlation: a matrix needs the names of its variables"),
        (STANDARD, {"correlation": {"variables": ["x", "y"], "matrix": [[4, 1], [1, 4]]}}, "has 1 on its diagonal"),
        (
            STANDARD,
            {"correlation": {"variables": ["x", "y"], "matrix": [[1, 0.2], [0.3, 1]]}},
            "its mirror image is 0.2",
        ),
        (
            STANDARD,
            {"copulas": [{"family": "gumbel", "variables": ["x", "y"], "tau": -0.2}]},
            r"copulas.0.tau: must be from 0 to",
        ),
        (STANDARD, {"copulas": [{"family": "t", "variables": ["x", "y"], "rho": 0.2}]}, "takes rho and df"),
        (
            STANDARD,
            {"copulas": [{"family": "frank", "variables": ["x", "y"], "theta": 2}], "correlation": [["y", "z", 0.1]]},
            "y is in correlation already",
        ),
        ({"dist": "normal", "mean": "x + y", "std": 1}, {}, "depend on each other in a cycle"),
    ],
)
def test_impossible_dependence_is_refused(variables, keys, message):
    with pytest.raises(InputError, match=message):
        inputs_of(dict.fromkeys("wxyz", variables), **keys)


@pytest.mark.parametrize(
    ("family", "tau", "size"),
    [
        ("gumbel", 0.5, 3),
        ("clayton", 0.5, 3),
        ("frank", 0.5, 4),
        ("t", 0.5, 3),
        ("clayton", -0.3, 2),
        ("frank", -0.8, 2),
    ],
)
def test_every_pair_of_a_copula_has_its_tau_and_normal_scores(family, tau, size):
    joined = copula(family, np.arange(size), {"tau": tau} | ({"df": 3} if family == "t" else {}))
    z = joined.scores(stats.qmc.MultivariateNormalQMC(np.zeros(size), rng=0).random(2**14))
    for i, j in zip(*np.triu_indices(size, 1), strict=True):
        assert stats.kendalltau(z[:, i], z[:, j]).statistic == pytest.approx(tau, abs=4e-3)
    assert stats.kstest(z[:, -1], "norm").statistic < 4e-3


GENERATORS = {
    "gumbel": (lambda t, a: mpmath.exp(-(t ** (1 / a))), lambda p, a: (-mpmath.log(p)) ** a),
    "clayton": (lambda t, a: (1 + t) ** (-1 / a), lambda p, a: p**-a - 1),
    "frank": (
        lambda t, a: -mpmath.log(1 + mpmath.expm1(-a) * mpmath.exp(-t)) / a,
        lambda p, a: -mpmath.log(mpmath.expm1(-a * p) / mpmath.expm1(-a)),
    ),
}


@pytest.mark.parametrize(
    ("family", "theta"),
    [("gumbel", 1.05), ("gumbel", 6), ("clayton", 0.1), ("clayton", 8), ("frank", 0.5), ("frank", 20)],
)
def test_archimedean_copulas_are_rosenblatts_transformation_to_8_sigma(family, theta):
    """Each coordinate is recovered from the generator's derivatives, taken numerically at 400 digits."""
    u = np.random.default_rng(0).choice([-8.0, -3, 0.3, 3, 8], (4, 5))
    z = copula(family, np.arange(5), {"theta": theta}).scores(u)
    generator, inverse = GENERATORS[family]
    with mpmath.workdps(400):
        a = mpmath.mpf(theta)
        for coordinates, scores in zip(u, z, strict=True):
            sums = np.cumsum([inverse(mpmath.ncdf(score), a) for score in scores])
            for m in range(1, 5):
                before, after = (
                    mpmath.diff(lambda t: generator(t, a), s, m, h=s / 10**40) for s in sums[m - 1 : m + 1]
                )
                tail = after / before if coordinates[m] < 0 else 1 - after / before
                assert float(tail) == pytest.approx(stats.norm.sf(abs(coordinates[m])), rel=1e-6)


def test_a_t_copula_has_the_joint_tail_of_the_multivariate_t():
    z = copula("t", np.arange(3), {"rho": 0.3, "df": 4}).scores(
        stats.qmc.MultivariateNormalQMC(np.zeros(3), rng=0).random(2**16)
    )
    shape = np.where(np.eye(3), 1, 0.3)
    expected = stats.multivariate_t(shape=shape, df=4).cdf(
        np.full(3, stats.t.ppf(0.1, 4)), maxpts=10**5, random_state=0
    )
    assert (z > stats.norm.isf(0.1)).all(axis=1).mean() == pytest.approx(expected, rel=0.02)


def test_conditional_variables_follow_their_parents_in_any_order():
    variables = {
        "n": {"dist": "poisson", "mu": "rate"},
        "y": {"dist": "normal", "mean": "n", "std": "sqrt(rate)"},
        "rate": {"dist": "gamma", "shape": 3, "scale": 2},
    }
    inputs = inputs_of(variables)
    n, y, _ = sample(inputs, 2**13).T
    assert (n <= 4).mean() == pytest.approx(stats.nbinom.cdf(4, 3, 1 / 3), abs=3e-3)
    assert (y.mean(), y.var()) == pytest.approx((6, 18 + 6), rel=0.01)


def test_a_correlation_counts_though_the_first_design_holds_its_variable_fixed():
    variables = {"a": STANDARD, "b": {"dist": "normal", "mean": 0, "std": "s"}, "c": STANDARD}
    keys = {"correlation": {"pairs": [["a", "b", 0.5]]}, "design_points": {"s": [0, 1]}}
    assert problem_of(study("a + b + c > 1", variables=variables, **keys)).upstream(["a"]) == {"a", "b", "s"}
