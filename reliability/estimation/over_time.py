"""pf by each time, and the probability of the evidence, as a method's extras."""

import numpy as np

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.estimation.estimate import Labelled

BY_TIME, BY_TIME_INTERVAL = "pf_by_time", "pf_by_time_interval"
NEVER_HELD = "evidence_never_held"


def by_time(pf: Floats, interval: Floats | None = None) -> dict[str, Labelled]:
    """pf is (..., times), and its interval (..., times, 2)."""
    ends = np.full((*pf.shape, 2), np.nan) if interval is None else interval
    return {
        BY_TIME: Labelled(("time",), pf, "probability that the system has failed by this time"),
        BY_TIME_INTERVAL: Labelled(("time", "side"), ends, "95% interval on pf_by_time"),
    }


def failed_by(steps: Ints, weights: Floats, count: int) -> Floats:
    """The weight of the points that have failed by each of `count` steps; `steps` are those at which they fail."""
    return np.cumsum(np.bincount(steps, weights, count + 1)[:count])


def annual_pf(pf_by_time: Floats) -> Floats:
    """The probability of failing at each time, given survival until then."""
    before = np.concatenate([np.zeros_like(pf_by_time[..., :1]), pf_by_time[..., :-1]], axis=-1)
    with np.errstate(all="ignore"):
        return (pf_by_time - before) / (1 - before)


def p_given(probability: Floats, interval: Floats) -> dict[str, Labelled]:
    return {
        "p_given": Labelled((), probability, "probability of the evidence"),
        "p_given_interval": Labelled(("side",), interval, "95% interval on p_given"),
    }
