"""Where several components must fail together, expand them all at the most probable point of that event.

That *corner* may lie far from each component's own mpp, where its plane no longer fits (Hohenbichler, Gollwitzer, Kruse
and Rackwitz 1987). The system is then the union of its minimal cut sets, each with planes of its own.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from cimrel.reliability.arrays import Floats, ranking
from cimrel.reliability.estimation.calls import Calls
from cimrel.reliability.expansion.differences import Steps, gradient, gradient_and_hessian
from cimrel.reliability.expansion.explore import Explored
from cimrel.reliability.expansion.linearised import Linearised
from cimrel.reliability.expansion.lockstep import Asking, in_lockstep
from cimrel.reliability.expansion.mpp import Mpp
from cimrel.reliability.probability.planes import Planes
from cimrel.reliability.probability.points import fixed_normals
from cimrel.reliability.probability.polyhedron import nearest_point
from cimrel.reliability.system.cut_sets import CutSet, minimal_cuts
from cimrel.reliability.system.diagram import FAILED, Diagram

_MOST_PATHS = 2000  # a system with more cut sets keeps its components' planes, and the check judges those
_MOST_CUTS = 64  # and so does one in which more cut sets than this matter
_NEGLIGIBLE = 1e-3  # of the likeliest cut set; planes were seen to be a hundred times off at a corner
_ITERATIONS = 12  # a corner of smooth limit states takes three to six
_SETTLED = 0.03  # a step this short changes the planes' probability by about 0.1%
_LONGEST_STEP = 1.5  # standard deviations, within which planes still point the way
_SAME_POINT = 0.05  # a corner this near a component's own mpp is that mpp
_ACTIVE = 1.5  # a limit state further than this from a corner hardly bounds it, and needs no Hessian
_SHIFT_POINTS = 1 << 14  # on the quadratics, at no call, which give their probability to about 1%


@dataclass(frozen=True, eq=False)
class Corner:
    u: Floats
    components: tuple[int, ...]
    expansions: tuple[Mpp, ...]
    """Of each of those at u, which is not on every one's limit state."""

    @property
    def planes(self) -> Planes:
        alphas = np.array([each.alpha for each in self.expansions])
        return Planes(alphas, alphas @ self.u - [each.offset for each in self.expansions])

    @cached_property
    def second_order_shift(self) -> float:
        """How far out the planes must all move to hold the probability of the quadratics."""
        u, (alphas, betas) = self.u + fixed_normals(len(self.u), _SHIFT_POINTS), self.planes
        weights, depths = np.exp((self.u - u) @ self.u), (u @ alphas.T - betas).min(axis=1)
        within = np.min([each.quadratic(u) for each in self.expansions], axis=0) > 0
        if not within.any() or np.array_equal(within, depths > 0):
            return 0.0
        order = np.argsort(-depths)
        return float(np.interp(weights @ within, np.cumsum(weights[order]), depths[order]))


class Cut(NamedTuple):
    planes: tuple[int, ...]
    """Among the components' own."""
    corner: Corner | None = None
    """Takes their place."""


class _Start(NamedTuple):
    """Of the search for a corner."""

    u: Floats
    chance: float


def cut_sets(
    own: Linearised, explored: Sequence[Explored], calls: Calls, steps: Steps, known: Sequence[Cut]
) -> list[Cut]:
    """The minimal cut sets that matter. None at all if the components' `own` planes serve for the whole system.

    The `known` ones, of another system of the same components, need no search.
    """
    return _with_corners(_starts(own), explored, calls, steps, known) if _has_corners(own.system) else []


def cut_sets_by_step(
    systems: Iterable[Linearised], explored: Sequence[Explored], calls: Calls, steps: Steps, known: Sequence[Cut]
) -> Iterator[list[Cut]]:
    """`cut_sets` of one system by ever earlier times, where those of each time are among those of the later ones."""
    starts = None
    for own in systems:
        if not _has_corners(own.system):
            yield []
            continue
        starts, members = _starts(own) if starts is None else starts, set(own.system.members.tolist())
        cuts = _with_corners({c: s for c, s in starts.items() if members.issuperset(c)}, explored, calls, steps, known)
        known = [*known, *cuts]
        yield cuts


def _has_corners(system: Diagram) -> bool:
    return system.kind != "series" and system.count_paths(FAILED) <= _MOST_PATHS


def _with_corners(
    all_starts: dict[CutSet, _Start], explored: Sequence[Explored], calls: Calls, steps: Steps, known: Sequence[Cut]
) -> list[Cut]:
    if len(starts := _likely(all_starts)) > _MOST_CUTS:
        return []
    owners = [index for index, found in enumerate(explored) for _ in found.mpps or [None]]
    wanted = {cut: u for cut, u in starts.items() if _is_apart(u, [explored[owners[plane]] for plane in cut])}
    if not wanted:
        return []
    found = dict(known)
    new = {cut: u for cut, u in wanted.items() if cut not in found}
    corners = _corners([tuple(owners[plane] for plane in cut) for cut in new], list(new.values()), calls, steps)
    found.update(zip(new, corners, strict=True))
    return [Cut(cut, found.get(cut)) for cut in starts]


def nearest_failure(planes: Linearised) -> Floats | None:
    """The most probable point of the system's failure; None if it has too many cut sets, or cannot fail."""
    points = list(_likely(_starts(planes)).values())
    fails = [u for u in points if planes.system.margin((planes.planes.alphas @ u - planes.planes.betas)[None]) > -1e-6]
    return fails[ranking(np.linalg.norm(fails, axis=1))[0]] if fails else None


def _starts(own: Linearised) -> dict[CutSet, _Start]:
    """The nearest point of each minimal cut set's planes. Where those cannot all fail, the sum of their own points."""
    rest = own.system.given({int(i): bool(own.planes.betas[i] < 0) for i in np.flatnonzero(np.isinf(own.planes.betas))})
    starts = {}
    for cut in () if isinstance(rest, bool) else minimal_cuts(rest, _MOST_PATHS) or ():
        alphas, betas = (array[list(cut)] for array in own.planes)
        if nearest := nearest_point(alphas, betas):
            starts[cut] = _Start(nearest[0], float(ndtr(-np.linalg.norm(nearest[0]))))
        else:
            starts[cut] = _Start(betas.clip(0) @ alphas, 0.0)
    return starts


def _likely(starts: dict[CutSet, _Start]) -> dict[CutSet, Floats]:
    least = _NEGLIGIBLE * max((start.chance for start in starts.values()), default=0)
    return {cut: start.u for cut, start in starts.items() if start.chance >= least}


def _is_apart(u: Floats, members: Sequence[Explored]) -> bool:
    """Whether a cut set needs a corner. One in which the median lies, or a component twice, keeps its own planes."""
    if len(members) < 2 or len(set(map(id, members))) < len(members) or np.linalg.norm(u) < _SAME_POINT:
        return False
    is_curved = [any(mpp.is_curved or not mpp.converged for mpp in found.mpps) or found.is_rough for found in members]
    return any(is_curved)


def _corners(
    cuts: Sequence[tuple[int, ...]], starts: Sequence[Floats], calls: Calls, steps: Steps
) -> list[Corner | None]:
    """All side by side: linearise, go to the nearest point of those planes, and halve a step that turns back."""
    points, previous, found = dict(enumerate(starts)), dict[int, Floats](), dict[int, Corner]()
    for _ in range(_ITERATIONS):
        for number, corner in zip(list(points), _linearised(cuts, points, calls, steps), strict=True):
            nearest = corner and nearest_point(*corner.planes)
            if not (corner and nearest):
                del points[number]
                continue
            step, found[number] = nearest[0] - corner.u, corner
            length = float(np.linalg.norm(step))
            step = (
                step * min(1, _LONGEST_STEP / max(length, 1e-12)) / (2 if step @ previous.get(number, step) < 0 else 1)
            )
            points[number], previous[number] = corner.u + step, step
            if length < _SETTLED + 3 * steps.noise:
                del points[number]
    searches = [
        (component, _with_hessian(expansion, steps))
        for corner in found.values()
        for component, expansion in zip(corner.components, corner.expansions, strict=True)
    ]
    curved = iter(in_lockstep(searches, calls))
    found = {n: replace(each, expansions=tuple(next(curved) for _ in each.components)) for n, each in found.items()}
    return [found.get(number) for number in range(len(cuts))]


def _linearised(
    cuts: Sequence[tuple[int, ...]], points: dict[int, Floats], calls: Calls, steps: Steps
) -> list[Corner | None]:
    """None where a G has no value or no slope."""
    if not points:
        return []
    values = dict(zip(points, calls(np.array(list(points.values()))), strict=True))
    searches = [(i, gradient(u, values[number][i], steps)) for number, u in points.items() for i in cuts[number]]
    slopes, corners = iter(in_lockstep(searches, calls)), list[Corner | None]()
    for number, u in points.items():
        own, g = np.array([next(slopes) for _ in cuts[number]]), values[number][list(cuts[number])]
        lengths, flat = np.linalg.norm(own, axis=1), np.zeros((len(u), len(u)))
        if not (np.isfinite([lengths, g]).all() and lengths.all()):
            corners.append(None)
            continue
        expansions = (Mpp(u, slope, flat, parabolic=True, offset=s) for slope, s in zip(own, g / lengths, strict=True))
        corners.append(Corner(u, cuts[number], tuple(expansions)))
    return corners


def _with_hessian(expansion: Mpp, steps: Steps) -> Asking[Mpp]:
    if expansion.offset > _ACTIVE:
        return expansion
    (g,) = yield expansion.u[None]
    _, hessian = yield from gradient_and_hessian(expansion.u, float(g), steps)
    return replace(expansion, hessian=hessian) if np.isfinite(hessian).all() else expansion
