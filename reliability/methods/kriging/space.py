"""The inputs of a surrogate that all designs share: the variables, and the parameters that enter the model."""

import copy
import hashlib
from functools import cache

import numpy as np

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.estimation.model import Evaluate, Model
from cimrel.reliability.inputs.marginals import LOG_FAMILIES, Parametric
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.diagram import Diagram

_SKEWED = 0.3  # a positive variable whose logarithm spreads more than this enters by that logarithm
_WIDE = 1.4  # with `spans_a_box`, so does a positive parameter whose ends differ by more than this factor
_DESIGNS_FOR_SCALE = 64  # the inputs' scales come from this many designs, spread through the sweep
_FAR = 4.0  # the normal score at which a variable's tails are looked at
_BEYOND_FAR = 2  # a run more than this many times as far out would only bend the surrogate where it does not matter
_POINTS_FOR_COMPONENTS = 2048  # random points, which give the principal components to a few percent
_NEGLIGIBLE_COMPONENT = 1e-3  # one whose std is less than this share of the first's moves G far less than the tolerance


class Space:
    """A point is a row of x and then all parameters. Its coordinates are the columns that matter, standardised.

    Variables under a singular correlation, as of a smooth random field, enter by their principal components.
    Each way to collapse is a further component of `system`, with which the limit states that it takes down fail too.
    """

    def __init__(self, problem: Problem, evaluate: Evaluate, spans_a_box: bool = False) -> None:
        """`spans_a_box` is for optimisation: a positive parameter of wide range then enters by its logarithm."""
        self.problem, self._evaluate = problem, evaluate
        self.collapses, self.system = problem.collapses, _with_collapses(problem)
        self.model = cache(lambda design: Model(problem, design, evaluate))
        variables = len(problem.variables)
        designs = self.spread_designs(_DESIGNS_FOR_SCALE)
        least, most = problem.design_points.min(axis=0), problem.design_points.max(axis=0)
        self._logged = np.r_[_skewed(problem), spans_a_box & (least > 0) & (most > _WIDE * least)].astype(bool)
        typical = [self._with_parameters(d, self.model(d).inputs.quantiles(np.array([-1.0, 1.0]))) for d in designs]
        unscaled = self._unscaled(np.vstack(typical))
        self._centre, self._scale = unscaled.mean(axis=0), unscaled.std(axis=0)
        entering = [*range(variables), *(variables + index for index in problem.model_parameters)]
        # A parameter may vary only at designs that the scale did not look at.
        spans = np.where(self._logged[variables:], 0, most - least)
        self._scale[variables:] = np.maximum(self._scale[variables:], spans / 4)
        varying = np.r_[np.ptp(unscaled[:, :variables], axis=0), np.ptp(problem.design_points, axis=0)] > 0
        for column in self._flat_in_the_middle(varying):
            varying[column], self._scale[column] = True, self._far_spread(column)
        self.columns = [column for column in entering if varying[column]] or [0]
        """The columns of a point that vary, and on which G may depend."""
        self._projection = self._principal_components(designs)
        self.dimension = len(self.columns) if self._projection is None else self._projection.shape[1]

    def of(self, problem: Problem) -> "Space":
        """Return a space with the same coordinates, for a problem with other designs or another system."""
        other = copy.copy(self)
        other.problem, other.system = problem, _with_collapses(problem)
        other.model = cache(lambda design: Model(problem, design, self._evaluate))
        return other

    @property
    def topic(self) -> str:
        """Names this problem in a journal, among the cases that a study is split into."""
        medians = np.vstack([self.median(design) for design in self.spread_designs(_DESIGNS_FOR_SCALE)])
        numbers = " ".join(f"{value:.6g}" for value in medians.ravel().tolist())
        return hashlib.sha256(self.system.signature + f"{self.problem.components} {numbers}".encode()).hexdigest()[:16]

    def spread_designs(self, most: int) -> list[int]:
        return np.unique(np.linspace(0, self.problem.designs - 1, most).astype(int)).tolist()

    def median(self, design: int) -> Floats:
        """Return the design's point at u = 0, as an array of one row."""
        return self.points(design, np.zeros((1, self.model(design).dimension)))

    def points(self, design: int, u: Floats) -> Floats:
        """Map `u` from a design's standard normal space to points."""
        return self._with_parameters(design, self.model(design).to_physical(u))

    def coordinates(self, points: Floats) -> Floats:
        """Return the surrogate's inputs at `points`, (points, dimension), in standard deviations."""
        standard = self._standardised(points)
        return np.ascontiguousarray(standard if self._projection is None else standard @ self._projection)

    def evaluate(self, points: Floats) -> Floats:
        """The model's G, (points, components of `system`)."""
        x, parameters = np.hsplit(points, [len(self.problem.variables)])
        return self.with_collapses(self._evaluate(x, parameters) if len(x) else np.empty((0, self.collapses.shape[1])))

    def with_collapses(self, g: Floats) -> Floats:
        """With a column for each way to collapse: infinity where it occurred, and minus infinity where not."""
        least = [g[:, taken_down].min(axis=1) for taken_down in self.collapses]
        return np.column_stack([g, *(np.where(each < np.inf, -np.inf, each) for each in least)])

    def limit_states(self, failed: Bools) -> Bools:
        """(points, components of `system`) -> which of the problem's own have failed."""
        own, collapsed = np.hsplit(failed, [self.collapses.shape[1]])
        return own | collapsed @ self.collapses if len(self.collapses) else own

    def named(self, points: Floats) -> dict[str, Floats]:
        return self.problem.named(*np.hsplit(points, [len(self.problem.variables)]))

    def moved(self, points: Floats, steps: Floats) -> Floats:
        """Return the points moved by `steps` standard deviations in each column."""
        change = steps * self._scale
        return np.where(self._logged, points * np.exp(change * self._logged), points + change)

    def holds(self, points: Floats) -> Bools:
        """Whether each point lies near enough to teach the surrogate, and is told apart by its coordinates."""
        designs, standard = self.spread_designs(_DESIGNS_FOR_SCALE), self._standardised(points)
        ends = [self._with_parameters(d, self.model(d).inputs.quantiles(np.array([-_FAR, _FAR]))) for d in designs]
        reach = self._standardised(np.vstack(ends))
        low, high = reach.min(axis=0), reach.max(axis=0)
        near = (np.abs(standard - (low + high) / 2) <= _BEYOND_FAR * (high - low) / 2).all(axis=1)
        if self._projection is None:
            return np.asarray(near)
        lost = standard - standard @ self._projection @ np.linalg.pinv(self._projection)
        return np.asarray(near & (lost.std(axis=1) < 10 * _NEGLIGIBLE_COMPONENT))

    def _unscaled(self, points: Floats) -> Floats:
        return np.where(self._logged, np.log(np.maximum(points, 1e-300)), points) if self._logged.any() else points

    def _with_parameters(self, design: int, x: Floats) -> Floats:
        return np.column_stack([x, np.tile(self.problem.design_points[design], (len(x), 1))])

    def _standardised(self, points: Floats) -> Floats:
        """A conditional variable that has no value counts as typical; the model has no value there either."""
        scale = np.where(self._scale > 0, self._scale, 1)
        return np.nan_to_num(((self._unscaled(points) - self._centre) / scale)[:, self.columns].clip(-1e3, 1e3))

    def _flat_in_the_middle(self, varying: Bools) -> list[int]:
        """The variables that have one value nearly always, as under a hazard curve, and others in a tail."""
        return [i for i in np.flatnonzero(~varying[: len(self.problem.variables)]).tolist() if self._far_spread(i) > 0]

    def _far_spread(self, column: int) -> float:
        ends = self._unscaled(self._with_parameters(0, self.model(0).inputs.quantiles(np.array([-_FAR, _FAR]))))
        return float(np.ptp(ends[:, column]) / _FAR)

    def _principal_components(self, designs: list[int]) -> Floats | None:
        """Return the projection (columns, dimension) on principal components; None with no singular correlation."""
        singular = [g.members for d in designs if (g := self.model(d).inputs.gaussian) and g.is_singular]
        if not singular:
            return None
        rng, size = np.random.default_rng(0), _POINTS_FOR_COMPONENTS // len(designs)
        points = [self.points(d, rng.standard_normal((size, self.model(d).dimension))) for d in designs]
        joined = np.isin(self.columns, singular[0])
        sample = self._standardised(np.vstack(points))[:, joined]
        _, lengths, directions = np.linalg.svd(sample - sample.mean(axis=0), full_matrices=False)
        kept = directions[lengths > _NEGLIGIBLE_COMPONENT * lengths[0]] * np.sqrt(len(sample)) / lengths[0]
        components = np.zeros((len(joined), len(kept)))
        components[joined] = kept.T
        return np.hstack([np.eye(len(joined))[:, ~joined], components])


def _with_collapses(problem: Problem) -> Diagram:
    system = problem.system
    for taken_down in problem.collapses:
        system = system.with_common_cause(np.flatnonzero(taken_down).tolist())
    return system


def _skewed(problem: Problem) -> list[bool]:
    """For each variable, whether it enters by its logarithm."""
    inputs = problem.inputs(0)
    low, middle, high = inputs.quantiles(np.array([-_FAR, 0, _FAR]))
    positive = inputs.quantiles(np.array([-np.inf]))[0] >= 0
    with np.errstate(all="ignore"):
        long_tail = positive & (low > 0) & (high / middle > np.exp(_FAR * _SKEWED))
    return [
        bool(each.family in LOG_FAMILIES and np.max(each.scale) > _SKEWED and np.all(each.shift >= 0))
        if isinstance(each, Parametric)
        else bool(long_tail[index])
        for index, each in enumerate(problem.marginals)
    ]
