"""The quantities that sensitivities are taken to: each variable's mean and std, and each design parameter.

A mean moves with the std held, and a std with the mean held. They are those before any `truncate`, `maximum_of` or
`minimum_of`. Correlations are held as the study states them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import InputError, listed
from cimrel.reliability.inputs.arguments import Arguments
from cimrel.reliability.inputs.joint import Inputs
from cimrel.reliability.inputs.marginals import LOG_FAMILIES, Marginal, Parametric
from cimrel.reliability.inputs.modifiers import Modified, Stretched
from cimrel.reliability.problem import Problem


class Varied(NamedTuple):
    inputs: Inputs
    parameters: Floats


@dataclass(frozen=True)
class Variation:
    scale: float
    """A change that is neither tiny nor huge for this quantity; NaN if it cannot vary."""
    at: Callable[[float], Varied]

    def pair(self, step: float) -> tuple[Varied, Varied] | None:
        """The design at -`step` and +`step`; None where either is no valid design, as past a std of 0."""
        try:
            return (self.at(-step), self.at(step)) if np.isfinite(step) else None
        except InputError:
            return None


def variations(problem: Problem, design: int) -> list[Variation]:
    """All means, then all stds, then all parameters."""
    alone = problem.select(np.array([design]))
    point, bases = alone.design_points[0], _varying_bases(alone)

    def of_moment(index: int, moment: int, change: float) -> Varied:
        marginal = alone.marginals[index]
        assert marginal is not None
        moved = _with_moments(alone, index, marginal.at(0), *((change, 0.0) if moment == 0 else (0.0, change)))
        return Varied(alone.inputs(0, {index: moved}), point)

    def of_parameter(index: int, change: float) -> Varied:
        moved = point.copy()
        moved[index] += change
        return Varied(alone.at_points(moved[None]).inputs(0), moved)

    scales = [(base.std or abs(base.mean) or 1.0) if base else np.nan for base in bases]
    moments = [Variation(scale, partial(of_moment, i, moment)) for moment in (0, 1) for i, scale in enumerate(scales)]
    return moments + [Variation(abs(value) or 1.0, partial(of_parameter, i)) for i, value in enumerate(point)]


def varying_stds(problem: Problem, design: int) -> Floats:
    """The std that each variable's variations are about; NaN where there are none."""
    return np.array([base.std if base else np.nan for base in _varying_bases(problem.select(np.array([design])))])


def why_some_cannot_vary(problem: Problem) -> str:
    """For a message; empty if every variable has a mean and a std to vary."""
    if problem.layout and problem.layout.evidence:
        return "there are no sensitivities with `given` or `measured`; sweep the quantity as a design parameter instead"
    bases = _varying_bases(problem.select(np.array([0])))
    fixed = [
        each.name for each, base in zip(problem.variables, bases, strict=True) if not (base or each.is_basic_event)
    ]
    cause = "a variable that is discrete, conditional or of infinite variance has no mean and std to vary"
    return f"there are no sensitivities to {listed(fixed)}: {cause}" if fixed else ""


def _varying_bases(alone: Problem) -> list[Marginal | None]:
    bases: list[Marginal | None] = []
    for variable, marginal in zip(alone.variables, alone.marginals, strict=True):
        base = marginal and marginal.at(0)
        while isinstance(base, Modified):
            base = base.base
        can_vary = base and not base.is_discrete and not variable.is_basic_event and np.isfinite(base.std)
        bases.append(base if can_vary else None)
    return bases


def _with_moments(alone: Problem, index: int, marginal: Marginal, mean_change: float, std_change: float) -> Marginal:
    """Within the family, if that can be given by its moments; otherwise by shifting and stretching."""
    if isinstance(marginal, Modified):
        return replace(marginal, base=_with_moments(alone, index, marginal.base, mean_change, std_change))
    variable, family = alone.variables[index], marginal.family if isinstance(marginal, Parametric) else ""
    given = alone.arguments(variable)
    by_own_parameters = family in LOG_FAMILIES or (family == "scipy.gamma" and "a" not in given)
    if "mean" in given or "quantile" in given or by_own_parameters:
        moved = {key: given[key] for key in ("lower", "upper", "xi") if key in given}
        moved["mean"] = given.get("mean", marginal.mean) + mean_change
        if std_change or family != "exponential":  # which refuses a std: it has none of its own
            moved["std"] = np.array([marginal.std + std_change])
        return variable.marginal(Arguments(moved)).at(0)
    stretch = 1 + std_change / marginal.std
    if not isinstance(marginal, Parametric):
        return Stretched(marginal, mean_change + (1 - stretch) * marginal.mean, stretch)
    loc = marginal.mean + mean_change + stretch * (marginal.loc - marginal.mean)
    return replace(marginal, loc=loc, scale=marginal.scale * stretch)
