"""The result as a table for the terminal, and the warnings that go with it."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from cimrel.pipeline.report.causes import cut_set_columns, cut_set_count, importance_columns
from cimrel.pipeline.report.families import worst_members
from cimrel.pipeline.report.life import shown_times, step_name, target_in_words
from cimrel.pipeline.report.notes import in_plain_words
from cimrel.pipeline.report.precision import component_texts, evenly_spread, readable
from cimrel.pipeline.report.responses import figure_columns, has_responses, response_notes, sobol_columns
from cimrel.pipeline.report.texts import family_of, stated_name, with_unit
from cimrel.pipeline.storage.results import design_columns
from cimrel.reliability.estimation.estimate import OK
from cimrel.reliability.system.logic import families

_MOST_ROWS = 60  # about a screen
_MOST_CAUSES = 10  # cut sets, and components
_CELL_WIDTH = 100  # characters, which a long cut set may pass
_MOST_POSTERIORS = 12  # variables; the result has them all
_PARAMETER_WIDTH = 44  # characters for the design parameters, beside the estimates' hundred


def printable(text: object) -> str:
    """A user's text without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def probability(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:g}" if value in (0, 1) else f"{value:.5f}" if value >= 0.01 else f"{value:.3e}"


def span(ends: Sequence[float]) -> str:
    return "-" if np.isnan(ends).all() else f"{probability(ends[0])} to {probability(ends[1])}"


def cell(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else printable(value)


def aligned(columns: Mapping[str, Sequence[str]]) -> str:
    cells = [[printable(title), *column] for title, column in columns.items()]
    padded = [[text.rjust(max(map(len, column))) for text in column] for column in cells]
    return "\n".join("  ".join(row) for row in zip(*padded, strict=True))


def tightest_bounds(dataset: xr.Dataset) -> Any:
    """(designs, 2): the best kind of bounds that each design has."""
    first, second, lp = np.moveaxis(dataset["pf_bounds"].values, 1, 0)
    return np.where(np.isnan(lp), np.where(np.isnan(second), first, second), lp)


def has_pf(dataset: xr.Dataset) -> bool:
    """A study with no components has none."""
    return "pf" in dataset.data_vars


def estimate_columns(dataset: xr.Dataset) -> dict[str, list[str]]:
    """The cells of each design, by their column's title."""
    return (_pf_columns(dataset) if has_pf(dataset) else {}) | {
        "calls": [f"{calls:,}" for calls in dataset["calls"].values],
        "status": [printable(status) for status in dataset["status"].values],
    }


def _pf_columns(dataset: xr.Dataset) -> dict[str, list[str]]:
    return {
        "pf": [probability(pf) for pf in dataset["pf"].values],
        "95% interval": [span(ends) for ends in dataset["pf_interval"].values],
        "beta": ["-" if math.isnan(beta) else f"{beta:.3f}" for beta in dataset["beta"].values],
        "pf_cim": [probability(pf) for pf in dataset["pf_cim"].values],
        "bounds": [span(ends) for ends in tightest_bounds(dataset)],
    }


def heading(dataset: xr.Dataset) -> str:
    attrs, designs = dataset.attrs, dataset.sizes["design"]
    system = f"{attrs['system_kind']} system of {attrs['system_size']}" if has_pf(dataset) else "no components"
    partial = " (PARTIAL: the run has not finished)" if attrs.get("partial") else ""
    count = f"{designs:,} designs" if designs > 1 else "1 design"
    return printable(f"{attrs['study']}: {attrs['method']}, {system}, {count}{partial}")


def shown_designs(dataset: xr.Dataset) -> xr.Dataset:
    half = _MOST_ROWS // 2
    return dataset if dataset.sizes["design"] <= _MOST_ROWS else dataset.isel(design=np.r_[:half, -half:0])


def result_table(dataset: xr.Dataset) -> str:
    shown = shown_designs(dataset)
    columns, width = {"design": [str(design) for design in shown["design"].values]}, 0
    estimates = estimate_columns(shown)
    for name in design_columns(dataset):
        column = [cell(value) for value in shown[name].values.tolist()]
        width += 2 + max(len(name), *map(len, column))
        if width <= _PARAMETER_WIDTH:
            columns[with_unit(dataset, stated_name(dataset, name), f"{name}_" if name in estimates else name)] = column
    hidden = dataset.sizes["design"] - shown.sizes["design"]
    footer = f"\n({hidden:,} designs in the middle are left out; `cimrel show --csv` has them all)" if hidden else ""
    if "objective" in shown.data_vars:
        estimates = {"objective": [cell(value) for value in shown["objective"].values.tolist()]} | estimates
    if "verdict" in shown.data_vars:
        estimates["verdict"] = [printable(word) for word in shown["verdict"].values]
    estimates |= life_columns(shown)
    if "method_used" in shown:
        estimates["method"] = [printable(name) for name in shown["method_used"].values]
    if "p_given" in shown:
        estimates["p_given"] = [probability(value) for value in shown["p_given"].values]
    tables = [f"{heading(dataset)}\n{aligned(columns | estimates)}{footer}"]
    return "\n\n".join([*tables, *(_tables_of_failure(dataset) if has_pf(dataset) else ()), *response_tables(dataset)])


def response_tables(dataset: xr.Dataset) -> list[str]:
    if not has_responses(dataset):
        return []
    found = {"Responses, with how far off each figure may be at 95%": figure_columns(dataset)}
    if "sobol_first" in dataset.data_vars:
        found["Sobol indices"] = sobol_columns(dataset)
    tables = [f"{title}:\n{aligned(_printable_cells(columns))}" for title, columns in found.items()]
    return tables + [f"Note: {printable(note)}." for note in response_notes(dataset)]


def _printable_cells(columns: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    return {title: [_cut(printable(text)) for text in cells] for title, cells in columns.items()}


def _tables_of_failure(dataset: xr.Dataset) -> list[str]:
    tables, shown = list[str](), shown_designs(dataset)
    worst = dataset.isel(design=int(dataset["pf"].fillna(-1).argmax("design")))
    place = f" of design {int(worst['design'])} (the likeliest to fail)" if dataset.sizes["design"] > 1 else ""
    if families(dataset["component"].values.tolist()):
        tables.append(f"Components{place}:\n{aligned(component_columns(worst))}")
    if dataset.attrs["system_kind"] == "mixed" or (
        dataset.attrs["method"] == "exact" and dataset.attrs["system_size"] > 1
    ):
        tables += _cause_tables(worst, place)
    if dataset.sizes.get("constraint"):
        tables.append(f"Constraints:\n{aligned(constraint_columns(shown))}")
    if "optimum" in dataset.data_vars:
        tables.append(f"Parameters:\n{aligned(optimum_columns(shown))}")
    if "partial_factor" in dataset:
        tables.append(f"Partial factors{place}:\n{aligned(factor_columns(worst))}")
    if "posterior_mean" in dataset and (posterior := posterior_columns(worst))["variable"]:
        tables.append(f"Variables{place}, given the evidence:\n{aligned(posterior)}")
    if "pf_by_time" in dataset:
        against = printable(f", against {target_in_words(worst)}") if "target_pf" in worst else ""
        tables.append(f"The system{place} over time{against}:\n{aligned(time_columns(worst))}")
    return tables


def _cause_tables(design: xr.Dataset, place: str) -> list[str]:
    tables = []
    if cut_sets := cut_set_columns(design, _MOST_CAUSES):
        tables.append((f"The likeliest minimal cut sets{place}, of {cut_set_count(design)}", cut_sets))
    if importance := importance_columns(design, _MOST_CAUSES):
        tables.append((f"The most important components{place}", importance))
    texts = [f"{title}:\n{aligned(_printable_cells(columns))}" for title, columns in tables]
    note = design["causes_message"].item() if "causes_message" in design.data_vars else ""
    return [*texts, f"Note: {printable(in_plain_words(note))}."] if note else texts


def _cut(text: str) -> str:
    return text if len(text) <= _CELL_WIDTH else f"{text[: _CELL_WIDTH - 3]}..."


def component_columns(design: xr.Dataset) -> dict[str, list[str]]:
    """A row for each family, with its worst member."""
    names, pf = design["component"].values.tolist(), design["component_pf"].values
    rows, texts = worst_members(names, pf), component_texts(design)
    return {
        "component": [printable(family_of(name) if count > 1 else name) for name, (_, count) in rows.items()],
        "members": [str(count) for _, count in rows.values()],
        "worst": [printable(names[place]) if count > 1 else "" for place, count in rows.values()],
        "its pf": [texts[place] for place, _ in rows.values()],
    }


def constraint_columns(dataset: xr.Dataset) -> dict[str, list[str]]:
    """A row for each design and constraint."""
    rows = dataset[[name for name in dataset if str(name).startswith("constraint_")] + ["beta_cost"]].stack(
        row=("design", "constraint")
    )
    return {
        "design": [str(design) for design in rows["design"].values],
        "constraint": [printable(text) for text in rows["constraint"].values],
        "pf": [probability(pf) for pf in rows["constraint_pf"].values],
        "95% interval": [span(ends) for ends in rows["constraint_pf_interval"].values.T],
        "margin": [f"{margin:.3g}" for margin in rows["constraint_margin"].values],
        "active": ["yes" if active else "no" for active in rows["constraint_active"].values],
        "cost of one more in beta": [
            "-" if math.isnan(cost) else f"{cost + 0:.3g}" for cost in rows["beta_cost"].values
        ],
    }


def optimum_columns(dataset: xr.Dataset) -> dict[str, list[str]]:
    """A row for each design and optimised parameter."""
    rows = dataset[["optimum", "at_bound"]].stack(row=("design", "optimized"))
    return {
        "design": [str(design) for design in rows["design"].values],
        "parameter": [printable(with_unit(dataset, name)) for name in rows["optimized"].values],
        "value": [cell(value) for value in rows["optimum"].values.tolist()],
        "at its bound": [("lower", "no", "upper")[int(side) + 1] for side in rows["at_bound"].values],
    }


def factor_columns(design: xr.Dataset) -> dict[str, list[str]]:
    stated = design.isel(variable=design["design_value"].notnull())
    return {
        "variable": [printable(with_unit(design, name)) for name in stated["variable"].values],
        "design value": [cell(value) for value in stated["design_value"].values.tolist()],
        "partial factor": [f"{factor:.3f}" for factor in stated["partial_factor"].values],
    }


def life_columns(dataset: xr.Dataset) -> dict[str, list[str]]:
    """The service life, and its interval where that is not one time. There are none without a target and time."""
    if "service_life" not in dataset:
        return {}

    def text(time: float) -> str:
        return "-" if math.isnan(time) else f"{time:g}{'+' * bool(time == dataset['time'].values[-1])}"

    rows = zip(dataset["service_life"].values, *dataset["service_life_interval"].values.T, strict=True)
    texts = ([text(time) for time in row] for row in rows)
    title = with_unit(dataset, stated_name(dataset, "time"), "service life")
    return {title: [life if life == low == high else f"{life} ({low} to {high})" for life, low, high in texts]}


def posterior_columns(design: xr.Dataset) -> dict[str, list[str]]:
    """Of the variables that the evidence bears on. The members of families share the rows that the others leave."""
    names = design["variable"].values.tolist()
    places = np.flatnonzero(design["posterior_range"].notnull().all("side"))
    is_member = np.isin(places, [place for own in families(names).values() for place in own])
    single, members = places[~is_member][:_MOST_POSTERIORS], places[is_member]
    members = members[evenly_spread(len(members), _MOST_POSTERIORS - len(single))]
    informed = design.isel(variable=np.sort(np.r_[single, members]))
    figures = {"mean": informed["posterior_mean"], "std": informed["posterior_std"]}
    for level in informed["quantile"].sel(quantile=[0.05, 0.95], method="nearest").values:
        figures[f"{100 * level:g}% quantile"] = informed["posterior_quantile"].sel(quantile=level)
    names = [printable(with_unit(design, name)) for name in informed["variable"].values]
    return {"variable": names} | {
        title: [readable(value) for value in each.values.tolist()] for title, each in figures.items()
    }


def time_columns(design: xr.Dataset) -> dict[str, list[str]]:
    shown = shown_times(design)
    return {
        with_unit(design, stated_name(design, "time")): [cell(time) for time in shown["time"].values.tolist()],
        "pf by then": [probability(pf) for pf in shown["pf_by_time"].values],
        "95% interval": [span(ends) for ends in shown["pf_by_time_interval"].values],
        f"pf in that {step_name(design)}, given survival": [probability(pf) for pf in shown["annual_pf"].values],
    }


def result_warnings(dataset: xr.Dataset) -> list[str]:
    """One line for each status but `ok`, with the message of the first design that has it."""
    designs, messages = defaultdict(list), dataset["message"].values
    for design, status in enumerate(dataset["status"].values):
        if status != OK:
            designs[status].append(design)
    lines = []
    for status, (first, *others) in designs.items():
        more = f" and {len(others):,} more" if others else ""
        lines.append(printable(f"design {first}{more}: {status}: {messages[first]}"))
    if failures := json.loads(dataset.attrs.get("failed_runs", "[]")):
        first, count = failures[0], dataset.attrs["failed_run_count"]
        kept = f"; its files are in {first['folder']}" if first["folder"] else ""
        lines.append(
            printable(f"{count:,} model run(s) failed; retry_failed=true repeats them. One: {first['error']}{kept}")
        )
    if has_pf(dataset) and dataset.attrs["method"] != "exact":
        without_cim = dataset["cim_message"].values[(dataset["pf_cim"].isnull() & dataset["pf"].notnull()).values]
        lines += [printable(note) for note in without_cim[:1] if "terms" in note]  # the system is too large for CIM
    return lines


def comparison_table(results: Sequence[tuple[str, xr.Dataset]]) -> str:
    """Design by design, each result's row beneath the others'."""
    rows = []
    for place, (label, dataset) in enumerate(results):
        shown = shown_designs(dataset)
        name = printable(f"{label} (partial)" if dataset.attrs.get("partial") else label)
        columns = estimate_columns(shown)
        for row, design in enumerate(shown["design"].values.tolist()):
            cells = {"design": str(design), "result": name, "method": printable(dataset.attrs["method"])}
            rows.append((design, place, cells | {title: column[row] for title, column in columns.items()}))
    titles, rows = max((cells for *_, cells in rows), key=len), sorted(rows, key=lambda row: row[:2])
    tables = [aligned({title: [cells.get(title, "-") for *_, cells in rows] for title in titles})]
    tables += [f"{printable(label)}: {text}" for label, dataset in results for text in response_tables(dataset)]
    return "\n\n".join(tables)
