"""The score of a variation: the derivative of the logarithm of the joint density, by a central difference."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.inputs.marginals import Parametric
from cimrel.reliability.kernel.tracing import NotTraceableError, compiled_by_tracing
from cimrel.reliability.variations import Varied

Pair = tuple[Varied, Varied]


class Scores:
    """Each variation is its pair of designs, their step, and the variables whose own density is left out."""

    def __init__(self, variations: Sequence[tuple[Pair, float, Sequence[int]]]) -> None:
        self._variations = variations
        self._with_copula = [place for place, (pair, _, _) in enumerate(variations) if _changes_gaussian(pair)]
        self._of_marginals: Callable[[Floats], Floats] = self._in_numpy
        if variations:
            with suppress(NotTraceableError):  # as SciPy's densities are not
                self._of_marginals = compiled_by_tracing(self._by_marginals, len(variations[0][0][0].inputs.marginals))

    def __call__(self, x: Floats) -> Floats:
        """(samples, variables) -> (variations, samples); 0 where a density has no value."""
        with np.errstate(all="ignore"):
            scores = self._of_marginals(x.T)
            for place in self._with_copula:
                (below, above), step, _ = self._variations[place]
                scores[place] += (_log_copula_density(above, x) - _log_copula_density(below, x)) / (2 * step)
        return scores if (is_finite := np.isfinite(scores)).all() else np.where(is_finite, scores, 0)

    def _in_numpy(self, columns: Floats) -> Floats:
        scores = np.empty((len(self._variations), columns.shape[1]))
        for place, score in enumerate(self._by_marginals(columns)):
            scores[place] = score
        return scores

    def _by_marginals(self, columns: Any) -> list[Any]:
        return [
            sum(
                (above.log_density(columns[i]) - below.log_density(columns[i])) * (0.5 / step)
                for i, (below, above) in changed_marginals(pair).items()
                if i not in left_out
            )
            for pair, step, left_out in self._variations
        ]


def _log_copula_density(varied: Varied, x: Floats) -> Floats:
    inputs = varied.inputs
    assert inputs.gaussian is not None
    factor = inputs.gaussian.factor
    z = np.array([inputs.marginal_at_median(i).to_normal(x[:, i]) for i in inputs.gaussian.members])
    return np.asarray((z**2 - np.linalg.solve(factor, z) ** 2).sum(axis=0) / 2 - np.log(np.diag(factor)).sum())


def changed_marginals(pair: Pair) -> dict[int, tuple[Any, Any]]:
    """The marginals that differ, by their places."""
    both = zip(*(varied.inputs.marginals for varied in pair), strict=True)
    return {i: (below, above) for i, (below, above) in enumerate(both) if below != above}


def _changes_gaussian(pair: Pair) -> bool:
    below, above = (varied.inputs.gaussian for varied in pair)
    if below is None or above is None:
        return False
    return not np.array_equal(below.factor, above.factor) or bool(
        np.isin(list(changed_marginals(pair)), below.members).any()
    )


def has_score(pair: Pair) -> bool:
    """Whether the part of the joint density that changes is known in closed form, and finite."""
    (below, above), changed = (varied.inputs for varied in pair), list(changed_marginals(pair))
    for first, second in zip(below.copulas, above.copulas, strict=True):
        if (first.parameter, first.df) != (second.parameter, second.df) or np.isin(changed, first.members).any():
            return False
    if below.gaussian and above.gaussian and _changes_gaussian(pair):
        if below.gaussian.is_singular or above.gaussian.is_singular:
            return False
        changed += below.gaussian.members.tolist()
    return all(isinstance(below.marginals[index], Parametric) for index in changed) and not _crowds_an_end(pair)


def _crowds_an_end(pair: Pair) -> bool:
    """Whether samples of a changing variable can round to an end where the density is infinite, and has no score."""
    with np.errstate(all="ignore"):
        tails = [
            a.log_density(a.from_normal(np.array([-5.0, 5.0]))) for a, _ in changed_marginals(pair).values() if a.scale
        ]
    return bool(np.isposinf(tails).any())
