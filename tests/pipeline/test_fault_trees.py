"""Gates, rates, exact results, cut sets and importance measures, against closed forms."""

import csv
import io
import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import STANDARD, normal, problem_of, study

import cimrel
from cimrel.pipeline.config.compose import compose_job
from cimrel.pipeline.config.overrides import parse_jobs
from cimrel.reliability.causes.groups import dependent_components
from cimrel.reliability.methods.monte_carlo.totals import Totals

Q = stats.norm.sf
MEASURES = ["birnbaum", "fussell_vesely", "risk_achievement", "risk_reduction"]
RATES = {"s1": 2e-7, "s2": 2e-7, "s3": 2e-7, "v1": 5e-7, "v2": 5e-7, "shared": 1e-9}
TRIP = {
    "components": {name: {"rate": rate} for name, rate in RATES.items()},
    "gates": {"blind": "atleast(2, s1, s2, s3)"},
    "system": {"fails_when": "blind | v1 & v2 | shared"},
}
OVER_TIME = {"index": {"t": [1000, 3000, 8000]}, "time": "t"}


def trip_pf(time):
    s, v, shared = (-np.expm1(-RATES[name] * np.asarray(time)) for name in ("s1", "v1", "shared"))
    return -np.expm1(np.log1p(-3 * s**2 + 2 * s**3) + np.log1p(-(v**2)) + np.log1p(-shared))


def events(system, **chances):
    return {"components": {name: {"probability": p} for name, p in chances.items()}, "system": {"fails_when": system}}


def measures_of(fails, states, weights):
    """By their definitions, from the probability of each state."""
    pf = weights @ fails(states)
    forced = np.eye(states.shape[1], dtype=bool)
    pf1, pf0 = np.array([(weights @ fails(states | own), weights @ fails(states & ~own)) for own in forced]).T
    with np.errstate(divide="ignore"):
        return np.array([pf1 - pf0, 1 - pf0 / pf, pf1 / pf, pf / pf0])


def measures_in(results):
    return results[MEASURES].isel(design=0).to_dataarray().values


def cut_sets_in(results, design=0):
    return dict(zip(results.cut_set.values[design], results.cut_set_pf.values[design], strict=True))


def test_a_tree_of_rates_is_exact_as_a_user_runs_it(cli):
    Path("trip.yaml").write_text(json.dumps(TRIP | OVER_TIME | {"target": {"pf": 3.2e-5}}))
    done = cli("run", "trip.yaml")
    assert (done.status, "warning" in done.err) == (0, False)
    assert "minimal cut sets, of 5:" in done.out
    results = cimrel.open_results("runs/trip")
    np.testing.assert_allclose(results.pf_by_time[0], trip_pf([1000, 3000, 8000]), rtol=1e-11)
    assert (results.attrs["method"], results.verdict.item(), results.calls.item()) == ("exact", "meets", 0)
    (row,) = csv.DictReader(io.StringIO(cli("show", "runs/trip", "--csv").out))
    assert (row["cut_sets"], row["cut_set_1"], row["cut_set_2"]) == ("5", "v1 & v2", "shared")
    assert float(row["cut_set_pf_1"]) == pytest.approx(math.expm1(-0.004) ** 2)
    assert json.loads(cli("show", "runs/trip", "--json").out)["designs"][0]["cut_set"][0] == "v1 & v2"
    assert "0.00159872 by the last time" in cli("check", "trip.yaml").out
    assert cli("reanalyze", "runs/trip", "study.gates.blind=s1 | s2", "--output", "other").status == 0
    assert cimrel.open_results("other").cut_sets.item() == 4


def test_every_method_but_monte_carlo_is_exact_and_keeps_its_variables(run):
    source = events("a | b & c", a=0.01, b=0.2, c=0.3)
    sampled, exact = run(source, "method=monte_carlo", "method.samples=1e5"), run(source, "method.samples=10")
    assert (sampled.samples.item(), set(sampled.variables)) == (1e5, set(exact.variables))
    for name in ("failed_given_system", "critical", "influence", "joint_pf"):
        np.testing.assert_allclose(exact[name], sampled[name], atol=0.03, err_msg=name)
    np.testing.assert_allclose(measures_in(sampled), measures_in(exact))
    for method, own in (("subset", "history_pf"), ("auto", "method_used")):
        results = run(source, f"method={method}")
        assert (results.pf.item(), own in results) == (pytest.approx(1 - 0.99 * 0.94, rel=1e-12), True)


@pytest.mark.parametrize("setting", ["store=samples", "method.sensitivities=true"])
def test_what_only_samples_give_is_still_sampled(setting):
    assert compose_job(events("a", a=0.1), parse_jobs([setting], multirun=False)[0]).is_sampled


def test_a_mission_may_be_swept_and_each_design_has_its_own_ranking(run):
    results = run(TRIP | {"mission": "T", "design_points": {"T": [1e-3, 8000]}})
    np.testing.assert_allclose(results.pf, trip_pf(results["T"].values), rtol=1e-11)
    assert results.cut_set.values[:, 0].tolist() == ["shared", "v1 & v2"]


def test_rates_run_over_indices_and_over_time(run):
    components = {
        "pump": {"rate": "1e-5 * unit"},
        "worn": {"rate": "1e-9 * t"},
        "part": {"rate": 1e-3, "fraction": 0.3},
    }
    source = {**OVER_TIME, "index": OVER_TIME["index"] | {"unit": 2}, "components": components}
    hazards = np.array([0.08, 0.16, 1e-9 * (1000**2 + 3000 * 2000 + 8000 * 5000), 8])
    np.testing.assert_allclose(run(source).component_pf[0], -np.expm1(-hazards) * [1, 1, 1, 0.3], rtol=1e-11)


def test_the_longest_mission_is_found():
    goal = {
        "optimize": {"maximize": "T", "over": {"T": {"lower": 1000, "upper": 20_000}}},
        "target": {"pf": float(trip_pf(8000))},
    }
    assert cimrel.optimize(TRIP | goal | {"mission": "T"}).objective.item() == pytest.approx(8000, rel=0.02)


def test_measures_keep_their_digits_where_one_component_is_nearly_all(run):
    results = run(events("k & (a | b & c)", k=0.5, a=1e-3, b=1e-9, c=1e-9, idle=0.1))
    states = np.array(list(itertools.product([False, True], repeat=5)))
    weights = np.where(states, pf := results.component_pf.values[0], 1 - pf).prod(axis=1)
    expected = measures_of(lambda s: s[:, 0] & (s[:, 1] | s[:, 2] & s[:, 3]), states, weights)
    np.testing.assert_allclose(measures_in(results), expected, rtol=1e-9, atol=1e-14)
    assert results.risk_reduction.values[0, :2].tolist() == [np.inf, pytest.approx(1e15)]


def test_the_likeliest_of_too_many_cut_sets_to_list(run):
    source = {"index": {"i": 60}, "components": {"e": {"probability": "0.9**i"}}, "system": {"k_out_of_n": 41}}
    results = run(source)
    assert results.cut_sets.item() == math.comb(60, 20)
    # So many sets of 20 numbers exceed the least sum, 210, by 0, 1, 2, ... as that number has partitions.
    excess = np.repeat(range(10), [1, 1, 2, 3, 5, 7, 11, 15, 22, 30])
    np.testing.assert_allclose(results.cut_set_pf[0, : len(excess)], 0.9 ** (210 + excess))


def under_one_load(count, system, **keys):
    """Components g1, g2, ... that each fail where a + b_i > 1.5; and their states' probabilities by quadrature."""
    variables = dict.fromkeys(["a", *(f"b{i}" for i in range(count))], STANDARD)
    source = study(
        *(f"a + b{i} > 1.5" for i in range(count)), variables=variables, system={"fails_when": system}, **keys
    )
    source["components"]["e"] = {"probability": 0.1}
    loads, shares = np.polynomial.hermite_e.hermegauss(60)
    states = np.array(list(itertools.product([False, True], repeat=count + 1)))
    pf = np.column_stack([*[Q(1.5 - loads)] * count, np.full(60, 0.1)])[:, None]
    return source, states, shares / shares.sum() @ np.where(states, pf, 1 - pf).prod(axis=2)


@pytest.mark.parametrize("method", ["form", "monte_carlo"])
def test_a_dependent_pair_is_not_taken_as_independent(run, method):
    source, states, weights = under_one_load(2, "g1 & g2 | e & g1")
    results, expected = (
        run(source, f"method={method}"),
        measures_of(lambda s: s[:, 0] & s[:, 1:].any(axis=1), states, weights),
    )
    np.testing.assert_allclose(measures_in(results), expected, rtol=0.03)
    both = weights @ states[:, :2].all(axis=1)
    assert cut_sets_in(results) == pytest.approx({"g1 & g2": both, "g1 & e": 0.1 * Q(1.5 / 2**0.5)}, rel=0.03)


@pytest.mark.parametrize(
    ("words", "known"),
    [
        (["store=counts"], [0, 1, 2, 3]),
        (["method=importance", "method.target_cov=0.01"], [1, 3]),
        (["method=form"], []),
    ],
)
def test_three_dependent_components_take_samples_or_are_not_known(run, words, known):
    source, states, weights = under_one_load(3, "g1 & g2 & g3 | e & g1")
    results = run(source, *words)
    found, expected = (
        measures_in(results),
        measures_of(lambda s: s[:, 0] & (s[:, 1] & s[:, 2] | s[:, 3]), states, weights),
    )
    np.testing.assert_allclose(found[known], expected[known], rtol=0.06)
    assert np.isnan(np.delete(found, known, axis=0)).all()
    assert ("not known" in results.causes_message.item()) == (not known)
    all_three = weights @ states[:, :3].all(axis=1) if known else np.nan
    assert cut_sets_in(results)["g1 & g2 & g3"] == pytest.approx(all_three, rel=0.06, nan_ok=True)


def test_the_one_cut_set_of_a_parallel_system_has_its_pf(run):
    source, states, weights = under_one_load(3, "g1 & g2 & g3")
    expected = {"g1 & g2 & g3": weights @ states[:, :3].all(axis=1)}
    assert cut_sets_in(run(source, "method=form")) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("keys", "is_joined"),
    [
        ({}, False),
        ({"given": ["a > -1", "b > -1"]}, False),
        ({"correlation": [["a", "c", 0.5]]}, False),
        ({"given": ["a + c > 0", "b > c"]}, True),
        ({"correlation": [["a", "b", "r"]], "design_points": {"r": [0, 0.5]}}, True),
        ({"copulas": [{"family": "clayton", "variables": ["a", "b"], "tau": 0.3}]}, True),
        ({"variables": {"c": STANDARD, "a": normal("c", 1), "b": normal("c", 1)}}, True),
    ],
)
def test_every_way_to_depend_is_seen(keys, is_joined):
    first, second = dependent_components(
        problem_of(study("a > 1", "b > 1", **{"variables": dict.fromkeys("abc", STANDARD)} | keys))
    )
    assert (first == second) == is_joined


def test_what_too_few_samples_leave_open_is_not_given_as_0(run):
    source = study("a > 1", "b > 6", system={"fails_when": "g1 | g2 & e"})
    source["components"]["e"] = {"probability": 0.5}
    results = run(source, "method.samples=1e4")
    assert cut_sets_in(results) == pytest.approx({"g1": Q(1), "g2 & e": np.nan}, rel=0.1, nan_ok=True)
    assert results.birnbaum.values[0] == pytest.approx([1, 0.5 * Q(-1), np.nan], rel=0.05, nan_ok=True)
    assert np.isnan(measures_in(run(study("a > 6", "a + b > 9", "b > 6"), "method.samples=1e4"))).all()


@pytest.mark.parametrize("method", ["importance", "subset"])
def test_nor_is_what_weighted_samples_leave_open(run, method):
    results = run(study("a > 3", "b > 6"), f"method={method}")
    assert cut_sets_in(results) == pytest.approx({"g1": Q(3), "g2": np.nan}, rel=0.2, nan_ok=True)
    assert results.risk_reduction.values[0] == pytest.approx([np.nan, 1], rel=0.03, nan_ok=True)
    assert "a measure is NaN" in results.causes_message.item()


def test_a_cut_set_is_known_and_ranked_where_its_components_are_not(run):
    source = study("a > 4", "b > 1", "b > 6", system={"fails_when": "g1 & g2 | g3 & e"})
    source["components"]["e"] = {"probability": 0.5}
    found = cut_sets_in(run(source, "method=importance"))
    assert list(found) == ["g1 & g2", "g3 & e"]
    assert found["g1 & g2"] == pytest.approx(Q(4) * Q(1), rel=0.2)


def test_counts_that_an_earlier_release_stored_still_serve():
    system = problem_of(study("a > 1", "b > 1")).system
    # samples, unusable, system (2), pairs (2 x 3), with_system (2), critical (2), samples, failures (2)
    totals = Totals.unpacked(np.array([[100, 0, 30, 30, 16, 2, 16, 0, 0, 0, 16, 16, 84, 84, 100, 30, 30]]), system, 1)
    assert (totals.failures.tolist(), totals.tally.critical.tolist(), totals.tally.traced[0]) == (
        [[[30, 30]]],
        [[84, 84]],
        0,
    )


def test_a_changed_gate_reuses_no_stale_work(run):
    source = study("a > 1", "b > 1", gates={"top": "g1 | g2"}, system={"fails_when": "top"})
    for words in (["method=form"], ["store=counts", "method.samples=1e5"]):
        run(source, "output=same", *words)
        assert run(source, "output=same", "study.gates.top=g1 & g2", *words).pf.item() == pytest.approx(
            Q(1) ** 2, rel=0.1
        )


def test_a_tree_is_drawn_by_its_gates_names_and_a_large_one_is_folded(run, cli, monkeypatch):
    gates = {f"g{i}": f"g{2 * i} {'|&'[i % 2]} g{2 * i + 1} | shared" for i in range(1, 32)}
    gates |= {f"g{i}": f"e[{i}]" for i in range(32, 64)} | {"shared": "e[32] & '<b>'"}
    components = {"e": {"probability": "i / 1000"}, "<b>": {"probability": 0.9}}
    source = {"index": {"i": {"from": 32, "to": 63}}, "components": components, "gates": gates}
    results = run(source | {"system": {"fails_when": "g1"}}, "output=out")
    texts = [each.get_text() for each in cimrel.plot_system(results, Figure().subplots()).texts]
    assert {"g1\nany of 2", "shared\nall of 2", "shared: opened elsewhere", "<b>: 0.9"} <= set(texts)
    assert len(texts) < 60
    monkeypatch.setattr("cimrel.pipeline.report.page.figures_of", lambda *_: {})  # they take seconds
    assert cli("report", "out").status == 0
    page = Path("out/report.html").read_text()
    assert ("e[32] &amp; &lt;b&gt;" in page, "Fussell-Vesely" in page, "<b>" in page) == (True, True, False)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "components.s1.mission: is missing"),
        ({"mission": -1}, "mission: must not be negative"),
        ({"mission": 1, **OVER_TIME}, "mission: has no use beside `time`"),
        ({"index": {"t": [-1, 1]}, "time": "t"}, "components.s1.rate: acts from t = 0 on"),
        ({"components": {"s1": {"rate": 1, "probability": 0.1}}}, "only one of fails_when, probability and rate"),
        ({"components": {"s1": {"probability": 0.1, "mission": 1}}}, "s1.mission: goes with a rate only"),
        ({"mission": 1, "gates": {"blind": "s1 | x", "x": "blind"}}, "form a cycle: blind -> x -> blind"),
        (
            {"mission": 1, "gates": {"blind": "s1 | s22"}},
            "gates.blind: unknown component or gate 's22'; did you mean 's2'",
        ),
        ({"mission": 1, "gates": {"blind": "not s1"}}, "gates.blind: not is not supported"),
        ({"mission": 1, "gates": {"s1": "s2"}}, "gates.s1: is the name of a component too"),
        ({"mission": 1, "gates": {"blind": True}}, "it has failed whatever its components do"),
        ({"mission": 1, "system": {"works_when": "blind & v1"}}, "blind is a gate, which says what has failed"),
    ],
)
def test_a_slip_is_named(keys, message):
    with pytest.raises(cimrel.InputError, match=message):
        problem_of(TRIP | keys)


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"mission": 1, "system": "series"}, "does not use the gate(s) blind"),
        ({"index": {"t": [2025, 2026]}, "time": "t"}, "its first step is 2025 long"),
    ],
)
def test_a_likely_slip_is_warned_of(keys, warning):
    assert warning in compose_job(TRIP | keys, []).built.warnings[0]


def test_exact_refuses_a_limit_state():
    with pytest.raises(cimrel.InputError, match="method: exact takes only a study of basic events alone"):
        cimrel.run(study("a > 1"), ["method=exact"])
