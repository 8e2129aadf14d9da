"""A design's limit states, replaced by their expansions: the probability, and how it changes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.methods.local.component import (
    Component,
    Formula,
    approximate,
    constant_component,
    own_shares,
    owner,
)
from cimrel.reliability.methods.local.differences import Steps
from cimrel.reliability.methods.local.explore import Explored
from cimrel.reliability.methods.local.linearised import Linearised
from cimrel.reliability.methods.local.sensitivity import Change, changes, moved
from cimrel.reliability.methods.protocol import Model
from cimrel.reliability.probability.multinormal import Integral, Planes
from cimrel.reliability.system.structure import k_out_of_n
from cimrel.reliability.variations import variations

_NUDGE = 1e-4  # how far an mpp is moved to difference its probability: well above rounding, and still linear


@dataclass(frozen=True, eq=False)
class Approximation:
    model: Model
    explored: Sequence[Explored]
    formula: Formula
    shares: Sequence[Floats | None]
    components: Sequence[Component]

    @staticmethod
    def of(model: Model, explored: Sequence[Explored], formula: Formula) -> "Approximation":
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
        return Approximation(model, explored, formula, shares, components)

    @property
    def linearised(self) -> Linearised:
        return Linearised.of(self.components, self.model.problem.system)

    def integral(self) -> Integral:
        """The system's probability. A single component keeps its own, which needs no planes."""
        integral, members = self.linearised.integral(), self.model.problem.system.members
        if len(members) > 1 or not integral.pf:
            return integral
        return Integral(integral.masses * (self.components[members[0]].pf / integral.masses.sum()), integral.means)

    def fails(self, u: Floats) -> Bools:
        """The event whose probability the estimate is: of the quadratics in series, and otherwise of the planes."""
        system = self.model.problem.system
        if self.formula != "chi_squared" or system.kind != "series":
            linearised = self.linearised
            return linearised.system.fails(u @ linearised.planes.alphas.T > linearised.planes.betas)
        failed = np.tile([found.origin_fails for found in self.explored], (len(u), 1))
        for column, found in zip(failed.T, self.explored, strict=True):
            if found.mpps:
                values = np.array([mpp.quadratic(u) for mpp in found.mpps])
                column[:] = values[owner(found.mpps, found.origin_fails, u), range(len(u))] > 0
        return system.fails(failed)

    def derivatives(self, steps: Steps) -> Floats:
        """(1 + components, variations), the system first."""
        mpps = [(i, mpp) for i, found in enumerate(self.explored) for mpp in found.mpps]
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
        members = self.model.problem.system.members
        if len(members) == 1:
            return np.array([rows[members[0]], *rows])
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
