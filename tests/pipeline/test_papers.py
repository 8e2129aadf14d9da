"""The packaged studies against independent references and the papers' own tables."""

import numpy as np
import pytest
from support import PAPERS, within_sampling_error

import cimrel

SAMPLES = 10_000_000
SAMPLED = [name for name, paper in PAPERS.items() if paper["reference"]["samples"]]


def as_in_the_references(results):
    first, second = (1 - results.pf_bounds.sel(bound=order).values for order in ("first_order", "second_order"))
    return {
        "system_reliability": results.reliability.values,
        "pf": results.pf.values,
        "component_reliability": 1 - results.component_pf.values,
        "cim" if results.system_kind != "mixed" else "cim_expanded": 1 - results.pf_cim.values,
        **{"fob_lower": first[:, 1], "fob_upper": first[:, 0], "sob_lower": second[:, 1], "sob_upper": second[:, 0]},
    }


@pytest.mark.parametrize("name", SAMPLED)
def test_a_sampled_study_agrees_with_its_reference_and_its_paper(run, name):
    paper, results = PAPERS[name], run(name, f"method.samples={SAMPLES}")
    ours, reference = as_in_the_references(results), paper["reference"]
    for key in ours.keys() & reference.keys():
        found, expected = ours[key], np.array(reference[key])
        if key.endswith(("reliability", "pf")):
            assert within_sampling_error(found, expected, SAMPLES, reference["samples"]), key
            continue
        # A formula adds up the errors of its components. Four of the engine's tie, so noise orders them.
        spread = np.sqrt((results.component_pf * (1 - results.component_pf)).values * 2 / SAMPLES).sum(axis=1)
        order_matters = name == "engine" and key in ("cim", "sob_lower")
        assert (np.abs(found - expected) <= 4 * spread + 1e-6)[: 3 if order_matters else None].all(), key
    ours |= {f"component_reliability/{i}": column for i, column in enumerate(ours["component_reliability"].T)}
    ours["ci_event_12"] = results.ci_matrix.values[:, 0, -1]
    for check in paper["checks"]:
        if check["reference"] in ours:
            printed = np.array(paper["published"][check["row"]], dtype=float)
            printed[[point - 1 for point in check.get("skip_points", [])]] = np.nan
            assert np.nanmax(np.abs(ours[check["reference"]] - printed)) <= check["tol"], check["row"]
    assert ((results.pf_bounds[..., 0] <= results.pf) & (results.pf <= results.pf_bounds[..., 1])).all()


def test_the_path_sets_of_the_mixed_example(run):
    results = run("math_mixed", "method.samples=1e7")
    assert results.path.values.tolist() == [
        "G1 & G3 & G4",
        "~G1 & G2 & G3 & G4",
        "G1 & G3 & ~G4 & G5",
        "~G1 & G2 & G3 & ~G4 & G5",
    ]
    expected = PAPERS["math_mixed"]["reference"]["path_cim_expanded"]
    np.testing.assert_allclose(results.path_probability, expected, atol=1e-3)


@pytest.mark.parametrize(
    "system",
    [
        "{k_out_of_n:3}",
        "{ss_matrix:[[1,1,1,2,2,2,3,3,3,4,4,4],[1,1,1,1,2,3,4,5,6,7,8,9],[2,3,4,5,6,7,8,9,10,10,10,10]]}",
    ],
)
def test_the_transformer(run, system):
    results = run("transformer", f"study.system={system}").isel(design=0)
    np.testing.assert_allclose([results.reliability, *(1 - results.pf_bounds.sel(bound="lp"))], 0.763, atol=1e-9)
    np.testing.assert_allclose(results.path_probability, [0.761, 0, 0, 0.002], atol=1e-12)
    assert results.status == "ok"


def test_the_sea_vessel_warns_that_its_matrix_is_inconsistent(cli):
    with pytest.warns(UserWarning, match="inconsistent"):
        results = cimrel.run("sea_vessel").isel(design=0)
    assert results.reliability == pytest.approx(0.39015, abs=1e-9)
    np.testing.assert_allclose(1 - results.pf_bounds[:2], [[0.3975, 0.3456], [0.39015, 0.3881]], atol=1e-9)
    assert (results.joint_clip, results.lp_widening) == pytest.approx((0.0044, 0.0029), abs=5e-5)
    assert results.ci_matrix[1, 0] == pytest.approx(0.5736)
    assert "warning: design 0: inconsistent" in cli("run", "study=sea_vessel").err
