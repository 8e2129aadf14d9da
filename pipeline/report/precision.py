"""Numbers for a reader: no more of them than can be read, no digit that is not known, and no needless exponent."""

import math

import numpy as np
import xarray as xr

from cimrel.reliability.arrays import Floats, Ints

IS_STATED = "is_stated"  # marks the components whose pf is the study's own, and no estimate
# Relative errors. Below the first a probability has three digits, and from the second on only one.
_THREE_DIGITS, _ONE_DIGIT = 0.02, 0.15
_USUAL_ERROR = 0.1  # of a component's pf by a method that aims at the system's alone


def readable(value: float, digits: int = 4) -> str:
    """As 40,000, 0.0125 or 2.1e11."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "infinite"
    rounded = float(f"{value:.{digits}g}") + 0.0
    if rounded == 0 or 1e-3 <= abs(rounded) < 1e7:
        return f"{rounded:,.12g}"
    mantissa, exponent = f"{rounded:.{digits - 1}e}".split("e")
    return f"{float(mantissa):.12g}e{int(exponent)}"


def evenly_spread(size: int, most: int) -> Ints:
    """The places of at most so many items of a list, from its first to its last."""
    return np.unique(np.linspace(0, size - 1, min(most, size)).round().astype(int))


def component_errors(design: xr.Dataset) -> Floats:
    """Roughly, of each component's pf, as a share of the rarer of that and its complement."""
    pf = design["component_pf"].values
    if design.attrs["method"] in ("exact", "ci_matrix"):
        return np.zeros(len(pf))
    rarer = np.minimum(pf, 1 - pf)
    with np.errstate(all="ignore"):
        if "failures" in design and design["failures"].notnull():  # they were counted
            return np.asarray(2 / np.sqrt(rarer * design.get("samples_given", design["samples"]).item()))
        if "component_pf_doubt" in design:
            return np.asarray(np.fmax(2 * design["component_pf_doubt"].values / rarer, _THREE_DIGITS))
    return np.full(len(pf), _USUAL_ERROR)


def as_known(probability: float, error: float, if_rough: str = "about ") -> str:
    """With the digits that its relative `error` leaves it. One near 1 keeps those of its complement."""
    if math.isnan(probability):
        return "-"
    digits, prefix = (3, "") if error < _THREE_DIGITS else (2 if error < _ONE_DIGIT else 1, if_rough)
    if probability <= 0.9 or probability == 1:
        return prefix + readable(probability, digits)
    rest = float(f"{1 - probability:.{digits}g}")
    return prefix + (f"{1 - rest:.12g}" if rest >= 1e-3 else f"1 - {readable(rest, digits)}")


def component_texts(design: xr.Dataset) -> list[str]:
    """Each component's pf."""
    errors = np.where(design.get(IS_STATED, False), 0, component_errors(design))
    return list(map(as_known, design["component_pf"].values.tolist(), errors.tolist()))
