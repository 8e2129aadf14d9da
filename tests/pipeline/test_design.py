"""Targets and optimisation."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import DATA, STANDARD, lines, needs, normal, problem_of, shell_study, study

import cimrel

Q, PROBLEMS = stats.norm.sf, DATA / "design"
EXPECTED = json.loads((PROBLEMS / "expected.json").read_text())
LONG = ("rare_mixed", "speed_reducer", "side_impact_system", "side_impact_dakota")


@pytest.fixture
def optimize(client):
    def optimize(source, *overrides):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return cimrel.optimize(source, ["output=out", *overrides], client)

    return optimize


def two_resistances(over=None, **keys):
    """beta is (x + y) / sqrt(2), and the cost at a given beta is least where x = 4 y."""
    over = over or {name: {"lower": 0, "upper": 10} for name in "xy"}
    wanted = {"over": over, "minimize": "x**2 + 4 * y**2", "subject_to": ["beta >= 3"]} | keys
    return study("a + b > x + y", optimize=wanted)


@pytest.mark.parametrize("method", ["method.samples=5e4", "method=importance", "method=form", "method=kriging"])
def test_verdicts(run, method):
    found = run(study("a > t", target={"beta": 3}, design_points={"t": [2.5, 3, 3.5]}), method)
    assert found.verdict.values.tolist() == ["fails", "undecided", "meets"]


def test_a_verdict_needs_a_status_that_allows_it(run):
    assert run(study("a > 9", target={"pf": "p"}, design_points={"p": [1e-3, 1e-9]})).verdict.values.tolist() == [
        "meets",
        "undecided",
    ]
    assert run(study("a + 0.13 * b**2 > 3", target={"pf": 0.4}), "method=form").verdict == "undecided"


def test_a_trade_off_curve_and_its_slope(optimize):
    found = optimize(
        two_resistances(subject_to=["beta >= least"]) | {"design_points": {"least": [2, 4]}}, "method=sorm"
    )
    np.testing.assert_allclose(found.objective, 1.6 * found.least**2, rtol=0.015)
    np.testing.assert_allclose(found.beta_cost[:, 0], 3.2 * found.least, rtol=0.05)
    assert (Q((found.x + found.y) / 2**0.5) <= Q(found.least)).all()
    assert (found.constraint_active.all(), set(found.status.values)) == (True, {"ok"})


@pytest.mark.parametrize(
    ("over", "expected"),
    [
        ({"x": {"lower": 0, "upper": 10, "integer": True}, "y": {"lower": 0, "upper": 10, "integer": True}}, [4, 1]),
        ({"x": {"values": [1, 2, 6]}, "y": {"values": [0.1, 2.3, 3.5]}}, [2, 2.3]),
    ],
)
def test_discrete_values_are_searched_and_not_rounded(optimize, over, expected):
    """The continuous optimum is (3.39, 0.85), which rounds to a design that is not safe enough."""
    found = optimize(two_resistances(over), "method=form")
    assert (found.optimum.values[0].tolist(), found.status) == (expected, "ok")


def test_conditions_bounds_and_maximising(optimize):
    over = {"x": {"lower": 0, "upper": 10}, "y": {"lower": 0, "upper": 10}, "z": {"lower": 1, "upper": 2}}
    source = two_resistances(
        over, minimize=None, maximize="z - x**2 - 4 * y**2", subject_to=["1e-3 >= pf(g1)", "x <= y"]
    )
    found = optimize(source, "method=form").isel(design=0)
    np.testing.assert_allclose(found.optimum, [*[stats.norm.isf(1e-3) / 2**0.5] * 2, 2], rtol=0.005)
    assert (found.at_bound.values.tolist(), found.constraint_active.values.tolist()) == ([0, 0, 1], [True, True])


def test_an_infeasible_study_names_what_stops_it(optimize):
    found = optimize(two_resistances({name: {"lower": 0, "upper": 1} for name in "xy"}), "method=form").isel(design=0)
    assert (found.status, found.optimum.values.tolist(), "beta >= 3" in found.message.item()) == (
        "infeasible",
        [1, 1],
        True,
    )


def test_a_code_check_from_the_command_line(cli):
    """The area of 863.5 for a beta of 3.8 is by quadrature."""
    rest = "target: {beta: 3.8}\noptimize: {over: {A: {lower: 500, upper: 1500}}, minimize: A}\n"
    Path("s.yaml").write_text((DATA / "field/characteristic_values.yaml").read_text().split("design_points")[0] + rest)
    assert "partial factor" in cli("optimize", "s.yaml", "method=sorm", "output=out").out
    found = cimrel.open_results("out").isel(design=0)
    assert found.A.item() == pytest.approx(863.5, rel=0.003)
    assert 355 * found.A / found.partial_factor[0] == pytest.approx(200e3 * found.partial_factor[1].item())
    assert [cli(word, "out").status for word in ("report", "reanalyze")] == [0, 0]
    assert cimrel.open_results("out-reanalyzed").pf.item() == pytest.approx(found.pf.item(), rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"subject_to": ["beta <= 3"]}, "subject_to.0: a limit is a least beta"),
        ({"subject_to": ["pf(g9) <= 0.1"]}, "unknown component 'g9'"),
        ({"subject_to": ["2 * pf <= 0.1"]}, "must stand alone"),
        ({"subject_to": ["pf <= 2"]}, "between 0 and 1"),
        ({"subject_to": ["x <= a", "beta >= 3"]}, "depends on 'a'"),
        ({"subject_to": []}, "has no limit"),
        ({"maximize": "x"}, "either minimize or maximize"),
        ({"over": {"x": {"lower": 0, "upper": 1, "start": 2}}}, "over.x.start: must be from 0 to 1"),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(cimrel.InputError) as refusal:
        problem_of(two_resistances(**keys))
    assert message in str(refusal.value)


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name in LONG)) for name in EXPECTED])
def test_known_optima(optimize, name):
    found = optimize(PROBLEMS / f"{name}.yaml").isel(design=0)
    assert (found.status, found.objective.item()) == ("ok", pytest.approx(EXPECTED[name]["objective"], rel=0.005))
    assert (found.constraint_margin >= 0).all()


def test_a_solver_is_optimised_in_few_runs_and_none_is_repeated(optimize):
    source = shell_study(comparison="y > 0")
    source["variables"]["a"] = normal("-d", 1)
    source["optimize"] = {"over": {"d": {"lower": 0, "upper": 10}}, "minimize": "d", "subject_to": ["beta >= 3"]}
    found = optimize(source)
    assert (found.status, found.d.item()) == ("ok", pytest.approx(3 * 2**0.5, rel=0.005))
    xr.testing.assert_equal(optimize(source), found)
    assert found.calls == len(lines("starts")) <= 40


@pytest.mark.slow
def test_the_thickness_of_the_welded_bracket(optimize, run):
    needs("ccx")
    wanted = "study.optimize={over: {thickness: {lower: 11, upper: 20}}, minimize: thickness, subject_to: [pf <= 0.05]}"
    free = "study.variables.t.mean=thickness"
    found = optimize("welded_bracket", free, wanted, "method=kriging")
    assert (found.status, found.calls <= 80, found.at_bound) == ("ok", True, 0)
    at_it = f"study.variables.t.mean={found.thickness.item()}"
    assert run("welded_bracket", at_it, "method=kriging", "seed=1").pf.item() == pytest.approx(0.05, rel=0.1)


def test_a_long_life_has_a_failure_region_for_each_year(optimize):
    """Each year fails with Q(size) alone, and the evidence says nothing of that."""
    variables = {"a": STANDARD | {"for": "year"}, "b": STANDARD}
    source = study("a > size", variables=variables, index={"year": 20}, time="year", given=["b < 1"])
    source |= {"target": {"pf": 1e-3}, "optimize": {"over": {"size": {"lower": 1, "upper": 9}}, "minimize": "size"}}
    found = optimize(source, "method=form")
    assert (found.status, found.objective.item()) == ("ok", pytest.approx(stats.norm.isf(1e-3 / 20), rel=0.003))


def test_an_exact_limit_on_a_component_has_that_components_interval(client):
    goal = {"over": {"x": {"lower": 0, "upper": 10}}, "minimize": "x", "subject_to": ["pf(a) <= 1e-3"]}
    source = {"components": {"a": {"probability": "0.1 * exp(-x)"}, "b": {"probability": 0.05}}, "optimize": goal}
    found = cimrel.optimize(source, ["method=exact"], client)
    np.testing.assert_allclose(found.constraint_pf_interval, 0.1 * np.exp(-found.optimum.item()))
