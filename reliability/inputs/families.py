"""From a distribution's name and the arguments that a study gives it, to a `Marginal`."""

import re
from collections.abc import Callable, Mapping

import numpy as np
from scipy import special

from cimrel.reliability.arrays import Bools, Floats
from cimrel.reliability.errors import InputError, require, unknown
from cimrel.reliability.inputs.marginals import VARIATES, Marginal, scipy_distributions, weibull_log_moment_ratio

Arguments = Mapping[str, Floats]
_MOMENTS = ("mean", "std", "cov")
_LIMITS = ("lower", "upper")
_ALIASES = {"gaussian": "normal", "gauss": "normal", "truncnormal": "truncated_normal"}


def fit_marginal(dist: str, arguments: Arguments) -> Marginal:
    """The marginal `dist` with `arguments`, each an array with one entry a design."""
    for key, values in arguments.items():
        _require_all(~np.isnan(values) if key in _LIMITS else np.isfinite(values), key, "must be finite", values)
    family = _family(dist)
    by_own_parameters = family in ("uniform", "gamma", "beta") and arguments.keys() & {"a", "loc", "scale"}
    if family not in _FAMILIES or by_own_parameters:
        return _from_scipy(family, arguments)
    fit, keys = _FAMILIES[family]
    _allow(arguments, keys, family)
    with np.errstate(all="ignore"):
        return fit(family, arguments)


def _family(dist: str) -> str:
    squeezed = re.sub(r"[\s_-]", "", dist.lower())
    ours = {family.replace("_", ""): family for family in _FAMILIES} | _ALIASES
    if squeezed in ours:
        return ours[squeezed]
    require(squeezed != "gumbel", "dist", "say which Gumbel distribution: gumbel_max (loads) or gumbel_min")
    name = dist.lower().removeprefix("scipy.").removeprefix("stats.")
    if name not in scipy_distributions():
        raise InputError(unknown("distribution", dist, [*_FAMILIES, *scipy_distributions()]), "dist")
    return name


def _allow(arguments: Arguments, keys: tuple[str, ...], family: str) -> None:
    for key in arguments:
        if key not in keys:
            raise InputError(f"{unknown('key', key, keys)} ({family} takes {', '.join(keys)})", key)


def _require_all(holds: Bools, key: str, cause: str, values: Floats) -> None:
    if not holds.all():
        design = int(np.argmin(holds))
        place = f" at design {design}" if holds.any() else ""
        raise InputError(f"{cause}, but is {values[design]:g}{place}", key)


def _moments(arguments: Arguments, positive: bool = False) -> tuple[Floats, Floats]:
    require("mean" in arguments, "mean", "is missing")
    require(
        ("std" in arguments) != ("cov" in arguments),
        "std",
        "give either std or cov (an override that starts with ~ deletes a key)",
    )
    mean, key = arguments["mean"], "std" if "std" in arguments else "cov"
    _require_all(arguments[key] >= 0, key, "must not be negative", arguments[key])
    if positive:
        _require_all(mean > 0, "mean", "must be positive", mean)
    if key == "cov":
        _require_all(mean != 0, "mean", "must not be 0 where the spread is given as cov", mean)
    return mean, arguments[key] * (np.abs(mean) if key == "cov" else 1)


def _limits(arguments: Arguments, lower: float, upper: float, finite: bool) -> tuple[Floats, Floats]:
    ones = np.ones(len(next(iter(arguments.values()))))
    low, high = arguments.get("lower", lower * ones), arguments.get("upper", upper * ones)
    for key, values in zip(_LIMITS, (low, high), strict=True):
        require(not np.isnan(values).any(), key, "is missing")
        _require_all(np.isfinite(values) | (not finite), key, "must be finite", values)
    _require_all(high > low, "upper", "must be above lower", high)
    return low, high


def _location_scale(family: str, arguments: Arguments) -> Marginal:
    mean, std = _moments(arguments)
    scale = std / VARIATES[family].std
    return Marginal(family, mean - scale * VARIATES[family].mean, scale)


def _uniform(family: str, arguments: Arguments) -> Marginal:
    if not arguments.keys() & _LIMITS:
        return _location_scale(family, arguments)
    require(not arguments.keys() & _MOMENTS, "", "give either lower and upper, or mean and std")
    lower, upper = _limits(arguments, np.nan, np.nan, finite=True)
    return Marginal(family, lower, upper - lower)


def _exponential(family: str, arguments: Arguments) -> Marginal:
    mean, _ = _moments({**arguments, "cov": np.ones(1)}, positive=True)
    return Marginal(family, np.zeros_like(mean), mean)


def _lognormal(family: str, arguments: Arguments) -> Marginal:
    mean, std = _moments(arguments, positive=True)
    square = (std / mean) ** 2
    return Marginal(family, mean / np.sqrt(1 + square), np.sqrt(np.log1p(square)))


def _weibull(family: str, arguments: Arguments) -> Marginal:
    mean, std = _moments(arguments, positive=True)
    target = np.log1p((std / mean) ** 2)
    low, high = np.zeros_like(mean), np.full_like(mean, 100.0)
    for _ in range(80):  # bisection on 1 / shape
        middle = (low + high) / 2
        above = weibull_log_moment_ratio(middle) > target
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    inverse_shape = np.where(std > 0, low, 0.0)
    return Marginal(family, mean / special.gamma(1 + inverse_shape), inverse_shape)


def _or_constant(name: str, mean: Floats, std: Floats, loc: Floats, scale: Floats, *shapes: Floats) -> Marginal:
    random = std > 0
    kept = tuple(np.where(random, shape, place + 1.0) for place, shape in enumerate(shapes))
    return Marginal(f"scipy.{name}", np.where(random, loc, mean), np.where(random, scale, 0.0), kept)


def _gamma(family: str, arguments: Arguments) -> Marginal:
    mean, std = _moments(arguments, positive=True)
    return _or_constant(family, mean, std, 0 * mean, std**2 / mean, (mean / std) ** 2)


def _beta(family: str, arguments: Arguments) -> Marginal:
    mean, std = _moments(arguments)
    lower, upper = _limits(arguments, 0, 1, finite=True)
    _require_all((lower < mean) & (mean < upper), "mean", "must lie between lower and upper", mean)
    size = (mean - lower) * (upper - mean) / std**2 - 1
    _require_all(size > 0, "std", "must be below sqrt((mean - lower) * (upper - mean))", std)
    share = (mean - lower) / (upper - lower)
    return _or_constant(family, mean, std, lower, upper - lower, share * size, (1 - share) * size)


def _truncated_normal(_: str, arguments: Arguments) -> Marginal:
    require(arguments.keys() & _LIMITS, "lower", "give lower, upper or both")
    lower, upper = _limits(arguments, -np.inf, np.inf, finite=False)
    if arguments.keys() & {"mu", "sigma"}:
        complete = arguments.keys() >= {"mu", "sigma"} and not arguments.keys() & _MOMENTS
        require(complete, "", "give either mu and sigma (before truncation), or mean and std (after it)")
        mean, std = mu, sigma = arguments["mu"], arguments["sigma"]
        _require_all(sigma > 0, "sigma", "must be positive", sigma)
    else:
        mean, std = _moments(arguments)
        _require_all((lower < mean) & (mean < upper), "mean", "must lie between lower and upper", mean)
        rows, inverse = np.unique(np.stack([mean, std, lower, upper], axis=1), axis=0, return_inverse=True)
        mu, sigma = np.array([_parent_normal(*row) for row in rows])[inverse.ravel()].T
    return _or_constant("truncnorm", mean, std, mu, sigma, (lower - mu) / sigma, (upper - mu) / sigma)


def _parent_normal(mean: float, std: float, lower: float, upper: float) -> tuple[float, float]:
    """The normal distribution that has this mean and std after truncation."""
    from scipy import optimize, stats

    def mismatch(guess: Floats) -> list[float]:
        mu, sigma = mean + std * guess[0], std * np.exp(guess[1])
        first, second = stats.truncnorm.stats((lower - mu) / sigma, (upper - mu) / sigma, mu, sigma)
        return [(first - mean) / std, np.sqrt(second) / std - 1]

    if std == 0:
        return mean, 0.0
    solution = optimize.root(mismatch, [0.0, 0.0], tol=1e-12)
    cause = "no truncated normal has this mean and std; mu and sigma give the normal before truncation"
    require(np.abs(solution.fun).max() < 1e-8, "std", cause)
    return mean + std * solution.x[0], std * np.exp(solution.x[1])


def _from_scipy(name: str, arguments: Arguments) -> Marginal:
    distribution = scipy_distributions()[name]
    shape_keys = tuple((distribution.shapes or "").replace(",", " ").split())
    _allow(arguments, (*shape_keys, "loc", "scale"), f"SciPy's {name}")
    for key in shape_keys:
        require(key in arguments, key, "is missing")
    require(arguments, "scale", "is missing")
    ones = np.ones(len(next(iter(arguments.values()))))
    shapes, scale = tuple(arguments[key] for key in shape_keys), arguments.get("scale", ones)
    _require_all(scale > 0, "scale", "must be positive", scale)
    valid = not np.isnan(distribution.support(*shapes)[0]).any()
    require(valid, "", f"SciPy's {name} is not defined for these values of {', '.join(shape_keys)}")
    return Marginal(f"scipy.{name}", arguments.get("loc", 0 * ones), scale, shapes)


_FAMILIES: dict[str, tuple[Callable[[str, Arguments], Marginal], tuple[str, ...]]] = {
    "normal": (_location_scale, _MOMENTS),
    "lognormal": (_lognormal, _MOMENTS),
    "uniform": (_uniform, _MOMENTS + _LIMITS),
    "gumbel_max": (_location_scale, _MOMENTS),
    "gumbel_min": (_location_scale, _MOMENTS),
    "weibull": (_weibull, _MOMENTS),
    "gamma": (_gamma, _MOMENTS),
    "exponential": (_exponential, ("mean",)),
    "beta": (_beta, _MOMENTS + _LIMITS),
    "truncated_normal": (_truncated_normal, (*_MOMENTS, *_LIMITS, "mu", "sigma")),
}
