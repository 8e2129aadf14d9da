"""Where a family of variables matters: its influence along its index, or as a map."""

import json
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import PercentFormatter

from cimrel.pipeline.building.build import BuiltStudy
from cimrel.pipeline.config.compose import stored_study
from cimrel.pipeline.report.drawing import BLUE, GREY, MOST_MARKERS, SHORT_LINE, axis, axis_title, label, round_ticks
from cimrel.pipeline.report.plots import one_design
from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import require, unknown
from cimrel.reliability.inputs.dependence import Field
from cimrel.reliability.system.logic import families

_DOTS_AREA = 25_000  # square points that a map's dots share, about a third of a plot, so that they seldom overlap
_LARGEST_DOT = 200  # square points; a larger one would look like an element's outline
_MOST_STRETCH = 8  # the ratio of a map's sides up to which it is drawn to scale; a thinner one would be a line


class Coordinate(NamedTuple):
    title: str
    values: Floats
    """Of each member."""
    is_distance: bool = False


def family_shares(one: xr.Dataset) -> dict[str, float]:
    """Each family's influence in one design, the largest first."""
    shares = one["influence"].fillna(0).values
    sums = {name: float(shares[places].sum()) for name, places in families(one["variable"].values.tolist()).items()}
    return dict(sorted(sums.items(), key=lambda item: -item[1]))


def plot_field(
    results: xr.Dataset, ax: Axes | None = None, design: int | None = None, variable: str | None = None
) -> Axes:
    """The influence of each member of a `variable` with `for`; by default, of the one that matters most."""
    require("influence" in results, "results", "have no influence; their method or their version gives none")
    one = one_design(results, design)
    shares = family_shares(one)
    require(shares, "results", "have no variable that runs over an index")
    variable = next(iter(shares)) if variable is None else variable
    require(variable in shares, "variable", unknown("variable with an index", variable, shares))
    built = stored_study(json.loads(results.attrs["config"])) if "config" in results.attrs else None
    return draw_field(axis(ax), one, variable, built)


def draw_field(ax: Axes, one: xr.Dataset, variable: str, built: BuiltStudy | None) -> Axes:
    """Members that differ only in a third coordinate are added up. A sweep over studies has no one `built` study."""
    members = one["influence"].isel(variable=families(one["variable"].values.tolist())[variable])
    coordinates = coordinates_of(variable, members["variable"].values.tolist(), built)
    shown = ([each for each in coordinates if np.ptp(each.values)] or coordinates)[:2]
    points, places = np.unique(np.column_stack([each.values for each in shown]), axis=0, return_inverse=True)
    shares = np.bincount(places.ravel(), members.fillna(0).values).astype(float)
    meaning = f"{label(variable)}: share in failure"
    if len(shown) == 1:
        ax.plot(points[:, 0], shares, "-o" if len(shares) <= MOST_MARKERS else "-", color=BLUE, markersize=4)
        ax.set(ylabel=meaning, ylim=(0, None))
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    else:
        _draw_map(ax, points, shares, meaning)
        sides = np.ptp(points, axis=0)
        if all(each.is_distance for each in shown) and sides.max() <= _MOST_STRETCH * sides.min():
            ax.set_aspect("equal")
        ax.set_ylabel(axis_title(one, shown[1].title, SHORT_LINE))
        round_ticks(ax.yaxis, shown[1].values)
    ax.set_xlabel(axis_title(one, shown[0].title))
    round_ticks(ax.xaxis, shown[0].values)
    return ax


def _draw_map(ax: Axes, points: Floats, shares: Floats, meaning: str) -> None:
    """As cells where the sorted `points` fill a grid. Others are dots, since the mesh between them is not known."""
    xs, ys = map(np.unique, points.T)
    norm = Normalize(0, shares.max() or 1)
    if len(xs) * len(ys) == len(points):
        cells = shares.reshape(len(xs), len(ys)).T
        ax.pcolormesh(xs, ys, cells, shading="nearest", cmap="Blues", norm=norm, rasterized=True)
    else:
        size = min(_DOTS_AREA / len(points), _LARGEST_DOT)
        ax.scatter(points[:, 0], points[:, 1], size, shares, cmap="Blues", norm=norm, edgecolors=GREY)
    beside = ax.inset_axes((1.03, 0, 0.03, 1))  # as high as the map, also when that is drawn to scale
    ax.figure.colorbar(ScalarMappable(norm, "Blues"), cax=beside, label=meaning, format=PercentFormatter(1))


def coordinates_of(variable: str, labels: list[str], built: BuiltStudy | None) -> list[Coordinate]:
    """Those that measure a field's distances, and then the indices along which its members are independent."""
    indices = np.array([text.partition("[")[2].removesuffix("]").split(",") for text in labels], dtype=float).T
    spec = built.study.variables.get(variable) if built else None
    if built is None or spec is None:
        return [Coordinate(f"index {number}", values) for number, values in enumerate(indices, start=1)]
    along = [Coordinate(*each) for each in zip(spec.indices, indices, strict=True)]
    if spec.autocorrelation is None:
        return along
    first, over = built.problem.places[labels[0]], spec.autocorrelation.over or spec.indices
    parts = built.problem.dependence.correlated
    fields = [each for each in parts if isinstance(each, Field) and first <= each.members[0] < first + len(labels)]
    positions = np.empty((len(labels), len(over)))
    for field in fields:
        positions[field.members - first] = field.positions
    distances = [Coordinate(title, values, is_distance=True) for title, values in zip(over, positions.T, strict=True)]
    return distances + [each for each in along if not np.ptp(each.values[fields[0].members - first])]
