"""The Nataf model (Liu and Der Kiureghian 1986): marginals joined by a Gaussian copula."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import InputError
from cimrel.reliability.inputs.marginals import Marginal

_QUADRATURE_POINTS = 96  # Gauss-Hermite nodes, out to 18 standard deviations, which heavy tails need


@dataclass(frozen=True)
class Inputs:
    """One design's variables. `cholesky` is the copula's lower factor; None where they are independent."""

    marginals: tuple[Marginal, ...]
    cholesky: Floats | None = None

    def to_physical(self, u: Floats) -> Floats:
        """Points in standard normal space to physical space, both (points, variables)."""
        z = u if self.cholesky is None else _lower_product(self.cholesky, u)
        return np.stack([marginal.from_normal(z[:, i]) for i, marginal in enumerate(self.marginals)]).T

    def to_standard(self, x: Floats) -> Floats:
        z = np.stack([marginal.to_normal(x[:, i]) for i, marginal in enumerate(self.marginals)])
        return (z if self.cholesky is None else np.linalg.solve(self.cholesky, z)).T

    @property
    def mean(self) -> Floats:
        return np.array([marginal.mean for marginal in self.marginals])

    @property
    def centre(self) -> Floats:
        """The mean, or the median of a variable that has none."""
        mean = self.mean
        return np.where(np.isfinite(mean), mean, self.to_physical(np.zeros((1, len(mean))))[0])

    @property
    def std(self) -> Floats:
        return np.array([marginal.std for marginal in self.marginals])


def _lower_product(cholesky: Floats, u: Floats) -> Floats:
    # BLAS rounds by the size of the batch, but a point must not depend on its batch: it keys stored runs.
    z = np.zeros(u.shape, order="F")
    for row, column in zip(*np.nonzero(cholesky), strict=True):
        z[:, row] += cholesky[row, column] * u[:, column]
    return z


def nataf(names: Sequence[str], marginals: Sequence[Marginal], pearson: Mapping[tuple[int, int], float]) -> Inputs:
    """The inputs that have these Pearson correlations between pairs of physical variables."""
    if not pearson:
        return Inputs(tuple(marginals))
    matrix = np.eye(len(marginals))
    for (i, j), target in pearson.items():
        try:
            matrix[i, j] = matrix[j, i] = copula_correlation(marginals[i], marginals[j], target)
        except InputError as error:
            raise InputError(f"{names[i]} and {names[j]} {error.cause}") from None
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    if eigenvalues[0] < 1e-12:
        involved = [name for name, weight in zip(names, eigenvectors[:, 0], strict=True) if abs(weight) > 1e-6]
        raise InputError(
            f"the correlations among {', '.join(involved)} cannot hold together: their matrix is not positive "
            "definite (write a variable that others determine as a formula under `define`)"
        )
    return Inputs(tuple(marginals), np.linalg.cholesky(matrix).astype(np.float64))


@lru_cache(maxsize=4096)
def copula_correlation(first: Marginal, second: Marginal, pearson: float) -> float:
    """The correlation of the underlying normals that gives these marginals the correlation `pearson`."""
    if pearson == 0 or first.scale == 0 or second.scale == 0:
        return 0.0
    if not abs(pearson) <= 1:
        raise InputError(f"cannot have correlation {pearson:g}: it must lie between -1 and 1")
    if first.family == second.family == "normal":
        return pearson
    if not np.isfinite([first.std, second.std]).all():
        raise InputError("have no Pearson correlation, since one has no finite variance")
    from scipy.optimize import brentq

    implied = _implied_correlation(first, second)
    least, most = implied(-1.0), implied(1.0)
    if not least <= pearson <= most:
        limit = f"least possible is {least:.5f}" if pearson < least else f"greatest possible is {most:.5f}"
        raise InputError(f"cannot have correlation {pearson:g}: with their distributions the {limit}")
    return float(brentq(lambda rho: implied(rho) - pearson, -1, 1, xtol=1e-14))


def _implied_correlation(first: Marginal, second: Marginal) -> Callable[[float], float]:
    """The Pearson correlation as a function of the copula's, by Mehler's expansion in Hermite polynomials."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_QUADRATURE_POINTS)
    basis = np.polynomial.hermite_e.hermevander(nodes, _QUADRATURE_POINTS - 1) * np.sqrt(weights)[:, None]
    basis /= np.linalg.norm(basis, axis=0)

    def coefficients(marginal: Marginal) -> Floats:
        x = marginal.from_normal(nodes) - marginal.mean
        # Some of SciPy's quantiles overflow far out, where the weights are below 1e-15.
        found = (np.where(np.isfinite(x), x, 0) * np.sqrt(weights)) @ basis[:, 1:]
        return np.asarray(found / np.linalg.norm(found))

    series = np.polynomial.Polynomial([0, *(coefficients(first) * coefficients(second))])
    return lambda rho: float(series(rho))
