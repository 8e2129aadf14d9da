"""The families among a model's inputs, and the smooth functions along each one's index."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.inputs.dependence import Field
from cimrel.reliability.models import Uses
from cimrel.reliability.problem import Problem
from cimrel.reliability.system.logic import families

LEAST_MEMBERS = 8  # fewer are taken one by one
_MOST_MODES = 128  # an effect that needs more is as good as unordered, for the runs that anyone can afford


class Family(NamedTuple):
    """Like inputs."""

    columns: Ints
    modes: Floats
    """(members, modes): orthonormal functions along the index. The first is constant, and later ones are rougher."""
    smoothness: Floats
    """By mode, falling: its variance in a random field whose correlation length is the index's whole extent."""

    @staticmethod
    def unordered(columns: Ints) -> "Family":
        return Family(columns, np.full((len(columns), 1), len(columns) ** -0.5), np.ones(1))

    @staticmethod
    def at(columns: Ints, positions: Floats) -> "Family":
        """`positions` is (members, dimensions)."""
        distances, count = scipy.spatial.distance.cdist(positions, positions), len(columns)
        kernel = np.exp(-distances / max(distances.max(), 1e-300))
        kernel -= kernel.mean(axis=0)
        kernel -= kernel.mean(axis=1, keepdims=True)
        values, vectors = scipy.linalg.eigh(kernel, subset_by_index=(max(count - _MOST_MODES + 1, 1), count - 1))
        kept = np.flatnonzero(values > 1e-10 * max(values[-1], 1))[::-1]
        modes = np.hstack([Family.unordered(columns).modes, vectors[:, kept]])
        return Family(columns, modes, np.r_[values[-1:].clip(1e-300), values[kept]])


def input_families(problem: Problem, batch: Uses) -> list[Family]:
    """A family lies where the random field does that it is made of. Otherwise it lies along its indices."""
    found = []
    for columns in families(batch.inputs).values():
        if len(columns) >= LEAST_MEMBERS:
            positions = _of_a_field(problem, batch, columns)
            labels = [batch.inputs[column] for column in columns]
            found.append(Family.at(np.array(columns), _along_the_indices(labels) if positions is None else positions))
    return found


def _of_a_field(problem: Problem, batch: Uses, columns: Sequence[int]) -> Floats | None:
    """The positions in a field, if each input depends on another one of its members, and on that one alone."""
    for field in problem.dependence.correlated:
        if isinstance(field, Field):
            bits = {problem.variable_names[member]: 1 << place for place, member in enumerate(field.members.tolist())}
            by_input = batch.arguments.reach(bits)
            reached = [by_input[column] for column in columns]
            if len(set(reached)) == len(reached) and all(each.bit_count() == 1 for each in reached):
                return field.positions[[each.bit_length() - 1 for each in reached]]
    return None


def _along_the_indices(labels: Sequence[str]) -> Floats:
    """In steps, since two indices may have different units."""
    values = np.array([label[label.index("[") + 1 : -1].split(",") for label in labels], dtype=float)
    return np.column_stack([np.unique(along, return_inverse=True)[1] for along in values.T]).astype(float)
