"""The first-order reliability method: each limit state is its tangent plane at each most probable point.

The package `local` has the algorithm.
"""

from cimrel.reliability.methods.local import analysis
from cimrel.reliability.methods.local.analysis import LocalOptions, analyse
from cimrel.reliability.methods.protocol import Estimate, Kind, Model

KIND = Kind.EACH_DESIGN
SMOOTHS = True
CHAIN = analysis.CHAIN
prepare = analysis.prepare
Options = LocalOptions


def estimate(model: Model, options: Options, seed: int) -> Estimate:
    return analyse(model, options, "linear")
