"""The families of distributions, and the sets of arguments that each accepts.

`FAMILIES` drives the fitting, the messages and the manual's table. To add a family, add its row, with a function in
`fits` that returns one of the existing kinds of `Marginal`. Any other name is looked for in `scipy.stats`.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import numpy as np

from cimrel.reliability.errors import InputError
from cimrel.reliability.inputs import data_fits, fits, suggestions
from cimrel.reliability.inputs.arguments import Arguments
from cimrel.reliability.inputs.marginals import Marginal
from cimrel.reliability.inputs.modifiers import Extreme, Truncated
from cimrel.reliability.inputs.variates import scipy_distributions

BASIC_EVENT = "<basic event>"
"""The family of the hidden variable behind a component that is given by its probability or its rate."""

# Keys that go with any set. `characteristic` beside a complete set is a nominal value, and changes nothing.
MODIFIERS = ("truncate", "maximum_of", "minimum_of")
_ALWAYS = (*MODIFIERS, "characteristic")


@dataclass(frozen=True)
class Form:
    """One set of arguments. `cov` may stand for `std`, and `characteristic` with `quantile` for `mean`."""

    keys: str
    fit: fits.Fit
    optional: str = ""
    by_sample: bool = True
    """Whether the fit is quick enough for arguments that differ from sample to sample."""

    def accepts(self, keys: Collection[str]) -> bool:
        return set(self.keys.split()) <= set(keys) <= {*self.keys.split(), *self.optional.split()}

    def __str__(self) -> str:
        required = ", ".join(self.keys.split())
        return f"{required} [{', '.join(self.optional.split())}]".strip() if self.optional else required


def _data(fit: fits.Fit, optional: str = "") -> Form:
    return Form("data", fit, f"survived {optional}".strip(), by_sample=False)


def _counted(fit: fits.Fit) -> Form:
    return Form("data", fit, by_sample=False)


def _gumbel(family: str) -> tuple[Form, ...]:
    return (
        Form("mean std", partial(fits.by_moments, family)),
        Form("loc scale", partial(fits.by_location_and_scale, family)),
        _data(partial(data_fits.gumbel, family)),
    )


def _weibull_or_frechet(family: str) -> tuple[Form, ...]:
    return (
        Form("mean std", partial(fits.extreme_by_moments, family), "lower"),
        Form("shape scale", partial(fits.extreme_by_shape, family), "lower"),
        _data(partial(data_fits.extreme, family), "lower"),
    )


FAMILIES: dict[str, tuple[Form, ...]] = {
    "normal": (Form("mean std", partial(fits.by_moments, "normal")), _data(data_fits.normal)),
    "lognormal": (
        Form("mean std", fits.lognormal_by_moments, "lower"),
        Form("mu sigma", fits.lognormal_by_logarithm, "lower"),
        Form("median sigma", fits.lognormal_by_logarithm, "lower"),
        _data(data_fits.lognormal, "lower"),
    ),
    "uniform": (
        Form("mean std", partial(fits.by_moments, "uniform")),
        Form("lower upper", fits.uniform_by_limits),
        _data(data_fits.uniform),
    ),
    "gumbel_max": _gumbel("gumbel_max"),
    "gumbel_min": _gumbel("gumbel_min"),
    "weibull": _weibull_or_frechet("weibull"),
    "frechet": _weibull_or_frechet("frechet"),
    "gev": (
        Form("xi mean std", fits.gev_by_moments),
        Form("xi loc scale", fits.gev_by_location_and_scale),
        _data(data_fits.gev),
    ),
    "gamma": (
        Form("mean std", fits.gamma_by_moments, "lower"),
        Form("shape scale", fits.gamma_by_shape, "lower"),
        _data(data_fits.gamma, "lower"),
    ),
    "exponential": (Form("mean", fits.exponential, "lower"), _data(data_fits.exponential, "lower")),
    "beta": (Form("mean std", fits.beta_by_moments, "lower upper"), _data(data_fits.beta, "lower upper")),
    "truncated_normal": (
        Form("mean std", fits.truncated_normal_by_moments, "lower upper", by_sample=False),
        Form("mu sigma", fits.truncated_normal_by_parent, "lower upper"),
        _data(data_fits.truncated_normal, "lower upper"),
    ),
    "triangular": (Form("lower mode upper", fits.triangular), _data(data_fits.triangular)),
    "table": (
        Form("x cdf", fits.table_of_cdf),
        Form("x cdf interpolate", fits.table_of_scores),
        Form("x exceedance", fits.table_of_exceedance),
    ),
    "bernoulli": (Form("p", fits.bernoulli, "loc"), _counted(data_fits.bernoulli)),
    "discrete": (Form("values probabilities", fits.discrete), _counted(data_fits.frequencies)),
}
_ALIASES = {"gaussian": "normal", "gauss": "normal", "truncnormal": "truncated_normal", "fréchet": "frechet"}


def family_of(dist: str) -> str:
    """Our name for a distribution as a study spells it, or SciPy's."""
    squeezed = re.sub(r"[\s_-]", "", dist.lower())
    ours = {family.replace("_", ""): family for family in FAMILIES} | _ALIASES
    if dist == BASIC_EVENT or squeezed in ours:
        return ours.get(squeezed, dist)
    name = dist.lower().removeprefix("scipy.").removeprefix("stats.")
    if name not in scipy_distributions():
        raise InputError(suggestions.unknown_family(dist, FAMILIES, scipy_distributions()), "dist")
    return name


def form_of(dist: str, keys: Collection[str], other_keys: Collection[str] = ()) -> Form:
    """The set of arguments that `keys` make up. A family of ours that SciPy has by the same name takes SciPy's too.

    `other_keys` are no arguments, but an unknown key may be a slip for one.
    """
    family = family_of(dist)
    own = _own_keys(keys)
    if family == BASIC_EVENT:
        return Form("probability", fits.basic_event)
    ours = FAMILIES.get(family, ())
    if found := next((form for form in ours if form.accepts(own)), None):
        return found
    scipys = _scipy_forms(family) if family in scipy_distributions() else ()
    if found := next((form for form in scipys if form.accepts(own) and own), None):
        return found
    if "survived" in keys and not any("survived" in form.optional for form in ours or scipys):
        raise InputError(f"goes with the data of a continuous family that is fitted, which {family} is not", "survived")
    sets = [(form.keys.split(), form.optional.split(), str(form)) for form in ours or scipys]
    raise suggestions.wrong_keys(
        family if ours else f"SciPy's {family}", list(keys), own, sets, (*_ALWAYS, *other_keys)
    )


def _own_keys(keys: Collection[str]) -> list[str]:
    """Return the keys without those that go with any set, and with each stand-in replaced by what it stands for."""
    stand_ins = {"cov": "std", "quantile": "mean"}
    own = [stand_ins.get(key, key) for key in keys if key not in _ALWAYS]
    if "std" in keys and "cov" in keys:
        raise InputError("give either std or cov (an override that starts with ~ deletes a key)", "std")
    if "quantile" in keys and ("mean" in keys or "characteristic" not in keys):
        raise InputError("goes with characteristic, and the two stand in place of mean", "quantile")
    if "maximum_of" in keys and "minimum_of" in keys:
        raise InputError("give either maximum_of or minimum_of", "minimum_of")
    return own


def _scipy_forms(name: str) -> tuple[Form, ...]:
    shapes = " ".join(fits.scipy_shape_keys(name))
    fit = partial(fits.from_scipy, name)
    if hasattr(scipy_distributions()[name], "pmf"):
        return (Form(shapes, fit, "loc"),)
    if name in FAMILIES:  # which has its own fit to data
        return (Form(shapes, fit, "loc scale"),)
    return Form(shapes, fit, "loc scale"), _data(partial(data_fits.from_scipy, name), f"{shapes} loc scale")


def fit_marginal(dist: str, given: Arguments) -> Marginal:
    """The distribution with these arguments, cut off and then taken to its extreme, if they say so."""
    form = form_of(dist, given.given)
    for key, values in given.given.items():
        may_be_infinite = key == "truncate" or (key in ("lower", "upper") and family_of(dist) == "truncated_normal")
        given.require(~np.isnan(values) if may_be_infinite else np.isfinite(values), key, "must be finite")
    with np.errstate(all="ignore"):
        if "quantile" in given:
            given = fits.with_characteristic_mean(form.fit, given)
        return _modified(form.fit(given), given)


def _modified(marginal: Marginal, given: Arguments) -> Marginal:
    if "truncate" in given:
        low, high = given["truncate"].T
        given.require(low <= high, "truncate", "should read [lowest, highest]")
        marginal = Truncated(marginal, low, high)
        given.require(marginal.mass > 0, "truncate", "leaves nothing of the distribution")
    for key, side in (("maximum_of", 1), ("minimum_of", -1)):
        if key in given:
            marginal = Extreme(marginal, given.positive(key), side)
    return marginal


def is_fitted_to_data(dist: str, keys: Collection[str]) -> bool:
    """Whether its parameters are estimates that are taken as exact. Student's distribution allows for their error."""
    return "survived" in keys or ("data" in keys and family_of(dist) not in ("normal", "lognormal"))
