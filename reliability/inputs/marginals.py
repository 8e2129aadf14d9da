"""One variable's distribution, as a map from a normal score z to the value x with F(x) = Phi(z)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from scipy import special

from cimrel.reliability.arrays import Floats
from cimrel.reliability.inputs.variates import log_moment_ratio, variate

# The families that are the exponential of a variate, with that variate.
LOG_FAMILIES = {"lognormal": "normal", "weibull": "gumbel_min", "frechet": "gumbel_max", "log_student": "scipy.t"}

# Moments by the trapezoidal rule in z, which even across a kink is good to five digits at this step.
_SCORES = np.linspace(-30, 30, 6001)
_DIVERGENT = 1e-6  # a moment is infinite if its integrand still has this share of its peak where the scores end


@dataclass(frozen=True)
class Marginal(ABC):
    """Its numbers are floats; or arrays with a row for each design or each sample, or one row for all."""

    @abstractmethod
    def from_normal(self, z: Floats) -> Floats:
        """The least x with F(x) >= Phi(z)."""

    @abstractmethod
    def to_normal(self, x: Floats) -> Floats:
        """The z with Phi(z) = F(x): infinite outside the support, and 0 for a constant."""

    def at(self, row: int) -> Self:
        """Return the marginal of one row. It holds floats and not arrays, and so is hashable."""
        return replace(self, **{field.name: _row(getattr(self, field.name), row) for field in fields(self)})

    @property
    def is_constant(self) -> bool:
        return False

    @property
    def is_discrete(self) -> bool:
        return False

    def candidates(self) -> Floats | None:
        """Of a discrete variable: ascending values that hold all its probability; None if they are too many."""
        return None

    def atoms(self) -> tuple[Floats, Floats] | None:
        """The values of a discrete variable that have any probability, and those probabilities."""
        values = self.candidates()
        if values is None:
            return None
        z = np.r_[-np.inf, self.to_normal(values)]
        masses = np.where(z[:-1] < 0, np.diff(special.ndtr(z)), -np.diff(special.ndtr(-z)))
        return values[masses > 0], masses[masses > 0]

    @property
    def support(self) -> Floats:
        return self.from_normal(np.array([-np.inf, np.inf]))

    @property
    def mean(self) -> float:
        """The mean; infinite or NaN for a distribution that has none."""
        return self._moment(1, about=0.0)

    @property
    def std(self) -> float:
        return self._moment(2, about=self.mean) ** 0.5 if np.isfinite(self.mean) else np.inf

    def _moment(self, order: int, about: float) -> float:
        if atoms := self.atoms():
            return float((atoms[0] - about) ** order @ atoms[1])
        with np.errstate(all="ignore"):
            terms = (self.from_normal(_SCORES) - about) ** order * np.exp(-(_SCORES**2) / 2)
        terms = terms[np.isfinite(terms)]
        ends = terms[[0, -1]]
        if (divergent := np.abs(ends) > _DIVERGENT * np.abs(terms).max()).any():
            return float(sum(np.copysign(np.inf, ends[divergent]).tolist()))
        return float(terms.sum() * (_SCORES[1] - _SCORES[0]) / np.sqrt(2 * np.pi))


def _row(value: Any, row: int) -> Any:
    if isinstance(value, Marginal):
        return value.at(row)
    if isinstance(value, tuple):
        return tuple(_row(item, row) for item in value)
    if not isinstance(value, np.ndarray):
        return value
    own = value[row if len(value) > 1 else 0]
    return tuple(own.tolist()) if own.ndim else float(own)


@dataclass(frozen=True)
class Parametric(Marginal):
    """loc + scale * t, for the variate t named `family`; or, for `LOG_FAMILIES`, shift + loc * exp(scale * t).

    So a lognormal's `loc` is its median and its `scale` the std of its logarithm; a Weibull's or a Fréchet's `loc` is
    its usual scale parameter, and its `scale` is 1 / shape. A `scale` of 0 makes a constant.
    """

    family: str
    loc: Any
    scale: Any
    shapes: tuple[Any, ...] = ()
    shift: Any = 0.0

    @property
    def variate(self) -> str:
        return LOG_FAMILIES.get(self.family, self.family)

    @property
    def standard(self) -> "Parametric":
        """The distribution of t."""
        return Parametric(self.variate, 0.0, 1.0, self.shapes)

    @property
    def is_constant(self) -> bool:
        return not (self.scale.any() if isinstance(self.scale, np.ndarray) else self.scale)

    def from_normal(self, z: Floats) -> Floats:
        if self.is_constant:
            return np.zeros(np.shape(z)) + (self.shift + self.loc)
        with np.errstate(all="ignore"):
            return self.placed(variate(self.variate).from_normal(np.asarray(z), *self.shapes))

    def placed(self, t: Floats) -> Floats:
        """The x at which the variate is t."""
        scaled = self.scale * t
        return np.asarray(self.shift + self.loc * np.exp(scaled) if self.family in LOG_FAMILIES else self.loc + scaled)

    def to_normal(self, x: Floats) -> Floats:
        if self.is_constant:
            return np.zeros(np.shape(x))
        with np.errstate(all="ignore"):
            return np.asarray(variate(self.variate).to_normal(self._reduced(x), *self.shapes))

    def log_density(self, x: Any) -> Any:
        """Within the support, of a variable that is not a constant. `x` may be a symbol that is traced."""
        stretch = self.scale * (x - self.shift if self.family in LOG_FAMILIES else 1)
        return variate(self.variate).log_density(self._reduced(x), *self.shapes) - np.log(stretch)

    @property
    def mean(self) -> float:
        with np.errstate(all="ignore"):
            if self.family in LOG_FAMILIES:
                return float(self.shift + self.loc * self._exponential_moments[0])
            return float(self.loc + self.scale * variate(self.variate).mean(*self.shapes))

    @property
    def std(self) -> float:
        with np.errstate(all="ignore"):
            if self.family in LOG_FAMILIES:
                mean, cov = self._exponential_moments
                return float(self.loc * mean * cov)
            return float(self.scale * variate(self.variate).std(*self.shapes))

    @property
    def _exponential_moments(self) -> tuple[float, float]:
        """The mean and the coefficient of variation of exp(scale * t)."""
        if self.family == "lognormal":
            return np.exp(self.scale**2 / 2), np.sqrt(np.expm1(self.scale**2))
        power = self.scale if self.family == "weibull" else -self.scale
        if self.family == "log_student" or power <= -1:
            return np.inf, np.inf
        return special.gamma(1 + power), np.sqrt(np.expm1(log_moment_ratio(power))) if power > -0.5 else np.inf

    def _reduced(self, x: Any) -> Any:
        offset = np.log(np.maximum(x - self.shift, 0) / self.loc) if self.family in LOG_FAMILIES else x - self.loc
        return offset / self.scale
