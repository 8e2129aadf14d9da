"""Complementary intersection (CI) events and the CI-matrix (Youn and Wang 2009, section 3).

A `joint_pf` matrix, (..., components, components), holds P(i and j fail), so its diagonal is P(i fails).
It is the primary quantity: the CI-matrix holds numbers near 1, whose differences lose the tails.
"""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints


def component_pf(joint_pf: Floats) -> Floats:
    return np.diagonal(joint_pf, axis1=-2, axis2=-1)


def independent_joint_pf(pf: Floats) -> Floats:
    """Of independent components with these probabilities, (..., components)."""
    return pf[..., :, None] * np.where(np.eye(pf.shape[-1], dtype=bool), 1, pf[..., None, :])


def to_ci_matrix(joint_pf: Floats) -> Floats:
    """Reliabilities on the diagonal; off it, the probability that just one of the two fails (eqs. 8, 12)."""
    pf = component_pf(joint_pf)
    rows, columns = pf[..., :, None], pf[..., None, :]
    return np.where(np.eye(pf.shape[-1], dtype=bool), 1 - rows, rows + columns - 2 * joint_pf)


def from_ci_matrix(ci_matrix: Floats) -> Floats:
    """The joint failure probabilities of a symmetric CI-matrix (eq. 11)."""
    pf = 1 - component_pf(ci_matrix)
    rows, columns = pf[..., :, None], pf[..., None, :]
    return np.where(np.eye(pf.shape[-1], dtype=bool), rows, (rows + columns - ci_matrix) / 2)


def frechet_clip(joint_pf: Floats) -> tuple[Floats, Floats]:
    """Each joint probability moved into the range its marginals allow, and the largest move, (...)."""
    pf = component_pf(joint_pf)
    rows, columns = pf[..., :, None], pf[..., None, :]
    clipped = np.minimum(np.maximum(joint_pf, np.maximum(rows + columns - 1, 0)), np.minimum(rows, columns))
    return clipped, np.fmax.reduce(np.abs(clipped - joint_pf), axis=(-2, -1), initial=0)


def ci_event_probability(failed: Bools, components: Sequence[int], counts: Ints | None = None) -> float:
    """P(G_i * G_j * ... <= 0) from sampled states, (states, components), each seen `counts` times.

    A safe G has the sign -1, zero included, so the event is that an odd number of `components` are safe.
    """
    safe = np.count_nonzero(~failed[:, list(components)], axis=1)
    return float(np.average(safe % 2, weights=counts))


def joint_safety_probability(components: Sequence[int], ci_event: Callable[[Sequence[int]], float]) -> float:
    """P(all `components` are safe) from their CI events of every order: the decomposition theorem (eq. 7)."""
    orders = range(1, len(components) + 1)
    terms = ((-1) ** (order - 1) * ci_event(subset) for order in orders for subset in combinations(components, order))
    return float(sum(terms) / 2 ** (len(components) - 1))
