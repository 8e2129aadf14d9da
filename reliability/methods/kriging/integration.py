"""A design's probabilities, by importance sampling of the finished surrogate."""

from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.methods.kriging.doubt import Doubt, yardstick
from cimrel.reliability.methods.kriging.space import Space
from cimrel.reliability.methods.kriging.surrogate import Surrogate
from cimrel.reliability.probability.mixture import Mixture, background
from cimrel.reliability.probability.points import sobol_blocks

_LEAST_BLOCKS, _MOST_BLOCKS = 8, 16
_TARGET_ERROR = 0.003
_COMMON = 0.05


class Sampled(NamedTuple):
    pf: float
    error: float
    joint_pf: Floats
    if_safe: float
    if_failed: float
    """pf, with the regions where the model gave no value read as safe and as failed."""


def integrate(space: Space, surrogate: Surrogate, doubt: Doubt, rng: np.random.Generator) -> Sampled:
    """Independent scramblings, whose scatter is the error."""
    system, dimension = space.problem.system, space.model(doubt.design).dimension
    proposal = Mixture.centred(dimension, 1)
    if doubt.regions and not _COMMON < doubt.pf < 1 - _COMMON:
        proposal = proposal.joined(background(dimension, doubt.pf), 0.5).joined(doubt.regions, 0.7)
    pairs, masses = np.zeros((2, system.components, system.components)), list[Floats]()
    size = 1 << (14 if space.problem.designs <= 16 else 12)
    while len(masses) < (_MOST_BLOCKS if space.problem.designs == 1 else _LEAST_BLOCKS):
        u = proposal.sample(next(sobol_blocks(dimension + 1, size, rng)))
        x, weights = space.coordinates(space.points(doubt.design, u)), proposal.weights(u) / size
        failed, dark = surrogate.mean(x) > 0, surrogate.dark(x)
        fails = system.fails(failed)
        masses.append(
            weights @ np.column_stack([~fails, fails, system.fails(failed & ~dark), system.fails(failed | dark)])
        )
        for state in (0, 1):
            pairs[state] += (failed.T * (weights * (fails == state))) @ failed
        rarer = np.array(masses)[:, int(doubt.pf < 0.5)]
        error = float(rarer.std(ddof=1) / np.sqrt(len(rarer))) if len(rarer) >= _LEAST_BLOCKS else np.inf
        if error <= _TARGET_ERROR * yardstick(doubt.pf):
            break
    works, fails_mass, if_safe, if_failed = np.mean(masses, axis=0)
    pf = float(np.clip(fails_mass if doubt.pf < 0.5 else 1 - works, 0, 1))
    # The weights of the commoner outcome are scaled so that all add up to 1, which makes the matrix consistent.
    joint_pf = (pairs[0] * (1 - pf) / max(works, 1e-300) + pairs[1] * pf / max(fails_mass, 1e-300)) / len(masses)
    unknown = np.array([process is None for process in surrogate.processes])
    joint_pf[unknown] = joint_pf[:, unknown] = np.nan
    return Sampled(pf, error, joint_pf.clip(0, 1), pf + if_safe - fails_mass, pf + if_failed - fails_mass)
