"""Members of one family, as `yielding[1]` to `yielding[23]`, are summarised by the worst of them."""

import numpy as np
import xarray as xr

from cimrel.reliability.arrays import Floats
from cimrel.reliability.system.logic import families


def worst_members(names: list[str], badness: Floats) -> dict[str, tuple[int, int]]:
    """For each family and each name that stands alone, in order: the place of its worst member, and its size."""
    ranked = np.nan_to_num(badness, nan=-np.inf)
    return {name: (places[int(np.argmax(ranked[places]))], len(places)) for name, places in _groups(names).items()}


def by_family(values: xr.DataArray) -> xr.DataArray:
    """Of one dimension: each family's largest value, labelled as `yielding[12], worst of 23`, with its `place`."""
    (dim,) = values.dims
    names = values[dim].values.tolist()
    worst = worst_members(names, values.values).values()
    labels = [f"{names[place]}, worst of {count}" if count > 1 else names[place] for place, count in worst]
    places = [place for place, _ in worst]
    return values.isel({dim: places}).assign_coords({dim: labels, "place": (dim, places)})


def summed_by_family(values: xr.DataArray) -> xr.DataArray:
    """Of one dimension: each family's sum, labelled as `w (all 50)`, the largest first."""
    (dim,) = values.dims
    groups = _groups(values[dim].values.tolist())
    sums = np.array([values.values[places].sum() for places in groups.values()])
    return xr.DataArray(sums, {dim: np.array(list(groups), dtype=object)})[np.argsort(-sums, kind="stable")]


def _groups(names: list[str]) -> dict[str, list[int]]:
    """The hidden variables of one basic event, as `event(pump[3])`, are a family too."""
    found = families([name.removesuffix(")") if name.startswith("event(") else name for name in names])
    family_of = {
        place: f"{name}{')' * names[place].endswith(')')} (all {len(own):,})"
        for name, own in found.items()
        for place in own
    }
    groups: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        groups.setdefault(family_of.get(place, name), []).append(place)
    return groups
