"""How a study says that its variables depend on each other, with formulas that each design gives its values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.errors import located, require
from cimrel.reliability.expressions.graph import Graph
from cimrel.reliability.inputs.copulas import Copula, Family, copula
from cimrel.reliability.inputs.correlation import Gaussian, Kind, gaussian_image, joined
from cimrel.reliability.inputs.marginals import Marginal
from cimrel.reliability.inputs.variables import Conditional

Parameters = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Correlations:
    kind: Kind
    members: Ints
    numbers: Floats
    """(members, members), with 0 where an entry is a formula."""
    places: tuple[tuple[int, int], ...]
    """The row and column of each entry that is a formula, in the order of the outputs of `formulas`."""
    formulas: Graph

    def matrix(self, parameters: Parameters) -> Floats:
        matrix = self.numbers.copy()
        for (i, j), value in zip(self.places, self.formulas.evaluate(parameters, 1)[0], strict=True):
            matrix[i, j] = matrix[j, i] = value
        return matrix


@dataclass(frozen=True, eq=False)
class Field:
    """Scores whose correlation at a distance d is floor + (1 - floor) * exp(-(d / length)**power)."""

    key: str
    members: Ints
    positions: Floats
    """(members, dimensions)"""
    power: int
    formulas: Graph
    """Computes the length and the floor from the parameters."""
    kind: Kind = "gaussian"

    def matrix(self, parameters: Parameters) -> Floats:
        length, floor = self.formulas.evaluate(parameters, 1)[0]
        require(length > 0, f"{self.key}.length", f"must be positive, but is {length:g}")
        require(0 <= floor <= 1, f"{self.key}.floor", f"must lie from 0 to 1, but is {floor:g}")
        distances = np.linalg.norm(self.positions[:, None] - self.positions, axis=2)
        return np.where(distances == 0, 1, floor + (1 - floor) * np.exp(-((distances / length) ** self.power)))


@dataclass(frozen=True, eq=False)
class StatedCopula:
    key: str
    family: Family
    members: Ints
    keys: tuple[str, ...]
    formulas: Graph

    def at(self, parameters: Parameters) -> Copula:
        values = self.formulas.evaluate(parameters, 1)[0].tolist()
        with located(self.key):
            return copula(self.family, self.members, dict(zip(self.keys, values, strict=True)))


@dataclass(frozen=True, eq=False)
class Dependence:
    """No two of its parts give the same pair of variables, and a copula's variables are in no other part."""

    correlated: tuple[Correlations | Field, ...] = ()
    copulas: tuple[StatedCopula, ...] = ()

    @property
    def _parts(self) -> tuple[Correlations | Field | StatedCopula, ...]:
        return *self.correlated, *self.copulas

    @property
    def names(self) -> set[str]:
        """The parameters that it depends on."""
        return {name for part in self._parts for name in part.formulas.names}

    @property
    def members(self) -> list[int]:
        """The variables that it joins."""
        return [member for part in self._parts for member in part.members.tolist()]

    @property
    def links(self) -> list[list[int]]:
        """Pairs of variables. Chains of them connect any two that it joins at some design."""
        links: list[list[int]] = []
        for part in self._parts:
            if isinstance(part, Correlations):
                links += part.members[np.vstack([np.argwhere(part.numbers), *part.places])].tolist()
            else:
                links += map(list, pairwise(part.members.tolist()))
        return links

    def gaussian(
        self, names: Sequence[str], marginals: Sequence[Marginal | Conditional], parameters: Parameters
    ) -> Gaussian | None:
        """The Gaussian copula of all correlations and fields together."""
        if not self.correlated:
            return None
        members = np.unique(np.concatenate([part.members for part in self.correlated]))
        stated, image = np.zeros((2, len(members), len(members)))
        for part in self.correlated:
            block = np.ix_(*[np.searchsorted(members, part.members)] * 2)
            matrix = part.matrix(parameters)
            own = [each for index in part.members if isinstance(each := marginals[index], Marginal)]
            stated[block] += matrix
            with located("correlation"):
                image[block] += gaussian_image(part.kind, [names[index] for index in part.members], own, matrix)
        constant = [isinstance(each := marginals[index], Marginal) and each.is_constant for index in members]
        for matrix in (stated, image):
            matrix[constant] = matrix[:, constant] = 0
            np.fill_diagonal(matrix, 1)
        with located("correlation"):
            return joined(members, names, image, stated)
