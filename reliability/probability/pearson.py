"""The Pearson system: the distribution that has four given moments.

Its density obeys f'/f = -(d x + c1) / (c0 + c1 x + c2 x**2), and the roots of that quadratic decide the type.
The parameters of types I, IV and VI diverge on the boundaries between them. There the limiting types (normal,
III and V) take over, which stabilises the system without perturbing the moments.
"""

import numpy as np
from scipy import special

from cimrel.reliability.arrays import Floats

_BOUNDARY = 1e-7  # this near to the border between two types, the border's own type is used
_GRID = np.arange(-4, 4, 0.02)  # the exp-sinh rule for integrals to infinity, from 1e-19 to 1e18
_DISTANCES = np.exp(np.pi / 2 * np.sinh(_GRID))
_WEIGHTS = _DISTANCES * np.cosh(_GRID)


def pearson_tails(x: float, skewness: float, kurtosis: float) -> tuple[float, float]:
    """P(X <= x) and P(X > x) for mean 0 and variance 1. `kurtosis` is 3 for a normal distribution."""
    if skewness < 0:
        above, below = pearson_tails(-x, -skewness, kurtosis)
        return below, above
    square = skewness**2
    kurtosis = max(kurtosis, square + 1 + _BOUNDARY)  # no distribution lies below the two-point one
    d, c0 = 10 * kurtosis - 12 * square - 18, 4 * kurtosis - 3 * square
    c1, c2 = skewness * (kurtosis + 3), 2 * kurtosis - 3 * square - 6
    discriminant = c1**2 - 4 * c0 * c2
    if abs(c2) < _BOUNDARY and skewness < 1e-5:
        return special.ndtr(x), special.ndtr(-x)
    if abs(c2) < _BOUNDARY:  # III, gamma
        shape, t = 4 / square, max(4 / square + 2 * x / skewness, 0)
        return special.gammainc(shape, t), special.gammaincc(shape, t)
    if c2 > 0 and abs(discriminant) < _BOUNDARY * c1**2:  # V, inverse gamma
        root = -c1 / (2 * c2)
        t = -(d * root + c1) / (c2 * (x - root)) if x > root else np.inf
        return special.gammaincc(d / c2 - 1, t), special.gammainc(d / c2 - 1, t)
    if discriminant < 0:
        return _type_iv(x, d, c0, c1, c2)
    half_sum = -(c1 + np.sqrt(discriminant)) / 2
    near, far = c0 / half_sum, half_sum / c2  # the support starts at the root `near`
    p, q = 1 - (d * near + c1) / (c2 * (near - far)), 1 - (d * far + c1) / (c2 * (far - near))
    if c2 < 0:  # I and II, beta
        return _beta_tails(p, q, x - near, far - x)
    return _beta_tails(p, d / c2 - 1, x - near, near - far)  # VI, beta prime


def _beta_tails(p: float, q: float, below: float, above: float) -> tuple[float, float]:
    """The beta distribution's tails at below / (below + above)."""
    if below <= 0 or above <= 0:
        return float(below > 0), float(below <= 0)
    return special.betainc(p, q, below / (below + above)), special.betainc(q, p, above / (below + above))


def _type_iv(x: float, d: float, c0: float, c1: float, c2: float) -> tuple[float, float]:
    """Types IV and VII (Student), by quadrature outwards from the mode and from x."""
    centre, width, mode = -c1 / (2 * c2), np.sqrt(4 * c0 * c2 - c1**2) / (2 * c2), -c1 / d

    def density(t: Floats) -> Floats:
        growth = (t - mode) * (t + mode - 2 * centre) / ((mode - centre) ** 2 + width**2)
        angle = np.arctan2(width * (t - mode), width**2 + (t - centre) * (mode - centre))
        return np.asarray(np.exp(-d / (2 * c2) * np.log1p(growth) - (d * centre + c1) / (c2 * width) * angle))

    def mass(start: float, side: float) -> float:
        return float(density(start + side * _DISTANCES) @ _WEIGHTS)

    tail = mass(x, 1 if x > mode else -1) / (mass(mode, 1) + mass(mode, -1))
    return (1 - tail, tail) if x > mode else (tail, 1 - tail)
