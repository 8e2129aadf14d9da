import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

from cimrel.reliability.probability.bivariate import both_exceed
from cimrel.reliability.probability.multinormal import Planes, system_probability
from cimrel.reliability.probability.pearson import pearson_tails
from cimrel.reliability.probability.quadratic_form import QuadraticForm
from cimrel.reliability.probability.splitting import cheap_probability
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
