"""Choose a method for each design, and have another confirm it. The pipeline's `running.choosing` runs them.

1. A program, a model by hand or a slow function gets Kriging, for all designs at once.
2. Formulas get Monte Carlo, for about a second's worth of samples. A design that reaches `target_cov`, and whose
   earlier times are resolved, is done.
3. The other designs, and quick functions, get importance sampling. Its usual fault is a region that it never saw, so a
   method that looks for failure in another way must agree: those plain samples, subset simulation or SORM.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cimrel.reliability.errors import require
from cimrel.reliability.estimation.abilities import Abilities, Kind
from cimrel.reliability.estimation.estimate import BY_TIME, BY_TIME_INTERVAL, OK, Estimate
from cimrel.reliability.estimation.masses import Mass

ABILITIES = Abilities(Kind.CHOOSES, title="the method that suits each design")

_COV_OF_FORMULAS = 0.02  # samples are nearly free, and this gives beta to 0.01
_COV_OF_MODELS = 0.05  # the samplers' own default
# Two estimates differ if their 95% intervals, each widened by this factor, do not meet. That is about three standard
# errors of each, so that few of a thousand designs differ by chance.
_WIDENED = 1.5
_LOOSEST = 2.0  # an interval whose ends lie further apart than this factor confirms nothing


@dataclass(frozen=True)
class Options:
    target_cov: float | None = None
    max_calls: int | None = None

    def __post_init__(self) -> None:
        require(self.target_cov is None or 0 < self.target_cov < 1, "target_cov", "must lie between 0 and 1")
        require(self.max_calls is None or self.max_calls >= 4, "max_calls", "must be at least 4")

    def cov(self, has_models: bool) -> float:
        return self.target_cov or (_COV_OF_MODELS if has_models else _COV_OF_FORMULAS)


def opinion(estimate: Estimate, other: Estimate) -> Literal["agrees", "finds more", "none"]:
    """What the `other` says of an estimate. One that finds less may itself have missed a region."""
    checked = other.extras.get("pf_check_interval")
    low, high = _widened(*(other.interval if checked is None else checked.values))
    own_low, own_high = _widened(*estimate.interval)
    if low > own_high:
        return "finds more"
    is_sharp = 0 < low <= high <= _LOOSEST**_WIDENED * low
    return "agrees" if is_sharp and high >= own_low else "none"


def _widened(low: float, high: float) -> tuple[float, float]:
    """About their geometric mean."""
    factor = (high / low) ** ((_WIDENED - 1) / 2) if low > 0 else 1.0
    return low / factor, high * factor


def with_reason(estimate: Estimate, reason: str, status: str = OK) -> Estimate:
    """The reason stands after any trouble that the method itself has found."""
    parts = (reason, estimate.message) if estimate.status == OK else (estimate.message, reason)
    worst = status if estimate.status == OK else estimate.status
    return replace(estimate, status=worst, message="; ".join(filter(None, parts)))


def is_settled(estimate: Estimate, target_cov: float) -> bool:
    """Of Monte Carlo's: whether it has reached the target, and resolved every earlier time."""
    extras = estimate.extras
    by_time = Mass(extras[BY_TIME].values, *extras[BY_TIME_INTERVAL].values.T) if BY_TIME in extras else None
    is_precise = np.nan_to_num(extras["pf_cov"].values, nan=np.inf) <= target_cov
    return bool(is_precise and not (by_time and by_time.is_unresolved.any()))
