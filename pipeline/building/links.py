"""Tie a study's models to its names, and to each other."""

import graphlib
import time
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cimrel.pipeline.building.design_points import column_names
from cimrel.pipeline.building.formulas import only_called, replaced_names
from cimrel.pipeline.building.indices import require_known, size, study_indices
from cimrel.pipeline.building.models import Prepared, prepare, ranges
from cimrel.pipeline.building.scope import Scope
from cimrel.pipeline.building.uses import Signature
from cimrel.pipeline.hashing import digest
from cimrel.pipeline.reading.runs_file import COLLAPSED, TabledRun, read_runs
from cimrel.pipeline.reading.sheets import TableFile
from cimrel.pipeline.schema.models import AnyModel, ManualModel, ProgramModel
from cimrel.pipeline.schema.study import Study
from cimrel.pipeline.solvers.chain import Link
from cimrel.pipeline.solvers.collapse import Collapse
from cimrel.pipeline.solvers.function import Function
from cimrel.pipeline.solvers.identity import Identity, hashed
from cimrel.pipeline.solvers.outcome import Runner
from cimrel.pipeline.solvers.program import Program
from cimrel.pipeline.solvers.templates import FOR, placeholders, written_out
from cimrel.reliability.errors import InputError, located, require
from cimrel.reliability.expressions.graph import Graph
from cimrel.reliability.expressions.indexed import Indices, member_labels
from cimrel.reliability.models import Uses, needed_by, plain_names_in, runs_by_model


def prepare_models(study: Study) -> dict[str, Prepared]:
    """Prepare each model, by name. It reads the models' files, and loads their Python code."""
    names: dict[str, Collection[str]] = {
        "index": study.index,
        "variables": study.variables,
        "design_points": [*column_names(study.design_points), *(study.optimize.over if study.optimize else ())],
        "constants": study.constants,
        "define": study.define,
        "models": [output for spec in study.models.values() for output in spec.outputs],
    }
    prepared, began = {}, time.time()
    for name, spec in study.models.items():
        replaced = replaced_names(study, spec.outputs)
        with located(f"models.{name}"):
            prepared[name] = prepare(spec, Path(study.origin).parent, names | {"replaced": replaced}, began)
            require(prepared[name].inputs, "", "takes no input")
    return prepared


def signatures(study: Study, models: Mapping[str, Prepared]) -> list[Signature]:
    """A model takes arrays over every index, with one exception: a program with placeholders that is only called.

    A call runs that once for each value of an index, as for each year, unless a template has a group over the index.
    """
    found, indices = [], study_indices(study)
    called = only_called(study, {name: model.names for name, model in models.items()}) if models else set()
    for name, spec in study.models.items():
        inputs, whole = models[name].inputs, tuple(indices)
        if _has_placeholders(spec):
            require_known(models[name].group_indices, indices, f"models.{name}.templates")
            whole = tuple(models[name].group_indices) if name in called else whole
            inputs = tuple(item for item in inputs if item not in whole and not item.startswith(FOR))
            require(inputs, f"models.{name}", "takes no input but an index")
        found.append(Signature(name, inputs, spec.output_indices, whole))
    return found


def _has_placeholders(spec: AnyModel) -> bool:
    return isinstance(spec, ProgramModel) and spec.batch is None


def link_models(
    study: Study, models: Mapping[str, Prepared], model_signatures: Sequence[Signature], scope: Scope, graph: Graph
) -> tuple[tuple[Link, ...], dict[str, Runner], tuple[Uses, ...]]:
    """The models that the `graph` of limit states and responses needs, the runners of those, and their uses."""
    linked = {
        each.name: _linked(each, study.models[each.name], models[each.name], scope, Path(study.origin).parent)
        for each in model_signatures
    }
    columns = {name: (link.inputs, link.columns) for name, (link, _) in linked.items()}
    uses = needed_by(graph, scope.uses.batches(columns))
    used = plain_names_in(graph, uses)
    ordered = (linked[name][0] for name in _in_order(list(linked), scope) if name in runs_by_model(uses))
    links = tuple(replace(link, needed=tuple(output in used for output in link.outputs)) for link in ordered)
    return links, {link.name: runner for link in links if (runner := linked[link.name][1])}, uses


def _linked(
    signature: Signature, spec: AnyModel, model: Prepared, scope: Scope, folder: Path
) -> tuple[Link, Runner | None]:
    """Each member of an array is a column of the model's points, or of its values."""
    name, input_indices = signature.name, {item: scope.array_dims(signature, item) for item in signature.inputs}
    inputs, outputs = (
        tuple(label for item, dims in by_item.items() for label in member_labels(item, dims, scope.indices))
        for by_item in (input_indices, spec.output_indices)
    )
    shapes = {
        item: {dim: len(scope.indices[dim]) for dim in dims}
        for item, dims in (input_indices | spec.output_indices).items()
        if dims
    }
    columns = {item: size(dims, scope.indices) for item, dims in spec.output_indices.items()}
    limits = np.repeat(ranges(spec), list(columns.values()), axis=0)
    lengths = {item: list(shape.values()) for item, shape in shapes.items()}
    written = _written_arrays(signature, model, scope) if _has_placeholders(spec) else {}
    repetitions = [(item, [(dim, scope.indices[dim]) for dim in dims]) for item, dims in written.items()]
    runner, identity = model.runner, _with_arrays(model.identity, model.inputs, lengths, repetitions)
    if isinstance(runner, Function):
        runner = replace(runner, shapes=shapes, collapse=_collapse(spec))
    elif isinstance(runner, Program):
        runner = replace(runner, shapes=shapes, inputs=inputs, ranges=limits, collapse=_collapse(spec))
        with located(f"models.{name}"):
            runner = _with_arrays_written(runner, written, scope.indices) if written else runner
    with located(f"models.{name}.known_runs"):
        tabled, units = (None, {}) if identity.is_offline else _known_runs(spec, folder, inputs, outputs)
    link = Link(
        name,
        inputs,
        outputs,
        limits,
        needed=(True,) * len(outputs),
        identity=identity,
        column_readers=[
            digest(hash_, lengths.get(item), n)
            for item, hash_ in identity.readers.items()
            for n in range(columns[item])
        ],
        collapse=_collapse(spec),
        is_manual=isinstance(spec, ManualModel),
        tabled=tabled,
        units=units,
    )
    return link, runner


def _written_arrays(signature: Signature, model: Prepared, scope: Scope) -> dict[str, tuple[str, ...]]:
    """The arrays and the indices that a program's templates name, each with the indices that it runs over."""
    named = (item.removeprefix(FOR) for item in model.inputs)
    return {item: dims for item in named if (dims := scope.array_dims(signature, item))}


def _with_arrays_written(program: Program, arrays: Mapping[str, Sequence[str]], indices: Indices) -> Program:
    for name in (name for word in program.spec.command for name in placeholders(word.encode()) if name in arrays):
        first = member_labels(name, arrays[name], indices)[0]
        cause = f"{name} runs over the index {arrays[name][0]}; name a member, as {first}, or write it in a template"
        raise InputError(cause, "command")
    for name in (name for name, count in Counter(program.inputs).items() if count > 1):
        cause = f"{name} stands beside its whole array; give it a name of its own under `define`, and use that"
        raise InputError(cause, "templates")
    templates = {}
    for name, file in program.templates.items():
        with located(f"templates.{name}"):
            templates[name] = file._replace(data=written_out(file.data, arrays, indices))
    return replace(program, templates=templates)


def _with_arrays(
    identity: Identity, inputs: Sequence[str], lengths: Mapping[str, list[int]], repetitions: Sequence[object]
) -> Identity:
    of_indices = hashed(indices=repetitions) if repetitions else {}
    of_inputs = hashed(array_lengths=[lengths.get(item) for item in inputs]) | of_indices
    return replace(
        identity,
        setup={} if identity.is_offline else {**identity.setup, **of_inputs},
        array_lengths=lengths,
        repetitions=of_indices.get("indices", ""),
        with_numbers=identity.with_numbers and _with_arrays(identity.with_numbers, inputs, lengths, repetitions),
    )


def _collapse(spec: AnyModel) -> Collapse | None:
    """Return the model's rule for collapses, if any. A model run by hand always has one: its table may say so."""
    if spec.collapse_when is None:
        return Collapse() if isinstance(spec, ManualModel) else None
    of_exceptions = None if isinstance(spec, ProgramModel) else spec.collapse_when.pattern
    return Collapse(spec.collapse_when.exit_codes, of_exceptions)


def _known_runs(
    spec: AnyModel, folder: Path, inputs: Sequence[str], outputs: Sequence[str]
) -> tuple[list[TabledRun], dict[str, str]]:
    """Read the model's `known_runs`, with their units. A model run by hand may name a file that is yet to be made."""
    runs, units = list[TabledRun](), dict[str, str]()
    for table in map(TableFile.checked, spec.known_runs):
        if (folder / table.file).exists() or not isinstance(spec, ManualModel):
            with located(file=str(folder / table.file)):
                own, own_units = read_runs(table, folder / table.file, inputs, outputs)
            runs, units = runs + own, own_units | units
    for run in runs:
        if run.outputs == COLLAPSED and not _collapse(spec):
            raise InputError("says `collapsed`, but the model has no collapse_when", file=run.place)
    return runs, units


def _in_order(models: Sequence[str], scope: Scope) -> list[str]:
    """Each after those that it needs at the study's own names. Stored results are found by this order."""
    needs = {}
    for model in models:
        sources = map(scope.uses.sources.get, scope.graph_of(scope.uses.plain_inputs(model)).names)
        earlier = {use.model for use in sources if use} - {model}
        needs[model] = [name for name in models if name in earlier]
    return list(graphlib.TopologicalSorter(needs).static_order())


def licences(study: Study) -> dict[str, tuple[str, int]]:
    """By model: its licence's name, and how many runs may hold it at once."""
    limits: dict[str, int] = {}
    for name, spec in study.models.items():
        if spec.max_concurrent:
            shared = limits.setdefault(spec.licence or name, spec.max_concurrent)
            require(shared == spec.max_concurrent, f"models.{name}.max_concurrent", f"another model's is {shared}")
    for name, spec in study.models.items():
        require(not spec.licence or spec.licence in limits, f"models.{name}.licence", "needs a max_concurrent")
    held = {name: spec.licence or name for name, spec in study.models.items()}
    return {name: (licence, limits[licence]) for name, licence in held.items() if licence in limits}
