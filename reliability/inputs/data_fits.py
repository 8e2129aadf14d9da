"""Distributions from test results: `data`, and those that `survived`. Both are the same for all designs."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import require
from cimrel.reliability.inputs import fits, scipy_fit
from cimrel.reliability.inputs.arguments import Arguments
from cimrel.reliability.inputs.likelihood import Observations, Parameters, climb, log_likelihood, remembered
from cimrel.reliability.inputs.marginals import Marginal, Parametric
from cimrel.reliability.inputs.modifiers import Modified
from cimrel.reliability.inputs.tabulated import Discrete
from cimrel.reliability.inputs.variates import scipy_distributions

# Below this coefficient of variation, the equations of a gamma's or a beta's fit have lost six digits or more to
# rounding. The data's own moments are then closer to the maximum.
_NARROW = 1e-5
# A truncated normal whose parent is this many times as wide as the data is on its way to an exponential or a uniform.
_WIDEST_PARENT = 100.0


@dataclass(frozen=True)
class Searched(Parametric):
    """A fit, with what its search has to say of it; see `scipy_fit.Found`."""

    spike: scipy_fit.Spike | None = None
    is_revised: bool = False


def searched(marginal: Marginal | None) -> Searched | None:
    """The fit behind a marginal, if it has one."""
    while isinstance(marginal, Modified):
        marginal = marginal.base
    return marginal if isinstance(marginal, Searched) else None


def normal(given: Arguments) -> Marginal:
    """The next draw from a normal population of unknown mean and std (EN 1990, Annex D, with V unknown).

    With survivors that is no longer Student's distribution, so they get the population of maximum likelihood.
    """
    if "survived" in given:
        return Parametric("normal", *_location_and_scale("norm", _observed(given)))
    return _predictive("scipy.t", _observed(given).data, lambda mean: mean)


def lognormal(given: Arguments) -> Marginal:
    """As `normal`, for a population whose logarithm is normal."""
    logarithms, lower = _above_lower(given).mapped(np.log), _fixed(given, "lower", 0)
    if "survived" in given:
        mu, sigma = _location_and_scale("norm", logarithms)
        return Parametric("lognormal", float(np.exp(mu)), sigma, shift=lower)
    return _predictive("log_student", logarithms.data, np.exp, lower)


def _predictive(family: str, data: Floats, location: Callable[[Any], Any], shift: float = 0.0) -> Marginal:
    scale = data.std(ddof=1) * np.sqrt(1 + 1 / len(data))
    return Parametric(family, float(location(data.mean())), float(scale), (len(data) - 1.0,), shift)


# All that follow are the fits of maximum likelihood.


def gumbel(family: str, given: Arguments) -> Marginal:
    return Parametric(family, *_gumbel(_observed(given), 1 if family == "gumbel_max" else -1))


def extreme(family: str, given: Arguments) -> Marginal:
    """The logarithm of a Weibull or a Fréchet variable is a Gumbel variable."""
    loc, scale = _gumbel(_above_lower(given).mapped(np.log), 1 if family == "frechet" else -1)
    return Parametric(family, float(np.exp(loc)), scale, shift=_fixed(given, "lower", 0))


def _gumbel(observed: Observations, side: int) -> tuple[float, float]:
    if observed.survived:
        return _location_and_scale("gumbel_r" if side > 0 else "gumbel_l", observed)
    data = observed.data
    loc, scale = scipy_distributions()["gumbel_r"].fit(side * (data - data.mean()) / data.std())
    return float(data.mean() + side * loc * data.std()), float(scale * data.std())


@remembered
def _location_and_scale(name: str, observed: Observations) -> tuple[float, float]:
    """Of a family whose density is log-concave, so that the likelihood has one maximum."""
    width = np.ptp(observed.pooled)
    loc, scale = _climbed(name, observed, lambda u: (observed.centre + width * u[0], width * np.exp(u[1])))
    return loc, scale


def _climbed(name: str, observed: Observations, moved: Callable[[Floats], Parameters], size: int = 2) -> Parameters:
    distribution = scipy_distributions()[name]
    with np.errstate(all="ignore"):
        found = climb(distribution, observed, moved, size)
        holds_them = np.isfinite(log_likelihood(distribution, found, observed))
    require(holds_them, "data", "no distribution of this family was found that holds them")
    return found


def exponential(given: Arguments) -> Marginal:
    """The mean is the total time on test for each failure."""
    observed = _above_lower(given)
    mean = (observed.data.sum() + sum(observed.survived)) / len(observed.data)
    return Parametric("exponential", _fixed(given, "lower", 0), float(mean))


def gamma(given: Arguments) -> Marginal:
    return _gamma(_above_lower(given), _fixed(given, "lower", 0))


@remembered
def _gamma(observed: Observations, lower: float) -> Marginal:
    mean, cov = observed.centre, (observed.pooled / observed.centre).std()

    def moved(u: Floats) -> Parameters:
        shape = np.exp(u[1]) / cov**2
        return shape, 0.0, mean * np.exp(cov * u[0]) / shape

    (shape, _, scale), is_revised = _from_moments("gamma", observed, moved, cov, floc=0)
    return Searched("scipy.gamma", lower, scale, (shape,), is_revised=is_revised)


def beta(given: Arguments) -> Marginal:
    return _beta(_observed(given), _fixed(given, "lower", 0), _fixed(given, "upper", 1))


@remembered
def _beta(observed: Observations, lower: float, upper: float) -> Marginal:
    data, width = observed.data, upper - lower
    require(lower < data.min() and data.max() < upper, "data", f"must lie between {lower:g} and {upper:g}")
    _require_survivable(observed, upper)
    mean, std = (observed.centre - lower) / width, ((observed.pooled - lower) / width).std()
    cov, size = std / min(mean, 1 - mean), mean * (1 - mean) / std**2 - 1

    def moved(u: Floats) -> Parameters:
        return size * mean * np.exp(u[1] + cov * u[0]), size * (1 - mean) * np.exp(u[1]), lower, width

    parameters, is_revised = _from_moments("beta", observed, moved, cov, floc=lower, fscale=width)
    return Searched("scipy.beta", lower, width, parameters[:-2], is_revised=is_revised)


def _from_moments(
    name: str, observed: Observations, moved: Callable[[Floats], Parameters], cov: float, **fixed: float
) -> tuple[Parameters, bool]:
    """The parameters, and whether they are other than SciPy's. `moved` starts at those with the data's moments."""
    if cov < _NARROW:
        cause = f"they scatter by less than {_NARROW:g} of their size, too little for this fit; try normal"
        require(not observed.survived, "data", cause)
        return tuple(map(float, moved(np.zeros(2)))), True
    if not observed.survived:
        with suppress(ValueError, RuntimeError):  # where SciPy's equations find no root
            return tuple(map(float, scipy_distributions()[name].fit(observed.data, **fixed))), False
    return _climbed(name, observed, moved), True


def uniform(given: Arguments) -> Marginal:
    return _uniform(_observed(given))


@remembered
def _uniform(observed: Observations) -> Marginal:
    lower, width = float(observed.data.min()), float(np.ptp(observed.pooled))
    if observed.survived:
        _, width = _climbed("uniform", observed, lambda u: (lower, 2 * np.ptp(observed.pooled) * np.exp(u[0])), size=1)
    return Parametric("uniform", lower, width)


def truncated_normal(given: Arguments) -> Marginal:
    """Without survivors, its likelihood is greatest where it has the data's own moments."""
    lower, upper, observed = _fixed(given, "lower", -np.inf), _fixed(given, "upper", np.inf), _observed(given)
    data = observed.data
    require(lower <= data.min() and data.max() <= upper, "data", f"must lie from {lower:g} to {upper:g}")
    if not observed.survived:
        return fits.truncated_normal_by_moments(
            given.adding(mean=given.get("mean", data.mean()), std=given.get("std", data.std()))
        )
    mu, sigma = _parent_normal(observed, lower, upper)
    return fits.truncated_normal_by_parent(given.adding(mu=given.get("mu", mu), sigma=given.get("sigma", sigma)))


@remembered
def _parent_normal(observed: Observations, lower: float, upper: float) -> tuple[float, float]:
    _require_survivable(observed, upper)
    width = np.ptp(observed.pooled)

    def moved(u: Floats) -> Parameters:
        # A climb that is past the limit need go no further, since it is refused.
        offset, factor = np.clip([u[0], np.exp(u[1])], -2 * _WIDEST_PARENT, 2 * _WIDEST_PARENT)
        mu, sigma = observed.centre + width * offset, width * factor
        return (lower - mu) / sigma, (upper - mu) / sigma, mu, sigma

    *_, mu, sigma = _climbed("truncnorm", observed, moved)
    cause = "no truncated normal fits them best, since a wider one is always likelier; try weibull or beta"
    require(max(sigma, abs(mu - observed.centre)) < _WIDEST_PARENT * width, "data", cause)
    return mu, sigma


def gev(given: Arguments) -> Marginal:
    found = scipy_fit.fit("genextreme", _observed(given), guess=(0.0, -0.45, 0.78), largest_shape=1)  # the Gumbel
    xi = -found.parameters[0]
    require(abs(xi) < 1, "data", f"the fit has xi = {xi:.2g}, which says that they are too few; try gumbel_max")
    return _as_marginal("gev", found._replace(parameters=(xi, *found.parameters[1:])))


def triangular(given: Arguments) -> Marginal:
    observed = _observed(given)
    pooled = observed.pooled
    width = np.ptp(pooled) / pooled.std()
    guess = (0.5, (pooled.min() - pooled.mean()) / pooled.std() - 0.1 * width, 1.2 * width)
    return _as_marginal("triangular", scipy_fit.fit("triang", observed, guess=guess))


def frequencies(given: Arguments) -> Marginal:
    values, counts = np.unique(given["data"][0], return_counts=True)
    return Discrete(tuple(values.tolist()), tuple((counts / counts.sum()).tolist()))


def bernoulli(given: Arguments) -> Marginal:
    require(np.isin(given["data"], (0, 1)).all(), "data", "must be 0 or 1")
    return frequencies(given)


def from_scipy(name: str, given: Arguments) -> Marginal:
    """Any of SciPy's parameters that are given are held."""
    keys = (*fits.scipy_shape_keys(name), "loc", "scale")
    held = tuple(_fixed(given, key, 0) if key in given else None for key in keys)
    require(None in held, "data", f"has nothing to fit, since all of {', '.join(keys)} are given")
    if "scale" in given:
        given.positive("scale")
    # The circular one has the same quantiles, but a density that repeats for ever, and so no likelihood on a line.
    found = scipy_fit.fit("vonmises_line" if name == "vonmises" else name, _observed(given), held)
    return _as_marginal(f"scipy.{name}", found._replace(is_revised=found.is_revised or name == "vonmises"))


def _as_marginal(family: str, found: scipy_fit.Found) -> Marginal:
    *shapes, loc, scale = found.parameters
    return Searched(family, loc, scale, tuple(shapes), spike=found.spike, is_revised=found.is_revised)


def _observed(given: Arguments) -> Observations:
    observed = Observations(*(tuple(given[key][0].tolist()) for key in ("data", "survived") if key in given))
    other = ", or a test that survived beyond them" if observed.survived else ""
    require(np.ptp(observed.pooled) > 0, "data", f"must have at least two different values{other}")
    return observed


def _above_lower(given: Arguments) -> Observations:
    """The observations less `lower`. Every test survives that far, so a survivor that went no further says nothing."""
    observed, lower = _observed(given), _fixed(given, "lower", 0)
    require(min(observed.failed) > lower, "data", f"must be above {lower:g}, but one is {min(observed.failed):g}")
    survived = tuple(value for value in observed.survived if value > lower)
    return Observations(observed.failed, survived).mapped(lambda x: x - lower)


def _require_survivable(observed: Observations, upper: float) -> None:
    longest = max(observed.survived, default=-np.inf)
    require(
        longest < upper, "survived", f"must be below {upper:g}, where the distribution ends, but one is {longest:g}"
    )


def _fixed(given: Arguments, key: str, default: float) -> float:
    values = given.get(key, default)
    require((values == values[0]).all(), key, "must be the same for all designs, beside data")
    return float(values[0])
