"""Put the tables that a study names into the study itself, so that a stored result needs no other file."""

from pathlib import Path
from typing import Any

from cimrel.pipeline.building.dependence import with_members
from cimrel.pipeline.building.formulas import replaced_names, used_names
from cimrel.pipeline.building.goals import goal_names
from cimrel.pipeline.building.links import prepare_models
from cimrel.pipeline.reading.column_file import ColumnFile, read_column
from cimrel.pipeline.reading.matrix_file import CI_MATRIX, CORRELATIONS, read_matrix
from cimrel.pipeline.reading.points_file import read_design_points
from cimrel.pipeline.reading.sheets import TableFile
from cimrel.pipeline.schema.indices import IndexedConstant
from cimrel.pipeline.schema.inputs import CorrelationSpec
from cimrel.pipeline.schema.study import Study
from cimrel.reliability.errors import located


def with_files_inlined(study: Study) -> Study:
    """The study with each table file replaced by its contents."""
    folder = Path(study.origin).parent
    study = _with_correlation_file(_with_column_files(study, folder), folder)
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
    used = used_names(study).union(goal_names(study), *(model.names for model in prepare_models(study).values()))
    outputs = (name for model in study.models.values() for name in model.outputs)
    needed = used - {*study.index, *study.variables, *study.constants, *study.define, *outputs, "pi"}
    needed -= set(study.optimize.over if study.optimize else ())
    needed = needed - replaced_names(study) or needed  # a name that a call replaces may have a column, but need not
    with located(file=str(folder / spec.file)):
        return study.model_copy(
            update={"design_points": read_design_points(spec, folder / spec.file, needed, study.constants)}
        )


def _with_column_files(study: Study, folder: Path) -> Study:
    def column(key: str, value: Any) -> list[float]:
        with located(key):
            spec = ColumnFile.checked(value)
        with located(file=str(folder / spec.file)):
            return read_column(spec, folder / spec.file)

    variables, constants = dict(study.variables), dict(study.constants)
    for name, variable in study.variables.items():
        files = {key: value for key, value in variable.arguments.items() if isinstance(value, dict)}
        variables[name] = variable.model_copy(update={k: column(f"variables.{name}.{k}", v) for k, v in files.items()})
    for name, constant in study.constants.items():
        if isinstance(constant, IndexedConstant) and isinstance(constant.values, dict):
            constants[name] = constant.model_copy(
                update={"values": column(f"constants.{name}.values", constant.values)}
            )
    return study.model_copy(update={"variables": variables, "constants": constants})


def _with_correlation_file(study: Study, folder: Path) -> Study:
    stated = study.correlation
    if not (isinstance(stated, CorrelationSpec) and isinstance(stated.matrix, dict)):
        return study
    with located("correlation.matrix"):
        spec = TableFile.checked(stated.matrix)
    with located(file=str(folder / spec.file)):
        matrix = read_matrix(spec, folder / spec.file, with_members(stated.variables or (), study), CORRELATIONS)
    return study.model_copy(update={"correlation": stated.model_copy(update={"matrix": matrix})})
