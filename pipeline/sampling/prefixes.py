"""Monte Carlo's counts from the model runs that are there so far."""

import numpy as np

from cimrel.pipeline.config.job import Job
from cimrel.pipeline.context import NotStoredError
from cimrel.pipeline.dispatch.evaluation import Evaluator
from cimrel.pipeline.solvers.chain import Solve
from cimrel.reliability.estimation.estimate import Sweep
from cimrel.reliability.estimation.watching import Interim
from cimrel.reliability.methods.monte_carlo.chunk import count_range
from cimrel.reliability.methods.monte_carlo.summary import summarise
from cimrel.reliability.methods.monte_carlo.totals import Totals

_BLOCK = 1024  # samples looked up at once, and halved where some are missing


class Prefixes:
    """Each design's samples up to the first whose run is missing. Later ones that happen to be there are left out:
    quick runs finish first, and they are no fair sample."""

    def __init__(self, job: Job) -> None:
        self._job, self._problem = job, job.built.problem
        self._totals = Totals.zeros(
            self._problem.designs, self._problem.system, job.options.replicates, self._problem.outcomes
        )
        self._counted = np.zeros(self._problem.designs, dtype=int)

    def extend(self, design: int, look_up: Solve) -> None:
        job, alone, size = self._job, self._problem.select(np.array([design])), _BLOCK
        evaluate = Evaluator(alone, job.built.links, look_up)
        while size := min(size, job.options.samples - (start := int(self._counted[design]))):
            try:
                counted = count_range(alone, evaluate, job.options, job.settings.seed, start, start + size)
            except NotStoredError:
                size //= 2
                continue
            self._totals.add(np.array([design]), counted, np.array([0]))
            self._counted[design] += size

    def summary(self) -> Sweep:
        return summarise(self._totals, self._job.options, self._problem.layout)

    def interim(self, look_up: Solve) -> Interim | None:
        """Of the first design that is not done."""
        design = int(np.argmin(self._counted == self._job.options.samples))
        self.extend(design, look_up)
        found = self.summary()
        return Interim(design, found.pf[design], *found.interval[design]) if self._counted[design] else None
