from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats
from support import FOUR_BRANCH, FOUR_BRANCH_PF, PAPERS, STANDARD, estimate, normal, study

from cimrel.reliability.methods.kriging import process
from cimrel.reliability.methods.kriging.stopping import StoppingRule
from cimrel.reliability.methods.metamodel import cvmls, regions
from cimrel.reliability.methods.metamodel.steps import needed_samples
from cimrel.reliability.probability.points import maximin

Q = stats.norm.sf
AS_ONE = study(f"max({', '.join(FOUR_BRANCH)}) > 0")
AS_FOUR = study(*(f"{g} > 0" for g in FOUR_BRANCH))


def covers(results, expected):
    return ((results.pf_interval[:, 0] <= expected) & (expected <= results.pf_interval[:, 1])).all()


@pytest.mark.parametrize(
    ("source", "expected", "calls", "error"),
    [
        (AS_FOUR, FOUR_BRANCH_PF, 40, 0.03),
        (AS_ONE, FOUR_BRANCH_PF, 80, 0.05),
        ("bracket", PAPERS["bracket"]["reference"]["pf"][0], 60, 0.05),
        ("absorber", PAPERS["absorber"]["reference"]["pf"][0], 150, 0.05),
        (study("a + b + c > 8.5", variables=dict.fromkeys("abc", STANDARD)), Q(8.5 / 3**0.5), 40, 0.03),
        (study("a > 2", "b > 2", "a + b < 0", system={"fails_when": "g1 & (g2 | g3)"}), Q(2) ** 2 * 1.5, 40, 0.03),
    ],
)
def test_kriging_is_frugal(run, source, expected, calls, error):
    results = run(source, "method=kriging")
    assert (results.status, results.calls <= calls) == ("ok", True)
    assert results.pf.item() == pytest.approx(expected, rel=error)
    assert results.history_calls[0, -1] == results.calls
    assert (
        (results.pf_bounds[:, :, 0] <= results.pf * 1.000001) & (results.pf <= results.pf_bounds[:, :, 1] * 1.000001)
    ).all()


@pytest.mark.slow
def test_one_surrogate_serves_a_sweep_whose_parameters_enter_the_model(run):
    grid = {"m": [0, 0.5, 1], "t": [2.5, 3, 3.5, 4]}
    results = run(
        study("a + b/t > t", variables={"a": normal("m", 1), "b": STANDARD}, design_points={"grid": grid}),
        "method=kriging",
    )
    assert covers(results, Q((results.t - results.m) / np.hypot(1, 1 / results.t)))
    assert results.calls.sum() <= 50


@pytest.mark.parametrize(
    ("method", "source", "options", "status"),
    [
        ("kriging", AS_ONE, ["method.max_calls=18"], "budget"),
        ("kriging", study("a > 50"), [], "no_failures"),
        ("kriging", study("x0 > 3", variables={f"x{i}": STANDARD for i in range(2001)}), [], "too_many_variables"),
        ("kriging", study("sqrt(-1 - a*a) > 0"), [], "failed_calls"),
        ("metamodel", AS_ONE, ["method.max_calls=40"], "budget"),
        ("metamodel", study("a > 50"), ["method.max_samples=1e5", "method.max_calls=90"], "no_failures"),
        ("metamodel", study("sqrt(-1 - a*a) > 0"), [], "failed_calls"),
    ],
)
def test_what_cannot_be_done_ends_in_a_status(run, method, source, options, status):
    results = run(source, f"method={method}", *options)
    assert results.status == status
    assert status != "budget" or results.calls == int(options[0].split("=")[1])


@pytest.mark.parametrize("method", ["kriging", "metamodel"])
def test_failed_runs_are_survived_and_stored_runs_replayed(run, method):
    def model(a):
        return np.where(a < -2, np.nan, a)

    source = study("y > 2.5", models={"m": {"python": model, "outputs": ["y"]}})
    results = run(source, f"method={method}", "output=out")
    assert results.pf.item() == pytest.approx(Q(2.5), rel=0.1)
    assert results.pf_interval[0, 0] < Q(2.5) < 2 * Q(2.5) < results.pf_interval[0, 1]
    assert results.status != "ok"
    stored = sorted(Path("out/evaluations").glob("*/*"))
    assert run(source, f"method={method}", "output=out").pf == results.pf
    assert sorted(Path("out/evaluations").glob("*/*")) == stored


@pytest.mark.parametrize("kernel", process.KERNELS)
def test_the_likelihoods_gradient(kernel):
    rng = np.random.default_rng(0)
    x, theta = rng.normal(size=(15, 3)), np.array([0.3, 0.8, 1.2, -1, -5])
    _, slope = process._cost(theta, x, np.sin(x).sum(axis=1), kernel)
    np.testing.assert_allclose(
        slope,
        optimize.approx_fprime(theta, lambda t: process._cost(t, x, np.sin(x).sum(axis=1), kernel)[0]),
        rtol=1e-3,
        atol=1e-4,
    )


def test_the_metamodel_method_matches_monte_carlo_on_the_same_samples(run):
    results = run(AS_FOUR, "method=metamodel")
    sampled = run(AS_FOUR, f"method.samples={int(results.samples.item())}")
    assert results.samples >= needed_samples(results.pf.item(), 0.1)
    np.testing.assert_allclose(results.joint_pf, sampled.joint_pf, atol=0.01 * FOUR_BRANCH_PF)
    assert (results.status, results.calls < 200) == ("ok", True)


def test_the_absorber_has_separate_clusters():
    found = estimate("metamodel", "absorber", samples=40_000)
    assert found.extras["clusters"].values >= 2
    assert found.interval[0] < PAPERS["absorber"]["reference"]["pf"][0] < found.interval[1]


def test_the_papers_sample_size():
    assert needed_samples(0.00021, 0.1) == pytest.approx(1.83e6, rel=1e-3)


def test_maximin_takes_the_boundary_first():
    assert maximin(np.linspace(0, 1, 9)[:, None], 3, np.array([[0.4]])) == [8, 0, 6]


def test_moving_least_squares_reproduces_a_quadratic():
    x, at = np.random.default_rng(0).normal(size=(2, 30, 3))
    fitted = cvmls.fit(x, 1 + x[:, 0] * x[:, 1] - x[:, 2] ** 2, np.ones(30))
    np.testing.assert_allclose(fitted(at), 1 + at[:, 0] * at[:, 1] - at[:, 2] ** 2, atol=1e-6)


def test_clusters_are_counted_and_a_stray_is_left_out():
    rng = np.random.default_rng(0)
    labels = regions.clusters(np.vstack([*(rng.normal(c, 0.3, (300, 2)) for c in (0, 5, 10)), [[30, 0]]]))
    assert (labels.max(), labels[-1]) == (2, regions.STRAY)


def test_kriging_stops_when_accurate_and_confirmed_by_twelve_calls_in_a_row():
    rule = StoppingRule(tolerance=0.04)
    assert rule.after(12, [0.01, 0.3], contradicted=False) == rule  # one design is not nearly accurate
    nearly = rule.after(8, [0.01, 0.15], contradicted=False)
    confirmed = nearly.after(4, [0.01, 0.05], contradicted=False)
    assert [each.is_met([0.01, 0.04]) for each in (rule, nearly, confirmed)] == [False, False, True]
    assert not confirmed.is_met([0.01, 0.05])
    assert confirmed.after(4, [0.01], contradicted=True) == rule
