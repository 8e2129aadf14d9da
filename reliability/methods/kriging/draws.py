"""Functions that an output may be, given the runs so far.

Each draw is one function of the model's inputs, so its errors at all uses and samples are as correlated as the process
says. It is drawn jointly at a few *anchors*, and carried to any other point by the covariance with those. There it is
scaled to the process's own variance, so that what the anchors do not explain counts as correlated, and not as absent.

A wide model's error is mostly independent from point to point, and its remainder stands for that part. So its draws
have only the leading patterns of the error among all candidates, and are not scaled.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from cimrel.reliability.arrays import Floats
from cimrel.reliability.methods.kriging.classifier import Classifier
from cimrel.reliability.methods.kriging.surrogate import Fitted
from cimrel.reliability.methods.kriging.wide import WideProcess

_MOST_ANCHORS = 40  # each costs a prediction as much as a run does
_WIDE_PATTERNS = 8  # those that follow are so even that they average out in pf
_EXPLAINED = 0.02  # no further anchor is needed once every candidate has less of its variance left than this
_BLOCK = 1024  # points at once, whose covariances then stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Draws:
    process: Fitted | Classifier
    anchors: Floats
    whitening: Floats
    """Takes covariances with the anchors to those with independent standard normal variables."""
    normals: Floats
    """(draws, patterns, anchors). The first draw is 0, which gives the mean."""

    @staticmethod
    def of(process: Fitted | Classifier, candidates: Floats, count: int, rng: np.random.Generator) -> "Draws":
        """The mean and `count` draws, in opposite pairs. Earlier `candidates` are preferred as anchors."""
        _, variance, covariance = process.posterior(candidates, candidates)
        if isinstance(process, WideProcess):
            anchors, whitening = candidates, _leading_patterns(covariance)
            half = _with_exact_moments(rng.standard_normal((count // 2, len(process.loadings), whitening.shape[1])))
        else:
            np.fill_diagonal(covariance, variance)
            rows, factor = _pivoted_cholesky(covariance, np.linspace(1, 0.3, len(candidates)))
            anchors = candidates[rows]
            whitening = scipy.linalg.solve_triangular(factor, np.eye(len(rows)), lower=True).T
            half = rng.standard_normal((count // 2, len(process.loadings), len(rows)))
        return Draws(process, anchors, whitening, np.concatenate([0 * half[:1], half, -half]))

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean, (points, columns), and the errors before the loadings, (draws, points, patterns)."""
        means, (draws, patterns, anchors) = [], self.normals.shape
        features = np.empty((len(x), anchors))
        for block in (slice(first, first + _BLOCK) for first in range(0, len(x), _BLOCK)):
            mean, variance, covariance = self.process.posterior(x[block], self.anchors)
            own = covariance @ self.whitening
            if not isinstance(self.process, WideProcess):
                own *= np.sqrt(variance / np.einsum("ij,ij->i", own, own).clip(1e-200))[:, None]
            features[block] = own
            means.append(mean)
        errors = self.normals.reshape(-1, anchors) @ features.T
        return np.concatenate(means), errors.reshape(draws, patterns, len(x)).swapaxes(1, 2)


def _leading_patterns(covariance: Floats) -> Floats:
    """(candidates, patterns), each over the root of its variance. A pattern's largest entry is positive."""
    variances, patterns = (each[..., -_WIDE_PATTERNS:] for each in np.linalg.eigh(covariance))
    signs = np.sign(patterns[np.abs(patterns).argmax(axis=0), np.arange(len(variances))])
    return np.asarray(patterns * signs / np.sqrt(variances.clip(1e-8 * variances[-1] + 1e-100)))


def _with_exact_moments(normals: Floats) -> Floats:
    """(draws, ...), as nearly uncorrelated and of variance 1 as so many draws can be.

    A wide model's error falls only with the root of its runs. So chance in its estimate would cost dozens of them.
    """
    flat = normals.reshape(len(normals), -1)
    left, _, right = np.linalg.svd(flat, full_matrices=False)
    return np.asarray(left @ right * max(flat.shape) ** 0.5).reshape(normals.shape)


def _pivoted_cholesky(covariance: Floats, priority: Floats) -> tuple[list[int], Floats]:
    """Rows that explain most of all the others, and the Cholesky factor of their covariance."""
    variances, left = np.diag(covariance), np.diag(covariance).copy()
    rows, factor = list[int](), np.zeros((len(covariance), _MOST_ANCHORS))
    while len(rows) < _MOST_ANCHORS and (shares := left / variances * priority).max() > _EXPLAINED:
        row = int(np.argmax(shares))
        column = (covariance[row] - factor @ factor[row]) / np.sqrt(left[row])
        factor[:, len(rows)], left = column, left - column**2
        rows.append(row)
    return rows, np.tril(factor[rows, : len(rows)])
