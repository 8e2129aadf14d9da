"""Explore only where the readings allow the variables to be.

An envelope covers the posterior's longest tail, and so may reach far beyond it on the other side: to a wall that has
corroded to less than nothing, say. A sample there is rejected at no cost. A solver's run there is wasted, or fails.
"""

from collections.abc import Callable

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.methods.kriging.emulator import Emulator

_HALVINGS = 7  # place a point to 1% of its distance
_SLACK = 1.0  # in log density, so that an envelope which has the posterior's shape moves no point


def plausible_map(emulator: Emulator, model: Model) -> Callable[[Floats], Floats]:
    """As `model.to_physical`. With readings, each point first moves towards the envelope's centre, until the
    posterior's density has fallen from there by no more than the standard normal one had."""
    if not (envelope := model.problem.envelope(model.design)):
        return model.to_physical
    evidence = emulator.evaluate_of(model.problem.evidence_alone())
    is_read = np.isin(model.random, envelope.coordinates)

    def shrunk(u: Floats, shares: Floats) -> Floats:
        return np.where(is_read, shares[:, None] * u, u)

    def log_normal(u: Floats) -> Floats:
        return np.asarray(-(u[:, is_read] ** 2).sum(axis=1) / 2)

    def log_posterior(u: Floats) -> Floats:
        found = envelope.log_acceptances(model.embedded(u), evidence(model.to_physical(u), model.parameters))
        return np.where(np.isnan(found), -np.inf, found) + log_normal(u)

    def to_physical(u: Floats) -> Floats:
        least = log_posterior(shrunk(u, np.zeros(len(u)))) + log_normal(u) - _SLACK
        shares = 1.0 * (log_posterior(u) >= least)
        if len(far := np.flatnonzero(shares == 0)):
            for step in 0.5 ** np.arange(1, _HALVINGS + 1):
                shares[far] += step * (log_posterior(shrunk(u[far], shares[far] + step)) >= least[far])
        return model.to_physical(shrunk(u, shares))

    return to_physical
