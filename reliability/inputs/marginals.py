"""Marginal distributions as maps from a standard normal variable, accurate in both tails."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from cimrel.reliability.arrays import Floats


class Variate(NamedTuple):
    """A distribution without parameters."""

    from_normal: Callable[[Floats], Floats]
    to_normal: Callable[[Floats], Floats]
    mean: float
    std: float
    log_density: Callable[[Floats], Floats]


_GUMBEL_STD = np.pi / np.sqrt(6)
VARIATES = {
    "normal": Variate(lambda z: z, lambda t: t, 0.0, 1.0, lambda t: -(t**2 + np.log(2 * np.pi)) / 2),
    "uniform": Variate(special.ndtr, lambda t: special.ndtri(np.clip(t, 0, 1)), 0.5, 12**-0.5, np.zeros_like),
    "gumbel_max": Variate(
        lambda z: -np.log(-special.log_ndtr(z)),
        lambda t: special.ndtri_exp(-np.exp(-t)),
        np.euler_gamma,
        _GUMBEL_STD,
        lambda t: -t - np.exp(-t),
    ),
    "gumbel_min": Variate(
        lambda z: np.log(-special.log_ndtr(-z)),
        lambda t: -special.ndtri_exp(-np.exp(t)),
        -np.euler_gamma,
        _GUMBEL_STD,
        lambda t: t - np.exp(t),
    ),
    "exponential": Variate(
        lambda z: -special.log_ndtr(-z), lambda t: -special.ndtri_exp(-np.maximum(t, 0)), 1.0, 1.0, np.negative
    ),
}
# These families are loc * exp(scale * variate); those named as a variate are loc + scale * variate.
LOG_FAMILIES = {"lognormal": "normal", "weibull": "gumbel_min"}


@dataclass(frozen=True)
class Marginal:
    """One variable's distribution. The numbers are floats, or arrays with one entry a design.

    `family` is a key of `VARIATES` or `LOG_FAMILIES`, or `scipy.<name>` with SciPy's `shapes`.
    A `scale` of 0 makes the variable the constant `loc`.
    """

    family: str
    loc: Any
    scale: Any
    shapes: tuple[Any, ...] = ()

    @property
    def variate(self) -> str | None:
        """The variate that this is a closed-form function of; None for SciPy's distributions."""
        return None if self.family.startswith("scipy.") else LOG_FAMILIES.get(self.family, self.family)

    def at(self, design: int) -> "Marginal":
        shapes = tuple(float(shape[design]) for shape in self.shapes)
        return Marginal(self.family, float(self.loc[design]), float(self.scale[design]), shapes)

    def from_normal(self, z: Floats) -> Floats:
        """The value x with F(x) = Phi(z)."""
        with np.errstate(all="ignore"):
            if self.scale == 0:
                return np.full(np.shape(z), self.loc)
            if self.variate is None:
                return np.asarray(self.loc + self.scale * self._scipy_quantile(np.asarray(z)))
            scaled = self.scale * VARIATES[self.variate].from_normal(z)
            return np.asarray(self.loc * np.exp(scaled) if self.family in LOG_FAMILIES else self.loc + scaled)

    def to_normal(self, x: Floats) -> Floats:
        """The inverse of `from_normal`: infinite outside the support, and 0 for a constant."""
        if self.scale == 0:
            return np.zeros(np.shape(x))
        with np.errstate(all="ignore"):
            t = self._reduced(x)
            if self.variate is not None:
                return VARIATES[self.variate].to_normal(t)
            below, above = self._scipy.cdf(t, *self.shapes), self._scipy.sf(t, *self.shapes)
            return np.asarray(np.where(below < 0.5, special.ndtri(below), -special.ndtri(above)))

    def log_density(self, x: Floats) -> Floats:
        """Within the support, of a variable that is not a constant."""
        t = self._reduced(x)
        reduced = VARIATES[self.variate].log_density(t) if self.variate else self._scipy.logpdf(t, *self.shapes)
        return np.asarray(reduced - np.log(self.scale * (x if self.family in LOG_FAMILIES else 1)))

    @property
    def support(self) -> Floats:
        return self.from_normal(np.array([-np.inf, np.inf]))

    @property
    def mean(self) -> float:
        if self.family == "lognormal":
            return float(self.loc * np.exp(self.scale**2 / 2))
        if self.family == "weibull":
            return float(self.loc * special.gamma(1 + self.scale))
        standard = VARIATES[self.variate].mean if self.variate else self._scipy.mean(*self.shapes)
        return float(self.loc + self.scale * standard)

    @property
    def std(self) -> float:
        if self.family == "lognormal":
            return float(self.mean * np.sqrt(np.expm1(self.scale**2)))
        if self.family == "weibull":
            return float(self.mean * np.sqrt(np.expm1(weibull_log_moment_ratio(self.scale))))
        return float(self.scale * (VARIATES[self.variate].std if self.variate else self._scipy.std(*self.shapes)))

    def _reduced(self, x: Floats) -> Floats:
        offset = np.log(np.maximum(x, 0) / self.loc) if self.family in LOG_FAMILIES else x - self.loc
        return np.asarray(offset / self.scale)

    @property
    def _scipy(self) -> Any:
        return scipy_distributions()[self.family.removeprefix("scipy.")]

    def _scipy_quantile(self, z: Floats) -> Floats:
        t, low = np.empty(z.shape), z < 0
        t[low] = self._scipy.ppf(special.ndtr(z[low]), *self.shapes)
        t[~low] = self._scipy.isf(special.ndtr(-z[~low]), *self.shapes)
        return t


def weibull_log_moment_ratio(inverse_shape: Any) -> Any:
    """log(1 + cov**2) of a Weibull distribution."""
    return special.gammaln(1 + 2 * inverse_shape) - 2 * special.gammaln(1 + inverse_shape)


@cache
def scipy_distributions() -> Mapping[str, Any]:
    """SciPy's continuous distributions by name. Importing them takes a second, so only on demand."""
    from scipy import stats

    return {name: value for name, value in vars(stats).items() if isinstance(value, stats.rv_continuous)}
