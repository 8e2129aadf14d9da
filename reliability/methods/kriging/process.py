"""A Gaussian process for one response.

It is ours because the method needs what general libraries make slow or do not have: hundreds of warm-started
fits, and a choice of kernel and of output warping by one likelihood.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from cimrel.reliability.arrays import Floats

_BLOCK = 512  # points predicted at once, whose covariances then stay in the processor's cache
_LOG_FLOOR = 1.25  # a logarithmic warping has its pole this many times further from 0 than any G seen
# A fitted process is surer than it should be, so its standard deviation is widened by this factor. It is empirical:
# `scripts/compare_methods.py` shows how often the intervals then hold the true pf.
_STD_INFLATION = 1.5
_RECENT_CALLS = 16  # four default batches, which lie near the limit state and show how rough G is there

# The ranges of the hyperparameters' logarithms. Inputs are in standard deviations, and G has variance 1.
_LOG_LENGTHS = (-2.5, 7.0)  # from finer than the calls are spaced, to an input that does nothing
_LOG_LINEAR = (-12.0, 8.0)  # from no linear trend, to nothing but one
_LOG_NUGGET = (-23.0, -3.0)  # from rounding, to noise of 5% of the variance
_LENGTH_PRIOR_STD = 1.5  # of a log length: a weak prior, which keeps a dozen calls from choosing extreme ones
_FIRST_LOG_LINEAR = -2  # a fresh fit starts with a slight trend
_FIRST_LOG_NUGGET = -16  # and next to no noise

# L-BFGS iterations. Each round starts from the last one's optimum, so a few suffice there.
_WARM_ITERATIONS = 12
_NEW_WARP_ITERATIONS = 20
_FRESH_ITERATIONS = 40


def _gaussian(squares: Floats) -> tuple[Floats, Floats]:
    correlation = np.exp(-0.5 * squares)
    return correlation, correlation


def _matern52(squares: Floats) -> tuple[Floats, Floats]:
    r = np.sqrt(5 * squares)
    decay = np.exp(-r)
    slope = (1 + r) * decay
    return slope + squares * (5 / 3) * decay, slope * (5 / 3)


def _matern32(squares: Floats) -> tuple[Floats, Floats]:
    r = np.sqrt(3 * squares)
    decay = np.exp(-r)
    return (1 + r) * decay, 3 * decay


Kernel = Callable[[Floats], tuple[Floats, Floats]]
"""Squared distances -> the correlations, and -2 times their derivatives."""
KERNELS: tuple[Kernel, ...] = (_gaussian, _matern52, _matern32)


def _unwarped(g: Floats) -> tuple[Floats, Floats]:
    return g, np.zeros(len(g))


def _asinh(g: Floats) -> tuple[Floats, Floats]:
    scale = np.quantile(np.abs(g), 0.75) / 4 or 1.0
    return np.arcsinh(g / scale), -np.log(np.hypot(g, scale))


def _log_above(g: Floats) -> tuple[Floats, Floats]:
    floor = _LOG_FLOOR * max(-g.min(), 0.1 * np.abs(g).max()) or 1.0
    return np.log1p(g / floor), -np.log(g + floor)


def _log_below(g: Floats) -> tuple[Floats, Floats]:
    y, log_slopes = _log_above(-g)
    return -y, log_slopes


Warp = Callable[[Floats], tuple[Floats, Floats]]
"""G -> values of the same sign, and the logarithms of the slopes. They tame a response that shoots up."""
WARPS: tuple[Warp, ...] = (_unwarped, _asinh, _log_above, _log_below)


class Hyperparameters(NamedTuple):
    kernel: Kernel
    warp: Warp
    theta: Floats
    """Logarithms of the length scales, of the weight of a linear term, and of the nugget."""


@dataclass(frozen=True, eq=False)
class Process:
    """A process fitted to G after warping and scaling, so only its signs and z-scores say anything about G."""

    x: Floats
    y: Floats
    hyperparameters: Hyperparameters
    cost: float = np.inf
    """The negative log posterior of `hyperparameters`."""

    @cached_property
    def _solved(self) -> tuple[Floats, Floats, float]:
        """The inverse of the Cholesky factor, the weights of the mean, and the process's variance."""
        nugget = np.exp(self.hyperparameters.theta[-1])
        inverse = _inverse_factor(self._prior(self.x, self.x), nugget)
        whitened = inverse @ (self.y - self.y.mean())
        # `whitened` holds each call's error as predicted from those before it. A fitted process is surer than it
        # should be, the more so where the response is rougher near the limit state, which the latest calls show.
        variance = max(whitened @ whitened / max(len(self.y) - 2, 1), np.mean(whitened[-_RECENT_CALLS:] ** 2), 1e-20)
        return inverse, whitened @ inverse, _STD_INFLATION**2 * variance

    def mean(self, x: Floats) -> Floats:
        """At the coordinates x, (points, inputs)."""
        blocks = (self._prior(x[i : i + _BLOCK], self.x) @ self._solved[1] for i in range(0, len(x), _BLOCK))
        return self.y.mean() + np.concatenate(list(blocks))

    def mean_and_std(self, x: Floats) -> tuple[Floats, Floats]:
        inverse, weights, variance = self._solved
        mean, explained = np.empty(len(x)), np.empty(len(x))
        for block in (slice(i, i + _BLOCK) for i in range(0, len(x), _BLOCK)):
            cross = self._prior(x[block], self.x)
            whitened = cross @ inverse.T
            mean[block], explained[block] = cross @ weights, np.einsum("ij,ij->i", whitened, whitened)
        linear, nugget = np.exp(self.hyperparameters.theta[-2:])
        prior = 2 + linear * (x * x).mean(axis=1)
        return self.y.mean() + mean, np.sqrt(variance * (np.maximum(prior - explained, 0) + nugget))

    def covariance(self, x: Floats) -> Floats:
        """The nugget counts as common to all points: what was fitted as noise may be a jump, and not average out."""
        whitened = self._prior(x, self.x) @ self._solved[0].T
        return self._solved[2] * (self._prior(x, x) - whitened @ whitened.T + np.exp(self.hyperparameters.theta[-1]))

    def share_told(self, x: Floats) -> Floats:
        """Of the variance at each point, the share that a call there would remove."""
        return np.ones(len(x))

    def left_out_scores(self) -> Floats:
        """At each call, the mean over the standard deviation as the other calls predict them (Dubrule 1983)."""
        inverse, weights, variance = self._solved
        precision = (inverse**2).sum(axis=0)
        return (self.y - weights / precision) / np.sqrt(variance / precision)

    def _prior(self, a: Floats, b: Floats) -> Floats:
        """The covariance before any call: the kernel, a constant and a linear trend."""
        lengths, linear = np.exp(self.hyperparameters.theta[:-2]), np.exp(self.hyperparameters.theta[-2]) / a.shape[1]
        return self.hyperparameters.kernel(_squared_distances(a / lengths, b / lengths))[0] + (1 + (linear * a) @ b.T)


def fit(x: Floats, g: Floats, earlier: Hyperparameters | None, search: bool) -> Process:
    """Fit a process, starting from `earlier`. With `search`, or no `earlier`, try the kernels and warpings too."""
    start = np.r_[np.full(x.shape[1], _usual_log_length(x)), _FIRST_LOG_LINEAR, _FIRST_LOG_NUGGET]
    found = [_tuned(x, g, earlier, _WARM_ITERATIONS)] if earlier else []
    if search or not earlier:
        found += [
            _tuned(x, g, Hyperparameters(kernel, earlier.warp if earlier else _unwarped, start), _FRESH_ITERATIONS)
            for kernel in KERNELS
        ]
        best = min(found, key=lambda process: process.cost).hyperparameters
        found += [
            _tuned(x, g, best._replace(warp=warp), _NEW_WARP_ITERATIONS) for warp in WARPS if warp is not best.warp
        ]
    return min(found, key=lambda process: process.cost)


def correlation_of(covariance: Floats) -> Floats:
    """Return the correlation matrix. The variances get a floor, since they are 0 at the calls."""
    std = np.sqrt(np.maximum(np.diag(covariance), 1e-9 * np.abs(covariance).max() + 1e-100))
    return np.clip(covariance / std / std[:, None], -1, 1)


def _usual_log_length(x: Floats) -> float:
    return float(np.log(3 * np.sqrt(x.shape[1])))


def _tuned(x: Floats, g: Floats, hyperparameters: Hyperparameters, iterations: int) -> Process:
    """Optimise `theta` for one kernel and warping. The cost includes the warping's Jacobian, so warpings compare."""
    y, log_slopes = hyperparameters.warp(g)
    spread = float(np.std(y)) or float(np.abs(y[0])) or 1.0
    bounds = [_LOG_LENGTHS] * x.shape[1] + [_LOG_LINEAR, _LOG_NUGGET]
    arguments = (x, (y - y.mean()) / spread, hyperparameters.kernel)
    options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-5}
    result = optimize.minimize(
        _cost, hyperparameters.theta, arguments, "L-BFGS-B", jac=True, bounds=bounds, options=options
    )
    cost = result.fun + len(y) * np.log(spread) - log_slopes.sum()
    return Process(x, y / spread, hyperparameters._replace(theta=result.x), cost)


def _cost(theta: Floats, x: Floats, y: Floats, kernel: Kernel) -> tuple[float, Floats]:
    """The negative log likelihood with the variance profiled out, a weak prior on the lengths, and the gradient."""
    scaled = x / np.exp(theta[:-2])
    linear, nugget = np.exp(theta[-2:])
    correlation, slope = kernel(_squared_distances(scaled, scaled))
    products = linear / x.shape[1] * x @ x.T
    factor = _inverse_factor(correlation + 1 + products, nugget)
    inverse = factor.T @ factor
    weights = inverse @ y
    variance = max(float(weights @ y) / len(y), 1e-20)
    length_scores = (theta[:-2] - _usual_log_length(x)) / _LENGTH_PRIOR_STD
    cost = len(y) / 2 * np.log(variance) - np.log(np.diag(factor)).sum() + length_scores @ length_scores / 2
    likelihood_gradient = inverse - np.outer(weights, weights / variance)
    sloped = likelihood_gradient * slope
    by_length = sloped.sum(axis=1) @ scaled**2 - np.einsum("ij,ij->j", scaled, sloped @ scaled)
    return cost, np.r_[
        by_length + length_scores / _LENGTH_PRIOR_STD,
        (likelihood_gradient * products).sum() / 2,
        nugget * np.trace(likelihood_gradient) / 2,
    ]


def _squared_distances(a: Floats, b: Floats) -> Floats:
    squares = (-2 * a) @ b.T
    squares += (a * a).sum(axis=1)[:, None]
    squares += (b * b).sum(axis=1)
    return np.maximum(squares, 0, out=squares)


def _inverse_factor(matrix: Floats, nugget: float) -> Floats:
    """The inverse of the Cholesky factor, with the nugget raised until there is one."""
    for jitter in nugget * 10.0 ** np.arange(12):
        factor, trouble = linalg.lapack.dpotrf(matrix + jitter * np.eye(len(matrix)), lower=True)
        if not trouble:
            return linalg.lapack.dtrtri(factor, lower=True)[0]
    raise np.linalg.LinAlgError("the covariance matrix is not positive definite")
