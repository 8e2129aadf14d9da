"""Test results, tables, `interp` and basic events over time, as a study states them."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats
from support import STANDARD, estimate, problem_of, study, within_sampling_error

import cimrel
from cimrel.pipeline.building.build import BuiltStudy, build
from cimrel.pipeline.config.sources import read_study, validate_study
from cimrel.pipeline.report.assumptions import assumption_tables

WINDS = [21.3, 22.8, 23.5, 24.1, 24.6, 25.2, 25.9, 26.7, 27.8, 29.4, 31.6, 36.2]


def built(source):
    return build(validate_study(*read_study(source)))


def checked(cli, source):
    Path("study.yaml").write_text(json.dumps(source))
    return cli("check", "study.yaml")


def test_run_outs_come_from_a_file_and_are_kept_in_the_study(cli):
    failed = [310, 480, 560, 690, 750, 840, 910, 970]
    Path("tests.csv").write_text("failed,running\n" + "".join(f"{x},1000\n" for x in [*failed, *[""] * 32]))
    columns = {"data": "failed", "survived": "running"}
    life = {"dist": "weibull", **{key: {"file": "tests.csv", "column": name} for key, name in columns.items()}}
    source = study("life < 500", variables={"life": life})
    found = built(source)
    assert found.study.as_mapping()["variables"]["life"] == {"dist": "weibull", "data": failed, "survived": [1000] * 40}
    expected = stats.weibull_min.cdf(500, *stats.weibull_min.fit(stats.CensoredData(failed, right=[1000] * 40), floc=0))
    assert estimate("form", found.study).pf == pytest.approx(expected, rel=1e-3)
    note = "to 8 failure(s) and 40 test(s) that survived"
    assert note in checked(cli, source).out
    assert note in assumption_tables(found, 0)[0].notes[0]


@pytest.mark.parametrize(
    ("variable", "warning"),
    [
        ({"dist": "normal", "data": WINDS, "survived": [30]}, "the fit's own error is left out"),
        ({"dist": "weibull_min", "data": [1, 1.01, 1.1, 1.4, 2, 4, 9, 30]}, "piles up on the observation 1, so"),
    ],
)
def test_a_fit_says_what_it_leaves_out(variable, warning):
    assert warning in built(study("v > 60", variables={"v": variable})).warnings[-1]


@pytest.mark.parametrize("limit", [5, -1])
def test_a_spiked_fit_gives_no_verdict_even_if_no_sample_fails(run, limit):
    variable = {"dist": "weibull_min", "data": [1, 1.01, 1.1, 1.4, 2, 4, 9, 30]}
    found = run(study(f"v < {limit}", variables={"v": variable}, target={"beta": 2}), "method.samples=1000")
    assert (found.status.item(), found.verdict.item()) == ("unreliable", "undecided")
    assert "piles up" in found.message.item()


def test_a_result_from_before_a_fit_was_corrected_is_not_used_again(run, cli, monkeypatch):
    wrong, right = (study("v > 30", variables={"v": {"dist": dist, "data": WINDS}}) for dist in ("genextreme", "gev"))
    with monkeypatch.context() as earlier:
        earlier.setattr(BuiltStudy, "revised_fits", [])
        keys = [run(source, "method.samples=1000", f"output={i}").chunk_key for i, source in enumerate((wrong, right))]
    with pytest.warns(UserWarning, match="v: an earlier version made this result"):
        cimrel.open_results("0")
    assert "has since been corrected" in cli("reanalyze", "0", "--system", "parallel").err
    assert not Path("0-reanalyzed").exists()
    assert run(wrong, "method.samples=1000", "output=0").chunk_key != keys[0]
    assert run(right, "method.samples=1000", "output=1").chunk_key == keys[1]
    assert [cli("reanalyze", output, "--system", "parallel").status for output in "01"] == [0, 0]


def test_such_a_result_on_a_model_is_shown_as_unreliable_until_refresh(run, monkeypatch):
    Path("model.py").write_text("def f(v): return v")
    model = {"m": {"python": "model.py:f", "outputs": ["y"]}}
    source = study("y > 30", variables={"v": {"dist": "genextreme", "data": WINDS}}, models=model, target={"beta": 0.1})
    with monkeypatch.context() as earlier:
        earlier.setattr(BuiltStudy, "revised_fits", [])
        for module in ("dataset", "finished"):
            earlier.setattr(f"cimrel.pipeline.running.{module}.version", lambda _: "0.2.0")
        assert run(source, "method=form", "output=out").status.item() == "ok"
    for log in Path("out/evaluations").rglob("*.log"):  # as if the corrected fit asked for other points
        log.unlink()
    for _ in range(2):
        shown = run(source, "method=form", "output=out")
        assert (shown.status.item(), shown.verdict.item()) == ("unreliable", "undecided")
        assert shown.message.item().count("has since been corrected") == 1
    assert run(source, "method=form", "output=out", "refresh=true").verdict.item() == "meets"


@pytest.mark.parametrize("method", ["sorm", "importance"])
def test_a_fragility_is_straight_in_the_normal_score(method):
    x, cdf = [2, 3, 4, 5, 6], [1e-7, 1e-5, 1e-3, 5e-2, 0.4]
    level = {"dist": "gumbel_max", "loc": 2.0, "scale": 0.25}
    source = study("h > r", variables={"h": level, "r": {"dist": "table", "x": x, "cdf": cdf, "interpolate": "beta"}})
    h, scores = np.linspace(2, 6, 2001), stats.norm.ppf(cdf)  # under 2% of pf lies outside
    exact = integrate.trapezoid(stats.gumbel_r.pdf(h, 2, 0.25) * stats.norm.cdf(np.interp(h, x, scores)), h)
    assert estimate(method, source).pf == pytest.approx(exact, rel=0.15)


def with_curve(*comparisons, xs=(0, 1, 3), **keys):
    constants = {"xs": {"for": "i", "values": list(xs)}, "ys": {"for": "i", "values": [5, 7, -1]}}
    return study(*comparisons, index={"i": 3, "j": 2}, constants=constants | keys.pop("constants", {}), **keys)


def test_interp_is_straight_between_the_points_and_level_outside():
    a = np.array([-np.inf, -1, 0, 0.25, 1, 2.5, 3, 9, np.inf, np.nan])
    problem = problem_of(with_curve("interp(a * j, xs, ys) > 0", "interp(a, i, ys) > 0", variables={"a": STANDARD}))
    expected = [np.interp(a, xs, [5, 7, -1]) for xs in ([0, 1, 3], [0, 0.5, 1.5], [1, 2, 3])]
    np.testing.assert_allclose(problem.evaluate_formulas(a[:, None], np.empty(0)).T, expected)


def test_interp_has_no_value_in_a_design_whose_points_do_not_rise():
    problem = problem_of(with_curve("interp(a, xs, ys) > 0", xs=(0, "p", 3), design_points={"p": [2, 4]}))
    np.testing.assert_array_equal(problem.evaluate_formulas(np.ones((2, 2)), problem.design_points), [[6], [np.nan]])


def test_functions_serve_in_constants_and_arguments_and_leave_their_names_free():
    variables = {"gamma": {"dist": "normal", "mean": "interp(floor, xs, ys)", "std": "gamma(3)"}}
    source = with_curve("gamma > sign", variables=variables, constants={"floor": "ceil(1.5)", "sign": 7})
    assert within_sampling_error(estimate("monte_carlo", source, samples=10**5).pf, stats.norm.sf(2), 1e5)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (with_curve("interp(a, xs, ys) > 0", xs=(0, 2, 2)), "xs must rise, but 2 follows 2"),
        (with_curve("interp(a, xs, j) > 0"), "must run over one index, and both over the same"),
        (with_curve("interp(a, 1, 2) > 0"), "must run over one index"),
        *(
            (study("a > 0", variables={"a": variable}), message)
            for variable, message in [
                (STANDARD | {"truncat": [0, 1]}, "a.truncat: unknown key 'truncat'; did you mean 'truncate'"),
                (STANDARD | {"autocorelation": {"length": 1}}, "did you mean 'autocorrelation'"),
                (STANDARD | {"fro": "i"}, "did you mean 'for'"),
                (STANDARD | {"remark": "snow on the roof"}, "unknown key 'remark'"),
                (STANDARD | {"fixed": True}, "unknown key 'fixed'"),
                (STANDARD | {"std": [1]}, "a.std: should be a number or a formula"),
                ({"dist": "weibull", "data": [1, 2], "censored": [3]}, "did you mean 'survived'"),
                ({"dist": "weibull", "data": [1, 2], "survived": ["b"]}, "survived.0: should be a number"),
                ({"dist": "table", "x": [1, 2], "cdf": [0, 1], "interpolate": "log"}, "should be beta, but is 'log'"),
                ({"mean": 1, "other": []}, "a.dist: is missing"),
            ]
        ),
    ],
)
def test_a_slip_is_named(source, message):
    with pytest.raises(cimrel.InputError, match=message):
        built(source)


def over_time(probability, first=1000, **keys):
    index = {"t": {"from": first, "to": first + 7000, "step": 1000}}
    components = {"pump": {"probability": probability, "for": "t"}}
    return {"index": index, "time": "t", "define": {"R": "exp(-2e-7 * t)"}, "components": components, **keys}


@pytest.mark.parametrize(
    "source",
    [
        *map(over_time, ["1 - exp(-2e-7 * t)", "1 - R", "-1 / exp(t / 5e6) + 1", "1 - (1 - 1e-6)**t"]),
        *map(over_time, ["1 - exp(-1e-14 * t)", "1 - exp(-0.004 * t)", "1 - exp(-(t / 5e4)**2.5)"]),
        over_time("1 - R", first=0),
        over_time("1 - exp(-1e-6 * (t - 2025))", first=2025),
        over_time("1 - exp(-k * t)", design_points={"k": [0, 1e-6]}),
        over_time("1 - R", index={"t": [10, 50]}),
    ],
)
def test_a_probability_of_failing_by_each_time_is_warned_of(source):
    assert "drawn anew at each step" in built(source).warnings[0]


@pytest.mark.parametrize(
    "source",
    [
        *map(over_time, ["1 - exp(-2e-7 * 1000)", "1e-6 * t", "1e-3 + 1e-6 * t", "R", "1e-3 / t", 0, 1]),
        over_time("1 - exp(((t - 1000) / 5e4)**2 - (t / 5e4)**2)"),
        over_time("1 - R", time=None),
    ],
)
def test_a_probability_of_one_step_is_not(source):
    assert not built(source).warnings


def test_check_shows_the_probability_by_the_last_time(cli):
    lines = checked(cli, over_time("1 - R")).out.splitlines()
    row = next(place for place, line in enumerate(lines) if line.endswith("fails by t = 8000")) + 1
    assert float(lines[row].split()[-1]) == pytest.approx(-math.expm1(-2e-7 * 36_000), rel=1e-5)
