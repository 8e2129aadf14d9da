"""Find the structure of an output with very many inputs.

Each round tries another warp, another prominent input, another ridge and another weakest link, and keeps each if it
makes the runs clearly likelier. Ridges and links are moved to their best values by Gauss-Newton steps.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.methods.kriging.regression import Observed, Regression, regress
from cimrel.reliability.methods.kriging.structure import Ridge, Structure, WeakestLink, polynomials

_CLEARLY = 5.0  # the gain in log likelihood for which a structure grows; noise seldom gives half of it
_FOR_A_RIDGE = 2 * _CLEARLY  # a direction has so many unknowns that noise often gives that
_EXPLAINED = 0.01  # of the output's standard deviation: a smaller error is not worth a search
MOST_PROMINENT = 16  # their pairs are then 120 features
_MOST_RIDGES = 3
_MOST_LINKS = 2
_FRESH_ITERATIONS, _WARM_ITERATIONS, _STEP_ITERATIONS = 40, 15, 4  # of L-BFGS
_TRIAL_STEPS, _STEPS = 4, 20  # of Gauss-Newton: to choose among starts, and at most
_FOLDS = 4  # each leaves out a quarter of the first runs, which the others can spare
_SETTLED = 0.2  # a step that gains less in log likelihood is the last
_COST = attrgetter("cost")


class Warped(NamedTuple):
    """A regression, and which of the warps its runs have."""

    warp: int
    regression: Regression

    @property
    def cost(self) -> float:
        return self.regression.cost


def refitted(runs_by: Callable[[int], Observed], earlier: Warped) -> Warped:
    """The same structure and warp, with further runs."""
    known = earlier.regression
    warm = regress(known.structure, runs_by(earlier.warp), known.log_weights, _FRESH_ITERATIONS)
    return Warped(earlier.warp, _settled(warm, _STEPS))


def searched(runs_by: Callable[[int], Observed], warps: int, structure: Structure, earlier: Warped | None) -> Warped:
    """`runs_by` gives the runs under one of so many `warps`, which are in order. `structure` is the simplest.

    `earlier` has been refitted to these runs.
    """
    best = Warped(0, _from_scratch(structure, runs_by(0)))
    # A structure that is missing can pass for a warp, and the other way round. So each gets the first turn.
    found = [_best_warp(runs_by, warps, best._replace(regression=_grown(best.regression, is_quick=True)))]
    best = min(best, earlier or best, key=_COST)
    best = _best_warp(runs_by, warps, best)
    grown = _grown(best.regression)
    found.append(best if grown is best.regression else _best_warp(runs_by, warps, Warped(best.warp, grown)))
    return min(found, key=lambda each: _with_its_parts(each.regression))


def held_out(known: Regression, count: int) -> Floats:
    """The errors of the first runs, as a fit without them predicts them. Leaving one out at fixed ridges and links
    would flatter those, since they have been moved to suit it."""
    (t, y, _), errors = known.runs, np.empty((count, 1))
    for fold in (np.arange(first, count, _FOLDS) for first in range(_FOLDS)):
        others = Observed(np.delete(t, fold, axis=0), np.delete(y, fold, axis=0), 0.0)
        moved = regress(known.structure, others, known.log_weights, _STEP_ITERATIONS)
        for _ in range(_TRIAL_STEPS):
            moved = _refitted(moved, 1, _stepped(moved))
        errors[fold] = y[fold] - moved.mean(t[fold])
    return errors


def _with_its_parts(known: Regression) -> float:
    """The cost, and what each part must have gained."""
    structure = known.structure
    return (
        known.cost + _CLEARLY * (len(structure.prominent) + len(structure.links)) + _FOR_A_RIDGE * len(structure.ridges)
    )


def _from_scratch(structure: Structure, runs: Observed) -> Regression:
    return regress(structure, runs, {}, _FRESH_ITERATIONS)


def _best_warp(runs_by: Callable[[int], Observed], warps: int, best: Warped) -> Warped:
    known = best.regression
    others = (warp for warp in range(warps) if warp != best.warp)
    found = [
        Warped(warp, regress(known.structure, runs_by(warp), known.log_weights, _WARM_ITERATIONS)) for warp in others
    ]
    chosen = min([best, *found], key=_COST)
    return chosen._replace(regression=_settled(_refitted(chosen.regression, _FRESH_ITERATIONS), _TRIAL_STEPS))


def _refitted(known: Regression, iterations: int, structure: Structure | None = None) -> Regression:
    return regress(structure or known.structure, known.runs, known.log_weights, iterations)


def _grown(best: Regression, is_quick: bool = False) -> Regression:
    """If it `is_quick`, only by prominent inputs."""
    while np.median(np.abs(best.left_out[0])) > _EXPLAINED / 2 or np.abs(best.left_out[0]).max() > 10 * _EXPLAINED:
        trials = [_refitted(best, _WARM_ITERATIONS, each) for each in _with_an_input(best)]
        if best.runs.y.shape[1] == 1 and not is_quick:  # the columns of a family would each need their own
            for starts in (_with_a_ridge(best), _with_a_link(best)):
                tried = [_settled(_refitted(best, _STEP_ITERATIONS, each), _TRIAL_STEPS) for each in starts]
                trials += [_settled(min(tried, key=_COST), _STEPS)] if tried else []
        found = min(trials, key=_with_its_parts, default=best)
        if _with_its_parts(found) >= _with_its_parts(best):
            break
        best = _refitted(found, _FRESH_ITERATIONS)
    return best


def _settled(best: Regression, steps: int) -> Regression:
    """With its ridges and links moved to where their own coefficients say."""
    current = best
    for _ in range(steps if best.structure.ridges or best.structure.links else 0):
        moved = _refitted(current, _STEP_ITERATIONS, _stepped(current))
        best, current, change = min(best, moved, key=_COST), moved, abs(moved.cost - current.cost)
        if change < _SETTLED:
            break
    return best


def _stepped(known: Regression) -> Structure:
    structure, axes, ridges, links = known.structure, np.eye(known.runs.t.shape[1]), [], []
    for place, ridge in enumerate(structure.ridges):
        direction = structure.linear((), axes, ridge.is_smooth).features @ known.coefficients_of(("ridge", place))
        ridges.append(ridge._replace(direction=direction))
    for place, link in enumerate(structure.links):
        slope, _, *by_mode = known.coefficients_of(("link", place))
        links.append(link._replace(slope=slope, levels=structure.families[link.family].modes[:, 1:] @ by_mode))
    return replace(structure, ridges=tuple(ridges), links=tuple(links))


def _with_an_input(known: Regression) -> Iterator[Structure]:
    """The member whose line, parabola, or product with a prominent input best explains what is left, if any does."""
    structure, t = known.structure, known.runs.t
    members = np.setdiff1d(np.concatenate([[], *(each.columns for each in structure.families)]), structure.prominent)
    if not len(members) or len(structure.prominent) >= MOST_PROMINENT:
        return
    own = t[:, members := members.astype(int)]
    candidates = [*polynomials(own), *(own * t[:, [column]] for column in structure.prominent)]
    scores = np.max([((each.T @ known.duals) ** 2).mean(axis=1) / _sizes(known, each) for each in candidates], axis=0)
    if scores.max() > 2 * np.log(len(members) * len(candidates)):  # which chance alone seldom passes
        yield replace(structure, prominent=(*structure.prominent, int(members[scores.argmax()])))


def _sizes(known: Regression, features: Floats) -> Floats:
    """The variance that each feature's product with the duals would have by chance."""
    return np.asarray(((known.inverse @ features) ** 2).sum(axis=0).clip(1e-100))


def _with_a_ridge(known: Regression) -> Iterator[Structure]:
    """Along the principal Hessian directions of what is left (Li 1992), for either sign.

    One that is not smooth needs more runs than there are inputs.
    """
    structure, t, left = known.structure, known.runs.t, known.duals[:, 0]
    for is_smooth in (True, False)[: (1 + (len(t) > t.shape[1])) * (len(structure.ridges) < _MOST_RIDGES)]:
        basis = np.eye(t.shape[1])
        if is_smooth:
            axes = structure.linear((), basis, is_smooth)
            basis = axes.features * np.sqrt(axes.spectra.mean(axis=1))
        z = t @ basis
        directions = basis @ np.linalg.eigh((z.T * left) @ z)[1][:, [0, -1]]
        for sign, direction in zip((-1.0, 1.0), directions.T, strict=True):
            squares = (t @ direction)[:, None] ** 2
            size = abs(squares[:, 0] @ left / _sizes(known, squares)[0]) ** 0.5
            yield replace(structure, ridges=(*structure.ridges, Ridge(sign, size * direction, is_smooth)))


def _with_a_link(known: Regression) -> Iterator[Structure]:
    """In each family, the lowest or the highest member, with levels that are equal or follow the main effect."""
    structure = known.structure
    for place, family in enumerate(structure.families if len(structure.links) < _MOST_LINKS else ()):
        by_member = family.modes @ known.coefficients_of(("family", place))[: family.modes.shape[1]]
        slope = float(np.copysign(1, by_member.sum() * structure.transforms[place, 0]))
        shares = np.log(np.maximum(np.abs(by_member) / max(np.abs(by_member).max(), 1e-300), _EXPLAINED))
        for side in (1.0, -1.0):
            for levels in (0 * shares, side * shares / 2):
                yield replace(structure, links=(*structure.links, WeakestLink(place, side, slope, levels)))
