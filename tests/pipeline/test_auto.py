"""`method=auto`, and what FORM and SORM spend."""

import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import DATA, STANDARD, estimate, lines, normal, problem_of, shell_study, study

import cimrel
from cimrel.pipeline.clusters.pool import Pool
from cimrel.pipeline.config.compose import AUTO, compose_job
from cimrel.pipeline.context import Context
from cimrel.pipeline.progress import Progress
from cimrel.pipeline.running.choosing import why_slow
from cimrel.pipeline.storage.output import Output
from cimrel.reliability.methods.auto import PlainTrial, opinion
from cimrel.reliability.methods.protocol import Estimate

Q = stats.norm.sf


def test_each_design_gets_its_own_method(run, cli):
    source = study("a + b > t", design_points={"t": [2, 8]})
    found = run(source, "method=auto", "output=out")
    assert (found.method_used.values.tolist(), set(found.status.values)) == (["monte_carlo", "importance"], {"ok"})
    np.testing.assert_allclose(found.pf, Q(found.t / 2**0.5), rtol=0.06)
    assert "too few failures; confirmed by subset" in found.message[1].item()
    xr.testing.assert_equal(run(source, "method=auto", "output=out"), found)
    assert "importance" in cli("show", "out").out
    assert [cli("report", "out", "--design", design).status for design in (0, 1)] == [0, 0]
    assert run(source, "method=auto", "method.max_calls=3000").calls.max() <= 3000


def test_plain_samples_stop_early_where_they_cannot_reach_the_target(run):
    found = run(study("a + b > t", design_points={"t": [4.5, 6.2, 9]}), "method=auto", "method.target_cov=0.01")
    assert found.method_used.values.tolist() == ["monte_carlo", "importance", "importance"]
    assert "confirmed by monte_carlo" in found.message[1].item()
    assert (found.calls[1:] < found.calls[0]).all()
    np.testing.assert_allclose(found.pf, Q(found.t / 2**0.5), rtol=0.04)


@pytest.mark.parametrize(
    ("b", "is_slow"),
    [
        ({"dist": "gamma", "mean": "20 + a", "std": 3}, False),
        ({"dist": "gamma", "mean": "20 + a", "std": "c"}, True),
        ({"dist": "poisson", "mu": "200 + 10 * a"}, True),
    ],
)
def test_fewer_plain_samples_are_tried_where_numpy_draws_a_variable(b, is_slow):
    plain, varying = (
        PlainTrial.of(
            problem_of(study("b > 300", variables={"a": STANDARD, "c": normal(3, 0.1), "b": each})), 0.02, None
        )
        for each in (STANDARD, b)
    )
    assert (varying.samples < plain.samples / 10) == (varying.guarding < plain.guarding / 10) == is_slow


def test_a_few_samples_under_rare_evidence_settle_nothing_by_all_failing(run):
    source = study("b > t", given=["a > p"], design_points={"p": [3.2, 3.6, 4.4, 0], "t": [-1, -0.5, -1, -9]})
    found = run(source, "method=auto")
    np.testing.assert_allclose(found.pf, Q(found.t), rtol=0.08)
    assert (set(found.status.values), found.method_used[-1]) == ({"ok"}, "monte_carlo")


def test_early_times_get_samples_of_their_own(run):
    keys = {"index": {"year": 4}, "time": "year", "design_points": {"t": [3, 7, 6]}}
    found = run(study("a + year > t", **keys), "method=auto")
    assert (set(found.method_used.values), set(found.status.values)) == ({"monte_carlo"}, {"ok"})
    assert ["early times by importance" in text for text in found.message.values] == [False, True, True]
    np.testing.assert_allclose(found.pf_by_time, Q(found.t - found.time), rtol=0.5)


def test_a_time_at_which_nothing_can_fail_keeps_a_bound(run):
    variables = {"a": {"dist": "uniform", "lower": 0, "upper": 1}}
    found = run(study("a * year > 1.5", variables=variables, index={"year": 2}, time="year"), "method=auto").squeeze()
    assert (found.status, found.pf.item()) == ("ok", pytest.approx(0.25, rel=0.08))
    assert (found.pf_by_time_interval[0, 0], "did not resolve" in found.message.item()) == (0, True)
    assert found.pf_by_time_interval[0, 1] < 1e-3


def test_a_program_gets_kriging(run):
    found = run(shell_study(comparison="y > 6"), "method=auto")
    assert (found.method_used, found.pf.item()) == ("kriging", pytest.approx(Q(6 / 2**0.5), rel=0.05))
    assert found.calls == len(lines("starts")) < 50


def test_a_function_is_timed_once(run):
    pause = Path("pause").absolute()
    model = {"python": lambda a, b: time.sleep(float(pause.read_text())) or a + b, "outputs": ["y"]}
    source, used = study("y > 6", models={"m": model}), []
    for seconds, output in (("0.03", "slow"), ("0", "slow"), ("0", "quick")):
        pause.write_text(seconds)
        found = run(source, "method=auto", f"output={output}")
        assert (found.status, found.pf.item()) == ("ok", pytest.approx(Q(6 / 2**0.5), rel=0.15))
        used.append(found.method_used.item())
    assert used == ["kriging", "kriging", "importance"]


@pytest.mark.parametrize(
    ("interval", "says"), [((0.8, 1.2), "agrees"), ((1.5, 2), "finds more"), ((0.3, 0.4), "none"), ((0, 9), "none")]
)
def test_what_confirms_an_estimate(interval, says):
    own, other = (Estimate(1, np.eye(1), 0, interval=each) for each in ((0.95, 1.05), interval))
    assert opinion(own, other) == says


@pytest.mark.parametrize(("name", "most"), [("truss", 1200), ("side_impact", 6000)])
def test_sorm_spends_few_calls_on_many_components(run, name, most):
    found = run(name, "method=sorm")
    assert (found.calls.sum() <= most, set(found.status.values)) == (True, {"ok"})


@pytest.mark.parametrize("most", [2, 60, 75])
def test_form_keeps_to_its_budget(most):
    found = estimate("form", DATA / "hidden/corner.yaml", max_calls=most)
    assert (found.calls <= most, found.status, "method.max_calls" in found.message) == (True, "budget", True)


def test_chains_of_designs_do_not_depend_on_the_cluster(run):
    source = study("a + 0.1 * b**2 + b > t", design_points={"t": np.linspace(3, 4, 11).tolist()})
    chained, apart = run(source, "method=sorm"), run(source, "method=sorm", "method.frugal=false")
    np.testing.assert_allclose(chained.pf, apart.pf, rtol=1e-3)
    assert chained.calls.sum() < apart.calls.sum()
    xr.testing.assert_equal(cimrel.run(source, ["method=sorm", "cluster.workers=1"]), chained)


@pytest.mark.parametrize("method", ["form", "sorm"])
def test_the_sensitivities_of_a_corner(run, method):
    comparisons = "a - 0.04 * b**2 > t", "b - 0.04 * a**2 > 2"
    source = study(*comparisons, system="parallel", design_points={"t": [1.95, 2, 2.05]})
    found = run(source, f"method={method}", "method.sensitivities=true")
    assert found.dpf_dparameter[1, 0].item() == pytest.approx((found.pf[2] - found.pf[0]).item() / 0.1, rel=0.05)


def test_bounds_that_exclude_pf_say_why(run):
    found = run(study("a - 0.04 * b**2 > 2", "b - 0.04 * a**2 > 2", "a + b > 3", system="parallel"), "method=sorm")
    lower, upper = found.pf_bounds.values[0].T
    assert ((found.pf.item() < lower) | (found.pf.item() > upper)).any() == (
        "outside the bounds" in found.cim_message.item()
    )


@pytest.mark.parametrize(("seconds", "is_slow"), [([0.03, None, *[0.03] * 6], True), ([0.03] * 3 + [0] * 5, False)])
def test_neither_a_failed_call_nor_a_busy_moment_decides_what_is_slow(client, seconds, is_slow):
    log = Path("calls").absolute()

    def model(a, b):
        pause = seconds[len(lines(log))]
        with log.open("a") as calls:
            print(a, file=calls)
        time.sleep(pause)  # None fails at once
        return a + b

    job = compose_job(study("y > 6", models={"m": {"python": model, "outputs": ["y"], "vectorized": False}}), [AUTO])
    with Pool(job.cluster, client) as pool:
        assert bool(why_slow(Context(job, Output(job.output), pool, Progress("", shown=False)))) == is_slow
