"""Failure that G gives no sign of from the median. An answer must be right, or not `ok`."""

import json

import pytest
from scipy import stats
from support import DATA, STANDARD, estimate, study

Q = stats.norm.sf


def standard(count):
    return {f"x{i}": STANDARD for i in range(1, count + 1)}


CLIFFS = pytest.mark.parametrize(
    ("comparisons", "count", "expected"),
    [
        (["min(5.5 - x1, 20*(5 - x2)) < 0"], 2, Q(5.5) + Q(5)),
        (["min(5.5 - x1, 20*(5 - x7)) < 0"], 30, Q(5.5) + Q(5)),
        (["x1 + exp(4*(x7 - 4.5)) > 5.5"], 30, 4.607e-7),  # by quadrature
        (["x1 + where(x2 > 3.5, 10, 0) > 4.5"], 10, Q(4.5) + Q(3.5)),
    ],
)


@CLIFFS
@pytest.mark.parametrize("seed", range(3))
def test_importance_finds_a_cliff(comparisons, count, expected, seed):
    found = estimate("importance", study(*comparisons, variables=standard(count)), seed=seed)
    assert (found.status, found.pf) == ("ok", pytest.approx(expected, rel=0.15))


@CLIFFS
@pytest.mark.parametrize("method", ["subset", "form", "sorm"])
def test_a_cliff_is_found_or_flagged(method, comparisons, count, expected):
    options = {"target_cov": 0.3} if method == "subset" else {}
    found = estimate(method, study(*comparisons, variables=standard(count)), **options)
    assert found.status != "ok" or 1 / 1.5 < found.pf / expected < 1.5


@pytest.mark.parametrize("comparisons", [["min(4.5 - x1, 20*(4 - x7)) < 0"], ["x1 > 4.5", "max(x7, 3) > 4"]])
@pytest.mark.slow
def test_kriging_tries_the_variables_that_seem_idle(comparisons):
    found = estimate("kriging", study(*comparisons, variables=standard(10)), max_calls=60)
    assert found.status != "ok" or found.pf == pytest.approx(Q(4.5) + Q(4), rel=0.1)


def test_edr_flags_a_plateau():
    assert estimate("edr", study("max(a - 2, 0) > 0")).status == "unreliable"


HIDDEN = json.loads((DATA / "hidden/expected.json").read_text())
TOLERANCES = {"form": 0.35, "sorm": 0.25, "kriging": 0.1, "importance": 0.15}


def is_right(found, expected, method):
    return found.status == "ok" and abs(found.pf / expected - 1) < TOLERANCES[method]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "many_modes")) for name in HIDDEN]
)
@pytest.mark.parametrize("method", ["form", "sorm", "importance"])
def test_the_kinds_that_deceive(method, name):
    found = estimate(method, DATA / f"hidden/{name}.yaml")
    must_be_right = method == "importance" or name == "corner"
    assert is_right(found, HIDDEN[name]["pf"], method) or (found.status == "unreliable" and not must_be_right)


@pytest.mark.parametrize("method", TOLERANCES)
@pytest.mark.parametrize(
    ("switch", "chance"), [("x2 < -2.6", Q(2.6)), ("u > 0.997", 0.003), ("min(x2, -x4) > 1.5", Q(1.5) ** 2)]
)
@pytest.mark.parametrize("count", [4, pytest.param(20, marks=pytest.mark.slow)])
def test_a_load_that_is_switched_on_in_a_tail(method, switch, chance, count):
    variables = standard(count) | {"u": {"dist": "uniform", "lower": 0, "upper": 1}}
    budget = {"max_calls": 50 + 3 * count} if method == "kriging" else {}
    found = estimate(method, study(f"x1 + where({switch}, 2 + x3, 0) > 4.5", variables=variables), **budget)
    expected = (1 - chance) * Q(4.5) + chance * Q(2.5 / 2**0.5)
    assert is_right(found, expected, method) or (found.status != "ok" and method != "importance")


@pytest.mark.parametrize("seed", [1, 11, 21])
def test_a_switch_that_kriging_meets_by_chance_is_followed_or_flagged(seed):
    """With these seeds, a run or two meet it where the load that it lets in is small."""
    source = study("x1 + where(x2 < -2.6, 2 + x3, 0) > 4.5", variables=standard(8))
    found = estimate("kriging", source, seed=seed, max_calls=74)
    assert found.status != "ok" or is_right(found, Q(-2.6) * Q(4.5) + Q(2.6) * Q(2.5 / 2**0.5), "kriging")


@pytest.mark.parametrize("count", range(5, 31, 3))
@pytest.mark.parametrize("switch", ["u > 0.997", "min(x2, -x4) > 1.5"])
def test_forms_check_meets_a_region_that_its_tail_test_has_shown(switch, count):
    variables = standard(count) | {"u": {"dist": "uniform", "lower": 0, "upper": 1}}
    assert estimate("form", study(f"x1 + where({switch}, 2 + x3, 0) > 4.5", variables=variables)).status == "unreliable"


def test_importance_on_a_plateau_and_where_nothing_fails():
    assert is_right(estimate("importance", study("max(a - 3.5, 0) > 0")), Q(3.5), "importance")
    never = estimate("importance", study("sin(a) > 2"))
    assert (never.status, never.pf, "max_calls" in never.message) == ("no_failures", 0, False)


@pytest.mark.parametrize("method", ["form", "sorm"])
def test_the_rarer_outcome_is_judged(method):
    """Survival has half the probability that the plane gives it."""
    found = estimate(method, study("where(b > 0, a, -9) < 3"))
    assert found.status != "ok" or abs((1 - found.pf) / (Q(3) / 2) - 1) < TOLERANCES[method]
    low, high = estimate(method, study("a + 0.01 * b**2 < 3")).extras["pf_check_interval"].values
    assert 1 - 1.3 * Q(3) < low < 1 - Q(2.99) < high < 1 - 0.7 * Q(3)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "least"), [("form", 18), ("sorm", 34), ("importance", 40)])
def test_the_census(method, least):
    found = [(estimate(method, case["study"]), case["pf"]) for case in json.loads((DATA / "census.json").read_text())]
    marked_ok = [is_right(each, pf, method) for each, pf in found if each.status == "ok"]
    assert (all(marked_ok), len(marked_ok) >= least) == (True, True)
