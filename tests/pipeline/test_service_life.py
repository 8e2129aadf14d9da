"""Targets for a year, and the last time by which a target is met."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import STANDARD, problem_of, study

import cimrel
from cimrel import InputError
from cimrel.pipeline.report.life import moment, step_name
from cimrel.pipeline.storage.evaluations import EvaluationLog
from cimrel.pipeline.storage.output import Output
from cimrel.reliability.estimation.life import steps_met, with_a_shorter_life
from cimrel.reliability.estimation.masses import Mass, Masses, read_out

Q = stats.norm.sf
YEARS = np.arange(1, 21)
ANNUAL = Q(5 - 0.2 * YEARS)  # of `ageing`, whose years are independent


def ageing(load="s", **target):
    keys = {"index": {"year": 20}, "time": "year", "target": target}
    return study(f"{load} > 5 - 0.2 * year", variables={"s": STANDARD | {"for": "year"}}, **keys)


@pytest.mark.parametrize("method", ["auto", "importance"])
@pytest.mark.parametrize("annual", [True, False])
def test_the_crossing_is_resolved_to_a_year(run, method, annual):
    """The target lies only 5% above what the sixth year has."""
    curve = ANNUAL if annual else 1 - np.cumprod(1 - ANNUAL)
    found = run(ageing(pf=1.05 * curve[5], annual=annual), f"method={method}").isel(design=0)
    assert (found.verdict, found.service_life, found.service_life_interval.values.tolist()) == ("fails", 6, [6, 6])
    lower, upper = found.annual_pf_interval.values.T
    assert np.mean((lower < ANNUAL) & (upper > ANNUAL)) >= 0.8


def test_a_solver_gets_its_service_life_from_the_same_runs(run):
    source = ageing("y(load=s)", pf=1.3 * ANNUAL[5], annual=True)
    source["models"] = {"m": {"python": lambda load: load, "outputs": ["y"]}}
    found = run(source, "method=kriging").isel(design=0)
    assert (found.service_life_interval.values.tolist(), found.calls < 40) == ([6, 6], True)


def test_monte_carlo_says_what_its_samples_leave_open(run, cli):
    found = run(ageing(beta=3.9, annual=True), "method.samples=1e5", "output=out").isel(design=0)
    lower, upper = found.service_life_interval.values
    assert np.nan_to_num(lower) <= 5 <= upper
    assert np.nan_to_num(lower) < upper
    assert cli("reanalyze", "out", "study.target.beta=2.1", "--output", "again").status == 0
    printed = cli("show", "again").out
    assert ("service life" in printed, "(pf 0.0179) in each year:" in printed) == (True, True)
    years = [int(line.split()[0]) for line in printed.partition("given survival\n")[2].splitlines()]
    assert years == sorted([1, 15, *range(2, 21, 2)])
    assert cli("report", "again").status == 0
    page = Path("again/report.html").read_text()
    assert "The design does not last through year 20. It meets the target" in page
    assert "in each year until year 14, and no longer." in page
    assert page.index("Failure probability over time") < page.index("Where s drives failure")
    hours = found.assign_coords(time=("time", 500.0 * YEARS, {"long_name": "t"})).assign_attrs(units='{"t": "h"}')
    assert (step_name(hours), moment(hours, 8000)) == ("step", "t = 8000 h")


def test_a_life_may_meet_an_annual_target_that_its_whole_pf_does_not(run):
    for annual, verdict, life in ((True, "meets", 20), (False, "fails", 17)):
        found = run(ageing(pf=0.17, annual=annual), "method.samples=1e5")
        assert (found.verdict, found.service_life) == (verdict, life)


def test_an_optimum_for_an_annual_target(client):
    source = study("s > d - 0.02 * year", variables={"s": STANDARD | {"for": "year"}}, index={"year": 5}, time="year")
    source |= {
        "target": {"beta": 2.5, "annual": True},
        "optimize": {"minimize": "d", "over": {"d": {"lower": 1, "upper": 5}}},
    }
    found = cimrel.optimize(source, ["method=auto", "output=out"], client=client)
    assert (found.status, found.objective.item()) == ("ok", pytest.approx(2.6, abs=0.025))


def test_an_annual_target_needs_time():
    with pytest.raises(InputError, match=r"target\.annual: needs a study with `time`"):
        problem_of(study("a > 1", target={"beta": 3, "annual": True}))


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([[1, 2, 6], [0, 1, 5.5], [2, 3, 7]], [2, 2, 2]),
        ([[np.nan, 4, 6], [0, 3, 4], [1, 6, 7]], [2, 1, 3]),
        ([[np.nan, 2, 6], [0, 1, 5.5], [6, 3, 7]], [np.nan, 0, 2]),
        ([[6, 1, 1], [5.5, 0, 0], [7, 2, 2]], [0, 0, 0]),
    ],
)
def test_the_steps_that_meet_a_target(rows, expected):
    np.testing.assert_array_equal(steps_met(Mass(*np.array(rows, dtype=float)), 5.0), expected)


@pytest.mark.parametrize("least", [-np.inf, -2])
def test_failed_runs_count_near_the_target_too_and_no_interval_forgets_them(run, least):
    def model(load):
        if load < least or -1.5 < load < -0.5:
            raise RuntimeError("diverged")
        return load

    source = ageing("y(load=s) + 1.3 * year - 1", pf=1e-3) | {"index": {"year": 3}}
    source["models"] = {"m": {"python": model, "outputs": ["y"], "vectorized": False}}
    found = run(source, "method=kriging", "method.tolerance=0.3", "output=a").isel(design=0)
    runs = EvaluationLog(Output("a"), next(Path("a/evaluations").iterdir()).name).read().values()
    in_words = sum(map(int, re.findall(r"(\d+) of \d+ (?:further )?calls", found.message.item())))
    assert found.failed_calls == found.failed_run_count == in_words == sum(bool(each.error) for each in runs)
    assert found.calls == found.history_calls[-1] == len(runs)
    assert found.pf_by_time_interval[0, 1] > (Q(0.5) - Q(1.5)) / 2  # of which nothing is known


def life_of(*pfs):
    """Each within 10%."""
    return read_out(Masses(Mass(*np.outer([1, 0.9, 1.1], pfs)), np.array([[pfs[-1]]])), has_time=True)


def test_a_shorter_life_that_finds_more_failure_wins_though_its_interval_is_wider():
    merged = with_a_shorter_life(life_of(1e-6, 2e-6, 0.1), life_of(1e-3))
    np.testing.assert_array_equal(merged.extras["pf_by_time"].values, [1e-3, np.nan, 0.1])
    np.testing.assert_allclose(merged.extras["pf_by_time_interval"].values[:2], [[9e-4, 11e-4], [9e-4, 0.11]])
    assert merged.status == "ok"


def test_a_pf_is_unreliable_if_a_shorter_life_has_more():
    assert with_a_shorter_life(life_of(1e-6, 2e-6), life_of(1e-3)).status == "unreliable"
