"""The sums for the sensitivities of formulas, from samples that the kernel records."""

from collections.abc import Sequence

import numpy as np

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.kernel.recording import Recorder
from cimrel.reliability.methods.monte_carlo.options import Options
from cimrel.reliability.methods.monte_carlo.sensitivity import Sensitivities, eventful, sums_shape
from cimrel.reliability.problem import Problem

_NUMBERS = 1 << 22  # 32 MB at a time
_SAMPLES = (128, 1 << 14)  # at a time: at least a block, and no more than stay in the processor's cache


def recorded_sums(
    problem: Problem,
    estimators: Sequence[Sensitivities],
    few_eventful: Bools,
    options: Options,
    seed: int,
    start: int,
    stop: int,
) -> Floats:
    """A flat row for each estimator. Raises `NotCompilableError`."""
    designs = len(estimators)
    rows = [each.base for each in estimators] + [varied for each in estimators for varied in each.variants]
    with_variants = problem.at_points(np.array([row.parameters for row in rows]))
    record = Recorder(with_variants, [row.inputs for row in rows], options.sampler == "sobol")
    size = int(np.clip(_NUMBERS // (designs * len(problem.variables) + len(rows) * len(problem.components)), *_SAMPLES))
    ends = np.cumsum([designs, *(len(each.variants) for each in estimators)])
    sums, waiting = np.zeros((designs, *sums_shape(problem))), [_Eventful() for _ in estimators]
    for first in range(start, stop, size):
        x, g = record(seed, first, min(first + size, stop), designs)
        for design, estimator in enumerate(estimators):
            own = x[design], g[design], g[ends[design] : ends[design + 1]]
            if not few_eventful[design]:
                sums[design] += estimator.sums(*own)
            elif waiting[design].add(*own) >= size or first + size >= stop:
                sums[design] += waiting[design].sums(estimator)
                waiting[design] = _Eventful()
    return sums.reshape(designs, -1)


class _Eventful:
    """Collects eventful samples, until they are enough to be worth NumPy's cost for a call."""

    def __init__(self) -> None:
        self._parts, self._kept, self._others = list[tuple[Floats, Floats, Floats]](), 0, 0

    def add(self, x: Floats, g: Floats, g_of_variants: Floats) -> int:
        """Returns how many it has."""
        places = eventful(g, g_of_variants)
        self._parts.append(
            (x.T.take(places, axis=1), g.T.take(places, axis=1), g_of_variants[:, places].swapaxes(1, 2))
        )
        self._kept, self._others = self._kept + len(places), self._others + len(x) - len(places)
        return self._kept

    def sums(self, estimator: Sensitivities) -> Floats:
        x, g, g_of_variants = (
            np.concatenate(parts, axis=-1).swapaxes(-1, -2) for parts in zip(*self._parts, strict=True)
        )
        return estimator.sums_of_eventful(x, g, g_of_variants, self._others)
