"""Monte Carlo's `influence`: keep the first samples in the chunks, and find those again that stored chunks lack."""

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
from cimrel.reliability.estimation.estimate import Sweep
from cimrel.reliability.estimation.influence import goes_by_failures, shares_of
from cimrel.reliability.estimation.masses import labelled_influence
from cimrel.reliability.kernel.driver import NONE
from cimrel.reliability.methods.monte_carlo.chunk import coordinates
from cimrel.reliability.methods.monte_carlo.first_samples import SYSTEM_STATES, FirstSamples
from cimrel.reliability.methods.monte_carlo.options import Options
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.diagram import FAILED, WORKING, Diagram

_FIRST_RANGE = 1 << 12  # samples, and each further range is as long as all before it
_LONGEST_RANGE = 1 << 22


def first_sample_attributes(table: Ints, system: Diagram) -> dict[str, Any]:
    """For a chunk: the steps from each number to the next, from -1 on, in the smallest type that holds them.

    A step of 0 pads a row. The stored format calls these numbers "witnesses".
    """
    steps = np.diff(table, axis=2, prepend=-1) * (table != NONE)
    small = steps.astype(np.min_scalar_type(steps.max(initial=0)).newbyteorder("<"))
    text = base64.b64encode(zlib.compress(small.tobytes(), level=1)).decode()
    return {"witnesses": text, "witness_bytes": small.itemsize, "witnesses_of": system.signature.hex()}


def stored_first_samples(chunk: Chunk, system: Diagram) -> Ints | None:
    """None if it has none, or those of another system."""
    attributes, designs = chunk.attributes, len(chunk.attributes["designs"])
    if attributes.get("witnesses_of") != system.signature.hex():
        return None
    flat = np.frombuffer(zlib.decompress(base64.b64decode(attributes["witnesses"])), f"<u{attributes['witness_bytes']}")
    steps = flat.astype(np.int64).reshape(designs, SYSTEM_STATES, len(flat) // (designs * SYSTEM_STATES))
    return np.where(steps > 0, steps.cumsum(axis=2) - 1, NONE)


class Influence:
    def __init__(self, problem: Problem, options: Options, seed: int) -> None:
        self._problem, self._options, self._seed = problem, replace(options, sensitivities=False), seed
        self.first_samples, self._lacking_from = FirstSamples(problem), np.full(problem.designs, NONE)

    def add(self, designs: Ints, start: int, found: Ints | None) -> None:
        """A chunk's first samples, or that it has none."""
        if found is None:
            self._lacking_from[designs] = np.minimum(self._lacking_from[designs], start)
        else:
            self.first_samples.add(designs, found)

    def catch_up(
        self, sweep: Sweep, designs: Ints, work_of: Callable[[Ints], Work], most_samples: Callable[[], int]
    ) -> None:
        """Sample these designs again in this process, where they lack first samples, but not past `most_samples`."""
        first_samples, outcomes, drawn = self.first_samples, self._outcomes(sweep), sweep.extras["samples"].values
        designs = designs[self._lacking_from[designs] < first_samples.numbers[designs, outcomes[designs], -1]]
        first_samples.numbers[designs], start = NONE, 0
        while True:
            room = first_samples.room(designs, start) * (np.arange(SYSTEM_STATES) == outcomes[designs, None])
            is_open = room.any(axis=1) & (drawn[designs] > start)
            if not is_open.any() or start >= most_samples():
                return
            designs, stop = designs[is_open], start + min(max(start, _FIRST_RANGE), _LONGEST_RANGE)
            _, counted = work_of(designs).count(Samples(self._options, self._seed, start, stop), room[is_open])
            found = counted.first_samples
            first_samples.add(designs, np.where(found < drawn[designs, None, None], found, NONE))
            start = stop

    def added_to(self, sweep: Sweep) -> Sweep:
        draw = partial(coordinates, self._options, self._seed, variables=len(self._problem.variables))
        strengths = self.first_samples.strengths(self._outcomes(sweep), draw)
        return replace(sweep, extras={**sweep.extras, **labelled_influence(shares_of(strengths))})

    def _outcomes(self, sweep: Sweep) -> Ints:
        return np.where(goes_by_failures(self._problem, sweep.pf), FAILED, WORKING)
