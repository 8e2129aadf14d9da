"""A design's limit states, replaced by their expansions: the probability, and how it changes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.calls import Calls
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.expansion.component import (
    Component,
    Formula,
    approximate,
    constant_component,
    in_time,
    own_shares,
    owner,
)
from cimrel.reliability.expansion.corners import Corner, Cut, cut_sets
from cimrel.reliability.expansion.differences import Steps
from cimrel.reliability.expansion.explore import Explored
from cimrel.reliability.expansion.linearised import Linearised, bivariate_joint_pf
from cimrel.reliability.expansion.mpp import Mpp
from cimrel.reliability.expansion.sensitivity import Change, changes, moved
from cimrel.reliability.probability.bivariate import both_exceed
from cimrel.reliability.probability.multinormal import TARGET_ERROR, Integral
from cimrel.reliability.probability.planes import Planes
from cimrel.reliability.probability.polyhedron import nearest_point
from cimrel.reliability.system.diagram import Diagram
from cimrel.reliability.system.logic import Gate
from cimrel.reliability.system.structure import from_gate, k_out_of_n
from cimrel.reliability.variations import variations

_MOST_PATHS = 64  # whose nearest points stand for survival; the check's wide points cover the rest
_NUDGE = 1e-4  # how far an mpp is moved to difference its probability: well above rounding, and still linear


@dataclass(frozen=True, eq=False)
class Approximation:
    model: Model
    system: Diagram
    explored: Sequence[Explored]
    formula: Formula
    shares: Sequence[Floats | None]
    components: Sequence[Component]
    cuts: Sequence[Cut] = ()
    """If there are any, the system is their union."""
    is_quick: bool = False
    """Whether it is one of a large sweep, in which each component has one plane, and may take short cuts."""

    @staticmethod
    def of(model: Model, explored: Sequence[Explored], formula: Formula, is_quick: bool = False) -> "Approximation":
        """Each component's planes and probability. One whose search failed has NaN."""
        curved = formula == "chi_squared"
        shares = [own_shares(found.mpps, found.origin_fails) if curved and found.mpps else None for found in explored]
        components = []
        for found, share in zip(explored, shares, strict=True):
            if found.mpps:
                components.append(approximate(found.mpps, found.origin_fails, formula, share))
            elif found.search_error:
                components.append(Component(False, Planes(np.zeros((1, model.dimension)), np.full(1, np.nan)), np.nan))
            else:
                components.append(constant_component(found.origin_fails, model.dimension))
        components = in_time(components, model.problem.reporting)
        return Approximation(model, model.problem.system, explored, formula, shares, components, is_quick=is_quick)

    def with_corners(self, calls: Calls, steps: Steps) -> "Approximation":
        return replace(self, cuts=cut_sets(self.own_planes, self.explored, calls, steps, self.cuts))

    def by(self, formula: Formula) -> "Approximation":
        """The same expansions and corners, under another formula."""
        return replace(Approximation.of(self.model, self.explored, formula), system=self.system, cuts=self.cuts)

    @cached_property
    def own_planes(self) -> Linearised:
        """The system of the components' planes."""
        return Linearised.of(self.components, self.system)

    @cached_property
    def corners(self) -> dict[Corner, Planes]:
        """SORM moves a corner's planes, as it does a component's."""
        found = {}
        for corner in (cut.corner for cut in self.cuts if cut.corner):
            shift = 0 if self.formula == "linear" else corner.second_order_shift
            found[corner] = Planes(corner.planes.alphas, corner.planes.betas + shift)
        return found

    @cached_property
    def linearised(self) -> Linearised:
        """The components' planes come first, and then those of the corners."""
        if not self.cuts:
            return self.own_planes
        parts = [self.own_planes.planes, *self.corners.values()]
        numbers = count(len(parts[0].betas))
        sets = [tuple(islice(numbers, len(cut.planes))) if cut.corner else cut.planes for cut in self.cuts]
        planes = Planes(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))
        union = from_gate(Gate(len(sets), tuple(Gate(1, each) for each in sets)), len(planes.betas))
        steps = [self.components[i].step for corner in self.corners for i in corner.components]
        return Linearised(planes, union, np.array([*self.own_planes.steps, *steps]))

    @cached_property
    def joint_pf(self) -> Floats:
        """Of the components' own planes."""
        return bivariate_joint_pf(self.components)

    def integral(self, error: float = TARGET_ERROR) -> Integral:
        """The system's probability. A single component keeps its own, which needs no planes."""
        by_pairs = self.linearised.integral_by_pairs(self.joint_pf) if self.is_quick and not self.cuts else None
        integral = by_pairs or self.linearised.integral(error)
        members = self.system.members
        if len(members) > 1 or not integral.pf:
            return integral
        return Integral(integral.masses * (self.components[members[0]].pf / integral.masses.sum()), integral.means)

    def with_corner_pairs(self, joint_pf: Floats) -> Floats:
        """A pair that is a cut set has its probability from its corners."""
        pairs: dict[tuple[int, ...], list[float]] = {}
        for corner, (alphas, betas) in self.corners.items():
            if len(corner.components) == 2:
                pairs.setdefault(corner.components, []).append(
                    float(both_exceed(betas[0], betas[1], alphas[0] @ alphas[1]))
                )
        joint_pf = joint_pf.copy()
        for (i, j), parts in pairs.items():
            if len(parts) == len(self.explored[i].mpps) == len(self.explored[j].mpps) == 1:
                joint_pf[i, j] = joint_pf[j, i] = parts[0]
        return joint_pf

    def margin(self, u: Floats) -> Floats:
        """The system's limit state by the quadratics, in standard deviations: positive where it fails."""
        columns = []
        for found, component in zip(self.explored, self.components, strict=True):
            own = np.full(len(u), np.inf if found.origin_fails else -np.inf)
            if len(found.mpps) == 1:
                own = found.mpps[0].quadratic(u)
            elif found.mpps:
                values = np.array([mpp.quadratic(u) for mpp in found.mpps])
                own = values[owner(found.mpps, found.origin_fails, u), range(len(u))]
            columns += [own] * len(component.planes.betas)
        columns += [each.quadratic(u) for corner in self.corners for each in corner.expansions]
        return self.linearised.system.margin(np.array(columns).T)

    def survival_centres(self) -> Floats:
        """Points around which the system survives, where it mostly fails."""
        (alphas, betas), system = self.linearised.planes, self.linearised.system
        rest = system.given({int(i): bool(betas[i] < 0) for i in np.flatnonzero(np.isinf(betas))})
        paths = () if isinstance(rest, bool) else islice(rest.paths(), _MOST_PATHS)
        found = (nearest_point(-alphas[list(path.working)], -betas[list(path.working)]) for path in paths)
        return np.array([each[0] for each in found if each] or np.zeros((1, alphas.shape[1])))

    def derivatives(self, steps: Steps) -> Floats:
        """(1 + components, variations), the system first."""
        mpps = [(i, mpp) for i, found in enumerate(self.explored) for mpp in found.mpps]
        mpps += [pair for corner in self.corners for pair in zip(corner.components, corner.expansions, strict=True)]
        ends = np.cumsum([len(found.mpps) for found in self.explored]).tolist()
        found = [
            changes(self.model, mpps, variation, steps, second_order=self.formula != "linear")
            for variation in variations(self.model.problem, self.model.design)
        ]
        rates = [
            _Rates(*map(np.array, zip(*(self._rates(i, each and each[start:end]) for each in found), strict=True)))
            for i, (start, end) in enumerate(zip([0, *ends], ends, strict=False))
        ]
        rows = [
            Linearised.of([component], k_out_of_n(1, 1)).derivatives(rate.alphas, rate.betas)
            if self.formula == "linear" and len(component.planes.betas) > 1
            else rate.pf
            for component, rate in zip(self.components, rates, strict=True)
        ]
        members = self.system.members
        if len(members) == 1:
            return np.array([rows[members[0]], *rows])
        for place in range(ends[-1], len(mpps)):
            of_plane = (_corner_rates(mpps[place][1], each[place] if each else None) for each in found)
            rates.append(_Rates(*map(np.array, zip(*of_plane, strict=True))))
        alphas, betas = np.hstack([rate.alphas for rate in rates]), np.hstack([rate.betas for rate in rates])
        return np.array([self.linearised.derivatives(alphas, betas), *rows])

    def _rates(self, index: int, rates: Sequence[Change] | None) -> "_Rates":
        """Of one component under one variation, by nudging its mpps; NaN where that cannot be done."""
        found, base = self.explored[index], self.components[index]
        size = np.nan
        if rates is not None and not np.isnan(base.pf):
            parts = [
                np.r_[c.value, c.gradient, c.hessian.ravel()] / m.slope for c, m in zip(rates, found.mpps, strict=True)
            ]
            size = np.abs(parts).max(initial=0)
        if not rates or not 0 < size < np.inf:
            return _Rates(
                np.full_like(base.planes.alphas, 0 * size), np.full_like(base.planes.betas, 0 * size), 0 * size
            )

        def nudged(amount: float) -> Component:
            mpps = [moved(mpp, change, amount) for mpp, change in zip(found.mpps, rates, strict=True)]
            return approximate(mpps, found.origin_fails, self.formula, self.shares[index])

        below, above, width = nudged(-_NUDGE / size), nudged(_NUDGE / size), 2 * _NUDGE / size
        with np.errstate(invalid="ignore"):
            alphas, betas = ((high - low) / width for low, high in zip(below.planes, above.planes, strict=True))
        return _Rates(alphas, betas, (above.far_side - below.far_side) / (-width if found.origin_fails else width))


class _Rates(NamedTuple):
    alphas: Floats
    betas: Floats
    pf: Any


def _corner_rates(expansion: Mpp, change: Change | None) -> _Rates:
    """How its plane turns and moves. The corner moves too, which changes the probability only to second order."""
    if change is None:
        return _Rates(np.full((1, len(expansion.u)), np.nan), np.full(1, np.nan), np.nan)
    stretch = expansion.alpha @ change.gradient / expansion.slope
    turn = change.gradient / expansion.slope - stretch * expansion.alpha
    move = turn @ expansion.u - change.value / expansion.slope + stretch * expansion.offset
    return _Rates(turn[None], np.array([move]), np.nan)
