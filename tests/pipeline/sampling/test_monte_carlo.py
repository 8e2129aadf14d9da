import signal
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import STANDARD, estimate, normal, start, study, wait_until, within_sampling_error

import cimrel

SWEEP = study("a + b > t", "a - b > t", "b*b > t", design_points={"t": [1.0, 2.0, 3.0]})


def assert_same_counts(first, second):
    xr.testing.assert_equal(first[["failures", "joint_pf", "critical"]], second[["failures", "joint_pf", "critical"]])


def chunk_times(output):
    return {path: path.stat().st_mtime_ns for path in Path(output).glob("chunks/*/*/c*")}


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (study("S > R", variables={"R": normal(2, 1), "S": normal(4, 1)}), 0.92135),
        (study("a + 0.2*b^2 > 3"), 4.4541e-3),
        (study("X < 220", variables={"X": {"dist": "lognormal", "mean": 300, "std": 30}}), 1.1089e-3),
        (study("S > R", variables={"R": normal(5, 1), "S": normal(2, 0)}), stats.norm.sf(3)),
        (study("a + b > 2", correlation=[["a", "b", 0.5]]), stats.norm.sf(2 / 3**0.5)),
        (study("x > 9", variables={"x": {"dist": "gamma", "mean": 4, "std": 2}}), stats.gamma.sf(9, 4)),
        (study("a > 1", "b > 1", system="parallel"), stats.norm.sf(1) ** 2),
    ],
)
def test_known_probabilities(run, source, expected):
    results = run(source, "method.samples=3e5")
    assert within_sampling_error(results.pf, expected, 3e5)
    exact = stats.binomtest(results.failures.item(), 300_000).proportion_ci()
    np.testing.assert_allclose(results.pf_interval[0], exact, rtol=1e-7)


def test_two_of_four_rare_components(run):
    variables = {name: {"dist": "uniform", "lower": 0, "upper": 1} for name in "abcd"}
    source = study(
        *(f"{name} < 1e-3" for name in "abcd"), variables=variables, system={"fails_when": "atleast(2, g1, g2, g3, g4)"}
    )
    assert within_sampling_error(run(source, "method.samples=2e8").pf, 5.992003e-6, 2e8)


def test_no_failure_seen_is_no_certainty(run):
    results = run(study("a > 6"), "method.samples=1e4").isel(design=0)
    assert (results.pf, results.status) == (0, "no_failures")
    assert 3e-4 < results.pf_interval[1] < 4e-4


@pytest.mark.parametrize("store", ["states", "samples", "counts"])
def test_a_nan_is_neither_safe_nor_failed(run, store):
    for _ in ("fresh", "from the store"):
        results = run(study("a + 0*sqrt(a + 2) > 2.5"), f"store={store}", "output=out").isel(design=0)
        assert within_sampling_error(results.failed_calls / results.calls, stats.norm.cdf(-2), 1e6)
        as_safe, as_failed = stats.norm.sf(2.5), stats.norm.sf(2.5) + stats.norm.cdf(-2)
        assert results.pf_interval[0] < as_safe < results.pf < as_failed < results.pf_interval[1]
        assert (results.pf_bounds[:, 0] < results.pf).all()
        assert (results.pf_bounds[:, 1] > 2.8e-2).all()
        assert results.status == "failed_calls"


def test_a_nan_does_not_matter_where_another_component_decides(run):
    results = run(study("a > 1", "sqrt(1 - a) > 99"))
    assert within_sampling_error(results.pf, stats.norm.sf(1), 1e6)
    assert results.pf_interval.diff("side") < 0.002


THINNING = {"variables": {"r": normal(0.06, 0.02)}, "index": {"year": 10}, "time": "year"}


@pytest.mark.parametrize("others", [[], ["sqrt(1 - r * year) > 99"]])
def test_a_nan_does_not_undo_an_earlier_failure(others):
    """The wall fails below a quarter of its thickness, and has no stress once it is gone."""
    found = estimate("monte_carlo", study("1 / sqrt(1 - r * year) > 2", *others, **THINNING), samples=50_000)
    assert within_sampling_error(found.pf, stats.norm.sf(0.075, 0.06, 0.02), 50_000)
    assert found.extras["pf_by_time"].values[-1] == pytest.approx(found.pf)
    assert found.status == ("failed_calls" if others else "ok")


def test_a_nan_does_not_matter_where_other_evidence_does_not_hold():
    found = estimate("monte_carlo", study("a > 2", given=["a > 0", "sqrt(a) > 1"]), samples=50_000)
    assert within_sampling_error(found.extras["p_given"].values, stats.norm.sf(1), 50_000)
    assert found.status == "ok"


def test_a_design_with_no_value_at_all_is_exit_1(cli):
    result = cli("run", "study=quadratic", "study.components.G.fails_when=sqrt(-1 - X1^2) > 0", "output=out")
    assert result.status == 1
    assert cimrel.open_results("out").pf_interval.values.tolist() == [[0, 1]]


@pytest.mark.slow
def test_counts_do_not_depend_on_how_the_work_is_cut(run):
    expected = run(SWEEP, "method.samples=50001")
    for overrides in (["method.chunk_size=7777"], ["store=counts"], ["store=samples", "method.chunk_size=20000"]):
        assert_same_counts(run(SWEEP, "method.samples=50001", *overrides), expected)
    for cluster in (["cluster.workers=1"], ["cluster.workers=2", "cluster.processes=true"]):
        assert_same_counts(cimrel.run(SWEEP, ["method.samples=50001", f"output={cluster[0][-1]}", *cluster]), expected)
    alone = run(SWEEP, "method.samples=50001", "study.design_points.t=2")
    assert alone.failures[0] == expected.failures[1]
    assert run(SWEEP, "method.samples=50001", "seed=1").failures[0] != expected.failures[0]


def test_many_designs_share_few_files(run):
    results = run(study("a > t", design_points={"t": np.linspace(-1, 2, 1200)}), "method.samples=1e4", "output=out")
    assert (np.diff(results.failures) <= 0).all()
    assert within_sampling_error(results.pf, stats.norm.sf(results.t), 1e4)
    assert len(chunk_times("out")) < 20


@pytest.mark.parametrize("store", ["states", "samples", "counts"])
def test_more_samples_extend_the_stream(run, store):
    run(SWEEP, "method.samples=3e4", "output=out", f"store={store}")
    before = chunk_times("out")
    for samples in (50_000, 20_001):
        results = run(SWEEP, f"method.samples={samples}", "method.chunk_size=9000", "output=out", f"store={store}")
        assert_same_counts(results, run(SWEEP, f"method.samples={samples}"))
    assert before
    assert before.items() <= chunk_times("out").items()


def test_another_system_reuses_the_chunks_and_another_threshold_does_not(run):
    run(SWEEP, "output=out")
    before = chunk_times("out")
    assert_same_counts(run(SWEEP, "output=out", "study.system=parallel"), run(SWEEP, "study.system=parallel"))
    assert chunk_times("out") == before
    changed = "study.components.g1.fails_when=a > 0"
    assert_same_counts(run(SWEEP, "output=out", changed), run(SWEEP, changed))


@pytest.mark.slow
def test_a_killed_run_resumes_and_a_second_run_is_turned_away(run, cli):
    words = ["run", "study=side_impact", "method.samples=6e7", "method.chunk_size=2e6", "output=out"]
    with start(*words) as process:
        wait_until(lambda: len(chunk_times("out")) >= 3)
        process.send_signal(signal.SIGSTOP)
        second = cli(*words)
        process.kill()
    assert (second.status, "another run is using out" in second.err) == (1, True)
    assert not Path("out/results.zarr").exists()
    assert "samples came from the store" in cli(*words).err
    assert_same_counts(cimrel.open_results("out"), run("side_impact", "method.samples=6e7"))


def test_damaged_chunks_are_computed_again(run):
    expected = run(SWEEP, "method.chunk_size=250000", "output=out")
    first, second, third, _ = sorted(chunk_times("out"))
    first.write_bytes(first.read_bytes()[:-9])
    second.unlink()
    (third.parent / "zarr.json").write_text("{")
    assert_same_counts(run(SWEEP, "output=out"), expected)


def test_stored_samples_are_labelled_and_give_the_counts(run):
    results = run(SWEEP, "store=samples", "method.samples=5000", "method.chunk_size=1500", "output=out")
    x, g = results.X, xr.open_zarr("out/samples.zarr").G
    np.testing.assert_array_equal(g.sel(component="g1"), x.sel(variable="a") + x.sel(variable="b") - results.t)
    np.testing.assert_array_equal((g > 0).any("component").sum("sample"), results.failures)
    assert cimrel.open_results("out").X.shape == (3, 5000, 2)
    assert "X" not in run(SWEEP, "seed=1", "output=out")


def test_each_design_stops_when_it_is_precise_enough(run):
    source = study("a > t", design_points={"t": [1.0, 3.0, 4.0]})
    results = run(source, "method.target_cov=0.05", "method.samples=2e6")
    needed = stats.norm.cdf(results.t) / stats.norm.sf(results.t) / 0.05**2
    assert ((results.calls > 0.8 * needed) & (results.calls < 1.8 * needed))[:2].all()
    assert results.status.values.tolist() == ["ok", "ok", "budget"]
    assert_same_counts(results, run(source, "method.target_cov=0.05", "method.samples=2e6", "method.chunk_size=70001"))


@pytest.mark.slow
def test_sobol_intervals_are_narrower_and_still_cover(run):
    source, expected = study("a + b > 1"), stats.norm.sf(0.5**0.5)
    plain = run(source, "method.samples=32768").pf_interval.values[0]
    runs = [run(source, "method.samples=32768", "method.sampler=sobol", f"seed={seed}") for seed in range(8)]
    intervals = np.array([results.pf_interval.values[0] for results in runs])
    assert (np.diff(intervals) < np.diff(plain) / 2).all()
    assert ((intervals[:, 0] < expected) & (expected < intervals[:, 1])).sum() >= 6
    assert_same_counts(runs[0], run(source, "method.samples=32768", "method.sampler=sobol", "method.chunk_size=9999"))


def test_importance_of_dependent_components(run):
    # g2 implies g1. In series, a component decides wherever the other one works.
    results = run(study("a > 1", "a > 2", variables={"a": STANDARD})).isel(design=0)
    p1, p2 = stats.norm.sf([1, 2])
    assert within_sampling_error(results.failed_given_system, [1, p2 / p1], 1e6 * p1)
    assert within_sampling_error(results.critical, [1 - p2, 1 - p1], 1e6)


def test_monte_carlo_as_a_plain_function_gives_the_pipelines_counts(run):
    found = estimate("monte_carlo", SWEEP, design=2, samples=200_000, target_cov=0.03)
    results = run(SWEEP, "method.samples=2e5", "method.target_cov=0.03").isel(design=2)
    assert (found.pf, found.calls) == (results.pf, results.calls)
