"""What all plots share: colours, labels, scales, ticks and panels."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from cimrel.pipeline.report.table import printable
from cimrel.pipeline.report.texts import described, with_unit

BLUE, ORANGE, GREY, DARK_GREY, RED = "#1f5fa8", "#d9730d", "#b9c2cc", "#566270", "#b3261e"
# What can still be told apart in one plot.
MOST_BARS = 12
MOST_MARKERS = 60  # on a curve; more would merge into a thick line
MOST_PANELS = 6
_PANELS_IN_A_ROW = 3
_MOST_TICKS = 8
# Characters in a line of a label.
SHORT_LINE = 28  # beside a vertical axis, under a panel, or in a legend
_BAR_LINE = 45
_LONG_LINE = 70  # under a whole plot
_LINEAR_RATIO = 30  # values that differ by more than this factor get a logarithmic scale
_ELLIPSIS = "\N{HORIZONTAL ELLIPSIS}"


def axis(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.gca()


def label(text: object, width: int = SHORT_LINE, lines: int = 1) -> str:
    """A user's text, cut to fit, and with no dollar sign that Matplotlib would take for mathematics."""
    wrapped = textwrap.wrap(_cut(printable(text), width * lines), width, max_lines=lines, placeholder=_ELLIPSIS)
    return "\n".join(wrapped).replace("$", r"\$")


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + _ELLIPSIS


def axis_title(results: xr.Dataset, name: str, width: int = _LONG_LINE) -> str:
    """As `F, snow on the roof (kN)`. A description that two lines cannot hold is cut, so that the unit stays."""
    return label(with_unit(results, name, _cut(described(results, name), 2 * width)), width, lines=4)


def spans_decades(values: Any) -> bool:
    positive = values[values > 0]
    return bool(len(positive) and positive.max() > _LINEAR_RATIO * positive.min())


def probability_scale(ax: Axes, values: Any) -> None:
    """Logarithmic if the `values` need it; and never past 0 or 1, but for the size of a marker."""
    if spans_decades(values):
        ax.set_yscale("log", nonpositive="clip")
        ax.set_ylim(max(ax.get_ylim()[0], values[values > 0].min() / _LINEAR_RATIO), min(ax.get_ylim()[1], 1.3))
    else:
        ax.set_ylim(max(ax.get_ylim()[0], 0), min(ax.get_ylim()[1], 1.01))


def round_ticks(side: Axis, values: Any, most: int = _MOST_TICKS) -> None:
    """Whole numbers, such as years, get no tick between them. Texts keep their own ticks."""
    if (values := np.asarray(values)).dtype.kind in "fi":
        side.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=not (values % 1).any(), min_n_ticks=1))


def legend_beside(ax: Axes) -> None:
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))


def bars(ax: Axes, names: Sequence[object], values: Any, **style: Any) -> Any:
    drawn = ax.barh(range(len(values)), values, **{"color": BLUE, **style})
    labels = [label(name, _BAR_LINE, lines=2) for name in names]
    size = "small" if any("\n" in each for each in labels) else "medium"
    ax.set_yticks(range(len(values)), labels, fontsize=size, linespacing=1)
    ax.set_ylim(len(values) - 0.4, -0.6)
    return drawn


def rows_of_panels(count: int) -> int:
    return math.ceil(count / _PANELS_IN_A_ROW)


def panels(ax: Axes, count: int) -> list[Axes]:
    """In the place of `ax`."""
    figure, columns = ax.figure, min(max(count, 2), _PANELS_IN_A_ROW)
    ax.remove()
    return [figure.add_subplot(rows_of_panels(count), columns, number + 1) for number in range(count)]
