import pytest


def test_an_estimate_outside_the_bounds_is_not_ok(run):
    """Only c fails with 0.01, only a and b with 0.02, and all with 0.01; so two or more fail with 0.03."""
    matrix = [[0.97, 0, 0.03], [0, 0.97, 0.03], [0.03, 0.03, 0.98]]
    results = run({"components": ["a", "b", "c"], "ci_matrix": matrix, "system": {"k_out_of_n": 2}})
    assert results.pf_bounds.min("side").max().item() == pytest.approx(0.03)
    assert results.status.item() == "unreliable"


def test_pairs_that_leave_pf_open(run):
    """Three components that fail with 0.5, independently in pairs, all fail with anything from 0 to 0.25."""
    results = run({"components": ["a", "b", "c"], "ci_matrix": [[0.5] * 3] * 3, "system": "parallel"})
    assert results.status.item() == "wide_bounds"
