"""The second-order reliability method: each limit state is its quadratic at each most probable point.

The package `expansion` has the algorithm.
"""

from dataclasses import dataclass
from typing import Literal

from cimrel.reliability.expansion.analysis import LocalOptions, abilities
from cimrel.reliability.expansion.verification import SECOND_ORDER_TOLERANCE


@dataclass(frozen=True)
class Options(LocalOptions):
    formula: Literal["chi_squared", "breitung"] = "chi_squared"


ABILITIES = abilities(
    "the second-order reliability method (SORM)", SECOND_ORDER_TOLERANCE, lambda options: options.formula
)
