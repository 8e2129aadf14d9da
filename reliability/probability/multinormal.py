"""The failure probability of a system of linear limit states in standard normal space.

With few mutually exclusive cut sets, each is a `polyhedron`, and is integrated by itself. Otherwise the whole system is
sampled, `by_cuts` while its minimal cut sets can be listed, and `by_lives` where the years make too many. One set of
such points gives every step of time. Where neither is precise, the polyhedra serve after all, or else `splitting`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from cimrel.reliability.arrays import Bools, Floats, Ints, ranking
from cimrel.reliability.probability.bivariate import both_exceed
from cimrel.reliability.probability.by_cuts import sampler_by_cuts
from cimrel.reliability.probability.by_lives import sampler_by_lives
from cimrel.reliability.probability.planes import Planes, PlaneSystem, Sampler, chance
from cimrel.reliability.probability.points import fixed_sobol, sobol_blocks
from cimrel.reliability.probability.polyhedron import Polyhedron, nearest_point, separated
from cimrel.reliability.probability.splitting import cheap_probability
from cimrel.reliability.system.cut_sets import minimal_cuts
from cimrel.reliability.system.diagram import FAILED, Diagram

TARGET_ERROR = 1e-3  # relative: far below the error of linearising
# Once its work is spent, sampling the whole system settles for an error of so many times the target. That error is
# itself estimated, from few replicates, so such a pf may be 1% off to either side.
_GOOD_ENOUGH = 3
_FEW_CUTS = 64  # with more mutually exclusive cut sets than this, sampling the whole system is tried first
_FEW_CUTS_OVER_TIME = 8  # and with more than this if each step of time needs its own polyhedra
_MOST_CUTS = 20_000  # with more than this, they cannot be integrated one by one in seconds
_MOST_CUTS_OVER_TIME = 256  # the same where each has a plane and a variable for every year
_LISTED_CUTS = 1024  # minimal ones, which take half a second to prepare
_REPLICATES = 8  # independent shifts of a block, whose scatter is the error
_BLOCK = 1024  # points spent at a time
_MOST_NUMBERS = 1 << 26  # random numbers for one integral: a few seconds
_MOST_WORK = 1 << 27  # the same for a `Sampler`
_SETTLING_WORK = _MOST_WORK // 16  # a fraction of a second: for a life, which needs many such integrals
_SPLITTING_ERROR = 0.03  # about what splitting, the last resort, reaches
_UNRESOLVED = 0.1  # an earlier time with a larger relative error has no estimate
_CERTAIN = 38.0  # a plane this far out has a probability that underflows


@dataclass(frozen=True, eq=False)
class Integral:
    """The failure domain in pieces: the probability of each, and its mean, (pieces, dimension)."""

    masses: Floats
    means: Floats
    error: float = 0.0
    """The standard error of `pf`."""
    is_sampled: bool = False
    """Whether the pieces are only a sample of the domain's regions, which share its probability evenly."""

    @property
    def pf(self) -> float:
        return min(float(self.masses.sum()), 1.0)

    @property
    def moment(self) -> Floats:
        """E[u where the system fails]."""
        return np.asarray(self.masses @ self.means)


class _Sampled(NamedTuple):
    """By each step of time."""

    pf: Floats
    errors: Floats
    """Relative, and infinite where no point failed."""
    moment: Floats | None = None


def system_probability(
    planes: Planes, system: Diagram, target: float = TARGET_ERROR, steps: Ints | None = None
) -> Integral:
    """To a relative standard error of `target` where the budget allows. `system` is a diagram of the planes.

    `steps` are those of time from which each plane counts. They make it quicker, but its `moment` may then be rough.
    """
    (alphas, betas), rest = planes, _without_certain(planes, system)
    if isinstance(rest, bool):
        return Integral(np.array([float(rest)]), np.zeros((1, alphas.shape[1])))
    whole = PlaneSystem(planes, rest, np.zeros(len(betas), dtype=np.int64) if steps is None else steps)
    cuts = rest.count_paths(FAILED)
    few, most = (_FEW_CUTS_OVER_TIME, _MOST_CUTS_OVER_TIME) if whole.has_time else (_FEW_CUTS, _MOST_CUTS)
    if cuts > few and (sampled := _of_the_whole(whole, target, cuts > most)):
        return sampled
    integral = _integrate(_polyhedra(planes, rest, target), alphas.shape[1], target)
    if len(rest.members) > 2 or not integral.pf:
        return integral
    return Integral(integral.masses * (_at_most_two(planes, rest) / integral.masses.sum()), integral.means)


def probability_by_step(planes: Planes, system: Diagram, steps: Ints, target: float = TARGET_ERROR) -> Floats:
    """That the system has failed by each step of time, if each plane counts from its own one of the `steps` on.

    A step that the points do not resolve is NaN.
    """
    pf = np.zeros(steps.max() + 1)
    for step in range(len(pf)):
        until = Planes(planes.alphas, np.where(steps > step, np.inf, planes.betas))
        rest = _without_certain(until, system)
        if not isinstance(rest, bool) and rest.count_paths(FAILED) > _FEW_CUTS_OVER_TIME and steps.any():
            pf[step:] = _sampled_from(step, planes, system, steps, target)
            break
        pf[step] = system_probability(until, system, target).pf
    return pf


def _sampled_from(first: int, planes: Planes, system: Diagram, steps: Ints, target: float) -> Floats:
    """A plane that is certain to fail still has its time, so it stays in the diagram."""
    betas = planes.betas.clip(-_CERTAIN)
    rest = system.given({int(i): False for i in np.flatnonzero(betas >= _CERTAIN)})
    assert isinstance(rest, Diagram)
    found = _sampled(PlaneSystem(Planes(planes.alphas, betas), rest, steps), target, first)
    return np.where(found.errors <= _UNRESOLVED, found.pf.clip(0, 1), np.nan)[first:]


def _of_the_whole(system: PlaneSystem, target: float, has_too_many_cuts: bool) -> Integral | None:
    """None if the polyhedra would do better."""
    (alphas, betas), found = system.planes, _sampled(system, target, system.last_step)
    pf, error = found.pf[-1], found.errors[-1]
    if error <= max(_GOOD_ENOUGH * target, has_too_many_cuts * _SPLITTING_ERROR):
        centres = np.array(list(system.drawn_cuts.values()) or [np.zeros(alphas.shape[1])])
        return _in_pieces(pf, centres.mean(axis=0) if found.moment is None else found.moment / pf, centres, pf * error)
    if not has_too_many_cuts:
        return None
    pf, cov, points = cheap_probability(lambda u: system.diagram.margin(u @ alphas.T - betas), alphas.shape[1], 0)
    points = points if len(points) else np.zeros((1, alphas.shape[1]))
    return _in_pieces(pf, points.mean(axis=0), points[:: -(-len(points) // _FEW_CUTS)], pf * min(cov, 1))


def _without_certain(planes: Planes, system: Diagram) -> Diagram | bool:
    return system.given({int(i): bool(planes.betas[i] < 0) for i in np.flatnonzero(np.abs(planes.betas) >= _CERTAIN)})


def _sampled(system: PlaneSystem, target: float, first: int) -> _Sampled:
    """By one sampler after another, until the steps from the `first` on are precise. Each step takes its best."""
    best = _Sampled(np.zeros(system.last_step + 1), np.full(system.last_step + 1, np.inf))
    for sampler in filter(None, _samplers(system, by_time=first < system.last_step)):
        is_wanted = (np.arange(len(best.pf)) >= first) & (best.errors > _GOOD_ENOUGH * target)
        found = _spent(sampler, target, is_wanted, _SETTLING_WORK if system.has_time else _MOST_WORK)
        is_better = found.errors < best.errors
        moment = found.moment if is_better[-1] else best.moment
        best = _Sampled(np.where(is_better, found.pf, best.pf), np.minimum(found.errors, best.errors), moment)
        if best.errors[first:].max() <= _GOOD_ENOUGH * target:
            break
    return best


def _samplers(system: PlaneSystem, by_time: bool) -> Iterator[Sampler | None]:
    members = system.diagram.members
    cuts = minimal_cuts(system.diagram, max(_LISTED_CUTS, len(members)))
    if cuts or not system.has_time:
        yield sampler_by_cuts(system, cuts or [(i,) for i in members.tolist()], by_time)
    if system.has_time:
        yield sampler_by_lives(system, by_time)


def _spent(sampler: Sampler, target: float, is_wanted: Bools, settling_work: int) -> _Sampled:
    """Go on along one Sobol sequence under `_REPLICATES` random shifts, and judge the error at each doubling."""
    rng, blocks = np.random.default_rng(0), sobol_blocks(sampler.columns, _BLOCK // _REPLICATES, 0)
    shifts, estimates, moments = _shifts(sampler.columns, rng), list[Floats](), []
    while True:
        for _ in range(len(estimates) or 1):
            masses, moment = sampler.draw(_shifted(next(blocks), shifts), rng)
            estimates.append(masses.reshape(len(masses), _REPLICATES, -1).mean(axis=2).T)
            moments += [] if moment is None else [moment]
        replicates = np.mean(estimates, axis=0)
        pf = replicates.mean(axis=0)
        errors = np.where(pf > 0, (replicates / np.where(pf > 0, pf, 1)).std(axis=0, ddof=1), np.inf) / _REPLICATES**0.5
        worst, spent = errors[is_wanted].max(), len(estimates) * _BLOCK * sampler.work
        if worst <= target * (_GOOD_ENOUGH if spent > settling_work else 1) or 2 * spent > _MOST_WORK:
            return _Sampled(pf, errors, np.mean(moments, axis=0) if moments else None)


def _at_most_two(planes: Planes, system: Diagram) -> float:
    alphas, betas = (array[system.members] for array in planes)
    single = special.ndtr(-betas)
    if len(betas) == 1:
        return float(single[0])
    both = float(both_exceed(betas[0], betas[1], alphas[0] @ alphas[1]))
    return both if system.kind == "parallel" else float(single.sum() - both)


def _polyhedra(planes: Planes, system: Diagram, target: float) -> list[Polyhedron]:
    """One polyhedron for each mutually exclusive cut set, likeliest first, until the rest cannot matter."""
    found = []
    for cut in system.paths(FAILED):
        members, signs = list(cut.failed + cut.working), np.repeat([1, -1], [len(cut.failed), len(cut.working)])
        normals, offsets = planes.alphas[members] * signs[:, None], planes.betas[members] * signs
        if nearest := nearest_point(normals, offsets):
            found.append((chance(nearest[0]), normals, offsets, nearest[1]))
    found = [found[place] for place in ranking(-np.array([piece[0] for piece in found]))]
    remaining = np.cumsum([piece[0] for piece in found][::-1])[::-1]
    polyhedra: list[Polyhedron] = []
    total, pilot = 0.0, _shifted_points(planes.alphas.shape[1], 0)[:: _BLOCK // 64]
    for (_, normals, offsets, multipliers), bound in zip(found, remaining, strict=True):
        if bound < 0.01 * target * total:
            break
        polyhedra.append(separated(normals, offsets, multipliers))
        total += polyhedra[-1].sample(pilot)[1].mean()
    return polyhedra


def _shifted_points(dimension: int, block: int) -> Floats:
    return _shifted(fixed_sobol(dimension, _BLOCK // _REPLICATES), _shifts(dimension, np.random.default_rng(block)))


def _shifts(dimension: int, rng: np.random.Generator) -> Ints:
    return rng.integers(2**30, size=(_REPLICATES, 1, dimension))


def _shifted(points: Floats, shifts: Ints) -> Floats:
    """Sobol points under each of the random digital shifts in turn, which make independent, unbiased estimates."""
    digits = (points * 2**30).astype(np.int64) ^ shifts
    return np.asarray((digits.reshape(-1, points.shape[1]) + 0.5) / 2**30)


def _integrate(polyhedra: list[Polyhedron], dimension: int, target: float) -> Integral:
    """Spend blocks of points on whichever polyhedron adds most to the variance."""
    (blocks, sums, squares), moments = np.zeros((3, len(polyhedra))), np.zeros((len(polyhedra), dimension))

    def spend(index: int) -> None:
        points, weights = polyhedra[index].sample(
            _shifted_points(dimension, int(blocks[index]) * len(polyhedra) + index)
        )
        estimates = weights.reshape(_REPLICATES, -1).mean(axis=1)
        blocks[index] += 1
        sums[index] += estimates.mean()
        squares[index] += estimates.var(ddof=1) / _REPLICATES
        moments[index] += weights @ points / len(weights)

    for index in range(len(polyhedra)):
        spend(index)
    for _ in range(_MOST_NUMBERS // (_BLOCK * max(dimension, 32)) if polyhedra else 0):
        variances, pf = squares / blocks**2, (sums / blocks).sum()
        if variances.sum() <= (target * pf) ** 2:
            break
        spend(int(np.argmax(variances / blocks)))
    return Integral(
        sums / blocks, moments / np.maximum(sums, 1e-320)[:, None], float(np.sqrt(np.sum(squares / blocks**2)))
    )


def _in_pieces(pf: float, mean: Floats, points: Floats, error: float) -> Integral:
    """A domain split evenly among some of its own points, which are shifted so that their mean is right."""
    return Integral(np.full(len(points), pf / len(points)), points - points.mean(axis=0) + mean, error, True)
