"""Bayesian regression on the effects of one `Structure`, with the spectra's weights that make the runs likeliest."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from cimrel.reliability.arrays import Floats, block_diagonal
from cimrel.reliability.methods.kriging.process import inverse_factor
from cimrel.reliability.methods.kriging.structure import Effect, Structure, polynomials

Key = tuple[str | int, ...]
_NOISES: tuple[Key, Key] = ("noise", 0), ("noise", 1)

# A weight is a share of the output's variance. Its logarithm has a weak prior, so that one which the runs cannot
# resolve does not vanish. These values are empirical.
_USUAL_LOG_WEIGHT = -6.0
_LOG_WEIGHT_STD = 4.0
_LOG_WEIGHTS = (-20.0, 4.0)
_FIRST_LOG_WEIGHT = -3.0
_CONSTANT_VARIANCE = 100.0  # as good as unknown
_QUIET = 0.1  # a run whose mean square is less lies nearer to the median than any sample does
_NOISE_IF_QUIET = 1e3  # it lacks what averages out over many inputs, and so hardly counts


class Observed(NamedTuple):
    t: Floats
    y: Floats
    """(runs, columns): warped, centred, and with the variance 1."""
    log_jacobian: float
    """Of all that, from the model's own units, so that warps compare."""


@dataclass(frozen=True, eq=False)
class Regression:
    structure: Structure
    runs: Observed
    log_weights: Mapping[Key, float]
    variances: Floats
    """Of each feature's coefficient."""
    noises: Floats
    """The variance of what the effects leave out at an ordinary sample: a part that is even, and one that grows."""
    cost: float
    """The negative logarithm of the runs' likelihood."""

    @cached_property
    def effects(self) -> list[Effect]:
        return list(self.structure.effects(self.runs.t))

    @cached_property
    def features(self) -> Floats:
        return np.hstack([effect.features for effect in self.effects])

    @cached_property
    def inverse(self) -> Floats:
        """Of the Cholesky factor of the runs' covariance."""
        return _inverse_factor(self.features, self.variances, self.noises @ _noise_shapes(self.structure, self.runs.t))

    @cached_property
    def noise_ratios(self) -> Floats:
        """(runs, 1): the standard deviation of each one's noise, over that of an ordinary sample."""
        return np.sqrt(self.noises @ _noise_shapes(self.structure, self.runs.t) / self.noises.sum())[:, None]

    @cached_property
    def duals(self) -> Floats:
        """(runs, columns): the outputs, times the inverse of their covariance."""
        return self.inverse.T @ (self.inverse @ (self.runs.y - self.structure.offset(self.runs.t)))

    @cached_property
    def coefficients(self) -> Floats:
        return self.variances[:, None] * (self.features.T @ self.duals)

    @cached_property
    def left_out(self) -> tuple[Floats, Floats]:
        """Each run's error as the others predict it, and the standard deviation of that (Dubrule 1983)."""
        precision = (self.inverse**2).sum(axis=0)[:, None]
        return self.duals / precision, precision**-0.5

    def coefficients_of(self, name: Key) -> Floats:
        """Of one effect, for the first column."""
        ends = np.cumsum([0, *(effect.features.shape[1] for effect in self.effects)])
        place = [effect.name for effect in self.effects].index(name)
        return self.coefficients[ends[place] : ends[place + 1], 0]

    def features_at(self, t: Floats) -> Floats:
        return np.hstack([effect.features for effect in self.structure.effects(t)])

    def mean(self, t: Floats) -> Floats:
        found, first = self.structure.offset(t) + _CONSTANT_VARIANCE * self.duals.sum(axis=0), 0
        for effect in self.structure.effects(t):
            found += effect.features @ self.coefficients[first : (first := first + effect.features.shape[1])]
        return found

    def posterior(self, t: Floats, others: Floats, latest: int) -> tuple[Floats, Floats]:
        """The variance at `t`, and the covariance with the `others`, of the difference from the mean of so many of the
        `latest` runs. Both are without the noise."""
        own, further = (self.features_at(each) - self.features[-latest:].mean(axis=0) for each in (t, others))
        weighted = own * self.variances
        whitened, of_others = (each @ self.features.T @ self.inverse.T for each in (weighted, further * self.variances))
        variance = np.einsum("ij,ij->i", weighted, own) - np.einsum("ij,ij->i", whitened, whitened)
        return variance.clip(0), weighted @ further.T - whitened @ of_others.T


def _noise_shapes(structure: Structure, t: Floats) -> Floats:
    """(2, runs). What the effects leave out may be of second order, and then grows with the mean square."""
    members = np.concatenate([family.columns for family in structure.families] or [np.arange(t.shape[1])])
    size = (t[:, members] ** 2).mean(axis=1)
    is_quiet = (size < _QUIET) & (size < _QUIET * np.median(size))
    return np.array([np.ones(len(t)), np.maximum(size, 1) ** 2]) + _NOISE_IF_QUIET * is_quiet


def regress(structure: Structure, runs: Observed, start: Mapping[Key, float], iterations: int) -> Regression:
    """Fit the weights and the transforms together. A weight that `start` lacks begins small."""
    likelihood = _Likelihood(structure, runs)
    first = np.r_[[start.get(key, _FIRST_LOG_WEIGHT) for key in likelihood.keys], structure.transforms.ravel()]
    bounds = [_LOG_WEIGHTS] * len(likelihood.keys) + [(None, None)] * structure.transforms.size
    options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-5}
    found = scipy.optimize.minimize(likelihood, first, method="L-BFGS-B", jac=True, bounds=bounds, options=options)
    log_weights, transforms, _ = likelihood.unpacked(found.x)
    variances, noises = likelihood.spectra @ np.exp(log_weights[:-2]), np.exp(log_weights[-2:])
    by_key, cost = dict(zip(likelihood.keys, log_weights, strict=True)), found.fun - runs.log_jacobian
    return Regression(replace(structure, transforms=transforms), runs, by_key, variances, noises, cost)


class _Likelihood:
    """The cost and its gradient, by the logarithms of the weights and by the transforms."""

    def __init__(self, structure: Structure, runs: Observed) -> None:
        effects, self._families = list(structure.effects(runs.t)), structure.families
        self.keys: list[Key] = [(*each.name, place) for each in effects for place in range(each.spectra.shape[1])]
        self.keys += _NOISES
        self._features = np.hstack([effect.features for effect in effects])
        spectra = block_diagonal(*(effect.spectra for effect in effects))
        self.spectra = spectra / np.maximum((self._features**2).mean(axis=0) @ spectra, 1e-30)
        self._y, self._noise = runs.y - structure.offset(runs.t), _noise_shapes(structure, runs.t)
        ends = np.cumsum([0, *(effect.features.shape[1] for effect in effects)])
        self._columns = [slice(*pair) for pair in pairwise(ends[: len(self._families) + 1])]
        self._by_power = [
            np.array([np.hstack([power @ family.modes, power]) for power in polynomials(runs.t[:, family.columns])])
            for family in self._families
        ]

    def unpacked(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """The weights' logarithms, the transforms, and the lengths that those had."""
        transforms = theta[len(self.keys) :].reshape(-1, 3)
        lengths = np.linalg.norm(transforms, axis=1, keepdims=True)
        return theta[: len(self.keys)], transforms / lengths, lengths

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        log_weights, transforms, lengths = self.unpacked(theta)
        features, weights, y = self._features, np.exp(log_weights), self._y
        for columns, shares, by_power in zip(self._columns, transforms, self._by_power, strict=True):
            features[:, columns] = np.tensordot(shares, by_power, 1)
        variances = self.spectra @ weights[:-2]
        factor = _inverse_factor(features, variances, weights[-2:] @ self._noise)
        inverse = factor.T @ factor
        duals, scores = inverse @ y, (log_weights - _USUAL_LOG_WEIGHT) / _LOG_WEIGHT_STD
        cost = (duals * y).sum() / 2 - y.shape[1] * np.log(np.diag(factor)).sum() + scores @ scores / 2
        by_covariance = (y.shape[1] * inverse - duals @ duals.T) / 2
        pulled = by_covariance @ features
        by_weight = np.r_[np.einsum("ij,ij->j", pulled, features) @ self.spectra, self._noise @ np.diag(by_covariance)]
        by_share = np.reshape(
            [
                2 * np.tensordot(own, pulled[:, at] * variances[at], 2)
                for at, own in zip(self._columns, self._by_power, strict=True)
            ],
            transforms.shape,
        )
        across = (by_share - transforms * (by_share * transforms).sum(axis=1, keepdims=True)) / lengths
        return cost, np.r_[by_weight * weights + scores / _LOG_WEIGHT_STD, across.ravel()]


def _inverse_factor(features: Floats, variances: Floats, noise: Floats) -> Floats:
    scaled = features * np.sqrt(variances)
    return inverse_factor(scaled @ scaled.T + _CONSTANT_VARIANCE + np.diag(noise), 1e-10)
