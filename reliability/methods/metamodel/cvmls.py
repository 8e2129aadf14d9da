"""Cross-validated moving least squares (Tu and Jones 2003): leave-one-out errors choose the basis and the weights."""

from dataclasses import dataclass

import numpy as np

from cimrel.reliability.arrays import Floats, Ints

_POWERS = (0, 1, 2, 3, 4, 6)  # of the weights that compete: from plain least squares to nearly the nearest calls alone
_MOST_TERMS = 36  # a full quadratic in seven variables; each point solves a system of this size
_BLOCK = 4096  # points predicted at once, whose systems then take 40 MB at most
_RIDGE = 1e-11  # of the trace: keeps a system solvable where the weights leave too few calls


@dataclass(frozen=True, eq=False)
class Cvmls:
    """At each point, a polynomial of degree 2 fitted with weights distance**(-2 * `power`)."""

    x: Floats
    g: Floats
    terms: Ints
    """(terms, 2): each term is a product of two columns of (1, x)."""
    power: int
    errors: Floats
    """Leave-one-out, at each of `x`."""

    def __call__(self, x: Floats, near: float = np.inf) -> Floats:
        """Where the plain fit lies further from 0 than `near` and its own errors, that is returned instead."""
        basis = _basis(self.x, self.terms)
        coefficients = np.linalg.lstsq(basis, self.g)[0]
        reach = near + 3 * np.abs(basis @ coefficients - self.g).max()
        values = np.concatenate(
            [_basis(x[i : i + _BLOCK], self.terms) @ coefficients for i in range(0, len(x), _BLOCK)]
        )
        close = np.flatnonzero(np.abs(values) <= reach) if self.power else ()
        for first in range(0, len(close), _BLOCK):
            rows = close[first : first + _BLOCK]
            values[rows] = _moving(basis, self.g, _weights(x[rows], self.x, self.power), _basis(x[rows], self.terms))
        return values


def fit(x: Floats, g: Floats, importance: Floats) -> Cvmls:
    """`importance` weighs each point's error: a local metamodel is judged on its own region."""
    linear = np.column_stack([np.zeros(x.shape[1] + 1, int), np.arange(x.shape[1] + 1)])
    every = np.transpose(np.triu_indices(x.shape[1] + 1))
    bases = [linear, _stepwise(x, g, importance, every)]
    if len(every) <= min(_MOST_TERMS, len(x) / 1.5):
        bases.append(every)
    candidates = []
    for terms in bases:
        basis = _basis(x, terms)
        for power in _POWERS:
            errors = _moving(basis, g, _weights(x, x, power, without_own=True), basis) - g
            candidates.append(Cvmls(x, g, terms, power, errors))
    return min(candidates, key=lambda model: importance @ np.abs(model.errors) * (1 + 0.01 * model.power))


def _stepwise(x: Floats, g: Floats, importance: Floats, every: Ints) -> Ints:
    """Add the term that lowers the weighted leave-one-out error most, for as long as one does."""
    root = np.sqrt(importance / importance.max())
    columns, residual, leverage = _basis(x, every) * root[:, None], g * root, np.zeros(len(x))
    chosen, best = list[int](), np.inf
    while len(chosen) < min(_MOST_TERMS, len(x) // 2):
        lengths = np.linalg.norm(columns, axis=0)
        units = columns / np.maximum(lengths, 1e-300)
        after = (residual[:, None] - units * (residual @ units)) / np.maximum(1 - leverage[:, None] - units**2, 1e-3)
        scores = np.where(lengths > 1e-8, (after**2).sum(axis=0), np.inf)
        term = int(np.argmin(scores)) if chosen else 0
        if not scores[term] < 0.98 * best:
            break
        unit, best = units[:, term], scores[term]
        chosen.append(term)
        columns, residual, leverage = (
            columns - np.outer(unit, unit @ columns),
            residual - unit * (unit @ residual),
            leverage + unit**2,
        )
    return every[chosen or [0]]


def _basis(x: Floats, terms: Ints) -> Floats:
    padded = np.column_stack([np.ones(len(x)), x])
    return padded[:, terms[:, 0]] * padded[:, terms[:, 1]]


def _weights(at: Floats, x: Floats, power: int, without_own: bool = False) -> Floats:
    squares = (at * at).sum(axis=1)[:, None] - 2 * at @ x.T + (x * x).sum(axis=1)
    if without_own:
        np.fill_diagonal(squares, 1e30)
    # The floor keeps the nearest point from taking all the weight, which would leave the fit undetermined.
    floor = 0.1 * np.partition(squares, min(2, len(x) - 1), axis=1)[:, [min(2, len(x) - 1)]] + 1e-9
    weights = (floor / (squares + floor)) ** power
    return weights * (1 - np.eye(len(x))) if without_own else weights


def _moving(basis: Floats, g: Floats, weights: Floats, at: Floats) -> Floats:
    size = basis.shape[1]
    normal = (weights @ (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)).reshape(-1, size, size)
    normal[:, range(size), range(size)] += _RIDGE * normal.trace(axis1=1, axis2=2)[:, None]
    return np.einsum("ij,ij->i", at, np.linalg.solve(normal, (weights @ (basis * g[:, None]))[..., None])[..., 0])
