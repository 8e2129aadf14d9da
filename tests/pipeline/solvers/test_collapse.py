"""Runs that end in collapse, and solvers that stop working."""

import math
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import STANDARD, lines, normal, shell_study, study

import cimrel
from cimrel.pipeline.dispatch.execution import Execution
from cimrel.pipeline.dispatch.streak import Held, Streak
from cimrel.pipeline.solvers.outcome import Failure
from cimrel.pipeline.storage.evaluations import Run

Q = stats.norm.sf
SENTINEL_PF = 0.0074639  # by quadrature


def above(limit, action):
    return f"awk -v a=$a 'BEGIN {{exit !(a > {limit})}}' && {{ {action}; }}"


def diverging(function, collapses, **keys):
    def model(**inputs):
        if collapses(**inputs).any():
            raise RuntimeError("too many cutbacks")
        return function(**inputs)

    inputs = list(function.__code__.co_varnames)
    return {"python": model, "inputs": inputs, "outputs": ["y"], "collapse_when": {"pattern": "cutbacks"}, **keys}


def sentinel():
    variables = {"F": normal(100, 20), "R": {"dist": "lognormal", "mean": 180, "cov": 0.08}}
    model = diverging(lambda F, R: F / R * (1 + 0.1 * F / R), lambda F, R: F > 150)
    return study("y > 1", variables=variables, models={"m": model})


@pytest.mark.parametrize(
    ("action", "when"), [("exit 201", {"exit_codes": [201]}), ("echo too many cutbacks", {"pattern": "many cut"})]
)
def test_a_collapse_fails_the_components_that_need_the_model(run, action, when):
    source = shell_study(above(0.5, action), comparison="y > 2", collapse_when=when, retries=2)
    source["components"]["other"] = {"fails_when": "b > 1"}
    found = run(source, "method.samples=40", "store=samples", "output=out").isel(design=0)
    a, b = found.X.values.T
    np.testing.assert_array_equal(found.component_pf, [np.mean((a > 0.5) | (a + b > 2)), np.mean(b > 1)])
    assert (found.failed_calls, len(lines("starts")), Path("out/failed").exists()) == (0, 40, False)


def test_stored_failures_become_collapses_at_no_cost(run):
    source = shell_study(above(1, "exit 7"), comparison="y > 9")
    before = run(source, "method.samples=30", "output=out")
    after = run(source, "method.samples=30", "output=out", "+study.models.solver.collapse_when={exit_codes: [7]}")
    assert (after.pf * 30, after.failed_calls, len(lines("starts"))) == (before.failed_calls, 0, 30)


def test_a_collapse_reaches_through_later_models_and_refutes_evidence(run):
    models = {"m": diverging(lambda a: a, lambda a: a > 1), "n": {"python": lambda y: y, "outputs": ["z"]}}
    chained = run(study("z > 9", models=models), "method.samples=3e3")
    assert (chained.status, chained.pf.item()) == ("ok", pytest.approx(Q(1), rel=0.15))
    tested = run(study("a > 0", models={"m": models["m"]}, given=["y < 9"]), "method.samples=3e3")
    assert (tested.status, tested.pf.item()) == ("ok", pytest.approx((0.5 - Q(1)) / Q(-1), rel=0.1))


@pytest.mark.parametrize("seed", [0, 1])
def test_kriging_learns_the_boundary_of_collapse(run, seed):
    found = run(sentinel(), "method=kriging", f"seed={seed}")
    assert (found.status, found.calls <= 100, found.pf.item()) == ("ok", True, pytest.approx(SENTINEL_PF, rel=0.1))


def test_kriging_with_a_collapse_in_a_parallel_system(run):
    model = diverging(lambda a, c: a + 0 * c, lambda a, c: c < -2)
    source = study("y > 2", "b > 1", variables=dict.fromkeys("abc", STANDARD), models={"m": model}, system="parallel")
    found, either = run(source, "method=kriging").isel(design=0), 1 - Q(-2) ** 2
    np.testing.assert_allclose([found.pf, *found.component_pf], [either * Q(1), either, Q(1)], rtol=0.1)


@pytest.mark.parametrize("method", ["form", "sorm", "edr", "metamodel", "importance", "subset"])
def test_the_other_methods_are_right_or_flagged(run, method):
    found = run(sentinel(), f"method={method}", *["method.target_cov=0.1"] * (method in ("importance", "subset")))
    if method in ("importance", "subset"):
        assert (found.status, found.pf.item()) == ("ok", pytest.approx(SENTINEL_PF, rel=0.25))
    else:
        assert (found.status, "use kriging" in found.message.item()) == ("unreliable", True)


@pytest.mark.parametrize("keys", [{}, {"collapse_when": {"exit_codes": [1]}}])
@pytest.mark.parametrize("method", ["method=kriging", "method.samples=60", "method.samples=18"])
def test_an_outage_stops_the_study_and_leaves_no_trace(run, method, keys):
    here = Path.cwd()
    outage = f"[ $(wc -l < {here}/starts) -gt 14 -a ! -e {here}/mended ] && {{ echo no licence >&2; exit 1; }}"
    source = shell_study(outage, **keys)
    with pytest.raises(cimrel.RunError, match=r"so does one that had worked.*no licence"):
        run(source, method, "output=out")
    assert len(lines("starts")) < 45
    Path("mended").touch()
    found, unbroken = run(source, method, "output=out"), run(source, method)
    assert (found.failed_calls, found.pf) == (0, unbroken.pf)


def test_a_slow_success_does_not_hide_an_outage_that_began_after_it():
    streak = Streak()
    for key in (b"1", b"2", b"3", b"4"):
        streak.add(key, Held(Run(()), Failure("no licence", {}), ended=10))
        if key == b"2":
            assert not streak.vouched_for(began=9)
    assert streak.is_in_doubt


def test_nor_does_a_success_that_a_busy_client_hears_of_late(run, monkeypatch):
    """The 13th run gets the last licence. The 14th fails before it ends, and long before the client knows of that."""
    here, note_pace = Path.cwd(), Execution._note_pace
    last = f"mkdir {here}/last 2>/dev/null && sleep 0.1"
    outage = f"[ $(wc -l < {here}/starts) -gt 12 -a ! -e {here}/mended ] && {{ {last} || exit 1; }}"

    def late(self, link, outcome):
        time.sleep(0.3 * (outcome.seconds > 0.1))
        note_pace(self, link, outcome)

    monkeypatch.setattr(Execution, "_note_pace", late)
    with pytest.raises(cimrel.RunError, match="so does one that had worked"):
        run(shell_study(outage), "method=kriging", "output=out")
    Path("mended").touch()
    assert run(shell_study(outage), "method=kriging", "output=out").failed_calls == 0


def test_a_streak_of_real_failures_is_stored(run):
    source = shell_study(above(-1.3, "exit 1"), comparison="y > 9", collapse_when={"exit_codes": [1]})
    first, starts = run(source, "method.samples=100", "output=out"), len(lines("starts"))
    assert (first.pf.item(), starts <= 104) == (pytest.approx(Q(-1.3), abs=0.1), True)
    assert (run(source, "method.samples=100", "output=out").pf, len(lines("starts"))) == (first.pf, starts)


def test_a_solver_that_only_ever_collapses_is_not_believed(run):
    with pytest.raises(cimrel.RunError, match="all failed: exit status 1"):
        run(shell_study("exit 1", collapse_when={"exit_codes": [1]}), "method.samples=12")


@pytest.mark.parametrize("function", [lambda a: math.exp(a), lambda a: float(f"{a:.3f}"), lambda a: round(a, 2)])
def test_a_scalar_function_that_gets_arrays_is_one_error(run, function):
    with pytest.raises(cimrel.RunError, match=r"models\.m: the function cannot take arrays.*vectorized: false"):
        run(study("y > 1", models={"m": {"python": function, "outputs": ["y"]}}), "method.samples=100")


def test_one_that_works_on_arrays_of_one_point_is_a_warning(client):
    source = study("y > 1", models={"m": {"python": lambda a: a if a > 0 else -a, "outputs": ["y"]}})
    with pytest.warns(UserWarning, match="vectorized: false"):
        cimrel.run(source, ["method.samples=100"], client)
