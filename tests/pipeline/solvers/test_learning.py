"""Kriging learns each model from its own inputs, and evaluates all else. Runs are counted in the model itself."""

import base64
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats
from support import DATA, STANDARD, lines, normal, study

import cimrel

Q = stats.norm.sf
SOLVER = DATA / "solver"
EXPECTED = json.loads((SOLVER / "expected.json").read_text())
KRIGING = "method=kriging"


@pytest.fixture(autouse=True)
def _counted(monkeypatch):
    monkeypatch.setenv("STARTS", str(Path("starts").absolute()))


def function(python, outputs=("y",), **keys):
    return {"python": python, "outputs": outputs, **keys}


@pytest.mark.parametrize("name", [name for name in EXPECTED if name != "lightest"])
def test_each_question_about_the_plate_takes_a_few_dozen_runs(run, name):
    found, expected = run(SOLVER / f"{name}.yaml", KRIGING).isel(design=0), EXPECTED[name]
    assert (found.status, found.pf.item()) == ("ok", pytest.approx(expected["pf"], rel=0.08))
    assert found.calls == len(lines("starts")) <= expected["calls"]


@pytest.mark.slow
def test_the_lightest_plate_for_a_design_life(client):
    found = cimrel.optimize(SOLVER / "lightest.yaml", [KRIGING], client).isel(design=0)
    assert (found.status, found.objective.item()) == ("ok", pytest.approx(EXPECTED["lightest"]["objective"], rel=0.005))
    assert found.calls == len(lines("starts")) <= EXPECTED["lightest"]["calls"]


def test_an_optimum_with_time_evidence_and_a_discrete_variable(client):
    """It fails by the second year where a + 0.5 + flaw > size, and the evidence is a < 2.5."""
    variables = {"a": STANDARD, "flaw": {"dist": "bernoulli", "p": 0.1}}
    source = study("y(load=a + year / 4) + flaw > size", variables=variables, given=["y(load=a) < 2.5"])
    source |= {
        "index": {"year": 2},
        "time": "year",
        "models": {"m": function(lambda load: load)},
        "target": {"pf": 0.01},
    }
    source["optimize"] = {"over": {"size": {"lower": 1, "upper": 5}}, "minimize": "size"}
    found = cimrel.optimize(source, [KRIGING], client).isel(design=0)
    true_pf = [0.9, 0.1] @ (Q(found.objective.item() - np.array([0.5, 1.5])) - Q(2.5)).clip(0) / Q(-2.5)
    assert (found.status, true_pf, found.calls < 45) == ("ok", pytest.approx(0.01, rel=0.06), True)


@pytest.mark.slow
@pytest.mark.parametrize("number", [0, 2, 8, 19, 23])
def test_mixed_problems_on_a_solver(run, number):
    case = json.loads((SOLVER / "mixed.json").read_text())[number]
    source = case["study"] | {"components": case["study"]["components"] | case["on_a_solver"]}
    source["models"] = {"m": function(f"{SOLVER / 'models.py'}:utilisations", [f"u{i}" for i in range(6)])}
    found = run(source, KRIGING).isel(design=0)
    assert (found.status, found.pf.item()) == ("ok", pytest.approx(case["pf"], rel=0.12))
    assert found.calls == len(lines("starts")) <= 70


def test_every_years_interval_holds_though_another_mechanism_governs_the_first(run):
    variables = {"S": STANDARD | {"for": "year"}, "v": {"dist": "lognormal", "median": 1, "sigma": 0.3}}
    source = study("y(x=S) > 4", "y(x=v * year) > 12", variables=variables, index={"year": 5}, time="year")
    found = run(source | {"models": {"m": function(lambda x: x)}}, KRIGING).isel(design=0)
    years = np.arange(1, 6)
    expected = 1 - Q(-4) ** years * Q(-np.log(12 / years) / 0.3)
    np.testing.assert_allclose(found.pf_by_time, expected, rtol=0.3)
    assert ((found.pf_by_time_interval[:, 0] < expected) & (expected < found.pf_by_time_interval[:, 1])).all()


def test_errors_at_many_uses_do_not_average_out(run):
    """Twelve runs leave a rough response open. Its twenty uses lie close together, and so err together."""
    source = {"index": {"k": 20}, "models": {"m": function(lambda x, b: x + 0.4 * np.sin(2 * x) * np.cos(2 * b))}}
    once, often = (
        run(study(text, **source), KRIGING, "method.max_calls=12").pf_interval.values[0]
        for text in ("y(x=a) > 2", "mean_over(k, y(x=a + k / 1e4)) > 2")
    )
    assert min(once[1] / once[0], often[1] / often[0]) > 2


@pytest.mark.parametrize("chance", [0.005, 1e-5])
def test_a_rare_value_that_the_model_sees_is_not_smoothed_over(run, chance):
    kind = {"dist": "discrete", "values": [1, 2, 3], "probabilities": [0.5, chance, 0.5 - chance]}
    models = {"m": function(lambda a, k: a + 4 * (k == 2))}
    found = run(study("y > 5", variables={"a": STANDARD, "k": kind}, models=models), KRIGING)
    assert (found.status, found.pf.item()) == ("ok", pytest.approx(chance * Q(1) + Q(5), rel=0.08))


def test_a_model_of_discrete_inputs_alone_runs_once_for_each_value(run):
    variables = {"a": STANDARD, "k": {"dist": "bernoulli", "p": 0.1}}
    found = run(study("y + a > 4", variables=variables, models={"m": function(lambda k: 2 * k)}), KRIGING)
    assert (found.status, found.calls, found.pf.item()) == ("ok", 2, pytest.approx(0.1 * Q(2) + 0.9 * Q(4), rel=0.03))


def test_a_model_of_constants_runs_once(run):
    source = study("y + a > 4", constants={"c": 1}, models={"m": function(lambda c: 2 * c)})
    found = run(source, KRIGING)
    assert (found.status, found.calls, found.pf.item()) == ("ok", 1, pytest.approx(Q(2), rel=0.03))


@pytest.mark.parametrize(
    ("python", "comparison", "expected"),
    [
        (lambda a, b: 10 ** (9 - a - b), "y < 1e5", Q(4 / 2**0.5)),  # a life that spans decades
        (lambda a, b: np.abs(a) + 0.5 * np.maximum(b, 0), "y > 3", None),  # kinks
        (lambda a, b: np.minimum(300 + 20 * a + 10 * b, 370), "y > 360", Q(60 / 500**0.5)),  # a plateau
    ],
)
def test_an_output_that_is_far_from_smooth(run, python, comparison, expected):
    expected = expected or Q(3) + integrate.quad(lambda b: 2 * stats.norm.pdf(b) * Q(3 - b / 2), 0, 6)[0]
    found = run(study(comparison, models={"m": function(python)}), KRIGING)
    assert (found.status, found.pf.item()) == ("ok", pytest.approx(expected, rel=0.08))


def test_an_output_that_jumps_at_the_limit_state_is_flagged(run):
    models = {"m": function(lambda a, b: np.where(b > 2.5, 1e10, 300 + 20 * a))}
    found = run(study("y > 360", models=models), KRIGING, "method.max_calls=40").isel(design=0)
    assert (found.status, found.pf_interval[0] < 1 - Q(-2.5) * Q(-3) < found.pf_interval[1]) == ("budget", True)


def test_a_switch_inside_a_model_of_many_uses_is_followed_or_flagged(run):
    models = {"m": function(lambda load, b, c: load + np.where(b > 2.9, 3, 0) + 0.01 * c)}
    source = study(
        "y(load=a + year / 10) > 4.3", variables=dict.fromkeys("abc", STANDARD), index={"year": 3}, time="year"
    )
    found = run(source | {"models": models}, KRIGING, "method.max_calls=60")
    assert found.status != "ok" or found.pf.item() == pytest.approx(Q(2.9) * Q(1) + Q(4), rel=0.1)


def test_a_region_that_only_the_test_of_the_tails_reaches_is_followed_or_flagged(run):
    """The first model gives 0 until the sum of its five inputs is rare. With this seed, one other run sees more."""
    models = {"m": function(lambda a, b, c, d, e: max((a + b + c + d + e) / 5**0.5 - 2.8, 0), vectorized=False)}
    models["n"] = function(lambda y, r: 20 * y + r, ["z"], vectorized=False)
    source = study("z > 3.5", variables=dict.fromkeys("abcder", STANDARD), models=models)
    found = run(source, KRIGING, "seed=1", "method.max_calls=48")
    expected = Q(3.5) + integrate.quad(lambda s: stats.norm.pdf(s) * Q(3.5 - 20 * (s - 2.8)), 2.8, 8, points=[3])[0]
    assert found.status != "ok" or found.pf.item() == pytest.approx(expected, rel=0.1)


def test_a_quick_function_after_a_solver_is_evaluated_and_a_slow_one_is_learnt(run):
    variables = {"a": STANDARD, "r": normal(5, 1) | {"for": "weld"}}
    models = {"m": function(lambda a: 2 * a), "n": function(lambda y, r: y - r.mean(axis=-1), ["z"])}
    source = study("z > 0", variables=variables, index={"weld": 50}, models=models)
    found = run(source, KRIGING)
    assert (found.status, found.calls < 30, found.pf.item()) == ("ok", True, pytest.approx(Q(5 / 4.02**0.5), rel=0.04))
    models["n"]["vectorized"] = False
    wide = run(source, KRIGING, "method.tolerance=0.1")
    assert (wide.status, wide.calls > 32, wide.pf.item()) == ("ok", True, pytest.approx(Q(5 / 4.02**0.5), rel=0.1))
    found = run(source | {"index": {"weld": 2}}, KRIGING)
    assert (found.status, found.calls < 40, found.pf.item()) == ("ok", True, pytest.approx(Q(5 / 4.5**0.5), rel=0.04))


def test_a_reanalysis_says_that_it_cannot_call_a_quick_function(run, cli):
    models = {"m": function(lambda a: 2 * a), "n": function(lambda y, b: y + b, ["z"])}
    run(study("z > 6", "y > 5", models=models), KRIGING, "output=out")
    found = cli("reanalyze", "out", "--system", "parallel")
    assert (found.status, "models.n, a quick function" in found.err) == (2, True)


def test_a_model_is_learnt_though_the_first_runs_of_the_one_before_it_nearly_all_collapse(run):
    def narrow(a):
        if abs(a) > 0.6:
            raise RuntimeError("too many cutbacks")
        return a

    first = function(narrow, vectorized=False, collapse_when={"pattern": "cutbacks"})
    models = {"m": first, "n": function(lambda y, b: y + b, ["z"], vectorized=False)}
    found = run(study("z > 1", models=models), KRIGING)
    expected = 2 * Q(0.6) + integrate.quad(lambda a: stats.norm.pdf(a) * Q(1 - a), -0.6, 0.6)[0]
    assert (found.status, found.pf.item()) == ("ok", pytest.approx(expected, abs=0.01))


def test_an_input_is_no_constant_because_the_first_runs_of_the_model_before_gave_one_value(run):
    """The first runs go no further than a beta of 4.5."""
    models = {"m": function(lambda a: max(a - 4.6, 0) ** 2, vectorized=False)}
    models["n"] = function(lambda y, b: 100 * y + b, ["z"], vectorized=False)
    found = run(study("z > 5", models=models), KRIGING, "method.max_calls=40")
    expected = Q(5) + integrate.quad(lambda a: stats.norm.pdf(a) * Q(5 - 100 * (a - 4.6) ** 2), 4.6, 8, points=[4.8])[0]
    assert found.pf.item() == pytest.approx(expected, rel=0.08)


def test_a_model_that_feeds_itself(run):
    source = study("y(x=y(x=a), k=b) > 9", constants={"k": 0}, models={"m": function(lambda x, k: 2 * x + k)})
    found = run(source, KRIGING)
    assert (found.status, found.calls < 45, found.pf.item()) == ("ok", True, pytest.approx(Q(9 / 17**0.5), rel=0.04))


def test_thousands_of_members_share_one_fit(run):
    shape = np.sin(np.linspace(0, np.pi, 2001))
    model = function(lambda a, b: np.outer(a + b, shape) + 0.1 * np.outer(a, 1 - shape), {"y": {"for": "node"}})
    found = run(
        study("max_over(node, y) > 4", index={"node": 2001}, models={"m": model}), KRIGING, "method.tolerance=0.1"
    )
    assert (found.status, found.calls < 35, found.pf.item()) == ("ok", True, pytest.approx(Q(4 / 2**0.5), rel=0.06))


def test_the_surrogate_is_kept_and_needs_no_solver(run, cli):
    shutil.copytree(SOLVER, "study")
    run("study/load_cases.yaml", KRIGING, "output=out")
    shutil.rmtree("study")
    plate, load = cimrel.surrogate("out"), np.array([50.0, 70.0, 90.0])
    found, sag = plate(F=load, t=10, E=210e3), 2.1e7 * load / 210e6
    np.testing.assert_allclose([found.sag, found.stress], [sag, 3.2 * load * (1 + 0.02 * sag)], rtol=2e-3)
    assert (found.stress.dims, plate.inputs) == (("point",), ("E", "F", "t"))
    assert 0 < found.stress_std.max() < 1 < plate(F=400, t=5, E=210e3).stress_std
    for inputs, words in (
        ({"F": 1}, "E: is missing"),
        ({"f": 1}, "did you mean 'F'"),
        ({"F": "x", "t": 1, "E": 1}, "F: should be"),
    ):
        with pytest.raises(cimrel.InputError, match=words):
            plate(**inputs)
    assert cli("report", "out").status == 0
    images = (
        base64.b64decode(each).decode()
        for each in re.findall(r"base64,([\w+/=]+)", Path("out/report.html").read_text())
    )
    assert any("stress, by the run" in each and "sag, by the run" in each for each in images)


def test_the_surrogate_of_arrays_and_constants(run):
    model = function(lambda w, k: k * w[:, ::-1], {"y": {"for": "x"}})
    source = study("y > 6", variables={"w": STANDARD | {"for": "x"}}, index={"x": [10, 20]}, constants={"k": 2})
    run(source | {"models": {"m": model}}, KRIGING, "output=out")
    found = cimrel.surrogate("out", "m")(w=[1, 2])
    xr.testing.assert_allclose(found.y, xr.DataArray([4.0, 2.0], {"x": [10.0, 20.0]}), atol=0.01)
    with pytest.raises(cimrel.InputError, match="k: is 2 in every run"):
        cimrel.surrogate("out")(w=[1, 2], k=3)
    run(study("a > 1"), "method=form", "output=formulas")
    with pytest.raises(cimrel.InputError, match="has no model"):
        cimrel.surrogate("formulas")
