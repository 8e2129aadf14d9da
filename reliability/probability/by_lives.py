"""Sample a system of planes over time, however many cut sets its years make.

A *life* is a group of planes in series, such as one component's over all the years. Most variables are *shared* between
years. The others, such as a yearly load, tie only a few planes of one year into a *block*.

1. Draw the shared variables from a mixture of normal densities, which starts at likely cut sets of every time and is
   then fitted to pilot points.
2. Given those, the blocks are independent. Each plane has a known probability, and one point beyond it shows which
   others of its block fail with it. That outcome counts if the plane is the rarest of those that fail in it.
3. Let V(s) be the probability that the system fails, if the set s of lives has failed anyway. With no blocks, it is 0
   or 1. Each block in turn makes it the mean of V(s | outcome), and V of the empty set is then pf by that time.

So the work for a point is linear in the years, and one set of points gives every time.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr, ndtri

from cimrel.reliability.arrays import Bools, Floats, Ints, distinct_rows, ranking
from cimrel.reliability.probability.mixture import Mixture, effective_size
from cimrel.reliability.probability.planes import PlaneSystem, Sampler, chance, shares_over_time
from cimrel.reliability.probability.points import fixed_sobol
from cimrel.reliability.system.cut_sets import series_groups
from cimrel.reliability.system.diagram import Diagram

MOST_LIVES = 8  # that change with time; the work doubles with each, so with more, all the variables are drawn
_NO_LOADING = 1e-9  # less of an alpha than this is rounding in the search
_SAME_CENTRE = 0.7  # a unit normal density serves for one this far away, at 1.6 times the variance
_MOST_CENTRES = 128  # more would cost more than the planes do
_PILOT = 1024  # points that give the mean of the shared variables to a few hundredths
_UNFITTED = 0.15  # of the points keep to the cut sets' own centres, which bounds the weights if a fit loses a region


def sampler_by_lives(system: PlaneSystem, by_time: bool) -> Sampler | None:
    """None if no cut set is found that can fail."""
    cuts = system.likeliest_cuts | system.drawn_cuts
    if not cuts:
        return None
    lives, chances = _Lives.of(system), np.array([chance(u) for u in cuts.values()]) + 1e-300
    shares = shares_over_time(np.array([system.steps[list(cut)].max() for cut in cuts]) * by_time, chances)
    start = _merged(shares, np.array(list(cuts.values()))[:, lives.is_shared])
    density = _fitted(start, lives, by_time).joined(start, _UNFITTED)

    def draw(uniforms: Floats, rng: np.random.Generator) -> tuple[Floats, None]:
        z = density.sample(uniforms)
        return lives.pf_by_step(z, rng) * density.weights(z), None

    return Sampler(draw, 1 + start.means.shape[1], lives.work + 2 * len(density.shares))


def timed_lives(system: Diagram, steps: Ints) -> Ints:
    """The first member of each life that changes with time."""
    return np.unique(series_groups(system)[system.members[steps[system.members] > 0]])


def _merged(shares: Floats, centres: Floats) -> Mixture:
    """Each centre joins the nearest of those with a larger share, if that is close by or there are enough of them."""
    order = ranking(-shares)
    kept, gaps, owners = 0, np.full(len(centres), np.inf), np.zeros(len(centres), dtype=np.int64)
    while kept < _MOST_CENTRES and (is_apart := gaps[order] > _SAME_CENTRE).any():
        distances = np.linalg.norm(centres - centres[order[np.argmax(is_apart)]], axis=1)
        owners[distances < gaps], gaps, kept = kept, np.minimum(gaps, distances), kept + 1
    parts = (owners == np.arange(kept)[:, None]) * shares
    return Mixture.unit(parts.sum(axis=1), parts @ centres / parts.sum(axis=1, keepdims=True))


def _fitted(density: Mixture, lives: "_Lives", by_time: bool) -> Mixture:
    """One step of expectation-maximisation for the shares and means. A mean moves as far as its points can show."""
    z = density.sample(fixed_sobol(1 + density.means.shape[1], _PILOT))
    masses = lives.pf_by_step(z, np.random.default_rng(1)) * density.weights(z)
    pf = masses.sum(axis=1)
    if not pf[-1] > 0:
        return density
    rises = np.divide(np.diff(pf, prepend=0).clip(0), pf, out=np.zeros(len(pf)), where=pf > 0)
    # The last time counts in full. If all times are wanted, they count as much again, each by its relative rise in pf.
    emphasis = by_time * rises / rises.sum() + (np.arange(len(pf)) == len(pf) - 1)
    parts = density.belonging(z, (emphasis / np.maximum(pf, 1e-300) @ masses).clip(0)).T + 1e-300
    trust = np.array([size / (size + z.shape[1]) for size in map(effective_size, parts)])[:, None]
    means = parts @ z / parts.sum(axis=1, keepdims=True)
    return Mixture.unit(parts.sum(axis=1), density.means + trust * (means - density.means))


class _Block(NamedTuple):
    planes: Ints
    loadings: Floats
    """On its own variables."""
    bits: Ints
    """Of each plane's life."""

    def outcomes(self, slack: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """A probability, and the bits of the lives that fail with it; for each plane and point, as `slack` is."""
        lengths = np.linalg.norm(self.loadings, axis=1, keepdims=True)
        normals, limits = self.loadings / lengths, slack / lengths
        chances = ndtr(-limits)
        if len(normals) == 1:
            return chances, self.bits[:, None]
        free = normals @ rng.standard_normal((normals.shape[1], slack.shape[1]))
        push = -ndtri(np.maximum(chances * rng.random(slack.shape[1]), 1e-300)) - free
        outcomes = np.repeat(self.bits[:, None], slack.shape[1], axis=1)
        # A plane's outcome does not count if a rarer plane fails in it too, or an earlier one that is as rare.
        for other, cosines in enumerate(normals @ normals.T):
            fails = cosines[:, None] * push > limits[other] - free[other]
            outcomes |= fails * self.bits[other]
            chances *= ~(fails & np.vstack([limits[other] > limits[: other + 1], limits[other] >= limits[other + 1 :]]))
        return chances, outcomes


@dataclass(frozen=True, eq=False)
class _Lives:
    system: PlaneSystem
    groups: Ints
    """For each plane, the first one of its life."""
    timed: Ints
    """The lives that change with time, which are the bits of a state."""
    is_shared: Bools
    """By variable."""

    @staticmethod
    def of(system: PlaneSystem) -> "_Lives":
        groups, members = series_groups(system.diagram), system.diagram.members
        timed = timed_lives(system.diagram, system.steps)
        is_used, steps = np.abs(system.planes.alphas[members]) > _NO_LOADING, system.steps[members, None]
        is_of_one_step = np.where(is_used, steps, -1).max(axis=0) <= np.where(is_used, steps, steps.max()).min(axis=0)
        is_shared = ~is_of_one_step | is_used[~np.isin(groups[members], timed)].any(axis=0)
        if len(timed) > MOST_LIVES:
            is_shared = is_used.any(axis=0)
        if not is_shared.any():  # a mixture needs a dimension
            is_shared = np.arange(len(is_shared)) == np.argmin(np.abs(system.planes.alphas[members]).max(axis=0))
        return _Lives(system, groups, timed, is_shared)

    @cached_property
    def loadings(self) -> Floats:
        """Of the planes on the variables that are not shared."""
        alphas = self.system.planes.alphas[:, ~self.is_shared]
        is_member = np.isin(np.arange(len(alphas)), self.system.diagram.members)
        return np.where(is_member[:, None] & (np.abs(alphas) > _NO_LOADING), alphas, 0)

    @cached_property
    def blocks(self) -> dict[int, list[_Block]]:
        """By step of time."""
        is_used, blocks = 1.0 * (self.loadings != 0), dict[int, list[_Block]]()
        labels = np.where(is_used.any(axis=1), connected_components(is_used @ is_used.T)[1], -1)
        for planes in (np.flatnonzero(labels == label) for label in np.unique(labels[labels >= 0])):
            block = _Block(planes, self.loadings[planes][:, is_used[planes].any(axis=0)], self.bits[planes])
            blocks.setdefault(int(self.system.steps[planes[0]]), []).append(block)
        return blocks

    @cached_property
    def bits(self) -> Ints:
        """Of each plane's life, or 0 if that does not change with time."""
        return np.asarray((self.groups[:, None] == self.timed) @ (1 << np.arange(len(self.timed))))

    @cached_property
    def of_lives(self) -> tuple[Diagram, Ints]:
        """The system with one plane for each life, and those planes."""
        diagram = self.system.diagram
        firsts = np.unique(self.groups[diagram.members])
        rest = diagram.given({int(i): False for i in np.setdiff1d(diagram.members, firsts)})
        assert isinstance(rest, Diagram)
        return rest.among(firsts.tolist()), firsts

    @property
    def work(self) -> int:
        sizes = [len(block.planes) for own in self.blocks.values() for block in own]
        in_blocks = sum(size * (6 + size // 2 + (1 << len(self.timed)) // 8) for size in sizes)
        return int(self.is_shared.sum()) * 2 + len(self.system.diagram.nodes) // 4 + in_blocks

    def pf_by_step(self, z: Floats, rng: np.random.Generator) -> Floats:
        """Unbiased, given each point of the shared variables: (steps, points)."""
        (alphas, betas), steps = self.system.planes, self.system.steps
        slack = betas[:, None] - alphas[:, self.is_shared] @ z.T
        if not self.blocks:
            return 1.0 * self.system.failed_by_step(slack < 0)
        is_failed = (slack < 0) & ~self.loadings.any(axis=1, keepdims=True)
        values = self._without_blocks(is_failed)
        anyway = np.zeros(len(z), dtype=np.int64)  # the bits of the lives that the shared variables have failed so far
        states = np.flatnonzero(~values.all(axis=0))  # V of the others stays at 1
        rows = np.arange(len(z)) * values.shape[1]  # where each point's V starts in the flattened `values`
        pf, current = np.empty((steps.max() + 1, len(z))), values[:, states].T
        for step in range(len(pf)):
            for block in self.blocks.get(step, ()):
                chances, outcomes = block.outcomes(slack[block.planes], rng)
                current = current * (1 - chances.sum(axis=0))
                for own, places in zip(chances, rows + outcomes, strict=True):
                    current += own * values.take(places | states[:, None])
                values[:, states] = current.T
            anyway |= np.bitwise_or.reduce(self.bits[steps == step, None] * is_failed[steps == step], axis=0)
            pf[step] = values.take(rows + anyway)
        return pf

    def _without_blocks(self, is_failed: Bools) -> Floats:
        """V, (points, states), from the planes that the shared variables decide."""
        (diagram, firsts), states = self.of_lives, np.arange(1 << len(self.timed))
        fixed = np.array([is_failed[self.groups == first].any(axis=0) & (self.bits[first] == 0) for first in firsts])
        distinct, same = distinct_rows(fixed.T)
        return diagram.independent_pf(1.0 * (distinct[:, None] | (states[:, None] & self.bits[firsts] > 0)))[same]
