"""The normal scores of dependent variables, as nodes of a program."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.inputs.copulas import Copula
from cimrel.reliability.inputs.correlation import Gaussian
from cimrel.reliability.inputs.joint import Inputs
from cimrel.reliability.inputs.marginals import Marginal, Parametric
from cimrel.reliability.inputs.quantile_table import REACH
from cimrel.reliability.inputs.variates import Variate, variate
from cimrel.reliability.kernel.builder import MOST_SHAPES, Builder, NotCompilableError
from cimrel.reliability.kernel.tracing import Tape, Traced


def independent_score(builder: Builder, variable: int) -> int:
    return builder.node("normal_quantile", builder.uniform(variable))


def dependent_scores(builder: Builder, by_design: Sequence[Inputs]) -> dict[int, int]:
    """By variable, for those whose score is not their own coordinate."""
    scores = _correlated(builder, [inputs.gaussian for inputs in by_design if inputs.gaussian])
    for copulas in zip(*(inputs.copulas for inputs in by_design), strict=True):
        scores |= _coupled(builder, copulas)
    return scores


def _correlated(builder: Builder, by_design: Sequence[Gaussian]) -> dict[int, int]:
    if not by_design:
        return {}
    members, factors = by_design[0].members.tolist(), np.array([gaussian.factor for gaussian in by_design])
    scores = {}
    for row in range(len(members)):
        columns = np.flatnonzero(factors[:, row].any(axis=0)).tolist()
        if columns != [row]:
            total, *terms = (
                builder.node(
                    "mul", builder.scalar(factors[:, row, column]), independent_score(builder, members[column])
                )
                for column in columns
            )
            for term in terms:
                total = builder.node("add", total, term)
            scores[members[row]] = total
    return scores


def _coupled(builder: Builder, by_design: Sequence[Copula]) -> dict[int, int]:
    distinct = {(copula.parameter, copula.df): copula for copula in by_design}
    if len(distinct) > MOST_SHAPES:
        raise NotCompilableError(f"a copula has another parameter in more than {MOST_SHAPES} designs")
    traced = {key: _traced(copula) for key, copula in distinct.items()}
    members, outputs = by_design[0].members.tolist(), next(iter(traced.values()))
    tapes = [traced[copula.parameter, copula.df][0].tape for copula in by_design]
    nodes = builder.replay(tapes, [independent_score(builder, member) for member in members], "a copula")
    return {member: nodes[score.node] for member, score in zip(members[1:], outputs[1:], strict=True)}


def _traced(copula: Copula) -> list[Any]:
    tape = Tape()
    coordinates: list[Any] = [Traced(tape, tape.node("input", value=place)) for place in range(len(copula.members))]
    if copula.family != "t":  # which alone needs SciPy's distributions, a second to import
        return copula.score_columns(coordinates)
    return copula.score_columns(
        coordinates, _student()._replace(from_normal=_student_quantile, to_normal=_student_score)
    )


def _student() -> Variate:
    return variate("scipy.t")


def _student_quantile(z: Any, df: float) -> Any:
    return z.apply("quantile", z, Parametric("scipy.t", 0.0, 1.0, (df,)))


def _student_score(t: Any, df: float) -> Any:
    scores, size = _StudentScores(df), abs(t)
    found = t.apply("quantile", np.log1p(size) / scores.stretch - REACH, scores)
    return np.where(t < 0, -found, found)


@dataclass(frozen=True)
class _StudentScores(Marginal):
    """Not a distribution, but a rising function for a table: the normal score of Student's t, against log(1 + t).

    That is stretched over the table's range, so that its two ends are the scores 0 and `REACH`.
    """

    df: float

    @property
    def stretch(self) -> float:
        return float(np.log1p(_student().from_normal(np.array([REACH]), self.df))[0] / (2 * REACH))

    def from_normal(self, z: Floats) -> Floats:
        return _student().to_normal(np.expm1((z + REACH) * self.stretch), self.df)

    def to_normal(self, x: Floats) -> Floats:
        return np.log1p(_student().from_normal(x, self.df)) / self.stretch - REACH
