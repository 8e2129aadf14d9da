"""A model's inputs as a Gaussian process sees them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.methods.kriging.coarse import Coarse, CoarseOutputs
from cimrel.reliability.methods.kriging.families import Family
from cimrel.reliability.models import Function, Uses
from cimrel.reliability.problem import Problem

MOST_AXES = 40  # with a length scale each; the first points alone are 82 runs then. A model with more is *wide*
MOST_LEVELS = 12  # a discrete input with more values is taken to act smoothly
_SKEWED = 3.3  # a positive input that reaches this many times its median enters by its logarithm: a sigma of 0.3
_WIDEST = 12  # no input spans more than this many of its standard deviations; a Gumbel variable does just that
_APART = 4  # those that a discrete input spans, or one that nearly always has one value
# A direction whose std is less than this share of the largest moves an output far too little to see.
_NEGLIGIBLE = 1e-3
_BEYOND = 2  # a run this many times as far out as the problem goes would only bend the process where it does not matter
_SAME = 1e-6  # relative; a table of runs may give a constant to seven digits
_FOR_THE_RANK = 128  # points, among which more than `MOST_AXES` directions would show
_SUMMARY_MODES = 8  # signs alone, which are all that a collapse tells, cannot place more
_ALIKE = 0.3  # members whose centres, or the logarithms of whose scales, have less scatter than this share them
_FARTHEST = 1e3  # standard deviations, so that no square overflows


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The inputs that vary, in their standard deviations.

    Inputs that move together, as the points of a smooth field do, enter by their principal components. A discrete input
    has a further coordinate for each of its values, so that none is smoothed over.

    A wide model keeps an axis for each input, and like inputs share their centre and scale. The outputs of a coarse
    model are the last coordinates.
    """

    is_logged: Bools
    centre: Floats
    scale: Floats
    """0 for a constant."""
    projection: Floats | None
    """(inputs, numeric coordinates); None for a wide model."""
    levels: dict[int, Floats]
    ends: Floats
    """(2, inputs): the least and the greatest value that the problem gives each."""
    families: tuple[Family, ...] = ()
    """Of a wide model."""
    coarse: CoarseOutputs | None = None

    @staticmethod
    def of(usual: Floats, outer: Floats, is_discrete: Bools, families: Callable[[], Sequence[Family]]) -> "Coordinates":
        """From `usual` points, as random samples give them, and `outer` ones, as far out as failures may lie."""
        if varies_widely(usual):
            return _of_a_wide_model(usual, outer, tuple(families()))
        both = np.vstack([usual, outer])
        low, median, high = both.min(axis=0), np.median(usual, axis=0), both.max(axis=0)
        with np.errstate(all="ignore"):
            is_logged = (low > 0) & (high > _SKEWED * median) & (median / low < (high / median) ** 2) & ~is_discrete
        usual, both = _logged(usual, is_logged, low), _logged(both, is_logged, low)
        spread, span = np.ptp(np.quantile(usual, [0.16, 0.84], axis=0), axis=0) / 2, np.ptp(both, axis=0)
        scale = np.where((spread > 0) & ~is_discrete, np.maximum(spread, span / _WIDEST), span / _APART)
        values = {int(column): np.unique(both[:, column]) for column in np.flatnonzero(is_discrete)}
        levels = {column: own for column, own in values.items() if 2 < len(own) <= MOST_LEVELS}
        centre = np.median(usual, axis=0)
        projection = _projection((both - centre) / np.where(scale > 0, scale, 1), scale > 0)
        return Coordinates(is_logged, centre, scale, projection, levels, np.array([low, high]))

    def with_coarse(self, function: Function, usual: Floats) -> "Coordinates":
        return replace(self, coarse=CoarseOutputs.of(function, usual))

    @property
    def is_wide(self) -> bool:
        return self.projection is None

    @property
    def dimension(self) -> int:
        """Without the coarse outputs."""
        numeric = len(self.centre) if self.projection is None else self.projection.shape[1]
        return numeric + sum(map(len, self.levels.values()))

    def coarse_of(self, outputs: Ints) -> Coarse:
        return self.coarse.among(self.dimension, outputs) if self.coarse else Coarse(self.dimension)

    @property
    def curvatures(self) -> Floats:
        """By coordinate: the c for which log(1 + c x) is its input's logarithm, but for a constant; else 0."""
        is_alone = (self.projection == 1) & ((self.ends[0] > 0) & ~self.is_logged)[:, None]
        numeric = self.scale / np.where(self.centre > 0, self.centre, 1) @ is_alone
        return np.pad(numeric, (0, self.dimension - len(numeric)))

    def __call__(self, points: Floats) -> Floats:
        """(..., inputs) -> (..., coordinates). An input that has no value counts as typical."""
        standard = self._standardised(points)
        parts = [standard if self.projection is None else standard @ self.projection]
        parts += [
            np.isclose(points[..., [column]], own, _SAME, 0) * (_APART / 2) for column, own in self.levels.items()
        ]
        parts += [self.coarse(points)] if self.coarse else []
        return np.concatenate(parts, axis=-1) if len(parts) > 1 else parts[0]

    def sizes(self, x: Floats) -> Floats:
        """Each point's mean square, which for a wide model is about the square of the spread that it was drawn with."""
        return np.asarray((x[:, : self.dimension] ** 2).mean(axis=1))

    def summary(self, x: Floats) -> Floats:
        """Of coordinates, linear. Each of a wide model's families stands as its smoothest modes."""
        if not self.families:
            return x
        others = np.setdiff1d(np.arange(x.shape[1]), np.concatenate([family.columns for family in self.families]))
        modes = (
            x[:, each.columns] @ each.modes[:, :_SUMMARY_MODES] / len(each.columns) ** 0.5 for each in self.families
        )
        return np.hstack([x[:, others], *modes])

    def holds(self, points: Floats) -> Bools:
        """Whether each point bears on the problem: it has the same constants, and lies near enough."""
        standard, (low, high) = self._standardised(points), self._standardised(self.ends)
        is_near = np.abs(standard - (low + high) / 2) <= _BEYOND * (high - low) / 2
        fits = np.where(self.scale > 0, is_near, np.isclose(points, self.centre, _SAME, 0)).all(axis=1)
        if self.projection is None:
            return np.asarray(fits)
        lost = (standard - standard @ self.projection @ np.linalg.pinv(self.projection)) * (self.scale > 0)
        return np.asarray(fits & (lost.std(axis=1) < 10 * _NEGLIGIBLE))

    def _standardised(self, points: Floats) -> Floats:
        offsets = _logged(points, self.is_logged, self.ends[0]) - self.centre
        offsets /= np.where(self.scale > 0, self.scale, 1)
        offsets.clip(-_FARTHEST, _FARTHEST, out=offsets)
        offsets[np.isnan(offsets)] = 0
        return offsets


def is_wide(problem: Problem, batch: Uses) -> bool:
    """Before any run, and so with other models' outputs taken to vary freely."""
    if len(batch.inputs) <= MOST_AXES:
        return False
    rng = np.random.default_rng(0)
    x = problem.inputs(0).to_physical(rng.standard_normal((_FOR_THE_RANK, len(problem.variables))))
    values: dict[str, Floats] = {name: 1 + rng.random(_FOR_THE_RANK) for name in batch.arguments.names}
    values |= problem.named(x, problem.design_points[rng.integers(problem.designs, size=_FOR_THE_RANK)])
    points = batch.points(values, (_FOR_THE_RANK,))
    points = points[rng.integers(len(points), size=_FOR_THE_RANK), np.arange(_FOR_THE_RANK)]
    return varies_widely(np.nan_to_num(points, posinf=0, neginf=0))


def varies_widely(usual: Floats) -> bool:
    """Whether the points vary in more than `MOST_AXES` directions, or in as many as so few points can."""
    some = usual[np.linspace(0, len(usual) - 1, min(_FOR_THE_RANK, len(usual))).astype(int)][:, usual.std(axis=0) > 0]
    if some.shape[1] <= MOST_AXES:
        return False
    sizes = np.linalg.svd((some - some.mean(axis=0)) / some.std(axis=0).clip(1e-300), compute_uv=False)
    return bool((sizes > _NEGLIGIBLE * sizes[0]).sum() > min(MOST_AXES, len(some) - 2))


def _of_a_wide_model(usual: Floats, outer: Floats, families: tuple[Family, ...]) -> Coordinates:
    """A positive input enters by its logarithm if that is the more symmetric."""
    ends = np.array(
        [np.minimum(usual.min(axis=0), outer.min(axis=0)), np.maximum(usual.max(axis=0), outer.max(axis=0))]
    )
    varies, is_positive = ends[0] < ends[1], ends[0] > 0
    skews = np.array([_skews(usual), _skews(np.log(np.where(is_positive, usual, 1)))])
    alike = [family.columns[varies[family.columns]] for family in families if varies[family.columns].any()]
    for own in alike:
        skews[:, own], is_positive[own] = skews[:, own].mean(axis=1, keepdims=True), is_positive[own].all()
    is_logged = is_positive & varies & (np.abs(skews[1]) < np.abs(skews[0]))
    values, span = _logged(usual, is_logged, ends[0]), np.ptp(_logged(ends, is_logged, ends[0]), axis=0)
    centre, scale = (
        np.where(varies, values.mean(axis=0), ends[0]),
        np.maximum(values.std(axis=0) * varies, span / _WIDEST),
    )
    for own in alike:
        if np.log(scale[own]).std() < _ALIKE:
            scale[own] = scale[own].mean()
        if centre[own].std() < _ALIKE * scale[own].mean():
            centre[own] = centre[own].mean()
    return Coordinates(is_logged, centre, scale, None, {}, ends, families)


def _skews(points: Floats) -> Floats:
    offsets = points - points.mean(axis=0)
    return np.asarray((offsets**2 * offsets).mean(axis=0) / np.maximum(offsets.std(axis=0) ** 3, 1e-300))


def _logged(points: Floats, is_logged: Bools, low: Floats) -> Floats:
    """A value far below all that were expected counts as a thousandth of the lowest."""
    if not is_logged.any():
        return points
    if is_logged.all():
        return np.log(np.maximum(points, low / 1000))
    found = np.array(points)
    found[..., is_logged] = np.log(np.maximum(points[..., is_logged], low[is_logged] / 1000))
    return found


def _projection(standard: Floats, varies: Bools) -> Floats:
    """Inputs that take part in no linear relation keep an axis each. With none that varies, one coordinate is 0."""
    axes = np.eye(len(varies))
    if not varies.any():
        return np.zeros((len(varies), 1))
    centred = standard - standard.mean(axis=0)
    variances, directions = np.linalg.eigh(centred[:, varies].T @ centred[:, varies])
    is_joined = np.zeros(len(varies), dtype=bool)
    is_joined[varies] = (directions[:, variances < _NEGLIGIBLE**2 * variances[-1]] ** 2).sum(axis=1) > _NEGLIGIBLE
    if not is_joined.any():
        return axes[:, varies]
    variances, directions = np.linalg.eigh(centred[:, is_joined].T @ centred[:, is_joined])
    kept = directions[:, variances > _NEGLIGIBLE**2 * variances[-1]]
    # So that the first principal component spreads as an input does.
    size = np.sqrt((centred[:, is_joined] ** 2).sum(axis=0).mean() / variances[-1])
    return np.hstack([axes[:, varies & ~is_joined], axes[:, is_joined] @ kept * size])
