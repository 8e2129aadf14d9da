"""What drives failure, against the squares of alpha and against symmetry."""

import numpy as np
import pytest
from support import STANDARD, estimate, normal, study

METHODS = ["monte_carlo", "importance", "subset", "kriging", "form", "sorm"]
VARIABLES = {"a": normal(1, 2), "b": STANDARD, "c": normal(0, 0.5), "unused": STANDARD, "fixed": normal(1, 0)}


@pytest.fixture
def influence(run):
    """Of one design. Monte Carlo's comes from the pipeline, where `store=samples` spares it compiling a kernel."""

    def influence(method, source):
        if method == "monte_carlo":
            return run(source, "store=samples", "method.samples=3e5").influence.values[0]
        return estimate(method, source).extras["influence"].values

    return influence


@pytest.mark.parametrize("method", METHODS)
def test_a_plane_gives_alpha_squared_at_any_pf(run, method):
    # These two aim at pf, and so stop before they have seen many survivors where it is near 1.
    betas, overrides = (
        ([3, 0], ["method.target_cov=0.01"]) if method in ("importance", "subset") else ([3, 0, -2.5], [])
    )
    source = study("a - 2 * b + 2 * c + fixed > 2 + 3 * t", variables=VARIABLES, design_points={"t": betas})
    found = run(source, f"method={method}", *overrides).influence
    tolerance = 1e-6 if method in ("form", "sorm") else 0.06
    np.testing.assert_allclose(found, [[4 / 9, 4 / 9, 1 / 9, 0, 0]] * len(betas), atol=tolerance)
    np.testing.assert_allclose(found.sum("variable"), 1)


@pytest.mark.parametrize("method", METHODS)
def test_a_variable_that_fails_on_both_sides_is_noticed(influence, method):
    assert influence(method, study("abs(b) > 3 + 0.05 * a", variables=VARIABLES))[1] > 0.95


@pytest.mark.parametrize("method", ["monte_carlo", "importance", "form"])
@pytest.mark.parametrize(
    "dependence",
    [
        {"correlation": [["unused", "a", 0.7]]},
        {"copulas": [{"family": "frank", "variables": ["unused", "a"], "tau": 0.3}]},
    ],
)
def test_a_variable_gains_nothing_by_depending_on_one_that_matters(influence, method, dependence):
    variables = {"unused": STANDARD, "a": STANDARD, "b": STANDARD}
    found = influence(method, study("a + b > 4", variables=variables, **dependence))
    np.testing.assert_allclose(found, [0, 0.5, 0.5], atol=0.07)


@pytest.mark.parametrize(
    "source",
    [
        study("a > 2", "b > 2.5"),
        study("a > 0", "b > 0"),
        study("a + b > 2", "a - b > 2", system="parallel"),
        study("a + 3 * on > 3.5", variables={"a": STANDARD, "on": {"dist": "bernoulli", "p": 0.02}}),
        {**study(system="parallel"), "components": {"g": {"fails_when": "a > 1.5"}, "valve": {"probability": 0.02}}},
    ],
)
def test_planes_and_samples_agree_on_systems(influence, source):
    sampled, linear = (influence(method, source) for method in ("monte_carlo", "form"))
    np.testing.assert_allclose(linear, sampled, atol=0.06)


@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_it_is_the_same_however_the_samples_came(run, sampler):
    source, words = (
        study("a > 1", "a + b > 3", variables=VARIABLES),
        ["method.samples=6e4", f"method.sampler={sampler}"],
    )
    whole = run(source, *words).influence
    run(source, *words, "method.samples=7001", "output=longer")
    run(source | {"system": "parallel"}, *words, "output=other")
    for more in (
        "method.chunk_size=7777",
        "output=longer",
        "output=other",
        "store=samples",
        "method.sensitivities=true",
    ):
        np.testing.assert_array_equal(run(source, *words, more).influence, whole)


def test_with_no_failure_there_is_none(run):
    assert run(study("a > 9"), "method.samples=1000", "store=samples").influence.isnull().all()


@pytest.mark.parametrize("method", ["monte_carlo", "importance", "form"])
@pytest.mark.parametrize("response", ["r[10]", "mean_over(x, r)"])
def test_a_smooth_field_has_its_share_of_the_variance_however_fine_its_mesh(influence, method, response):
    x = np.arange(1, 31)
    variance = 1 if response == "r[10]" else np.exp(-(((x[:, None] - x) / 10) ** 2)).mean()
    field = STANDARD | {"for": "x", "autocorrelation": {"model": "gaussian", "length": 10}}
    source = study(f"{response} + b > 3.5", variables={"r": field, "b": STANDARD}, index={"x": 30})
    found = influence(method, source)
    assert found[-1] == pytest.approx(1 / (1 + variance), abs=0.05)
    if response == "r[10]":
        assert found[6:13].sum() > 0.8 * found[:30].sum()


@pytest.mark.parametrize("method", ["monte_carlo", "importance", "form"])
@pytest.mark.parametrize(
    "keys", [{"correlation": [["a", "c", 0.999]]}, {"correlation": [["a", "c", 1]]}, {"given": ["c > 1"]}]
)
def test_an_unused_variable_has_none_even_as_a_near_copy_or_in_the_evidence(influence, method, keys):
    source = study("3 * a + 4 * b > 12", variables=dict.fromkeys("acb", STANDARD), **keys)
    np.testing.assert_allclose(influence(method, source), [0.36, 0, 0.64], atol=0.05)
