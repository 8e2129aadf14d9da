import contextlib
import itertools

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import cimrel
from cimrel.reliability.system import cim
from cimrel.reliability.system.assessment import assess
from cimrel.reliability.system.ci_matrix import from_ci_matrix, to_ci_matrix
from cimrel.reliability.system.failure_shares import long_cuts
from cimrel.reliability.system.independent import pf_and_slopes
from cimrel.reliability.system.logic import Gate, parse_gate, parse_gates
from cimrel.reliability.system.lp import lp_bounds
from cimrel.reliability.system.network import Edge
from cimrel.reliability.system.remaining import remaining_systems
from cimrel.reliability.system.states import collect, merge_rows, state_rows
from cimrel.reliability.system.structure import from_gate, from_network, k_out_of_n
from cimrel.reliability.system.tally import tally

M = 6
TRUTH_TABLE = np.array(list(itertools.product([False, True], repeat=M)))


def voting(inputs):
    return st.lists(inputs, min_size=1, max_size=4).flatmap(
        lambda items: st.integers(1, len(items)).map(lambda k: Gate(k, tuple(items)))
    )


gates = voting(st.recursive(st.integers(0, M - 1), voting, max_leaves=6)) | st.sampled_from(
    [Gate(k, tuple(range(M))) for k in (1, 3, M)]
)
seeds = st.integers(0, 2**32)


def works(gate, failed):
    if not isinstance(gate, Gate):
        return ~failed[:, gate]
    return sum(works(item, failed).astype(int) for item in gate.inputs) >= gate.k


def sampled_g(seed, samples=400):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(samples, 3)) @ rng.normal(size=(3, M)) + rng.normal(-1, 1.5, M)


def joint_of(failed, weights=None):
    weights = np.ones(len(failed)) if weights is None else weights
    return (failed.T * weights) @ failed / weights.sum()


@given(gates)
def test_path_sets_are_disjoint_and_cover_the_truth_table(gate):
    hits = sum(
        (~TRUTH_TABLE[:, list(path.working)].any(axis=1) & TRUTH_TABLE[:, list(path.failed)].all(axis=1)).astype(int)
        for path in from_gate(gate, M).paths()
    )
    np.testing.assert_array_equal(hits, works(gate, TRUTH_TABLE).astype(int))


@given(gates)
def test_a_fault_tree_is_the_dual(gate):
    np.testing.assert_array_equal(from_gate(gate.dual(), M).fails(TRUTH_TABLE), works(gate, ~TRUTH_TABLE))


@given(gates)
def test_the_expansion_is_the_structure_function(gate):
    terms = cim.expansion(from_gate(gate, M))
    value = sum(weight * ~TRUTH_TABLE[:, list(members)].any(axis=1) for members, weight in terms.items())
    np.testing.assert_array_equal(value, works(gate, TRUTH_TABLE))


@given(st.lists(st.tuples(st.integers(0, M - 1), st.integers(0, 4), st.integers(0, 4)), max_size=9), st.booleans())
def test_a_network_works_where_a_search_connects_it(columns, directed):
    edges = [Edge(0, 0, 2), Edge(1, 2, 4), *(Edge(*column) for column in columns)]
    for failed, found in zip(TRUTH_TABLE, from_network(edges, M, directed).fails(TRUTH_TABLE), strict=True):
        reached = {0}
        for _, (component, start, end) in itertools.product(range(4), edges):
            if not failed[component] and (start in reached or (not directed and end in reached)):
                reached |= {start, end}
        assert found == (4 not in reached)


@given(seeds, st.integers(1, M))
def test_the_decomposition_theorem_is_exact_on_sample_counts(seed, order):
    failed = sampled_g(seed, 256) > 0
    found = cimrel.joint_safety_probability(range(order), lambda subset: cimrel.ci_event_probability(failed, subset))
    assert found == np.mean(~failed[:, :order].any(axis=1))


@given(seeds)
def test_the_ci_matrix_holds_the_signs_of_products(seed):
    g = sampled_g(seed)
    expected = np.mean(g[:, :, None] * g[:, None, :] <= 0, axis=0) + np.diag(np.mean(g <= 0, axis=0))
    np.testing.assert_allclose(to_ci_matrix(joint_of(g > 0)), expected, atol=1e-14)
    np.testing.assert_allclose(from_ci_matrix(expected), joint_of(g > 0), atol=1e-14)


@settings(max_examples=200)
@given(gates, seeds)
@example(Gate(2, (0, 1, 4)), 3_144_134_276)
def test_bounds_contain_the_direct_estimate(gate, seed):
    failed, system = sampled_g(seed) > 0, from_gate(gate, M)
    found, pf = assess(joint_of(failed)[None], system, with_lp=True), np.mean(~works(gate, failed))
    (first, second, lp), (pf_cim,) = found.pf_bounds[0], found.pf_cim
    assert first[0] <= pf <= first[1]
    assert second[0] <= lp[0] <= pf <= lp[1] <= second[1]
    assert not found.inconsistent[0]
    assert system.kind == "mixed" or second[0] <= pf_cim <= second[1]
    assert found.path_probability.sum() == pytest.approx(1 - pf_cim)


@given(gates, seeds)
def test_the_tally_counts_what_numpy_counts(gate, seed):
    g = sampled_g(seed, 3000)
    g[np.random.default_rng(seed).random(g.shape) < 0.02] = np.nan
    cells, system = np.arange(len(g), dtype=np.uint64) % 2, from_gate(gate, M)
    found = tally(collect(merge_rows(state_rows(g, cells)), 3, M), system)
    assert found.samples.tolist() == [1500, 1500, 0]
    g = g[1::2]
    assert found.unusable[1] == np.isnan(g).any(axis=1).sum()
    for reading, failed in ((1, ~(g <= 0)), (0, g > 0)):
        fails = ~works(gate, failed)
        assert found.system[1, reading] == fails.sum()
        np.testing.assert_array_equal(found.pairs[1, reading], failed.T.astype(int) @ failed)
    np.testing.assert_array_equal(found.with_system[1], failed[fails].sum(axis=0))
    assert found.critical[1].tolist() == [(works(gate, failed ^ flip) == fails).sum() for flip in np.eye(M, dtype=bool)]
    decisive = [(fails & works(gate, failed & ~repair)).sum() for repair in np.eye(M, dtype=bool)]
    assert found.decisive[1].tolist() == decisive
    assert found.long_cuts[1].tolist() == [failed[:, list(cut)].all(axis=1).sum() for cut in long_cuts(system)]
    margin = system.margin(g)
    assert [(margin > 0).sum(), (~(margin <= 0)).sum()] == found.system[1].tolist()


def test_the_tally_spans_words_and_tiles():
    failed = np.random.default_rng(0).random((9000, 130)) < 0.1
    found = tally(collect(state_rows(failed - 0.5, 0), 1, 130), k_out_of_n(115, 130))
    np.testing.assert_array_equal(found.pairs[0, 0], failed.T.astype(float) @ failed)
    assert found.system[0, 0] == (failed.sum(axis=1) > 15).sum()


def test_the_papers_first_figure_has_its_two_path_sets():
    system = from_network([Edge(0, 1, 2), Edge(1, 2, 4), Edge(2, 2, 3), Edge(3, 3, 4)], 4)
    assert [cim.path_label(path, "abcd") for path in cim.listed_paths(system)] == ["a & b", "a & ~b & c & d"]


def test_two_of_four_independent_components():
    assert k_out_of_n(3, 4).independent_pf(np.full(4, 1e-3)) == pytest.approx(5.992003e-6, rel=1e-7)


def test_a_large_voting_system_is_binomial_and_says_what_it_leaves_out():
    system, pf = k_out_of_n(185, 200), np.full(200, 0.05)
    assert system.independent_pf(pf) == pytest.approx(stats.binom.sf(15, 200, 0.05), rel=1e-10)
    found = assess((np.outer(pf, pf) + np.diag(pf - pf**2))[None], system, with_lp=False)
    assert np.isnan(found.pf_cim[0])
    assert "pf_cim needs more than 4096 terms" in found.notes[0]


def test_a_parallel_pair_keeps_its_digits_in_the_tail():
    found = assess(np.array([[[1e-9, 1e-18], [1e-18, 1e-9]]]), k_out_of_n(1, 2), with_lp=True)
    np.testing.assert_allclose([*found.pf_cim, *found.pf_bounds[0, 1:].ravel()], 1e-18, rtol=1e-9)


@pytest.mark.parametrize("p", [0.2, 1e-4, 1e-8])
def test_lp_bounds_are_the_known_optimum_at_any_scale(p):
    # Three events of probability p, each pair p / 4: the triple lies anywhere from 0 to p / 4.
    joint = np.full((3, 3), p / 4) + np.eye(3) * 0.75 * p
    np.testing.assert_allclose(lp_bounds(joint, k_out_of_n(3, 3)), [2.25 * p, 2.5 * p, 0], rtol=1e-8)
    np.testing.assert_allclose(lp_bounds(joint, k_out_of_n(2, 3)), [0.25 * p, 0.75 * p, 0], rtol=1e-8)


def test_lp_bounds_widen_an_impossible_matrix_by_the_least_amount():
    # Three exclusive events of 0.4: each pair's CI event is 0.8, and the three can add up to 2 at most.
    found = assess(np.eye(3)[None] * 0.4, k_out_of_n(3, 3), with_lp=True)
    assert found.lp_widening[0] == pytest.approx(0.8 - 2 / 3)
    assert found.inconsistent[0]


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from([*"aab&&||(),12 '\"!", "atleast(", "²"]), max_size=12).map("".join) | st.text(max_size=9)
)
def test_any_system_text_gives_a_diagram_or_our_own_error(text):
    with contextlib.suppress(cimrel.InputError):
        assert from_gate(parse_gate(text, ["a", "b"]), 2).fails(np.ones((1, 2), bool))


def test_and_binds_tighter_than_or():
    assert parse_gate("a & 'b c' | atleast(1, a)", ["a", "b c"]) == Gate(1, (Gate(2, (0, 1)), Gate(1, (0,))))


def pf_by_the_table(gate, pf):
    return np.where(TRUTH_TABLE, pf, 1 - pf).prod(axis=1) @ ~works(gate, TRUTH_TABLE)


@given(gates, seeds)
def test_pf_and_its_slopes_are_those_of_the_truth_table(gate, seed):
    points = np.random.default_rng(seed).random((5, M))
    found, slopes = pf_and_slopes(from_gate(gate, M).nodes, points)
    np.testing.assert_allclose(found, [pf_by_the_table(gate, pf) for pf in points])
    ends = [[pf_by_the_table(gate, np.where(own, end, points[4])) for own in np.eye(M, dtype=bool)] for end in (1, 0)]
    np.testing.assert_allclose(slopes[4], np.subtract(*ends), atol=1e-14)


@given(gates, seeds)
def test_the_cut_sets_are_counted_and_ranked_as_in_the_truth_table(gate, seed):
    cuts = TRUTH_TABLE[~works(gate, TRUTH_TABLE)]
    minimal = np.array([cut for cut in cuts if (cuts <= cut).all(axis=1).sum() == 1])
    family, costs = from_gate(gate, M).cut_sets, np.random.default_rng(seed).integers(0, 9, (M, 3))
    assert (family.count, family.longest) == (len(minimal), minimal.sum(axis=1).max())
    for found, own in zip(family.cheapest(costs, 4), costs.T, strict=True):
        assert (found @ own).tolist() == sorted(minimal @ own)[:4]
        assert len({*map(tuple, found)} & {*map(tuple, minimal)}) == len(found)


@given(gates, seeds, st.frozensets(st.integers(0, M - 1)))
def test_the_systems_that_events_leave_add_up_to_the_whole(gate, seed, events):
    pf, remaining = np.random.default_rng(seed).random(M), remaining_systems(from_gate(gate, M), events)
    (certain,), (left,) = remaining.probabilities(pf[None])
    assert certain + left @ [each.independent_pf(pf) for each in remaining.systems] == pytest.approx(
        pf_by_the_table(gate, pf)
    )
    assert not any(events & set(each.members) for each in remaining.systems)


def test_a_long_chain_of_shared_gates_is_built_once():
    texts = {f"g{i}": f"g{i + 1} & (g{i + 1} | c)" for i in range(2000)} | {"g2000": "a & b"}
    system = from_gate(parse_gate("g0", "abc", parse_gates(texts, "abc")).dual(), 3)
    assert system.cut_sets.listed == [(0, 1)]


def test_a_tree_that_is_too_large_as_written_gets_another_order():
    """With all a before all b, it needs 2**30 nodes."""
    names = [f"{letter}{i}" for letter in "ab" for i in range(30)]
    text = f"{' & '.join(names[:30])} & b0 | " + " | ".join(f"a{i} & b{i}" for i in range(30))
    system = from_gate(parse_gate(text, names).dual(), 60)
    assert (system.cut_sets.count, system.independent_pf(np.full(60, 0.1))) == (30, pytest.approx(1 - 0.99**30))
