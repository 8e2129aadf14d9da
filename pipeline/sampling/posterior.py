"""Monte Carlo's posterior: draw the first samples again, and keep those in which the evidence holds."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.estimate import Labelled, Sweep
from cimrel.reliability.estimation.model import Evaluate
from cimrel.reliability.estimation.posterior import WANTED_SAMPLES, Weighted, informed, names_of_the_evidence, posterior
from cimrel.reliability.methods.monte_carlo.chunk import block_size, coordinates
from cimrel.reliability.methods.monte_carlo.options import Options
from cimrel.reliability.problem import Problem

_NUMBERS = 1 << 23  # of all designs' samples: some tenths of a second
_LEAST_DRAWN = 1024  # for one design, whatever that allows


def with_posterior(
    sweep: Sweep, problem: Problem, options: Options, seed: int, evaluate_of: Callable[[Problem, int], Evaluate]
) -> Sweep:
    """`evaluate_of` takes the problem of the evidence alone, and a design. Designs with one posterior share it."""
    alone, is_informed = problem.evidence_alone(), informed(problem, problem.inputs(0))
    names = problem.upstream({*names_of_the_evidence(problem), *np.array(problem.variable_names)[is_informed]})
    keys = list(map(tuple, problem.design_points[:, np.isin(problem.parameters, list(names))].tolist()))
    most = max(_NUMBERS // (len(set(keys)) * len(problem.variables)), _LEAST_DRAWN)
    wanted, found, latest = min(WANTED_SAMPLES, most // 8), {}, dict[tuple[float, ...], Weighted]()
    for design in sorted(range(problem.designs), key=keys.__getitem__):
        inputs = problem.inputs(design)
        if keys[design] not in latest:
            evaluate, held, start = evaluate_of(alone, design), list[Floats](), 0
            last = min(most, int(sweep.extras["samples"].values[design]))
            while start < last and sum(map(len, held)) < wanted:
                stop = min(start + min(max(start, wanted), block_size(alone)), last)
                x = inputs.to_physical(coordinates(options, seed, np.arange(start, stop), len(problem.variables)))
                held.append(x[(evaluate(x, problem.design_points[design]) > 0).all(axis=1)])
                start = stop
            latest = {
                keys[design]: Weighted(x := np.vstack([np.empty((0, len(problem.variables))), *held]), np.ones(len(x)))
            }
        own = informed(problem, inputs) if problem.dependence.names else is_informed
        found[design] = posterior(inputs, own, latest[keys[design]], problem.quantiles)
    extras = {
        name: Labelled(dims, np.array([found[design][name].values for design in range(problem.designs)]), meaning)
        for name, (dims, _, meaning) in found[0].items()
    }
    return replace(sweep, extras={**sweep.extras, **extras})
