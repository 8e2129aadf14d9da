"""The inputs of a surrogate that all designs share: the variables, and the parameters that enter the model."""

from functools import cache

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.inputs.marginals import LOG_FAMILIES
from cimrel.reliability.methods.protocol import Evaluate, Model
from cimrel.reliability.problem import Problem

_SKEWED = 0.3  # a lognormal or Weibull variable with about this coefficient of variation enters by its logarithm
_DESIGNS_FOR_SCALE = 64  # the inputs' scales come from this many designs, spread through the sweep


class Space:
    """A point is a row of x and then all parameters. Its coordinates are the columns that matter, standardised."""

    def __init__(self, problem: Problem, evaluate: Evaluate) -> None:
        self.problem, self._evaluate = problem, evaluate
        self.model = cache(lambda design: Model(problem, design, evaluate))
        variables = len(problem.variables)
        skewed = [m.family in LOG_FAMILIES and m.scale.max() > _SKEWED for m in problem.marginals]
        self._logged = np.r_[skewed, np.zeros(len(problem.parameters))].astype(bool)
        designs = self.spread_designs(_DESIGNS_FOR_SCALE)
        z = np.array([-1.0, 1.0])
        typical = [
            np.column_stack(
                [
                    *(m.at(design).from_normal(z) for m in problem.marginals),
                    np.tile(problem.design_points[design], (2, 1)),
                ]
            )
            for design in designs
        ]
        unscaled = self._unscaled(np.vstack(typical))
        self._centre, self._scale = unscaled.mean(axis=0), unscaled.std(axis=0)
        entering = [*range(variables), *(variables + index for index in problem.model_parameters)]
        # A parameter may vary only at designs that the scale did not look at.
        self._scale[variables:] = np.maximum(self._scale[variables:], np.ptp(problem.design_points, axis=0) / 4)
        varying = np.r_[np.ptp(unscaled[:, :variables], axis=0), np.ptp(problem.design_points, axis=0)] > 0
        self._columns = [column for column in entering if varying[column]] or [0]
        self.dimension = len(self._columns)

    def spread_designs(self, most: int) -> list[int]:
        return np.unique(np.linspace(0, self.problem.designs - 1, most).astype(int)).tolist()

    def median(self, design: int) -> Floats:
        """As one point."""
        return self.points(design, np.zeros((1, self.model(design).dimension)))

    def points(self, design: int, u: Floats) -> Floats:
        """From a design's standard normal space."""
        model = self.model(design)
        return np.column_stack([model.to_physical(u), np.tile(model.parameters, (len(u), 1))])

    def coordinates(self, points: Floats) -> Floats:
        """(points, dimension), in standard deviations."""
        scale = np.where(self._scale > 0, self._scale, 1)
        return np.ascontiguousarray(((self._unscaled(points) - self._centre) / scale)[:, self._columns].clip(-1e3, 1e3))

    def evaluate(self, points: Floats) -> Floats:
        """The model's G, (points, components)."""
        x, parameters = np.hsplit(points, [len(self.problem.variables)])
        return self._evaluate(x, parameters)

    def _unscaled(self, points: Floats) -> Floats:
        return np.where(self._logged, np.log(np.maximum(points, 1e-300)), points) if self._logged.any() else points
