"""Monte Carlo's `influence`: keep the witnesses in the chunks, and find those again that stored chunks lack."""

import base64
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cimrel.pipeline.sampling.work import Samples, Work
from cimrel.pipeline.storage.chunks import Chunk
from cimrel.reliability.arrays import Ints
from cimrel.reliability.methods.influence import goes_by_failures, labelled_influence
from cimrel.reliability.methods.monte_carlo.chunk import coordinates
from cimrel.reliability.methods.monte_carlo.options import Options
from cimrel.reliability.methods.monte_carlo.witnesses import NONE, OUTCOMES, Witnesses
from cimrel.reliability.methods.protocol import Sweep
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.diagram import FAILED, WORKING, Diagram

_FIRST_RANGE = 1 << 12  # samples, and each further range is as long as all before it
_LONGEST_RANGE = 1 << 22


def witness_attributes(table: Ints, system: Diagram) -> dict[str, Any]:
    """For a chunk. The steps between the numbers are small, so with their bytes sorted by place they compress well."""
    steps = np.diff(table, axis=2, prepend=0).astype("<i8")
    packed = zlib.compress(steps.view(np.uint8).reshape(-1, 8).T.tobytes(), level=1)
    return {"witnesses": base64.b64encode(packed).decode(), "witnesses_of": system.signature.hex()}


def stored_witnesses(chunk: Chunk, system: Diagram) -> Ints | None:
    """None if it has none, or those of another system."""
    if chunk.attributes.get("witnesses_of") != system.signature.hex():
        return None
    by_place = np.frombuffer(zlib.decompress(base64.b64decode(chunk.attributes["witnesses"])), dtype=np.uint8)
    steps, designs = by_place.reshape(8, -1).T.copy().view("<i8"), len(chunk.attributes["designs"])
    return np.asarray(steps.reshape(designs, OUTCOMES, len(steps) // (designs * OUTCOMES)).cumsum(axis=2))


class Influence:
    def __init__(self, problem: Problem, options: Options, seed: int) -> None:
        self._problem, self._options, self._seed = problem, replace(options, sensitivities=False), seed
        self.witnesses, self._lacking_from = Witnesses(problem), np.full(problem.designs, NONE)

    def add(self, designs: Ints, start: int, found: Ints | None) -> None:
        """A chunk's witnesses, or that it has none."""
        if found is None:
            self._lacking_from[designs] = np.minimum(self._lacking_from[designs], start)
        else:
            self.witnesses.add(designs, found)

    def catch_up(
        self, sweep: Sweep, designs: Ints, work_of: Callable[[Ints], Work], most_samples: Callable[[], int]
    ) -> None:
        """Sample these designs again in this process, as far as they lack witnesses, but not past `most_samples`."""
        witnesses, outcomes, drawn = self.witnesses, self._outcomes(sweep), sweep.extras["samples"].values
        designs = designs[self._lacking_from[designs] < witnesses.numbers[designs, outcomes[designs], -1]]
        witnesses.numbers[designs], start = NONE, 0
        while True:
            room = witnesses.room(designs, start) * (np.arange(OUTCOMES) == outcomes[designs, None])
            is_open = room.any(axis=1) & (drawn[designs] > start)
            if not is_open.any() or start >= most_samples():
                return
            designs, stop = designs[is_open], start + min(max(start, _FIRST_RANGE), _LONGEST_RANGE)
            found = work_of(designs).count(Samples(self._options, self._seed, start, stop), room[is_open]).witnesses
            witnesses.add(designs, np.where(found < drawn[designs, None, None], found, NONE))
            start = stop

    def added_to(self, sweep: Sweep) -> Sweep:
        draw = partial(coordinates, self._options, self._seed, variables=len(self._problem.variables))
        strengths = self.witnesses.strengths(self._outcomes(sweep), draw)
        return replace(sweep, extras={**sweep.extras, **labelled_influence(strengths)})

    def _outcomes(self, sweep: Sweep) -> Ints:
        return np.where(goes_by_failures(self._problem, sweep.pf), FAILED, WORKING)
