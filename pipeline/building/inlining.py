"""Put the tables and trees that a study names into the study itself, so that a stored result needs no other file."""

from pathlib import Path
from typing import Any

from cimrel.pipeline.building.dependence import with_members
from cimrel.pipeline.building.formulas import replaced_names, used_names
from cimrel.pipeline.building.goals import goal_names
from cimrel.pipeline.building.links import prepare_models
from cimrel.pipeline.reading.column_file import ColumnFile, read_column
from cimrel.pipeline.reading.matrix_file import CI_MATRIX, CORRELATIONS, read_matrix
from cimrel.pipeline.reading.open_psa.trees import read_fault_tree
from cimrel.pipeline.reading.points_file import read_design_points
from cimrel.pipeline.reading.sheets import TableFile
from cimrel.pipeline.schema.indices import IndexedConstant
from cimrel.pipeline.schema.inputs import CorrelationSpec
from cimrel.pipeline.schema.study import MAX_COMPONENTS, ComponentSpec, Study, SystemSpec
from cimrel.reliability.errors import located, require
from cimrel.reliability.system.logic import spelt

_IN_ITS_UNIT = ("data", "survived", "x", "values")  # the lists that hold values of the quantity itself


def with_files_inlined(study: Study) -> Study:
    """The study with each such file replaced by its contents."""
    folder = Path(study.origin).parent
    study = _with_fault_tree(_with_correlation_file(_with_column_files(study, folder), folder), folder)
    if isinstance(study.ci_matrix, dict):
        with located("ci_matrix"):
            spec = TableFile.checked(study.ci_matrix)
        with located(file=str(folder / spec.file)):
            return study.model_copy(
                update={"ci_matrix": read_matrix(spec, folder / spec.file, tuple(study.components), CI_MATRIX)}
            )
    if not isinstance(study.design_points.get("file"), str):
        return study
    with located("design_points"):
        spec = TableFile.checked(study.design_points)
    models, optimised = prepare_models(study).values(), set(study.optimize.over if study.optimize else ())
    used = used_names(study).union(goal_names(study), *(model.names for model in models))
    outputs = (name for model in study.models.values() for name in model.outputs)
    stated = {*study.index, *study.variables, *study.constants, *study.define, *outputs, "pi"}
    needed = used - stated - optimised
    needed = needed - replaced_names(study) or needed  # a name that a call replaces may have a column, but need not
    defaulted = used.union(optimised, *(model.defaulted for model in models)) - stated - needed
    with located(file=str(folder / spec.file)):
        points, units = read_design_points(spec, folder / spec.file, needed, study.constants, defaulted)
    return study.model_copy(update={"design_points": points}).with_units(units)


def _with_fault_tree(study: Study, folder: Path) -> Study:
    if isinstance(study.system, str) or not study.system.file:
        return study
    assert isinstance(study.components, dict)
    paths = [folder / name for name in study.system.file]
    tree = read_fault_tree(paths, study.system.top, study.gates, study.components)
    count = len(study.components) + len(tree.events)
    require(count <= MAX_COMPONENTS, "system.file", f"has {count:,} basic events; the limit is {MAX_COMPONENTS:,}")
    if study.mission is None and study.time is None:
        cause = "is missing; the fault tree uses <system-mission-time>. Give `mission`, or the study a `time`"
        require(not any("rate" in event for event in tree.events.values()), "mission", cause)
    components = {name: ComponentSpec.checked(event) for name, event in tree.events.items()} | study.components
    system = SystemSpec(fails_when=spelt(tree.top))
    return study.model_copy(update={"components": components, "gates": tree.gates, "system": system})


def _with_column_files(study: Study, folder: Path) -> Study:
    units: dict[str, str] = {}

    def column(section: str, name: str, key: str, value: Any) -> list[float]:
        with located(f"{section}.{name}.{key}"):
            spec = ColumnFile.checked(value)
        with located(file=str(folder / spec.file)):
            numbers, unit = read_column(spec, folder / spec.file)
        if key in _IN_ITS_UNIT:
            units[name] = units.get(name) or unit
        return numbers

    variables, constants = dict(study.variables), dict(study.constants)
    for name, variable in study.variables.items():
        files = {key: value for key, value in variable.arguments.items() if isinstance(value, dict)}
        variables[name] = variable.model_copy(update={k: column("variables", name, k, v) for k, v in files.items()})
    for name, constant in study.constants.items():
        if isinstance(constant, IndexedConstant) and isinstance(constant.values, dict):
            constants[name] = constant.model_copy(
                update={"values": column("constants", name, "values", constant.values)}
            )
    return study.model_copy(update={"variables": variables, "constants": constants}).with_units(units)


def _with_correlation_file(study: Study, folder: Path) -> Study:
    stated = study.correlation
    if not (isinstance(stated, CorrelationSpec) and isinstance(stated.matrix, dict)):
        return study
    with located("correlation.matrix"):
        spec = TableFile.checked(stated.matrix)
    with located(file=str(folder / spec.file)):
        matrix = read_matrix(spec, folder / spec.file, with_members(stated.variables or (), study), CORRELATIONS)
    return study.model_copy(update={"correlation": stated.model_copy(update={"matrix": matrix})})
