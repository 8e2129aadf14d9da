"""First-order and total Sobol indices of the responses, by groups of variables.

1. Draw two sets of samples, A and B, from a scrambled Sobol sequence. With evidence, the groups that it bears on take
   samples of the posterior instead.
2. For each group, evaluate A with that group's values from B, which gives f_AB beside f_A and f_B. With the variance V,
   the first-order index is the mean of f_B * (f_AB - f_A) / V (Saltelli et al. 2010), and the total one is that of
   (f_AB - f_A)**2 / 2V (Jansen 1999).
3. Cut the sequence so far into `_PARTS`, each of which is as even as a sequence of its length. The whole is more even
   still, so their scatter bounds its error. Double the samples until that is small enough.
4. A rare event may hold much of the variance, and not be in these samples. So V is held against the response's own std,
   which rests on other samples. Any group may have caused what V lacks, and the intervals allow for that.

These are the estimators of `scipy.stats.sobol_indices`, which a test holds ours against. That function keeps every
value in memory and cannot go on, and its bootstrap takes Sobol points for independent ones.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.estimate import TAIL, Finding, Labelled
from cimrel.reliability.estimation.model import Model
from cimrel.reliability.probability.mixture import Mixture, effective_size
from cimrel.reliability.probability.points import resampled, sobol_blocks
from cimrel.reliability.problem import Problem
from cimrel.reliability.summaries.figures import LOWER, UPPER, VALUE
from cimrel.reliability.summaries.groups import Groups

INDICES, GROUP = "sobol_indices", "sobol_group"
"""The extras that carry a table of indices to the result, and the name of each variable's group."""
# An error that all parts share would not show. With these, one in 16 of a part's errors is such a one.
_PARTS = 16
_BATCH = (2, 256)  # the fewest and the most points of a part at a time; the most stay in the processor's cache
_NUMBERS_AT_ONCE = 1 << 22  # 32 MB
_LEAST_POINTS = 128  # of each part, before their scatter may end the sampling
# The posterior's samples are random ones, whose error falls slowly, so it may be twice as large. A pair of them is
# allowed so many calls at first, which suffices where the evidence holds once in ten.
_ERROR_WITH_EVIDENCE, _CALLS_FOR_EVIDENCE = 2, 24
_IMPRECISE = 0.1  # indices that may be off by more cannot be ranked


class Sample(NamedTuple):
    """A and B, each (points, variables)."""

    a: Floats
    b: Floats


class Indices(NamedTuple):
    table: Floats
    """(members, first or total, variables, 3): as a table of figures has them. A variable has those of its group."""
    findings: list[Finding]
    first: Sample | None = None
    """Of the samples that they came from."""


class _TooRareError(Exception):
    """The calls ran out before the evidence had held in enough samples."""


def labelled_indices(table: Floats, groups: Groups, problem: Problem) -> dict[str, Labelled]:
    return {
        INDICES: Labelled(("response_member", "order", "variable", "end"), table, ""),
        GROUP: Labelled(("variable",), np.array(groups.names(problem), dtype=object), "whose indices it has"),
    }


class Sampling:
    """Of one design. `model` has the responses' columns too, and `density` is where the evidence is looked for."""

    def __init__(self, problem: Problem, model: Model, density: Mixture | None, most_calls: int, seed: int) -> None:
        self.groups = Groups.of(problem, model.inputs)
        self._problem, self._model, self._most_calls = problem, model, most_calls
        self._density, self._rng = density or Mixture.centred(model.dimension, 1), np.random.default_rng(seed)

    def indices(self, error: float, stds: Floats | None = None) -> Indices:
        """To within `error` at 95%, or as the calls allow. `stds` are the members' figures for step 4, (members, 3)."""
        columns, model, variables = self._problem.response_columns, self._model, len(self.groups.labels)
        calls_a_point = _PARTS * (len(self.groups.used) + 2)
        if self.groups.is_informed.any():
            error, calls_a_point = _ERROR_WITH_EVIDENCE * error, calls_a_point + _PARTS * _CALLS_FOR_EVIDENCE
        width = max(variables, len(model.problem.limit_states.outputs))
        most = min(self._most_calls // calls_a_point, max(_NUMBERS_AT_ONCE // (_PARTS * width), _BATCH[0]))
        table = np.full((len(self._problem.response_members), 2, variables, 3), np.nan)
        if most < _BATCH[0]:
            cause = f"Sobol indices need at least {_BATCH[0] * calls_a_point:,} samples"
            return Indices(table, [Finding("imprecise", cause)])
        sums, size = (
            Sums(self.groups, lambda x: model.physical(x)[:, columns]),
            1 << min(most, _BATCH[1]).bit_length() - 1,
        )
        first = None
        try:
            for count, sample in enumerate(self._samples(size), start=1):
                sums.add(sample)
                first = first or sample
                if count.bit_count() == 1:  # Sobol points are even only in powers of two
                    table = sums.table(stds)
                    is_precise = count * size >= _LEAST_POINTS and not _largest_error(table) > error
                    if is_precise or 2 * model.calls > self._most_calls:
                        break
        except _TooRareError:
            if not first:
                return Indices(table, [Finding("imprecise", "the evidence held in too few samples for Sobol indices")])
        return Indices(table.clip(0, 1), sums.findings(table), first)

    def _samples(self, size: int) -> Iterator[Sample]:
        """Each has `size` points for every part."""
        model, is_informed = self._model, self.groups.is_informed
        for uniforms in sobol_blocks(2 * model.dimension, _PARTS * size, self._rng):
            u = ndtri(uniforms)
            sample = Sample(*(model.to_physical(half) for half in np.hsplit(u, 2)))
            if is_informed.any():
                for x, drawn in zip(sample, self._of_the_posterior(size), strict=True):
                    x[:, is_informed] = drawn[:, is_informed]
            yield sample

    def _of_the_posterior(self, size: int) -> Sample:
        """Picked by their weights from points of the density at which the evidence holds. Each part has its own."""
        model, evidence, wanted = self._model, self._problem.reporting.evidence, 2 * size * _PARTS
        points, weights, drawn = list[Floats](), np.empty(0), 0
        while (have := effective_size(weights) if len(weights) else 0) < wanted:
            lacking = int((wanted - have + _PARTS) * max(drawn / (have + 1), 1))
            if model.calls + lacking > self._most_calls:
                raise _TooRareError
            count = min(lacking, _NUMBERS_AT_ONCE // max(len(self.groups.labels), _PARTS))
            x = model.to_physical(u := self._density.draw(count, self._rng))
            holds, drawn = (model.physical(x)[:, evidence] > 0).all(axis=1), drawn + count
            points, weights = [*points, x[holds]], np.r_[weights, self._density.weights(u)[holds]]
        parts = np.array_split(np.arange(len(weights)), _PARTS)
        rows = np.array([self._rng.permutation(own[resampled(weights[own], 2 * size, self._rng)]) for own in parts])
        return Sample(*(np.vstack(points)[half.ravel()] for half in np.hsplit(rows, 2)))


class Sums:
    """The sums of step 2, by part. `evaluate` gives (points, members); or (points, ..., members)."""

    def __init__(self, groups: Groups, evaluate: Callable[[Floats], Floats]) -> None:
        self._groups, self._evaluate, self.points = groups, evaluate, 0
        self._centre: Floats | None = None
        self._earlier, self._latest = list[Floats](), list[Floats]()

    def add(self, sample: Sample) -> None:
        of_a, of_b = self._values(sample.a), self._values(sample.b)
        if self._centre is None:  # it keeps the squares from losing their digits
            self._centre = np.median(of_a.reshape(*of_a.shape[:-2], -1), axis=-1)[..., None, None]
        with np.errstate(all="ignore"):
            a, b, mixed = of_a - self._centre, of_b - self._centre, np.array(sample.a, order="F")
            terms = [[(a + b).sum(axis=-1) / 2, (_dot(a, a) + _dot(b, b)) / 2, np.zeros(a.shape[:-1])]]
            for label in self._groups.used:
                own = self._groups.labels == label
                mixed[:, own] = sample.b[:, own]
                change = self._values(mixed) - of_a
                mixed[:, own] = sample.a[:, own]
                terms.append([_dot(b, change), _dot(change, change) / 2, change.sum(axis=-1)])
        self._latest.append(np.array(terms))
        self.points += a.shape[-1]

    def table(self, stds: Floats | None = None) -> Floats:
        """As `Indices.table`, after any further axes. A response that is constant or lacks a value has NaN.

        It is asked for after one batch, and then each time that their number has doubled.
        """
        self._earlier, self._latest = [_in_parts([*self._earlier, _in_parts(self._latest)])], []
        (mean, square, _), *_ = means = self._earlier[0] / self.points
        with np.errstate(all="ignore"):
            overall = mean.mean(axis=-1, keepdims=True)
            variance = square - 2 * overall * mean + overall**2
            parts = np.array([means[1:, 0] - overall * means[1:, 2], means[1:, 1]])
            parts = np.concatenate([parts, np.zeros((2, 1, *variance.shape))], axis=1)  # for groups that nothing uses
            indices = parts.sum(axis=-1) / variance.sum(axis=-1)
            scatter = (parts - indices[..., None] * variance).std(axis=-1, ddof=1) / variance.mean(axis=-1)
            unseen = 0.0 if stds is None else _unseen_share(variance.mean(axis=-1), stds)
        errors = stdtrit(_PARTS - 1, 1 - TAIL) * scatter / np.sqrt(_PARTS)
        labels, used = self._groups.labels, self._groups.used
        places = np.where(np.isin(labels, used), np.searchsorted(used, labels), -1)
        lower, upper = (indices - errors) * (1 - unseen), (indices + errors) * (1 - unseen) + unseen
        upper[:, -1] = indices[:, -1]
        table = np.stack([indices, lower, np.maximum(upper, indices)], axis=-1)[:, places]
        return np.moveaxis(table, (0, 1), (-3, -2))

    def findings(self, table: Floats) -> list[Finding]:
        findings = []
        if not np.isfinite(self._earlier).all():
            findings.append(
                Finding("failed_calls", "a response that lacks a value in some samples has no Sobol indices")
            )
        if (error := _largest_error(table)) > _IMPRECISE:
            findings.append(Finding("imprecise", f"the Sobol indices may be off by {error:.2g}"))
        return findings

    def _values(self, x: Floats) -> Floats:
        """(..., members, parts, points)"""
        values = np.moveaxis(self._evaluate(x), 0, -1)
        return values.reshape(*values.shape[:-1], _PARTS, -1)


def _unseen_share(variance: Floats, stds: Floats) -> Floats:
    """The most that it may lack, if it lies twice as far below the std as that one's interval reaches."""
    is_short = np.sqrt(variance) < 2 * stds[:, LOWER] - stds[:, VALUE]
    return np.where(is_short, 1 - variance / stds[:, UPPER] ** 2, 0)


def _in_parts(sums: list[Floats]) -> Floats:
    """From those of equal stretches of the sequence, which follow each other."""
    return np.asarray(np.concatenate(sums, axis=-1).reshape(*sums[0].shape, -1).sum(axis=-1))


def _dot(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.einsum("...i,...i->...", a, b))


def _largest_error(table: Floats) -> float:
    return float(np.fmax.reduce(np.abs(table[..., LOWER:] - table[..., [VALUE]]), axis=None, initial=0))
