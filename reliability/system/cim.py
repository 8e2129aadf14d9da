"""CIM and GCIM: a system's failure probability from its CI-matrix alone (Wang, Hu and Youn 2011).

The series formula is applied to safe components only. A path set with failed members is expanded first, by
P(A, not B) = P(A) - P(A, B): that form, not the formula on complemented events, gives the paper's Table 6.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.system.diagram import Diagram, PathSet
from cimrel.reliability.system.events import intersection_cim, union_cim

MAX_TERMS = 4096  # each is a series system of its own, so this many take about a second
MAX_LISTED_PATHS = 256  # each is a column of the result

Terms = dict[frozenset[int], int]


def system_cim(joint_pf: Floats, system: Diagram) -> Floats | None:
    """The failure probability, (designs,); None where the expansion passes `MAX_TERMS`."""
    if system.kind != "mixed":
        formula = union_cim if system.kind == "series" else intersection_cim
        return _on_members(formula, joint_pf)(frozenset(system.members.tolist()))
    terms = expansion(system)
    if terms is None:
        return None
    series_pf = _on_members(union_cim, joint_pf)
    # The weights add up to 1, so the reliability's terms serve for failure probabilities too.
    return np.asarray(np.clip(sum(weight * series_pf(members) for members, weight in terms.items()), 0, 1))


def expansion(system: Diagram) -> Terms | None:
    """The reliability as a sum of weight * P(all of a set are safe), with equal terms merged."""
    below: list[dict[int, int]] = [{}, {0: 1}]  # a set is the bits of a number here, which keeps large ones small
    kept = 0
    for component, works, fails in map(np.ndarray.tolist, system.nodes[2:]):  # a large one is given up early
        difference = Counter(below[works])
        difference.subtract(below[fails])
        below.append(below[fails] | {key | 1 << component: weight for key, weight in difference.items() if weight})
        kept += len(below[-1])
        if len(below[-1]) > MAX_TERMS or kept > 256 * MAX_TERMS:
            return None
    return {frozenset(i for i in range(key.bit_length()) if key >> i & 1): weight for key, weight in below[-1].items()}


def listed_paths(system: Diagram) -> list[PathSet]:
    """The path sets in the paper's order, fewest failed members first; none past `MAX_LISTED_PATHS`."""
    if system.count_paths() > MAX_LISTED_PATHS:
        return []
    return sorted(system.paths(), key=lambda path: (len(path.failed), path.failed))


def path_probabilities(joint_pf: Floats, system: Diagram, paths: Sequence[PathSet], pf_cim: Floats) -> Floats:
    """Each path set's share of the reliability 1 - `pf_cim`, (designs, paths); NaN past `MAX_TERMS`.

    The formula can put a path slightly below 0. It is then 0, and the others are scaled to keep the sum.
    """
    if system.kind == "series":
        return (1 - pf_cim)[:, None]
    if not paths or (system.kind == "mixed" and sum(2 ** len(path.failed) for path in paths) > 16 * MAX_TERMS):
        return np.full((len(joint_pf), len(paths)), np.nan)
    raw: list[Floats]
    if system.kind == "parallel":
        all_fail = cache(_on_members(intersection_cim, joint_pf))
        raw = [all_fail(frozenset(p.failed)) - all_fail(frozenset(p.failed + p.working)) for p in paths]
    else:
        series_pf = cache(_on_members(union_cim, joint_pf))
        raw = [_expanded_path(path, series_pf) for path in paths]
    shares = np.maximum(np.stack(raw, axis=1), 0)
    return np.asarray(shares * ((1 - pf_cim) / np.maximum(shares.sum(axis=1), 1e-300))[:, None])


def path_label(path: PathSet, components: Sequence[str]) -> str:
    """As `~a & b`: a has failed and b works."""
    return " & ".join(
        f"~{components[i]}" if i in path.failed else components[i] for i in sorted(path.working + path.failed)
    )


def _expanded_path(path: PathSet, series_pf: Callable[[frozenset[int]], Floats]) -> Floats:
    subsets = (chosen for size in range(len(path.failed) + 1) for chosen in combinations(path.failed, size))
    return np.asarray(sum((-1) ** len(c) * (1 - series_pf(frozenset(path.working + c))) for c in subsets))


def _on_members(formula: Callable[[Floats], Floats], joint_pf: Floats) -> Callable[[frozenset[int]], Floats]:
    def apply(members: frozenset[int]) -> Floats:
        if not members:  # only asked of intersections, and the empty one is certain
            return np.ones(len(joint_pf))
        indices = np.array(sorted(members))
        return formula(joint_pf[:, indices[:, None], indices])

    return apply
