"""The HTML report, for someone who must sign it: one file, with no script and nothing to fetch."""

import json
import re
from collections.abc import Mapping, Sequence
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
from cimrel.pipeline.report.causes import cut_set_columns, cut_set_count, importance_columns
from cimrel.pipeline.report.figures import figures_of
from cimrel.pipeline.report.plots import one_design
from cimrel.pipeline.report.precision import readable
from cimrel.pipeline.report.responses import figure_columns, has_responses, response_notes, sobol_columns
from cimrel.pipeline.report.texts import stated_name, with_unit
from cimrel.pipeline.report.verdict import leading_components, verdict_of
from cimrel.pipeline.solvers.chain import values_in_words
from cimrel.pipeline.storage.results import as_yaml, design_columns
from cimrel.reliability.estimation.estimate import OK
from cimrel.reliability.methods.catalogue import Method

MARK = '<meta name="generator" content="cimrel">'
# What keeps the page small and readable; `cimrel show --csv` has everything.
_MOST_ROWS = 2000
_MOST_COLUMNS = 6  # of design parameters
_MOST_CAUSES = 15  # cut sets, and components
# The titles of the columns that hold no numbers.
_WORDS = ("cut set", "component", "response", "variable", "variables", "verdict", "status", "method", "driven by")
_MOST_LINE = 400  # characters in a line of the configuration


def render(results: xr.Dataset, job: Job, design: int | None = None, notes: Sequence[str] = ()) -> str:
    """The page, with `design` in detail and `notes` among its warnings. `job` is the result's own."""
    one, attrs, built = one_design(results, design), results.attrs, job.built
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters["unbroken"] = _unbroken
    return environment.from_string(template).render(
        title=attrs["study"],
        description=built.study.description,
        origin=_origin(results),
        verdict=verdict_of(results, one),
        warnings=[*notes, *table.result_warnings(results)],
        at=f" in design {int(one['design'])}" if results.sizes["design"] > 1 else "",
        has_evidence=bool(built.study.given),
        assumptions=assumption_tables(built, int(one["design"])),
        designs=_designs(results.isel(design=slice(_MOST_ROWS))),
        statuses=results["status"].values.tolist(),
        hidden=max(results.sizes["design"] - _MOST_ROWS, 0),
        is_a_system=results.sizes.get("component", 0) > 1,
        has_pf=table.has_pf(results),
        responses=results["response"].values.tolist() if has_responses(results) else [],
        has_indices=has_responses(results) and results["response_mean"].ndim > 2,
        response_notes=response_notes(results) if has_responses(results) else [],
        is_given=built.given_joint_pf is not None,
        remarks=_remarks(one),
        figures=figures_of(results, one, job),
        tables=_further_tables(results, one),
        cut_sets=cut_set_count(one) if "cut_set" in one.data_vars else "",
        causes_message=one["causes_message"].item() if "causes_message" in one.data_vars else "",
        cov=f"{one['pf_cov'].item():.2%}" if "pf_cov" in one and np.isfinite(one["pf_cov"]) else "",
        calls=_calls(results, built),
        failed_runs=json.loads(attrs.get("failed_runs", "[]")),
        in_words=values_in_words,
        config=_configuration(results),
        versions=", ".join(f"{name} {version}" for name, version in json.loads(attrs["versions"]).items()),
        study_hash=attrs["study_hash"],
    )


def _unbroken(text: str) -> Markup:
    """Escaped, and with no line break at the minus of an exponent."""
    return Markup(re.sub(r"[\d.]+e-\d+", r'<span class="whole">\g<0></span>', str(escape(text))))


def _remarks(one: xr.Dataset) -> list[str]:
    """Without what the warnings or the table say already."""
    message = one["message"].item()
    is_news = one["status"].item() == OK and message not in packaged("method")
    return list(filter(None, (message if is_news else "", one["cim_message"].item()))) if table.has_pf(one) else []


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


def _designs(results: xr.Dataset) -> Table:
    estimates, designs = table.estimate_columns(results), results["design"].values.tolist()
    columns = [("design", list(map(str, designs)))]
    for name in design_columns(results)[:_MOST_COLUMNS]:
        cells = [readable(v, 6) if isinstance(v, float) else table.printable(v) for v in results[name].values.tolist()]
        columns.append((with_unit(results, stated_name(results, name)), cells))
    if "objective" in results.data_vars:
        columns.append(("objective", [readable(value, 6) for value in results["objective"].values.tolist()]))
    columns += [(title, estimates[title]) for title in ("pf", "95% interval", "beta") if title in estimates]
    columns += table.life_columns(results).items()
    words = {"verdict": "verdict", "status": "status", "method_used": "method"}
    columns += [(title, results[name].values.tolist()) for name, title in words.items() if name in results.data_vars]
    if results.sizes.get("component", 0) > 1:
        columns.append(("driven by", [", ".join(leading_components(results.isel(design=d))[:2]) for d in designs]))
        columns += [("CIM", estimates["pf_cim"]), ("bounds", estimates["bounds"])]
    titles, cells_by_column = zip(*columns, ("calls", estimates["calls"]), strict=True)
    return Table(
        titles, list(zip(*cells_by_column, strict=True)), numeric=[each for each in titles if each not in _WORDS]
    )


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
        found |= {"cut_sets": cut_set_columns(one, _MOST_CAUSES), "importance": importance_columns(one, _MOST_CAUSES)}
    tables = {
        name: Table(list(each), list(zip(*each.values(), strict=True)), (), [t for t in each if t not in _WORDS])
        for name, each in found.items()
    }
    return {name: each for name, each in tables.items() if each.rows}


def _calls(results: xr.Dataset, built: BuiltStudy) -> str:
    calls, failed = int(results["calls"].sum()), int(results["failed_calls"].sum())
    noun = "run" if built.links else "evaluation"
    if built.links and results.attrs.get("failed_run_count"):  # designs may share a run, which then counts once
        failed = results.attrs["failed_run_count"]
    if failed:
        return f"{failed:,} of {calls:,} {noun}s gave no result. They count neither as safe nor as failed."
    if calls < 2:
        return f"The one {noun} gave a result." if calls else ""
    return f"All {calls:,} {noun}s gave a result."


def _configuration(results: xr.Dataset) -> str:
    lines = as_yaml(json.loads(results.attrs["config"])).splitlines()
    return "\n".join(line if len(line) <= _MOST_LINE else line[:_MOST_LINE] + " ..." for line in lines)
