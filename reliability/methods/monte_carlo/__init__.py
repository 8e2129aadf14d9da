"""Monte Carlo sampling.

1. Sample i of variable j is a function of the seed, i and j (`inputs/streams.py`). So any range of samples can be drawn
   anywhere, and all designs share their random numbers.
2. Each sample is reduced to the set of components that fail in it, and equal sets are counted together (`chunk`).
3. The counts add up over ranges in any order (`totals`). They give pf, the joint probabilities of all pairs, and the
   exact binomial interval of Clopper and Pearson (1934) (`summary`).
4. It stops at `samples`. With `target_cov`, a design stops at the first of a fixed series of sizes at which the
   coefficient of variation of its pf is that low.

With evidence, the samples in which it does not hold are left out. With time, each sample also counts for the time at
which the system fails in it, so memory and store do not grow with the number of distinct histories.

With `sampler=sobol` the interval comes from the scatter of independent scramblings (Owen 1997). `sensitivity` takes
derivatives from the same samples, and `responses` reads their histograms. Our own is the counting of joint states,
which serves any system afterwards.

The pipeline does steps 1 and 2 as tasks on a cluster, by the compiled kernel where it can. `estimate_sweep` gives
the same counts in this process.
"""

import numpy as np

from cimrel.reliability.estimation.abilities import Abilities, Kind, Takes
from cimrel.reliability.estimation.estimate import Estimate, unstack
from cimrel.reliability.estimation.model import Evaluate
from cimrel.reliability.methods.monte_carlo.chunk import count_range
from cimrel.reliability.methods.monte_carlo.options import Options
from cimrel.reliability.methods.monte_carlo.summary import coefficient_of_variation, summarise
from cimrel.reliability.methods.monte_carlo.totals import Totals
from cimrel.reliability.problem import Problem

ABILITIES = Abilities(Kind.SAMPLE_RANGES, Takes.ANY_STUDY, "Monte Carlo sampling", gives_responses=True)


def estimate_sweep(problem: Problem, evaluate: Evaluate, options: Options, seed: int) -> list[Estimate]:
    """Without sensitivities and responses, which only the pipeline's tasks take."""
    totals = Totals.zeros(problem.designs, problem.system, options.replicates, problem.outcomes)
    active, start = np.arange(problem.designs), 0
    for stop in options.checkpoints():
        counted = count_range(problem.select(active), evaluate, options, seed, start, stop)
        totals.add(active, counted, np.arange(len(active)))
        active = active[options.goes_on(coefficient_of_variation(totals)[active], stop)]
        if not len(active):
            break
        start = stop
    return unstack(summarise(totals, options, problem.layout))
