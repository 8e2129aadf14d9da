"""The most probable points as variables of the result."""

from collections.abc import Sequence

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.influence import jacobian
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.estimation.quantities import COMPONENT_BETA, DESCRIPTION, Quantity
from cimrel.reliability.expansion.explore import Explored
from cimrel.reliability.inputs.joint import Inputs


def mpp_results(model: Model, explored: Sequence[Explored]) -> dict[str, Quantity]:
    """By component."""
    most, variables = max(1, *(len(found.mpps) for found in explored)), len(model.problem.variables)
    betas, alphas = np.full((len(explored), most), np.nan), np.full((len(explored), variables), np.nan)
    u, x = np.full((2, len(explored), most, variables), np.nan)
    for i, found in enumerate(explored):
        for k, mpp in enumerate(found.mpps):
            betas[i, k], u[i, k] = mpp.beta, model.embedded(mpp.u)
        if found.mpps:
            alphas[i] = model.embedded(found.mpps[0].alpha)
        elif not found.search_error:
            betas[i, 0] = -np.inf if found.origin_fails else np.inf
    is_found = ~np.isnan(u[..., 0])
    if is_found.any():
        x[is_found] = model.inputs.to_physical(u[is_found], by_tables=True)
    gammas = _by_score(model.inputs, alphas, u[:, 0])
    by_variable = ("component", "variable")
    described = {
        "mpp": (by_variable, x[:, 0], "nearest most probable point"),
        "mpp_standard": (by_variable, u[:, 0], "nearest mpp, in standard normal space"),
        "alpha": (by_variable, alphas, "unit normal towards failure at the nearest mpp"),
        "importance_factor": (by_variable, gammas**2 / (gammas**2).sum(axis=1, keepdims=True), "share of beta**2"),
        "all_mpp": (("component", "point", "variable"), x, "every most probable point found"),
        "all_mpp_beta": (("component", "point"), betas, "signed distance to each of them"),
    }
    return {
        "component_beta": Quantity(("component",), betas[:, 0], "reliability index", COMPONENT_BETA),
        **{name: Quantity(*fields, DESCRIPTION) for name, fields in described.items()},
    }


def _by_score(inputs: Inputs, alphas: Floats, u: Floats) -> Floats:
    """The gradients `alphas` at the points u, by the normal scores. With dependence, alpha depends on the order of
    the variables, and these do not. Under a singular correlation, each is the shortest that fits."""
    if not inputs.copulas:
        return alphas @ np.linalg.pinv(inputs.factor) if inputs.gaussian else alphas
    gammas = alphas.copy()
    for index in np.flatnonzero(~np.isnan(u).any(axis=1)):
        gammas[index] = alphas[index] @ np.linalg.pinv(jacobian(inputs.scores, u[index]))
    return gammas
