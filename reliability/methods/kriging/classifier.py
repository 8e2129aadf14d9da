"""The boundary of collapse, learned from calls that say only on which side of it they lie.

It is a Gaussian process classifier with a probit likelihood, fitted by expectation propagation (Rasmussen and Williams
2006, sections 3.6 and 5.5.2). Its latent function is positive where the model collapses, and serves as an output.

Signs alone carry little information, so the prior holds what is known of collapse. The latent function is -1 at an
origin, a call that did not collapse, and is linear along each ray from there: if a point collapses, so do those beyond
it. The function is the sum of a plane, of a *bend* that depends on the ray's direction, and of a multiple of the
*strain*: how far the output that best tells the collapses from the other runs has moved from its value at the origin.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import erfcx, log_ndtr

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.methods.kriging.process import Process
from cimrel.reliability.methods.kriging.warping import Warp
from cimrel.reliability.methods.kriging.wide import WideProcess

# The hyperparameters are logarithms: of each input's weight in the plane, of the strain's, of the bend's, of the
# bend's angle, and of the sharpness. The priors are empirical, and weak but for the last.
_LOG_RANGE = (-7.0, 2.0)
_LOG_ANGLE = (-1.0, 1.0)
_LOG_SHARPNESS = (0.0, 7.0)  # from a solver that gives up at random, to a boundary that is sharp to a thousandth
_USUAL_DISTANCE = 3.0  # the prior's distance to the boundary, in standard deviations
_USUAL_BEND = 0.1  # the prior's size of the bend, relative to the plane
_PRIOR_STD = 2.0  # of each log hyperparameter but the angle
_ANGLE_PRIOR_STD = 0.5  # of the log angle

# Expectation propagation (EP) replaces each call's likelihood by a Gaussian, its *site*.
_MAX_EP_SWEEPS = 60  # a sweep updates all sites at once; from a warm start a few suffice
_DAMPING = 0.5  # the share of each update that is applied, since close sites overshoot when updated together
_EP_TOLERANCE = 3e-3  # EP stops when a sweep changes less than this, in posterior standard deviations
_ITERATIONS = 10  # L-BFGS evaluations for a fit; few, since it starts from the last round's optimum
_DIFFERENCE = 1e-5  # the finite-difference step for the prior's derivatives by the hyperparameters

Features = Callable[[Floats], Floats]
"""Maps coordinates (points, inputs) to (points, inputs + 1): the offsets from the origin, and then the strain."""


class _Posterior(NamedTuple):
    sites: Floats
    """(2, calls): the precision of each call's Gaussian stand-in for its likelihood, and that times its mean."""
    weights: Floats
    whitening: Floats
    log_evidence: float


@dataclass(frozen=True, eq=False)
class Classifier:
    """A fitted classifier. It has the prediction methods of `Process`, applied to its latent function."""

    features: Features
    calls: Floats
    """The features of the calls that it was fitted to."""
    offset: float
    theta: Floats
    fitted: _Posterior
    warp = Warp()
    loadings = np.ones((1, 1))

    def mean(self, x: Floats) -> Floats:
        return (self.offset + _prior(self.features(x), self.calls, self.theta) @ self.fitted.weights)[:, None]

    def posterior(self, x: Floats, others: Floats) -> tuple[Floats, Floats, Floats]:
        points, further = self.features(x), self.features(others)
        cross, bend = _prior(points, self.calls, self.theta), np.exp(self.theta[-3])
        whitened = cross @ self.fitted.whitening.T
        prior = ((points * np.exp(self.theta[:-3])) ** 2).sum(axis=1) + bend**2 * (points[:, :-1] ** 2).sum(axis=1)
        variance = np.maximum(prior - (whitened**2).sum(axis=1), 0) + _noise(self.theta)
        explained = whitened @ (self.fitted.whitening @ _prior(self.calls, further, self.theta))
        covariance = _prior(points, further, self.theta) - explained + _noise(self.theta)
        return (self.offset + cross @ self.fitted.weights)[:, None], variance, covariance

    def share_told(self, x: Floats) -> Floats:
        """Of the variance at each point, the share that its sign would remove: little where the sign is expected."""
        mean, variance, _ = self.posterior(x, x[:1])
        z = (mean[:, 0] / np.sqrt(variance)).clip(-20, 20)
        return 2 / np.pi / (erfcx(z / np.sqrt(2)) * erfcx(-z / np.sqrt(2)))


def fit_classifier(
    x: Floats,
    collapsed: Bools,
    outputs: Sequence[Process | WideProcess],
    earlier: Classifier | None,
    summary: Callable[[Floats], Floats],
) -> Classifier:
    """`outputs` are the model's other processes. `earlier` was fitted to the first of the calls.

    The plane and the bend lie in the `summary` of the coordinates.
    """
    inputs = summary(x).shape[1]
    signs = np.where(collapsed, 1.0, -1.0)
    offset = 1.0 if collapsed.all() else -1.0
    features = _features(x, collapsed, outputs, summary)
    calls = features(x)
    plane = -np.log(_USUAL_DISTANCE * np.sqrt(inputs))
    usual = np.r_[np.full(inputs, plane), 0, np.log(_USUAL_BEND / _USUAL_DISTANCE), 0, _LOG_SHARPNESS[1]]
    spread = np.r_[np.full(inputs + 2, _PRIOR_STD), _ANGLE_PRIOR_STD, _PRIOR_STD]
    sites = np.zeros((2, len(x)))
    if earlier:
        sites[:, : len(earlier.calls)] = earlier.fitted.sites

    def noisy_prior(theta: Floats) -> Floats:
        return _prior(calls, calls, theta) + _noise(theta) * np.eye(len(x))

    def cost(theta: Floats) -> tuple[float, Floats]:
        """The negative log posterior of `theta`, and its gradient. It updates `sites`, as the next warm start."""
        prior = noisy_prior(theta)
        prior_scores = (theta - usual) / spread
        found = _expectation_propagation(prior, offset, signs, sites)
        sites[:] = found.sites
        evidence_gradient = np.outer(found.weights, found.weights) - found.whitening.T @ found.whitening
        slopes = [
            (evidence_gradient * (noisy_prior(theta + step) - prior)).sum() / 2
            for step in _DIFFERENCE * np.eye(len(theta))
        ]
        gradient = prior_scores / spread - np.array(slopes) / _DIFFERENCE
        return prior_scores @ prior_scores / 2 - found.log_evidence, gradient

    bounds = [_LOG_RANGE] * (inputs + 2) + [_LOG_ANGLE, _LOG_SHARPNESS]
    options = {"maxfun": _ITERATIONS, "ftol": 1e-3}
    start = earlier.theta if earlier else usual
    theta = scipy.optimize.minimize(cost, start, method="L-BFGS-B", jac=True, bounds=bounds, options=options).x
    return Classifier(
        features, calls, offset, theta, _expectation_propagation(noisy_prior(theta), offset, signs, sites)
    )


def _features(
    x: Floats, collapsed: Bools, outputs: Sequence[Process | WideProcess], summary: Callable[[Floats], Floats]
) -> Features:
    """Build the feature map. Its origin is the call that is nearest the median while well clear of all collapses."""
    clearance = scipy.spatial.distance.cdist(x, x[collapsed]).min(axis=1) / (1 + np.linalg.norm(x, axis=1))
    origin = x[[np.argmax(clearance)]]

    def changes(points: Floats) -> Floats:
        return np.hstack([0 * points[:, :1], *(each.mean(points) - each.mean(origin) for each in outputs)])

    seen = changes(x)
    apart = np.abs((collapsed - collapsed.mean()) @ seen) / seen.std(axis=0).clip(1e-100)

    def strain(points: Floats) -> Floats:
        return changes(points)[:, apart.argmax()]

    at_collapse = np.abs(strain(x[collapsed])).mean().clip(np.abs(strain(x)).mean() + 1e-100)
    return lambda points: np.column_stack([summary(points - origin), strain(points) / at_collapse])


def _prior(a: Floats, b: Floats, theta: Floats) -> Floats:
    """The prior covariance between two sets of features: that of the plane and the strain, plus that of the bend."""
    bend, angle, _ = np.exp(theta[-3:])
    weights = np.exp(2 * theta[:-3])
    lengths = np.outer(np.linalg.norm(a[:, :-1], axis=1), np.linalg.norm(b[:, :-1], axis=1))
    cosines = a[:, :-1] @ b[:, :-1].T / np.maximum(lengths, 1e-100)
    return (a * weights) @ b.T + bend**2 * lengths * np.exp((cosines - 1) / angle**2)


def _noise(theta: Floats) -> float:
    return float(np.exp(-2 * theta[-1]))


def _expectation_propagation(prior: Floats, offset: float, signs: Floats, sites: Floats) -> _Posterior:
    for _ in range(_MAX_EP_SWEEPS):
        precision, shift = sites
        root = np.sqrt(precision)
        factor = scipy.linalg.cholesky(np.eye(len(root)) + root[:, None] * prior * root, lower=True)
        whitening = scipy.linalg.solve_triangular(factor, np.diag(root), lower=True)
        explained = whitening @ prior
        weights = shift - whitening.T @ (explained @ shift)
        mean, variance = prior @ weights, np.maximum(np.diag(prior) - (explained**2).sum(axis=0), 1e-12)
        # The cavity: what all other calls say of the latent function at each call.
        cavity_variance = 1 / np.maximum(1 / variance - precision, 1 / np.diag(prior))
        cavity_mean = cavity_variance * (mean / variance - shift)
        matched, log_likelihoods = _matched_sites(cavity_mean, cavity_variance, offset, signs)
        change = matched - sites
        if (abs(change[1] - change[0] * mean) * np.sqrt(variance) + abs(change[0]) * variance).max() < _EP_TOLERANCE:
            break
        sites = sites + _DAMPING * change
    gain = 1 + precision * cavity_variance
    quadratic = (precision * cavity_mean**2 - 2 * shift * cavity_mean - shift**2 * cavity_variance) / gain
    log_evidence = (log_likelihoods - np.log(np.diag(factor)) + (shift * mean + np.log(gain) + quadratic) / 2).sum()
    return _Posterior(sites, weights, whitening, float(log_evidence))


def _matched_sites(mean: Floats, variance: Floats, offset: float, signs: Floats) -> tuple[Floats, Floats]:
    """The sites that give each cavity the moments that its call's sign would; and the signs' log likelihoods."""
    z = signs * (offset + mean) / np.sqrt(variance)
    hazard = np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))
    removed = np.clip(hazard * (z + hazard), 0, 1 - 1e-4)  # the share of the variance
    slope, curvature = signs * hazard / np.sqrt(variance), removed / variance
    return np.array([curvature, slope + mean * curvature]) / (1 - removed), log_ndtr(z)
