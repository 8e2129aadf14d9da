"""Distributions from test results. `data` is the same for all designs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import InputError, require
from cimrel.reliability.inputs import fits
from cimrel.reliability.inputs.arguments import Arguments
from cimrel.reliability.inputs.marginals import Marginal, Parametric
from cimrel.reliability.inputs.tabulated import Discrete
from cimrel.reliability.inputs.variates import scipy_distributions


def student(given: Arguments) -> Marginal:
    """The next draw from a normal population of unknown mean and std (EN 1990, Annex D, with V unknown)."""
    return _predictive("scipy.t", _varied(given), lambda mean: mean)


def log_student(given: Arguments) -> Marginal:
    """As `student`, for a population whose logarithm is normal."""
    return _predictive("log_student", np.log(_above_lower(given)), np.exp, _fixed(given, "lower", 0))


def _predictive(family: str, data: Floats, location: Callable[[Any], Any], shift: float = 0.0) -> Marginal:
    scale = data.std(ddof=1) * np.sqrt(1 + 1 / len(data))
    return Parametric(family, float(location(data.mean())), float(scale), (len(data) - 1.0,), shift)


# All that follow are the fits of maximum likelihood.


def gumbel(family: str, given: Arguments) -> Marginal:
    return Parametric(family, *_gumbel(_varied(given), 1 if family == "gumbel_max" else -1))


def extreme(family: str, given: Arguments) -> Marginal:
    """The logarithm of a Weibull or a Fréchet variable is a Gumbel variable."""
    loc, scale = _gumbel(np.log(_above_lower(given)), 1 if family == "frechet" else -1)
    return Parametric(family, float(np.exp(loc)), scale, shift=_fixed(given, "lower", 0))


def _gumbel(data: Floats, side: int) -> tuple[float, float]:
    loc, scale = scipy_distributions()["gumbel_r"].fit(side * (data - data.mean()) / data.std())
    return float(data.mean() + side * loc * data.std()), float(scale * data.std())


def exponential(given: Arguments) -> Marginal:
    return Parametric("exponential", _fixed(given, "lower", 0), float(_above_lower(given).mean()))


def gamma(given: Arguments) -> Marginal:
    shape, _, scale = scipy_distributions()["gamma"].fit(_above_lower(given), floc=0)
    return Parametric("scipy.gamma", _fixed(given, "lower", 0), float(scale), (float(shape),))


def uniform(given: Arguments) -> Marginal:
    data = _varied(given)
    return Parametric("uniform", float(data.min()), float(np.ptp(data)))


def beta(given: Arguments) -> Marginal:
    lower, upper, data = _fixed(given, "lower", 0), _fixed(given, "upper", 1), _varied(given)
    require(lower < data.min() and data.max() < upper, "data", f"must lie between {lower:g} and {upper:g}")
    *shapes, _, _ = scipy_distributions()["beta"].fit(data, floc=lower, fscale=upper - lower)
    return Parametric("scipy.beta", lower, upper - lower, tuple(map(float, shapes)))


def truncated_normal(given: Arguments) -> Marginal:
    """Its likelihood is greatest where it has the data's own moments."""
    lower, upper, data = _fixed(given, "lower", -np.inf), _fixed(given, "upper", np.inf), _varied(given)
    require(lower <= data.min() and data.max() <= upper, "data", f"must lie from {lower:g} to {upper:g}")
    return fits.truncated_normal_by_moments(
        given.adding(mean=given.get("mean", data.mean()), std=given.get("std", data.std()))
    )


def gev(given: Arguments) -> Marginal:
    (c,), loc, scale = _by_scipy("genextreme", _varied(given), 0.0, loc=-0.45, scale=0.78)  # from the Gumbel
    require(abs(c) < 1, "data", f"the fit has xi = {-c:.2g}, which says that they are too few; try gumbel_max")
    return Parametric("gev", loc, scale, (-c,))


def triangular(given: Arguments) -> Marginal:
    data = _varied(given)
    width = np.ptp(data) / data.std()
    start = {"loc": (data.min() - data.mean()) / data.std() - 0.1 * width, "scale": 1.2 * width}
    shapes, loc, scale = _by_scipy("triang", data, 0.5, **start)
    return Parametric("triangular", loc, scale, shapes)


def frequencies(given: Arguments) -> Marginal:
    values, counts = np.unique(given["data"][0], return_counts=True)
    return Discrete(tuple(values.tolist()), tuple((counts / counts.sum()).tolist()))


def bernoulli(given: Arguments) -> Marginal:
    require(np.isin(given["data"], (0, 1)).all(), "data", "must be 0 or 1")
    return frequencies(given)


def from_scipy(name: str, given: Arguments) -> Marginal:
    shapes, loc, scale = _by_scipy(name, _varied(given))
    return Parametric(f"scipy.{name}", loc, scale, shapes)


def _by_scipy(name: str, data: Floats, *shapes: float, **start: float) -> tuple[tuple[float, ...], float, float]:
    """Shapes, location and scale. SciPy's search fails on data far from 0 and 1, so it gets them standardised."""
    from scipy import optimize, stats

    def search(cost: Any, guess: Any, args: Any = (), disp: Any = 0) -> Any:
        return optimize.fmin(cost, guess, args, xtol=1e-9, ftol=1e-12, maxiter=5000, maxfun=5000, disp=disp)

    distribution, standard = scipy_distributions()[name], (data - data.mean()) / data.std()
    try:
        *found, loc, scale = map(float, distribution.fit(standard, *shapes, optimizer=search, **start))
    except (stats.FitError, ValueError, RuntimeError) as error:
        raise InputError(f"no {name} distribution fits them: {error}", "data") from None
    holds_them = np.isfinite(distribution.logcdf(standard.max(), *found, loc, scale))
    require(holds_them, "data", f"no {name} distribution was found that holds them")
    return tuple(found), float(data.mean() + loc * data.std()), float(scale * data.std())


def _varied(given: Arguments) -> Floats:
    data = given["data"][0]
    require(np.ptp(data) > 0, "data", "must have at least two different values")
    return data


def _above_lower(given: Arguments) -> Floats:
    """The data less `lower`."""
    data, lower = _varied(given), _fixed(given, "lower", 0)
    require(data.min() > lower, "data", f"must be above {lower:g}, but one is {data.min():g}")
    return data - lower


def _fixed(given: Arguments, key: str, default: float) -> float:
    values = given.get(key, default)
    require((values == values[0]).all(), key, "must be the same for all designs, beside data")
    return float(values[0])
