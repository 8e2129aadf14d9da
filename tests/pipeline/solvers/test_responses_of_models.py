"""The responses of a model, from its surrogate and from its stored runs."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import DATA, STANDARD, command, lines, normal, shell_study, study

import cimrel

STUDIES = DATA / "responses"
SAG = json.loads((STUDIES / "expected.json").read_text())["sag"]
AB = {"a": STANDARD, "b": STANDARD}


def function(python, **keys):
    return {"m": {"python": python, "outputs": ["y"], "vectorized": True, **keys}}


def covers(results, name, true):
    lower, upper = np.moveaxis(results[f"{name}_interval"].values, -1, 0)
    return bool(((lower <= true) & (true <= upper)).all())


def test_the_sag_takes_few_runs_and_the_same_command_none(cli, monkeypatch):
    monkeypatch.setenv("STARTS", str(Path("starts").absolute()))
    words = "run", str(STUDIES / "sag.yaml"), "method=auto", "output=a"
    assert command(*words).returncode == 0
    found = cimrel.open_results("a").isel(design=0, response=0)
    assert (found.status, found.calls, found.calls <= SAG["calls"]) == ("ok", len(lines("starts")), True)
    for name in ("response_mean", "response_std", "response_quantile"):
        np.testing.assert_allclose(found[name], SAG[name], rtol=0.03)
        assert covers(found, name, SAG[name])
    assert (cli(*words).status, len(lines("starts")), cli("report", "a").status) == (0, found.calls, 0)
    assert "The surrogate against the runs" in Path("a/report.html").read_text()


def test_over_a_life_given_a_test_and_beside_a_pf_that_stays_as_it_was(run, cli, monkeypatch):
    variables = {"load": normal(10, 2), "wear": normal(0, 0.5), "other": STANDARD}
    keys = {"index": {"year": 3}, "time": "year", "given": "y(load=0) > 0", "define": {"worn": "y(load=load + year)"}}
    source = study("worn + other > 20", variables=variables, models=function(lambda load, wear: load + wear), **keys)
    plain = run(source, "method=kriging", "output=a")
    monkeypatch.delattr("cimrel.pipeline.report.surrogate_plot.fitted")  # the fit for pf before the test serves again
    monkeypatch.setattr("cimrel.pipeline.report.figures._image", lambda *_: "")
    assert (cli("report", "a").status, "The surrogate against" in Path("a/report.html").read_text()) == (0, True)
    found = run(source | {"responses": {"of": "worn", "sobol": True}}, "method=kriging")
    assert (found.pf, found.status, found.calls - plain.calls <= 12) == (plain.pf, "ok", True)
    wear = stats.halfnorm(scale=0.5)
    assert covers(found, "response_mean", 10 + wear.mean() + np.arange(1, 4))
    assert covers(found, "sobol_total", np.array([4, wear.var(), 0]) / (4 + wear.var()))


def test_a_reading_of_the_model(run):
    keys = {"measured": {"of": "y(b=0)", "value": 2, "std": 0.5}, "responses": "y"}
    found = run({"variables": AB, "models": function(lambda a, b: a + b), **keys}, "method=auto")
    assert (found.status, found.calls <= 40) == ("ok", True)
    assert (covers(found, "response_mean", 1.6), covers(found, "response_std", 1.2**0.5)) == (True, True)


def test_the_surrogates_error_is_in_the_intervals_when_the_budget_is_short(run):
    source = {"variables": AB, "models": function(lambda a, b: np.abs(a) + np.abs(b)), "responses": "y"}
    found = run(source, "method=kriging", "method.max_calls=16")
    assert (found.status, found.calls) == ("budget", 16)
    assert covers(found, "response_mean", 2 * stats.halfnorm.mean())
    assert covers(found, "response_std", 2**0.5 * stats.halfnorm.std())


def test_one_budget_serves_pf_and_the_responses(run):
    source = study("y > 6", models=function(lambda a, b: np.abs(a) + np.abs(b)), responses="y")
    assert run(source, "method=kriging", "method.max_calls=20").calls == 20


def test_a_jump_in_a_tail_is_learnt_or_flagged(run):
    jump, models = stats.norm.sf(2.7), function(lambda a, b: a + 8.0 * (b > 2.7))
    found = run({"variables": AB, "models": models, "responses": "y"}, "method=kriging", "method.max_calls=60")
    assert found.status != "ok" or found.response_std.item() == pytest.approx((1 + 64 * jump) ** 0.5, rel=0.03)


def collapsing(a, b):
    if a > 2:
        raise RuntimeError("too many cutbacks")
    return a + b


@pytest.mark.parametrize("words", [("method=kriging", "method.max_calls=40"), ("method.samples=300",)])
def test_a_collapse_has_no_value(run, words):
    models = function(collapsing, vectorized=False, collapse_when={"pattern": "cutbacks"})
    found = run({"variables": AB, "models": models, "responses": {"of": "y", "quantiles": [0.5]}}, *words)
    assert (found.status != "ok", "no value with a probability" in found.message.item()) == (True, True)
    assert (covers(found, "response_quantile", 0), found.response_mean_interval.isnull().all()) == (True, True)


def test_a_model_that_only_the_responses_need_costs_form_no_run(run):
    found = run(shell_study(comparison="a > 1") | {"responses": "y"}, "method=form")
    assert (found.pf.item(), lines("starts")) == (pytest.approx(stats.norm.sf(1)), [])


def test_sobol_indices_run_no_model_that_only_pf_needs(run):
    run(shell_study() | {"responses": {"of": "a", "sobol": True}}, "method.samples=100")
    assert len(lines("starts")) == 100


@pytest.mark.parametrize("words", [("method=kriging",), ("method.samples=50",)])
def test_reanalysis_adds_them_with_no_run_and_no_solver(run, cli, words):
    before = run(shell_study(comparison="y > 3"), *words, "output=a")
    runs = lines("starts")
    Path("solver.sh").unlink()
    assert cli("reanalyze", "a", "study.responses={of: [y], sobol: true}", "--output", "b").status == 0
    found = cimrel.open_results("b")
    assert (lines("starts"), found.calls, found.pf) == (runs, before.calls, before.pf)
    assert "responses_in_doubt" not in found.status
    assert (covers(found, "response_std", 2**0.5), covers(found, "sobol_first", 0.5)) == (True, True)


def test_a_few_stored_runs_do_not_settle_them(run, cli):
    run(shell_study(comparison="y > 3"), "method=edr", "output=a")
    said = cli("reanalyze", "a", "study.responses=[y]", "--output", "b").err
    assert re.search("stored runs do not settle.* the least sure figure is the .+ of y; `cimrel run`", said)


def test_they_are_added_to_a_result_of_version_0_2_0(cli):
    shutil.unpack_archive(DATA / "version_0_2_0.zip")
    assert cli("reanalyze", "solved", "study.responses=[y]", "--output", "again").status == 0
    found = cimrel.open_results("again")
    assert found.pf.item() == pytest.approx(stats.norm.sf(3 / 2**0.5), rel=0.03)
    assert (covers(found, "response_std", 2**0.5), Path("calls").exists()) == (True, False)
