"""Kriging on models with many inputs, and with a coarse version."""

import json
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import DATA, STANDARD, command, needs, normal, study

import cimrel

Q = stats.norm.sf
WIDE = DATA / "wide"
EXPECTED = json.loads((WIDE / "expected.json").read_text())
ROUGHLY = ("method=kriging", "method.tolerance=0.1")
ALONG, ACROSS = np.linalg.qr(np.random.default_rng(9).standard_normal((60, 2)))[0].T  # in no order


def of_many(response, comparison, x=STANDARD, count=60, **keys):
    model = {"python": response, "outputs": ["y"], **keys}
    return study(comparison, variables={"x": x | {"for": "i"}}, index={"i": count}, models={"m": model})


def assert_right(found, pf, most_runs):
    assert (found.status, found.pf.item()) == ("ok", pytest.approx(pf, rel=0.18)), found.message.item()
    assert found.calls <= most_runs


@pytest.mark.parametrize(
    "name",
    ["total", "cubic", *(pytest.param(n, marks=pytest.mark.slow) for n in ("bowl", "diffusion", "propped", "shaken"))],
)
def test_hundreds_of_inputs_take_about_a_hundred_runs(run, name):
    assert_right(run(WIDE / f"{name}.yaml", *ROUGHLY), EXPECTED[name]["pf"], EXPECTED[name].get("calls", 500))


def test_what_a_user_types_for_a_wide_model(cli):
    Path("model.py").write_text("def f(x, load): return load * x.mean(-1)\n")
    source = of_many("model.py:f", "y > 1.8", normal(1, 0.5), coarse={"formulas": {"y": "load * x[1]"}})
    source["variables"]["load"] = {"dist": "uniform", "lower": 1.5, "upper": 1.5001}
    Path("s.yaml").write_text(json.dumps(source))
    said = cli("check", "s.yaml").out
    assert "has 61 inputs. method=kriging starts with a batch of 32 runs" in said
    assert "It stops at 383" in said
    assert "models.m.coarse is quick enough, and gives y = 1.5" in said
    assert command("run", "s.yaml", *ROUGHLY, "output=out").returncode == 0
    found = cimrel.open_results("out")
    assert_right(found, Q(0.2 * 60**0.5 / 0.5), 80)
    assert found.coarse_calls > 1000
    assert cli("reanalyze", "out", "+study.target.beta=3").status == cli("report", "out").status == 0
    predicted = cimrel.surrogate("out")(x=np.linspace(0.5, 1.7, 60), load=1.5)
    assert predicted.y.item() == pytest.approx(1.65, abs=0.01)


def test_the_first_runs_are_asked_for_at_once_and_known_runs_teach(run):
    batches = []
    source = of_many(lambda x: x.sum(-1) / 60**0.5, "y > 3")
    by_hand = source | {"models": {"m": {"manual": True, "inputs": ["x"], "outputs": ["y"], "known_runs": "done.csv"}}}
    with pytest.raises(cimrel.RunsRequestedError):
        run(by_hand, *ROUGHLY, "output=hand")
    assert len(Path("hand/requests.csv").read_text().splitlines()) == 1 + 32
    for limit in (3, 2.5):
        source["components"]["g1"]["fails_when"] = f"y > {limit}"
        batches.append(run(source, *ROUGHLY, "output=out"))
        assert_right(batches[-1], Q(limit), 60)
    assert batches[1].reused_calls == batches[0].calls > 2 * batches[1].calls
    xr.testing.assert_equal(run(source, *ROUGHLY, "output=out"), batches[1])


def test_the_remainder_counts_as_noise(run):
    """Some of the scatter is a function that nothing can learn. Without it, pf would be half as large."""

    def response(x):
        return x.sum(-1) / 60**0.5 + 0.4 * stats.norm.ppf(1e3 * x @ ALONG % 1)

    # So many runs give pf to about 13%. A run that stops by itself does so early where the noise looks small by chance.
    found = run(of_many(response, "y > 3"), *ROUGHLY, "method.max_calls=200").isel(design=0)
    assert (found.status, np.log(found.pf.item() / Q(3 / 1.16**0.5))) == ("budget", pytest.approx(0, abs=0.45))
    assert found.pf_interval[1] > 1.3 * found.pf_interval[0]


def test_a_weakest_link_over_a_life_with_a_sweep(run):
    variables = {"x": {"dist": "lognormal", "median": 1, "sigma": 0.1, "for": "i"}}
    keys = {"index": {"i": 50, "year": 3}, "time": "year", "design_points": {"load": [0.65, 0.68]}}
    model = {"python": lambda x, worn: worn * x.min(-1), "outputs": ["y"]}
    found = run(study("y(worn=1 - 0.01 * year) < load", variables=variables, models={"m": model}, **keys), *ROUGHLY)
    exact = 1 - Q(np.log(found["load"] / (1 - 0.01 * found.time)) / 0.1) ** 50
    assert (set(found.status.values), found.calls.sum() < 150) == ({"ok"}, True)
    np.testing.assert_allclose(found.pf_by_time, exact, rtol=0.2)


def test_a_coarse_model_spares_the_runs_that_no_order_would_need(run):
    weights = stats.uniform_direction(120).rvs(random_state=1)
    coarse = {"python": lambda x: 2 * x @ weights}
    source = of_many(lambda x: np.sinh(x @ weights), f"y > {np.sinh(3)}", count=len(weights), coarse=coarse)
    assert_right(run(source, *ROUGHLY), Q(3), len(weights))


@pytest.mark.parametrize("onset", [2, 2.9])
def test_a_coarse_model_that_misses_a_way_to_fail_gives_no_wrong_ok(run, onset):
    def response(x):
        return np.maximum(x @ ALONG, (x @ ACROSS - onset) * 3 / (3 - onset))

    found = run(of_many(response, "y > 3", coarse={"python": lambda x: x @ ALONG}), *ROUGHLY, "method.max_calls=70")
    assert found.status != "ok" or found.pf.item() == pytest.approx(2 * Q(3), rel=0.18)


def noisy(x):
    return x.sum(-1) / 60**0.5 + 0.085 * np.sin(1e3 * x @ ALONG)


def test_noise_and_ordinary_known_runs_leave_no_way_to_fail_unseen(run):
    def response(x):
        return noisy(x) + 8 * (x @ ACROSS > 2.6)

    x = np.random.default_rng(1).standard_normal((40, 60))
    header = ",".join([*(f"x[{i + 1}]" for i in range(60)), "y"])
    np.savetxt("known.csv", np.c_[x, response(x)], delimiter=",", header=header, comments="")
    source = of_many(response, "y > 3", coarse={"formulas": {"y": "sum_over(i, x)"}}, known_runs="known.csv")
    found = run(source, *ROUGHLY, "method.max_calls=60")
    assert (found.status != "ok", found.reused_calls) == (True, 40)


def test_a_rare_value_of_a_discrete_input_gets_runs(run):
    source = of_many(lambda x, k: noisy(x) + 6 * k, "y > 4")
    source["variables"]["k"] = {"dist": "bernoulli", "p": 1e-4}
    assert_right(run(source, *ROUGHLY), Q(4 / 1.0036**0.5) + 1e-4 * Q(-2), 100)


def test_far_runs_that_fail_are_counted_and_a_coarse_model_may_lack_values(run):
    """Only the far runs have so large a mean square, and most of them do."""
    coarse = {"python": lambda x: np.sqrt(x.sum(-1) / 60**0.5 + 3)}
    source = of_many(lambda x: np.where((x**2).mean(-1) > 7, np.nan, x.sum(-1) / 60**0.5), "y > 5", coarse=coarse)
    found = run(source, *ROUGHLY)
    assert (found.status, found.failed_calls > 0) == ("failed_calls", True)
    assert found.pf.item() == pytest.approx(Q(5), rel=0.18)


def test_a_model_that_feeds_itself_learns_each_known_run_once(run):
    source = of_many(lambda x, z: x.sum(-1) / 60**0.5 + 0.3 * z, "y(z=y) > 3.8")
    source["variables"]["z"] = STANDARD
    first = run(source, *ROUGHLY, "output=out")
    source["components"]["g1"]["fails_when"] = "y(z=y) > 4"
    assert_right(second := run(source, *ROUGHLY, "output=out"), Q(4 / np.hypot(1.3, 0.09)), 40)
    assert second.reused_calls <= first.calls


def test_many_inputs_that_move_together_are_not_wide(run, cli, monkeypatch):
    monkeypatch.setattr("cimrel.reliability.methods.kriging.learning.MAX_INPUTS", 50)
    Path("model.py").write_text("def f(p): return p.mean(-1)\n")
    model = {"python": "model.py:f", "outputs": ["y"]}
    source = study("y > 3", index={"i": 61}, define={"p": "a + b * (i - 31) / 61"}, models={"m": model})
    Path("s.yaml").write_text(json.dumps(source))
    assert "batch of" not in cli("check", "s.yaml").out
    assert_right(found := run("s.yaml", "method=kriging"), Q(3), 30)
    assert json.loads(found.attrs["config"])["method"]["max_calls"] == 200


def test_far_runs_meet_a_collapse_that_no_other_run_does(run):
    def response(x):
        if (x @ ACROSS > 4.5).any():
            raise RuntimeError("no convergence")
        return x.sum(-1) / 60**0.5

    coarse = {"formulas": {"y": "sum_over(i, x)"}}
    found = run(of_many(response, "y > 4.5", collapse_when={"pattern": "no convergence"}, coarse=coarse), *ROUGHLY)
    assert (found.status, "may have been missed" in found.message.item()) == ("unreliable", True)


def test_the_optimum_of_a_wide_model_with_a_coarse_one(client):
    source = of_many(lambda x, t: x.sum(-1) / 41**0.5 - t, "y > 0", count=41, coarse={"formulas": {"y": "x[1] - t"}})
    source |= {"target": {"beta": 2}, "optimize": {"minimize": "t", "over": {"t": {"lower": 1, "upper": 3}}}}
    found = cimrel.optimize(source, [*ROUGHLY, "output=out"], client=client).isel(design=0)
    assert (found.status, found.objective.item()) == ("ok", pytest.approx(2, abs=0.06))
    assert found.coarse_calls > 1000 > 100 > found.calls


def rippled(a, b):
    return a + 0.5 * np.sin(5 * b)


def test_a_coarse_model_serves_a_small_one_and_keeps_its_runs(run):
    b = np.linspace(-8, 8, 4001)
    exact = np.trapezoid(stats.norm.pdf(b) * Q((3.3 - 0.5 * np.sin(5 * b)) / 1.1), b)
    model = {"python": lambda a, b: rippled(a, b) + 0.1 * a, "outputs": ["y"]}
    alone = run(study("y > 3.3", models={"m": model}), "method=kriging", "output=out")
    for coarse in ({"python": rippled}, {"formulas": {"y": "a + size * sin(5 * b)"}}):
        source = study("y > 3.3", models={"m": model | {"coarse": coarse}}, constants={"size": 0.5})
        found = run(source, "method=kriging")
        assert (found.status, found.pf.item()) == ("ok", pytest.approx(exact, rel=0.04))
        assert found.calls < alone.calls
    assert run(source, "method=kriging", "output=out").reused_calls > 20


def test_a_misleading_coarse_model_of_a_small_one_gives_no_wrong_ok(run):
    model = {"python": lambda a, b: np.maximum(a, b), "outputs": ["y"], "coarse": {"formulas": {"y": "a"}}}
    found = run(study("y > 3", models={"m": model}), "method=kriging")
    assert (found.status, found.pf.item()) == ("ok", pytest.approx(1 - Q(-3) ** 2, rel=0.06))


@pytest.mark.parametrize(
    ("coarse", "says"),
    [
        ({}, "give either python or formulas"),
        ({"formulas": {"z": "a"}}, "unknown output 'z'"),
        ({"formulas": {"y": "a + b"}}, "unknown name 'b'"),
        ({"formulas": {"y": "a * t"}}, "depend on t, but the model's inputs are a"),
        ({"python": lambda a, b: a}, "takes b, but the model's inputs are a"),
        ({"python": lambda a: a.missing}, "fails at every point"),
        ({"python": lambda a: time.sleep(0.03) or a}, r"takes 0.0\d+ s for 1 point"),
    ],
)
def test_a_bad_coarse_model_is_refused_before_any_run(run, monkeypatch, coarse, says):
    monkeypatch.setattr("cimrel.pipeline.running.quick_models._COARSE_SECONDS", 0.02)
    model = {"python": lambda a: a, "outputs": ["y"], "coarse": coarse}
    with pytest.raises(cimrel.InputError, match=says):
        run(study("y > t", models={"m": model}, design_points={"t": 3}), "method=kriging", "output=out")
    assert not list(Path("out").rglob("*.log"))


def test_a_wide_model_that_collapses(run):
    def response(x):
        if (x.mean(-1) > 0.3).any():
            raise RuntimeError("no convergence")
        return x.mean(-1)

    source = of_many(response, "y > 0.5", collapse_when={"pattern": "no convergence"})
    found = run(source, "method=kriging", "method.tolerance=0.2", "method.max_calls=80").isel(design=0)
    assert found.status != "ok" or found.pf_interval[0] < Q(0.3 * 60**0.5) < found.pf_interval[1]
    assert found.pf.item() == pytest.approx(Q(0.3 * 60**0.5), rel=0.6)


@pytest.mark.slow
def test_the_slab_agrees_with_plain_runs_of_calculix(run):
    needs("ccx")
    found = run("slab", *ROUGHLY)
    assert (found.status, found.calls < 200) == ("ok", True)
    # That of 3,000 plain runs, with the load and the strength integrated exactly, and its 95% interval
    assert found.pf.item() == pytest.approx(0.0549, abs=np.hypot(0.0026, 0.1 * 0.0549))
    assert found.pf_interval[0, 0] < 0.0549 + 0.0026
    assert found.pf_interval[0, 1] > 0.0549 - 0.0026
