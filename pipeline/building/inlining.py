"""Put the tables that a study names into the study itself, so that a stored result needs no other file."""

from pathlib import Path

from cimrel.pipeline.building.formulas import Formulas
from cimrel.pipeline.building.links import prepare_models
from cimrel.pipeline.reading.matrix_file import read_ci_matrix
from cimrel.pipeline.reading.points_file import read_design_points
from cimrel.pipeline.reading.sheets import TableFile
from cimrel.pipeline.schema.study import Study
from cimrel.reliability.errors import located


def with_files_inlined(study: Study) -> Study:
    """The study with each table file replaced by its contents."""
    folder = Path(study.origin).parent
    if isinstance(study.ci_matrix, dict):
        with located("ci_matrix"):
            spec = TableFile.checked(study.ci_matrix)
        with located(file=str(folder / spec.file)):
            return study.model_copy(
                update={"ci_matrix": read_ci_matrix(spec, folder / spec.file, tuple(study.components))}
            )
    if not isinstance(study.design_points.get("file"), str):
        return study
    with located("design_points"):
        spec = TableFile.checked(study.design_points)
    used = Formulas.parse(study).names.union(*(model.inputs for model in prepare_models(study).values()))
    outputs = (name for model in study.models.values() for name in model.outputs)
    needed = used - {*study.variables, *study.constants, *study.define, *outputs, "pi"}
    with located(file=str(folder / spec.file)):
        return study.model_copy(
            update={"design_points": read_design_points(spec, folder / spec.file, needed, study.constants)}
        )
