"""The responses' histograms, figures and Sobol indices, against NumPy's and SciPy's own."""

import numpy as np
import pytest
from scipy import stats
from support import DATA, STANDARD, problem_of

from cimrel.reliability.estimation.model import Model
from cimrel.reliability.kernel.binning import MOST_AT_ONCE, Binning, Scales, scale_for
from cimrel.reliability.kernel.driver import Kernel
from cimrel.reliability.kernel.program import lower
from cimrel.reliability.methods.monte_carlo.chunk import blocks
from cimrel.reliability.methods.monte_carlo.options import Options
from cimrel.reliability.methods.monte_carlo.responses import scales_of, side_of
from cimrel.reliability.summaries.figures import Ordered, figures_of
from cimrel.reliability.summaries.groups import Groups
from cimrel.reliability.summaries.histograms import Histograms
from cimrel.reliability.summaries.sobol_indices import Sample, Sampling, Sums

LEVELS = np.array([0.001, 0.05, 0.5, 0.95, 0.999])
SHAPES = {
    "normal": lambda z: 3 + 2 * z,
    "far from 0": lambda z: 293 + 1e-5 * z,
    "tiny and negative": lambda z: -1e-12 * np.exp(z),
    "over many decades": lambda z: np.exp(2.5 * z),
    "mostly 0": lambda z: np.maximum(z - 1, 0),
    "a count": lambda z: np.floor(3 * np.exp(z / 2)),
    "a rare loss": lambda z: 1e7 * (z > 3.3),
    "constant": lambda z: 0 * z + 0.1,
}


def through_a_histogram(y, side=4096):
    scales = Scales(np.array([[scale_for(y[:256], side)]]), side)
    binning, histograms = Binning(scales), Histograms(scales)
    binning.add(0, y[:, None])
    histograms.add(np.array([0]), binning.table())
    return figures_of(histograms.ordered(0, 0, 0), LEVELS)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_histogram_loses_far_less_than_the_sampling_error(shape):
    y = SHAPES[shape](np.random.default_rng(1).standard_normal(200_000))
    (mean, *_), (std, *_), *quantiles = through_a_histogram(y)
    assert mean == pytest.approx(y.mean(), abs=1e-6 * y.std(), rel=1e-14)
    assert std == pytest.approx(y.std(ddof=1), rel=1e-4, abs=1e-14 * abs(mean))
    value, lower, upper = np.transpose(quantiles)
    exact = np.quantile(y, LEVELS, method="inverted_cdf")
    assert (np.abs(value - exact) <= (upper - lower) / 4).all()
    if shape in ("a count", "constant"):
        np.testing.assert_array_equal(value, exact)


def test_the_wide_bins_of_a_large_study_widen_the_intervals():
    y = stats.gumbel_r.ppf((np.random.default_rng(0).permutation(10**6) + 0.5) / 10**6)
    _, lower, upper = through_a_histogram(y, side=128)[2:].T
    assert ((lower <= stats.gumbel_r.ppf(LEVELS)) & (stats.gumbel_r.ppf(LEVELS) <= upper)).all()


def test_values_beyond_the_last_bin_leave_the_moments_unknown_and_the_quantiles_right():
    y = np.random.default_rng(0).standard_normal(100_000)
    y[-2:] = 1e30, np.inf
    table = through_a_histogram(y)
    assert np.isnan(table[:2]).all()
    np.testing.assert_allclose(table[2:, 0], np.quantile(y, LEVELS), atol=0.01)


@pytest.mark.parametrize("spread", [1, 1.6], ids=["plain", "widened"])
def test_the_intervals_hold_the_truth_nineteen_times_in_twenty(spread):
    true, levels = stats.gamma(6), LEVELS[1:-1]
    exact, held = np.r_[true.mean(), true.std(), true.ppf(levels)], []
    for z in spread * np.random.default_rng(2).standard_normal((400, 2000)):
        weights = np.exp(z**2 / 2 * (spread**-2 - 1))
        table = figures_of(Ordered.of(true.isf(stats.norm.sf(z)), weights), levels)
        held.append((table[:, 1] <= exact) & (exact <= table[:, 2]))
    assert (np.abs(np.mean(held, axis=0) - 0.95) < 3.5 * np.sqrt(0.95 * 0.05 / 400)).all()


def test_samples_with_no_value_may_lie_at_either_end():
    y = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    table = figures_of(Ordered.of(np.where(y > stats.norm.isf(0.02), np.nan, y), np.ones(len(y))), LEVELS)
    assert np.isnan(table[:2, 1:]).all()
    assert ((table[2:, 1] <= stats.norm.ppf(LEVELS)) & (stats.norm.ppf(LEVELS) <= table[2:, 2])).all()
    assert (table[2, 1], table[-1, 2]) == (-np.inf, np.inf)


def test_the_kernel_bins_as_numpy_does():
    """Uniform variables and arithmetic round alike everywhere. The range passes what one word can add up."""
    uniform = {"dist": "uniform", "lower": -1, "upper": 3}
    responses = ["a * k", "sqrt(b)", "1 / floor(a)", "k"]
    keys = {"given": "a + b < 4", "design_points": {"k": [1, 2]}, "responses": responses}
    problem, stop = problem_of({"variables": {"a": uniform, "b": uniform}, **keys}), MOST_AT_ONCE + 1003
    evaluate = problem.with_response_columns.evaluate_formulas
    scales = Scales(np.array([scales_of(problem, d, evaluate, Options(), 5) for d in (0, 1)]), side_of(problem))
    compiled, in_numpy, program = Binning(scales), Binning(scales), lower(problem)
    Kernel.of(program, problem.system, side=scales.side)(5, 1, stop, program.scalars, np.zeros((2, 2), int), compiled)
    for block in blocks(problem, evaluate, Options(), 5, 1, stop):
        in_numpy.add(block.design, block.y)
    np.testing.assert_array_equal(compiled.table()[:, :2], in_numpy.table()[:, :2])
    np.testing.assert_allclose(compiled.table()[:, 2], in_numpy.table()[:, 2], atol=2)
    assert compiled.table()[:, 1].sum() == 2 * len(responses) * (stop - 1)


def test_the_indices_are_scipys():
    problem = problem_of(DATA / "responses/ishigami.yaml")
    a, b = np.random.default_rng(0).uniform(-np.pi, np.pi, (2, 1024, 3))

    def y(x):
        return problem.with_response_columns.evaluate_formulas(x, np.empty(0))[:, problem.response_columns]

    sums = Sums(Groups.of(problem, problem.inputs(0)), y)
    sums.add(Sample(a, b))
    mixed = np.array([y(np.where(np.arange(3) == place, b, a)).T for place in range(3)])
    theirs = stats.sobol_indices(func={"f_A": y(a).T, "f_B": y(b).T, "f_AB": mixed}, n=1024)
    np.testing.assert_allclose(sums.table()[0, ..., 0], [theirs.first_order, theirs.total_order], atol=1e-12)


def test_the_indices_intervals_hold_the_truth():
    """Of a product, whose factors have the variances v times their squared means (Sobol' 1993)."""
    problem = problem_of({"variables": dict.fromkeys("abc", STANDARD), "responses": ["exp(a / 2) * abs(b) * (4 + c)"]})
    v, held = np.array([np.expm1(0.25), np.pi / 2 - 1, 1 / 16]), []
    exact = np.array([v, v * np.prod(1 + v) / (1 + v)]) / (np.prod(1 + v) - 1)
    for seed in range(40):
        model = Model(problem.with_response_columns, 0, problem.with_response_columns.evaluate_formulas)
        _, lower, upper = np.moveaxis(Sampling(problem, model, None, 50_000, seed).indices(0).table[0], -1, 0)
        held.append((lower <= exact) & (exact <= upper))
        assert (model.calls <= 50_000, (upper - lower).max() < 0.25) == (True, True)
    assert np.mean(held) > 0.92
