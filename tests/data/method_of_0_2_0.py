from dataclasses import dataclass

import numpy as np
from scipy.stats import binomtest

from cimrel.reliability.errors import require
from cimrel.reliability.methods.protocol import Estimate, Finding, Kind, Model

KIND = Kind.EACH_DESIGN


@dataclass(frozen=True)
class Options:
    points: int = 1000

    def __post_init__(self) -> None:
        require(self.points >= 1, "points", "must be at least 1")


def estimate(model: Model, options: Options, seed: int) -> Estimate:
    u = np.random.default_rng(seed).standard_normal((options.points, model.dimension))
    g = model.standard(u)  # one batch: in parallel, stored and counted
    margin = model.problem.system.margin(g)  # positive where the system fails; NaN where failed calls leave it open
    failures, undecided = (margin > 0).sum(), np.isnan(margin).sum()
    lower = binomtest(failures, options.points).proportion_ci().low
    upper = binomtest(failures + undecided, options.points).proportion_ci().high
    joint_pf = (g > 0).T / options.points @ (g > 0)
    findings = [] if failures else [Finding("no_failures", "no point failed")]
    return model.conclude(failures / options.points, joint_pf, findings, interval=(lower, upper))
