"""A limit state's second-order expansion at a most probable point."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.probability.points import fixed_normals
from cimrel.reliability.probability.quadratic_form import QuadraticForm

_FLAT = 1e-4  # a curvature below this moves a plane by under 0.001 within four standard deviations
_NEWTON_STEPS = 3  # each squares an error that starts at a few hundredths
_CLOSE_BY = 0.15  # of beta; the search itself came within a few hundredths


@dataclass(frozen=True, eq=False)
class Mpp:
    u: Floats
    gradient: Floats
    hessian: Floats
    converged: bool = True
    """False for a point on the limit state from which the search could not get on, as at a corner."""
    parabolic: bool = False
    """Whether only the curvature across alpha is kept, since the full quadratic has a branch that the model has not."""
    offset: float = 0
    """G over its slope at u. It is 0 unless u is a corner that this limit state does not bound."""

    @cached_property
    def slope(self) -> float:
        return float(np.linalg.norm(self.gradient))

    @cached_property
    def alpha(self) -> Floats:
        """Points towards failure."""
        return self.gradient / self.slope

    @cached_property
    def beta(self) -> float:
        """Negative where the origin fails."""
        return float(np.copysign(np.linalg.norm(self.u), self.alpha @ self.u))

    @cached_property
    def _moving(self) -> Ints:
        """The variables in the expansion. One year's limit state has few of them, and the algebra needs no others."""
        return np.flatnonzero((self.gradient != 0) | self.hessian.any(axis=0))

    @property
    def _among_moving(self) -> tuple[Ints, ...]:
        return np.ix_(self._moving, self._moving)

    def _embedded(self, columns: Floats) -> Floats:
        """From the moving variables to all."""
        full = np.zeros((len(self.u), *columns.shape[1:]))
        full[self._moving] = columns
        return full

    @cached_property
    def stiffness(self) -> tuple[Floats, Floats]:
        """1 + beta * curvature along each principal direction of its variables, ascending, and those as columns.

        All are positive at a local minimum of the distance; a negative one marks a saddle.
        """
        tangents = self._embedded(null_space(self.alpha[None, self._moving]))
        values, vectors = np.linalg.eigh(-self.beta / self.slope * tangents.T @ self.hessian @ tangents)
        return 1 + values, tangents @ vectors

    @cached_property
    def curvature(self) -> Floats:
        """The Hessian of the quadratic that stands for the limit state, over the slope."""
        across = np.eye(len(self.u)) - self.parabolic * np.outer(self.alpha, self.alpha)
        return np.asarray(across @ self.hessian @ across / self.slope)

    @property
    def is_curved(self) -> bool:
        return bool(np.abs(self.hessian).max() > _FLAT * self.slope)

    def polished(self) -> "Mpp":
        """The mpp of its own quadratic, by Newton's method; or itself, if that is not close by."""
        u, moving, curvature = self._embedded(self.u[self._moving]), self._moving, self.curvature[self._among_moving]
        for _ in range(_NEWTON_STEPS):
            slope = self.alpha[moving] + curvature @ (u - self.u)[moving]
            multiplier = slope @ u[moving] / (slope @ slope)
            matrix = np.block([[np.eye(len(moving)) - multiplier * curvature, -slope[:, None]], [slope[None], 0]])
            misfit = np.r_[u[moving] - multiplier * slope, self.quadratic(u[None])]
            u[moving] -= np.linalg.lstsq(matrix, misfit, 1e-3)[0][:-1]
        if not np.linalg.norm(u - self.u) < _CLOSE_BY * max(abs(self.beta), 1):
            return replace(self, offset=0)
        return replace(self, u=u, gradient=self.gradient + self.hessian @ (u - self.u), offset=0)

    def quadratic(self, u: Floats) -> Floats:
        """That quadratic at the points u."""
        offsets = u[:, self._moving] - self.u[self._moving]
        slopes = self.alpha[self._moving] + offsets @ self.curvature[self._among_moving] / 2
        return np.asarray(self.offset + np.einsum("ij,ij->i", slopes, offsets))

    def far_side(self, origin_fails: bool) -> tuple[QuadraticForm, Floats]:
        """The quadratic, positive where the origin's state ends, in its eigenvectors; and those as columns
        (Yoo, Lee and Cho, eqs. 7 to 10)."""
        values, own = np.linalg.eigh(self.curvature[self._among_moving])
        vectors = self._embedded(own)
        linear = vectors.T @ (self.alpha - self.curvature @ self.u)
        form = QuadraticForm(values / 2, linear, float(self.quadratic(np.zeros((1, len(self.u))))[0]))
        return -form if origin_fails else form, vectors

    def far_side_sample(self, origin_fails: bool, size: int) -> tuple[Floats, Floats]:
        """Points all over the quadratic's far side, and weights that add up to 1."""
        form, vectors = self.far_side(origin_fails)
        # Tilting by exp(s Q) keeps the variables normal, and puts them on the limit state.
        s = (form.saddle_point() or 0.0) if form.constant + form.squares.sum() < 0 else 0.0
        variance = 1 / (1 - 2 * s * form.squares)
        # Turned into the eigenvectors, so that the points do not depend on LAPACK's choice of those.
        u, own = fixed_normals(len(self.u), size).copy(), vectors[self._moving]
        y = s * form.linear * variance + np.sqrt(variance) * (u[:, self._moving] @ own)
        u[:, self._moving] = y @ own.T
        weights = np.exp(-s * np.abs(form(y))) * (form(y) > 0)
        return u, weights / max(weights.sum(), 1e-300)
