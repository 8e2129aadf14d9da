"""Stepwise moving least squares along one axis (Youn and Wang 2009, section 2.2.2)."""

import numpy as np

from cimrel.reliability.arrays import Floats, Ints

_UNEXPLAINED = 1e-3  # of a response's range: a misfit below this is taken for noise, and earns no further term


def smls(t: Floats, values: Floats, at: Floats) -> Floats:
    """Each column of `values`, sampled at `t` (the centre first), approximated at `at`: (len(at), columns).

    Powers of t enter a column's basis one at a time, the most useful first, until less than a thousandth of its
    variation is unexplained. The fit at each point then favours the samples near it.
    """
    scale = np.abs(t - t[0]).max()
    t, at = (t - t[0]) / scale, (at - t[0]) / scale
    result = np.empty((len(at), values.shape[1]))
    weights = 1 / (np.abs(at[:, None] - t) + 0.01)
    for powers, columns in _bases(t, values).items():
        basis = t[:, None] ** np.array(powers)
        fits = np.linalg.pinv(weights[:, :, None] * basis) * weights[:, None, :]
        result[:, columns] = np.einsum("ab,abs->as", at[:, None] ** np.array(powers), fits) @ values[:, columns]
    return result


def _bases(t: Floats, values: Floats) -> dict[tuple[int, ...], list[int]]:
    """The columns that have each set of powers."""
    tolerance = _UNEXPLAINED * np.ptp(values, axis=0)
    chosen: dict[tuple[int, ...], list[int]] = {}
    waiting: list[tuple[tuple[int, ...], Ints]] = [((0,), np.arange(values.shape[1]))]
    while waiting:
        powers, columns = waiting.pop()
        enough = (_residual(t, powers, values[:, columns]) <= tolerance[columns]) | (len(powers) == len(t))
        chosen.setdefault(powers, []).extend(columns[enough].tolist())
        if not enough.all():
            larger = [tuple(sorted((*powers, power))) for power in range(len(t)) if power not in powers]
            best = np.argmin([_residual(t, option, values[:, columns[~enough]]) for option in larger], axis=0)
            waiting += [(larger[k], columns[~enough][best == k]) for k in np.unique(best)]
    return {powers: columns for powers, columns in chosen.items() if columns}


def _residual(t: Floats, powers: tuple[int, ...], values: Floats) -> Floats:
    basis = t[:, None] ** np.array(powers)
    return np.asarray(np.linalg.norm(values - basis @ np.linalg.pinv(basis) @ values, axis=0))
