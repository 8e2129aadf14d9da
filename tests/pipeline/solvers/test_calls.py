"""One model, many uses: `stress(F=...)`."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import STANDARD, command, lines, problem_of, shell_study, study

import cimrel
from cimrel.pipeline.building.build import build
from cimrel.pipeline.config.sources import read_study, validate_study
from cimrel.pipeline.dispatch.evaluation import Evaluator, InPlace

Q = stats.norm.sf
PRODUCT = {"m": {"python": lambda a, b: {"y": a * b, "z": a + b}, "outputs": ["y", "z"]}}


def limit_states(source, *x):
    built = build(validate_study(*read_study(source)))
    evaluate = Evaluator(built.problem, built.links, InPlace(built.runners))
    return evaluate(np.array([x], dtype=float), built.problem.design_points[0])[
        0
    ].tolist(), built.problem.runs_per_point


@pytest.mark.parametrize(
    ("formulas", "keys", "expected", "runs"),
    [
        (["y", "y(a=5)", "z(a=5)", "y(a=a)"], {}, [6, 15, 8, 6], 2),
        (["y(a=b, b=a + 1)"], {}, [9], 1),
        (["y(a=z(b=10))", "y"], {}, [36, 6], 3),
        (["y(a=t)"], {"index": {"t": 3}}, [3, 6, 9], 3),
        (["y(a=t, b=s)[2, 20]"], {"index": {"t": 3, "s": [10, 20]}}, [40], 1),
        (["sum_over(t, y(a=t * b))"], {"index": {"t": 3}}, [54], 3),
        (["twice(a=1)", "twice"], {"define": {"twice": "2 * y"}}, [6, 12], 2),
        (["worn(b=10)", "worn(k=0)"], {"define": {"worn": "y(b=b - k)"}, "constants": {"k": 1}}, [18, 6], 2),
        (["area(w=2, h=b)"], {"define": {"area": "w * h + 0 * y"}}, [6], 1),
        (["c2(c1=5) + 0 * y"], {"constants": {"c1": 1, "c2": "2 * c1"}}, [10], 1),
        (["outer(mid=7)"], {"define": {"mid": "2 * a", "inner": "mid + a", "outer": "inner(a=100) + 0 * y"}}, [107], 1),
    ],
)
def test_what_a_call_means(formulas, keys, expected, runs):
    source = study(*(f"{text} > 0" for text in formulas), models=PRODUCT, **keys)
    assert limit_states(source, 2, 3) == (expected, runs)


def test_an_input_that_every_use_replaces_need_be_no_name_of_the_study():
    models = {"m": {"python": lambda a, load, factor=1: a * load * factor, "outputs": ["y"]}}
    assert limit_states(study("y(load=b) > 0", models=models), 2, 3)[0] == [6]
    assert limit_states(study("y(load=b, factor=2) > 0", models=models), 2, 3)[0] == [12]


def test_a_call_reaches_through_definitions_and_other_models():
    models = {
        "m": {"python": lambda area: 2 * area, "outputs": ["y"]},
        "n": {"python": lambda y, b: y + b, "outputs": ["z"]},
    }
    source = study("z > 0", "z(b=10) > 0", "z(y=0) > 0", define={"area": "a * b"}, models=models)
    assert limit_states(source, 2, 3)[0] == [15, 50, 3]


def test_a_call_reaches_a_member_that_a_placeholder_names():
    models = {"m": {"command": ["echo", "{{ P[2] }}"], "outputs": {"y": {}}}}
    source = study("y > 0", "y(P=3 * P) > 0", variables={"P": STANDARD | {"for": "x"}}, index={"x": 2}, models=models)
    assert limit_states(source, 1, 2) == ([2, 6], 2)


def test_the_index_of_an_inputs_own_name_stays_an_array():
    variables = {"w": STANDARD | {"for": "x"}, "load": STANDARD | {"for": "year"}}
    models = {
        "m": {
            "python": lambda w: {"total": w.sum(axis=1), "each": 2 * w},
            "outputs": {"total": {}, "each": {"for": "x"}},
        }
    }
    source = study("total(w=w * load) > 0", "total(w=1) > 0", "each(w=w + load)[2, year] > 0", variables=variables)
    source |= {"models": models, "index": {"x": 2, "year": 3}}
    assert limit_states(source, 1, 2, 10, 20, 30) == ([30, 60, 90, 2, 24, 44, 64], 7)


@pytest.mark.parametrize(
    ("formula", "keys", "words"),
    [
        ("y(c=1)", {}, "y: unknown input 'c'"),
        ("y(3)", {}, "as in y(x=1)"),
        ("y(a=1, 2)", {}, "an input's name and '='"),
        ("y(a=1, a=2)", {}, "replaces a twice"),
        ("a(b=1)", {}, "a is under variables"),
        ("yy(a=1)", {}, "did you mean 'y'"),
        ("worn(a=1)", {"define": {"worn": "y(a=2)"}}, "worn: unknown input 'a'"),
        ("worn(t=1)", {"define": {"worn": "y(a=t)"}, "index": {"t": 2}}, "the index t cannot be replaced"),
        ("area + area(w=1)", {"define": {"area": "w * y"}}, "define.area: unknown name 'w'"),
        ("loop", {"define": {"loop": "y(a=loop)"}}, "form a cycle"),
    ],
)
def test_a_wrong_call_is_one_clear_error(formula, keys, words):
    with pytest.raises(cimrel.InputError) as error:
        problem_of(study(f"{formula} > 0", models=PRODUCT, **keys))
    assert words in str(error.value)


@pytest.mark.parametrize(
    "method", ["method.samples=3000", "form", "sorm", "importance", "subset", "kriging", "metamodel", "auto"]
)
def test_every_method_takes_calls_and_counts_runs(run, method):
    """y(b=1) > 1.5 is a > 0.5, and the evidence is a > 0."""
    log = Path("starts").absolute()

    def model(a, b):
        with log.open("a") as stream:
            stream.write("run\n" * len(a))
        return a + b

    source = study(
        "y(b=1) > 1.5",
        variables={"a": STANDARD},
        given=["y(b=-2) > -2"],
        models={"m": {"python": model, "outputs": ["y"]}},
    )
    options = ["method.samples=5000", "method.error=0.2", "method.max_calls=2000"] * (method == "metamodel")
    found = run(source, method if "=" in method else f"method={method}", *options)
    assert (found.status, found.pf.item()) == ("ok", pytest.approx(2 * Q(0.5), rel=0.12))
    assert method == "auto" or found.calls == len(lines("starts"))


def test_a_budget_is_in_runs(run):
    source = study("max_over(t, y(a=a + t / 10)) > 5", index={"t": 10}, models=PRODUCT)
    assert 1000 < run(source, "method=importance", "method.max_calls=3000").calls.item() <= 3000
    refused = run(source, "method=importance", "method.max_calls=500")
    assert (refused.status, refused.calls, "each point needs 10 runs" in refused.message.item()) == ("budget", 0, True)


def test_a_program_runs_once_for_each_year_and_check_says_so():
    source = shell_study(comparison="y(a=a + year) > 6") | {"index": {"year": 5}, "time": "year"}
    Path("study.yaml").write_text(json.dumps(source))
    said = command("check", "study.yaml").stdout
    assert "One sample needs 5 run(s) of models.solver" in said
    assert "Monte Carlo would need 5,000,000 runs; method=kriging" in said
    assert len(lines("starts")) == 1
    assert command("run", "study.yaml", "method=auto", "output=out").returncode == 0
    found = cimrel.open_results("out").isel(design=0)
    np.testing.assert_allclose(found.pf_by_time[2:], Q((6 - np.arange(3, 6)) / 2**0.5), rtol=0.05)
    assert len(lines("starts")) - 1 == found.calls < 40


def test_a_batch_takes_calls_and_its_samples_serve_a_reanalysis(run, cli):
    model = {"command": ["awk", "-F,", "NR > 1 {print $1 + $2}", "points.csv"], "batch": {}, "outputs": {"y": {}}}
    source = study("y(load=1) > 2", "y(load=-1) < -3", variables={"a": STANDARD}, models={"m": model})
    found = run(source, "method.samples=100", "store=samples", "output=out").isel(design=0)
    np.testing.assert_allclose(found.Y, found.X.values + np.array([1, -1]), atol=1e-4)
    assert (found.calls, found.response.values.tolist()) == (200, ["y@1", "y@2"])
    assert cli("reanalyze", "out", "study.components.g1.fails_when=y(load=1) > 1", "--output", "r").status == 0
    assert cimrel.open_results("r").component_pf[0, 0] == (found.X > 0).mean()


def test_runs_by_hand_serve_load_cases(run):
    model = {"manual": True, "inputs": ["load", "b"], "outputs": ["y"], "known_runs": "done.csv"}
    source, done = study("y(load=a) > 4", "y(load=-a) > 4", models={"m": model}), []
    for _ in range(8):
        try:
            found = run(source, "method=kriging", "output=out")
            break
        except cimrel.RunsRequestedError:
            rows = csv.DictReader(lines("out/requests.csv"))
            done += [f"{row['load']},{row['b']},{float(row['load']) + float(row['b'])}" for row in rows]
            Path("done.csv").write_text("\n".join(["load,b,y", *done]))
    assert (found.status, found.pf.item()) == ("ok", pytest.approx(2 * Q(4 / 2**0.5), rel=0.05))
    assert len(done) < 40


def test_a_proof_load_that_collapses_is_not_survived(run):
    def model(load, a):
        if (load + a > 3).any():
            raise RuntimeError("too many cutbacks")
        return load + a

    models = {"m": {"python": model, "outputs": ["y"], "collapse_when": {"pattern": "cutbacks"}}}
    source = study("y(load=3) > 9", variables={"a": STANDARD}, given=["y(load=2) < 9"], models=models)
    for method in ("method.samples=2000", "method=kriging"):
        found = run(source, method)
        assert (found.status, found.pf.item()) == ("ok", pytest.approx((0.5 - Q(1)) / Q(-1), rel=0.1))


def test_auto_does_not_raise_the_budget_of_a_solver_that_kriging_cannot_serve(run):
    model = {"command": ["awk", "-F,", "NR > 1 {print $1}", "points.csv"], "batch": {}, "outputs": {"y": {}}}
    found = run(study("y > 3", variables={f"x{i}": STANDARD for i in range(2001)}, models={"m": model}), "method=auto")
    assert (found.status, found.calls, "method.max_calls" in found.message.item()) == ("too_many_variables", 0, True)
