"""What is checked once a problem stands, and the warnings that come of it."""

from collections.abc import Collection, Sequence

import numpy as np

from cimrel.pipeline.schema.study import Study
from cimrel.reliability.errors import listed, unknown
from cimrel.reliability.inputs.data_fits import Searched, searched
from cimrel.reliability.inputs.families import is_fitted_to_data
from cimrel.reliability.inputs.marginals import Parametric
from cimrel.reliability.inputs.scipy_fit import Spike
from cimrel.reliability.problem import Problem

_SEEN_REPAIR = 1e-6  # a correlation that moves by less has only met the rounding of a computer


def checked_distributions(problem: Problem) -> list[str]:
    """Raises unless every design has a joint distribution. Returns warnings."""
    repair = 0.0
    for design in _designs_to_check(problem):
        inputs = problem.inputs(design)
        for index in inputs.order[len(inputs.order) - len(inputs.conditionals) :]:
            inputs.marginal_at_median(index)
        repair = max(repair, inputs.gaussian.repair if inputs.gaussian else 0.0)
    warnings = []
    if fitted := [each.name for each in problem.variables if is_fitted_to_data(each.dist, each.keys)]:
        warnings.append(
            f"{listed(fitted)}: fitted to data by maximum likelihood; the fit's own error is left out of pf"
        )
    warnings += spike_warnings(problem)
    if repair > _SEEN_REPAIR:
        warnings.append(
            f"the correlation matrix is slightly indefinite; entries were moved by up to {repair:.2g} to mend it"
        )
    return warnings


def spike_warnings(problem: Problem) -> list[str]:
    """Of the fits whose likelihood has no maximum."""
    spiked: dict[Spike, list[str]] = {}
    for name, fit in searched_fits(problem).items():
        if fit.spike:
            spiked.setdefault(fit.spike, []).append(name)
    return [f"{listed(names)}: {_spike_warning(spike)}" for spike, names in spiked.items()]


def _spike_warning(spike: Spike) -> str:
    cause = (
        f"the likelihood grows without limit as the density piles up on the observation {spike.at:.12g}, "
        "so the fit is arbitrary, and pf cannot be trusted"
    )
    if spike.regular_loc is None:
        return f"{cause}; give loc beside data, or take another family"
    return f"{cause}; there is a regular fit with loc: {spike.regular_loc:.12g}, which you can give beside data"


def searched_fits(problem: Problem) -> dict[str, Searched]:
    """By the names of their variables."""
    fits = zip(problem.variable_names, map(searched, problem.marginals), strict=True)
    return {name: fit for name, fit in fits if fit}


def _designs_to_check(problem: Problem) -> list[int]:
    """One of each set of designs that have the same dependence. All marginals have been checked by then."""
    marginals = problem.marginals
    names = problem.dependence.names
    columns = [np.zeros(problem.designs)]
    joined = {index for part in problem.dependence.correlated for index in part.members.tolist()}
    for index, (variable, marginal) in enumerate(zip(problem.variables, marginals, strict=True)):
        if index in joined and isinstance(marginal, Parametric):  # its location changes no correlation
            columns += [np.broadcast_to(column, problem.designs) for column in (marginal.scale, *marginal.shapes)]
        elif index in joined or marginal is None:
            names = names | set(variable.arguments.names)
    columns += [
        column for name, column in zip(problem.parameters, problem.design_points.T, strict=True) if name in names
    ]
    return np.unique(np.column_stack(columns), axis=0, return_index=True)[1].tolist()


def unused_parts(problem: Problem, used: Collection[str], idle_models: Sequence[str]) -> list[str]:
    """Warnings of what a study has but does not use, which is often a slip."""
    members = set(problem.system.members.tolist())
    findings = (
        ("no formula uses the design parameter(s)", [name for name in problem.parameters if name not in used]),
        ("the system does not depend on", [name for i, name in enumerate(problem.components) if i not in members]),
        ("no component or response uses, so nothing runs, the model(s)", idle_models),
    )
    return [f"{text} {listed(names)}" for text, names in findings if names]


def stray_texts(study: Study, names: Collection[str]) -> list[str]:
    """Warnings of units and descriptions for what is none of the study's `names`."""
    stated = {"units": study.units, "descriptions": study.descriptions}
    return [
        f"{key}: {unknown('name', name, names)}" for key, own in stated.items() for name in own if name not in names
    ]
