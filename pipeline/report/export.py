"""Results as CSV, with a row for each design, and as JSON, with everything."""

import csv
import io
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from cimrel.pipeline.offline.opening import Opened
from cimrel.pipeline.running.texts import TEXT_ATTRIBUTES
from cimrel.pipeline.storage.results import design_columns
from cimrel.reliability.causes.likeliest import RANK

_FIRST = (
    "pf",
    "pf_interval",
    "reliability",
    "beta",
    "pf_cim",
    "pf_bounds",
    "calls",
    "failed_calls",
    "status",
    "message",
)
_FLAT_DIMS = {"design", "side", "bound", "component", "variable", "parameter", "time", "constraint", "optimized", RANK}


def _names(dataset: xr.Dataset) -> list[str]:
    others = sorted(
        str(name) for name, values in dataset.data_vars.items() if name not in _FIRST and "sample" not in values.dims
    )
    return ["design", *design_columns(dataset), *(name for name in _FIRST if name in dataset.data_vars), *others]


def to_csv(jobs: Sequence[Opened]) -> str:
    rows: list[dict[str, Any]] = []
    for job in jobs:
        dataset, columns = job.dataset, {}
        for name in _names(dataset):
            values = dataset[name]
            if _is_in_a_row(values, dataset):
                for index in np.ndindex(values.shape[1:]):
                    labels = (_label(dataset[dim].values[i]) for dim, i in zip(values.dims[1:], index, strict=True))
                    columns["_".join([name, *labels])] = values.values[:, *index].tolist()
        place = {"result": job.output.url, **job.swept} if len(jobs) > 1 else {}
        rows += [place | dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
    return rows_as_csv(rows)


def _is_in_a_row(values: xr.DataArray, dataset: xr.Dataset) -> bool:
    """Matrices are left out; and so is the exceedance curve of responses over an index, for its thousands of cells."""
    if "response" in values.dims:
        return "exceedance" not in values.dims or dataset["response_mean"].ndim == 2
    return set(values.dims) <= _FLAT_DIMS and (values.ndim <= 2 or values.name == "pf_bounds")


def rows_as_csv(rows: Sequence[dict[str, Any]]) -> str:
    """With a column for each key of any row."""
    titles, text = list(dict.fromkeys(title for row in rows for title in row)), io.StringIO()
    # With both characters as the line's end, the writer quotes a cell that holds either.
    csv.writer(text, lineterminator="\r\n").writerows(
        [map(_inert, titles), *([_inert(row.get(t, "")) for t in titles] for row in rows)]
    )
    return text.getvalue()


def _label(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _inert(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe stands before it."""
    if isinstance(value, str) and (value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))):
        return f"'{value}"
    return "" if isinstance(value, float) and math.isnan(value) else value


def to_json(jobs: Sequence[Opened]) -> str:
    """An object, or a list of them for several results. JSON has no NaN or infinity, so those are null."""
    documents = []
    for output, dataset, swept, _ in jobs:
        described = {key: dataset.attrs[key] for key in ("study", "method", "seed", "format_version")}
        labels = {
            str(dim): dataset[dim].values.tolist() for dim in dataset.dims if dim in dataset.coords and dim != "design"
        }
        names = _names(dataset)
        columns = [_finite(dataset[name].values).tolist() for name in names]
        documents.append({
            "result": output.url,
            **described,
            "partial": bool(dataset.attrs.get("partial")),
            "swept": swept,
            "labels": labels,
            **{key: json.loads(dataset.attrs[key]) for key in TEXT_ATTRIBUTES if key in dataset.attrs},
            "dimensions": {name: dataset[name].dims[1:] for name in names if dataset[name].ndim > 1},
            "designs": [dict(zip(names, cells, strict=True)) for cells in zip(*columns, strict=True)],
        })  # fmt: skip
    return json.dumps(documents[0] if len(jobs) == 1 else documents, allow_nan=False) + "\n"


def _finite(values: Any) -> Any:
    return np.where(np.isfinite(values), values.astype(object), np.array(None)) if values.dtype.kind == "f" else values
