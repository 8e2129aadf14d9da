"""What a program's stored runs are known by."""

import itertools
from collections.abc import Callable, Collection

from cimrel.pipeline.hashing import digest
from cimrel.pipeline.schema.models import ProgramModel
from cimrel.pipeline.solvers.bundle import Bundle, checksums
from cimrel.pipeline.solvers.identity import Identity, hashed
from cimrel.pipeline.solvers.meaning import file_meanings
from cimrel.pipeline.solvers.program import Program

# Runs may have been stored with fewer outputs, so this many subsets of the outputs are looked for.
# That is all subsets of eight outputs, or any two left out of twenty-two.
_FEWER_OUTPUTS = 256


def identify(spec: ProgramModel, program: Program, scripts: Bundle) -> tuple[str, Identity]:
    """Return the fingerprint and the identity. `scripts` are those the command names outside the study's folder."""
    error_pattern, collapse_pattern = spec.error_pattern, spec.collapse_when and spec.collapse_when.pattern
    setup = hashed(
        command=spec.command,
        inputs=program.inputs,
        templates=checksums(program.templates),
        files=[file_meanings(program.files), file_meanings(scripts)],
        environment=sorted(spec.environment.items()),
        error_pattern=error_pattern,
        collapse_pattern=collapse_pattern,
        batch_table=spec.batch and spec.batch.table,
        version=spec.version,
    )
    parsing = {name: (name, code.meaning) for name, code in program.parsers.items()}  # it may return a dict by name
    readers = {name: digest(_reading(program, name), parsing.get(name)) for name in spec.outputs}
    fewer = (some for count in range(len(readers) - 1, 0, -1) for some in itertools.combinations(readers, count))
    fingerprint = _fingerprints(spec, program, scripts)
    earlier = {fingerprint(some): some for some in itertools.islice(fewer, _FEWER_OUTPUTS)}
    return fingerprint(readers), Identity(setup, readers, earlier)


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
