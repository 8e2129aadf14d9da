"""The second-order reliability method: each limit state is its quadratic at each most probable point.

The package `local` has the algorithm.
"""

from dataclasses import dataclass
from typing import Literal

from cimrel.reliability.methods.local import analysis
from cimrel.reliability.methods.local.analysis import LocalOptions, analyse
from cimrel.reliability.methods.protocol import Estimate, Kind, Model

KIND = Kind.EACH_DESIGN
SMOOTHS = True
CHAIN = analysis.CHAIN
prepare = analysis.prepare


@dataclass(frozen=True)
class Options(LocalOptions):
    formula: Literal["chi_squared", "breitung"] = "chi_squared"


def estimate(model: Model, options: Options, seed: int) -> Estimate:
    return analyse(model, options, options.formula)
