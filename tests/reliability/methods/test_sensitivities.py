"""Each method's derivatives against differences of a closed form."""

import numpy as np
import pytest
from scipy import stats
from support import normal, study

Q = stats.norm.sf
METHODS = ["form", "sorm", "monte_carlo"]


def differences(function, point):
    steps = 1e-5 * np.eye(len(point))
    return np.transpose([(np.array(function(*(point + h))) - function(*(point - h))) / 2e-5 for h in steps])


def assert_derivatives(results, expected, rtol=5e-3):
    """`expected` has the system's row and then the components'; its columns are means, stds and parameters."""

    def table(suffix):
        parts = [
            np.vstack([results[f"dpf_d{name}{suffix}"], results[f"component_dpf_d{name}{suffix}"][0]])
            for name in ("mean", "std", "parameter")
        ]
        return np.hstack(parts)[: len(expected)]

    found, known = table(""), ~np.isnan(expected)
    if results.method != "monte_carlo":
        np.testing.assert_allclose(found[known], expected[known], rtol=rtol, atol=1e-4 * np.nanmax(np.abs(expected)))
        return
    assert (np.abs(found - expected) <= 4.5 * table("_error") + 1e-9)[known].all()
    assert np.nanmax(table("_error")[0]) < 0.05 * np.nanmax(np.abs(expected[0]))


def sensitivities(run, source, method):
    return run(
        source, f"method={method}", "method.sensitivities=true", *["method.samples=2e5"] * (method == "monte_carlo")
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("system", ["series", "parallel"])
def test_correlated_planes_with_parameters_and_a_constant(run, method, system):
    def exact(ma, mb, mc, sa, sb, _, m, t):
        covariance = np.array([[sa**2, 0.4 * sa * sb], [0.4 * sa * sb, sb**2]])
        normals = np.array([[1, t], [1, -1]])
        joint, margins = normals @ covariance @ normals.T, normals @ [ma + m - 1, mb] - [mc, 2]
        single, both = Q(-margins / np.sqrt(np.diag(joint))), stats.multivariate_normal(cov=joint).cdf(margins)
        return [both if system == "parallel" else single.sum() - both, *single]

    variables = {"a": normal("m", 2), "b": normal(0.5, 1), "c": normal(4, 0)}
    keys = {"correlation": [["a", "b", 0.4]], "system": system, "design_points": {"m": 1, "t": 0.7}}
    expected = differences(exact, np.array([1, 0.5, 4, 2, 1, 0, 1, 0.7]))
    expected[:, 5] = np.nan
    assert_derivatives(
        sensitivities(run, study("a + t*b > c", "a - b > 2", variables=variables, **keys), method), expected
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("dist", "tail"),
    [
        ("uniform", lambda m, s: (m + 3**0.5 * s - 12.9) / (12**0.5 * s)),
        ("lognormal", lambda m, s: Q(np.log(12.9 * np.hypot(m, s) / m**2) / np.sqrt(np.log1p((s / m) ** 2)))),
        ("gumbel_max", lambda m, s: stats.gumbel_r.sf((12.9 - m) * np.pi / (s * 6**0.5) + np.euler_gamma)),
        ("gamma", lambda m, s: stats.gamma.sf(12.9, (m / s) ** 2, scale=s**2 / m)),
    ],
)
@pytest.mark.slow
def test_one_variable_of_any_distribution(run, method, dist, tail):
    source = study("x > 12.9", variables={"x": {"dist": dist, "mean": 10, "cov": 0.2}})
    assert_derivatives(sensitivities(run, source, method), differences(tail, np.array([10.0, 2]))[None])


def test_sampling_is_right_at_the_very_edge_of_a_moving_support(run):
    source = study(
        "x > 0.999", variables={"x": {"dist": "uniform", "lower": 0, "upper": "top"}}, design_points={"top": 1}
    )
    results = sensitivities(run, source, "monte_carlo")
    assert_derivatives(results, np.array([[1, 3**0.5 * 0.998, 0.999]]))
    assert results.calls == 3 * 200_000


def test_the_score_function_costs_no_calls_and_resumes(run):
    first, second = (run("quadratic", "method.sensitivities=true", "output=out") for _ in range(2))
    assert first.calls == 1_000_000
    assert (np.abs(first.dpf_dmean - 0.016243) < 4 * first.dpf_dmean_error).all()
    np.testing.assert_allclose(second.dpf_dstd, first.dpf_dstd, rtol=1e-12)


def test_sorm_follows_the_hessian_as_a_std_or_a_parameter_changes(run):
    def exact(ma, mb, sa, sb, k):
        b = np.linspace(-10, 10, 2001)
        return np.sum(Q((3 - ma - k * (mb + sb * b) ** 2) / sa) * stats.norm.pdf(b)) * 0.01

    source = study("a + k*b^2 > 3", design_points={"k": 0.2})
    assert_derivatives(sensitivities(run, source, "sorm"), differences(exact, np.array([0, 0, 1, 1, 0.2]))[None])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("comparison", "x", "t", "expected"),
    [
        ("abs(x - t) > 3e-3", normal(100.001, 1e-3), 100, 1e3 * (stats.norm.pdf(4) - stats.norm.pdf(2))),
        ("exp((x + t)*1e6) > exp(2)", normal(0, 1e-6), 0, 1e6 * stats.norm.pdf(2)),
    ],
)
def test_a_parameter_whose_size_is_far_from_its_scale(run, method, comparison, x, t, expected):
    results = sensitivities(run, study(comparison, variables={"x": x}, design_points={"t": t}), method)
    assert results.dpf_dparameter.item() == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(
    ("comparison", "x", "t", "expected"),
    [
        ("x > t", {"dist": "uniform", "lower": 0, "upper": 3}, 2.99, -1 / 3),
        ("x < 1.02", {"dist": "expon", "loc": "t", "scale": 2}, 1, -np.exp(-0.01) / 2),
        ("x > 0.99", {"dist": "beta", "mean": "t", "std": 0.33}, 0.8, 4.026),  # by differences of SciPy's sf
    ],
)
def test_the_error_covers_the_bias_near_the_end_of_a_support(run, comparison, x, t, expected):
    results = sensitivities(run, study(comparison, variables={"x": x}, design_points={"t": t}), "monte_carlo")
    assert abs(results.dpf_dparameter.item() - expected) < 3 * results.dpf_dparameter_error.item() < 2 * abs(expected)
