"""One design's joint distribution: the map from independent standard normal coordinates u to the variables x.

Variable j has coordinate j. Correlations and copulas turn the coordinates into normal scores z, and each marginal
turns its score into a value; a conditional variable's marginal is that at its parents' values. With readings, an
envelope first moves the coordinates towards their posterior.
"""

import graphlib
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from cimrel.reliability.arrays import Bools, Floats, Ints, connected_parts
from cimrel.reliability.inputs.copulas import Copula
from cimrel.reliability.inputs.correlation import Gaussian
from cimrel.reliability.inputs.marginals import Marginal, Parametric
from cimrel.reliability.inputs.quantile_table import tabulated_from_normal
from cimrel.reliability.inputs.variables import Conditional

_SUMMARY_POINTS = 1 << 15  # Sobol points give a conditional variable's moments and quantiles to about three digits


class _Alike(NamedTuple):
    """Variables that are mapped as one array, as a family's members are."""

    places: Ints
    shared: Marginal
    placed: Parametric | None
    """If they share only their variate: each one's place and size, in a row."""


class Moving(Protocol):
    """A `readings.Envelope`, which lies in a higher layer. Beside its `coordinates`, it reads the last two."""

    @property
    def coordinates(self) -> Ints: ...

    def __call__(self, u: Floats) -> Floats: ...

    def standardised(self, u: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Inputs:
    marginals: tuple[Marginal | Conditional, ...]
    gaussian: Gaussian | None = None
    copulas: tuple[Copula, ...] = ()
    envelope: Moving | None = None
    """It changes the maps, and so the points that a method draws. The moments and the quantiles stay the prior's."""

    def scores(self, u: Floats) -> Floats:
        """Map independent coordinates `u` to the variables' normal scores, both (points, variables)."""
        u = self.envelope(u) if self.envelope else u
        if not (self.gaussian or self.copulas):
            return u
        z = np.array(u, order="F")
        for part in filter(None, (self.gaussian, *self.copulas)):
            z[:, part.members] = part.scores(u[:, part.members])
        return z

    def to_physical(self, u: Floats, by_tables: bool = False) -> Floats:
        """Points in standard normal space to physical space, both (points, variables).

        `by_tables` is quicker, and errs as `quantile_table` allows. Monte Carlo keeps the exact values that it stores.
        """
        z, x = self.scores(u).T, np.empty(u.shape[::-1])
        for places, shared, placed in self._alike:
            own = z[places].ravel()
            values = tabulated_from_normal(shared, own) if by_tables else shared.from_normal(own)
            values = values.reshape(len(places), len(u))
            with np.errstate(all="ignore"):
                x[places] = placed.placed(values) if placed else values
        for index in self.order[len(self.order) - len(self.conditionals) :]:
            x[index] = self.conditionals[index].from_normal(z[index], x.T)
        return x.T

    @cached_property
    def _alike(self) -> list[_Alike]:
        groups: dict[tuple[Marginal, str], dict[int, Any]] = {}
        for index, each in enumerate(self.marginals):
            if isinstance(each, Parametric) and not each.is_constant:
                groups.setdefault((each.standard, each.family), {})[index] = each.loc, each.scale, each.shift
            elif isinstance(each, Marginal):
                groups.setdefault((each, ""), {})[index] = ()
        found = []
        for (shared, family), members in groups.items():
            numbers = np.array(list(members.values())).T[..., None]
            placed = Parametric(family, numbers[0], numbers[1], (), numbers[2]) if family else None
            found.append(_Alike(np.array(list(members)), shared, placed))
        return found

    @cached_property
    def order(self) -> list[int]:
        """The variables, each after its parents."""
        parents = {index: [parent for _, parent in each.parents] for index, each in self.conditionals.items()}
        alone = [index for index in range(len(self.marginals)) if index not in parents]
        return alone + [index for index in graphlib.TopologicalSorter(parents).static_order() if index in parents]

    @cached_property
    def conditionals(self) -> dict[int, Conditional]:
        return {index: each for index, each in enumerate(self.marginals) if isinstance(each, Conditional)}

    @cached_property
    def constant(self) -> Bools:
        """Whether each variable is a constant."""
        return np.array([isinstance(each, Marginal) and each.is_constant for each in self.marginals], dtype=bool)

    @cached_property
    def coordinates(self) -> Ints:
        """The coordinates that move a variable: not a constant's, nor those that a singular correlation leaves over."""
        used = ~self.constant
        if self.gaussian:
            used[self.gaussian.members] = self.gaussian.factor[~self.constant[self.gaussian.members]].any(axis=0)
        for copula in self.copulas:
            used[copula.members] = True
        return np.flatnonzero(used)

    @cached_property
    def correlated_groups(self) -> Ints:
        """A label for each variable. Correlations or a copula join those with the same one."""
        return _groups(self.gaussian, len(self.marginals), self._joining_links)

    @cached_property
    def dependent_groups(self) -> Ints:
        """A label for each variable. Those with different labels are independent."""
        parents = ((index, parent) for index, each in self.conditionals.items() for _, parent in each.parents)
        links = tuple((index, parent) for index, parent in parents if not self.constant[parent])
        return _groups(self.gaussian, len(self.marginals), self._joining_links + links)

    @property
    def _joining_links(self) -> tuple[tuple[int, int], ...]:
        groups = [copula.members.tolist() for copula in self.copulas]
        if self.envelope:
            groups.append([len(self.marginals) - 1, len(self.marginals) - 2, *self.envelope.coordinates.tolist()])
        return tuple((members[0], member) for members in groups for member in members)

    @property
    def is_nataf(self) -> bool:
        """Whether it has a density in closed form: parametric marginals, with a regular Gaussian copula or none."""
        regular = not (self.copulas or self.envelope) and not (self.gaussian and self.gaussian.is_singular)
        return regular and all(isinstance(each, Parametric) for each in self.marginals)

    @property
    def factor(self) -> Floats:
        """The Gaussian copula's factor, filled out with the identity to (variables, variables)."""
        whole = np.eye(len(self.marginals))
        if self.gaussian:
            whole[np.ix_(self.gaussian.members, self.gaussian.members)] = self.gaussian.factor
        return whole

    @cached_property
    def median_point(self) -> Floats:
        """The x of u = 0."""
        return self.to_physical(np.zeros((1, len(self.marginals))))[0]

    def marginal_at_median(self, index: int) -> Marginal:
        """Return a variable's marginal; for a conditional one, with its parents at `median_point`."""
        marginal = self.marginals[index]
        return marginal if isinstance(marginal, Marginal) else marginal.marginal(self.median_point)

    @property
    def mean(self) -> Floats:
        return np.array(
            [
                each.mean if isinstance(each, Marginal) else np.nanmean(self._sample[:, index])
                for index, each in enumerate(self.marginals)
            ]
        )

    @property
    def std(self) -> Floats:
        return np.array(
            [
                each.std if isinstance(each, Marginal) else np.nanstd(self._sample[:, index])
                for index, each in enumerate(self.marginals)
            ]
        )

    @property
    def centre(self) -> Floats:
        """The mean; or the median, of a variable that has no mean or cannot take it."""
        mean = self.mean
        discrete = [self.marginal_at_median(i).is_discrete for i in range(len(self.marginals))]
        return np.where(np.isfinite(mean) & ~np.array(discrete), mean, self.median_point)

    def quantiles(self, z: Floats) -> Floats:
        """Each variable's values with the probabilities Phi(z) below them, (len(z), variables)."""
        columns = [
            each.from_normal(z) if isinstance(each, Marginal) else np.nanquantile(self._sample[:, index], ndtr(z))
            for index, each in enumerate(self.marginals)
        ]
        return np.column_stack(columns)

    @cached_property
    def _sample(self) -> Floats:
        from scipy.stats import qmc

        uniforms = qmc.Sobol(len(self.marginals), rng=0).random(_SUMMARY_POINTS) + 2.0**-31
        return replace(self, envelope=None).to_physical(ndtri(uniforms))


@lru_cache(maxsize=4)  # the designs of a sweep mostly share one matrix
def _groups(gaussian: Gaussian | None, variables: int, links: tuple[tuple[int, int], ...]) -> Ints:
    """Those that the correlations and the further `links` join."""
    pairs = gaussian.members[np.argwhere(gaussian.factor)].tolist() if gaussian else ()
    return connected_parts(variables, [*links, *pairs])
