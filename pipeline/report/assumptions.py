"""What a study assumes, as tables that someone can check against their sources."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from cimrel.pipeline.building.build import BuiltStudy
from cimrel.pipeline.building.checks import spike_warnings
from cimrel.pipeline.building.formulas import replaced_names
from cimrel.pipeline.building.repeated_events import cumulative_warnings, step_probabilities
from cimrel.pipeline.report.precision import readable
from cimrel.pipeline.report.texts import family_of, text_columns
from cimrel.pipeline.report.variables import variable_columns
from cimrel.pipeline.schema.inputs import CorrelationSpec
from cimrel.pipeline.schema.measured import Measured
from cimrel.pipeline.schema.models import AnyModel, FunctionModel, ProgramModel
from cimrel.pipeline.schema.study import Study
from cimrel.reliability.errors import listed

_MOST_ROWS = 200  # of a table; the configuration below it has them all
_MOST_ENTRIES = 8  # of a list
_STATED_DIGITS = 10  # a number that the study states is shown whole
_PARAMETER_DIGITS = 6  # an optimum has many more, which mean nothing
_KINDS = {"pearson": "Pearson", "spearman": "Spearman", "kendall": "Kendall", "gaussian": "normal-score"}


class Table(NamedTuple):
    titles: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    numeric: Sequence[str] = ()
    """The titles of the columns that hold numbers."""


def assumption_tables(built: BuiltStudy, design: int) -> list[Table]:
    study, problem = built.study, built.problem
    notes = list(_system_notes(study, len(problem.components)))
    if repeated := step_probabilities(problem, design):
        notes.append(f"The probability of {listed(list(repeated))} is that of one step, and is drawn anew at each")
        notes += cumulative_warnings(problem, study.time)
    parameters = dict(zip(problem.parameters, problem.design_points[design].tolist(), strict=True))
    constants = {name: getattr(value, "values", value) for name, value in study.constants.items()}
    quantities = [(name, readable(value, _PARAMETER_DIGITS), "design parameter") for name, value in parameters.items()]
    quantities += [(name, _stated(value), "constant") for name, value in constants.items() if name not in parameters]
    quantities += [(name, _stated(value), "formula") for name, value in study.define.items()]
    indices = study.as_mapping().get("index", {}).items()
    quantities += [
        (name, f"1 to {spec}" if isinstance(spec, int) else _stated(spec), "index") for name, spec in indices
    ]
    quantities += [
        (name, f"by {model}", "output")
        for model, spec in study.models.items()
        for name in spec.outputs
        if name in study.units | study.descriptions
    ]
    of_calls = (
        sorted(replaced_names(study) - {row[0] for row in quantities} - set(study.variables))
        if study.ci_matrix is None
        else []
    )
    quantities += [(name, "by each call", "input") for name in of_calls if name in study.units | study.descriptions]
    tables = [
        *([_variables(built, design)] if study.variables else []),
        Table(("dependence", "between", "value"), list(_dependence(study))),
        _with_texts(Table(("name", "value", "kind"), quantities), study.units, study.descriptions),
        Table(("model", "is", "gives"), [(n, _model(m), _stated(list(m.outputs))) for n, m in study.models.items()]),
        _with_texts(Table(("component", "fails when"), list(_limit_states(study)), notes), *study.component_texts),
        _with_texts(Table(("gate", "has failed when"), list(study.gates.items())), {}, study.descriptions),
        _with_texts(Table(("measured", "readings", "error"), list(map(_measurement, study.measured))), study.units, {}),
    ]
    if not study.has_components:  # so that what is said of the evidence still has a place
        tables[0] = tables[0]._replace(notes=[*tables[0].notes, *notes])
    return [_shortened(table) for table in tables if table.rows]


def _variables(built: BuiltStudy, design: int) -> Table:
    columns, notes = variable_columns(built, design, readable)
    notes += spike_warnings(built.problem)
    specs = [built.study.variables[family_of(name)] for name in columns["variable"]]
    stated = [_stated(spec.arguments) for spec in specs]
    if not any(_dependence(built.study)) and not built.problem.inputs(design).conditionals and len(specs) > 1:
        notes.append("The variables are independent")
    spelt_out = {"dist": "distribution", "5%": "5% quantile", "95%": "95% quantile"}
    titles = [*(spelt_out.get(title, title) for title in columns), "as stated"]
    return Table(titles, list(zip(*columns.values(), stated, strict=True)), notes, titles[2:6])


def _with_texts(table: Table, units: Mapping[str, str], descriptions: Mapping[str, str]) -> Table:
    """The first cell of each row is a name."""
    columns = text_columns(units, descriptions, [row[0] for row in table.rows])
    rows = [(*row, *texts) for row, *texts in zip(table.rows, *columns.values(), strict=True)]
    return table._replace(titles=(*table.titles, *columns), rows=rows)


def _dependence(study: Study) -> Iterator[tuple[str, str, str]]:
    stated = study.correlation
    spec = stated if isinstance(stated, CorrelationSpec) else CorrelationSpec(pairs=stated)
    pairs, names = list(spec.pairs), spec.variables or ()
    if len(names) == len(spec.matrix or ()):
        rows = enumerate(spec.matrix or ())
        pairs += [(names[i], names[j], row[j]) for i, row in rows for j in range(i + 1, len(row)) if row[j]]
    kind = f"{_KINDS[spec.kind]} correlation"
    yield from ((kind, f"{first} and {second}", _stated(value)) for first, second, value in pairs)
    if names and not pairs:
        yield kind, _stated(names), "a matrix; see the configuration"
    for copula in study.copulas:
        yield f"{copula.family} copula", _stated(copula.variables), _stated(copula.arguments)
    for name, variable in study.variables.items():
        if field := variable.autocorrelation:
            yield "autocorrelation", f"the members of {name}", _stated(field.model_dump(exclude_defaults=True))


def _measurement(spec: Measured) -> tuple[str, str, str]:
    return spec.of, _stated(spec.value), f"std {_stated(spec.std)}" if spec.cov is None else f"cov {_stated(spec.cov)}"


def _model(spec: AnyModel) -> str:
    if isinstance(spec, ProgramModel):
        return f"the program {' '.join(spec.command)}"
    return (
        f"the Python function {spec.model_dump(mode='json')['python']}"
        if isinstance(spec, FunctionModel)
        else "run by hand"
    )


def _limit_states(study: Study) -> Iterator[tuple[str, str]]:
    if not isinstance(study.components, dict):
        yield from ((name, "given by the CI-matrix") for name in study.components)
        return
    for name, spec in study.components.items():
        yield name, spec.fails_when or f"by chance, with the {_stated(spec.event_arguments)}"


def _system_notes(study: Study, components: int) -> Iterator[str]:
    system = study.system
    if isinstance(system, str):
        rule = "any component fails" if system == "series" else "all components fail"
        yield from [f"The system fails when {rule}"] * (components > 1)
    elif system.k_out_of_n:
        yield f"The system works while at least {system.k_out_of_n} components work"
    elif system.ss_matrix:
        yield "The system works while working components connect the two ends of its network"
    else:
        yield (
            f"The system works when {system.works_when}"
            if system.works_when
            else f"The system fails when {system.fails_when}"
        )
    if study.mission is not None:
        mission = f"{_stated(study.mission)} {study.units.get('mission', '')}".strip()
        yield f"A rate acts over the mission, {mission}, unless it has one of its own"
    if study.time and study.has_components:
        yield f"The index {study.time} counts time. A component that has failed stays failed"
    if study.given:
        yield f"All probabilities are given that this has held: {'; '.join(study.given)}"
    if study.measured:
        yield "All probabilities are given the readings below, whose errors are independent"
    for name, spec in study.models.items():
        if spec.collapse_when:
            rule = json.dumps(spec.collapse_when.model_dump(mode="json", exclude_defaults=True), ensure_ascii=False)
            yield f"A run of {name} that collapses ({rule}) fails every component that needs it"


def _stated(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_bracketed(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        more = f" and {len(value) - _MOST_ENTRIES:,} more" if len(value) > _MOST_ENTRIES else ""
        return "; ".join(map(_bracketed, value[:_MOST_ENTRIES])) + more
    return (
        readable(value, _STATED_DIGITS) if isinstance(value, int | float) else "none" if value is None else str(value)
    )


def _bracketed(value: Any) -> str:
    return f"({_stated(value)})" if isinstance(value, list | tuple) else _stated(value)


def _shortened(table: Table) -> Table:
    left_out = len(table.rows) - _MOST_ROWS
    more = [f"{left_out:,} more rows are left out; see the configuration"] if left_out > 0 else []
    return table._replace(rows=table.rows[:_MOST_ROWS], notes=[*more, *table.notes])
