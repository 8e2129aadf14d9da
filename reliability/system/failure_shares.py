"""What failed samples say of a system's cut sets and of its components' importance, beyond the CI-matrix."""

from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, distinct_rows
from cimrel.reliability.system.cut_sets import CutSet, minimal_cuts
from cimrel.reliability.system.diagram import Diagram
from cimrel.reliability.system.independent import pf_and_slopes

# In a system with no more minimal cut sets, samples are counted for each. So many are the pairs of 22 components.
MOST_COUNTED = 256


class FailureShares(NamedTuple):
    """Of the system's failures. Each may have the design as its first axis."""

    decisive: Floats
    """By component: those in which the system would work if this one did."""
    in_long_cut: Floats
    """By each of `long_cuts`: those in which all of it has failed."""
    failures: Floats
    """How many independent failures the shares are worth."""


def long_cuts(system: Diagram) -> list[CutSet]:
    """Those of three or more components, whose probabilities are not in the CI-matrix; none past `MOST_COUNTED`."""
    return [cut for cut in minimal_cuts(system, MOST_COUNTED) or () if len(cut) > 2]


def weighted_shares(system: Diagram, failed: Bools, weights: Floats, failures: float) -> FailureShares:
    """From the states, (samples, components), in which the system has failed."""
    states, labels = distinct_rows(failed)
    shares = np.bincount(labels, weights) / weights.sum()
    is_critical = pf_and_slopes(system.nodes, 1.0 * states)[1]
    in_cut = [shares @ states[:, list(cut)].all(axis=1) for cut in long_cuts(system)]
    return FailureShares(shares @ (is_critical * states), np.array(in_cut, dtype=float), np.array(failures))
