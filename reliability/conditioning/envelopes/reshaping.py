"""Move and stretch each normal density of an envelope, so that the largest ratio of the posterior to it is least."""

import numpy as np
import scipy
from scipy.special import logsumexp, softmax

from cimrel.reliability.arrays import Floats
from cimrel.reliability.conditioning.envelopes.modes import joined
from cimrel.reliability.probability.mixture import Mixture

_MOST_AXES = 40  # with more, a few thousand points cannot place a covariance
_POINTS_PER_AXIS = 20  # a mode with fewer keeps its shape
_SOFTNESS = 0.3  # of the largest log ratio, so that it has a slope
_WIDER = 1.05  # than the points ask for, since there may be others beyond them


def can_reshape(density: Mixture) -> bool:
    return 0 < density.axes.shape[1] <= _MOST_AXES


def reshaped(density: Mixture, u: Floats, log_likelihoods: Floats) -> Mixture:
    """Along its own axes, to cover these points."""
    owners, parts, log_bounds = density.belonging(u, np.ones(len(u))).argmax(axis=1), [], []
    for mode, (mean, scales, axes) in enumerate(zip(density.means, density.scales, density.axes, strict=True)):
        own, is_axis = u[owners == mode], axes.any(axis=1)
        part = Mixture(np.ones(1), mean[None], scales[None, np.r_[True, is_axis]], axes[None, is_axis])
        if len(own) >= _POINTS_PER_AXIS * is_axis.sum() > 0:
            part = _covering(part, own, log_likelihoods[owners == mode] + part.log_weights(own))
        parts.append(part)
        log_bounds.append(np.max(log_likelihoods[owners == mode] + part.log_weights(own), initial=-np.inf))
    return joined(parts, log_bounds)


def _covering(normal: Mixture, u: Floats, log_ratios: Floats) -> Mixture:
    """The new density is standard normal in A y - b, where the old one is in y. The problem is convex in A and b."""
    frame = normal.scales[0, 1:, None] * normal.axes[0]
    y, count = (u - normal.means[0]) @ normal.axes[0].T / normal.scales[0, 1:], len(frame)
    log_posterior, with_ones = log_ratios - (y**2).sum(axis=1) / 2, np.column_stack([y, -np.ones(len(y))])

    def cost(flat: Floats) -> tuple[float, Floats]:
        matrix = flat.reshape(count, count + 1)
        scores = with_ones @ matrix.T
        logs = (log_posterior + (scores**2).sum(axis=1) / 2) / _SOFTNESS
        gradient = (scores.T * softmax(logs)) @ with_ones
        gradient[:, :-1] -= np.linalg.pinv(matrix[:, :-1]).T
        return _SOFTNESS * logsumexp(logs) - np.linalg.slogdet(matrix[:, :-1])[1], gradient.ravel()

    whitening = np.linalg.pinv(np.linalg.cholesky(np.atleast_2d(np.cov(y.T)) + np.eye(count)))
    start = np.column_stack([whitening, whitening @ y.mean(axis=0)]).ravel()
    found = scipy.optimize.minimize(cost, start, jac=True, method="L-BFGS-B", options={"maxiter": 100, "ftol": 1e-5})
    matrix = found.x.reshape(count, count + 1)
    factor = np.linalg.pinv(matrix[:, :-1])
    _, scales, axes = np.linalg.svd(factor.T @ frame, full_matrices=False)
    mean = normal.means[0] + factor @ matrix[:, -1] @ frame
    return Mixture(np.ones(1), mean[None], np.r_[1, _WIDER * scales][None], axes[None])
