"""A design's probabilities, by importance sampling of the finished surrogate."""

from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.influence import goes_by_failures, sampled_influence
from cimrel.reliability.estimation.masses import Mass
from cimrel.reliability.methods.kriging.space import Space
from cimrel.reliability.methods.kriging.surrogate import SURE, Surrogate
from cimrel.reliability.methods.kriging.uncertainty import Uncertainty, error_scale
from cimrel.reliability.probability.mixture import Mixture, background
from cimrel.reliability.probability.points import sobol_blocks

_LEAST_BLOCKS = 8  # independent scramblings, whose scatter is the error
STUDENT = 2.365  # Student's 95% factor for that many
_MOST_BLOCKS = 16  # for a single design; each design of a sweep gets `_LEAST_BLOCKS`
_TARGET_ERROR = 0.003  # relative: small beside the default tolerance of 0.04
_BLOCK = 1 << 14  # points in a scrambling
_BLOCK_OF_MANY = 1 << 12  # the same, in a sweep of more than `_MANY_DESIGNS`
_MANY_DESIGNS = 16
_COMMON_PF = 0.05  # between this and 1 minus this, plain samples see both outcomes often enough
_FOCUSED_SHARE = 0.7  # otherwise this share lies in the rare outcome's regions; the rest keeps the weights bounded


class Integrated(NamedTuple):
    pf: float
    error: float
    """The standard error of the integration alone."""
    joint_pf: Floats
    if_safe: float
    if_failed: float
    """pf, with the regions where the model gave no value read as safe and as failed."""
    earlier: Mass
    influence: Floats


def integrate(space: Space, surrogate: Surrogate, uncertainty: Uncertainty, rng: np.random.Generator) -> Integrated:
    """Integrate pf and the joint probabilities of the design of `uncertainty`, on scrambled Sobol points."""
    problem = space.problem
    dimension = space.model(uncertainty.design).dimension
    system = space.system
    density = _density(dimension, uncertainty)
    size = _BLOCK if problem.designs <= _MANY_DESIGNS else _BLOCK_OF_MANY
    reporting = problem.reporting
    over_time: list[Floats] = []
    pairs = np.zeros((2, reporting.components, reporting.components))  # where the system works, and where it fails
    masses: list[Floats] = []  # of each block: works, fails, fails if safe, fails if failed
    influence_samples: list[tuple[Floats, Floats]] = []
    while len(masses) < (_MOST_BLOCKS if problem.designs == 1 else _LEAST_BLOCKS):
        u = density.sample(next(sobol_blocks(dimension + 1, size, rng)))
        points = space.points(uncertainty.design, u)
        weights = density.weights(u) / size
        x = space.coordinates(points)
        failed = surrogate.mean(x) > 0
        unknown = surrogate.without_value(x) | np.isnan(points).any(axis=1, keepdims=True)
        fails = system.fails(failed)
        counts = fails if goes_by_failures(problem, uncertainty.pf) else ~fails
        influence_samples.append((u[counts], weights[counts]))
        events = [~fails, fails, system.fails(failed & ~unknown), system.fails(failed | unknown)]
        masses.append(weights @ np.column_stack(events))
        components = reporting.failed(space.limit_states(failed))
        for state in (0, 1):
            pairs[state] += (components.T * (weights * (fails == state))) @ components
        if reporting.steps > 1:
            scores = surrogate.scores(x)
            readings = (failed, (scores > SURE) & ~unknown, (scores > -SURE) | unknown)
            over_time.append(
                np.array(
                    [
                        np.bincount(reporting.failure_steps(space.limit_states(r)), weights, reporting.steps + 1)[
                            :-2
                        ].cumsum()
                        for r in readings
                    ]
                )
            )
        rarer = np.array(masses)[:, 1 if uncertainty.pf < 0.5 else 0]
        error = float(rarer.std(ddof=1) / np.sqrt(len(rarer))) if len(rarer) >= _LEAST_BLOCKS else np.inf
        if error <= _TARGET_ERROR * error_scale(uncertainty.pf):
            break
    works, fails_mass, if_safe, if_failed = np.mean(masses, axis=0)
    pf = float(np.clip(fails_mass if uncertainty.pf < 0.5 else 1 - works, 0, 1))
    # The weights of the commoner outcome are scaled so that all add up to 1, which makes the matrix consistent.
    joint_pf = (pairs[0] * (1 - pf) / max(works, 1e-300) + pairs[1] * pf / max(fails_mass, 1e-300)) / len(masses)
    unfitted = reporting.affected(surrogate.lacks_values[: len(problem.components)])
    joint_pf[unfitted] = joint_pf[:, unfitted] = np.nan
    earlier = _by_time(np.array(over_time) * (pf / max(fails_mass, 1e-300))) if over_time else Mass(*np.empty((3, 0)))
    u, weights = (np.concatenate(parts) for parts in zip(*influence_samples, strict=True))
    influence = sampled_influence(space.model(uncertainty.design), u, weights)
    return Integrated(
        pf, error, joint_pf.clip(0, 1), pf + if_safe - fails_mass, pf + if_failed - fails_mass, earlier, influence
    )


def _by_time(blocks: Floats) -> Mass:
    """Return pf at each time with its interval, from the blocks' estimates (blocks, 3, times).

    The three estimates go by the processes' means, by reading every unsure sign as safe, and by reading it as failed.
    The learning aims at the last time, so an earlier one's interval takes that whole range.
    """
    pf, low, high = blocks.mean(axis=0)
    error = blocks[:, 0].std(axis=0, ddof=1) / np.sqrt(len(blocks))
    return Mass(pf, *np.clip([low - STUDENT * error, high + STUDENT * error], 0, 1))


def _density(dimension: int, uncertainty: Uncertainty) -> Mixture:
    plain = Mixture.centred(dimension, 1)
    if not uncertainty.rare_regions or _COMMON_PF < uncertainty.pf < 1 - _COMMON_PF:
        return plain
    return plain.joined(background(dimension, uncertainty.pf), 0.5).joined(uncertainty.rare_regions, _FOCUSED_SHARE)
