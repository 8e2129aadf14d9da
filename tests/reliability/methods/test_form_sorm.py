import numpy as np
import pytest
from scipy import stats
from support import PAPERS, STANDARD, estimate, normal, study

from cimrel.reliability.expansion.check import FREE_POINTS, Question, free_points
from cimrel.reliability.probability import multinormal

Q = stats.norm.sf
BOTH = pytest.mark.parametrize("method", ["form", "sorm"])


def extra(found, name):
    return found.extras[name].values


@BOTH
def test_no_design_point(method):
    variables = {"R": {"dist": "uniform", "lower": 5, "upper": 6}, "S": {"dist": "uniform", "lower": 1, "upper": 2}}
    found = estimate(method, study("S > R", variables=variables))
    assert (found.pf, found.status) == (0, "no_design_point")


@BOTH
@pytest.mark.parametrize(
    ("source", "beta"),
    [
        (study("S > R", variables={"R": normal(2, 1), "S": normal(4, 1)}), -(2**0.5)),
        (study("S > R", variables={"R": normal(5, 1), "S": normal(2, 0)}), 3),
        (study("X < 220", variables={"X": {"dist": "lognormal", "mean": 300, "std": 30}}), stats.norm.isf(1.10892e-3)),
        (study("3*a + 4*b > 35"), 7),
        (study("a > 0"), 0),
        (study("1e-12*(a + b) > 3e-12", correlation=[["a", "b", 0.5]]), 3**0.5),
    ],
)
def test_a_plane_is_exact(method, source, beta):
    found = estimate(method, source)
    assert extra(found, "component_beta")[0] == pytest.approx(beta, abs=2e-5)
    assert (found.pf, found.status) == (pytest.approx(Q(beta), rel=1e-4, abs=0), "ok")


def test_a_saddle_is_left_for_both_design_points():
    form, sorm = (estimate(method, study("a + 0.2*b^2 > 3")) for method in ("form", "sorm"))
    np.testing.assert_allclose(extra(form, "all_mpp_beta"), [[2.95804] * 2], atol=1e-5)
    np.testing.assert_allclose(
        np.sort(extra(form, "all_mpp")[0], axis=0), [[2.5, -(2.5**0.5)], [2.5, 2.5**0.5]], atol=1e-3
    )
    assert (sorm.pf, sorm.status) == (pytest.approx(4.4541e-3, rel=1e-4), "ok")


def test_a_saddle_that_no_axis_shows():
    found = estimate("form", study("a + 0.5*b*c > 3", variables=dict.fromkeys("abcde", STANDARD)))
    np.testing.assert_allclose(extra(found, "all_mpp_beta"), [[8**0.5] * 2], atol=1e-5)


def test_a_zero_gradient_at_the_mean():
    np.testing.assert_allclose(extra(estimate("form", study("a*b > 3")), "all_mpp_beta"), [[6**0.5] * 2], atol=1e-5)


def test_separate_regions_are_combined():
    assert estimate("form", study("max(a - 3, -a - 3.2, 5*(b - 3.1)) > 0")).pf == pytest.approx(
        1 - (1 - Q(3) - Q(3.2)) * (1 - Q(3.1)), rel=2e-3
    )
    assert estimate("form", study("abs(a) < 1")).pf == pytest.approx(1 - 2 * Q(1))


def test_the_side_impact_saddle():
    found = estimate("form", "side_impact", design=7)
    np.testing.assert_allclose(Q(-extra(found, "all_mpp_beta")[7]), 0.9559, atol=2e-4)


def test_unused_variables_have_no_importance():
    found = estimate("form", study("a > 3", variables=dict.fromkeys("abcdefgh", STANDARD)))
    assert extra(found, "importance_factor").tolist() == [[1] + [0] * 7]


def test_importance_does_not_depend_on_the_order_of_correlated_variables():
    np.testing.assert_allclose(
        extra(estimate("form", study("a + b > 3", correlation=[["a", "b", 0.6]])), "importance_factor"), 0.5
    )


@BOTH
def test_joint_probabilities_at_full_correlation(method):
    found = estimate(method, study("a > 3", "2*a > 7", "a < -3", "b > 5", system={"fails_when": "g1 & g4 | g2 & g3"}))
    np.testing.assert_allclose(found.joint_pf[0], [Q(3), Q(3.5), 0, Q(3) * Q(5)], rtol=1e-5)
    assert found.pf == pytest.approx(Q(3) * Q(5), rel=1e-3, abs=0)


def test_the_product_form_gives_the_papers_row(run):
    results = run("math_series", "method=form", "method.joint=product")
    errors = np.abs(1 - results.pf_cim.values - PAPERS["math_series"]["published"]["CIM-FORM"])
    assert errors[2] < 0.0018  # as printed, this one does not fit its neighbours
    assert np.delete(errors, 2).max() < 0.00035


@pytest.mark.parametrize("name", ["quadratic", "tube", "higher_order"])
def test_the_examples_of_yoo_lee_and_cho(run, name):
    results, reference = run(name, "method=sorm", "method.sensitivities=true"), PAPERS[name]["reference"]
    np.testing.assert_allclose(results.component_beta[:, 0], reference["beta"], rtol=1e-6)
    np.testing.assert_allclose(results.mpp[:, 0], reference["mpp"], rtol=1e-4)
    np.testing.assert_allclose(results.pf, reference["sorm_pf"], rtol=1e-5 if name == "quadratic" else 2e-3)
    for variable, expected in reference["dpf_dmean" if name == "tube" else "sorm_dpf_dmean"].items():
        np.testing.assert_allclose(
            results.dpf_dmean.sel(variable=variable), expected, rtol=5e-5 if name == "quadratic" else 0.01
        )


def test_breitungs_formula():
    source = study("a - 0.1*b^2 > 2.5")
    assert estimate("sorm", source, formula="breitung").pf == pytest.approx(Q(2.5) / 1.5**0.5, rel=1e-5)
    ring = study("a^2 + b^2 > 9")
    assert estimate("sorm", ring, formula="breitung").status == "undefined"
    assert estimate("sorm", ring).pf == pytest.approx(np.exp(-4.5), rel=1e-4)


def test_a_branch_that_only_the_quadratic_has_is_left_out():
    found = estimate("sorm", "bracket")
    assert (found.pf, found.status) == (pytest.approx(PAPERS["bracket"]["reference"]["pf"][0], rel=0.05), "ok")


@BOTH
@pytest.mark.parametrize(
    ("source", "true"),
    [
        (study("8*b - a^2 > 16", "16*a - b > 32", system="parallel"), 4.14857e-5),
        (study("abs(a - 3) < 0.02"), Q(2.98) - Q(3.02)),
        (study("a - 50*b^4 > 2"), 0.00386),
        (study("min(a, b) > 2"), Q(2) ** 2),
        (study("where(a > 2, 1, -1) > 0"), Q(2)),
        ("absorber", 0.01024),
        ("quadratic", 0.01062),
    ],
)
def test_an_answer_is_within_a_factor_of_2_or_says_that_it_may_not_be(method, source, true):
    found = estimate(method, source)
    assert found.status != "ok" or 0.5 < found.pf / true < 2


def test_one_design_may_fail_while_the_others_finish(cli):
    words = "study=higher_order", "method=form", "study.components.G.fails_when=X1 + 0*sqrt(d1 - 3.5) > 8", "output=out"
    result = cli("run", *words)
    assert result.status == 1
    assert [line.split()[-1] for line in result.out.splitlines()[2:]] == ["search_failed", "ok", "ok"]
    assert cli("run", *words).out == result.out


def test_points_come_in_batches():
    sizes = []

    def evaluate(x, _):
        sizes.append(len(x))
        return np.column_stack([x.sum(axis=1) - 9, x[:, 0] - 3])

    found = estimate("form", study("a > 0", "b > 0", variables=dict.fromkeys("abcdefgh", STANDARD)), evaluate=evaluate)
    assert (found.calls, sizes[:2]) == (sum(sizes), [1, 8])
    assert len(sizes) <= 8


def test_all_the_years_of_a_parallel_system_share_one_integral(monkeypatch):
    years, integrals, sampled = 36, [], multinormal._sampled
    monkeypatch.setattr(multinormal, "_sampled", lambda *given: integrals.append(1) or sampled(*given))
    variables = {"r": STANDARD, "a": STANDARD | {"for": "year"}, "b": STANDARD | {"for": "year"}}
    source = study("a + r > 5", "b + r > 5", variables=variables, index={"year": years}, time="year", system="parallel")
    found, r = estimate("form", source), np.linspace(-9, 12, 2001)[:, None]
    exact = np.trapezoid(stats.norm.pdf(r) * (1 - stats.norm.cdf(5 - r) ** np.arange(1, years + 1)) ** 2, r, axis=0)
    np.testing.assert_allclose(extra(found, "pf_by_time"), exact, rtol=0.03)
    assert (found.pf, found.status) == (pytest.approx(exact[-1], rel=0.01), "ok")
    assert len(integrals) <= 6  # the screening, pf, the earlier times, the pair and the two components


def test_a_component_that_cannot_fail_with_the_evidence_has_no_point():
    variables = {"a": STANDARD, "b": {"dist": "normal", "mean": "0.1 * a", "std": 1}}
    found = estimate("form", study("a > 3", variables=variables, given=["a < 1"]))
    assert found.pf == 0
    assert np.isnan(extra(found, "mpp")).all()


def test_a_minimum_over_a_field_is_not_passed_with_its_inner_regions_missing():
    """The search finds the two ends of the field. The regions between them hold a third of pf."""
    field = {"for": "x", "autocorrelation": {"model": "exponential", "length": 60}}
    variables = {
        "S": {"dist": "gev", "xi": -0.1, "loc": 0.9, "scale": 0.167},
        "R": {"dist": "lognormal", "median": 1, "sigma": 0.123} | field,
        "T": {"dist": "normal", "mean": 1, "std": 0.131, "truncate": [0.7, None]},
        "D": {"dist": "normal", "mean": 1, "std": 0.03},
        "Q": {"dist": "normal", "mean": 0.6, "std": 0.191, "maximum_of": 12},
    }
    source = study(
        "(S / min_over(x, R))**2 + 0.5 * Q / (T * D) > 3.768",
        variables=variables,
        index={"x": [0, 25, 50, 75, 100]},
        correlation={"kind": "spearman", "pairs": [["T", "D", 0.5]]},
    )
    found, sampled = estimate("sorm", source), estimate("monte_carlo", source, samples=400_000)
    assert found.status == "unreliable" or found.pf == pytest.approx(sampled.pf, rel=0.25)


@pytest.mark.parametrize(
    ("needed", "years", "cause"), [(1, 200, "2,000 limit states in 210"), (5, 30, "10 components")]
)
def test_a_study_that_is_far_too_large_is_refused_before_any_call(needed, years, cause):
    source = {
        "index": {"bar": 10, "year": years},
        "time": "year",
        "variables": {"R": STANDARD | {"for": "bar"}, "S": STANDARD | {"for": "year"}},
        "components": {"broken": {"fails_when": "S - R > 5"}},
        "system": {"fails_when": f"atleast({needed}, broken)"},
    }
    found = estimate("form", source)
    assert (found.status, found.calls) == ("too_large", 0)
    assert np.isnan(found.pf)
    assert cause in found.message
    assert "method=auto" in found.message


def test_the_checks_points_are_not_scaled_down_to_an_integral_that_has_lost_a_region():
    centres = np.array([[3.0, 0], [-3, 0]])
    question = Question(Q(3), 0.35, lambda u: abs(u[:, 0]) - 3, centres, centres[:0], None, lambda u: abs(u[:, 0]) > 3)
    points = free_points(question, FREE_POINTS)
    assert points.weights @ (points.depths > 0) == pytest.approx(2 * Q(3), rel=0.05)
