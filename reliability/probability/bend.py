"""Bend a space, so that a narrow normal density follows a curved ridge.

Each point moves across the ridge, by a polynomial of its place along it. That is a shear, and so keeps every volume.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats

_MOST_DEGREE = 8  # follows a smooth ridge to about 1e-4 over seven standard deviations
_POINTS_PER_TERM = 6  # at least; with fewer, the polynomial would follow the points' scatter and not the ridge
_WORTHWHILE = 2.0  # the factor by which a bend must narrow the points


class Bend(NamedTuple):
    along: Floats
    """(directions, dimension)"""
    ends: Floats
    """(2, directions). Beyond them, the shift stays as it is there."""
    degrees: Floats
    """(terms, directions), of the Chebyshev polynomials whose product is each term."""
    shifts: Floats
    """(terms, dimension), at right angles to `along`."""

    @staticmethod
    def none(dimension: int) -> "Bend":
        return Bend(np.zeros((0, dimension)), np.zeros((2, 0)), np.zeros((0, 0)), np.zeros((0, dimension)))

    @staticmethod
    def through(u: Floats, centre: Floats, along: Floats, across: Floats) -> "Bend":
        """From the flat ridge through `centre` to the points u, by least squares; or none, if that gains little."""
        places, offsets, count = u @ along.T, (u - centre) @ across.T, len(along)
        fitting = [n for n in range(2, _MOST_DEGREE + 1) if math.comb(count + n, n) * _POINTS_PER_TERM <= len(u)]
        if not (count and len(across) and fitting and np.ptp(places, axis=0).all()):
            return Bend.none(len(centre))
        choices = itertools.combinations_with_replacement(range(count + 1), fitting[-1])
        degrees = np.array([np.bincount(each, minlength=count + 1)[1:] for each in choices], dtype=float)
        bend = Bend(along, np.array([places.min(axis=0), places.max(axis=0)]), degrees, np.zeros(0))
        coefficients = np.linalg.lstsq(terms := bend._terms(u), offsets)[0]
        narrowing = offsets.std(axis=0) > _WORTHWHILE * (offsets - terms @ coefficients).std(axis=0)
        return bend._replace(shifts=coefficients * narrowing @ across) if narrowing.any() else Bend.none(len(centre))

    def bent(self, flat: Floats) -> tuple[Floats, Floats]:
        """The points, and the change in the logarithm of the standard normal density."""
        if not len(self.shifts):
            return flat, np.zeros(flat.shape[:-1])
        shift = self._terms(flat) @ self.shifts
        return flat + shift, -np.einsum("...i,...i", flat + shift / 2, shift)

    def flattened(self, u: Floats) -> Floats:
        return u - self._terms(u) @ self.shifts if len(self.shifts) else u

    def _terms(self, u: Floats) -> Floats:
        (low, high), degrees = self.ends, self.degrees.astype(int)
        places = (2 * (u @ self.along.T - low) / (high - low) - 1).clip(-1, 1)
        table = np.polynomial.chebyshev.chebvander(places, degrees.max())
        return np.asarray(math.prod(table[..., axis, own] for axis, own in enumerate(degrees.T)))
