"""Correlated variables: their normal scores are a matrix times independent ones, a Gaussian copula."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.errors import InputError, listed
from cimrel.reliability.inputs.marginals import Marginal
from cimrel.reliability.inputs.pearson import copula_correlation

Kind = Literal["pearson", "spearman", "kendall", "gaussian"]

_FEW_MEMBERS = 64  # with more, a product without BLAS would take most of a sample's time
_ZERO = 1e-12  # an eigenvalue below this is rounding; one that is below this share of the largest is then left out
_PRINTED = 0.005  # each entry may be off by this much, having been printed with two decimals
_LARGEST_REPAIR = 0.02  # but making the matrix valid may move no entry by more than this


@dataclass(frozen=True, eq=False)
class Gaussian:
    """The scores of `members` are `factor` times their independent coordinates."""

    members: Ints
    factor: Floats
    """(members, members). Cholesky's; or, for a singular matrix, scaled eigenvectors and then columns of zeros."""
    is_singular: bool
    repair: float = 0.0
    """How far an entry was moved, at most, to make the matrix valid."""

    def scores(self, u: Floats) -> Floats:
        """Map independent coordinates `u` to correlated normal scores, both (points, members)."""
        if len(self.members) > _FEW_MEMBERS:
            return np.asarray(self.factor @ u.T).T
        # Unlike BLAS, which rounds by the size of the batch, this gives a point the same last digits in any batch.
        z = np.zeros(u.shape[::-1])
        for column, weights in enumerate(self.factor.T):
            if len(rows := np.flatnonzero(weights)):
                span = slice(rows[0], rows[-1] + 1)
                z[span] += weights[span, None] * u[:, column]
        return z.T


def gaussian_image(kind: Kind, names: Sequence[str], marginals: Sequence[Marginal], stated: Floats) -> Floats:
    """The correlation matrix of the scores, from that of the `kind` stated."""
    if (impossible := np.argwhere(~(np.abs(stated) <= 1))).size:
        i, j = impossible[0]
        raise InputError(
            f"{names[i]} and {names[j]} cannot have correlation {stated[i, j]:g}: it must lie between -1 and 1"
        )
    if kind != "pearson":
        image = {"spearman": 2 * np.sin(np.pi / 6 * stated), "kendall": np.sin(np.pi / 2 * stated)}.get(kind, stated)
        return np.where(np.abs(stated) == 1, stated, image)
    image = np.eye(len(stated))
    for i, j in np.argwhere(np.triu(stated, 1)).tolist():
        try:
            image[i, j] = image[j, i] = copula_correlation(marginals[i], marginals[j], float(stated[i, j]))
        except InputError as error:
            raise InputError(f"{names[i]} and {names[j]} {error.cause}") from None
    return image


def joined(members: Ints, names: Sequence[str], matrix: Floats, stated: Floats) -> Gaussian:
    """Build the Gaussian copula with the scores' correlation `matrix`, or raise if that is not valid.

    `stated` is the matrix as the study gives it, and `names` are those of all variables; both serve the message.
    """
    found = _factorised(matrix.tobytes(), tuple(members.tolist()), len(names))
    if isinstance(found, Gaussian):
        return found
    among = listed([names[index] for index in found])
    if np.linalg.eigvalsh(stated)[0] > -_ZERO * len(stated):
        raise InputError(
            f"the correlations among {among} are a valid matrix, but no Gaussian copula gives them to these "
            "distributions: the matrix of the underlying normals would not be positive definite. "
            "Weaken them a little, or give that matrix with kind: gaussian"
        )
    raise InputError(f"the correlations among {among} cannot hold together: their matrix is not positive definite")


@lru_cache(maxsize=8)  # the designs of a sweep mostly share one matrix
def _factorised(data: bytes, indices: tuple[int, ...], variables: int) -> Gaussian | Ints:
    """Factorise the matrix whose bytes are `data`. If it is not valid, return the variables at fault instead."""
    from scipy.sparse.csgraph import connected_components

    members, matrix = np.array(indices), np.frombuffer(data).reshape(len(indices), -1)
    values = np.linalg.eigvalsh(matrix)
    if values[0] >= _ZERO:
        # Factorised among all variables, since LAPACK's last bits depend on the layout, and they key stored runs.
        whole = np.eye(variables)
        whole[np.ix_(members, members)] = matrix
        return Gaussian(members, np.linalg.cholesky(whole)[np.ix_(members, members)], is_singular=False)
    factor = np.zeros_like(matrix)
    groups = connected_components(matrix != 0)[1]
    for group in (np.flatnonzero(groups == label) for label in np.unique(groups)):
        block = matrix[np.ix_(group, group)]
        part, weakest, least = _leading_eigenvectors(block)
        within_rounding = least >= -_PRINTED * (np.abs(weakest).sum() ** 2 - 1) - _ZERO
        if not within_rounding or np.abs(part @ part.T - block).max() > _LARGEST_REPAIR:
            return members[group[np.abs(weakest) > 1e-6]]
        factor[np.ix_(group, group[: part.shape[1]])] = part
    return Gaussian(members, factor, is_singular=True, repair=float(np.abs(factor @ factor.T - matrix).max()))


def _leading_eigenvectors(matrix: Floats) -> tuple[Floats, Floats, float]:
    """Return a factor with unit rows from the positive eigenvalues; and the least one's vector, and its value."""
    values, vectors = np.linalg.eigh(matrix)
    kept = np.flatnonzero(values > _ZERO * values[-1])[::-1]
    factor = vectors[:, kept] * np.sqrt(values[kept])
    # LAPACK's signs are arbitrary. Here the first entry of some size is positive.
    first = np.argmax(np.abs(factor) > 0.1 * np.abs(factor).max(axis=0), axis=0)
    factor *= np.sign(factor[first, np.arange(len(kept))])
    return factor / np.linalg.norm(factor, axis=1, keepdims=True), vectors[:, 0], float(values[0])
