"""A Gaussian process for one output of a model.

It is ours because the method needs what general libraries make slow or do not have: hundreds of warm-started
fits, and a choice of kernel and of output warping by one likelihood.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import scipy

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.methods.kriging.coarse import Coarse, WarpedRuns
from cimrel.reliability.methods.kriging.warping import WARPINGS, Warping, unwarped

_BLOCK = 512  # points predicted at once, whose covariances then stay in the processor's cache
_FITTED_COLUMNS = 8  # of a family, spread through it, which choose the hyperparameters for all
_PATTERNS = 4  # in which a family's errors move together; they hold most of the variance, and are scaled to all
_LEAST_INPUT = 0.02  # of its median: an input that enters by its logarithm counts as at least this
_LEAST_FOR_NOISE = 8  # fewer runs cannot tell noise from what the inputs do
_COST = itemgetter(0)
# A fitted process is surer than it should be, so its standard deviation is widened by this factor. It is empirical:
# `scripts/compare_methods.py` shows how often the intervals then hold the true pf.
_STD_INFLATION = 1.5
_RECENT_RUNS = 16  # four default batches, which lie near the limit state and show how rough the output is there

# The ranges of the hyperparameters' logarithms. Inputs are in standard deviations, and the output has variance 1.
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


class Hyperparameters(NamedTuple):
    kernel: Kernel
    warping: Warping
    curvatures: Floats | None
    """If the inputs enter by their logarithms, as suits a power law; see `Coordinates.curvatures`."""
    theta: Floats
    """Logarithms of the length scales, of the weight of a linear term, and of the nugget."""


class _Solved(NamedTuple):
    inverse: Floats
    """Of the Cholesky factor."""
    weights: Floats
    loadings: Floats


@dataclass(frozen=True, eq=False)
class Process(WarpedRuns):
    """Of one output, or of a family whose columns share their hyperparameters. All its values are warped."""

    hyperparameters: Hyperparameters

    @cached_property
    def _centre(self) -> Floats:
        return np.asarray(self._unexplained.mean(axis=0))

    def _prior_mean(self, x: Floats) -> Floats:
        return self._centre + self._explained(x)

    def _inputs(self, x: Floats) -> Floats:
        return _bent(self.coarse.inputs(x), self.hyperparameters)

    @cached_property
    def _solved(self) -> _Solved:
        inverse = inverse_factor(self._prior(self.x, self.x), self._nugget)
        whitened = inverse @ (self.y - self._prior_mean(self.x))
        # `whitened` holds each run's error as predicted from those before it. A fitted process is surer than it
        # should be, the more so where the output is rougher near the limit state, which the latest runs show.
        overall, recent = (
            (whitened**2).sum(axis=0) / max(len(self.y) - 2, 1),
            (whitened[-_RECENT_RUNS:] ** 2).mean(axis=0),
        )
        stds = _STD_INFLATION * np.sqrt(np.maximum(overall, recent))
        return _Solved(inverse, inverse.T @ whitened, loadings_of(whitened / np.maximum(stds, 1e-300), stds))

    @property
    def loadings(self) -> Floats:
        """(patterns, columns). Each pattern's error has the covariance of `posterior`, and they are independent."""
        return self._solved.loadings

    def mean(self, x: Floats) -> Floats:
        """(points, columns), at the coordinates x."""
        theta, kernel, weights = self.hyperparameters.theta, self.hyperparameters.kernel, self._solved.weights
        points, runs = self._inputs(x), self._inputs(self.x)
        left, right = _distance_factors(points / np.exp(theta[:-2]), runs / np.exp(theta[:-2]))
        blocks = [kernel(np.abs(left[i : i + _BLOCK] @ right))[0] @ weights for i in range(0, len(x), _BLOCK)]
        trend = points @ (np.exp(theta[-2]) / runs.shape[1] * runs.T @ weights) + weights.sum(axis=0)
        return self._prior_mean(x) + trend + np.concatenate(blocks)

    def posterior(self, x: Floats, others: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean; and, before `loadings`, the variance and the covariance with the `others`.

        The nugget counts as common to all points: what was fitted as noise may be a jump, and not average out.
        """
        inverse, weights, _ = self._solved
        cross, between = np.hsplit(self._prior(x, np.vstack([self.x, others])), [len(self.x)])
        whitened = cross @ inverse.T
        prior = 2 + np.exp(self.hyperparameters.theta[-2]) * (self._inputs(x) ** 2).mean(axis=1)
        variance = np.maximum(prior - np.einsum("ij,ij->i", whitened, whitened), 0) + self._nugget
        covariance = between - whitened @ (inverse @ self._prior(self.x, others)) + self._nugget
        return self._prior_mean(x) + cross @ weights, variance, covariance

    def share_told(self, x: Floats) -> Floats:
        """Of the variance at each point, the share that a run there would remove."""
        return np.ones(len(x))

    def left_out(self) -> tuple[Floats, Floats]:
        """At each run, the mean and the standard deviation as the other runs predict them (Dubrule 1983)."""
        inverse, weights, loadings = self._solved
        precision = (inverse**2).sum(axis=0)[:, None]
        return self.y - weights / precision, np.linalg.norm(loadings, axis=0) / np.sqrt(precision)

    @property
    def _nugget(self) -> float:
        return float(np.exp(self.hyperparameters.theta[-1]))

    def _prior(self, a: Floats, b: Floats) -> Floats:
        """The covariance before any run: the kernel, a constant and a linear trend."""
        theta, a, b = self.hyperparameters.theta, self._inputs(a), self._inputs(b)
        lengths = np.exp(theta[:-2])
        covariance = self.hyperparameters.kernel(_squared_distances(a / lengths, b / lengths))[0]
        covariance += _with_ones(np.exp(theta[-2]) / a.shape[1] * a) @ _with_ones(b).T
        return covariance


def fit(
    x: Floats, y: Floats, coarse: Coarse, curvatures: Floats, earlier: Hyperparameters | None, search: bool
) -> Process:
    """Fit a process, starting from `earlier`. With `search`, or no `earlier`, try other kernels and warpings too."""
    columns, inputs = some_columns(y), coarse.inputs(x)
    tuned = partial(_tuned, x, inputs, y[:, columns], coarse.of_columns(columns))
    found = [tuned(earlier, _WARM_ITERATIONS)] if earlier else []
    if search or not earlier:
        start = np.r_[np.full(inputs.shape[1], _usual_log_length(inputs)), _FIRST_LOG_LINEAR, _FIRST_LOG_NUGGET]
        fresh = (earlier or Hyperparameters(KERNELS[0], unwarped, None, start))._replace(theta=start)
        found += [tuned(fresh._replace(kernel=kernel), _FRESH_ITERATIONS) for kernel in KERNELS]
        best = min(found, key=_COST)[1]
        others = [
            best._replace(warping=warping, curvatures=own)
            for own in ([None, curvatures] if curvatures.any() else [None])
            for warping in WARPINGS
            if warping is not best.warping or (own is None) != (best.curvatures is None)
        ]
        found += [tuned(other, _NEW_WARP_ITERATIONS) for other in others]
    best = min(found, key=_COST)[1]
    warp = best.warping(y)
    return Process(x, warp.forward(y)[0], warp, coarse, best)


def some_columns(y: Floats) -> Ints:
    """Those that choose the hyperparameters for all."""
    varying = np.flatnonzero(np.ptp(y, axis=0) > 0)
    places = np.unique(np.linspace(0, len(varying) - 1, _FITTED_COLUMNS).astype(int))
    return varying[places] if len(varying) else np.zeros(1, dtype=np.int64)


def loadings_of(scores: Floats, stds: Floats) -> Floats:
    """The patterns in which the runs' standardised errors move together, scaled to each column's `stds`."""
    _, sizes, patterns = np.linalg.svd(scores, full_matrices=False)
    loadings = sizes[:_PATTERNS, None] * patterns[:_PATTERNS]
    return np.asarray(loadings * stds / np.linalg.norm(loadings, axis=0).clip(1e-100))


def correlation_of(covariance: Floats) -> Floats:
    """Return the correlation matrix. The variances get a floor, since they are 0 at the runs."""
    std = np.sqrt(np.maximum(np.diag(covariance), 1e-9 * np.abs(covariance).max() + 1e-100))
    return np.clip(covariance / std / std[:, None], -1, 1)


def _usual_log_length(x: Floats) -> float:
    return float(np.log(3 * np.sqrt(x.shape[1])))


def _bent(x: Floats, hyperparameters: Hyperparameters) -> Floats:
    if (curvatures := hyperparameters.curvatures) is None:
        return x
    found = np.array(x)
    for axis in np.flatnonzero(curvatures):
        found[:, axis] = np.log(np.maximum(1 + curvatures[axis] * x[:, axis], _LEAST_INPUT)) / curvatures[axis]
    return found


def _tuned(
    x: Floats, inputs: Floats, y: Floats, coarse: Coarse, hyperparameters: Hyperparameters, iterations: int
) -> tuple[float, Hyperparameters]:
    """Optimise `theta` for one kernel and warping. The cost includes the warping's Jacobian, so warpings compare."""
    warped, log_slopes = (warp := hyperparameters.warping(y)).forward(y)
    warped = coarse.taken_from(x, warped, warp)
    spread = np.where(np.ptp(warped, axis=0) > 0, warped.std(axis=0), 1.0)
    nugget = _LOG_NUGGET if len(y) >= _LEAST_FOR_NOISE else (_LOG_NUGGET[0],) * 2
    arguments = (_bent(inputs, hyperparameters), (warped - warped.mean(axis=0)) / spread, hyperparameters.kernel)
    bounds, options = (
        [_LOG_LENGTHS] * inputs.shape[1] + [_LOG_LINEAR, nugget],
        {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-5},
    )
    result = scipy.optimize.minimize(
        _cost, hyperparameters.theta, arguments, "L-BFGS-B", jac=True, bounds=bounds, options=options
    )
    return result.fun + len(y) * np.log(spread).sum() - log_slopes.sum(), hyperparameters._replace(theta=result.x)


def _cost(theta: Floats, x: Floats, y: Floats, kernel: Kernel) -> tuple[float, Floats]:
    """The negative log likelihood with the variances profiled out, a weak prior on the lengths, and the gradient."""
    scaled, y = x / np.exp(theta[:-2]), y.reshape(len(x), -1)
    linear, nugget = np.exp(theta[-2:])
    correlation, slope = kernel(_squared_distances(scaled, scaled))
    products = linear / x.shape[1] * x @ x.T
    factor = inverse_factor(correlation + 1 + products, nugget)
    inverse = factor.T @ factor
    weights = inverse @ y
    variances = np.maximum((weights * y).sum(axis=0) / len(y), 1e-20)
    length_scores = (theta[:-2] - _usual_log_length(x)) / _LENGTH_PRIOR_STD
    cost = len(y) / 2 * np.log(variances).sum() - y.shape[1] * np.log(np.diag(factor)).sum()
    likelihood_gradient = y.shape[1] * inverse - weights @ (weights / variances).T
    sloped = likelihood_gradient * slope
    by_length = sloped.sum(axis=1) @ scaled**2 - np.einsum("ij,ij->j", scaled, sloped @ scaled)
    by_others = (likelihood_gradient * products).sum() / 2, nugget * np.trace(likelihood_gradient) / 2
    return cost + length_scores @ length_scores / 2, np.append(by_length + length_scores / _LENGTH_PRIOR_STD, by_others)


def _with_ones(x: Floats) -> Floats:
    return np.hstack([x, np.ones((len(x), 1))])


def _distance_factors(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Their product is the squared distances, but for a rounding that may make a 0 negative."""
    left = np.hstack([-2 * a, np.einsum("ij,ij->i", a, a)[:, None], np.ones((len(a), 1))])
    return left, np.vstack([b.T, np.ones(len(b)), (b * b).sum(axis=1)])


def _squared_distances(a: Floats, b: Floats) -> Floats:
    return np.abs(np.matmul(*_distance_factors(a, b)))


def inverse_factor(matrix: Floats, nugget: float) -> Floats:
    """The inverse of the Cholesky factor, with the nugget raised until there is one."""
    for jitter in nugget * 10.0 ** np.arange(12):
        factor, trouble = scipy.linalg.lapack.dpotrf(matrix + jitter * np.eye(len(matrix)), lower=True)
        if not trouble:
            return scipy.linalg.lapack.dtrtri(factor, lower=True)[0]
    raise np.linalg.LinAlgError("the covariance matrix is not positive definite")
