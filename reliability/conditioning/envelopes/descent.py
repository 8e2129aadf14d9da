"""Gauss-Newton searches, many at once, for the least of |u - a|**2 + |errors(u) - b|**2 and the stds' logarithms.

With a and b at 0, each ends at a mode of the posterior. With random ones, each ends at a point that lies about as far
out in the posterior as they are long (randomised maximum likelihood; Oliver, He and Reynolds 1996).
"""

from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.conditioning.envelopes.likelihood import Likelihood, log_likelihood

_DIFFERENCE = 1e-4  # a model's values may have only eight digits
_JUMP = 3.0  # where the slopes to either side differ by this factor, the larger has met a jump
_FRACTIONS = 0.5 ** np.arange(0, 16, 1.5)  # of a step, which are all tried at once
_LONGEST_STEP = 3.0  # along any axis; further off, a linear guess says nothing
_CORRECTIONS = 4  # each gains about a digit
_MOST_STEPS = 40  # at the longest step, far more than it takes to cross standard normal space
_SETTLED = 1e-3  # a step that gains less in log density is the last


class Aims(NamedTuple):
    """A row for each search."""

    u: Floats
    errors: Floats

    def take(self, rows: Ints) -> "Aims":
        return Aims(self.u[rows], self.errors[rows])


def descended(likelihood: Likelihood, starts: Floats, aims: Aims, axes: Floats) -> tuple[Floats, Floats]:
    """The ends, and their log densities. The searches move only along the orthonormal `axes`."""
    u, logs = starts.copy(), _log_densities(likelihood, starts[:, None], aims)[:, 0]
    moving = np.flatnonzero(np.isfinite(logs))
    for _ in range(_MOST_STEPS if len(axes) else 0):
        if not len(moving):
            break
        trials = _trials(likelihood, u[moving], aims.take(moving), axes)
        found = _log_densities(likelihood, trials, aims.take(moving))
        best, gains = trials[np.arange(len(moving)), found.argmax(axis=1)], found.max(axis=1) - logs[moving]
        u[moving[gains > 0]], logs[moving[gains > 0]] = best[gains > 0], found.max(axis=1)[gains > 0]
        moving = moving[gains > _SETTLED]
    return u, logs


def linearised(likelihood: Likelihood, u: Floats, axes: Floats) -> tuple[Floats, Floats, Floats]:
    """The errors, their Jacobians (points, readings, axes), and the gradients of the stds' summed logarithms."""
    errors, log_stds = likelihood.errors(u[:, None] + _DIFFERENCE * np.vstack([np.zeros(u.shape[1]), axes, -axes]))
    return errors[:, 0], _slopes(errors).swapaxes(1, 2), _slopes(log_stds)


def _slopes(values: Floats) -> Floats:
    """From the values at the centre, ahead along each axis, and behind along each."""
    with np.errstate(all="ignore"):
        ahead, behind = np.split(np.nan_to_num(values[:, 1:] - values[:, :1], nan=1e100).clip(-1e100, 1e100), 2, axis=1)
    smaller = np.where(np.abs(ahead) < np.abs(behind), ahead, -behind)
    is_smooth = np.maximum(np.abs(ahead), np.abs(behind)) < _JUMP * np.abs(smaller)
    return np.asarray(np.where(is_smooth, (ahead - behind) / 2, smaller) * (np.abs(smaller) < 1e100) / _DIFFERENCE)


def _log_densities(likelihood: Likelihood, u: Floats, aims: Aims) -> Floats:
    """Of (searches, trials, dimension)."""
    errors, log_stds = likelihood.errors(u)
    return log_likelihood(errors - aims.errors[:, None], log_stds) - ((u - aims.u[:, None]) ** 2).sum(axis=2) / 2


def _trials(likelihood: Likelihood, u: Floats, aims: Aims, axes: Floats) -> Floats:
    """(searches, trials, dimension): fractions of each one's step, and each of those corrected.

    A sharp reading makes a narrow, bent valley, which a straight step leaves. Corrections lead back into it.
    """
    errors, jacobians, gradients = linearised(likelihood, u, axes)
    left, slopes, right = np.linalg.svd(jacobians, full_matrices=False)

    def against(errors: Floats) -> Floats:
        return -((errors @ left) * (slopes / (1 + slopes**2))[:, None]) @ right

    pull = ((u - aims.u) @ axes.T + gradients)[:, None]
    resisted = (pull @ right.swapaxes(1, 2) * (1 - 1 / (1 + slopes**2))[:, None]) @ right
    step = against((errors - aims.errors)[:, None]) - pull + resisted
    steps = _FRACTIONS[:, None] * step / np.maximum(np.abs(step).max(axis=2, keepdims=True) / _LONGEST_STEP, 1)
    foreseen, trials = errors[:, None] + steps @ jacobians.swapaxes(1, 2), [u[:, None] + steps @ axes]
    for _ in range(_CORRECTIONS):
        found, log_stds = likelihood.errors(trials[-1])
        has_value = np.isfinite(log_likelihood(found, log_stds))[..., None]
        trials.append(trials[-1] + against(np.where(has_value, found - foreseen, 0)) @ axes)
    return np.hstack([trials[0], trials[-1]])
