"""The probabilities of components that are several limit states each, and of the system by each time."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.expansion.component import Component
from cimrel.reliability.expansion.linearised import Linearised
from cimrel.reliability.system.history import Reporting

_MOST_PAIRED = 30  # components, whose 435 pairs take an integral each; with more, the CI-matrix has only its diagonal
_PAIR_ERROR = 0.01  # relative; a pair's probability only enters the bounds and CIM


def reported_joint_pf(limit_states: Sequence[Component], reporting: Reporting) -> Floats:
    """(components, components), by the last time."""
    joint_pf = np.full((reporting.components, reporting.components), np.nan)
    for i, j in combinations_with_replacement(range(reporting.components), 2):
        if i == j or reporting.components <= _MOST_PAIRED:
            linearised = Linearised.of(limit_states, reporting.all_of(sorted({i, j})))
            if not np.isnan(linearised.planes.betas[linearised.system.members]).any():
                joint_pf[i, j] = joint_pf[j, i] = (
                    linearised.integral() if i == j else linearised.integral(_PAIR_ERROR)
                ).pf
    return joint_pf


def pf_by_time(limit_states: Sequence[Component], reporting: Reporting, last: float) -> Floats:
    """`last` is pf itself, which may come from corners; the earlier times are scaled alike.

    Each time is an integral of its own, whose noise must not make the curve fall.
    """
    by_planes = [
        Linearised.of(limit_states, reporting.system_by(step)).integral().pf for step in range(reporting.steps)
    ]
    scale = last / by_planes[-1] if by_planes[-1] else np.nan
    return (
        np.minimum(np.maximum.accumulate([*(scale * pf for pf in by_planes[:-1]), last]), last)
        if last
        else np.zeros(reporting.steps)
    )
