"""The first-order reliability method: each limit state is its tangent plane at each most probable point.

The package `expansion` has the algorithm.
"""

from cimrel.reliability.expansion.analysis import LocalOptions, abilities
from cimrel.reliability.expansion.verification import FIRST_ORDER_TOLERANCE

Options = LocalOptions
ABILITIES = abilities("the first-order reliability method (FORM)", FIRST_ORDER_TOLERANCE, lambda options: "linear")
