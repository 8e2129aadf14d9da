"""What a program's stored runs are known by."""

import itertools
import os
from collections.abc import Callable, Collection

from cimrel.pipeline.hashing import digest
from cimrel.pipeline.schema.models import ProgramModel
from cimrel.pipeline.solvers.bundle import Bundle, checksums, dependencies_in
from cimrel.pipeline.solvers.code_hash import code_hashes
from cimrel.pipeline.solvers.identity import Identity, hashed
from cimrel.pipeline.solvers.imports import reachable_by_absolute_paths, reachable_from_script, unfound_packages
from cimrel.pipeline.solvers.program import Program
from cimrel.pipeline.solvers.user_files import SCRIPTS, Dependencies, hashes_of, is_code

# Runs may have been stored with fewer outputs, so this many subsets of the outputs are looked for.
# That is all subsets of eight outputs, or any two left out of twenty-two.
_FEWER_OUTPUTS = 256


def identify(spec: ProgramModel, program: Program, scripts: Bundle) -> Identity:
    """`scripts` are those that the command names outside the study's folder."""
    error_pattern, collapse_pattern = spec.error_pattern, spec.collapse_when and spec.collapse_when.pattern
    setup = hashed(
        command=spec.command,
        inputs=program.inputs,
        templates=checksums(program.templates),
        files=[code_hashes(program.files), code_hashes(scripts)],
        environment=sorted(spec.environment.items()),
        error_pattern=error_pattern,
        collapse_pattern=collapse_pattern,
        batch_table=spec.batch and spec.batch.table,
        version=spec.version,
    )
    parsing = {name: (name, code.code_hash) for name, code in program.parsers.items()}  # it may return a dict by name
    readers = {name: digest(_reading(program, name), parsing.get(name)) for name in spec.outputs}
    fewer = (some for count in range(len(readers) - 1, 0, -1) for some in itertools.combinations(readers, count))
    fingerprint = _fingerprints(spec, program, scripts)
    earlier = {fingerprint(some): some for some in itertools.islice(fewer, _FEWER_OUTPUTS)}
    unfound = unfound_packages({**program.templates, **program.files})
    return Identity(fingerprint(readers), setup, readers, earlier, _dependencies(program, scripts), unfound)


def _dependencies(program: Program, scripts: Bundle) -> Dependencies:
    """The command has the full paths of the files outside the study's folder that it names."""
    command, carried = program.spec.command, {**program.templates, **program.files}
    texts = [file.data.decode(errors="replace") for name, file in carried.items() if name.endswith(SCRIPTS)]
    outside = reachable_by_absolute_paths("\n".join([*command, *texts]))
    outside = outside.union(*(reachable_from_script(word) for word in command if os.path.isabs(word) and is_code(word)))
    found = hashes_of(outside - {command[int(index)] for index in scripts}) | dependencies_in(carried)
    for parser in program.parsers.values():
        found |= parser.dependencies
    return found


def _fingerprints(spec: ProgramModel, program: Program, scripts: Bundle) -> Callable[[Collection[str]], str]:
    """Return a function that gives the fingerprint which the program would have with only the given outputs."""
    files = [checksums(bundle) for bundle in (program.templates, program.files, scripts)]
    settings = sorted(spec.environment.items()), spec.error_pattern, spec.batch and spec.batch.table, spec.version
    pattern = [spec.collapse_when.pattern] if spec.collapse_when and spec.collapse_when.pattern else []

    def fingerprint(outputs: Collection[str]) -> str:
        reading = [(name, _reading(program, name)) for name in outputs]
        parsers = [code.content for name, code in program.parsers.items() if name in outputs]
        return digest(spec.command, program.inputs, reading, (files, parsers), settings, *pattern)

    return fingerprint


def _reading(program: Program, output: str) -> dict[str, object]:
    return program.spec.outputs[output].model_dump(exclude={"range"}, exclude_defaults=True)
