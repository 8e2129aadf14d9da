"""Indices, time and evidence."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import STANDARD, estimate, lines, normal, problem_of, study, within_sampling_error

import cimrel

Q = stats.norm.sf
REDUCTIONS = {
    "max_over": lambda terms: f"max({', '.join(terms)})",
    "min_over": lambda terms: f"min({', '.join(terms)})",
    "sum_over": lambda terms: f"({' + '.join(terms)})",
    "mean_over": lambda terms: f"(({' + '.join(terms)}) / {len(terms)})",
}


@given(
    st.lists(st.integers(0, 9), min_size=2, max_size=4, unique=True),
    st.integers(2, 3),
    st.sampled_from(list(REDUCTIONS)),
    st.sampled_from("+-*"),
    st.sampled_from(["all", "any", "atleast"]),
    st.booleans(),
)
def test_an_indexed_study_is_the_same_study_written_out(bars, count, reduction, op, gate, is_field):
    cases, opening = range(1, count + 1), "atleast(2, " if gate == "atleast" else f"{gate}("
    field = {"autocorrelation": {"model": "exponential", "length": 4}} if is_field else {}
    indexed = {
        "index": {"bar": bars, "case": count},
        "constants": {"area": {"for": "bar", "values": [1 + bar / 8 for bar in bars]}},
        "variables": {
            "r": normal("area", 0.5) | {"for": "bar"} | field,
            "w": normal("case", 1) | {"for": ["case", "bar"]},
        },
        "components": {"g": {"fails_when": f"{reduction}(case, w {op} area * bar) > r + w[1, {bars[0]}]"}},
        "system": {"fails_when": f"{opening}g)"},
    }
    pairs = [[f"r{a}", f"r{b}", np.exp(-abs(a - b) / 4)] for a in bars for b in bars if a < b and is_field]
    terms = {bar: [f"(w{case}_{bar} {op} {1 + bar / 8} * {bar})" for case in cases] for bar in bars}
    written = {
        "variables": {f"r{bar}": normal(1 + bar / 8, 0.5) for bar in bars}
        | {f"w{case}_{bar}": normal(case, 1) for case in cases for bar in bars},
        "correlation": pairs,
        "components": {
            f"g{b}": {"fails_when": f"{REDUCTIONS[reduction](terms[b])} > r{b} + w1_{bars[0]}"} for b in bars
        },
        "system": {"fails_when": f"{opening}{', '.join(f'g{bar}' for bar in bars)})"},
    }
    first, second = (estimate("monte_carlo", source, samples=300) for source in (indexed, written))
    assert first.pf == second.pf
    np.testing.assert_array_equal(first.joint_pf, second.joint_pf)


FIELD = {
    "index": {"x": {"from": 1, "to": 500}},
    "variables": {"r": STANDARD | {"for": "x", "autocorrelation": {"model": "gaussian", "length": 200, "floor": 0.4}}},
    "components": {"g": {"fails_when": "mean_over(x, r) > 2"}},
}


@pytest.mark.parametrize("method", ["form", pytest.param("kriging", marks=pytest.mark.slow)])
def test_a_smooth_field_of_500_points_has_few_dimensions(method):
    x = np.arange(500)
    matrix = 0.4 + 0.6 * np.exp(-(((x[:, None] - x) / 200) ** 2))
    inputs = problem_of(FIELD).inputs(0)
    assert len(inputs.coordinates) < 20
    np.testing.assert_allclose(inputs.factor @ inputs.factor.T, matrix, atol=1e-9)
    found = estimate(method, FIELD)
    assert (found.status, found.pf) == ("ok", pytest.approx(Q(2 / matrix.mean() ** 0.5), rel=0.03))


def over_years(*comparisons, years=4, **keys):
    variables = {"a": STANDARD | {"for": "year"}, "b": STANDARD | {"for": "year"}, "c": STANDARD}
    return study(*comparisons, variables=variables, index={"year": years}, time="year", **keys)


def by_year(p, years=4):
    return 1 - (1 - p) ** np.arange(1, years + 1)


@pytest.mark.parametrize("method", ["monte_carlo", "importance", "subset", "form", "kriging"])
def test_the_members_of_a_parallel_system_may_fail_in_different_years(method):
    found = estimate(method, over_years("a > 2", "b > 1.5", system="parallel"))
    expected = by_year(Q(2)) * by_year(Q(1.5))
    assert (found.status, found.pf) == ("ok", pytest.approx(expected[-1], rel=0.1))
    np.testing.assert_allclose(found.extras["pf_by_time"].values[1:], expected[1:], rtol=0.2)
    assert found.joint_pf[0, 1] == pytest.approx(found.pf, rel=0.03)


def test_the_kernel_and_numpy_count_the_same_histories(run):
    source = over_years(
        "a > 2 - year/4", "b + c > 1.5", "sqrt(c + 3) > 2", system={"k_out_of_n": 2}, given=["c + a[1] < 1"]
    )
    kernel, numpy = (run(source, "method.samples=3e4", f"store={store}") for store in ("counts", "samples"))
    xr.testing.assert_equal(kernel, numpy.drop_dims("sample"))
    assert kernel.status == "failed_calls"


@pytest.mark.parametrize("method", ["form", "edr", "monte_carlo"])
def test_basic_events_may_occur_each_year(method):
    source = over_years("c > 1", system={"fails_when": "g1 & flood | fire"})
    source["components"] |= {"flood": {"probability": 0.1, "for": "year"}, "fire": {"probability": "0.001 * year"}}
    found = estimate(method, source)
    by_time = found.extras["pf_by_time"].values
    expected = 1 - (1 - Q(1) * by_year(0.1)) * np.cumprod(1 - 0.001 * np.arange(1, 5))
    assert found.pf == pytest.approx(expected[-1], rel=0.02)
    if method == "edr":
        assert (np.isnan(by_time).all(), "gives no pf_by_time" in found.message) == (True, True)
    else:
        np.testing.assert_allclose(by_time, expected, rtol=0.03)


def test_the_store_does_not_grow_with_the_histories_and_resumes_by_system(run, cli):
    source = over_years("a > 2", "b > 2", years=50)
    run(source, "method.samples=1e5", "output=out")
    assert max(path.stat().st_size for path in Path("out").glob("chunks/*/*/c.*")) < 3000
    assert cli("reanalyze", "out", "--system", "parallel").status == 0
    offline, again = (
        cimrel.open_results("out-reanalyzed"),
        run(source, "method.samples=1e5", "study.system=parallel", "output=out"),
    )
    assert (offline.pf, offline.pf_by_time.isnull().all(), "needs a new run" in offline.message.item()) == (
        again.pf,
        True,
        True,
    )
    assert within_sampling_error(again.pf_by_time[0], by_year(Q(2), 50) ** 2, 1e5)


@pytest.mark.parametrize("method", ["monte_carlo", "importance", "subset", "form", "kriging"])
def test_rare_evidence(method):
    """P(a + b > 5 | a > 3.1), for standard normals."""
    source = study("a + b > 5", "b > 1", given=["a > 3.1"], system={"fails_when": "g1"})
    found = estimate(method, source, **({"samples": 10**7} if method == "monte_carlo" else {}))
    expected = integrate.quad(lambda a: stats.norm.pdf(a) * Q(5 - a), 3.1, 12)[0] / Q(3.1)
    assert (found.status, found.extras["p_given"].values) == ("ok", pytest.approx(Q(3.1), rel=0.03))
    assert found.pf == pytest.approx(expected, rel=0.12)
    assert found.joint_pf[0, 0] == pytest.approx(found.pf, rel=0.01)
    if method != "form":
        low, high = found.interval
        assert 0.02 < (high - low) / expected < 0.25
        assert abs(expected - found.pf) < 0.75 * (high - low)


@pytest.mark.parametrize("method", ["monte_carlo", "importance", "form", "kriging"])
def test_evidence_that_never_held_is_a_status(run, method):
    results = run(study("a > 1", given=["b > 1", "b < t"], design_points={"t": [0, 2]}), f"method={method}")
    assert results.status.values.tolist() == ["evidence_never_held", "ok"]
    np.testing.assert_allclose(results.pf, [np.nan, Q(1)], rtol=0.1)


def test_evidence_on_a_models_output(run):
    models = {"m": {"python": lambda a, b: a + b, "outputs": ["y"]}}
    results = run(study("y > 2", given=["y > 1"], models=models), "method=kriging")
    assert (results.status, results.pf.item()) == ("ok", pytest.approx(Q(2**0.5) / Q(0.5**0.5), rel=0.04))


def arrays(model):
    variables = {"P": STANDARD | {"for": "node"}, "c": STANDARD}
    return study("y > 1", variables=variables, index={"node": 2, "bar": 3}, models={"m": model})


AS_FORMULA = study(
    "P[1] * bar + P[2] > 1", variables={"P": STANDARD | {"for": "node"}, "c": STANDARD}, index={"node": 2, "bar": 3}
)


@pytest.mark.parametrize(
    "model",
    [
        {"python": lambda P, bar: P[:, :1] * bar + P[:, 1:], "outputs": {"y": {"for": "bar"}}},
        {
            "python": lambda P: [P[0] * k + P[1] for k in (1, 2, 3)],
            "vectorized": False,
            "outputs": {"y": {"for": "bar"}},
        },
        {
            "command": [
                "awk",
                "-v",
                "a={{ P[1] }}",
                "-v",
                "b={{ P[2] }}",
                'BEGIN {for (k = 1; k < 4; k++) print "y", a*k + b}',
            ],
            "outputs": {"y": {"regex": r"y (\S+)", "for": "bar"}},
        },
        {
            "command": ["awk", "-F,", "NR > 1 {print $1 + $2, 2*$1 + $2, 3*$1 + $2}", "points.csv"],
            "batch": {"size": 7},
            "outputs": {"y": {"for": "bar"}},
        },
    ],
)
def test_models_take_and_give_arrays(run, model):
    found, expected = (run(source, "method.samples=20") for source in (arrays(model), AS_FORMULA))
    xr.testing.assert_equal(found.joint_pf, expected.joint_pf)


@pytest.mark.parametrize(
    "model",
    [
        {"python": lambda P: np.ones((3, len(P))), "outputs": {"y": {"for": "bar"}}},
        {"python": lambda P: P, "vectorized": False, "outputs": {"y": {"for": "bar"}}},
        {"command": ["echo", "{{ P[1] }}", "{{ P[2] }}"], "outputs": {"y": {"for": "bar"}}},
    ],
)
def test_an_array_of_the_wrong_shape_names_its_index(run, model):
    with pytest.raises(cimrel.RunError, match="the index bar has 3"):
        run(arrays(model), "method.samples=20")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"constants": {"k": {"for": "bar", "values": [1, 2]}}},
            "constants.k.values: has 2 entries, but the index bar has 3",
        ),
        (
            {"variables": {"P": normal("bar", 1) | {"for": "node"}}},
            "variables.P.mean: runs over the index bar, but must be only",
        ),
        (
            {"variables": {"P": STANDARD | {"for": "nodes"}}},
            "variables.P.for: unknown index 'nodes'; did you mean 'node'",
        ),
        ({"define": {"k": "P[3]"}}, "define.k: P runs over the index node (1 to 2), which has no value 3"),
        ({"define": {"k": "sum_over(bar, P)"}}, "does not run over the index bar"),
        ({"correlation": [["P", "c", 0.1]]}, "correlation.0: P runs over the index node; name a member"),
        ({"system": {"fails_when": "g1 | g1[1]"}}, "g1 is a family; put it inside all(...)"),
        ({"time": "node"}, "time: no component runs over the index node"),
        (
            {"models": {"m": {"command": ["echo", "{{ P }}"], "outputs": {"y": {}}}}},
            "command: P runs over the index node",
        ),
        ({"index": {"node": 10**12, "bar": 3}}, "index.node: has more values than the limit"),
        ({"index": {"node": 2, "bar": 3000}}, "over bar, there are 3,000 components; the limit is 2,000"),
        (
            {"index": {"node": 5000, "bar": 5000}, "define": {"k": "P * bar"}},
            "over node, bar, the formulas expand past the limit",
        ),
    ],
)
def test_a_mistake_names_its_index(change, message):
    with pytest.raises(cimrel.InputError) as refusal:
        problem_of(AS_FORMULA | change)
    assert message in str(refusal.value)


def test_tables_show_a_family_in_one_row_with_its_worst_member(cli):
    Path("s.yaml").write_text(json.dumps(AS_FORMULA))
    assert cli("run", "s.yaml", "output=out").out.splitlines()[-1].split()[:3] == ["g1", "3", "g1[3]"]
    checked = cli("check", "s.yaml").out
    assert ("P (all 2)" in checked, checked.count("g1[")) == (True, 1)
    cli("report", "out")
    assert "g1[3], worst of 3" in "".join(lines("out/report.html"))
