import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import lines, study

import cimrel


def with_model(function, *comparisons, **model):
    return study(*comparisons or ["y > 1"], models={"m": {"python": function, "outputs": ["y"], **model}})


@pytest.mark.parametrize("method", ["monte_carlo", "form", "sorm", "edr"])
@pytest.mark.slow
def test_every_method_takes_a_function(run, method):
    results = run(with_model(lambda a, b: {"y": a + b}), f"method={method}")
    assert results.pf == pytest.approx(run(study("a + b > 1"), f"method={method}").pf, rel=1e-6)


@pytest.mark.parametrize("vectorized", [True, False])
def test_an_exception_spoils_only_its_point(run, vectorized):
    def model(a):
        if np.any(a < -1):
            raise ArithmeticError("no convergence")
        return a

    results = run(with_model(model, vectorized=vectorized), "method.samples=100", "output=out")
    expected = run(study("a + 0*sqrt(a + 1) > 1"), "method.samples=100")
    assert 0 < results.failed_calls == expected.failed_calls
    np.testing.assert_array_equal(results.pf_interval, expected.pf_interval)
    assert "no convergence" in next(Path("out/failed/m").glob("*/traceback.txt")).read_text()


def test_one_number_for_many_points_is_not_spread_over_them(run):
    results = run(with_model(lambda a, b: np.max([a, b])), "method.samples=200")
    assert results.failures == run(study("max(a, b) > 1"), "method.samples=200").failures


@pytest.mark.parametrize("samples", [1000, 1_000_000])
def test_a_function_that_never_works_stops_the_run(run, samples):
    with pytest.raises(cimrel.RunError, match="returned z but no y"):
        run(with_model(lambda a: {"z": a}), f"method.samples={samples}")


def test_a_model_that_prints_few_digits(run):
    for digits in (1, 2, 4):
        results = run(with_model(lambda a, n=digits: np.round(3 + a, n), "b > y"), "method=form")
        assert results.beta == pytest.approx(3 / 2**0.5, abs=0.8 * 10.0**-digits)
        assert results.status == "ok"


def test_an_edit_to_the_file_or_what_it_imports_is_seen(run):
    Path("model.py").write_text("from offsets import OFFSET\ndef f(a, t, other=7):\n    return a + t + OFFSET\n")
    source = with_model("model.py:f") | {"design_points": {"t": [0, -1]}}
    for offset in (0, 1):
        Path("offsets.py").write_text(f"OFFSET = {offset}")
        results = run(source, "method=form", "output=out")
        np.testing.assert_allclose(results.beta, [1 - offset, 2 - offset], atol=1e-6)


def test_a_callable_is_known_by_the_values_that_it_closes_over(run):
    def shifted(offset):
        return lambda a: a + offset

    assert [run(with_model(shifted(k)), "method=form", "output=out").beta.item() for k in (-1, -2)] == pytest.approx(
        [2, 3]
    )


def test_models_feed_each_other_through_formulas(run):
    models = {
        "second": {"python": lambda half: half + 1, "outputs": ["z"]},
        "first": {"python": lambda a: 4 * a, "outputs": ["y"]},
    }
    results = run(study("z > 5", models=models, define={"half": "y/2"}), "method=form")
    assert results.pf == pytest.approx(stats.norm.sf(2))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ("missing.py:f", "models.m.python: .*missing.py cannot be read"),
        ("model.py:ff", "models.m.python: unknown function 'ff'; did you mean 'f'"),
        ("model.py:f", "models.m, input aa: unknown name 'aa'"),
        ("model.py", "should read file.py:function"),
        ("broken.py:f", "cannot be loaded: SyntaxError"),
    ],
)
def test_a_bad_function_is_refused_before_any_work(run, function, message):
    Path("model.py").write_text("def f(aa): return aa")
    Path("broken.py").write_text("def f(:")
    with pytest.raises(cimrel.InputError, match=message):
        run(with_model(function))


@pytest.mark.slow
def test_a_script_without_a_main_guard_gets_worker_processes():
    Path("script.py").write_text(
        "import os, cimrel\n"
        "def model(a):\n    open('pids', 'a').write(f'{os.getpid()}\\n')\n    return a\n"
        f"source = {with_model('x:y')}\n"
        "source['models']['m']['python'] = model\n"
        "print(os.getpid(), cimrel.run(source, ['method.samples=50', 'cluster.workers=1']).calls.item())\n"
    )
    pid, calls = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, check=True
    ).stdout.split()
    assert calls == "50"
    assert pid not in lines("pids")


@pytest.mark.parametrize(
    "imports",
    [
        "from lib import deep",
        "import os, sys; sys.path.insert(0, os.path.dirname(__file__) + '/lib'); import deep",
        "import importlib; deep = importlib.import_module('lib.deep')",
    ],
)
def test_an_edit_to_a_module_in_a_subfolder_is_seen(run, monkeypatch, imports):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("lib").mkdir()
    Path("model.py").write_text(f"{imports}\ndef f(a): return a - deep.OFFSET")
    for offset in (1, 2):
        Path("lib/deep.py").write_text(f"OFFSET = {offset}")
        assert run(with_model("model.py:f"), "method=form", "output=out").beta.item() == pytest.approx(1 + offset)


def test_a_data_file_is_not_read_from_wherever_the_shell_is(run):
    Path("k.txt").write_text("2")
    Path("model.py").write_text("def f(a): return a - float(open('k.txt').read())")
    with pytest.raises(cimrel.InputError, match=r"would open k\.txt in the current folder"):
        run(with_model("model.py:f", files=["k.txt"]))


def scalar_model(body, **keys):
    Path("model.py").write_text(f"import os, time\n\ndef f(a, b):\n    {body}\n    return {{'y': a + b}}\n")
    return study("y > 1", models={"m": {"python": "model.py:f", "vectorized": False, "outputs": ["y"], **keys}})


def test_a_quick_scalar_function_runs_in_batches_and_each_point_once(run):
    source = scalar_model("print(a, file=open('calls', 'a'))\n    assert b < 2")
    results = run(source, "method.samples=4000", "output=out")
    formulas = run(study("a + b + 0 * sqrt(2 - b) > 1"), "method.samples=4000")
    assert (results.pf, results.failed_calls) == (formulas.pf, formulas.failed_calls)
    calls = Path("calls").read_text().split()
    assert len(set(calls)) == 4000
    assert len(calls) < 4020  # but for those that test the model after failures in a row
    records = sum(len(log.read_text().split("\n\n")) for log in Path("out/evaluations").rglob("*.log"))
    assert records < 200


def test_a_batch_that_turns_slow_hands_in_what_it_has_and_the_rest_follows(run, monkeypatch):
    monkeypatch.setattr("cimrel.pipeline.solvers.function.TURN_SECONDS", 0.01)
    results = run(
        scalar_model("time.sleep(0.02 * (a > 1.5))"), "method.samples=300", "output=out", "cluster.processes=false"
    )
    assert results.pf == run(study("a + b > 1"), "method.samples=300").pf
    logs = [log.read_text() for log in Path("out/evaluations").rglob("*.log")]
    batches = [json.loads(line[9:])["inputs"] for log in logs for line in log.split("\n") if line]
    assert sum(map(len, batches)) == 300
    assert all(a <= 1.5 for batch in batches for a, _ in batch[:-1])


def test_the_time_of_a_workers_first_call_includes_no_import():
    script = """
import sys, numpy
from cimrel.pipeline.solvers.function import Function
runner = Function(None, ("a",), ("y",), True, 0)
before = set(sys.modules)
runner._on_arrays(lambda a: a, numpy.ones((1, 1)), lambda: False)
print(sorted(set(sys.modules) - before))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"
