"""Time, evidence, discrete variables, basic events and failed calls, in any mix and by every method.

The component `wear` fails in year t where  S[t] + 0.4 t + 0.8 flaw > R + limit, and `other` where T > 2.5. All of S, R
and T are standard normal, so every probability is an integral over R alone.
"""

import itertools
import sys
from dataclasses import dataclass
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr, ndtri
from scipy.stats import norm
from support import DATA, STANDARD, estimate, problem_of, study

from cimrel.reliability.conditioning.evidence import given
from cimrel.reliability.methods.catalogue import Method
from cimrel.reliability.methods.protocol import COUNT, PROBABILITY, Kind, Labelled, Mass, Masses, Model, Quantity, Sums

FLAW, VALVE, OTHER = 0.1, 0.002, ndtr(-2.5)
FAULTS = DATA / "faults"


class Mix(NamedTuple):
    years: int
    proof: float | None
    has_flaw: bool
    has_valve: bool
    limit: float

    @property
    def study(self):
        load = "S + 0.4 * t" if self.years else "S + 0.4"
        variables = {
            "S": STANDARD | ({"for": "t"} if self.years else {}),
            "R": STANDARD,
            "T": STANDARD,
            "idle": STANDARD,
        }
        variables |= {"flaw": {"dist": "bernoulli", "p": FLAW}} if self.has_flaw else {}
        wear = f"{load} + {'0.8 * flaw' if self.has_flaw else 0} > R + {self.limit}"
        components = {"wear": {"fails_when": wear}, "other": {"fails_when": "T > 2.5"}}
        components |= {"valve": {"probability": VALVE}} if self.has_valve else {}
        time = {"index": {"t": self.years}, "time": "t"} if self.years else {}
        return {
            "variables": variables,
            "components": components,
            **time,
            "given": [f"R > {self.proof}"] * self.has_proof,
        }

    @property
    def has_proof(self):
        return self.proof is not None

    @property
    def p_given(self):
        return ndtr(-self.proof) if self.has_proof else 1

    def wear_by(self, year):
        def pf_at(r, flaw):
            return 1 - np.prod(ndtr(r + self.limit - 0.8 * flaw - 0.4 * np.arange(1, year + 1)))

        flawed = FLAW * self.has_flaw
        least = self.proof if self.has_proof else -9
        return (
            quad(lambda r: norm.pdf(r) * (flawed * pf_at(r, 1) + (1 - flawed) * pf_at(r, 0)), least, 9)[0]
            / self.p_given
        )

    def component_pf(self, year):
        return np.array([self.wear_by(year), OTHER, *[VALVE] * self.has_valve])

    @property
    def pf_by_time(self):
        return np.array([1 - np.prod(1 - self.component_pf(year)) for year in range(1, max(self.years, 1) + 1)])

    @property
    def influence(self):
        """By its definition in the manual, from plain samples."""
        years = np.arange(1, max(self.years, 1) + 1)
        u = np.random.default_rng(0).standard_normal((200_000, 4 + len(years)))
        (r, other, flaw, valve), loads = u.T[:4], u[:, 4:]
        flawed = 0.8 * self.has_flaw * (flaw > -ndtri(FLAW))
        fails = ((loads + 0.4 * years).max(axis=1) + flawed > r + self.limit) | (other > 2.5)
        u = u[(fails | self.has_valve & (valve > -ndtri(VALVE))) & (r > (self.proof if self.has_proof else -9))]
        strengths = np.maximum(u.mean(axis=0) ** 2, abs((u**2).mean(axis=0) - 1))
        names = ["R", "T", "flaw", "event(valve)", *([f"S[{year}]" for year in years] if self.years else ["S"])]
        is_there = [True, True, self.has_flaw, self.has_valve, *(years > 0)]
        return dict(itertools.compress(zip(names, strengths / (strengths @ is_there), strict=True), is_there))


def mixes():
    rng = np.random.default_rng(7)
    for has_time, has_proof, has_flaw, has_valve in itertools.product([False, True], repeat=4):
        proof, limit = rng.uniform([-0.8, 3], [0.3, 3.8]).round(2).tolist()
        yield Mix(3 * has_time, proof if has_proof else None, has_flaw, has_valve, limit)


@dataclass(frozen=True)
class OwnOptions:
    points: int = 60_000


def widened(model, options, seed):
    u = 1.3 * np.random.default_rng(seed).standard_normal((options.points, model.dimension))
    sums = Sums(model)
    sums.add(u, model.standard(u), np.prod(norm.pdf(u) / norm.pdf(u, scale=1.3), axis=1))
    again = Quantity((), np.array(sums.pf), "pf again", PROBABILITY)
    return sums.masses().with_quantities({"again": again, "points": Quantity((), np.array(len(u)), "drawn", COUNT)})


def undeclared(model, options, seed):
    g = model.standard(np.random.default_rng(seed).standard_normal((options.points, model.dimension)))
    pf = (model.problem.system.margin(g) > 0).mean()
    values = {"again": pf, "twice": 2 * pf, "points": options.points}
    extras = {name: Labelled((), np.array(value), name) for name, value in values.items()}
    return model.conclude(pf, (g > 0).T / options.points @ (g > 0), extras=extras, interval=(0.9 * pf, 1.1 * pf))


@pytest.fixture(autouse=True)
def _own_methods(monkeypatch):
    for function in (widened, undeclared):
        module = SimpleNamespace(KIND=Kind.EACH_DESIGN, Options=OwnOptions, estimate=function)
        monkeypatch.setitem(sys.modules, f"cimrel.reliability.methods.{function.__name__}", module)


def counted_estimate(name, source, **options):
    problem, method, calls = problem_of(source), Method(name), []

    def evaluate(x, parameters):
        calls.append(len(x))
        return problem.evaluate_formulas(x, parameters)

    (found,) = method.estimate(problem, evaluate, method.options_class(**options), 0)
    return problem, found, {name: extra.values for name, extra in found.extras.items()}, sum(calls)


def holds(interval, truth):
    """Widened to about four standard errors, since hundreds of intervals are asked."""
    lower, upper = np.moveaxis(np.asarray(interval), -1, 0)
    return np.all((lower - (upper - lower) / 2 <= truth) & (truth <= upper + (upper - lower) / 2))


# With the error that each promises: four standard errors, or FORM's on planes.
METHODS = {
    "monte_carlo": ({"samples": 200_000}, 0.13),
    "importance": ({}, 0.17),
    "subset": ({}, 0.17),
    "widened": ({}, 0.17),
    "kriging": ({"tolerance": 0.1}, 0.05),
    "form": ({}, 0.02),
    "sorm": ({}, 0.02),
}


CASES = [
    pytest.param(mix, name, marks=[pytest.mark.slow] * (name == "kriging" and number % 5 > 0), id=f"{name}-{mix}")
    for number, mix in enumerate(mixes())
    for name in METHODS
]


@pytest.mark.parametrize(("mix", "name"), CASES)
def test_every_number_of_the_result(mix, name):
    options, error = METHODS[name]
    problem, found, extras, calls = counted_estimate(name, mix.study, **options)
    by_time, components = mix.pf_by_time, mix.component_pf(max(mix.years, 1))
    assert (found.status, found.failed_calls) == ("ok", 0)
    assert found.pf == pytest.approx(by_time[-1], rel=error)
    assert found.calls >= max(calls, 1)  # the formulas of a shorter life, or of one year, are evaluated apart
    has_interval = name not in ("form", "sorm")
    assert holds(found.interval, by_time[-1]) if has_interval else np.isnan(found.interval).all()

    pairs = np.outer(components, components) + np.diag(components * (1 - components))
    if has_interval:  # the samples give each part of pf to about the error of the whole
        np.testing.assert_allclose(found.joint_pf, pairs, atol=error * found.pf)
    else:
        np.testing.assert_allclose(found.joint_pf, pairs, rtol=2 * error)

    assert ("pf_by_time" in extras, "p_given" in extras) == (bool(mix.years), mix.has_proof)
    if mix.years:
        np.testing.assert_allclose(extras["pf_by_time"], by_time, rtol=2 * error)
        assert extras["pf_by_time"][-1] == found.pf
        assert holds(extras["pf_by_time_interval"], by_time) or not has_interval
    if mix.has_proof:
        assert extras["p_given"] == pytest.approx(mix.p_given, rel=0.02)
        assert holds(extras["p_given_interval"], mix.p_given)
    if "pf_cov" in extras:
        assert 1 - found.interval[0] / found.pf == pytest.approx(2 * extras["pf_cov"], rel=0.2)
    if "history_pf" in extras:
        assert extras["history_pf"][-1] == pytest.approx(found.pf)
    if name == "widened":
        assert (extras["again"], extras["points"]) == (pytest.approx(found.pf), OwnOptions.points)
    if name != "monte_carlo":  # whose influence the pipeline adds
        shares = dict(zip(problem.variable_names, extras["influence"], strict=True))
        assert (sum(shares.values()), shares["idle"]) == (pytest.approx(1), 0)
        assert shares == pytest.approx(dict.fromkeys(shares, 0) | mix.influence, abs=0.15)
    if not has_interval:
        assert holds(extras["pf_check_interval"], by_time[-1])
        np.testing.assert_allclose(extras["component_beta"][:2], -ndtri(components[:2]), atol=0.02)
        check_the_most_probable_point(mix, problem, extras)


def check_the_most_probable_point(mix, problem, extras):
    """That of `wear` is in the last year. R is -distance / 2 there, unless the evidence rules that out."""
    mpp = dict(zip(problem.variable_names, extras["mpp"][0], strict=True))
    distance = mix.limit - 0.4 * max(mix.years, 1) - 0.8 * mpp.get("flaw", 0)
    r = max(-distance / 2, mix.proof if mix.has_proof else -np.inf)
    assert (mpp["R"], mpp[f"S[{mix.years}]" if mix.years else "S"]) == pytest.approx((r, distance + r), abs=1e-3)
    u = extras["mpp_standard"][0]
    np.testing.assert_allclose(extras["alpha"][0], u / np.linalg.norm(u), atol=1e-3)
    np.testing.assert_allclose(extras["importance_factor"][0], u**2 / (u @ u), atol=1e-3)


@pytest.mark.parametrize("name", ["monte_carlo", "importance", "subset", "widened"])
@pytest.mark.parametrize("evidence", [[], ["a > -1"]])
def test_every_times_interval_allows_for_failed_calls(name, evidence):
    source = study("a + 0 * sqrt(2 - b) + 0.1 * t > 3", index={"t": 3}, time="t", given=evidence)
    _, found, extras, _ = counted_estimate(name, source)
    if_safe = ndtr(0.1 * np.arange(1, 4) - 3) * ndtr(2) / (ndtr(1) if evidence else 1)
    lower, upper = extras["pf_by_time_interval"].T
    assert found.status == "failed_calls"
    assert (lower < 1.1 * if_safe).all()
    assert (upper > 0.9 * (if_safe + ndtr(-2))).all()
    assert (lower[-1], upper[-1]) == pytest.approx(found.interval)


def test_an_extra_that_states_no_rule_is_right_or_missing():
    _, found, extras, _ = counted_estimate("undeclared", study("a > 1.5", given=["b > 0.67"]))
    assert found.pf == pytest.approx(ndtr(-1.5), rel=0.15)
    assert (extras["again"], extras["points"]) == (found.pf, OwnOptions.points)
    assert np.isnan(extras["twice"])
    assert "twice cannot be given" in found.message
    assert counted_estimate("undeclared", study("a > 1.5"))[2]["twice"] == pytest.approx(2 * ndtr(-1.5), rel=0.1)


def test_a_result_of_one_case_is_not_given_as_the_studys():
    """Only k = 0 is run, and the moments of G there are not those over both values."""
    found = estimate("edr", study("a - k > 2", variables={"a": STANDARD, "k": {"dist": "bernoulli", "p": 1e-4}}))
    assert np.isnan(found.extras["g_mean"].values).all()


def test_a_bound_grows_by_the_doubt_about_the_evidence():
    both, evidence = (Masses(Mass.at_the_end(*each), np.eye(1)) for each in ((0, (0, 1e-3)), (0.2, (0.1, 0.4))))
    assert given(both, evidence).interval == pytest.approx((0, 1e-3 / 0.1))


def test_weighted_samples_that_all_fail_leave_room_for_survival():
    problem = problem_of(study("a > -3.5"))
    model = Model(problem, 0, problem.evaluate_formulas)
    u, sums = 0.1 + np.random.default_rng(0).standard_normal((200, 2)), Sums(model)
    sums.add(u, model.standard(u), np.prod(norm.pdf(u) / norm.pdf(u, 0.1), axis=1))
    assert 0.95 < sums.interval[0] < ndtr(3.5) < sums.interval[1]


def test_a_discrete_variable_that_only_the_evidence_uses_has_no_influence():
    variables = {"a": STANDARD, "b": STANDARD, "k": {"dist": "bernoulli", "p": 0.1}}
    found = estimate("form", study("3 * a + 4 * b > 12", variables=variables, given=["k > 0.5"]))
    np.testing.assert_allclose(found.extras["influence"].values, [0.36, 0.64, 0], atol=0.05)


@pytest.mark.parametrize("name", ["form", "sorm"])
def test_the_corner_of_the_last_year_does_not_scale_the_earlier_ones(name):
    """g2 and g3 fail together with a probability under 1e-5 before the last year, so g1 governs until then."""
    comparisons = "a > 3.2", "b + 0.1 * c**2 + 3 * t > 11", "c + 0.1 * b**2 + 3 * t > 11"
    keys = {"index": {"t": 3}, "time": "t", "system": {"fails_when": "g1 | g2 & g3"}}
    found = estimate(name, study(*comparisons, variables=dict.fromkeys("abc", STANDARD), **keys))
    assert (found.status, found.pf > 4 * ndtr(-3.2)) == ("ok", True)
    np.testing.assert_allclose(found.extras["pf_by_time"].values[:2], ndtr(-3.2), rtol=0.02)


EARLY_YEARS = 1 - ndtr(5) ** np.arange(1, 6) * ndtr(np.log(12 / np.arange(1, 6)) / 0.3)


@pytest.mark.parametrize("name", ["importance", "subset"])
@pytest.mark.parametrize("seed", range(3))
def test_early_years_with_another_mechanism_are_resolved(name, seed):
    found = estimate(name, FAULTS / "early_years.yaml", seed=seed)
    assert np.abs(np.log(found.extras["pf_by_time"].values / EARLY_YEARS)).max() < np.log(2)
    assert holds(found.extras["pf_by_time_interval"].values, EARLY_YEARS)


@pytest.mark.parametrize("seed", range(5))
def test_early_years_that_a_budget_leaves_unresolved_are_bounded(seed):
    found = estimate("importance", FAULTS / "early_years.yaml", seed=seed, max_calls=3000)
    (lower, upper), pf = found.extras["pf_by_time_interval"].values.T, found.extras["pf_by_time"].values
    assert found.calls <= 3000
    assert np.isnan(pf[0])
    assert ((lower[:3] <= EARLY_YEARS[:3]) & (EARLY_YEARS[:3] <= upper[:3])).all()


def test_a_rare_value_that_governs_the_first_year_is_not_left_out():
    variables = {"a": STANDARD, "flaw": {"dist": "bernoulli", "p": 1e-4}}
    found = estimate("form", study("a + 2 * t + 9 * flaw > 8", variables=variables, index={"t": 3}, time="t"))
    shifts = 2 * np.arange(1, 4) - 8
    np.testing.assert_allclose(found.extras["pf_by_time"].values, ndtr(shifts) + 1e-4 * ndtr(shifts + 9), rtol=0.01)


def test_evidence_that_is_narrow_in_four_directions():
    found = estimate("importance", FAULTS / "narrow_evidence.yaml")
    assert (found.status, found.pf) == ("ok", pytest.approx(ndtr(-2), rel=0.17))
    assert found.extras["p_given"].values == pytest.approx((ndtr(1.02) - ndtr(0.98)) ** 4, rel=0.03)


def test_evidence_that_cannot_hold_does_not_advise_the_method_that_failed():
    found = estimate("importance", study("a > 2", given=["b > 1", "b < 0"]))
    assert (found.status, np.isnan(found.pf)) == ("evidence_never_held", True)
    assert "importance" not in found.message


@pytest.mark.parametrize("proof", [90, 110])
def test_partial_factors_are_those_of_failure_and_the_evidence(run, proof):
    found = run(FAULTS / "proof_factors.yaml", "method=form", f"study.given=[R > {proof}]").isel(design=0)
    assert found.component_beta.item() == pytest.approx(found.beta.item(), abs=1e-3)
    np.testing.assert_allclose(found.design_value, [proof, proof], rtol=1e-3)
    np.testing.assert_allclose(found.partial_factor, [70 / proof, proof / 68], rtol=1e-3)
    assert proof != 90 or found.beta.item() == pytest.approx(-ndtri(1.8596e-4), abs=0.05)


def test_a_variable_that_the_first_design_holds_fixed_has_a_posterior_in_the_next(run):
    variables = {"a": STANDARD, "b": {"dist": "normal", "mean": 0, "std": "s"}}
    source = study("a + b > 3", variables=variables, design_points={"s": [0, 1]}, given=["a + b > 0"])
    expected = np.array([[np.sqrt(2 / np.pi), 0], [np.sqrt(1 / np.pi)] * 2])  # the mean of a half-normal sum, shared
    assert run(source, "method=monte_carlo").posterior_mean.values == pytest.approx(expected, abs=0.03)
