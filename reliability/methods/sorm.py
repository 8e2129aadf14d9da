"""The second-order reliability method: each limit state is its quadratic at each most probable point.

The package `expansion` has the algorithm.
"""

from dataclasses import dataclass
from typing import Literal

from cimrel.reliability.estimation.abilities import Kind
from cimrel.reliability.estimation.estimate import Estimate
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.expansion import analysis
from cimrel.reliability.expansion.analysis import LocalOptions, analyse

KIND = Kind.EACH_DESIGN
SMOOTHS = True
CHAIN = analysis.CHAIN
prepare = analysis.prepare


@dataclass(frozen=True)
class Options(LocalOptions):
    formula: Literal["chi_squared", "breitung"] = "chi_squared"


def estimate(model: Model, options: Options, seed: int) -> Estimate:
    return analyse(model, options, options.formula)
