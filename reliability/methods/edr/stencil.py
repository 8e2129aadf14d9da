"""Eigenvector sampling: a centre, and two or four points along each independent direction."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from cimrel.reliability.arrays import Floats
from cimrel.reliability.inputs.marginals import Marginal
from cimrel.reliability.methods.protocol import Model

REACH = 3.0  # standard deviations from the centre to the outer points, as in the paper
_STANDARD = Marginal("normal", 0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Axis:
    """A coordinate t with the distribution `marginal`, sampled at `t`, whose first entry is the centre."""

    marginal: Marginal
    t: Floats
    x: Floats
    """The physical points of `t[1:]`."""


def stencil(model: Model, points: int) -> tuple[Floats, list[Axis]]:
    """The centre, and the axes.

    An independent variable is its own axis, through its mean. Correlated ones are sampled along the
    eigenvectors of their copula's correlation matrix, through their medians. The ends are at the quantiles of
    3 standard deviations of a normal variable, so that no point leaves a variable's support.
    """
    inputs, size = model.inputs, len(model.inputs.marginals)
    correlation = np.eye(size) if inputs.cholesky is None else inputs.cholesky @ inputs.cholesky.T
    groups = connected_components(correlation != 0)[1]
    alone = np.bincount(groups)[groups] == 1
    centre, axes = np.where(alone, inputs.centre, inputs.to_physical(np.zeros((1, size)))[0]), []
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        marginals = [inputs.marginals[index] for index in members]
        if len(members) == 1 and marginals[0].scale:
            t = _samples(marginals[0], centre[members[0]], points)
            axes.append(Axis(marginals[0], t, np.where(groups == group, t[1:, None], centre)))
        elif len(members) > 1:
            values, vectors = np.linalg.eigh(correlation[np.ix_(members, members)])
            for direction in (vectors * np.sqrt(values)).T:
                t, x = _samples(_STANDARD, 0.0, points), np.tile(centre, (points - 1, 1))
                x[:, members] = np.transpose(
                    [m.from_normal(t[1:] * d) for m, d in zip(marginals, direction, strict=True)]
                )
                axes.append(Axis(_STANDARD, t, x))
    return centre, axes


def _samples(marginal: Marginal, centre: float, points: int) -> Floats:
    ends = marginal.from_normal(np.array([-REACH, REACH]))
    return np.r_[centre, ends, (centre + ends) / 2][:points]
