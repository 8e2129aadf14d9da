"""Each variable as it was understood, since a misread parameter is the commonest error in this field."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from cimrel.pipeline.building.build import BuiltStudy
from cimrel.pipeline.report.texts import text_columns
from cimrel.reliability.errors import listed
from cimrel.reliability.system.logic import families


def variable_columns(
    built: BuiltStudy, design: int, number: Callable[[float], str]
) -> tuple[dict[str, list[str]], list[str]]:
    """The cells by their column's title, and notes. A family of like members has one row, any other its two ends."""
    problem = built.problem
    inputs, names = problem.inputs(design), list(problem.variable_names)
    figures = np.column_stack([inputs.mean, inputs.std, *inputs.quantiles(ndtri([0.05, 0.95]))])
    rows = [index for index, variable in enumerate(problem.variables) if variable.is_stated]
    for family, places in families(names[: len(rows)]).items():
        if (figures[places] == figures[places[0]]).all():
            names[places[0]], places = f"{family} (all {len(places):,})", [*places, places[-1]]
        rows = sorted(set(rows) - set(places[1:-1]))
    columns = {"variable": [names[row] for row in rows], "dist": [problem.variables[row].dist for row in rows]}
    for title, values in zip(("mean", "std", "5%", "95%"), figures[rows].T.tolist(), strict=True):
        columns[title] = list(map(number, values))
    columns |= text_columns(built.study.units, built.study.descriptions, columns["variable"])
    notes = [
        f"{names[row]}: fitted by maximum likelihood to {keys.count('data')} failure(s) "
        f"and {keys.count('survived')} test(s) that survived"
        for row in rows
        if "survived" in (keys := problem.variables[row].keys)
    ]
    if sampled := [problem.variable_names[index] for index in inputs.conditionals]:
        notes.append(f"{listed(sampled)}: conditional; these figures are from samples, and good to about three digits")
    if heavy := [problem.variable_names[index] for index in np.flatnonzero(~np.isfinite(figures[:, 1]))]:
        notes.append(f"{listed(heavy)}: the tail is too heavy for a finite std; use the 5% and 95% values")
    return columns, notes
