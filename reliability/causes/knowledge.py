"""What a sweep's estimates say of how its components fail together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.causes.groups import dependent_components
from cimrel.reliability.conditioning.basic_events import event_chances
from cimrel.reliability.estimation.estimate import Sweep
from cimrel.reliability.estimation.masses import failure_shares_in
from cimrel.reliability.estimation.sums import FEW_FAILURES
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.ci_matrix import component_pf
from cimrel.reliability.system.diagram import Diagram
from cimrel.reliability.system.failure_shares import FailureShares, long_cuts


@dataclass(frozen=True, eq=False)
class Knowledge:
    """Arrays have the design as their first axis, and are NaN where the method cannot tell."""

    system: Diagram
    labels: Ints
    """By component; those with different labels are independent."""
    is_event: Bools
    """By component."""
    pf: Floats
    component_pf: Floats
    """Exact for the basic events, even if the method has sampled them."""
    joint_pf: Floats
    least_resolved: Floats
    """A probability below this rests on too few samples. It is 0 where the method has none."""
    critical: Floats
    """By component, as counted."""
    shares: FailureShares

    @staticmethod
    def of(problem: Problem, sweep: Sweep) -> "Knowledge":
        system, designs = problem.system, len(sweep.pf)
        chances, is_event = component_pf(sweep.joint_pf).copy(), np.zeros(system.components, dtype=bool)
        for component, by_time in event_chances(problem).items():
            chances[:, component], is_event[component] = by_time[:, -1], True
        critical = sweep.extras["critical"].values if "critical" in sweep.extras else np.full_like(chances, np.nan)
        shapes = (designs, system.components), (designs, len(long_cuts(system))), (designs,)
        shares = failure_shares_in(sweep.extras) or FailureShares(*(np.full(shape, np.nan) for shape in shapes))
        return Knowledge(
            system,
            dependent_components(problem),
            is_event,
            sweep.pf,
            chances,
            sweep.joint_pf,
            _least_resolved(sweep, shares),
            critical,
            shares,
        )

    @cached_property
    def groups(self) -> list[Ints]:
        """Of two or more of the system's members that depend on each other."""
        members = self.system.members
        labels, sizes = np.unique(self.labels[members], return_counts=True)
        return [members[self.labels[members] == label] for label in labels[sizes > 1]]

    @property
    def is_exact(self) -> bool:
        return bool(self.is_event[self.system.members].all())

    def both_fail(self, first: int, second: int) -> Floats:
        """Within the Fréchet limits."""
        a, b = self.component_pf[:, first], self.component_pf[:, second]
        return np.clip(self.joint_pf[:, first, second], np.maximum(a + b - 1, 0), np.minimum(a, b))


def _least_resolved(sweep: Sweep, shares: FailureShares) -> Floats:
    """Weighted samples aim at the system's failure, so they resolve only what is a large enough share of that."""
    counted = sweep.extras.get("samples_given", sweep.extras.get("samples"))
    with np.errstate(all="ignore"):
        of_one_sample = sweep.pf / shares.failures
        if counted:
            of_one_sample = np.where(counted.values > 0, 1 / counted.values, of_one_sample)
    return (FEW_FAILURES - 0.5) * np.minimum(np.nan_to_num(of_one_sample), 1 / (2 * FEW_FAILURES))
