"""The responses' variables of the result, from the tables in which a method hands them over."""

from collections.abc import Collection, Mapping

import numpy as np
import xarray as xr

from cimrel.pipeline.building.build import BuiltStudy
from cimrel.pipeline.building.indices import study_indices
from cimrel.reliability.arrays import Floats, Ints
from cimrel.reliability.estimation.estimate import Labelled
from cimrel.reliability.readings import HIDDEN
from cimrel.reliability.summaries.figures import EXCEEDANCES, FIGURES, FIRST_QUANTILE, LOWER, MEAN, STD, VALUE
from cimrel.reliability.summaries.sobol_indices import GROUP, INDICES
from cimrel.reliability.summaries.statuses import MESSAGE

EXTRAS = (FIGURES, INDICES, GROUP, MESSAGE)
# The dimensions here, and the names of `samples.zarr`, which joins the result later.
_OWN_NAMES = ("response", "quantile", "exceedance", "side", "time", "variable", "X", "G", "Y", "sample", "output")


def with_response_variables(dataset: xr.Dataset, built: BuiltStudy, extras: Mapping[str, Labelled]) -> xr.Dataset:
    """They have a dimension for each index that any response runs over. Along one that it lacks, a response repeats."""
    problem, (members, coordinates) = built.problem, _members(built, {*dataset.variables, *dataset.dims, *_OWN_NAMES})
    dims, figures = ("design", *coordinates), extras[FIGURES].values[:, members]
    first_of_curve = FIRST_QUANTILE + len(problem.quantiles)
    tables: dict[str, tuple[tuple[str, ...], Floats, str]] = {
        "response_mean": ((), figures[..., MEAN, :], "mean"),
        "response_std": ((), figures[..., STD, :], "standard deviation"),
        "response_quantile": (("quantile",), figures[..., FIRST_QUANTILE:first_of_curve, :], "quantile"),
        "response_exceedance": (("exceedance",), figures[..., first_of_curve:, :], "the value that is exceeded"),
    }
    coordinates |= {
        "quantile": xr.Variable("quantile", np.array(problem.quantiles)),
        "exceedance": xr.Variable("exceedance", EXCEEDANCES, {"long_name": "probability of being exceeded"}),
        "side": xr.Variable("side", np.array(["lower", "upper"], dtype=object)),
    }
    variables = {MESSAGE: xr.Variable("design", extras[MESSAGE].values, {"long_name": extras[MESSAGE].meaning})}
    if INDICES in extras:
        shown = ~np.isin(problem.variable_names, HIDDEN)
        first, total = np.moveaxis(extras[INDICES].values[..., shown, :][:, members], -3, 0)
        tables["sobol_first"] = ("variable",), first, "first-order Sobol index of the variable's group"
        tables["sobol_total"] = ("variable",), total, "total Sobol index of the variable's group"
        _, groups, meaning = extras[GROUP]
        variables[GROUP] = xr.Variable(("design", "variable"), groups[:, shown], {"long_name": meaning})
        coordinates["variable"] = xr.Variable("variable", np.array(problem.variable_names, dtype=object)[shown])
    for name, (own, table, meaning) in tables.items():
        variables[name] = xr.Variable((*dims, *own), table[..., VALUE], {"long_name": meaning})
        attributes = {"long_name": f"95% interval on {name}"}
        variables[f"{name}_interval"] = xr.Variable((*dims, *own, "side"), table[..., LOWER:], attributes)
    return dataset.merge(xr.Dataset(variables, coordinates), combine_attrs="override")


def _members(built: BuiltStudy, taken: Collection[object]) -> tuple[Ints, dict[str, xr.Variable]]:
    """The number of the member at each place, (responses, *indices); and the coordinates of those dimensions.

    An index whose name is `taken` gets an underscore.
    """
    indices = study_indices(built.study)
    used = [dim for dim in indices if any(dim in own for own in built.response_dims.values())]
    tables, first = [], 0
    for own in built.response_dims.values():
        shape = [len(indices[dim]) if dim in own else 1 for dim in used]
        numbers = first + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        tables.append(np.broadcast_to(numbers, [len(indices[dim]) for dim in used]))
        first += numbers.size
    coordinates = {"response": xr.Variable("response", np.array(list(built.response_dims), dtype=object))}
    for dim in used:
        name = "time" if dim == built.study.time else dim + "_" * (dim in taken)
        coordinates[name] = xr.Variable(name, np.array(indices[dim]), {"long_name": dim})
    return np.array(tables), coordinates
