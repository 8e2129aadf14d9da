"""First- and second-order bounds on a system's failure probability."""

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.system.ci_matrix import component_pf
from cimrel.reliability.system.diagram import Diagram, PathSet
from cimrel.reliability.system.events import Bounds, intersection_bounds, outward, union_bounds

MAX_PATHS = 4096  # each is bounded on its own, so this many take about a second


def system_bounds(joint_pf: Floats, system: Diagram) -> Bounds | None:
    """Bounds from `joint_pf`, (designs, components, components); None past `MAX_PATHS` path sets.

    A mixed system's reliability is the sum over its mutually exclusive path sets, each bounded as a
    series system of its own.
    """
    if system.kind != "mixed":
        members = joint_pf[:, system.members[:, None], system.members]
        return union_bounds(members) if system.kind == "series" else intersection_bounds(members)
    paths = system.count_paths()
    if paths > MAX_PATHS:
        return None
    reliability = np.zeros((2, len(joint_pf), 2))
    for path in system.paths():
        reliability += 1 - np.stack(union_bounds(_violations(joint_pf, path)))
    error = np.finfo(float).eps * (paths + 2 * len(system.members))
    return Bounds(*(outward(1 - order[:, 0], 1 - order[:, 1], error) for order in reliability))


def _violations(joint_pf: Floats, path: PathSet) -> Floats:
    """Joint probabilities of the events that break `path`: a working member fails, a failed one works."""
    members = np.array(sorted(path.working + path.failed))
    joint = joint_pf[:, members[:, None], members]
    pf = component_pf(joint)
    # An event's indicator is offset + sign * (the component has failed).
    offset = np.isin(members, path.failed).astype(float)
    sign = 1 - 2 * offset
    cross = offset[:, None] * (sign * pf)[:, None, :]
    return np.asarray(np.outer(offset, offset) + cross + cross.swapaxes(1, 2) + np.outer(sign, sign) * joint)
