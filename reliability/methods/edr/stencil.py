"""Eigenvector sampling: a centre, and two or four points along each independent direction."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.inputs.joint import Inputs
from cimrel.reliability.inputs.marginals import Marginal, Parametric

REACH = 3.0  # standard deviations from the centre to the outer points, as in the paper
_STANDARD = Parametric("normal", 0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Axis:
    """A coordinate t with the distribution `marginal`, sampled at `t`, whose first entry is the centre."""

    marginal: Marginal
    t: Floats
    x: Floats
    """The physical points of `t[1:]`."""


def stencil(model: Model, points: int) -> tuple[Floats, list[Axis]]:
    """The centre, and the axes.

    An independent variable is its own axis, through its mean. Dependent ones are sampled through their medians: along
    the eigenvectors of their scores' correlation matrix, or else along their independent coordinates. The ends are at
    the quantiles of 3 standard deviations of a normal variable, so that no point leaves a variable's support.
    """
    inputs, groups = model.inputs, model.inputs.dependent_groups
    alone = np.bincount(groups)[groups] == 1
    centre, axes = np.where(alone, inputs.centre, inputs.median_point), []
    for members in (np.flatnonzero(groups == group) for group in np.unique(groups)):
        marginal = inputs.marginal_at_median(members[0])
        if len(members) > 1:
            t = _samples(_STANDARD, 0.0, points)
            for direction in _directions(inputs, members):
                x = np.tile(centre, (points - 1, 1))
                x[:, members] = direction(t[1:])
                axes.append(Axis(_STANDARD, t, x))
        elif not marginal.is_constant:
            t = _samples(marginal, centre[members[0]], points)
            axes.append(Axis(marginal, t, np.where(groups == groups[members[0]], t[1:, None], centre)))
    return centre, axes


def _directions(inputs: Inputs, members: Ints) -> list[Callable[[Floats], Floats]]:
    """For each independent direction within a group: from distances along it to the members' values."""
    marginals = [each for index in members if isinstance(each := inputs.marginals[index], Marginal)]

    def along_eigenvector(vector: Floats, t: Floats) -> Floats:
        return np.transpose([marginal.from_normal(t * part) for marginal, part in zip(marginals, vector, strict=True)])

    def along_coordinate(index: int, t: Floats) -> Floats:
        return inputs.to_physical(np.outer(t, np.arange(len(inputs.marginals)) == index))[:, members]

    gaussian = inputs.gaussian
    if gaussian and not gaussian.is_singular and len(marginals) == len(members) and members[0] in gaussian.members:
        values, vectors = np.linalg.eigh((inputs.factor @ inputs.factor.T)[np.ix_(members, members)])
        return [partial(along_eigenvector, vector) for vector in (vectors * np.sqrt(values)).T]
    return [partial(along_coordinate, index) for index in np.intersect1d(members, inputs.coordinates).tolist()]


def _samples(marginal: Marginal, centre: float, points: int) -> Floats:
    ends = marginal.from_normal(np.array([-REACH, REACH]))
    return np.r_[centre, ends, (centre + ends) / 2][:points]
