"""From each accepted set of arguments to its distribution. `families` says which set goes with which function."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from cimrel.reliability.arrays import Floats
from cimrel.reliability.inputs.arguments import Arguments
from cimrel.reliability.inputs.marginals import Marginal, Parametric
from cimrel.reliability.inputs.tabulated import Discrete, HazardCurve, LinearTable, ScipyDiscrete, ScoreTable
from cimrel.reliability.inputs.variates import log_moment_ratio, scipy_distributions, variate

Fit = Callable[[Arguments], Marginal]

_BISECTIONS = 80  # take 1 / shape from its widest range to rounding
_SECANT_STEPS = 60  # towards a characteristic value; a few suffice, and the rest are for steps that must be halved
_ROUNDED_SUM = 1e-3  # probabilities such as 0.333, 0.333, 0.333 may miss 1 by this much, and are scaled
_NEVER = 40.0  # the normal score of a probability of 0 or 1: no sample gets that far


def by_moments(family: str, given: Arguments) -> Marginal:
    """Fit a family that has no shape parameter to its mean and std."""
    mean, std = given.moments()
    scale = std / variate(family).std()
    return Parametric(family, mean - scale * variate(family).mean(), scale)


def by_location_and_scale(family: str, given: Arguments) -> Marginal:
    return Parametric(family, given["loc"], given.positive("scale"))


def uniform_by_limits(given: Arguments) -> Marginal:
    lower, upper = given.limits()
    return Parametric("uniform", lower, upper - lower)


def exponential(given: Arguments) -> Marginal:
    return Parametric("exponential", given.get("lower", 0), given.mean_above_lower())


def lognormal_by_moments(given: Arguments) -> Marginal:
    excess = given.mean_above_lower()
    square = (given.moments()[1] / excess) ** 2
    return Parametric("lognormal", excess / np.sqrt(1 + square), np.sqrt(np.log1p(square)), shift=given.get("lower", 0))


def lognormal_by_logarithm(given: Arguments) -> Marginal:
    """`median` is that of the variable, and `mu` the mean of log(variable - lower)."""
    lower = given.get("lower", 0)
    excess = np.exp(given["mu"]) if "mu" in given else given["median"] - lower
    if "mu" in given:
        given.require(
            (excess > 0) & (excess < np.inf), "mu", "is the mean of the logarithm, so must be within 700 of 0"
        )
    else:
        given.require(excess > 0, "median", "must be above lower" if "lower" in given else "must be positive")
    return Parametric("lognormal", excess, given.not_negative("sigma"), shift=lower)


def extreme_by_moments(family: str, given: Arguments) -> Marginal:
    """Weibull or Fréchet, by bisection on 1 / shape. A Fréchet variable has a std only while that is below 0.5."""
    excess, std = given.mean_above_lower(), given.moments()[1]
    sign, widest = (1, 100.0) if family == "weibull" else (-1, 0.5)
    target = np.log1p((std / excess) ** 2)
    low, high = np.zeros_like(target), np.full_like(target, widest)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        above = log_moment_ratio(sign * middle) > target
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    inverse_shape = np.where(std > 0, low, 0.0)
    return Parametric(
        family, excess / special.gamma(1 + sign * inverse_shape), inverse_shape, shift=given.get("lower", 0)
    )


def extreme_by_shape(family: str, given: Arguments) -> Marginal:
    """Build a Weibull or a Fréchet distribution from its shape and scale."""
    return Parametric(family, given.positive("scale"), 1 / given.positive("shape"), shift=given.get("lower", 0))


def gamma_by_moments(given: Arguments) -> Marginal:
    excess, (mean, std) = given.mean_above_lower(), given.moments()
    return _or_constant("gamma", mean, std, given.get("lower", 0), std**2 / excess, (excess / std) ** 2)


def gamma_by_shape(given: Arguments) -> Marginal:
    return Parametric("scipy.gamma", given.get("lower", 0), given.positive("scale"), (given.positive("shape"),))


def gev_by_moments(given: Arguments) -> Marginal:
    (mean, std), xi = given.moments(), given["xi"]
    given.require(xi < 0.5, "xi", "must be below 0.5 for there to be a std; loc and scale take any xi")
    scale = std / variate("gev").std(xi)
    return Parametric("gev", mean - scale * variate("gev").mean(xi), scale, (xi,))


def gev_by_location_and_scale(given: Arguments) -> Marginal:
    return Parametric("gev", given["loc"], given.positive("scale"), (given["xi"],))


def triangular(given: Arguments) -> Marginal:
    (lower, upper), mode = given.limits(), given["mode"]
    given.require((lower <= mode) & (mode <= upper), "mode", "must lie from lower to upper")
    return Parametric("triangular", lower, upper - lower, ((mode - lower) / (upper - lower),))


def beta_by_moments(given: Arguments) -> Marginal:
    (mean, std), (lower, upper) = given.moments(), given.limits(0, 1)
    given.require((lower < mean) & (mean < upper), "mean", "must lie between lower and upper")
    size = (mean - lower) * (upper - mean) / std**2 - 1
    given.require(size > 0, "std", "must be below sqrt((mean - lower) * (upper - mean))", std)
    share = (mean - lower) / (upper - lower)
    return _or_constant("beta", mean, std, lower, upper - lower, share * size, (1 - share) * size)


def truncated_normal_by_parent(given: Arguments) -> Marginal:
    (lower, upper), mu, sigma = _cuts(given), given["mu"], given.positive("sigma")
    return Parametric("scipy.truncnorm", mu, sigma, ((lower - mu) / sigma, (upper - mu) / sigma))


def truncated_normal_by_moments(given: Arguments) -> Marginal:
    (lower, upper), (mean, std) = _cuts(given), given.moments()
    given.require((lower < mean) & (mean < upper), "mean", "must lie between lower and upper")
    rows, inverse = np.unique(np.stack([mean, std, lower, upper], axis=1), axis=0, return_inverse=True)
    mu, sigma = np.array([_parent_normal(*row) for row in rows])[inverse.ravel()].T
    cause = "no truncated normal has this mean and std; mu and sigma give the normal before truncation"
    given.require(np.isfinite(mu), "", cause)
    return _or_constant("truncnorm", mean, std, mu, sigma, (lower - mu) / sigma, (upper - mu) / sigma)


def _cuts(given: Arguments) -> tuple[Floats, Floats]:
    given.require(np.array(["lower" in given or "upper" in given]), "lower", "give lower, upper or both")
    return given.limits()


def _parent_normal(mean: float, std: float, lower: float, upper: float) -> tuple[float, float]:
    """The normal distribution that has this mean and std after truncation; NaN if there is none."""
    from scipy import optimize, stats

    def mismatch(guess: Floats) -> list[float]:
        mu, sigma = mean + std * guess[0], std * np.exp(guess[1])
        first, second = stats.truncnorm.stats((lower - mu) / sigma, (upper - mu) / sigma, mu, sigma)
        return [(first - mean) / std, np.sqrt(second) / std - 1]

    if std == 0:
        return mean, 0.0
    solution = optimize.root(mismatch, [0.0, 0.0], tol=1e-12)
    if not np.abs(solution.fun).max() < 1e-8:
        return np.nan, np.nan
    return mean + std * solution.x[0], std * np.exp(solution.x[1])


def _or_constant(name: str, mean: Floats, std: Floats, loc: Floats, scale: Floats, *shapes: Floats) -> Marginal:
    """Build SciPy's distribution `name`. Rows with a std of 0 become the constant `mean`, with dummy valid shapes."""
    random = std > 0
    kept = tuple(np.where(random, shape, place + 1.0) for place, shape in enumerate(shapes))
    return Parametric(f"scipy.{name}", np.where(random, loc, mean), np.where(random, scale, 0.0), kept)


def table_of_cdf(given: Arguments) -> Marginal:
    x, cdf = _table(given, "cdf")
    given.require(np.diff(cdf) >= 0, "cdf", "must not fall")
    cause = "must start at 0 and end at 1, unless interpolate: beta continues it"
    given.require((cdf[:, 0] == 0) & (cdf[:, -1] == 1), "cdf", cause)
    return LinearTable(x, cdf)


def table_of_scores(given: Arguments) -> Marginal:
    x, cdf = _table(given, "cdf")
    cause = "must lie above 0 and below 1 with interpolate: beta, since beta is infinite there; leave such points out"
    given.require((cdf > 0) & (cdf < 1), "cdf", cause)
    rise = np.diff(cdf)
    given.require(rise >= 0, "cdf", "must not fall")
    given.require(rise[:, [0, -1]] > 0, "cdf", "must rise in its first and last pieces, which are continued")
    return ScoreTable(x, special.ndtri(cdf))


def table_of_exceedance(given: Arguments) -> Marginal:
    x, exceedance = _table(given, "exceedance")
    given.require(x > 0, "x", "must be positive, since the curve is straight in log-log")
    given.require(
        (exceedance > 0) & (exceedance <= 1), "exceedance", "must be probabilities above 0, and not rates above 1"
    )
    given.require(np.diff(exceedance) <= 0, "exceedance", "must not rise")
    given.require(
        exceedance[:, -1] < exceedance[:, -2], "exceedance", "must fall in its last piece, which is continued"
    )
    return HazardCurve(x, exceedance)


def _table(given: Arguments, key: str) -> tuple[Floats, Floats]:
    x, y = _columns(given, "x", key)
    given.require(np.array([x.shape[1] >= 2]), "x", "must have at least two points")
    given.require(np.diff(x) > 0, "x", "must rise from each point to the next")
    return x, y


def _columns(given: Arguments, first: str, second: str) -> tuple[Floats, Floats]:
    lengths = given[first].shape[1], given[second].shape[1]
    cause = f"has {lengths[1]} entries, but {first} has {lengths[0]}"
    given.require(np.array([lengths[0] == lengths[1]]), second, cause)
    return given[first], given[second]


def bernoulli(given: Arguments) -> Marginal:
    p = _probability(given, "p")
    return Discrete(np.add.outer(given.get("loc", 0), [0.0, 1.0]), np.column_stack([1 - p, p]))


def discrete(given: Arguments) -> Marginal:
    values, masses = _columns(given, "values", "probabilities")
    total = masses.sum(axis=1)
    given.require(masses >= 0, "probabilities", "must not be negative")
    given.require(np.abs(total - 1) <= _ROUNDED_SUM * (1 + 1e-9), "probabilities", "their sum must be 1", total)
    order = np.argsort(values, axis=1, kind="stable")
    return Discrete(np.take_along_axis(values, order, 1), np.take_along_axis(masses / total[:, None], order, 1))


def basic_event(given: Arguments) -> Marginal:
    """A normal variable that is positive with the event's probability, and so serves as the event's G."""
    score = special.ndtri(_by_rate(given) if "rate" in given else _probability(given, "probability"))
    return Parametric("normal", score.clip(-_NEVER, _NEVER), np.ones_like(score))


def _by_rate(given: Arguments) -> Floats:
    """That it occurs from `start` to `mission` if it has not before, where it has by t with the probability
    `fraction` * (1 - exp(-`rate` * t))."""
    rate, start, end = given.not_negative("rate"), given.get("start", 0), given.not_negative("mission")
    fraction = _probability(given, "fraction") if "fraction" in given else 1.0
    still_to_occur = special.expit(special.logit(fraction) - rate * start)
    return -np.expm1(-rate * (end - start)) * still_to_occur


def _probability(given: Arguments, key: str) -> Floats:
    given.require((given[key] >= 0) & (given[key] <= 1), key, "must lie from 0 to 1")
    return given[key]


def scipy_shape_keys(name: str) -> tuple[str, ...]:
    return tuple((scipy_distributions()[name].shapes or "").replace(",", " ").split())


def from_scipy(name: str, given: Arguments) -> Marginal:
    """Build the distribution `name` of `scipy.stats` from SciPy's own parameters."""
    distribution, keys = scipy_distributions()[name], scipy_shape_keys(name)
    shapes, loc, scale = tuple(given[key] for key in keys), given.get("loc", 0), given.get("scale", 1)
    given.require(scale > 0, "scale", "must be positive")
    defined = ~np.isnan(np.atleast_1d(distribution.support(*shapes)[0]))
    given.require(defined, "", f"SciPy's {name} is not defined for these values of {', '.join(keys)}")
    if hasattr(distribution, "pmf"):
        return ScipyDiscrete(name, loc, shapes)
    return Parametric(f"scipy.{name}", loc, scale, shapes)


def with_characteristic_mean(fit: Fit, given: Arguments) -> Arguments:
    """`given`, with the mean at which `fit` has the probability `quantile` below `characteristic`.

    The secant method finds it, from the first valid of: the value itself, a normal variable's mean, and mid-range.
    """
    value, quantile = given["characteristic"], given["quantile"]
    given.require((quantile > 0) & (quantile < 1), "quantile", "must lie between 0 and 1, as 0.05")
    score = special.ndtri(quantile)
    size = np.abs(value) + given.get("std", 0)

    def excess(mean: Floats) -> Floats:
        trial = Arguments({**given.given, "mean": mean}, strict=False)
        found = fit(trial).from_normal(score)
        return np.where(trial.invalid, np.nan, found - value)

    spread = given["std"] if "std" in given else given.get("cov", 0) * np.abs(value)
    mean = value
    for other in (value - score * spread, (given.get("lower", 0) + given.get("upper", 1)) / 2):
        mean = np.where(np.isnan(excess(mean)), other, mean)
    if np.isnan(excess(mean)).all():  # the fit names what is wrong, where that is another argument
        fit(replace(given.adding(mean=value), _faults=[]))
    off = excess(mean)
    step = -np.sign(off) * np.minimum(np.abs(off), 0.01 * size)
    for _ in range(_SECANT_STEPS):
        if not (open_ := np.abs(off) > 1e-13 * size).any():
            break
        found = excess(mean + step)
        moves = open_ & (np.abs(found) < np.abs(off))
        mean, step, off = (
            np.where(moves, mean + step, mean),
            np.where(moves, step * found / (off - found), step / 2),
            np.where(moves, found, off),
        )
    given.require(
        np.abs(off) <= 1e-7 * size, "characteristic", "no mean gives this value with this spread and quantile"
    )
    return given.adding(mean=mean)
