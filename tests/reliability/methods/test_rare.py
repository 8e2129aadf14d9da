import json

import numpy as np
import pytest
from scipy import stats
from support import DATA, FOUR_BRANCH, FOUR_BRANCH_PF, STANDARD, estimate, study

Q = stats.norm.sf
BOTH = pytest.mark.parametrize("method", ["subset", "importance"])
TEN = {f"x{i}": STANDARD for i in range(10)}


@BOTH
@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (study(f"{' + '.join(TEN)} > 5*sqrt(10)", variables=TEN), Q(5)),
        (study("8*b - a^2 > 16", "16*a - b > 32", system="parallel"), 4.14857e-5),
        (study(*(f"{x} > 4" for x in TEN), variables=TEN), 10 * Q(4)),
        (study("1e9*a > 4e9", "1e-6*b > 4e-6"), 2 * Q(4)),
        (study("exp(3*a) > exp(12)", "b > 4"), 2 * Q(4)),
        (study(*(f"x{i} > 3.090232" for i in range(4)), variables=TEN, system={"k_out_of_n": 3}), 5.992003e-6),
        (study("100 > a"), 1),
    ],
)
def test_known_probabilities(method, source, expected):
    found = estimate(method, source)
    assert (found.status, found.extras["pf_cov"].values <= 0.05) == ("ok", True)
    assert found.pf == pytest.approx(expected, rel=0.15)


@BOTH
@pytest.mark.slow
def test_intervals_cover(method):
    source = study(*(f"{g} > 0" for g in FOUR_BRANCH))
    intervals = np.array([estimate(method, source, seed=seed, target_cov=0.1).interval for seed in range(100)])
    assert ((intervals[:, 0] < FOUR_BRANCH_PF) & (intervals[:, 1] > FOUR_BRANCH_PF)).mean() >= 0.88


@BOTH
def test_what_the_samples_cannot_tell_is_nan(method):
    found = estimate(method, study("a > 2.5", "b > 2.5", "a < -5", system={"fails_when": "g1 & g2"}))
    assert found.joint_pf[0, 1] == pytest.approx(found.pf)
    assert np.isnan(found.joint_pf[2, 2])
    assert np.isnan(found.joint_pf[0, 0]) or found.joint_pf[0, 0] == pytest.approx(Q(2.5), rel=0.5)


@BOTH
@pytest.mark.parametrize("budget", [100, 3000, 9000])
def test_the_budget_is_hard(method, budget):
    found = estimate(method, study("a > 4"), max_calls=budget, target_cov=0.001)
    assert (found.status, found.calls <= budget) == ("budget", True)


@BOTH
def test_a_system_that_cannot_fail(method):
    found = estimate(method, study("x > 2", variables={"x": {"dist": "uniform", "lower": 0, "upper": 1}}))
    assert (found.pf, found.status) == (0, "no_failures")
    assert found.interval[1] > 0


@BOTH
def test_calls_without_a_value_widen_the_interval(run, method):
    results = run(study("a + 0*sqrt(a + 2) > 3"), f"method={method}")
    assert results.status == "failed_calls"
    assert results.pf_interval[0, 1] > Q(3) + Q(2)
    assert results.pf.item() == pytest.approx(Q(3), rel=0.15)


@pytest.mark.parametrize(("name", "known"), json.loads((DATA / "public/expected.json").read_text()).items())
def test_importance_sampling_on_the_public_problems(name, known):
    found = estimate("importance", DATA / f"public/{name}.yaml")
    assert found.status == "ok"
    assert found.pf == pytest.approx(
        known["pf"], rel=4 * 0.05
    )  # four times the coefficient of variation that it aims at
