"""The Nataf model (Liu and Der Kiureghian 1986): the correlation of two normal scores that gives a Pearson correlation.

By Mehler's expansion, the variables' correlation is a power series in that of their scores. Its terms are the products
of their coefficients in Hermite polynomials.
"""

from functools import cache, lru_cache

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import InputError
from cimrel.reliability.inputs.marginals import Marginal, Parametric

# The number of terms in the series, and of Gauss-Hermite nodes. So many reach 18 standard deviations, for heavy tails.
_TERMS = 96
# Gauss-Hermite quadrature fails at kinks and jumps. Those take a fine grid instead, which places a jump to 1e-4.
_GRID = np.linspace(-10, 10, 100_001)
_SERIES_ERROR = 1e-6  # a correlation this near to what the two variables can have at most is that one


@lru_cache(maxsize=1 << 16)
def copula_correlation(first: Marginal, second: Marginal, pearson: float) -> float:
    """Return the correlation of the scores that gives the variables `pearson`. Raises if there is none."""
    if pearson == 0 or first.is_constant or second.is_constant:
        return 0.0
    if all(isinstance(each, Parametric) and each.family == "normal" for each in (first, second)):
        return pearson
    if not np.isfinite([first.std, second.std]).all():
        raise InputError("have no Pearson correlation, since one has no finite variance; give a rank correlation")
    if not first.std or not second.std:
        return 0.0
    from scipy.optimize import brentq

    terms = _series(first, second)[::-1].tolist()

    def implied(rho: float) -> float:
        total = 0.0
        for term in terms:
            total = term + total * rho
        return total * rho

    least, most = implied(-1.0), implied(1.0)
    if not least - _SERIES_ERROR <= pearson <= most + _SERIES_ERROR:
        limit = f"least possible is {least:.5f}" if pearson < least else f"greatest possible is {most:.5f}"
        raise InputError(f"cannot have correlation {pearson:g}: with their distributions the {limit}")
    if not least + 1e-12 < pearson < most - 1e-12:
        return float(np.sign(pearson))
    return float(brentq(lambda rho: implied(rho) - pearson, -1, 1, xtol=1e-14))


def _series(first: Marginal, second: Marginal) -> Floats:
    """The factors of rho, rho**2, and so on."""
    terms = _coefficients(first) * _coefficients(second)
    if _is_smooth(first) or _is_smooth(second):
        return terms
    # Between two variables with jumps the series ends too soon. Two far terms make it exact at -1 and 1.
    a, b = _standardised(first), _standardised(second)
    at_one = _grid_weights() @ (a * b) - terms.sum()
    at_minus_one = _grid_weights() @ (a * b[::-1]) - terms @ (-1.0) ** np.arange(1, _TERMS)
    return np.r_[terms, np.zeros(2 * _TERMS), (at_one + at_minus_one) / 2, (at_one - at_minus_one) / 2]


def _is_smooth(marginal: Marginal) -> bool:
    return isinstance(marginal, Parametric) and marginal.family != "triangular"


@lru_cache(maxsize=4096)
def _coefficients(marginal: Marginal) -> Floats:
    """Return the standardised variable's coefficients in the normalised Hermite polynomials, from degree 1 on."""
    if not _is_smooth(marginal):
        weighted, found = _standardised(marginal) * _grid_weights(), []
        before, polynomial = np.ones_like(_GRID), _GRID
        for degree in range(1, _TERMS):
            found.append(weighted @ polynomial)
            before, polynomial = polynomial, (_GRID * polynomial - degree**0.5 * before) / (degree + 1) ** 0.5
        return np.array(found)
    nodes, weights, basis = _quadrature()
    x = marginal.from_normal(nodes) - marginal.mean
    # Some of SciPy's quantiles overflow far out, where the weights are below 1e-15.
    coefficients = (np.where(np.isfinite(x), x, 0) * np.sqrt(weights)) @ basis[:, 1:]
    return np.asarray(coefficients / np.linalg.norm(coefficients))


@cache
def _quadrature() -> tuple[Floats, Floats, Floats]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(_TERMS)
    basis = np.polynomial.hermite_e.hermevander(nodes, _TERMS - 1) * np.sqrt(weights)[:, None]
    return nodes, weights, basis / np.linalg.norm(basis, axis=0)


@cache
def _grid_weights() -> Floats:
    density = np.exp(-(_GRID**2) / 2)
    return density / density.sum()


@lru_cache(maxsize=16)
def _standardised(marginal: Marginal) -> Floats:
    """Return the variable's values at the scores `_GRID`, scaled to mean 0 and variance 1."""
    x = marginal.from_normal(_GRID)
    x = np.where(np.isfinite(x), x, 0)
    x = x - _grid_weights() @ x
    return x / np.sqrt(_grid_weights() @ x**2)
