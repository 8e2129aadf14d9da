"""Importance sampling where the regions are very many, or the variables are."""

import numpy as np
import pytest
from scipy import stats
from support import STANDARD, estimate, problem_of, study

from cimrel.reliability.estimation.model import Model
from cimrel.reliability.probability.mixture import AnyMember, Mixture
from cimrel.reliability.system.cut_sets import by_cut_set

Q = stats.norm.sf
Z = np.linspace(-9, 9, 1801)
CHANCES = stats.norm.pdf(Z) * (Z[1] - Z[0])


def lives(count, needed, years, limit):
    """Each bar has a resistance and yearly loads of its own. Returns the study, and its pf by each year."""
    source = {
        "index": {"bar": count, "year": years},
        "time": "year",
        "variables": {"R": STANDARD | {"for": "bar"}, "S": STANDARD | {"for": ["bar", "year"]}},
        "components": {"broken": {"fails_when": f"S - 0.5 * R > {limit}"}},
        "system": {"fails_when": f"atleast({needed}, broken)"},
    }
    of_one = -np.expm1(np.arange(1, years + 1)[:, None] * stats.norm.logcdf(limit + 0.5 * Z)) @ CHANCES
    return source, stats.binom.sf(needed - 1, count, of_one)


@pytest.mark.parametrize(("count", "needed", "years", "limit"), [(2, 2, 20, 4), (2, 2, 20, 5), (3, 2, 10, 4)])
def test_lives_that_must_fail_together(count, needed, years, limit):
    source, expected = lives(count, needed, years, limit)
    found = estimate("importance", source)
    assert (found.status, found.pf) == ("ok", pytest.approx(expected[-1], rel=0.15))
    assert np.abs(np.log(found.extras["pf_by_time"].values / expected)).max() < np.log(2)
    assert found.calls < 100_000  # a hundredth of what plain samples need for the likeliest of these


def test_a_year_with_a_heavier_tail_is_not_lost_in_its_life():
    """Over its spread, the G of the second year looks far safer than the others."""
    variables = {"S": STANDARD | {"for": "year"}}
    source = study("where(year == 2, exp(3*S) - exp(12), S - 4.5) > 0", variables=variables, index={"year": 4})
    for seed in range(3):
        found = estimate("importance", source | {"time": "year"}, seed=seed)
        assert found.pf == pytest.approx(Q(4) + 3 * Q(4.5), rel=0.15)


def test_the_coordinates_of_each_life_and_their_families():
    model = Model(problem_of(lives(2, 2, 3, 4)[0]).unrolled(), 0, None)
    names = np.array(model.problem.variable_names)
    assert [list(names[own]) for own in model.reads] == [
        [f"R[{bar}]", *(f"S[{bar},{year}]" for year in (1, 2, 3))] for bar in (1, 2)
    ]
    assert sorted(np.unique(model.families, return_counts=True)[1]) == [2, 3, 3]


@pytest.mark.parametrize(
    ("g", "expected"),
    [
        (lambda a, b, c: a - 4, Q(4)),
        (lambda a, b, c: abs(a) - 3.5, 2 * Q(3.5)),
        (lambda a, b, c: np.maximum.reduce([a, b, c - 0.2]) - 3.5, 2 * Q(3.5) + Q(3.7)),
        (lambda a, b, c: a - 3 - 2 * b**2, Q(3 + 2 * Z**2) @ CHANCES),
    ],
    ids=["plane", "both sides", "three planes", "trough"],
)
def test_a_few_directions_among_a_hundred(g, expected):
    directions = np.linalg.qr(np.random.default_rng(0).standard_normal((100, 3)))[0]
    source = study("sum_over(i, x) > 0", variables={"x": STANDARD | {"for": "i"}}, index={"i": 100})
    found = estimate("importance", source, evaluate=lambda x, _: g(*(x @ directions).T)[:, None])
    assert (found.status, found.pf) == ("ok", pytest.approx(expected, rel=0.15))
    assert found.calls < 25_000


def test_a_long_series_of_lives_costs_little_for_its_early_years():
    variables = {"R": STANDARD | {"for": "bar"}, "S": STANDARD | {"for": "year"}}
    source = study("S - R + 0.8 * year > 10", variables=variables, index={"bar": 20, "year": 5}, time="year")
    weakest = 20 * stats.norm.cdf(Z) ** 19 * CHANCES
    expected = -np.expm1(stats.norm.logcdf(10 - Z - 0.8 * np.arange(1, 6)[:, None]).cumsum(axis=0)) @ weakest
    found = estimate("importance", source)
    assert np.abs(np.log(found.extras["pf_by_time"].values / expected)).max() < np.log(2)
    assert found.calls < 120_000


def test_the_interval_covers_what_failed_calls_may_hide():
    source = study("a + 0*sqrt(a + 2) > 3")
    uppers = np.array([estimate("importance", source, seed=seed).interval[1] for seed in range(50)])
    assert (uppers > Q(3) + Q(2)).mean() >= 0.92


@pytest.mark.parametrize("how", ["draw", "sobol"])
def test_the_weights_are_those_of_the_points_that_are_drawn(how):
    """With members that move either way, an axis of its own, and axes that only fill up the array."""
    slopes = np.array([0.4, 0, 0, 0, 0])
    up = AnyMember(np.array([1, 2]), np.ones(2), np.array([0.3, 0.7]), 1.5, slopes, 0.6)
    either = AnyMember(np.array([3, 4, 3, 4]), np.array([1, 1, -1, -1.0]), np.full(4, 0.25), 1.0, -slopes, 0.8)
    moving = Mixture(np.ones(1), np.full((1, 5), 0.3), np.full((1, 2), 1.1), None, ((0, up), (0, either)))
    stretched = Mixture(np.ones(1), np.full((1, 5), -0.2), np.array([[0.9, 0.5, 1.5]]), np.eye(5)[None, :2])
    density = moving.joined(stretched, 0.3).embedded(np.array([0, 2, 3, 5, 6]), 7).insured(0.25).defended(0.1, 0.2)
    size, rng = 1 << 17, np.random.default_rng(0)
    u, weights = density.sobol(size, rng) if how == "sobol" else (u := density.draw(size, rng), density.weights(u))
    terms = weights[:, None] * np.column_stack([np.ones(size), u, u**2, u[:, 0] * u[:, 2]])
    errors = terms.mean(axis=0) - np.r_[1, np.zeros(7), np.ones(7), 0]
    assert (abs(errors) < 4 * terms.std(axis=0) / size**0.5).all()


def test_samples_are_sorted_by_their_minimal_cut_sets():
    system = problem_of(study("a > 0", "a > 1", "a > 2", system={"fails_when": "g1 & g2 | g3"})).system
    g = np.array([[2, 1, -1], [3, -1, 1], [1, 2, np.nan], [1, 1, 2]])
    assert {tuple(own): list(rows) for own, rows in by_cut_set(system, g)} == {(0, 1): [0, 2], (2,): [1, 3]}
