"""Studies as engineers state them, against probabilities worked out without cimrel."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import DATA, STANDARD, estimate, normal, study

import cimrel

FIELD = DATA / "field"
EXPECTED = json.loads((FIELD / "expected.json").read_text())
STUDIES = sorted(path.stem for path in FIELD.glob("*.yaml"))
Q = stats.norm.sf


def covers(interval, expected):
    """By one and a half times the 95% interval, since dozens of seeded runs are held to this."""
    low, high = np.transpose(interval)
    return bool((np.abs(expected - (low + high) / 2) <= 0.75 * (high - low)).all())


@pytest.mark.parametrize("name", STUDIES)
def test_importance_sampling(run, name):
    results = run(FIELD / f"{name}.yaml", "method=importance")
    assert (results.status == "ok").all()
    assert covers(results.pf_interval.values, EXPECTED[name]["pf"])


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "dike")) for name in STUDIES])
def test_kriging(run, name):
    results = run(FIELD / f"{name}.yaml", "method=kriging")
    assert (results.status == "ok").all()
    np.testing.assert_allclose(results.pf, EXPECTED[name]["pf"], rtol=0.1)


@pytest.mark.parametrize(
    "name", ["intermittent_load", "gumbel_by_scale", "hazard_curve", "fault_tree", "surge_and_waves"]
)
def test_monte_carlo(run, name):
    results = run(FIELD / f"{name}.yaml", f"method.samples={2e7 if name == 'fault_tree' else 1e6}")
    assert covers(results.pf_interval.values, EXPECTED[name]["pf"])


@pytest.mark.parametrize("method", ["form", "sorm"])
@pytest.mark.parametrize("name", ["intermittent_load", "fault_tree", "gev_wind", "surge_and_waves"])
def test_form_and_sorm(name, method):
    found = estimate(method, FIELD / f"{name}.yaml")
    assert (found.status, found.pf) == ("ok", pytest.approx(EXPECTED[name]["pf"], rel=0.15))


SMOOTHING = ["form", "sorm", "edr", "kriging"]
SMOOTHING_SEVERAL_RUNS = [*SMOOTHING[:-1], pytest.param("kriging", marks=pytest.mark.slow)]


@pytest.mark.parametrize("method", SMOOTHING)
def test_basic_events_alone_are_exact_and_take_no_call(run, method):
    components = {name: {"probability": "p"} for name in "abcd"}
    source = {"components": components, "system": {"k_out_of_n": 3}, "design_points": {"p": [1e-3, 1e-9, 0]}}
    results = run(source, f"method={method}")
    np.testing.assert_allclose(results.pf, stats.binom.sf(1, 4, results.p), rtol=1e-10)
    np.testing.assert_allclose(results.joint_pf[:, 0, 1], results.p**2, rtol=1e-10)
    assert (results.calls.sum(), set(results.status.values)) == (0, {"ok"})


@pytest.mark.parametrize("method", SMOOTHING_SEVERAL_RUNS)
def test_basic_events_that_leave_several_systems(method):
    source = study("a > 1", "b > 1.5", system={"fails_when": "e & g1 | f & g2 | g1 & g2 & e"})
    source["components"] |= {"e": {"probability": 0.01}, "f": {"probability": 0.3}}
    found = estimate(method, source)
    assert found.status == "ok"
    assert found.pf == pytest.approx(1 - (1 - 0.01 * Q(1)) * (1 - 0.3 * Q(1.5)), rel=0.02)
    np.testing.assert_allclose(np.diag(found.joint_pf), [Q(1), Q(1.5), 0.01, 0.3], rtol=0.03)


@pytest.mark.parametrize("method", SMOOTHING_SEVERAL_RUNS)
def test_a_rare_value_in_the_middle_is_not_smoothed_over(method):
    kind = {"dist": "discrete", "values": [1, 2, 3], "probabilities": [0.5, 0.005, 0.495]}
    found = estimate(method, study("a + where(k == 2, 4, 0) > 5", variables={"a": STANDARD, "k": kind}))
    assert (found.status, found.pf) == ("ok", pytest.approx(0.005 * Q(1) + 0.995 * Q(5), rel=0.1))


def test_a_count_is_followed_as_far_as_it_matters():
    found = estimate("form", study("a + n > 9", variables={"a": STANDARD, "n": {"dist": "poisson", "mu": 2}}))
    counts = np.arange(40)
    assert (found.status, found.pf) == ("ok", pytest.approx(stats.poisson.pmf(counts, 2) @ Q(9 - counts), rel=0.011))


@pytest.mark.parametrize(
    ("n", "keys", "status"),
    [
        ({"dist": "poisson", "mu": 1000}, {}, "too_many_values"),
        ({"dist": "bernoulli", "p": 0.1}, {"correlation": [["a", "n", 0.3]]}, "unsupported"),
        ({"dist": "bernoulli", "p": "1 / (1 + exp(-a))"}, {}, "unsupported"),
    ],
)
def test_what_cannot_be_conditioned_on_names_a_method_that_serves(n, keys, status):
    source = study(f"a + n > {3 + n.get('mu', 0)}", variables={"a": STANDARD, "n": n}, **keys)
    found = estimate("form", source)
    assert (found.status, found.calls, "method=importance" in found.message) == (status, 0, True)
    learnt, sampled = estimate("kriging", source), estimate("importance", source, target_cov=0.01)
    assert (learnt.status, learnt.pf) == ("ok", pytest.approx(sampled.pf, rel=0.06))


@pytest.mark.parametrize("method", ["form", "edr", "kriging", "importance", "monte_carlo"])
def test_every_method_takes_singular_correlations_and_conditional_variables(method):
    variables = {"a": STANDARD, "b": STANDARD, "c": normal("a", 1)}
    found = estimate(method, study("b + c > 4", variables=variables, correlation=[["a", "b", 1]]))
    assert (found.status, found.pf) == ("ok", pytest.approx(Q(4 / 5**0.5), rel=0.1))


def test_a_sample_that_leaves_a_variable_no_distribution_is_a_failed_call(run):
    results = run(study("b > 3", variables={"a": normal(2, 1), "b": normal(0, "a")}), "method.samples=1e5")
    assert (results.status, results.failed_calls.item() / 1e5) == ("failed_calls", pytest.approx(Q(2), rel=0.1))


def density(z):
    return stats.norm.pdf(z)


@pytest.mark.parametrize("method", ["method=form", "method.samples=2e5"])
def test_sensitivities_with_singular_conditional_and_discrete_inputs(run, method):
    """G is 2 a + e + k - 3 for standard normal a and e, so each value of k has a closed form."""
    variables = {"a": STANDARD, "b": STANDARD, "c": normal("a + shift", 1), "k": {"dist": "bernoulli", "p": "p"}}
    source = study(
        "b + c + k > 3", variables=variables, correlation=[["a", "b", 1]], design_points={"shift": 0, "p": 0.3}
    )
    one = run(source, method, "method.sensitivities=true").isel(design=0)
    betas = np.array([3, 2]) / 5**0.5
    by_mean = [0.7, 0.3] @ density(betas) / 5**0.5
    np.testing.assert_allclose(one.dpf_dmean, [by_mean, by_mean, np.nan, np.nan], rtol=0.05)
    np.testing.assert_allclose(one.dpf_dstd[:2], 2 / 5 * ([0.7, 0.3] @ (density(betas) * betas)), rtol=0.05)
    by_p = np.nan if "form" in method else Q(betas[1]) - Q(betas[0])
    np.testing.assert_allclose(one.dpf_dparameter, [by_mean, by_p], rtol=0.05)
    assert "no sensitivities to c, k" in one.message.item()


@pytest.mark.parametrize("method", ["method=sorm", "method.samples=2e5"])
def test_sensitivities_under_a_copula(run, method):
    """A copula leaves the marginal of b as it is, here the larger of two Gumbel draws."""
    variables = {"a": STANDARD, "b": {"dist": "gumbel_max", "loc": 0, "scale": 1, "maximum_of": 2}}
    copulas = [{"family": "clayton", "variables": ["a", "b"], "theta": "theta"}]
    source = study("b > 3", variables=variables, copulas=copulas, design_points={"theta": 0.5})
    one = run(source, method, "method.sensitivities=true").isel(design=0)
    expected = stats.gumbel_r.pdf(3, np.log(2))
    np.testing.assert_allclose([*one.dpf_dmean, one.dpf_dparameter[0]], [0, expected, 0], atol=0.07 * expected)


def test_a_lognormal_has_the_same_sensitivities_however_it_is_stated(run):
    by_moments = {"dist": "lognormal", "mean": np.exp(0.125), "cov": np.expm1(0.25) ** 0.5}
    first, second = (
        run(study("x > 4", variables={"x": x}), "method=form", "method.sensitivities=true")
        for x in (by_moments, {"dist": "lognormal", "median": 1, "sigma": 0.5})
    )
    np.testing.assert_allclose([first.dpf_dmean, first.dpf_dstd], [second.dpf_dmean, second.dpf_dstd], rtol=1e-6)


def test_data_and_correlations_come_from_files_and_stay_in_the_result(cli):
    Path("tests.csv").write_text("Cube tests;;\nNo;Strength (MPa);Other\n1;38,5;1\n2;41,5;2\n3;40,0;3\n4;;4\n")
    Path("rho.csv").write_text(",S,fc\nS,1,-0.3\nfc,-0.3,1\n")
    variables = {"fc": {"dist": "gumbel_min", "data": {"file": "tests.csv", "column": "strength"}}, "S": normal(30, 3)}
    correlation = {"kind": "spearman", "variables": ["fc", "S"], "matrix": {"file": "rho.csv"}}
    Path("s.yaml").write_text(json.dumps(study("S > fc", variables=variables, correlation=correlation)))
    assert "fc: fitted to data by maximum likelihood" in cli("run", "s.yaml", "method=form", "output=out").err
    stored = json.loads(cimrel.open_results("out").config)["study"]
    assert stored["variables"]["fc"]["data"] == [38.5, 41.5, 40]
    assert stored["correlation"]["matrix"] == [[1, -0.3], [-0.3, 1]]
    Path("tests.csv").unlink()
    assert cli("reanalyze", "out", "study.components.g1.fails_when=S > fc - 1").status == 0


def test_check_shows_each_variable_as_it_was_understood(cli):
    rows = {
        line.split()[0]: line.split()[2:]
        for line in cli("check", FIELD / "characteristic_values.yaml").out.split("\n")
        if line
    }
    sigma = np.log1p(0.07**2) ** 0.5
    expected = stats.lognorm(sigma, scale=355 * np.exp(stats.norm.isf(0.05) * sigma))
    assert list(map(float, rows["fy"])) == pytest.approx(
        [expected.mean(), expected.std(), 355, expected.ppf(0.95)], rel=1e-5
    )


@pytest.mark.slow
def test_the_truss_by_kriging(run):
    one = run("truss", "method=kriging").isel(design=0)
    assert (one.status, one.pf.item()) == ("ok", pytest.approx(EXPECTED["truss"]["pf"], rel=0.05))
    assert one.calls <= 100
    assert one.component.values.tolist() == ["deflection", *(f"yielding[{bar}]" for bar in range(1, 24))]


@pytest.mark.parametrize(
    "method",
    ["method.samples=2e7", "method=importance", "method=sorm", pytest.param("method=kriging", marks=pytest.mark.slow)],
)
def test_the_degrading_beam_in_each_year(run, method):
    one, expected = run("degrading_beam", method).isel(design=0), np.array(EXPECTED["degrading_beam"]["pf_by_time"])
    assert (one.status, one.pf.item()) == ("ok", pytest.approx(one.pf_by_time[-1].item()))
    if "importance" in method:
        assert covers(one.pf_by_time_interval.values, expected)
    else:
        np.testing.assert_allclose(one.pf_by_time, expected, rtol=0.05)
    np.testing.assert_allclose(1 - np.cumprod(1 - one.annual_pf), one.pf_by_time)
