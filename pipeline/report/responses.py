"""The responses of a result, as members and as the columns of tables."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from cimrel.pipeline.report.precision import evenly_spread, readable
from cimrel.pipeline.report.texts import with_unit
from cimrel.reliability.estimation.estimate import OK
from cimrel.reliability.expressions.indexed import label

_MOST_MEMBERS = 6  # of one response, evenly spread; the result has them all
_MOST_ROWS = 30  # of figures, each with that of its errors: about a screen
_MOST_GROUPS = 10  # for one response
_MOST_NOTES = 3
_LEAST_ERROR = 1e-13  # of a figure; a smaller one is only rounding


class Member(NamedTuple):
    name: str
    figures: xr.Dataset


def has_responses(results: xr.Dataset) -> bool:
    return "response_mean" in results.data_vars


def response_named(one: xr.Dataset, name: str) -> xr.Dataset:
    """Of one design, without the indices along which it only repeats."""
    own = one[[key for key, each in one.items() if "response" in each.dims or key == "sobol_group"]].sel(response=name)
    curve = own["response_exceedance"].reset_coords(drop=True)
    repeats = [dim for dim in own["response_mean"].dims if curve.equals(curve.roll({dim: 1}))]
    return own.isel(dict.fromkeys(repeats if curve.notnull().any() else (), 0), drop=True)


def _members_of(response: xr.Dataset) -> list[Member]:
    """Evenly spread over its indices, and ending with the last."""
    name, dims, shape = response["response"].item(), response["response_mean"].dims, response["response_mean"].shape
    places = evenly_spread(math.prod(shape), _MOST_MEMBERS)
    members = (response.isel(dict(zip(dims, np.unravel_index(place, shape), strict=True))) for place in places)
    return [Member(label(name, [each[dim].item() for dim in dims]) if dims else name, each) for each in members]


def leading_member(response: xr.Dataset) -> Member:
    """That at the last time, with the largest mean."""
    mean = response["response_mean"]
    at = {"time": -1} if "time" in mean.dims else {}
    mean = mean.isel(at).fillna(-np.inf)
    own = response.isel(at | dict(zip(mean.dims, np.unravel_index(mean.values.argmax(), mean.shape), strict=True)))
    dims, name = response["response_mean"].dims, response["response"].item()
    return Member(label(name, [own[dim].item() for dim in dims]) if dims else name, own)


def level_title(level: float) -> str:
    return f"{100 * level:.10g}%"


def with_its_error(figures: xr.Dataset, name: str) -> tuple[str, str]:
    """A figure and the longer side of its interval, both to the place that this leaves sure."""
    value = figures[name].item()
    error = float(np.abs(figures[f"{name}_interval"].values - value).max())
    if not _LEAST_ERROR * abs(value) < error < math.inf:
        return readable(value, 6 if error < math.inf else 4), readable(error, 1)
    place, size = math.floor(math.log10(error / 2.5)), max(abs(value), error)
    error = math.ceil(error / 10**place) * 10.0**place
    if place < -6 or size >= 1e7:
        return readable(value, max(math.floor(math.log10(size)) - place + 1, 1)), readable(error, 2)
    return f"{round(value, -place) + 0:,.{max(-place, 0)}f}", f"{error:,.{max(-place, 0)}f}"


def _designs(results: xr.Dataset, rows_for_each: int) -> Iterator[xr.Dataset]:
    """Evenly spread, as far as there is room."""
    places = evenly_spread(results.sizes["design"], max(_MOST_ROWS // rows_for_each, 1))
    return (results.isel(design=place) for place in places)


def figure_columns(results: xr.Dataset) -> dict[str, list[str]]:
    """Two rows for each design and member: its figures, and how far off they may be at 95%."""

    def members(one: xr.Dataset) -> list[Member]:
        return [each for name in one["response"].values for each in _members_of(response_named(one, name))]

    rows, levels = list[list[str]](), results["quantile"].values
    for one in _designs(results, len(members(results.isel(design=0)))):
        for name, own in members(one)[: 2 * _MOST_ROWS]:
            cells = [with_its_error(own, "response_mean"), with_its_error(own, "response_std")]
            cells += [with_its_error(own.sel(quantile=level), "response_quantile") for level in levels]
            rows += [[str(int(one["design"])), with_unit(one, name), *(value for value, _ in cells)]]
            rows += [["", "", *(error if error == "-" else f"\N{PLUS-MINUS SIGN}{error}" for _, error in cells)]]
    return _columns(results, ["response", "mean", "std", *map(level_title, levels)], rows)


def by_group(member: xr.Dataset) -> xr.Dataset:
    """Its Sobol indices, once for each group and labelled by that, with the largest total first."""
    groups, firsts = np.unique(member["sobol_group"].values.astype(str), return_index=True)
    own = member.isel(variable=np.sort(firsts[groups != ""]))
    order = np.argsort(-own["sobol_total"].fillna(0).values, kind="stable")
    return own.assign_coords(variable=own["sobol_group"].values).isel(variable=order)


def sobol_columns(results: xr.Dataset) -> dict[str, list[str]]:
    """A row for each design, response and group that matters most. A response over an index has its leading member."""
    rows, groups = list[list[str]](), min(len(set(results["sobol_group"].values[0])), _MOST_GROUPS)
    for one in _designs(results, groups * results.sizes["response"]):
        for name, member in (leading_member(response_named(one, each)) for each in one["response"].values):
            own = by_group(member)
            for place in range(min(own.sizes["variable"], _MOST_GROUPS)):
                group = own.isel(variable=place)
                cells = [text for kind in ("first", "total") for text in _index_cells(group, f"sobol_{kind}")]
                rows.append([str(int(one["design"])), name, group["variable"].item(), *cells])
    titles = ["response", "variables", "first-order", "its 95% interval", "total", "95% interval"]
    return _columns(results, titles, rows)


def _index_cells(group: xr.Dataset, name: str) -> tuple[str, str]:
    value, (lower, upper) = group[name].item(), group[f"{name}_interval"].values
    return ("-", "-") if math.isnan(value) else (f"{value:.3f}", f"{lower:.3f} to {upper:.3f}")


def _columns(results: xr.Dataset, titles: list[str], rows: list[list[str]]) -> dict[str, list[str]]:
    """Each row begins with its design, which is left out if there is only one."""
    columns = {title: [row[place] for row in rows] for place, title in enumerate(["design", *titles])}
    return {title: cells for title, cells in columns.items() if title != "design" or results.sizes["design"] > 1}


def response_notes(results: xr.Dataset) -> list[str]:
    """The remarks that no warning has made, each once."""
    rows = zip(results["response_message"].values, results["status"].values, results["message"].values, strict=True)
    notes = (note for note, status, warning in rows if note and (status == OK or note not in warning))
    return list(dict.fromkeys(notes))[:_MOST_NOTES]
