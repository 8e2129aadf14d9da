"""The joint distributions of many designs, which take all their points to physical space as one array."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.inputs.joint import Inputs
from cimrel.reliability.inputs.marginals import Marginal, Parametric


def stacked(marginals: Sequence[object]) -> Parametric | None:
    """One marginal with a row for each of these, if they are parametric and of one family."""
    own = [each for each in marginals if isinstance(each, Parametric)]
    if len(own) < len(marginals) or len({each.family for each in own}) > 1:
        return None
    loc, scale, shift, *shapes = np.array([(each.loc, each.scale, each.shift, *each.shapes) for each in own]).T
    return Parametric(own[0].family, loc, scale, tuple(shapes), shift)


class StackedInputs:
    def __init__(self, by_design: Sequence[Inputs]) -> None:
        self._by_design = by_design

    def to_physical(self, u: Floats) -> Floats:
        """Both are (designs, points, variables)."""
        pairs = list(zip(self._by_design, u, strict=True))
        if self._by_design[0].conditionals:
            return np.array([inputs.to_physical(points) for inputs, points in pairs])
        z, x = np.array([inputs.scores(points) for inputs, points in pairs]), np.empty(u.shape)
        for index, marginal in enumerate(self._marginals):
            scores = z[..., index]
            if marginal is None:
                x[..., index] = [
                    each.marginal_at_median(index).from_normal(scores[d]) for d, (each, _) in enumerate(pairs)
                ]
            else:
                x[..., index] = marginal.from_normal(scores.T).T
        return x

    @cached_property
    def _marginals(self) -> list[Marginal | None]:
        """For each variable, one that serves all designs; None where each needs its own."""
        by_variable = zip(*(inputs.marginals for inputs in self._by_design), strict=True)
        return [own[0] if len(set(own)) == 1 else stacked(own) for own in by_variable]
