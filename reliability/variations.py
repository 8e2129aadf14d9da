"""The quantities that sensitivities are taken to: each variable's mean and std, and each design parameter.

A mean moves with the std held, and a std with the mean held. Pearson correlations are held throughout.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import InputError
from cimrel.reliability.inputs.families import fit_marginal
from cimrel.reliability.inputs.marginals import Marginal
from cimrel.reliability.inputs.nataf import Inputs
from cimrel.reliability.problem import Problem


class Varied(NamedTuple):
    inputs: Inputs
    parameters: Floats


@dataclass(frozen=True)
class Variation:
    scale: float
    """A change that is neither tiny nor huge for this quantity."""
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
    marginals, point = alone.inputs(0).marginals, alone.design_points[0]

    def of_moment(index: int, moment: int, change: float) -> Varied:
        moved = _with_moments(alone, index, marginals[index], change * (moment == 0), change * (moment == 1))
        return Varied(alone.inputs(0, [*marginals[:index], moved, *marginals[index + 1 :]]), point)

    def of_parameter(index: int, change: float) -> Varied:
        moved = point + change * (np.arange(len(point)) == index)
        return Varied(alone.at_points(moved[None]).inputs(0), moved)

    scales = [marginal.std or abs(marginal.mean) or 1.0 for marginal in marginals]
    moments = [Variation(scale, partial(of_moment, i, moment)) for moment in (0, 1) for i, scale in enumerate(scales)]
    return moments + [Variation(abs(value) or 1.0, partial(of_parameter, i)) for i, value in enumerate(point)]


def _with_moments(problem: Problem, index: int, marginal: Marginal, mean_change: float, std_change: float) -> Marginal:
    """Within the family where the study gives a mean; otherwise by shifting and stretching."""
    variable = problem.variables[index]
    arguments = {key: values for key, values in problem.arguments(variable).items() if key != "cov"}
    if "mean" not in arguments:
        stretch = 1 + std_change / marginal.std
        loc = marginal.mean + mean_change + stretch * (marginal.loc - marginal.mean)
        return replace(marginal, loc=loc, scale=marginal.scale * stretch)
    arguments["mean"] = arguments["mean"] + mean_change
    if std_change or marginal.family != "exponential":  # which refuses a std: it has none of its own
        arguments["std"] = np.array([marginal.std + std_change])
    return fit_marginal(variable.dist, arguments).at(0)
