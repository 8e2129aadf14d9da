"""What a system's failure comes from: its likeliest minimal cut sets, and the importance of each component.

They follow from a method's estimates, whichever method that was, and take no call.

1. Components that share no variable, correlation or evidence are independent. The others form groups (`groups`).
2. Within a group, the CI-matrix gives the probabilities of single components and of pairs. Those of basic events are
   exact. For more than a pair, only samples can tell (`knowledge`).
3. If no group is larger than a pair, the decision diagram gives the importance measures. Otherwise they are counted in
   the samples, if there are any (`importance`).
4. A cut set's probability is the product over its groups (`likeliest`).

What none of these gives is NaN, and `causes_message` says why.
"""

from collections.abc import Sequence

import numpy as np

from cimrel.reliability.causes.importance import importance_measures
from cimrel.reliability.causes.knowledge import Knowledge
from cimrel.reliability.causes.likeliest import likeliest_cut_sets
from cimrel.reliability.estimation.estimate import Labelled, Sweep
from cimrel.reliability.problem import Problem


def causes_of(problem: Problem, sweep: Sweep) -> dict[str, Labelled]:
    """Further variables of the result, each with the design as its first axis."""
    known = Knowledge.of(problem, sweep)
    with np.errstate(all="ignore"):
        measures, of_measures = importance_measures(known)
        cut_sets, of_cut_sets = likeliest_cut_sets(known, problem.components)
    message = Labelled((), _joined(of_measures, of_cut_sets), "what the cut sets and importance measures rest on")
    return {**cut_sets, **measures, "causes_message": message}


def _joined(*notes: Sequence[str]) -> np.ndarray:
    return np.array(["; ".join(filter(None, own)) for own in zip(*notes, strict=True)], dtype=object)
