"""How an output may depend on very many inputs: a sum of effects, each of which has few unknowns, or a small variance.

An *effect* is a set of features whose coefficients are normal. Its variance is a sum of *spectra*, each with a weight
that is fitted to the runs. With t for the coordinates, and H2 and H3 for Hermite's polynomials, the effects are:

- for each family, sum(w[i] * phi(t[i])). All members share the transform phi, a cubic. Along the index, w is a sum of a
  constant, of smooth functions with three lengths, and of noise;
- for each family, H2 and H3 again, with a w of their own that is constant or smooth;
- for each *prominent* input, a line and any smooth curve. Those are the few inputs that belong to no family, the coarse
  output, and members that turn out to matter by themselves;
- products and smooth functions of the prominent inputs together, and of the families' smoothest modes;
- for each *ridge*, plus or minus (a @ t)**2: a curved direction;
- for each *weakest link*, the largest or the least of c * t[i] + b[i] in a family, with a smooth b.

The last two are not linear in a, b and c. Their features are their derivatives at the best values, so that the error of
those values counts (Laplace's approximation).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from cimrel.reliability.arrays import Floats, Ints, block_diagonal
from cimrel.reliability.methods.kriging.families import Family

# A smooth spectrum is level up to one of these modes, and then falls as that of a kinked curve does.
_KNEES = (2, 8, 32)
_FEW_MODES = 24  # serve the effects that are corrections
_PAIRED_MODES = 6  # of each family, which may multiply each other and the prominent inputs
_BUMPS = np.arange(-4.5, 5, 1.5)  # the centres of the bell curves along a prominent input, about as far apart as wide
_WAVES = 96  # random ones stand for a Gaussian kernel over the prominent inputs (Rahimi and Recht 2007)
_WAVE_LENGTH = 2.0  # that kernel's, in standard deviations, for one input


class Effect(NamedTuple):
    name: tuple[str | int, ...]
    features: Floats
    """(points, features)"""
    spectra: Floats
    """(features, spectra)"""


class Ridge(NamedTuple):
    sign: float
    direction: Floats
    """By coordinate. Its length gives the curvature."""
    is_smooth: bool
    """Whether it can only be smooth along each index."""


class WeakestLink(NamedTuple):
    family: int
    side: float
    """1 for the largest, and -1 for the least."""
    slope: float
    levels: Floats
    """By member."""

    def weakest(self, t: Floats) -> Ints:
        """The member that governs at each point."""
        return np.asarray((self.side * (self.slope * t + self.levels)).argmax(axis=1))


@dataclass(frozen=True, eq=False)
class Structure:
    families: tuple[Family, ...]
    transforms: Floats
    """(families, 3): the shares of t, H2 and H3 in phi; each row has the length 1."""
    prominent: tuple[int, ...]
    ridges: tuple[Ridge, ...] = ()
    links: tuple[WeakestLink, ...] = ()

    def effects(self, t: Floats) -> Iterator[Effect]:
        """The first are each family's main effect, in order."""
        curved, paired = list[Effect](), [t[:, self.prominent]]
        for place, family in enumerate(self.families):
            powers = polynomials(t[:, family.columns])
            shared = reduce(np.add, map(np.multiply, self.transforms[place], powers))
            main = along_the_index(("family", place), shared, family)
            paired.append(main.features[:, : min(_PAIRED_MODES, len(family.smoothness))])
            modes, spectra = family.modes[:, :_FEW_MODES], _spectra(family)[:_FEW_MODES, :2]
            curved += [Effect(("power", place, k), powers[k] @ modes, spectra) for k in (1, 2)]
            yield main
        yield from curved
        yield from (_of_one_input(column, t[:, column]) for column in self.prominent)
        yield from _of_pairs(paired)
        for place, ridge in enumerate(self.ridges):
            yield self._of_a_ridge(place, ridge, t)
        for place, link in enumerate(self.links):
            yield self._of_a_link(place, link, t)

    def offset(self, t: Floats) -> Floats:
        """(points, 1): what the ridges' features count twice."""
        return -sum((ridge.sign * (t @ ridge.direction) ** 2 for ridge in self.ridges), np.zeros(len(t)))[:, None]

    def linear(self, name: tuple[str | int, ...], t: Floats, is_smooth: bool) -> Effect:
        """Any direction through the families and the prominent inputs. At the identity, its features are its axes."""
        parts = [along_the_index(name, t[:, each.columns], each, is_smooth) for each in self.families]
        parts.append(_plain(name, t[:, self.prominent]))
        spectra = block_diagonal(*(part.spectra for part in parts))
        return Effect(name, np.hstack([part.features for part in parts]), spectra[:, spectra.any(axis=0)])

    def _of_a_ridge(self, place: int, ridge: Ridge, t: Floats) -> Effect:
        effect = self.linear(("ridge", place), t, ridge.is_smooth)
        return effect._replace(features=effect.features * (2 * ridge.sign * t @ ridge.direction)[:, None])

    def _of_a_link(self, place: int, link: WeakestLink, t: Floats) -> Effect:
        """Its features are the governing t, that squared, and the modes at the governing member."""
        family = self.families[link.family]
        members = t[:, family.columns]
        governing = link.weakest(members)
        own = members[np.arange(len(t)), governing]
        spectra = block_diagonal(1, 1, _spectra(family)[1:, 1:])
        return Effect(("link", place), np.column_stack([own, own**2, family.modes[governing, 1:]]), spectra)


def polynomials(t: Floats) -> tuple[Floats, Floats, Floats]:
    """Hermite's, which have the variance 1 and no correlation where t is standard normal."""
    square = t * t
    return t, (square - 1) * 2**-0.5, t * (square - 3) * 6**-0.5


def along_the_index(name: tuple[str | int, ...], values: Floats, family: Family, is_smooth: bool = False) -> Effect:
    """The members' weighted sum. Its features are the modes; and then each member, unless it `is_smooth`."""
    if is_smooth:
        return Effect(name, values @ family.modes, _spectra(family))
    spectra = block_diagonal(_spectra(family), np.ones((len(family.columns), 1)))
    return Effect(name, np.hstack([values @ family.modes, values]), spectra)


def _spectra(family: Family) -> Floats:
    """(modes, spectra): the constant alone, and then each smooth one."""
    sizes = family.smoothness
    smooth = [(sizes / (sizes + sizes[knee])) ** 2 for knee in _KNEES if knee < len(sizes)]
    return np.column_stack([np.arange(len(sizes)) == 0, *smooth]).astype(float)


def _plain(name: tuple[str | int, ...], features: Floats) -> Effect:
    return Effect(name, features, np.ones((features.shape[1], 1)))


def _of_one_input(column: int, t: Floats) -> Effect:
    """Its spectra are those of a line, of a parabola, and of any other curve."""
    bumps = np.exp(-0.5 * ((t[:, None] - _BUMPS) / (_BUMPS[1] - _BUMPS[0])) ** 2)
    line, square, cube = polynomials(t)
    spectra = block_diagonal(1, 1, np.r_[0.01, np.ones(len(_BUMPS))][:, None])
    return Effect(("input", column), np.column_stack([line, square, cube, bumps]), spectra)


def _of_pairs(paired: Sequence[Floats]) -> Iterator[Effect]:
    """`paired` has the prominent inputs, and then each family's smoothest modes."""
    prominent, modes = paired[0], np.hstack([paired[0][:, :0], *paired[1:]])
    if prominent.shape[1] > 1:
        first, second = np.triu_indices(prominent.shape[1], 1)
        frequencies, phases = _waves(prominent.shape[1])
        yield _plain(("pairs of inputs",), prominent[:, first] * prominent[:, second])
        yield _plain(("inputs together",), np.cos(prominent @ frequencies + phases))
    if modes.shape[1]:
        first, second = np.triu_indices(modes.shape[1])
        yield _plain(("pairs of modes",), modes[:, first] * modes[:, second])
    if modes.shape[1] and prominent.shape[1]:
        yield _plain(
            ("inputs and modes",),
            (prominent[:, :, None] * modes[:, None]).reshape(len(modes), prominent.shape[1] * modes.shape[1]),
        )


@cache
def _waves(inputs: int) -> tuple[Floats, Floats]:
    rng = np.random.default_rng(inputs)
    return rng.standard_normal((inputs, _WAVES)) / (_WAVE_LENGTH * inputs**0.5), rng.uniform(0, 2 * np.pi, _WAVES)
