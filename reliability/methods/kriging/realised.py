"""One design under each of many draws of its surrogates."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Bools, Floats, Ints
from cimrel.reliability.estimation.model import Evaluate, Model
from cimrel.reliability.methods.kriging.density import outcomes_of
from cimrel.reliability.methods.kriging.draws import Draws
from cimrel.reliability.methods.kriging.emulator import Emulated, Emulator, Realisations
from cimrel.reliability.problem import Problem

_DRAWS = 64  # give the standard deviation of pf's error to about 12%
_FEW_DRAWS = 16  # and these that of one G to about 25%
_CANDIDATES = 128  # for anchors, of each kind
_HUGE = 1e100  # stands for an infinite G, and its square is still a number


class Outcomes(NamedTuple):
    steps: Ints
    holds: Bools
    """Both are (draws, samples), as `outcomes_of` gives them. The first draw is the means."""
    misjudged: Floats
    """(samples, components): the share of the draws in which a component's state is not that by the means."""


class Cause(NamedTuple):
    """By sample: the use and the process of one model whose error the system's margin follows most closely."""

    correlations: Floats
    """Between the two, over the draws; 0 where the model decides nothing, or its runs fail."""
    points: Floats
    groups: Ints


@dataclass(frozen=True, eq=False)
class Realised:
    emulator: Emulator
    problem: Problem
    model: Model
    """Of the problem's single limit states."""
    realisations: Realisations

    @staticmethod
    def of(
        emulator: Emulator,
        problem: Problem,
        model: Model,
        u: Floats,
        doubts: Mapping[str, Floats],
        rng: np.random.Generator,
    ) -> "Realised":
        """The draws are anchored at each model's earlier `doubts`, and at its uses in the samples u."""
        emulated, candidates = emulator(problem, model.to_physical(u), model.parameters), {}
        for name, surrogate in emulator.surrogates.items():
            batches = zip(problem.uses, emulated.points, strict=True)
            if own := [points.reshape(-1, points.shape[-1]) for batch, points in batches if batch.model == name]:
                parts = doubts.get(name, own[0][:0]), np.vstack(own)
                candidates[name] = surrogate.coordinates(
                    np.vstack([rng.permutation(each)[:_CANDIDATES] for each in parts])
                )
        return Realised(emulator, problem, model, _realisations(emulator, candidates, _DRAWS, rng))

    def error_sizes(self, u: Floats) -> Floats:
        """Of each G, as it is in the upper quarter of these samples."""
        stds = np.concatenate(
            [np.nan_to_num(each.g, posinf=_HUGE, neginf=-_HUGE).std(axis=0) for _, each in self._blocks(u)]
        )
        return np.maximum(np.quantile(stds, 0.75, axis=0), 1 / _HUGE)

    def outcomes(self, u: Floats) -> Outcomes:
        """No run could settle a sample that lies where the runs fail, so it counts as certain."""
        steps, holds = np.empty((1 + _DRAWS, len(u)), dtype=np.int64), np.empty((1 + _DRAWS, len(u)), dtype=bool)
        misjudged = np.empty((len(u), self.problem.reporting.components))
        for rows, (g, _, _, lacks_value) in self._blocks(u):
            g = np.where(lacks_value[:, None], g[0], g) if lacks_value.any() else g
            flat = np.moveaxis(g, -1, 0).reshape(g.shape[-1], -1).T
            steps[:, rows], holds[:, rows] = (
                each.reshape(g.shape[:2]) for each in outcomes_of(self.model.problem, flat)
            )
            components = self.problem.reporting.failed(flat > 0).reshape(*g.shape[:2], -1)
            misjudged[rows] = (components != components[0]).mean(axis=0)
        return Outcomes(steps, holds, misjudged)

    def causes(self, u: Floats, is_of_evidence: Bools | None = None) -> dict[str, Cause]:
        """By model. For a sample that `is_of_evidence`, the margin is that of the evidence alone."""
        return self._causes(
            u, lambda g, rows: self._margin(g, None if is_of_evidence is None else is_of_evidence[rows])
        )

    def causes_in(self, u: Floats, columns: Ints) -> dict[str, Cause]:
        """By model. Each sample's margin is its own column of G."""
        return self._causes(u, lambda g, rows: _scores((g - g[0])[:, range(g.shape[1]), columns[rows]]))

    def values(self, u: Floats) -> Floats:
        return self.values_at(self.model.to_physical(u))

    def values_at(self, x: Floats) -> Floats:
        """G, (draws, samples, columns). As in `outcomes`, it has no error where the runs fail."""
        blocks = (each for _, each in self._blocks_at(x))
        return np.concatenate([np.where(lacks[:, None], g[0], g) for g, _, _, lacks in blocks], axis=1)

    def _causes(self, u: Floats, margin_of: Callable[[Floats, slice], Floats]) -> dict[str, Cause]:
        """`margin_of` takes G of some rows, and gives (draws, samples)."""
        found = {
            name: Cause(np.zeros(len(u)), np.zeros((len(u), each.points.shape[1])), np.zeros(len(u), dtype=np.int64))
            for name, each in self.emulator.surrogates.items()
        }
        for rows, (g, _, predictions, lacks_value) in self._blocks(u):
            margin = margin_of(g, rows)
            margin = margin - margin.mean(axis=0)
            margin *= ~lacks_value / np.linalg.norm(margin, axis=0).clip(1e-6)
            for name, group, points, errors in predictions:
                sizes = np.sqrt(np.einsum("kusr,kusr->usr", errors, errors)).clip(1 / _HUGE)
                by_use = (np.abs(np.einsum("ks,kusr->usr", margin, errors)) / sizes).max(axis=-1)
                best, inputs = by_use.max(axis=0), points[by_use.argmax(axis=0), np.arange(len(lacks_value))]
                correlations, own_points, groups = (each[rows] for each in found[name])
                is_closer = (best > np.maximum(correlations, 1e-3)) & np.isfinite(inputs).all(axis=1)
                correlations[is_closer], own_points[is_closer], groups[is_closer] = (
                    best[is_closer],
                    inputs[is_closer],
                    group,
                )
        return found

    def _margin(self, g: Floats, is_of_evidence: Bools | None) -> Floats:
        scores = _scores(g)
        margin = self.model.problem.system.margin(scores.reshape(-1, g.shape[-1])).reshape(g.shape[:2])
        if is_of_evidence is not None and (evidence := self.problem.reporting.evidence):
            margin = np.where(is_of_evidence, scores[..., evidence].min(axis=-1), margin)
        return margin

    def _blocks(self, u: Floats) -> Iterator[tuple[slice, Emulated]]:
        return self._blocks_at(self.model.to_physical(u) if len(u) else u)

    def _blocks_at(self, x: Floats) -> Iterator[tuple[slice, Emulated]]:
        for rows in self.emulator.blocks(self.problem, len(x), _DRAWS):
            found = self.emulator(self.problem, x[rows], self.model.parameters, self.realisations)
            yield rows, found._replace(g=np.broadcast_to(found.g, (1 + _DRAWS, *found.g.shape[-2:])))


def _scores(g: Floats) -> Floats:
    """Each G in its own standard deviations over the draws."""
    with np.errstate(all="ignore"):
        g = np.nan_to_num(g, posinf=_HUGE, neginf=-_HUGE)
        return np.asarray(np.nan_to_num(g / g.std(axis=0)).clip(-1e6, 1e6))


def optimistic(emulator: Emulator, problem: Problem, rng: np.random.Generator) -> Evaluate:
    """G less two standard deviations of its error. The evidence is that by the means."""
    around_the_runs = {name: each.x + rng.standard_normal(each.x.shape) for name, each in emulator.surrogates.items()}
    realisations = _realisations(emulator, around_the_runs, _FEW_DRAWS, rng)
    is_component = ~np.isin(range(len(problem.limit_states.outputs)), problem.reporting.evidence)

    def evaluate(x: Floats, parameters: Floats) -> Floats:
        g = emulator(problem, x, parameters, realisations).g
        with np.errstate(invalid="ignore"):
            return g[0] - 2 * np.nan_to_num(g[1:].std(axis=0)) * is_component if g.ndim == 3 else g

    return evaluate


def _realisations(
    emulator: Emulator, candidates: Mapping[str, Floats], count: int, rng: np.random.Generator
) -> Realisations:
    return {
        name: {
            group: Draws.of(each, x, count, rng)
            for group, each in enumerate(emulator.surrogates[name].processes)
            if each
        }
        for name, x in candidates.items()
    }
