"""The exact result for a study of basic events alone, from the system's decision diagram.

The events are independent, so one pass over the diagram gives pf, for each design and each time. The result has the
variables that sampling would have given, with no sample and no error.
"""

from dataclasses import dataclass

import numpy as np

from cimrel.reliability.conditioning.basic_events import event_chances, event_strengths, is_events_alone
from cimrel.reliability.errors import require
from cimrel.reliability.estimation.abilities import Abilities, Kind, Takes
from cimrel.reliability.estimation.estimate import OK, Estimate, Labelled, Sweep, by_time, unstack
from cimrel.reliability.estimation.influence import shares_of
from cimrel.reliability.estimation.masses import labelled_influence
from cimrel.reliability.estimation.model import Evaluate
from cimrel.reliability.estimation.quantities import history
from cimrel.reliability.methods.monte_carlo.summary import labelled_counts
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.ci_matrix import independent_joint_pf
from cimrel.reliability.system.independent import pf_and_slopes

ABILITIES = Abilities(
    Kind.WHOLE_SWEEP, Takes.ANY_STUDY, "exact calculation on the system's decision diagram", gives_every_component=True
)
NOT_EVENTS_ALONE = "exact takes only a study of basic events alone, with no `given`; use method=auto"


@dataclass(frozen=True)
class Options:
    pass


def estimate_sweep(problem: Problem, evaluate: Evaluate, options: Options, seed: int) -> list[Estimate]:
    return unstack(exact_sweep(problem))


def exact_sweep(problem: Problem, with_history: bool = False) -> Sweep:
    require(is_events_alone(problem), "method", NOT_EVENTS_ALONE)
    by_step = np.stack(np.broadcast_arrays(*event_chances(problem).values()), axis=-1)
    chances, zeros = by_step[:, -1], np.zeros(problem.designs, dtype=np.int64)
    pf, critical = pf_and_slopes(problem.system.nodes, chances)
    pf, critical, interval = pf.clip(0, 1), critical.clip(0, 1), np.column_stack([pf, pf]).clip(0, 1)
    with np.errstate(all="ignore"):
        given_failure = np.minimum(chances * (1 + (1 - chances) * critical / pf[:, None]), 1)
        extras = labelled_influence(shares_of(event_strengths(problem, chances, given_failure)))
    extras |= labelled_counts(zeros, zeros, 0.0 * zeros, given_failure, critical)
    if problem.reporting.has_time:
        earlier = np.minimum(problem.system.independent_pf(by_step), pf[:, None])
        extras |= by_time(earlier, np.stack([earlier, earlier], axis=-1))
    if with_history:
        for name, (dims, values, meaning, _) in history(np.column_stack([zeros, pf, interval]).tolist()).items():
            extras[name] = Labelled(dims, values[:, None], meaning)
    words = [OK] * problem.designs, [""] * problem.designs
    return Sweep(pf, independent_joint_pf(chances), zeros, zeros, interval, *words, extras)
