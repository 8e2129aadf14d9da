"""The HTML report, for someone who must sign it: one file, with no script and nothing to fetch."""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from datetime import date
from importlib import resources

import jinja2
import numpy as np
import xarray as xr
from markupsafe import Markup, escape

from cimrel.pipeline.building.build import BuiltStudy
from cimrel.pipeline.config.job import Job
from cimrel.pipeline.config.sources import packaged
from cimrel.pipeline.report import table
from cimrel.pipeline.report.assumptions import Table, assumption_tables
from cimrel.pipeline.report.causes import cut_set_columns, cut_set_count, importance_columns, with_stated_events
from cimrel.pipeline.report.figures import figures_of
from cimrel.pipeline.report.notes import in_plain_words, remarks_on
from cimrel.pipeline.report.plots import one_design
from cimrel.pipeline.report.precision import readable
from cimrel.pipeline.report.responses import figure_columns, has_responses, response_notes, sobol_columns
from cimrel.pipeline.report.texts import component_description, stated_name, with_unit
from cimrel.pipeline.report.verdict import leading_components, verdict_of
from cimrel.pipeline.solvers.chain import values_in_words
from cimrel.pipeline.storage.results import as_yaml, design_columns
from cimrel.reliability.estimation.estimate import REUSED_CALLS
from cimrel.reliability.methods.catalogue import Method

MARK = '<meta name="generator" content="cimrel">'
# What keeps the page small and readable; `cimrel show --csv` has everything.
_MOST_ROWS = 2000
_MOST_COLUMNS = 6  # of design parameters
_MOST_CAUSES = 15  # cut sets, and components
_LONGEST_LINE = 400  # characters, of the configuration
_MOST_PRINTED_LINES = 600  # of the configuration: about four pages
_LONG_WORD = 24  # characters; a longer one is a formula or a path
_PAGE_WIDTH = 105  # characters of a printed table
# The titles of the columns that hold no numbers.
_TEXT_COLUMNS = {
    *("cut set", "component", "description", "response", "variable", "variables", "driven by"),
    *("verdict", "status", "method", "constraint", "parameter", "design parameter"),
    *("model", "inputs", "cause", "kept in"),
}


def render(results: xr.Dataset, job: Job, design: int | None = None, notes: Sequence[str] = ()) -> str:
    """The page, with `design` in detail and `notes` among its warnings. `job` is the result's own."""
    results = with_stated_events(results, job.built.problem)
    one, attrs, built = one_design(results, design), results.attrs, job.built
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters["with_line_breaks"], environment.tests["wide"] = _with_line_breaks, _is_wide
    return environment.from_string(template).render(
        title=attrs["study"],
        description=built.study.description,
        origin=_origin(results),
        verdict=verdict_of(results, one),
        warnings=[*notes, *map(in_plain_words, table.result_warnings(results))],
        at=f" in design {int(one['design'])}" if results.sizes["design"] > 1 else "",
        has_given=bool(built.study.given),
        has_readings=bool(built.study.measured),
        has_models=bool(built.links),
        assumptions=assumption_tables(built, int(one["design"])),
        designs=_designs(results.isel(design=slice(_MOST_ROWS))),
        statuses=results["status"].values.tolist(),
        hidden=max(results.sizes["design"] - _MOST_ROWS, 0),
        is_a_system=results.sizes.get("component", 0) > 1,
        has_pf=table.has_pf(results),
        responses=results["response"].values.tolist() if has_responses(results) else [],
        has_indices=has_responses(results) and results["response_mean"].ndim > 2,
        response_notes=response_notes(results) if has_responses(results) else [],
        has_given_matrix=built.given_joint_pf is not None,
        remarks=remarks_on(one) if table.has_pf(results) else [],
        figures=figures_of(results, one, job),
        tables=_further_tables(results, one),
        cut_sets=cut_set_count(one) if "cut_set" in one.data_vars else "",
        causes_message=in_plain_words(one["causes_message"].item()) if "causes_message" in one.data_vars else "",
        cov=f"{one['pf_cov'].item():.2%}" if "pf_cov" in one and np.isfinite(one["pf_cov"]) else "",
        calls=_calls(results, built),
        config=_configuration(results),
        most_printed_lines=_MOST_PRINTED_LINES,
        versions=", ".join(f"{name} {version}" for name, version in json.loads(attrs["versions"]).items()),
        study_hash=attrs["study_hash"],
    )


def _with_line_breaks(text: str) -> Markup:
    """Escaped. A line may break anywhere in a word too long for a column, and never at the minus of an exponent."""

    def marked(word: str) -> Markup:
        if len(word) > _LONG_WORD:
            return Markup('<span class="long">{}</span>').format(word)
        return Markup('<span class="whole">{}</span>').format(word) if re.search(r"\de-\d", word) else escape(word)

    return Markup(" ").join(map(marked, text.split(" ")))


def _is_wide(grid: Table) -> bool:
    """Whether it passes a printed page even if each cell breaks at every space."""
    words = ((word for text in column for word in text.split()) for column in zip(grid.titles, *grid.rows, strict=True))
    return sum(min(max(map(len, each), default=0), _LONG_WORD) + 1 for each in words) > _PAGE_WIDTH


def _origin(results: xr.Dataset) -> str:
    """A result of version 0.1.0 has no date."""
    attrs = results.attrs
    when = f" on {attrs['date']}" if "date" in attrs else ""
    used = results["method_used"].values.tolist() if "method_used" in results.data_vars else []
    methods = " and ".join(map(_title, dict.fromkeys(used or [attrs["method"]])))
    return f"Computed{when} by {methods}. Report written on {date.today().isoformat()}."


def _title(method: str) -> str:
    if method in packaged("method"):
        return Method(method).abilities.title or method
    return "CIM, from a given CI-matrix" if method == "ci_matrix" else method


def _designs(results: xr.Dataset) -> list[Table]:
    """One table; or two, if a printed page is too narrow for it."""
    estimates, designs = table.estimate_columns(results), results["design"].values.tolist()
    columns = [("design", list(map(str, designs)))]
    for name in design_columns(results)[:_MOST_COLUMNS]:
        cells = [readable(v, 6) if isinstance(v, float) else table.printable(v) for v in results[name].values.tolist()]
        columns.append((with_unit(results, stated_name(results, name)), cells))
    if "objective" in results.data_vars:
        columns.append(("objective", [readable(value, 6) for value in results["objective"].values.tolist()]))
    titles = ("pf", "beta") if results.attrs["method"] == "exact" else ("pf", "95% interval", "beta")
    columns += [(title, estimates[title]) for title in titles if title in estimates]
    columns += table.life_columns(results).items()
    words = {"verdict": "verdict", "status": "status", "method_used": "method"}
    columns += [(title, results[name].values.tolist()) for name, title in words.items() if name in results.data_vars]
    calls, of_system = [("calls", estimates["calls"])], list[tuple[str, list[str]]]()
    if results.sizes.get("component", 0) > 1:
        of_system = [("driven by", [", ".join(leading_components(results.isel(design=d))[:2]) for d in designs])]
        of_system += [("CIM", estimates["pf_cim"]), ("bounds", estimates["bounds"])]
    whole = _table(columns + of_system + calls)
    return [_table(columns + calls), _table(columns[:1] + of_system)] if of_system and _is_wide(whole) else [whole]


def _table(columns: Collection[tuple[str, Sequence[str]]]) -> Table:
    titles, rows = [title for title, _ in columns], zip(*(cells for _, cells in columns), strict=True)
    return Table(titles, list(rows), numeric=[title for title in titles if title not in _TEXT_COLUMNS])


def _further_tables(results: xr.Dataset, one: xr.Dataset) -> dict[str, Table]:
    found: dict[str, Mapping[str, Sequence[str]]] = {}
    if "constraint_margin" in results:
        shown = table.shown_designs(results)
        found |= {"constraints": table.constraint_columns(shown), "optima": table.optimum_columns(shown)}
    if "partial_factor" in one:
        found["factors"] = table.factor_columns(one)
    if "posterior_mean" in one:
        found["posterior"] = table.posterior_columns(one)
    if has_responses(results):
        found["responses"] = figure_columns(results)
    if "sobol_first" in results.data_vars:
        found["sobol"] = sobol_columns(results)
    if "pf_by_time" in one:
        found["time"] = table.time_columns(one)
    if "dpf_dparameter" in one:
        rates = [readable(rate) for rate in one["dpf_dparameter"].values.tolist()]
        found["rates"] = {
            "design parameter": [with_unit(one, name) for name in one["parameter"].values],
            "derivative of pf": rates,
        }
    if table.has_pf(one):
        found |= {"cut_sets": cut_set_columns(one, _MOST_CAUSES), "importance": _importance_columns(one)}
    found["failed_runs"] = _failed_run_columns(results)
    tables = {name: _table(each.items()) for name, each in found.items()}
    for name, whole in _whole_lengths(one).items():
        if (rows := len(tables[name].rows)) < whole:
            tables[name] = tables[name]._replace(notes=[f"These are {rows} of {whole:,}; the result has them all"])
    return {name: each for name, each in tables.items() if each.rows}


def _whole_lengths(one: xr.Dataset) -> dict[str, int]:
    """Of the tables that show a selection of their rows."""
    lengths = {"time": one.sizes["time"]} if "pf_by_time" in one else {}
    if "posterior_mean" in one:
        lengths["posterior"] = int(one["posterior_range"].notnull().all("side").sum())
    return lengths


def _importance_columns(one: xr.Dataset) -> dict[str, list[str]]:
    columns = importance_columns(one, _MOST_CAUSES)
    descriptions = [component_description(one, name) for name in columns.get("component", ())]
    return columns | ({"description": descriptions} if any(descriptions) else {})


def _failed_run_columns(results: xr.Dataset) -> dict[str, list[str]]:
    runs = json.loads(results.attrs.get("failed_runs", "[]"))
    return {
        "model": [run["model"] for run in runs],
        "inputs": [values_in_words(run["inputs"].keys(), run["inputs"].values()) for run in runs],
        "cause": [run["error"] for run in runs],
        "kept in": [run["folder"] or "" for run in runs],
    }


def _calls(results: xr.Dataset, built: BuiltStudy) -> str:
    calls, failed = int(results["calls"].sum()), int(results["failed_calls"].sum())
    noun = "run" if built.links else "evaluation"
    if REUSED_CALLS in results and results[REUSED_CALLS].sum():  # some of those may have failed, as a warning says
        noun = f"new {noun}"
    if built.links and results.attrs.get("failed_run_count"):  # designs may share a run, which then counts once
        failed = results.attrs["failed_run_count"]
    if failed:
        return f"{failed:,} of {calls:,} {noun}s gave no result. They count neither as safe nor as failed."
    if calls < 2:
        return f"The one {noun} gave a result." if calls else ""
    return f"All {calls:,} {noun}s gave a result."


def _configuration(results: xr.Dataset) -> list[str]:
    lines = as_yaml(json.loads(results.attrs["config"])).splitlines()
    return [line if len(line) <= _LONGEST_LINE else line[:_LONGEST_LINE] + " ..." for line in lines]
