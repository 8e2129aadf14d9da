"""The generalized chi-squared distribution: a quadratic function of standard normal variables."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from cimrel.reliability.arrays import Floats

# A double-exponential rule along the ray, long enough for an integrand that decays slowly.
_GRID = np.arange(-4, 80, 0.05)
_DISTANCES = np.exp(_GRID - np.exp(-_GRID))
_WEIGHTS = 0.05 * _DISTANCES * (1 + np.exp(-_GRID))
_NEGLIGIBLE = 1e-17  # terms below rounding end the sum


@dataclass(frozen=True, eq=False)
class QuadraticForm:
    """Q = sum(squares * y**2 + linear * y) + constant. `squares` may have any signs, and zeros."""

    squares: Floats
    linear: Floats
    constant: float

    def __neg__(self) -> "QuadraticForm":
        return QuadraticForm(-self.squares, -self.linear, -self.constant)

    def __call__(self, y: Floats) -> Floats:
        return np.asarray(y**2 @ self.squares + y @ self.linear + self.constant)

    def exceeds_zero(self) -> float:
        """P(Q > 0), by inverting the moment generating function along a ray from its saddle point.

        This replaces eqs. 12 to 16 of Yoo, Lee and Cho, which divide by the eigenvalues. On a vertical ray the
        integrand oscillates and decays slowly; tilted by pi/8 to one side, it decays exponentially.
        """
        if self.constant + self.squares.sum() > 0:
            return 1 - (-self).exceeds_zero()
        saddle = self.saddle_point()
        if saddle is None:
            return 0.0
        shrink = 1 - 2 * self.squares * saddle
        width = (np.sum(2 * self.squares**2 / shrink**2 + self.linear**2 / shrink**3) + saddle**-2) ** -0.5
        terms = min((self._ray(saddle, width, tilt) for tilt in (-1, 1)), key=lambda ray: np.abs(ray).sum())
        scale = np.exp(self.cumulant(np.array([saddle]))[0]) / saddle
        return float(np.clip(scale * width * terms.imag.sum() / np.pi, 0, 1))

    def cumulant(self, s: Floats) -> Floats:
        """log E[exp(s Q)]."""
        shrink = 1 - 2 * s[:, None] * self.squares
        return np.asarray(self.constant * s + ((s[:, None] * self.linear) ** 2 / shrink - np.log(shrink)).sum(1) / 2)

    def saddle_point(self) -> float | None:
        """Where E[exp(s Q)] / s is least; None if Q cannot be positive."""

        def slope(s: float) -> float:
            shrink = 1 - 2 * self.squares * s
            terms = self.squares / shrink + self.linear**2 * s * (1 - self.squares * s) / shrink**2
            return float(self.constant + terms.sum() - 1 / s)

        size = np.sqrt(np.sum(self.linear**2 + 2 * self.squares**2))
        if size == 0:
            return None
        top = (1 - 1e-12) / max(2 * self.squares.max(), 1e-12 * size)
        bottom = 1e-3 / (size + abs(self.constant))
        return (
            float(np.exp(brentq(lambda t: slope(np.exp(t)), np.log(bottom), np.log(top)))) if slope(top) > 0 else None
        )

    def _ray(self, saddle: float, width: float, tilt: int) -> Floats:
        direction = np.exp(1j * (np.pi / 2 + tilt * np.pi / 8))
        for points in (200, len(_GRID)):  # the short grid nearly always suffices
            s = saddle + width * direction * _DISTANCES[:points]
            with np.errstate(all="ignore"):
                ratio = np.exp(self.cumulant(s) - self.cumulant(np.array([saddle]))) * saddle / s
                terms = ratio * direction * _WEIGHTS[:points]
            ended = np.flatnonzero((np.abs(terms) < _NEGLIGIBLE) & (_GRID[:points] > 0))
            if len(ended) and np.isfinite(terms[: ended[0]]).all():
                return np.asarray(terms[: ended[0]])
            if not np.abs(terms).max() < 1e6:
                break
        return np.array([np.inf])
