"""Standard variates: distributions with no location or scale, as maps from a normal score, accurate in both tails."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from cimrel.reliability.arrays import Floats


class Variate(NamedTuple):
    """Each function takes the shape parameters, if there are any, after its own argument."""

    from_normal: Callable[..., Floats]
    to_normal: Callable[..., Floats]
    log_density: Callable[..., Floats]
    mean: Callable[..., float]
    std: Callable[..., float]


def variate(name: str) -> Variate:
    """One of ours, or `scipy.<name>`."""
    return _scipy_variate(name.removeprefix("scipy.")) if name.startswith("scipy.") else _VARIATES[name]


@cache
def scipy_distributions() -> Mapping[str, Any]:
    """SciPy's distributions of one variable by name. Importing them takes a second, so only on demand."""
    from scipy import stats

    kinds = stats.rv_continuous | stats.rv_discrete
    # poisson_binom's parameter is a list.
    return {name: value for name, value in vars(stats).items() if isinstance(value, kinds) and name != "poisson_binom"}


def normal_score(below: Floats, above: Floats) -> Floats:
    """Return the score of a point with these probabilities on its two sides. It uses the smaller, for accuracy."""
    return np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))


@cache
def _scipy_variate(name: str) -> Variate:
    distribution = scipy_distributions()[name]

    def from_normal(z: Floats, *shapes: Any) -> Floats:
        z, *arrays = np.broadcast_arrays(z, *shapes)
        t, low = np.empty(z.shape), z < 0
        for side, quantile in ((low, distribution.ppf), (~low, distribution.isf)):
            own = [array[side] if np.ndim(shape) else shape for array, shape in zip(arrays, shapes, strict=True)]
            t[side] = quantile(special.ndtr(-np.abs(z[side])), *own)
        return t

    def to_normal(t: Floats, *shapes: Any) -> Floats:
        return normal_score(distribution.cdf(t, *shapes), distribution.sf(t, *shapes))

    return Variate(from_normal, to_normal, distribution.logpdf, distribution.mean, distribution.std)


_GUMBEL_STD = np.pi / np.sqrt(6)
# Below this |xi|, a GEV's moments come from their series, since the gamma functions' differences lose their digits.
_SMALL_XI = 1e-4


def _gumbel_from_normal(z: Floats) -> Floats:
    return -np.log(-special.log_ndtr(z))


def _gumbel_to_normal(t: Floats) -> Floats:
    return special.ndtri_exp(-np.exp(-t))


def _gev_from_normal(z: Floats, xi: Any) -> Floats:
    gumbel = _gumbel_from_normal(z)
    return np.where(xi == 0, gumbel, np.expm1(xi * gumbel) / xi)


def _gev_as_gumbel(t: Floats, xi: Any) -> Floats:
    """Infinite beyond the end of the support."""
    return np.where(xi == 0, t, np.log1p(np.maximum(xi * t, -1)) / xi)


def _gev_log_density(t: Floats, xi: Any) -> Floats:
    gumbel = _gev_as_gumbel(t, xi)
    return -(1 + xi) * gumbel - np.exp(-gumbel)


def _gev_mean(xi: Any) -> Any:
    series = np.euler_gamma + xi * (np.euler_gamma**2 + _GUMBEL_STD**2) / 2
    exact = np.divide(special.gamma(1 - xi) - 1, xi)
    return np.where(xi >= 1, np.inf, np.where(np.abs(xi) < _SMALL_XI, series, exact))


def _gev_std(xi: Any) -> Any:
    series = _GUMBEL_STD * (1 + xi * (np.euler_gamma + special.zeta(3) / _GUMBEL_STD**2))
    exact = special.gamma(1 - xi) * np.sqrt(np.expm1(log_moment_ratio(-xi))) / np.abs(xi)
    return np.where(xi >= 0.5, np.inf, np.where(np.abs(xi) < _SMALL_XI, series, exact))


def log_moment_ratio(power: Any) -> Any:
    """log(1 + cov**2) of E**power, for a standard exponential E. A Weibull's is 1 / shape, a Fréchet's minus that."""
    return special.gammaln(1 + 2 * power) - 2 * special.gammaln(1 + power)


def _triangular_from_normal(z: Floats, mode: Any) -> Floats:
    below, above = special.ndtr(z), special.ndtr(-z)
    falling = (mode + below * (1 - mode)) / (1 + np.sqrt(above * (1 - mode)))  # 1 - sqrt(above * (1 - mode))
    return np.where(below < mode, np.sqrt(below * mode), falling)


def _triangular_to_normal(t: Floats, mode: Any) -> Floats:
    t = np.clip(t, 0, 1)
    is_rising = (t < mode) | (mode == 1)
    below = np.where(is_rising, t**2 / mode, (t * (2 - t) - mode) / (1 - mode))
    above = np.where(is_rising, ((mode - t) + t * (1 - t)) / mode, (1 - t) ** 2 / (1 - mode))
    return normal_score(below, above)


_VARIATES = {
    "normal": Variate(lambda z: z, lambda t: t, lambda t: -(t**2 + np.log(2 * np.pi)) / 2, lambda: 0.0, lambda: 1.0),
    "uniform": Variate(
        special.ndtr, lambda t: special.ndtri(np.clip(t, 0, 1)), np.zeros_like, lambda: 0.5, lambda: 12**-0.5
    ),
    "gumbel_max": Variate(
        _gumbel_from_normal, _gumbel_to_normal, lambda t: -t - np.exp(-t), lambda: np.euler_gamma, lambda: _GUMBEL_STD
    ),
    "gumbel_min": Variate(
        lambda z: -_gumbel_from_normal(-z),
        lambda t: -_gumbel_to_normal(-t),
        lambda t: t - np.exp(t),
        lambda: -np.euler_gamma,
        lambda: _GUMBEL_STD,
    ),
    "exponential": Variate(
        lambda z: -special.log_ndtr(-z),
        lambda t: -special.ndtri_exp(-np.maximum(t, 0)),
        np.negative,
        lambda: 1.0,
        lambda: 1.0,
    ),
    "gev": Variate(
        _gev_from_normal, lambda t, xi: _gumbel_to_normal(_gev_as_gumbel(t, xi)), _gev_log_density, _gev_mean, _gev_std
    ),
    "triangular": Variate(  # on [0, 1]
        _triangular_from_normal,
        _triangular_to_normal,
        lambda t, mode: np.log(2 * np.where((t < mode) | (mode == 1), t / mode, (1 - t) / (1 - mode))),
        lambda mode: (1 + mode) / 3,
        lambda mode: ((1 - mode + mode**2) / 18) ** 0.5,
    ),
}
