"""Copulas with tail dependence, as maps from independent normal coordinates to dependent normal scores.

Each is Rosenblatt's (1952) transformation: variable k is drawn from its distribution given those before it. For an
Archimedean copula with the generator psi, that has the distribution function psi_m(s + t) / psi_m(s), where psi_m is
the m-th derivative, m = k - 1, and s and t are the inverse generator's sum over the earlier variables and its value at
this one (Nelsen 2006; Hofert, Mächler and McNeil 2012 for the derivatives). All of it is written for
e = -log Phi(u), and with terms of one sign, so that both tails keep their digits.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.errors import InputError, require
from cimrel.reliability.inputs.variates import Variate, variate

Family = Literal["gumbel", "clayton", "frank", "t"]

MAX_MEMBERS = 20  # of an Archimedean copula; its derivatives' polynomials overflow some way past this
_LARGEST_TAU = 0.95  # beyond it the generators overflow in the tails, and a correlation of 1 serves as well
_SECANT_STEPS = 10  # reach rounding from the brackets used here; the count is fixed, so no point depends on its batch
_FARTHEST = 15.0  # coordinates are held within this, where the generators still have their digits


@dataclass(frozen=True, eq=False)
class Copula:
    family: Family
    members: Ints
    parameter: float
    """theta; or, of a t copula, the correlation of each pair."""
    df: float = np.inf

    def scores(self, u: Floats) -> Floats:
        """Map independent coordinates `u` to dependent normal scores, both (points, members)."""
        return np.column_stack(self.score_columns(list(u.T)))

    def score_columns(self, columns: Sequence[Floats], student: Variate | None = None) -> list[Floats]:
        """As `scores`, by column. Only elementwise functions and `student` are used, so the kernel can trace it."""
        u = [np.minimum(np.maximum(column, -_FARTHEST), _FARTHEST) for column in columns]
        if self.family != "t" and self.parameter == (1 if self.family == "gumbel" else 0):
            return u
        with np.errstate(all="ignore"):
            if self.family == "t":
                return [u[0], *_student(u, self.parameter, self.df, student or variate("scipy.t"))]
            if self.family == "frank" and self.parameter < 0:  # the mirror image of the positive one
                return [u[0], *_frank([-u[0], u[1]], -self.parameter)]
            return [u[0], *{"gumbel": _gumbel, "clayton": _clayton, "frank": _frank}[self.family](u, self.parameter)]


def copula(family: Family, members: Ints, given: Mapping[str, float]) -> Copula:
    """Build a copula from `tau` or `theta`; or, for a t copula, `rho` or `tau`, and `df`."""
    if "tau" in given:
        require(
            abs(given["tau"]) <= _LARGEST_TAU, "tau", f"must be within {_LARGEST_TAU} of 0, but is {given['tau']:g}"
        )
    key = next(key for key in ("tau", "theta", "rho") if key in given)
    parameter = _from_tau(family, given[key]) if key == "tau" else given[key]
    if family == "t":
        least = -1 / (len(members) - 1)
        require(least < parameter < 1, key, f"must make a correlation between {least:.3g} and 1, not {parameter:g}")
        require(given["df"] >= 1, "df", f"must be at least 1, but is {given['df']:g}")
        return Copula(family, members, parameter, given["df"])
    require(len(members) <= MAX_MEMBERS, "variables", f"a {family} copula takes up to {MAX_MEMBERS}")
    least_tau = -_LARGEST_TAU if family != "gumbel" and len(members) == 2 else 0.0
    low, high = _from_tau(family, least_tau), _from_tau(family, _LARGEST_TAU)
    if not low <= parameter <= high:
        span = f"{least_tau:g} to {_LARGEST_TAU}" if key == "tau" else f"{low:.4g} to {high:.4g}"
        raise InputError(f"must be from {span} for {len(members)} variables of this family, but is {given[key]:g}", key)
    return Copula(family, members, parameter)


def _from_tau(family: Family, tau: float) -> float:
    """The parameter that gives Kendall's `tau`."""
    if family != "frank" or tau == 0:
        return {"t": math.sin(math.pi / 2 * tau), "gumbel": 1 / (1 - tau)}.get(family, 2 * tau / (1 - tau))
    from scipy.optimize import brentq

    return math.copysign(brentq(lambda theta: _frank_tau(theta) - abs(tau), 0, 100, xtol=1e-14), tau)


def _frank_tau(theta: float) -> float:
    if theta < 0.01:  # the closed form cancels
        return theta / 9 - theta**3 / 900
    debye_integral = special.spence(math.exp(-theta))  # of t / (exp(t) - 1), from 0 to theta
    return 1 - 4 / theta + 4 * float(debye_integral) / theta**2


def _clayton(u: Sequence[Floats], theta: float) -> Iterator[Floats]:
    """psi(t) = (1 + t)**(-1 / theta), whose conditional distributions invert in closed form."""
    log_sum = -theta * special.log_ndtr(u[0])  # log(1 + s)
    for m, coordinate in enumerate(u[1:], start=1):
        growth = -special.log_ndtr(coordinate) / (1 / theta + m)  # of that logarithm, by t
        if theta > 0:
            log_t = log_sum + growth + np.log(-np.expm1(-growth))
            log_1_plus_t = np.maximum(log_t, 0) + np.log1p(np.exp(-np.abs(log_t)))
        else:
            t = np.exp(log_sum) * np.expm1(growth)
            log_1_plus_t = np.where(t > -0.5, np.log1p(t), np.log(np.exp(log_sum + growth) - np.expm1(log_sum)))
        yield special.ndtri_exp(-log_1_plus_t / theta)
        log_sum = log_sum + growth


def _gumbel(u: Sequence[Floats], theta: float) -> Iterator[Floats]:
    """psi(t) = exp(-t**alpha). With w = s**alpha, psi_m is psi(s) / s**m times a polynomial in w."""
    alpha = 1 / theta
    w = -special.log_ndtr(u[0])
    coefficients = [1.0]
    for m, coordinate in enumerate(u[1:], start=1):
        pairs = enumerate(zip([0.0, *coefficients], [*coefficients, 0.0], strict=True))
        coefficients = [alpha * lower + (m - 1 - alpha * j) * same for j, (lower, same) in pairs]
        terms = [(m - alpha * j, coefficient * w ** (j - 1)) for j, coefficient in enumerate(coefficients) if j]

        def exponent(y: Floats, w: Floats = w, terms: list[tuple[float, Floats]] = terms) -> Floats:
            """e, at y = log(1 + t / s)."""
            return w * np.expm1(alpha * y) + _minus_log_mean_decay(terms, y)

        e = -special.log_ndtr(coordinate)
        low = np.minimum(np.log1p(e / (2 * w)) / alpha, e / (2 * m))
        y = _secant_root(exponent, e, low, np.minimum(np.log1p(e / w) / alpha, e / (m * (1 - alpha))))
        yield special.ndtri_exp(-w * np.exp(alpha * (y + np.log(-np.expm1(-y)))))
        w = w * np.exp(alpha * y)


def _frank(u: Sequence[Floats], theta: float) -> Iterator[Floats]:
    """psi(t) = -log(1 - r) / theta, with r = (1 - exp(-theta)) exp(-t).

    psi_m is r / (1 - r)**m times an Eulerian polynomial in r.
    """
    first = np.exp(special.log_ndtr(u[0]))
    r, q = -np.expm1(-theta * first), np.exp(-theta * first)  # q is 1 - r
    eulerian = [1.0]
    for m, coordinate in enumerate(u[1:], start=1):
        if m > 2:
            pairs = enumerate(zip([0.0, *eulerian], [*eulerian, 0.0], strict=True))
            eulerian = [(m - 1 - j) * lower + (j + 1) * same for j, (lower, same) in pairs]
        terms = [(float(j), coefficient * r**j) for j, coefficient in enumerate(eulerian)]

        def exponent(b: Floats, q: Floats = q, m: int = m, terms: list[tuple[float, Floats]] = terms) -> Floats:
            """e, where that of two variables would be b."""
            t, growth = np.log1p(q * np.expm1(b)), -np.log1p((1 - q) * np.expm1(-b))
            return b + (m - 1) * np.where(b < 0.5, growth, b - t) + _minus_log_mean_decay(terms, t)

        e = -special.log_ndtr(coordinate)
        t = np.log1p(q * np.expm1(e if m == 1 else _secant_root(exponent, e, e / (2 * m), e)))
        fallen = -np.expm1(-t)
        above = np.log1p(math.expm1(theta) * fallen) / theta
        near_one = -np.log(fallen + np.exp(-theta - t))
        below = np.where(t > 0.5, -np.log1p(math.expm1(-theta) * np.exp(-t)), near_one) / theta
        yield special.ndtri_exp(np.where(below < 0.5, np.log(below), np.log1p(-above)))
        r, q = r * np.exp(-t), q + r * fallen


def _minus_log_mean_decay(terms: Sequence[tuple[float, Floats]], y: Floats) -> Floats:
    """-log of the weighted mean of exp(-rate * y), over `terms` of (rate, weight)."""
    if len(terms) == 1:
        return terms[0][0] * y
    total = sum(weight for _, weight in terms)
    lost = sum(weight * np.expm1(-rate * y) for rate, weight in terms) / total
    left = sum(weight * np.exp(-rate * y) for rate, weight in terms) / total
    return np.where(left > 0.5, -np.log1p(lost), -np.log(left))


def _secant_root(function: Callable[[Floats], Floats], target: Floats, low: Floats, high: Floats) -> Floats:
    """Where a rising function meets `target`, between two positive limits: the secant method, in log-log."""
    limits = np.log(low), np.log(high)
    x_before, x = limits
    off_before = np.log(function(low) / target)
    for _ in range(_SECANT_STEPS):
        off = np.log(function(np.exp(x)) / target)
        step = np.where(np.abs(off - off_before) > 1e-15, off * (x - x_before) / (off - off_before), 0)
        x_before, off_before, x = x, off, np.minimum(np.maximum(x - step, limits[0]), limits[1])
    return np.exp(x)


def _student(u: Sequence[Floats], rho: float, df: float, student: Variate) -> Iterator[Floats]:
    """Uncorrelated t variables share one scale, which the earlier ones reveal; Cholesky's factor correlates them."""
    factor = np.linalg.cholesky(np.where(np.eye(len(u)), 1, rho))
    uncorrelated = [student.from_normal(u[0], df)]
    for m, coordinate in enumerate(u[1:], start=1):
        scale = np.sqrt((df + sum(y * y for y in uncorrelated)) / (df + m))
        uncorrelated.append(scale * student.from_normal(coordinate, df + m))
        yield student.to_normal(sum(float(weight) * y for weight, y in zip(factor[m], uncorrelated, strict=False)), df)
