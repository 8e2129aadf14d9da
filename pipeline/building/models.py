"""From a study's `models` to runners that hold their files, and fingerprints of their content."""

import inspect
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cimrel.pipeline.building.program_identity import identify
from cimrel.pipeline.hashing import digest
from cimrel.pipeline.reading.yaml_reader import plain_scalar
from cimrel.pipeline.schema.models import AnyModel, ManualModel, ProgramModel, is_inside
from cimrel.pipeline.solvers.bundle import Bundle, checksums, dependencies_in, gather, merged
from cimrel.pipeline.solvers.code import find_code, further_imports
from cimrel.pipeline.solvers.function import Function
from cimrel.pipeline.solvers.identity import Identity, hashed
from cimrel.pipeline.solvers.imports import unfound_packages, with_imports
from cimrel.pipeline.solvers.loading import Code
from cimrel.pipeline.solvers.outcome import Runner
from cimrel.pipeline.solvers.program import Program
from cimrel.pipeline.solvers.templates import FOR, placeholders
from cimrel.pipeline.solvers.user_files import SCRIPTS
from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import InputError, located, require


class Prepared(NamedTuple):
    inputs: tuple[str, ...]
    """Names, or members as `P[3]`; and `for x` if a template repeats a group of lines over the index x."""
    identity: Identity
    runner: Runner | None = None
    """None for a model that is known from a stored result, and must not be run; or that is run by hand."""
    defaulted: tuple[str, ...] = ()
    """A function's arguments that keep their defaults, since the study has no such names."""

    @property
    def group_indices(self) -> list[str]:
        return [item.removeprefix(FOR) for item in self.inputs if item.startswith(FOR)]

    @property
    def names(self) -> set[str]:
        """The study's names that it uses."""
        return {item.partition("[")[0].strip() for item in self.inputs if not item.startswith(FOR)}


def ranges(spec: AnyModel) -> Floats:
    """Return each output's valid range, (outputs, 2); infinite where none is given."""
    given = [output.range for output in spec.outputs.values()] if isinstance(spec, ProgramModel) else []
    table = np.array(given or [(None, None)] * len(spec.outputs), dtype=float)
    return np.where(np.isnan(table), [-np.inf, np.inf], table)


def prepare(spec: AnyModel, folder: Path, names: Mapping[str, Collection[str]], began: float) -> Prepared:
    """`names` are the study's by section, and under `replaced` those that calls give it; its inputs are among them."""
    prepared, as_numbers = _prepared(spec, folder, names, began), _with_numbers(spec)
    identity = replace(prepared.identity, study_folder=os.path.abspath(folder))
    if as_numbers != spec:
        earlier = _prepared(as_numbers, folder, names, began).identity
        identity = replace(identity, with_numbers=replace(earlier, study_folder=identity.study_folder))
    return prepared._replace(identity=identity)


def _with_numbers(spec: AnyModel) -> AnyModel:
    """With each text that looks like a number spelt as Python prints that number."""

    def respelt(text: str) -> str:
        return str(number) if type(number := plain_scalar(text)) in (int, float) else text

    changes: dict[str, object] = {"version": respelt(spec.version)}
    if isinstance(spec, ProgramModel):
        changes["environment"] = {name: respelt(value) for name, value in spec.environment.items()}
        changes["command"] = tuple(respelt(word) if type(plain_scalar(word)) is int else word for word in spec.command)
    return spec.model_copy(update=changes)


def _prepared(spec: AnyModel, folder: Path, names: Mapping[str, Collection[str]], began: float) -> Prepared:
    with located("files"):
        files = gather(spec.files, folder)
    if isinstance(spec, ProgramModel):
        return _program(
            spec, folder, files, tuple(dict.fromkeys([*names["variables"], *sorted(names["replaced"])])), began
        )
    outputs = tuple(spec.outputs)
    require(len(set(outputs)) == len(outputs), "outputs", "a name stands twice")
    readers = {name: name for name in outputs}
    if isinstance(spec, ManualModel):
        setup = hashed(inputs=spec.inputs, version=spec.version, files=checksums(files), outputs=outputs)
        return Prepared(spec.inputs, Identity(digest("by hand", setup), setup, readers, {}, dependencies_in(files)))
    with located("python"):
        code = find_code(spec.python, folder, files, began)
        taken, defaulted = _arguments(code, names, outputs) if spec.inputs is None else (spec.inputs, ())
    inputs = tuple(sorted(taken))
    fingerprint = digest(code.content, inputs, outputs, spec.vectorized, spec.version)
    setup = hashed(code_or_files=code.code_hash, inputs=inputs, vectorized=spec.vectorized, version=spec.version)
    runner = Function(code, inputs, outputs, spec.vectorized, spec.retries)
    unfound = unfound_packages(code.bundle, code.imports)
    return Prepared(inputs, Identity(fingerprint, setup, readers, {}, code.dependencies, unfound), runner, defaulted)


def _arguments(
    code: Code, names: Mapping[str, Collection[str]], outputs: Sequence[str]
) -> tuple[Collection[str], tuple[str, ...]]:
    """Return the function's inputs, and its arguments that keep their defaults."""
    try:
        parameters = inspect.signature(code.loaded().function).parameters.values()
    except ValueError:
        raise InputError("has no signature to take its inputs from; list them under `inputs`") from None
    known = {name for section in names.values() for name in section} - {*outputs}
    inputs, defaulted = set[str](), list[str]()
    for parameter in parameters:
        if parameter.kind == parameter.VAR_KEYWORD:
            inputs.update(*(names[section] for section in ("variables", "design_points", "constants", "replaced")))
        elif parameter.name not in known and parameter.default is not parameter.empty:
            defaulted.append(parameter.name)
        elif parameter.kind != parameter.VAR_POSITIONAL:
            inputs.add(parameter.name)
    return inputs, tuple(defaulted)


def _program(spec: ProgramModel, folder: Path, files: Bundle, variables: tuple[str, ...], began: float) -> Prepared:
    with located("templates"):
        templates = gather(spec.templates, folder)
    used = []
    for key, template in [("command", word.encode()) for word in spec.command] + [
        (f"templates.{name}", file.data) for name, file in templates.items()
    ]:
        with located(key):
            used += placeholders(template)
    results = {output.file for output in spec.outputs.values()}
    for name in results & files.keys():
        raise InputError(f"{name} is also an output's file, so a failed run would be read as a result", "files")
    if spec.batch:
        require(not used, "batch", "a table of points takes the place of placeholders; list its columns under `inputs`")
        inputs = variables if spec.inputs is None else spec.inputs
    else:
        require(spec.inputs is None, "inputs", "a program's inputs are its placeholders, unless it takes a batch")
        require(used, "", "no {{ name }} stands in its command or templates, so nothing would reach the program")
        inputs = tuple(sorted(set(used)))
    written = {*templates, *results, spec.batch and spec.batch.table}
    with located("command"):
        command, beside, scripts = _command_files(spec.command, folder, written)
    parsers = {}
    for name, output in spec.outputs.items():
        with located(f"outputs.{name}.python"):
            if output.python is not None:
                parsers[name] = find_code(output.python, folder, {}, began)
    outputs = {name: output.model_copy(update={"python": None}) for name, output in spec.outputs.items()}
    runner = Program(
        spec.model_copy(update={"command": command, "outputs": outputs}),
        inputs,
        templates,
        merged(beside, files),
        parsers,
        ranges(spec),
        began,
    )
    return Prepared(inputs, identify(spec, runner, scripts), runner)


def _command_files(
    command: Sequence[str], folder: Path, written: Collection[object]
) -> tuple[tuple[str, ...], Bundle, Bundle]:
    """The command as a worker runs it; the files beside the study that it names, which travel with it; and
    the scripts elsewhere, which stay where they are but count for the fingerprint."""
    words, beside, scripts = [], {}, dict[str, str]()
    for index, word in enumerate(command):
        name = os.path.normpath(word)
        if os.path.isfile(folder / word) and name not in written:
            if is_inside(word) and (index or os.access(folder / word, os.X_OK) or "/" in word):
                beside[name] = word
                if index == 0:
                    word = f"./{name}"
            elif not is_inside(word):
                word = os.path.abspath(folder / word)
                if word.endswith(SCRIPTS):
                    scripts[str(index)] = word
        words.append(word)
    further: Bundle = {}
    for name in [name for name in beside if name.endswith(".py")]:
        further = merged(further, further_imports(folder / name, folder))
        imported = (os.path.join(os.path.dirname(name), other) for other in with_imports(folder / name))
        beside |= {other: other for other in imported if other not in written}
    further = {name: file for name, file in further.items() if name not in written}
    return tuple(words), merged(further, gather(beside, folder)), gather(scripts, folder)
