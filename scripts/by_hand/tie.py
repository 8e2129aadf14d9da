"""The README's tie, as an OpenTURNS user would write it."""

import numpy as np
import openturns as ot

formulas = "var stress := F / (pi_ * d^2 / 4); yielding := stress - R; stretch := stress / 210 - 1.4;"
g = ot.SymbolicFunction(["R", "F", "d"], ["yielding", "stretch"], formulas)
for load in (40e3, 50e3, 60e3):
    strength, force = ot.LogNormalMuSigma(300, 30), ot.GumbelMuSigma(load, 0.2 * load)
    x = ot.JointDistribution([strength.getDistribution(), force.getDistribution(), ot.Normal(20, 0.3)])
    print((np.asarray(g(x.getSample(1_000_000))) > 0).any(axis=1).mean())
