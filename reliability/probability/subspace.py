"""The few directions, of many, in which weighted points differ from plain samples.

A centre that is fitted to n points in d dimensions is off by sqrt(d / n), and that multiplies the variance of the next
samples' weights by exp(d / n). So a density moves and stretches only in directions that stand out from the noise:

1. That of the centre. Most of it lies along the slope of the points' depth in the region, which a regression finds from
   far fewer points than their mean does. The rest of the mean is shrunk by as much as is noise (James and Stein).
2. Single coordinates whose variance is not 1.
3. Principal axes whose variance lies outside the range that noise gives (Marchenko and Pastur).

Gradients of G, where there are any, add their directions, which may be too weak to show in the points.
"""

from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, ranking
from cimrel.reliability.probability.mixture import effective_size

WIDER = 2  # times the points' variance along an axis: too narrow costs far more than too wide
_PRIOR_POINTS = 5  # a fitted variance is averaged with 1, which counts as this many points
_HEAVIEST = 3.0  # times the mean weight, at most; a heavier point would be a principal axis by itself
_BEYOND_NOISE = 1.15  # widens the range of variances that noise gives, which holds only for many equal weights
_LEAST_FOR_AXES = 0.25  # effective points for each dimension; with fewer, only a variance above 10 would show
_LEAST_FOR_SLOPE = 1.25  # points for each dimension; a regression on fewer magnifies what is not linear
_LEAST_NEW = 0.2  # of a unit gradient; a direction with less of all gradients together adds next to nothing
_LEAST_MOVE = 0.01  # standard deviations; a centre that is nearer to the other directions needs none of its own


class Leads(NamedTuple):
    """What G has shown of the directions that matter."""

    depths: Floats
    """For each point, a value that rises with how far inside the region it lies."""
    gradients: Floats
    """(any number, dimension), of unit length or less."""


class Subspace(NamedTuple):
    basis: Floats
    """(directions, dimension), orthonormal."""
    inside: Floats
    """The points in that basis, moved by as much of their mean as is noise."""
    parameters: float
    """How many were fitted for the basis."""


def subspace(u: Floats, weights: Floats, leads: Leads | None) -> Subspace:
    """The weights add up to 1."""
    capped = np.minimum(weights, _HEAVIEST * weights.mean())
    capped /= capped.sum()
    offsets, mean = (u - capped @ u) * np.sqrt(capped)[:, None], weights @ u
    basis: Floats = np.eye(u.shape[1])[_unusual_coordinates(offsets, effective_size(capped))]
    basis = _extended(basis, leads.gradients, _LEAST_NEW) if leads else basis
    sure = basis  # along these, the mean is taken as it is
    if leads and len(u) > _LEAST_FOR_SLOPE * u.shape[1]:
        sure = _extended(basis, _slope(u, leads.depths)[None], _LEAST_MOVE)
    rest = shrunk(mean - sure @ mean @ sure, weights @ weights)
    centre = sure @ mean @ sure + rest
    basis = _extended(basis, centre[None], _LEAST_MOVE)
    axes = _unusual_axes(offsets, basis, effective_size(capped))
    basis = np.vstack([basis, axes]) if len(basis) + len(axes) else np.eye(1, u.shape[1])
    parameters = parameters_in(rest[None], weights @ weights) + axes.size
    return Subspace(basis, u @ basis.T + basis @ (centre - mean), parameters)


def _extended(basis: Floats, vectors: Floats, least: float) -> Floats:
    """With each further direction in which the `vectors` together are longer than `least`."""
    _, lengths, directions = np.linalg.svd(vectors - vectors @ basis.T @ basis, full_matrices=False)
    return np.vstack([basis, directions[lengths > least]])


def _slope(u: Floats, depths: Floats) -> Floats:
    """By least squares. The depths count by their ranks, as the exponential ones that a normal tail has."""
    scores = np.empty(len(u))
    scores[ranking(depths)] = -np.log1p(-(np.arange(len(u)) + 0.5) / len(u))
    offsets, scores = u - u.mean(axis=0), scores - scores.mean()
    products = offsets.T @ scores
    slope = np.linalg.solve(offsets.T @ offsets + np.eye(u.shape[1]), products)
    return shrunk(slope, (scores @ scores - slope @ products) / (len(u) - u.shape[1]) ** 2)


def _unusual_coordinates(offsets: Floats, size: float) -> Bools:
    """The cube root of a variance is nearly normal (Wilson and Hilferty). Its noise is doubled, for heavy tails."""
    roots = np.cbrt(np.einsum("ij,ij->j", offsets, offsets))
    return is_significant(roots / max(np.median(roots), 1e-100) - 1, 2 * 2 / (9 * size))


def _unusual_axes(offsets: Floats, known: Floats, size: float) -> Floats:
    """Those at right angles to the `known` ones."""
    dimension = offsets.shape[1]
    if size < _LEAST_FOR_AXES * dimension or len(known) >= dimension - 1:
        return known[:0]
    across = np.eye(dimension) - known.T @ known
    covariance = across @ (offsets.T @ offsets) @ across
    usual = np.trace(covariance) / (dimension - len(known))
    variances, vectors = np.linalg.eigh(covariance / usual + known.T @ known)
    reach = _BEYOND_NOISE * np.sqrt(dimension / size)
    return vectors.T[abs(np.sqrt(variances.clip(0)) - 1) > reach]


def is_significant(values: Floats, noise: Floats | float) -> Bools:
    """Whether each is more than the largest in its row would be by chance. `noise` is the variance of each."""
    return np.asarray(values**2 > 2 * np.log(values.shape[-1]) * noise)


def shrunk(values: Floats, noise: Floats | float) -> Floats:
    """Those that stand out are kept. The others are drawn towards their mean, by the share of their scatter that is
    `noise`, so that many small effects are kept where they add up."""
    if len(values) < 2:
        return values
    is_kept = is_significant(values - np.median(values), 2 * noise)
    rest, count = values[~is_kept], np.count_nonzero(~is_kept)
    if count < 2:
        return values
    variance = np.broadcast_to(noise, values.shape)[~is_kept].mean()
    common = rest.mean() * (rest.mean() ** 2 * count > 4 * variance)
    scatter = ((rest - common) ** 2).sum()
    factor = max(1 - variance * (count + np.sqrt(2 * count)) / max(scatter, 1e-300), 0)
    return np.where(is_kept, values, common + factor * (values - common))


def parameters_in(means: Floats, noise: Floats | float) -> float:
    """How many were fitted for these rows. A value that was `shrunk` below its `noise` counts as a part of one."""
    squares = (means - np.median(means, axis=1, keepdims=True)) ** 2
    return float((squares / (squares + noise)).sum() + len(means))


def trusted(variance: Floats | float, noise: Floats | float) -> Floats:
    """Nearer to 1, the fewer points it rests on. `noise` is 1 over their number."""
    return np.asarray(1 + (variance - 1) / (1 + _PRIOR_POINTS * noise))
