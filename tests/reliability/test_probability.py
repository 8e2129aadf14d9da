import itertools

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

from cimrel.reliability.probability.bivariate import both_exceed
from cimrel.reliability.probability.multinormal import probability_by_step, system_probability
from cimrel.reliability.probability.pearson import pearson_tails
from cimrel.reliability.probability.planes import Planes
from cimrel.reliability.probability.quadratic_form import QuadraticForm
from cimrel.reliability.probability.splitting import cheap_probability
from cimrel.reliability.system.cut_sets import cheapest_cuts, minimal_cuts, series_groups
from cimrel.reliability.system.logic import parse_gate
from cimrel.reliability.system.structure import from_gate, k_out_of_n

Q = stats.norm.sf


@pytest.mark.parametrize("rho", [-0.999, -0.6, 0.0, 0.3, 0.95, 0.99999])
@pytest.mark.parametrize(("h", "k"), [(0, 0), (1, -2), (-1.5, -1), (3, 3), (7, 6.99), (6, 2), (6, -6.5)])
def test_the_bivariate_normal_keeps_its_digits(h, k, rho):
    with mpmath.workdps(20):

        def conditional(x):
            return mpmath.npdf(x) / mpmath.npdf(h) * mpmath.ncdf((rho * x - k) / mpmath.sqrt(1 - rho**2)) / first

        first = mpmath.ncdf((rho * h - k) / mpmath.sqrt(1 - rho**2)) if rho < 0 else 1
        knee = k / rho if rho and k / rho > h else h + 1
        cuts = sorted({h, knee, h + 14, *(h + 2.0 ** np.arange(-12, 4, 2))})
        expected = float(mpmath.quad(conditional, cuts) * first * mpmath.npdf(h))
    assert both_exceed(h, k, rho) == pytest.approx(expected, rel=1e-7, abs=1e-300)


def test_the_bivariate_normal_is_exact_at_full_correlation():
    assert both_exceed([2, 2, -3], [3, 3, 2], [1, -1, -1]).tolist() == [Q(3), 0, Q(2) - Q(3)]


@pytest.mark.parametrize(
    ("squares", "linear", "constant", "expected"),
    [
        ([0, 0], [0.6, 0.8], -7, Q(7)),
        ([1e-9, -1e-9], [0.6, 0.8], -7, Q(7)),
        ([1, 1, 1], [0, 0, 0], -60, stats.chi2.sf(60, 3)),
        ([1, 1], [4, 0], 4 - 30, stats.ncx2.sf(30, 2, 4)),
        ([-1, -1], [-12, 0], -36 + 1, stats.ncx2.cdf(1, 2, 36)),
        ([1, 1, -1, -1], [0] * 4, -20, np.exp(-10) / 2),  # the difference of two exponentials
        ([1, 1, -1, -1], [0] * 4, 0, 0.5),
        ([1, -1], [0, 0], 0, 0.5),
        ([0.2, 0], [0, 1], -3, 4.4541e-3),
        ([-1], [0], -1, 0),
        ([0], [1], 2, Q(-2)),
    ],
)
def test_quadratic_forms(squares, linear, constant, expected):
    found = QuadraticForm(np.array(squares, float), np.array(linear, float), constant).exceeds_zero()
    assert found == pytest.approx(expected, rel=2e-5 if expected == 4.4541e-3 else 1e-6, abs=0)


@pytest.mark.parametrize(
    "distribution",
    [
        stats.norm(),
        stats.beta(2, 5),
        stats.beta(5, 0.7),
        stats.beta(0.4, 0.3),
        stats.beta(3, 3),
        stats.uniform(),
        stats.gamma(3),
        stats.expon(),
        stats.invgamma(9),
        stats.betaprime(4, 12),
        stats.t(7),
        stats.t(1e5),
    ],
    ids=lambda distribution: f"{distribution.dist.name}{distribution.args}",
)
def test_every_pearson_type_is_its_own_distribution(distribution):
    mean, variance, skewness, excess = distribution.stats("mvsk")
    for p in (1e-4, 0.3, 0.9, 1 - 1e-7):
        x = (distribution.ppf(p) - mean) / np.sqrt(variance)
        if distribution.pdf(distribution.ppf(p)) < 100:
            assert pearson_tails(x, skewness, excess + 3) == pytest.approx((p, 1 - p), rel=1e-5)


def test_pearson_type_iv_has_the_moments_asked_for():
    x = np.sinh(np.linspace(-6, 6, 3001))
    above = np.array([pearson_tails(value, -0.7, 4.5)[1] for value in x])
    moments = [np.sum(-np.diff(above) * ((x[1:] + x[:-1]) / 2) ** power) for power in (1, 2, 3, 4)]
    np.testing.assert_allclose(moments, [0, 1, -0.7, 4.5], atol=1e-3)


@pytest.mark.parametrize(
    ("skewness", "kurtosis"), [(0, 3), (1, 4.5), tuple(stats.invgamma(9).stats("sk") + np.array([0, 3]))]
)
def test_pearson_is_continuous_across_its_boundaries(skewness, kurtosis):
    on = pearson_tails(3, skewness, kurtosis)[1]
    for nudge in np.outer([-1, 1], 10.0 ** np.arange(-10, -4)).ravel():
        for moments in ((skewness, kurtosis + nudge), (skewness + nudge, kurtosis)):
            assert pearson_tails(3, *moments)[1] == pytest.approx(on, rel=1e-4)


def equicorrelated(system, betas, rho):
    """Given the common factor the components are independent, which leaves an integral in one dimension."""
    alphas = np.column_stack([np.full(len(betas), rho**0.5), np.eye(len(betas)) * (1 - rho) ** 0.5])
    t = np.linspace(-12, 12, 4001)
    given = system.independent_pf(Q((betas - rho**0.5 * t[:, None]) / (1 - rho) ** 0.5))
    return Planes(alphas, betas), integrate.trapezoid(given * stats.norm.pdf(t), t)


BRIDGE = from_gate(parse_gate("a & d | b & e | c & (a & e | b & d)", "abcde"), 5)


@pytest.mark.parametrize("rho", [0, 0.5, 0.95])
@pytest.mark.parametrize(
    ("system", "beta"),
    [
        (k_out_of_n(8, 8), 6.5),
        (k_out_of_n(8, 8), 1),
        (k_out_of_n(1, 10), 1.3),
        (k_out_of_n(1, 6), 4),
        (BRIDGE, 4.5),
        (k_out_of_n(5, 8), 3),
        (k_out_of_n(100, 100), 6),
    ],
)
@pytest.mark.slow
def test_systems_of_planes_are_within_1_percent(system, beta, rho):
    planes, expected = equicorrelated(system, beta + np.linspace(0, 0.3, system.components), rho)
    assert system_probability(planes, system).pf == pytest.approx(expected, rel=0.01, abs=0)


@pytest.mark.parametrize(("k", "beta"), [(1, 5.0), (3, 6.0), (5, 6.0)])
def test_more_planes_than_dimensions(k, beta):
    angles, system = np.array([0, 0, 0.3, 0.7, 1.2]), k_out_of_n(k, 5)
    alphas, betas = np.column_stack([np.cos(angles), np.sin(angles)]), beta + np.array([0, 0, 0.2, -0.1, 0.1])
    # Along each ray the system fails from the distance at which its (6 - k)th plane does.
    rays = np.linspace(-np.pi, np.pi, 20_000, endpoint=False)
    reach = np.sort(betas / np.maximum(np.cos(rays[:, None] - angles), 1e-9), axis=1)[:, 5 - k]
    assert system_probability(Planes(alphas, betas), system).pf == pytest.approx(
        np.exp(-(reach**2) / 2).mean(), rel=0.01, abs=0
    )


@pytest.mark.slow
def test_too_many_cut_sets_still_give_an_estimate_with_its_error():
    system = k_out_of_n(25, 30)
    planes, expected = equicorrelated(system, np.full(30, 3.0), 0)
    found = system_probability(planes, system)
    assert abs(found.pf - expected) < 3 * found.error < 0.3 * expected


@pytest.mark.parametrize("beta", [1, 6])
def test_splitting_reaches_the_tail(beta):
    pf, cov, _ = cheap_probability(lambda u: u.sum(axis=1) / 2 - beta, 4, 0)
    assert pf == pytest.approx(special.ndtr(-beta), rel=3 * cov, abs=0)
    assert cov < 0.1


def over_time(lives, years):
    """The system in which each of the `lives` fails with any of its years' planes; and each plane's year."""
    parts = np.arange(lives.components * years).reshape(-1, years).tolist()
    return lives.substituted(parts, [False] * lives.components), np.tile(np.arange(years), lives.components)


def under_yearly_loads(lives, betas, rho, has_one_load):
    """Planes with one shared variable and a load for each year, and pf by each year, from an integral over that one.

    Given it, lives with their own loads are independent. Under one load, and with betas a constant apart, they fail in
    their order, so the system does with the life that completes its first cut set.
    """
    count, years = betas.shape
    loads = np.tile(np.eye(years), (count, 1)) if has_one_load else np.eye(count * years)
    alphas = np.column_stack([np.full(betas.size, rho**0.5), loads * (1 - rho) ** 0.5])
    t = np.linspace(-14, 14, 1401)
    survival = np.cumsum(special.log_ndtr((betas - rho**0.5 * t[:, None, None]) / (1 - rho) ** 0.5), axis=2)
    failed = -np.expm1(survival).transpose(2, 0, 1)
    given = (
        failed[..., lives.fails(np.tri(count, dtype=bool)).argmax()] if has_one_load else lives.independent_pf(failed)
    )
    return Planes(alphas, betas.ravel()), integrate.trapezoid(given * stats.norm.pdf(t), t)


@pytest.mark.parametrize(
    ("lives", "years", "beta", "rho", "has_one_load"),
    [
        (k_out_of_n(3, 3), 30, 4, 0.5, True),
        (k_out_of_n(1, 2), 12, 3, 0.2, False),
        (k_out_of_n(1, 2), 40, 5, 0, False),
        (k_out_of_n(2, 3), 25, 3, 0.7, True),
        (k_out_of_n(3, 5), 12, 4, 0.3, False),
        (k_out_of_n(2, 3), 25, -1, 0.5, False),
    ],
)
def test_lives_are_integrated_for_every_year_at_once(lives, years, beta, rho, has_one_load):
    betas = beta + np.add.outer(np.linspace(0, 0.3, lives.components), np.linspace(3, 0, years))
    (system, steps), (planes, expected) = over_time(lives, years), under_yearly_loads(lives, betas, rho, has_one_load)
    np.testing.assert_allclose(probability_by_step(planes, system, steps, 0.003), expected, rtol=0.03)
    found = system_probability(planes, system, steps=steps)
    assert found.pf == pytest.approx(expected[-1], rel=0.01, abs=0)
    assert found.error < 0.005 * found.pf


def test_lives_that_only_wear_out():
    """With no yearly variable, a life has failed by a year if it fails in that year."""
    lives, years = k_out_of_n(2, 3), 20
    betas = np.add.outer([0, 0.1, 0.2], np.linspace(5, 2.5, years))
    exact = [equicorrelated(lives, column, 0.5) for column in betas.T]
    planes = Planes(np.repeat(exact[0][0].alphas, years, axis=0), betas.ravel())
    found = probability_by_step(planes, *over_time(lives, years), 0.003)
    np.testing.assert_allclose(found, [pf for _, pf in exact], rtol=0.04)


def test_a_plane_that_always_fails_counts_only_from_its_year():
    lives, betas = k_out_of_n(1, 2), np.full((2, 8), 3.0)
    betas[0, 5:] = -np.inf
    planes, expected = under_yearly_loads(lives, betas, 0.3, has_one_load=False)
    np.testing.assert_allclose(probability_by_step(planes, *over_time(lives, 8)), expected, rtol=0.01)


@pytest.mark.parametrize("system", [BRIDGE, k_out_of_n(3, 6), over_time(k_out_of_n(2, 3), 3)[0]])
def test_cut_sets_agree_with_the_table_of_all_states(system):
    states = np.array(list(itertools.product([False, True], repeat=system.components)))
    cuts = [set(np.flatnonzero(state)) for state in states[system.fails(states)]]
    minimal = {tuple(sorted(cut)) for cut in cuts if not any(other < cut for other in cuts)}
    assert set(minimal_cuts(system, len(minimal))) == minimal
    assert minimal_cuts(system, len(minimal) - 1) is None
    costs = np.random.default_rng(0).uniform(1, 9, (system.components, 5))
    assert cheapest_cuts(system, costs) == [min(minimal, key=lambda cut: own[list(cut)].sum()) for own in costs.T]


def test_only_components_that_are_always_in_series_form_a_group():
    assert series_groups(over_time(k_out_of_n(2, 3), 2)[0]).tolist() == [0, 0, 2, 2, 4, 4]
    assert series_groups(over_time(k_out_of_n(2, 2), 2)[0]).tolist() == [0] * 4
    assert series_groups(BRIDGE).tolist() == series_groups(k_out_of_n(3, 5)).tolist() == [0, 1, 2, 3, 4]
