"""The standard normal probability of a polyhedron {normals @ u > offsets}, however small or degenerate.

Variables are separated as by Genz (1992), with dependent constraints folded into the last variable that they
involve (Genz and Kwong 2000), and tilted exponentially (Botev 2017), which bounds the relative error in the tail.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from cimrel.reliability.arrays import Floats, Ints

_DEPENDENT = 1e-7  # a unit normal with less than this outside the others' span adds no dimension: sqrt(rounding)


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """With u = w @ basis, constraint i reads rows[i] @ w > offsets[i], and ends at the variable last[i]."""

    basis: Floats
    rows: Floats
    offsets: Floats
    last: Ints
    tilt: Floats

    def sample(self, uniforms: Floats) -> tuple[Floats, Floats]:
        """Points u within the span of the normals, and weights whose mean is the probability."""
        w, log_weights = np.zeros((len(uniforms), len(self.basis)), order="F"), np.zeros(len(uniforms))
        for k, shift in enumerate(self.tilt):
            rows, offsets = self.rows[self.last == k], self.offsets[self.last == k]
            limits = (offsets - w[:, :k] @ rows[:, :k].T) / rows[:, k] - shift
            low = limits[:, rows[:, k] > 0].max(axis=1)
            high = limits[:, rows[:, k] < 0].min(axis=1, initial=np.inf)
            draw, log_mass = _truncated(low, high, uniforms[:, k])
            w[:, k] = draw + shift
            log_weights += log_mass + shift * (shift / 2 - w[:, k])
        return w @ self.basis, np.exp(log_weights)


def nearest_point(normals: Floats, offsets: Floats) -> tuple[Floats, Floats] | None:
    """The polyhedron's point nearest the origin, and its multipliers; None if it is empty or beyond reach."""
    matrix, target = np.vstack([normals.T, offsets]), np.r_[np.zeros(normals.shape[1]), 1]
    solution, residual = optimize.nnls(matrix, target, maxiter=100 * len(offsets))
    if residual < 1 / 38:  # the residual is 1 / sqrt(1 + distance**2)
        return None
    multipliers = solution / residual**2
    return multipliers @ normals, multipliers


def separated(normals: Floats, offsets: Floats, multipliers: Floats) -> Polyhedron:
    """Constraints that bind at the nearest point come first; among them, the least likely to hold."""
    remainder, basis, pivots = normals.copy(), list[Floats](), []
    slack, last = offsets.astype(float), np.zeros(len(offsets), dtype=np.int64)
    while (free := (lengths := np.linalg.norm(remainder, axis=1)) > _DEPENDENT).any():
        binding = free & (multipliers > 0)
        score = np.where(binding if binding.any() else free, slack / np.maximum(lengths, _DEPENDENT), -np.inf)
        pivot = int(np.argmax(score))
        last[free] = len(basis)
        basis.append(remainder[pivot] / lengths[pivot])
        pivots.append(pivot)
        along = remainder @ basis[-1]
        slack = slack - along * hazard(score[pivot])
        remainder = np.where(free[:, None], remainder - np.outer(along, basis[-1]), 0)
    rows = normals @ np.transpose(basis)
    diagonal = rows[pivots, range(len(pivots))]
    tilt = _minimax_tilt(
        np.tril(rows[pivots]) / diagonal[:, None], offsets[pivots] / diagonal, multipliers[pivots] * diagonal
    )
    return Polyhedron(np.array(basis), rows, offsets, last, tilt)


def hazard(t: Floats) -> Floats:
    """The mean of a standard normal variable above t."""
    with np.errstate(over="ignore"):
        return np.asarray(np.sqrt(2 / np.pi) / special.erfcx(t / np.sqrt(2)))


def _minimax_tilt(triangle: Floats, offsets: Floats, pull: Floats) -> Floats:
    """Botev's saddle-point equations by damped Newton steps. Any tilt leaves the estimate unbiased."""
    coupling = triangle @ triangle.T - np.eye(len(offsets))

    def mismatch(guess: Floats) -> Floats:
        return np.asarray(guess - hazard(offsets - coupling @ guess))

    for _ in range(40):
        residual = mismatch(pull)
        if np.abs(residual).max() < 1e-6:
            break
        mean = pull - residual
        slope = np.clip(mean * (mean - offsets + coupling @ pull), 0, 1 - 1e-9)
        step = np.linalg.lstsq(np.eye(len(offsets)) + slope[:, None] * coupling, residual)[0]
        trials = (pull - step / 2**halvings for halvings in range(20))
        better = next((trial for trial in trials if np.linalg.norm(mismatch(trial)) < np.linalg.norm(residual)), None)
        if better is None:
            break
        pull = better
    return np.asarray(pull @ triangle - pull)


def _truncated(low: Floats, high: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
    """Standard normal draws between the limits, and the log of the mass there; -inf where there is none."""
    flip = low + high > 0  # work in the lower tail, where the logarithm keeps its digits
    near, far = np.where(flip, -low, high), np.where(flip, -high, low)
    log_near = special.log_ndtr(near)
    with np.errstate(all="ignore"):
        share = np.where(high > low, -np.expm1(special.log_ndtr(far) - log_near), 0)
        draw = special.ndtri_exp(log_near + np.log1p(-share * np.where(flip, uniforms, 1 - uniforms)))
        return np.where(share > 0, np.where(flip, -draw, draw), 0), log_near + np.log(share)
