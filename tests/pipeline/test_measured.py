"""Readings as evidence, and the variables' posterior."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import DATA, STANDARD, command, estimate, normal, problem_of, study, write_files

import cimrel
from cimrel import InputError
from cimrel.pipeline.config.compose import compose_job
from cimrel.reliability.conditioning.envelopes import with_envelopes
from cimrel.reliability.methods.kriging.emulator import Emulator
from cimrel.reliability.methods.kriging.exploration import widened_points

Q, DENSITY = stats.norm.sf, stats.norm.pdf
MEASURED = DATA / "measured"
EXPECTED = json.loads((MEASURED / "expected.json").read_text())


def read(of, value, std, *comparisons, **keys):
    return study(*comparisons, measured=[{"of": of, "value": value, "std": std}], **keys)


def assert_right(found, pf, rel=0.1):
    assert (found.status, found.pf.item()) == ("ok", pytest.approx(pf, rel=rel)), found.message.item()


def assert_sampled_right(source, pf):
    found = estimate("importance", source, target_cov=0.03)
    assert (found.status, found.pf) == ("ok", pytest.approx(pf, rel=0.1)), found.message


@pytest.mark.parametrize("name", EXPECTED)
def test_auto_on_measured_structures(run, name):
    found, expected = run(MEASURED / f"{name}.yaml", "method=auto"), EXPECTED[name]
    assert_right(found, expected["pf"])
    assert found.calls <= expected.get("calls", np.inf)
    assert not any(name.startswith("(") for name in found.variable.values)
    for figure in {"posterior_mean", "posterior_std"} & expected.keys():
        assert found[figure].sel(variable="x").item() == pytest.approx(expected[figure]["x"], abs=0.006)


@pytest.mark.parametrize("std", [0.02, 1e-4])
@pytest.mark.parametrize("fails_when", ["a > 1.85", "a < 0.55"])
def test_both_ends_of_a_sharp_curved_ridge(std, fails_when):
    a = np.linspace(0.01, 3.5, 20001)
    density = DENSITY(a, 1, 0.2) * DENSITY(1.1, a, np.hypot(0.2 * a, std))
    source = read("a * b", 1.1, std, fails_when, variables={"a": normal(1, 0.2), "b": normal(1, 0.2)})
    assert_sampled_right(source, density @ (a > 1.85 if ">" in fails_when else a < 0.55) / density.sum())


@pytest.mark.parametrize(
    ("of", "function", "value"),
    [("(a + 2)**2", lambda a: (a + 2) ** 2, 4), ("sin(4 * a)", lambda a: np.sin(4 * a), 0.5)],
)
def test_a_lesser_mode_may_govern(of, function, value):
    a = np.linspace(-8, 8, 160001)
    density = DENSITY(a) * DENSITY(value, function(a), 0.05)
    assert_sampled_right(read(of, value, 0.05, "b - a > 6"), density @ Q(6 + a) / density.sum())


def test_an_unknown_std_gives_the_mean_long_tails():
    values, mean, score = [9.1, 10.4, 8.7, 11.9, 10.2], np.linspace(0, 25, 1251)[:, None], np.linspace(-7, 7, 281)
    density = (
        DENSITY(mean, 12, 3) * DENSITY(score) * np.prod([DENSITY(v, mean, np.exp(0.6 * score)) for v in values], 0)
    )
    variables = {"m": normal(12, 3), "s": {"dist": "lognormal", "median": 1, "sigma": 0.6}}
    assert_sampled_right(read("m", values, "s", "m < 5.01", variables=variables), density[:251].sum() / density.sum())


def test_a_reading_of_a_discrete_variable():
    k = np.arange(20)
    chances = stats.poisson(1).pmf(k) * DENSITY(4.4, k, np.hypot(0.3, 0.1))
    variables = {"k": {"dist": "poisson", "mu": 1}, "e": normal(0, 0.3), "s": STANDARD}
    assert_sampled_right(read("k + e", 4.4, 0.1, "k + s > 7", variables=variables), chances @ Q(7 - k) / chances.sum())


def test_a_bound_that_is_too_low_is_made_up_by_weights(monkeypatch):
    """With no search beyond the bulk, the bound does not hold where this fails."""
    monkeypatch.setattr("cimrel.reliability.conditioning.envelopes.tempering._LEVELS", 0)
    monkeypatch.setattr("cimrel.reliability.conditioning.envelopes.reshaping._MOST_AXES", 0)
    variables = {"R": {"dist": "weibull", "shape": 3, "scale": 10}}
    assert_sampled_right(read("R", 6, 1, "R < 2", variables=variables), EXPECTED["gauge"]["pf"])


def test_two_hundred_readings_of_a_gaussian_field(run):
    x, rng = np.arange(200), np.random.default_rng(0)
    prior = 9 * np.exp(-abs(x[:, None] - x) / 20)
    values = rng.multivariate_normal(np.full(200, 30), prior, method="cholesky") + 0.5 * rng.standard_normal(200)
    gain = prior @ np.linalg.inv(prior + 0.25 * np.eye(200))
    mean, covariance = 30 + gain @ (values - 30), prior - gain @ prior
    field = normal(30, 3) | {"for": "x", "autocorrelation": {"model": "exponential", "length": 20}}
    limit = mean.mean() - 3 * covariance.mean() ** 0.5
    source = read("c", values.tolist(), 0.5, f"mean_over(x, c) < {limit}", variables={"c": field}, index={"x": 200})
    found = run(source, "method=importance", "method.target_cov=0.03")
    assert_right(found, Q(3))
    np.testing.assert_allclose(found.posterior_mean[0], mean, atol=0.02)
    np.testing.assert_allclose(found.posterior_std[0], np.diag(covariance) ** 0.5, rtol=0.03)


@pytest.mark.parametrize("method", ["monte_carlo", "importance", "subset", "kriging"])
def test_a_sweep_with_time_given_and_a_lognormal_error(run, method):
    """log R has a normal posterior, which `given` cuts off."""
    keys = {"index": {"year": 3}, "time": "year", "given": "R > 250", "design_points": {"first": [270, 280]}}
    variables = {"R": {"dist": "lognormal", "median": 300, "sigma": 0.1}, "idle": normal(5, 2)}
    source = study(
        "R < 250 + 4 * year", variables=variables, measured={"of": "R", "value": ["first", 280], "cov": 0.04}
    )
    found = run(source | keys, f"method={method}", *["method.samples=1e5"] * (method == "monte_carlo"))
    variance = 1 / (100 + 2 / np.log(1.0016))
    mean = variance * np.log(found["first"].values * 280 / 300**2)[:, None] / np.log(1.0016)
    score = (np.log(np.array([250, 254, 258, 262]) / 300) - mean) / variance**0.5
    assert set(found.status.values) == {"ok"}
    np.testing.assert_allclose(found.pf, 1 - Q(score[:, 3]) / Q(score[:, 0]), rtol=0.15)
    np.testing.assert_allclose(found.pf_by_time[:, 1], 1 - Q(score[:, 2]) / Q(score[:, 0]), rtol=0.3)
    median = 300 * np.exp(mean[:, 0] + variance**0.5 * stats.norm.isf(Q(score[:, 0]) / 2))
    np.testing.assert_allclose(found.posterior_quantile.sel(variable="R", quantile=0.5), median, atol=0.4)
    assert found.posterior_std.sel(variable="idle").values.tolist() == [2, 2]


@pytest.mark.parametrize("method", ["monte_carlo", "form", "importance"])
def test_given_alone_has_a_posterior(run, method):
    found, cut = run(study("b > a", given="a > 2"), f"method={method}").isel(design=0), stats.truncnorm(2, np.inf)
    np.testing.assert_allclose(found.posterior_mean, [cut.mean(), 0], atol=0.015)
    np.testing.assert_allclose(found.posterior_std, [cut.std(), 1], atol=0.015)
    assert found.posterior_quantile.sel(variable="a", quantile=0.95) == pytest.approx(cut.ppf(0.95), abs=0.05)


@pytest.mark.parametrize("method", ["form", "sorm", "edr", "metamodel"])
def test_a_method_that_cannot_serve_names_one_that_can(run, method):
    found = run(read("a", 1, 0.1, "b > 2"), f"method={method}")
    assert (found.status, found.calls, "method=auto" in found.message.item()) == ("unsupported", 0, True)


def test_a_wrong_unit_is_named_and_spoils_only_its_own_design(run):
    variables = {"R": {"dist": "lognormal", "median": 300, "sigma": 0.1}, "E": normal(210, 10)}
    measured = [{"of": "E", "value": 205, "std": 3}, {"of": "R", "value": [280, "second", 290], "cov": 0.03}]
    source = study("R < 280", variables=variables, measured=measured, design_points={"second": [285, 0.285]})
    found = run(source, "method=importance")
    assert (found.status.values.tolist(), found.pf.isnull().values.tolist()) == (["ok", "unexplained_readings"], [0, 1])
    assert "explain R = second (measured.1):" in found.message.values[1]
    assert run(read("a", 7, 0.01, "b > 1"), "method=importance").status == "ok"


def plate(a, b):
    return a + 0.5 * b


@pytest.mark.parametrize("method", ["kriging", "importance", "monte_carlo"])
def test_readings_of_a_model_far_out_in_the_prior(run, method):
    """y has the variance 1.25, and a's mean moves by 0.8 of y's."""
    source = read("y", 6, 0.05, "a > 5.5", models={"m": {"python": plate, "outputs": ["y"]}})
    found = run(source, f"method={method}", *["method.samples=2e4"] * (method == "monte_carlo"))
    mean, variance = 6 / 1.2525, 1 - 1 / 1.2525
    assert_right(found, Q((5.5 - mean) / variance**0.5), rel=0.15)
    assert found.posterior_mean.sel(variable="a").item() == pytest.approx(mean, abs=0.06)
    assert found.calls < 60 or method != "kriging"


def test_a_solver_is_not_run_where_the_readings_rule_its_inputs_out(run):
    """The posterior has a long tail towards 0. A rate of 0.4, which leaves no wall, is 11 stds off the reading."""
    rates = np.linspace(1e-4, 0.3, 3000)
    weights = stats.lognorm.pdf(rates, 0.5, scale=0.05) * DENSITY((10 * rates - 0.5) / 0.3)
    model = {"python": lambda a, t: np.where(t > 0, (10 + a) / t, np.nan), "outputs": ["y"]}
    variables = {"a": STANDARD, "rate": {"dist": "lognormal", "median": 0.05, "sigma": 0.5}}
    source = read("10 * rate", 0.5, 0.3, "y(t=12 - 30 * rate) > 1.3", variables=variables, models={"m": model})
    assert_right(run(source, "method=kriging"), weights @ Q(1.3 * (12 - 30 * rates) - 10) / weights.sum())

    problem = with_envelopes(problem_of(source), lambda each: each.evaluate_formulas, seed=0)
    of_a_wide_model = widened_points(Emulator(), problem, 0, np.random.default_rng(0), np.full(200, 2.0))
    assert (of_a_wide_model[:, problem.uses[0].inputs.index("t")] > 0).all()


def test_a_region_where_a_reading_has_no_value_is_not_dropped_in_silence(run):
    model = {"python": lambda a: np.where(a < -1.2, np.nan, a**2), "outputs": ["y"]}
    found = run(read("y", 4, 0.1, "b - a > 1", models={"m": model}), "method.samples=1e4")
    assert (found.status, "has no value with a probability of about 0.1" in found.message.item()) == (
        "unreliable",
        True,
    )
    assert "has no value" in estimate("importance", read("log(a)", 0, 0.1, "b > 1")).message


def test_a_call_in_given_is_no_equation():
    source = study("a > 1", define={"z": "a * b"}, given="z(a=2 * (a + 1), b=2) <= " + "+".join(["(a)"] * 40))
    assert len(problem_of(source).layout.evidence) == 1


def test_a_solver_needs_kriging_for_its_readings_and_a_wrong_unit_costs_few_runs(run):
    model = {"command": ["awk", "-F,", "NR > 1 {print $1 + $2 / 2}", "points.csv"], "batch": {}, "outputs": {"y": {}}}
    refused = run(read("y", 1, 0.1, "a > 2", models={"m": model}), "method=importance")
    assert (refused.status, refused.calls, "use kriging" in refused.message.item()) == ("unsupported", 0, True)
    found = run(read("y", 1000, 0.1, "a > 2", models={"m": model}), "method=auto")
    assert (found.status, found.pf.isnull(), found.calls < 60) == ("unexplained_readings", True, True)
    assert "y = 1000" in found.message.item()


@pytest.mark.parametrize("on_a_model", [False, True])
def test_an_optimum_given_the_readings(client, on_a_model):
    keys = {"models": {"m": {"python": plate, "outputs": ["y"]}}} if on_a_model else {"define": {"y": "a + 0.5 * b"}}
    source = read("y", 2, 0.05, "a > d", target={"beta": 3}, **keys)
    source["optimize"] = {"minimize": "d", "over": {"d": {"lower": 0, "upper": 5}}}
    found = cimrel.optimize(source, ["method=auto", "output=out"], client=client)
    assert (found.status, found.objective.item()) == (
        "ok",
        pytest.approx(2 / 1.2525 + 3 * (1 - 1 / 1.2525) ** 0.5, 0.005),
    )
    source["measured"][0]["of"] = "y * d"
    with pytest.raises(InputError, match=r"optimize\.over\.d: the readings depend on it"):
        problem_of(source)


FIELD = """
index: {x: 4}
variables:
  c: {dist: normal, mean: 30, std: 3, for: x}
measured: [{of: c, value: {file: borings.csv, column: c}, std: 0.5}]
components:
  sliding: {fails_when: "mean_over(x, c) < 26"}
"""


@pytest.mark.parametrize(
    "table",
    [
        "x,c\n1,23.5\n2,\n3,27\n4,\n",
        "Borings\nX;C (kPa);remark\n3;27;\n1;23,5;soft\n",
        "hole,c\nB1,23.5\nB2,-\nB3,27\nB4,n/a\n",
        "c\n23.5\n\n27\n\n",
        "x,c\n0,23.5\n1,\n2,27\n3,\n",
        "x,c\n1,23.5\n3,27\nchecked by AB,\n",
    ],
)
def test_a_table_may_have_gaps(table):
    write_files({"s.yaml": FIELD, "borings.csv": table})
    assert problem_of("s.yaml").readings.names == ("c[1] = 23.5 (measured.0)", "c[3] = 27 (measured.0)")


def test_rows_that_count_from_0_are_taken_in_turn_though_the_first_is_a_gap():
    write_files({"s.yaml": FIELD, "borings.csv": "x,c\n0,\n1,23.5\n2,\n3,\n"})
    assert problem_of("s.yaml").readings.names == ("c[2] = 23.5 (measured.0)",)


@pytest.mark.parametrize(
    ("table", "says"),
    [
        ("c\n23.5\n27\n", "has 2 row.*4 members; add a column for x"),
        ("x,c\n1,23.5\n7,27\n", "row 3: its x is not a value of that index"),
        ("x,c\n4,28\n3,27\n2,26\n11,25\n", "row 5: its x is not a value of that index"),
        ("x,c\n1,23.5\n2,<5\n", "row 3: c should be a number"),
        ("x,c\n1,\n2,\n", "has no reading"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(table, says):
    write_files({"s.yaml": FIELD, "borings.csv": table})
    with pytest.raises(InputError, match=says):
        problem_of("s.yaml")


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"given": "a == 3"}, "given.0: .*`measured`.*{of: 'a', value: '3', std"),
        ({"measured": {"of": "a", "value": 1}}, "either std or cov"),
        ({"measured": {"of": "a", "value": 1, "std": 0}}, "measured.0.std: must be positive"),
        ({"measured": {"of": "a", "value": 0, "cov": 0.1}}, "cannot be 0 with a cov"),
        ({"measured": {"of": "2", "value": 1, "std": 1}}, "depends on no variable"),
        ({"measured": {"of": "a", "value": "b", "std": 1}}, "measured.0.value: may use design parameters"),
        ({"measured": {"of": "z", "value": 1, "std": 1}}, "measured.0.of: unknown name 'z'"),
        ({"measured": {"of": "a * i", "value": [1, 2], "std": 1}, "index": {"i": 3}}, "has 2 entries, but the index i"),
    ],
)
def test_bad_readings_are_refused(keys, says):
    with pytest.raises(InputError, match=says):
        problem_of(study("a > 2", **keys))


def test_what_a_user_types_with_a_table_of_readings(cli):
    write_files({"s.yaml": FIELD, "borings.csv": "x,c\n1,23.5\n3,27\n3,28\n"})
    assert "There are 3 reading(s), which the study can explain" in cli("check", "s.yaml").out
    words = "run", "s.yaml", "method.samples=1e5", "store=samples", "output=out"
    assert "Variables, given the evidence" in command(*words).stdout
    found, variances = cimrel.open_results("out").load(), 1 / (1 / 9 + np.array([4, 8]))
    mean, std = (variances @ (30 / 9 + np.array([94, 220])) + 60) / 4, (variances.sum() + 18) ** 0.5 / 4
    assert_right(found, Q((mean - 26) / std))
    assert cli(*words).status == 0
    xr.testing.assert_equal(cimrel.open_results("out").posterior_mean, found.posterior_mean)
    Path("borings.csv").unlink()
    change = "study.components.sliding.fails_when=mean_over(x, c) < 27"
    assert cli("reanalyze", "out", change, "--output", "again").status == cli("report", "out").status == 0
    assert_right(cimrel.open_results("again"), Q((mean - 27) / std))
    page = Path("out/report.html").read_text()
    assert all(text in page for text in ('alt="pf before and after"', 'alt="The variables before and after"', "23.5"))
    assert "These figures allow for the evidence" in page
    assert "posterior_mean_c[1]" in cli("show", "out", "--csv").out


def test_basic_events_beside_a_reading_are_sampled_by_default():
    source = read("a", 1, 1) | {"components": {"c": {"probability": 0.1}}}
    assert compose_job(source, []).method.name == "monte_carlo"


def test_a_reading_takes_no_unit_of_its_own():
    with pytest.raises(InputError, match=r"measured\.0\.unit: a reading has the unit of what `of` names"):
        problem_of(study("a > 1", measured={"of": "a", "value": 1, "std": 1, "unit": "mm"}))
