"""A large sweep on formulas takes short cuts, which must change no answer."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr
from support import DATA, normal, problem_of, study

from cimrel.pipeline.config.compose import method_named
from cimrel.reliability.expansion.batched_search import batched_search
from cimrel.reliability.methods.protocol import Model

LOADS = np.linspace(2, 5, 100)


def estimates(name, problem):
    method = method_named(name)
    return method.estimate(problem, problem.evaluate_formulas, method.options_class(), 0)


def alone_and_in_a_sweep(name, source):
    problem = problem_of(source).select(np.array([0]))
    return [estimates(name, replace(problem, selected_from=designs))[0] for designs in (1, 1000)]


def test_form_is_exact_on_lognormals_in_any_part_of_a_sweep():
    variables = {name: {"dist": "lognormal", "mu": mu, "sigma": 0.3} for name, mu in (("r", "m / 2"), ("s", 0))}
    source = study("s > r", variables=variables, correlation={"kind": "gaussian", "pairs": [["r", "s", 0.5]]})
    problem = problem_of(source | {"design_points": {"m": LOADS.tolist()}})
    assert all(batched_search([Model(problem, design, problem.evaluate_formulas) for design in range(100)]))
    whole, part = estimates("form", problem), estimates("form", problem.select(np.arange(40, 48)))
    np.testing.assert_allclose([each.pf for each in whole], ndtr(-LOADS / 2 / 0.3), rtol=1e-6)
    assert {each.status for each in whole} == {"ok"}
    assert [(each.pf, each.calls) for each in part] == [(each.pf, each.calls) for each in whole[40:48]]


@pytest.mark.parametrize("name", ["form", "sorm", "importance"])
@pytest.mark.parametrize(
    "source",
    [
        "bracket",
        study("abs(a) > 3", variables={"a": normal(0.2, 1)}),  # two mpps
        study("a + 0.3 * b**2 > 3"),  # a saddle
        study("a > 2", "a + b**2 / 4 + b > 3", system="parallel"),
        study("a > 3", "b > 3", "a + b > 4", "a - b > 4.5"),
        study("a + b > -1"),  # the median fails
        study("a + sqrt(2 + b) > 4.5"),  # calls with no value
        *(str(DATA / "hidden" / f"{name}.yaml") for name in ("switched_load", "resonance", "corner")),
    ],
)
def test_a_design_has_the_answer_that_it_has_alone(name, source):
    alone, in_a_sweep = alone_and_in_a_sweep(name, source)
    assert in_a_sweep.status == alone.status
    assert in_a_sweep.pf == pytest.approx(alone.pf, rel=0 if name == "importance" else 3e-3, abs=0, nan_ok=True)
