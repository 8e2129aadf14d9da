"""A system of linear limit states in standard normal space, and the places where it is likely to fail."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.probability.polyhedron import hazard, nearest_point
from cimrel.reliability.system.cut_sets import CutSet, cheapest_cuts, failure_steps
from cimrel.reliability.system.diagram import Diagram

_DRAWN_CUTS = 512  # they stand for all the cut sets, and each costs a normal density at every point of FORM's check
_SPREAD_BEYOND = 0.1  # about the variance along a plane's normal of the points beyond it, at a beta of 2 to 3


class Planes(NamedTuple):
    """Plane i fails where alphas[i] @ u > betas[i]. An alpha has length 1, or its beta is infinite."""

    alphas: Floats
    betas: Floats


class Sampler(NamedTuple):
    draw: Callable[[Floats, np.random.Generator], tuple[Floats, Floats | None]]
    """Evenly spread uniform numbers, (points, columns), and a source of further ones -> each point's estimate of pf,
    (steps of time, points); and their estimate of E[u where the system fails], if they give one."""
    columns: int
    work: int
    """For each point, in units of about one normal random number."""


@dataclass(frozen=True, eq=False)
class PlaneSystem:
    planes: Planes
    diagram: Diagram
    steps: Ints
    """The step of time from which each plane counts."""

    @property
    def last_step(self) -> int:
        return int(self.steps.max())

    @property
    def has_time(self) -> bool:
        return bool(self.steps[self.diagram.members].any())

    def failed_by_step(self, failed: Bools) -> Bools:
        """(planes, points) -> whether the system has failed by each step of time, (steps, points)."""
        return failure_steps(self.diagram, failed.T, self.steps) <= np.arange(self.last_step + 1)[:, None]

    def nearest_points(self, cuts: Iterable[CutSet]) -> dict[CutSet, Floats]:
        """Of those cut sets whose planes can all fail."""
        alphas, betas = self.planes
        found = {cut: nearest_point(alphas[list(cut)], betas[list(cut)]) for cut in dict.fromkeys(cuts) if cut}
        return {cut: nearest[0] for cut, nearest in found.items() if nearest}

    @cached_property
    def likeliest_cuts(self) -> dict[CutSet, Floats]:
        """For each plane, the likeliest cut set by its own time, given that it fails; with their nearest points."""
        members = self.diagram.members
        costs = np.logaddexp(0, -self._log_chances(members))
        return self.nearest_points(
            cheapest_cuts(self.diagram, np.where(self.steps[:, None] > self.steps[members], np.inf, costs))
        )

    @cached_property
    def drawn_cuts(self) -> dict[CutSet, Floats]:
        """Cut sets of the last time, drawn roughly by their probabilities; with their nearest points.

        A first plane is drawn from those of the likeliest cut sets. Given its failure, the others race.
        """
        rng, members = np.random.default_rng(0), self.diagram.members
        likeliest = cheapest_cuts(self.diagram, np.logaddexp(0, -self._log_chances(members)))
        points = self.nearest_points(likeliest)
        chances = np.array(
            [
                chance(points[cut]) if i in cut and cut in points else 0
                for i, cut in zip(members, likeliest, strict=True)
            ]
        )
        if not chances.any():
            return points
        ends = np.cumsum(chances)
        firsts = members[np.searchsorted(ends, ends[-1] * (np.arange(_DRAWN_CUTS) + 0.5) / _DRAWN_CUTS)]
        logs = self._log_chances(firsts)
        return self.nearest_points(cheapest_cuts(self.diagram, np.logaddexp(0, -rng.gumbel(size=logs.shape) - logs)))

    def _log_chances(self, given: Ints) -> Floats:
        """Roughly, that each plane fails where each of the `given` ones does, (planes, given)."""
        alphas, betas = self.planes
        cosines = alphas @ alphas[given].T
        spread = np.sqrt(1 - (1 - _SPREAD_BEYOND) * cosines**2)
        logs = log_ndtr((cosines * hazard(betas[given]) - betas[:, None]) / spread)
        logs[given, range(len(given))] = np.log(len(betas))  # so that it wins against every plane in series with it
        return np.asarray(logs)


def chance(nearest: Floats) -> float:
    """The most probability that a polyhedron with this nearest point can hold."""
    return float(ndtr(-np.linalg.norm(nearest))) if nearest.any() else 1.0


def shares_over_time(steps: Ints, chances: Floats) -> Floats:
    """Of the points, for cut sets that count from these steps of time on.

    Half follow the last time, and half give each tenfold rise of pf about the same.
    """
    early = chances / np.cumsum(np.bincount(steps, chances))[steps]
    return np.asarray(chances / chances.sum() + early / early.sum()) / 2
