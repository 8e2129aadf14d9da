"""Sample a system of planes within its cut sets, when those are few enough to list.

Each point is drawn within one cut set, chosen by its probability, and its weight is shared among all the cut sets in
which it lies (Karp and Luby 1983; for single planes, Owen, Maximov and Chertkov 2019). The weights are bounded however
rare failure is. With too many cut sets, the single planes take their place, since the system fails only where one does.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.probability.planes import Planes, PlaneSystem, Sampler, shares_over_time
from cimrel.reliability.probability.points import fixed_sobol
from cimrel.reliability.probability.polyhedron import nearest_point
from cimrel.reliability.system.cut_sets import CutSet

_PILOT = 32  # points that give a cut set's probability well enough to choose by it
_DEPENDENT = 1e-4  # a plane with less of its normal outside the others' span is left to the test of each point
_EVEN_COLUMNS = 16  # variables beyond these gain nothing from evenly spread numbers


class _Cones(NamedTuple):
    """For each cut set, the region beyond its independent planes, with its variables separated as in a `polyhedron`.

    With u = w @ bases[i], constraint k reads w[k] > offsets[i, k] - rows[i, k, :k] @ w[:k].
    """

    bases: Floats
    rows: Floats
    offsets: Floats
    tilts: Floats

    def drawn(self, chosen: Ints, uniforms: Floats) -> tuple[Floats, Floats]:
        """A point w in each of the `chosen`, and weights whose mean in one cone is its probability."""
        w, log_weights = np.zeros((len(chosen), self.offsets.shape[1])), np.zeros(len(chosen))
        for k, tilt in enumerate(self.tilts[chosen].T):
            log_mass = log_ndtr(np.einsum("ij,ij->i", self.rows[chosen, k], w) + tilt - self.offsets[chosen, k])
            w[:, k] = tilt - ndtri_exp(log_mass + np.log(uniforms[:, k]))
            log_weights += log_mass + tilt * (tilt / 2 - w[:, k])
        return w, np.exp(log_weights)

    def rough_probabilities(self) -> Floats:
        count, size = self.offsets.shape
        _, weights = self.drawn(np.repeat(range(count), _PILOT), np.tile(fixed_sobol(size, _PILOT), (count, 1)))
        return np.maximum(weights.reshape(count, _PILOT).mean(axis=1), 1e-300)

    def moved_into(self, chosen: Ints, u: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
        """Standard normal points, each drawn anew within the span of its cone; and their weights."""
        (w, weights), bases = self.drawn(chosen, uniforms), self.bases[chosen]
        return u + np.einsum("ik,ikj->ij", w - np.einsum("ij,ikj->ik", u, bases), bases), weights


def sampler_by_cuts(system: PlaneSystem, cuts: Sequence[CutSet], by_time: bool) -> Sampler | None:
    """The system fails only where one of the `cuts` does. None if none of them can fail."""
    alphas, betas = system.planes
    nearest = {cut: found for cut in cuts if (found := nearest_point(alphas[list(cut)], betas[list(cut)]))}
    if not nearest:
        return None
    planes, multipliers = _side_by_side({cut: found[1] for cut, found in nearest.items()})
    cones, even = _cones(Planes(alphas[planes], betas[planes]), multipliers), min(alphas.shape[1], _EVEN_COLUMNS)
    chances = cones.rough_probabilities()
    plain = 0.0 if chances.sum() < 1 else 0.5 if by_time else 1.0  # plain points serve better where failure is common
    shares = (1 - plain) * shares_over_time(system.steps[planes].max(axis=1) * by_time, chances)
    ends = np.cumsum(shares)

    def draw(uniforms: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        u = np.hstack([ndtri(uniforms[:, -even:]), rng.standard_normal((len(uniforms), alphas.shape[1] - even))])
        weights, within = np.ones(len(u)), np.flatnonzero(uniforms[:, 0] < ends[-1])
        chosen = np.searchsorted(ends, uniforms[within, 0])
        u[within], found = cones.moved_into(chosen, u[within], uniforms[within, 1:-even])
        failed = alphas @ u.T > betas[:, None]
        is_in_cut = np.logical_and.reduce(failed[planes.T])
        weights[within] = found / chances[chosen] * is_in_cut[chosen, within]
        weights /= np.maximum(plain + (shares / chances) @ is_in_cut, 1e-300)
        masses = weights * system.failed_by_step(failed)
        return masses, masses[-1] @ u / len(u)

    work = 2 * alphas.shape[1] + (len(betas) + len(system.diagram.nodes) + planes.size) // 4
    return Sampler(draw, 1 + planes.shape[1] + even, work)


def _side_by_side(multipliers: dict[CutSet, Floats]) -> tuple[Ints, Floats]:
    """Each cut set's planes and multipliers, (cuts, longest), the largest first. A short one repeats its first."""
    longest = max(map(len, multipliers))
    planes = np.array([cut + cut[:1] * (longest - len(cut)) for cut in multipliers])
    pulls = np.array([own.tolist() + [0] * (longest - len(own)) for own in multipliers.values()])
    order = np.argsort(-pulls.round(6), axis=1, kind="stable")  # rounded, so that rounding breaks no tie
    return np.take_along_axis(planes, order, axis=1), np.take_along_axis(pulls, order, axis=1)


def _cones(planes: Planes, multipliers: Floats) -> _Cones:
    """Gram-Schmidt for all at once. Each variable is tilted by the pull of the later planes at the nearest point."""
    bases = np.zeros_like(planes.alphas)
    for k in range(bases.shape[1]):
        rest = planes.alphas[:, k] - np.einsum("ik,ikj->ij", np.einsum("ij,ikj->ik", planes.alphas[:, k], bases), bases)
        lengths = np.linalg.norm(rest, axis=1, keepdims=True)
        bases[:, k] = rest / np.where(lengths > _DEPENDENT, lengths, np.inf)
    rows = planes.alphas @ bases.transpose(0, 2, 1)
    is_own = bases.any(axis=2)
    diagonal = np.where(is_own, rows.diagonal(axis1=1, axis2=2), 1)
    tilts = np.einsum("ik,ikj->ij", multipliers, np.tril(rows, -1))
    return _Cones(bases, rows / diagonal[:, :, None], np.where(is_own, planes.betas / diagonal, -np.inf), tilts)
