"""Failure that G gives no sign of from the median. An answer must be right, or not `ok`."""

import pytest
from scipy import stats
from support import STANDARD, estimate, problem_of, study

from cimrel.reliability.methods import kriging

Q = stats.norm.sf


def standard(count):
    return {f"x{i}": STANDARD for i in range(1, count + 1)}


CLIFFS = pytest.mark.parametrize(
    ("comparisons", "count", "expected"),
    [
        (["min(5.5 - x1, 20*(5 - x2)) < 0"], 2, Q(5.5) + Q(5)),
        (["min(5.5 - x1, 20*(5 - x7)) < 0"], 30, Q(5.5) + Q(5)),
        (["x1 + exp(4*(x7 - 4.5)) > 5.5"], 30, 4.607e-7),  # by quadrature
        (["x1 + where(x2 > 3.5, 10, 0) > 4.5"], 10, Q(4.5) + Q(3.5)),
    ],
)


@CLIFFS
@pytest.mark.parametrize("seed", range(3))
def test_importance_finds_a_cliff(comparisons, count, expected, seed):
    found = estimate("importance", study(*comparisons, variables=standard(count)), seed=seed)
    assert (found.status, found.pf) == ("ok", pytest.approx(expected, rel=0.15))


@CLIFFS
@pytest.mark.parametrize("method", ["subset", "form", "sorm"])
def test_a_cliff_is_found_or_flagged(method, comparisons, count, expected):
    options = {"target_cov": 0.3} if method == "subset" else {}
    found = estimate(method, study(*comparisons, variables=standard(count)), **options)
    assert found.status != "ok" or 1 / 1.5 < found.pf / expected < 1.5


@pytest.mark.parametrize("comparisons", [["min(4.5 - x1, 20*(4 - x7)) < 0"], ["x1 > 4.5", "max(x7, 3) > 4"]])
def test_kriging_tries_the_variables_that_seem_idle(comparisons):
    problem = problem_of(study(*comparisons, variables=standard(10)))
    (found,) = kriging.estimate_sweep(problem, problem.evaluate_formulas, kriging.Options(max_calls=60), 0)
    assert found.status != "ok" or found.pf == pytest.approx(Q(4.5) + Q(4), rel=0.1)


def test_edr_flags_a_plateau():
    assert estimate("edr", study("max(a - 2, 0) > 0")).status == "unreliable"
