"""Places where the model is known to differ from an approximation, for the check to look at."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from cimrel.reliability.arrays import Bools, Floats, ranking
from cimrel.reliability.estimation.calls import Calls
from cimrel.reliability.expansion.explore import Explored
from cimrel.reliability.probability.points import maximin
from cimrel.reliability.regions.tails import extreme_patterns, relative_change, tail_effect

_CLEARLY_OUTSIDE = 0.05  # standard deviations: the searches' own points lie on the limit state, to either side
_MOST_DISAGREEMENTS = 64  # more would get under one of the check's calls each
_PULLED_IN = 4  # the nearest of them, whose way to the median is bisected; the others are scaled alike
_BISECTIONS = 4  # place each to a sixteenth of its distance
_NEGLIGIBLE = 0.005  # of the rarer outcome's probability
_WEAK_ALPHA = 0.05  # a variable with less in every mpp has had no search go along its axis
_INERT_ALPHA = 1e-3  # and one with less does nothing there at all
_BEYOND = 0.6  # its extremes lie this much beyond beta, where a tail holds a tenth of the probability or less


def unexplained_calls(
    calls: Calls, occurs: Callable[[Floats], Bools], depth: Callable[[Floats], Floats], rare: float
) -> Floats:
    """From all calls so far, those that met the rarer outcome where the quadratics do not have it.

    `occurs` tells that outcome from G. Each is moved towards the median, as far as the outcome goes.
    """
    u, g = calls.made
    if not len(u):
        return u
    u = u[occurs(g)]
    if not len(u) or not len(u := u[depth(u) < -_CLEARLY_OUTSIDE]):
        return u
    u = u[ranking(np.linalg.norm(u, axis=1))]
    u = u[[0, *maximin(u, _MOST_DISAGREEMENTS - 1, u[:1])]]
    inside, outside = np.ones(min(len(u), _PULLED_IN)), np.zeros(min(len(u), _PULLED_IN))
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        found = occurs(calls(middle[:, None] * u[:_PULLED_IN]))
        inside, outside = np.where(found, middle, inside), np.where(found, outside, middle)
    u = u * np.r_[inside, np.full(len(u) - len(inside), inside.mean())][:, None]
    return u[ndtr(-np.linalg.norm(u, axis=1)) * len(u) >= _NEGLIGIBLE * rare]


def tail_disagreements(
    calls: Calls, explored: Sequence[Explored], members: Sequence[int], centres: Floats, rare: float
) -> Floats:
    """Where a variable that seems weak brings the rarer outcome near, from the likeliest of the known `centres`."""
    nearest = {i: explored[i].mpps[0] for i in members if explored[i].mpps and not explored[i].is_rough}
    if not nearest or not len(centres):
        return centres[:0]
    strength = np.abs([mpp.alpha for i in nearest for mpp in explored[i].mpps]).max(axis=0)
    beta = float(-ndtri(np.clip(rare, 1e-11, 0.2)))
    extremes = np.ceil(2 * (beta + _BEYOND)) / 2 * extreme_patterns(strength < _WEAK_ALPHA, strength < _INERT_ALPHA)
    at_median = calls(np.zeros((1, len(strength))))[0, members]
    slopes = [
        nearest[i].alpha / max(abs(nearest[i].beta), 0.1) if i in nearest else 0 * strength + 0.1 for i in members
    ]
    effect = tail_effect(
        lambda u: relative_change(calls(u)[:, members], at_median), extremes, np.abs(extremes) @ np.abs(slopes).T
    )
    if effect is None or effect.probability(beta) < _NEGLIGIBLE * rare:
        return centres[:0]
    likeliest = centres[ranking(np.linalg.norm(centres, axis=1))[0]] * (effect.onset == 0)
    switch_alone = effect.onset * (np.arange(len(strength)) == effect.switch)
    shares = np.array([max(1 - effect.change, 0), 0.5, 1])
    return np.vstack([effect.onset + shares[0] * likeliest, switch_alone + np.outer(shares, likeliest)])
