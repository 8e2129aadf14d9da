"""The system of the planes that stand for the components."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.expansion.component import Component
from cimrel.reliability.expansion.search import REACH
from cimrel.reliability.probability.bivariate import both_exceed
from cimrel.reliability.probability.multinormal import TARGET_ERROR, Integral, probability_by_step, system_probability
from cimrel.reliability.probability.planes import Planes
from cimrel.reliability.system.diagram import Diagram
from cimrel.reliability.system.events import union_bounds
from cimrel.reliability.system.structure import k_out_of_n

_EARLIER_ERROR = 0.003  # relative; the times share their points, so a year's rise in pf is nearly as precise
_COINCIDENT = 1e-5  # planes closer than this, in angle and distance, are one: the search finds them no better


@dataclass(frozen=True, eq=False)
class Linearised:
    planes: Planes
    system: Diagram
    steps: Ints
    """The step of time from which each plane counts."""

    @staticmethod
    def of(components: Sequence[Component], system: Diagram) -> "Linearised":
        """Each component is replaced in `system` by its planes."""
        ends = np.cumsum([len(component.planes.betas) for component in components]).tolist()
        parts = [range(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        planes = Planes(*(np.concatenate(arrays) for arrays in zip(*(c.planes for c in components), strict=True)))
        steps = np.repeat([component.step for component in components], list(map(len, parts)))
        return Linearised(planes, system.substituted(parts, [each.origin_fails for each in components]), steps)

    def integral(self, error: float = TARGET_ERROR) -> Integral:
        return system_probability(self.planes, self.system, error, self.steps)

    def fails(self, u: Floats) -> Bools:
        return self.system.fails(u @ self.planes.alphas.T > self.planes.betas)

    def pf_by_step(self) -> Floats:
        return probability_by_step(self.planes, self.system, self.steps, _EARLIER_ERROR)

    def integral_by_pairs(self, joint_pf: Floats) -> Integral | None:
        """Of a series system whose Ditlevsen bounds are as close as the integral would be. Each plane stands for its
        own share, so the means are rough. `joint_pf` is that of the planes."""
        alphas, betas = (array[self.system.members] for array in self.planes)
        if self.system.kind != "series" or not (np.abs(betas) < REACH).all():
            return None
        single, joint = ndtr(-betas), joint_pf[np.ix_(self.system.members, self.system.members)]
        lower, upper = union_bounds(joint[None]).second_order[0]
        if upper - lower > 2 * TARGET_ERROR * min(lower, 1 - upper):
            return None
        beyond = np.exp(-(betas**2) / 2) / np.sqrt(2 * np.pi) / single
        return Integral(single * (lower + upper) / (2 * single.sum()), alphas * beyond[:, None])

    def derivatives(self, alpha_rates: Floats, beta_rates: Floats) -> Floats:
        """Of pf, (variations,), as the planes move at rates (variations, planes[, dimension]).

        Each plane sweeps probability where it is critical: phi(beta) * E[critical * (d alpha @ u - d beta)] on it.
        """
        total = np.zeros(len(beta_rates))
        for plane in self.system.members[np.abs(self.planes.betas[self.system.members]) < REACH]:
            failed, working = (self._on_face(plane, beta) for beta in (-np.inf, np.inf))
            swept = alpha_rates[:, plane] @ (failed.moment - working.moment)
            density = np.exp(-(self.planes.betas[plane] ** 2) / 2) / np.sqrt(2 * np.pi)
            total += density * (swept - beta_rates[:, plane] * (failed.pf - working.pf))
        return total

    def _on_face(self, plane: int, own_beta: float) -> Integral:
        alphas, betas = self.planes
        cosines = alphas @ alphas[plane]
        remainder, slack = alphas - np.outer(cosines, alphas[plane]), betas - cosines * betas[plane]
        lengths = np.linalg.norm(remainder, axis=1)
        parallel = lengths < _COINCIDENT
        # Of planes that coincide, the earlier ones count as failed, so that just one of them is critical.
        fails = np.where(np.abs(slack) < _COINCIDENT, np.arange(len(betas)) < plane, slack < 0)
        lengths[parallel] = 1
        conditional = np.where(parallel, np.where(fails, -np.inf, np.inf), slack / lengths)
        conditional[plane] = own_beta
        return system_probability(Planes(remainder / lengths[:, None], conditional), self.system)


def bivariate_joint_pf(components: Sequence[Component]) -> Floats:
    """P(both fail), (components, components), from the bivariate normal distribution of their planes."""
    alphas, betas = (np.array([component.planes[part][0] for component in components]) for part in (0, 1))
    joint, (i, j) = np.diag([component.pf for component in components]), np.triu_indices(len(components), 1)
    joint[i, j] = joint[j, i] = both_exceed(betas[i], betas[j], (alphas @ alphas.T)[i, j])
    several = [len(component.planes.betas) > 1 for component in components]
    both = k_out_of_n(1, 2)
    for first, second in combinations(range(len(components)), 2) if any(several) else ():
        if (several[first] or several[second]) and not np.isnan(joint[first, second]):
            pair = Linearised.of([components[first], components[second]], both)
            joint[first, second] = joint[second, first] = pair.integral().pf
    return joint


def product_joint_pf(components: Sequence[Component]) -> Floats:
    """The way of Youn and Wang (2009): each CI event G_i * G_j <= 0 from the one mpp of that product.

    The product is zero where either factor is, so its mpp is the nearer of the two components'.
    """
    betas = np.array([component.planes.betas[0] for component in components])
    pf, crossing = ndtr(-betas), ndtr(-np.minimum.outer(np.abs(betas), np.abs(betas)))
    ci_event = np.where(np.not_equal.outer(betas < 0, betas < 0), 1 - crossing, crossing)
    return np.where(np.eye(len(betas), dtype=bool), pf, (np.add.outer(pf, pf) - ci_event) / 2)
