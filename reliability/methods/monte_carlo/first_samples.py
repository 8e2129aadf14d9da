"""The numbers of each design's first failed samples and first surviving ones, from which `influence` comes.

The stream can draw any sample again, so their numbers are enough. The first ones are the same however a run is cut up.
"""

from collections.abc import Callable, Iterable

import numpy as np

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.estimation.influence import can_matter, strengths_in, strengths_of
from cimrel.reliability.kernel.driver import NONE
from cimrel.reliability.methods.monte_carlo.chunk import Block, states_of
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.diagram import FAILED, WORKING
from cimrel.reliability.system.states import States

SYSTEM_STATES = 2  # `FAILED` and `WORKING`
_MOST = 4096  # give a share to about 0.01
_LEAST = 160  # and these to about 0.05
_IN_ALL = 1 << 15  # a study of many designs has fewer for each, so that they stay a few percent of its time
_IN_MEMORY = 1 << 24  # of each outcome, which is 128 MB; it limits only studies of over 100,000 designs
_CLOSE_TOGETHER = 8  # with this many numbers for each sample in their range, drawing it all is quicker than sorting
_NUMBERS_AT_ONCE = 1 << 20  # 8 MB


class FirstSamples:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.most = int(min(np.clip(_IN_ALL // problem.designs, _LEAST, _MOST), _IN_MEMORY // problem.designs))
        self.numbers = np.full((problem.designs, SYSTEM_STATES, self.most), NONE)

    def room(self, designs: Ints, start: int) -> Ints:
        """(designs, `SYSTEM_STATES`): how many more may be needed from sample `start` on."""
        room = (self.numbers[designs] >= start).sum(axis=2)
        if self._problem.layout and self._problem.layout.evidence:
            room[:, WORKING] = 0
        return np.asarray(room)

    def add(self, designs: Ints, found: Ints) -> None:
        """`found` is (designs, `SYSTEM_STATES`, any number), ascending."""
        if (self.numbers[designs, :, 0] == NONE).all():
            self.numbers[designs, :, : found.shape[2]] = found
        elif found.size:
            both = np.concatenate([self.numbers[designs], found], axis=2)
            self.numbers[designs] = np.sort(both, axis=2, kind="stable")[..., : self.most]

    def strengths(self, outcomes: Ints, coordinates: Callable[[Ints], Floats]) -> Floats:
        """(designs, variables), each design from those of its outcome. `coordinates` draws samples by number."""
        problem, numbers = self._problem, self.numbers[np.arange(len(outcomes)), outcomes]
        matters = can_matter(problem)
        is_dependent = bool(problem.dependence.members or problem.readings)
        size, parts = max(_NUMBERS_AT_ONCE // (self.most * len(problem.variables)), 1), list[Floats]()
        for first in range(0, problem.designs, size):
            drawn, places, counts = _shared(numbers[first : first + size])
            u = coordinates(drawn)
            if is_dependent:
                rows = enumerate(zip(places, counts.tolist(), strict=True), start=first)
                parts += [
                    strengths_in(problem.inputs(d), matters, u[own[:n]], np.ones(n), n)[None] for d, (own, n) in rows
                ]
            else:
                mean, square = _sums(u, places, counts) / np.maximum(counts, 1)[:, None]
                parts.append(strengths_of(mean, square, counts))
        return np.asarray(np.vstack(parts) * matters)


def _shared(numbers: Ints) -> tuple[Ints, Ints, Ints]:
    """For some designs, which share many: the samples to draw, each number's place among them, and its row's length."""
    is_known = numbers != NONE
    last = numbers.max(initial=0, where=is_known)
    if last < is_known.sum() / _CLOSE_TOGETHER:
        return np.arange(last + 1), numbers, is_known.sum(axis=1)
    drawn, places = np.unique(numbers, return_inverse=True)
    return drawn[drawn != NONE], places, is_known.sum(axis=1)


def _sums(u: Floats, places: Ints, counts: Ints) -> Floats:
    """Of each design's coordinates, and of their squares: (2, designs, variables)."""
    is_known = np.arange(places.shape[1]) < counts[:, None]
    own = np.vstack([u, np.zeros(u.shape[1])]).take(np.where(is_known, places, len(u)), axis=0)
    return np.array([np.einsum("dsv->dv", own), np.einsum("dsv,dsv->dv", own, own)])


def states_and_first_samples(
    blocks: Iterable[Block], problem: Problem, replicates: int, room: Ints
) -> tuple[States, Ints]:
    """The blocks' histogram, and (designs, `SYSTEM_STATES`, any number) first samples, as far as there is `room`."""
    listed = [[list[int]() for _ in range(SYSTEM_STATES)] for _ in range(problem.designs)]

    def with_listing(block: Block) -> Block:
        if room[block.design].sum() > sum(map(len, listed[block.design])):
            fails = problem.system.fails(block.g > 0)
            for state, holds in ((FAILED, fails), (WORKING, ~fails & ~np.isnan(block.g).any(axis=1))):
                own = listed[block.design][state]
                own += (block.start + np.flatnonzero(holds)[: room[block.design, state] - len(own)]).tolist()
        return block

    states = states_of(map(with_listing, blocks), problem, replicates)
    most = max(len(own) for design in listed for own in design)
    table = [[own + [NONE] * (most - len(own)) for own in design] for design in listed]
    return states, np.array(table, dtype=np.int64).reshape(problem.designs, SYSTEM_STATES, most)
