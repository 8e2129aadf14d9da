"""Large systems of independent components, against exact values."""

import numpy as np
import pytest
from scipy import stats
from support import grid_network, independent, problem_of, within_sampling_error


@pytest.mark.parametrize(
    ("system", "p", "fatal"), [("series", 0.002, 1), ("parallel", 0.995, 150), ({"k_out_of_n": 135}, 0.1, 16)]
)
def test_many_components(run, system, p, fatal):
    results = run(independent(150, p, system), "method.samples=1e5")
    assert within_sampling_error(results.pf, stats.binom.sf(fatal - 1, 150, p), 1e5)
    assert np.isnan(results.pf_cim.item()) == (fatal == 16) == ("terms" in results.cim_message.item())
    assert within_sampling_error(results.critical.mean(), stats.binom.pmf(fatal - 1, 149, p), 1e5)


def test_a_grid_network(run):
    source = independent(60, 0.2, grid_network(6))
    exact = problem_of(source).system.independent_pf(np.full(60, 0.2))
    assert within_sampling_error(run(source, "method.samples=1e5").pf, exact, 1e5)
    # The reliability polynomial of the 2 x 2 grid is 2 r**2 - r**4.
    assert problem_of(independent(4, 0.2, grid_network(2))).system.independent_pf(np.full(4, 0.2)) == pytest.approx(
        1 - 2 * 0.8**2 + 0.8**4
    )
