import numpy as np
import pytest
from scipy import stats
from support import PAPERS, estimate, normal, study


@pytest.mark.parametrize(("name", "calls", "tolerance"), [("math_series", 5, 0.01), ("side_impact", 23, 0.02)])
@pytest.mark.slow
def test_the_papers_examples(run, name, calls, tolerance):
    results, expected = run(name, "method=edr"), PAPERS[name]["reference"]["pf"]
    assert (results.calls == calls).all()
    np.testing.assert_allclose(results.pf_cim, expected, atol=tolerance)
    np.testing.assert_allclose(results.pf, expected, atol=0.012)


def test_five_points_find_the_moments_of_a_quartic():
    found = estimate("edr", study("a^4 + b^3 > 5"), points=5)
    moments = [found.extras[f"g_{name}"].values.item() for name in ("mean", "std", "skewness")]
    assert (found.calls, moments) == (9, pytest.approx([3 - 5, (96 + 15) ** 0.5, 9504 / 111**1.5]))


def test_correlated_variables_are_sampled_along_their_eigenvectors():
    variables = {"a": normal(1, 2), "b": normal(0, 1), "c": normal(3, 0)}
    found = estimate("edr", study("a + b > c", variables=variables, correlation=[["a", "b", -0.5]]))
    assert (found.calls, found.joint_pf.item(), found.pf) == pytest.approx(
        (5, *[stats.norm.sf(2 / 3**0.5)] * 2), rel=2e-3
    )


def test_no_point_leaves_the_support():
    found = estimate("edr", study("sqrt(x) > 1.5", variables={"x": {"dist": "exponential", "mean": 1}}))
    assert found.failed_calls == 0


@pytest.mark.parametrize(
    ("source", "status"),
    [
        (study("a*b > 3"), "no_failures"),
        (study("a > 5"), "extrapolated"),
        ("higher_order", "unreliable"),
        (study("sqrt(a) > 1"), "failed_calls"),
    ],
)
def test_it_says_when_it_is_out_of_its_depth(source, status):
    assert estimate("edr", source).status == status


def test_the_product_form_is_exact_for_a_product_that_is_additive():
    # G1 * G2 = 1 - a**2 is a shifted chi-squared variable, which is Pearson's type III.
    found = estimate("edr", study("1 + a > 0", "1 - a > 0"), joint="product")
    assert found.joint_pf[0, 1] == pytest.approx(1 - 2 * stats.norm.sf(1))


def test_a_component_with_no_value_is_not_given_as_safe_over_time():
    source = study("a > 3 - t", "sqrt(b + 1) > 2 - t", index={"t": 2}, time="t", system={"fails_when": "g1"})
    found = estimate("edr", source)
    assert found.joint_pf[0, 0] == pytest.approx(stats.norm.sf(1), rel=1e-3)
    assert np.isnan(found.joint_pf[1]).all()


def test_a_component_that_no_sample_meets_is_not_given_as_safe():
    with_evidence = estimate("edr", study("a > -1", "a > 3", given=["b > 2.5"]))
    assert np.diag(with_evidence.joint_pf) == pytest.approx([stats.norm.sf(-1), np.nan], rel=0.05, nan_ok=True)
    over_time = estimate("edr", study("a > 3 - t", "b > 6.5 - t", index={"t": 2}, time="t"))
    assert np.diag(over_time.joint_pf) == pytest.approx(stats.norm.sf([1, 4.5]), rel=0.01)


def test_a_value_that_the_evidence_rules_out_leaves_the_components_known():
    variables = {"a": normal(0, 1), "b": {"dist": "bernoulli", "p": 0.1}}
    found = estimate("edr", study("a + b > 2", variables=variables, given=["b > 0.5"]))
    assert found.joint_pf[0, 0] == pytest.approx(stats.norm.sf(1), rel=0.03)
