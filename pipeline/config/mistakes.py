"""Trace a mistake in a composed configuration to the user's group file, or the override, that made it.

A section is made in steps: the layers of its option, and then its overrides. Only the whole is checked, since a file
may leave a key for a later step to give. When that fails, the steps are taken back from the last, until one is found
that wrote the faulty value, or without which the mistake is gone.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from cimrel.pipeline.config.groups import Groups, Layer, merged
from cimrel.pipeline.config.overrides import Override, apply
from cimrel.reliability.errors import InputError

Checked = TypeVar("Checked")
Check = Callable[[dict[str, Any], str], Checked]
Step = Layer | Override


@dataclass(frozen=True)
class Composition:
    """A configuration that is not yet checked, and what it was made from."""

    config: dict[str, Any]
    origin: str
    """The study's file."""
    groups: Groups
    options: Mapping[str, str]
    """The name of the option that was chosen, by group."""
    overrides: Sequence[Override]


def traced(check: Check[Checked], composition: Composition) -> Checked:
    """Return `check(config, origin)`. An error in a section from the user's group files names the file at fault."""
    try:
        return check(composition.config, composition.origin)
    except InputError as error:
        key = _full_key(error, composition.origin)
        group = key.partition(".")[0]
        name = composition.options.get(group, "")
        if not (chosen_file := composition.groups.own(group).get(name) if name else None):
            raise
        overrides = [override for override in composition.overrides if override.key.startswith(f"{group}.")]
        step = _step_at_fault(error, [*composition.groups.layers(group, name), *overrides], check, composition)
        if isinstance(step, Override):
            raise InputError(error.cause, key) from None
        raise InputError(error.cause, error.key, step.file or str(chosen_file)) from None


def _full_key(error: InputError, origin: str) -> str:
    """The error's key from the top of the configuration; empty if it is in another file, such as a table."""
    if not error.file:
        return error.key
    return f"study.{error.key}".rstrip(".") if error.file == origin else ""


def _step_at_fault(error: InputError, steps: Sequence[Step], check: Check[Any], composition: Composition) -> Step:
    config, key = composition.config, _full_key(error, composition.origin)
    group = key.partition(".")[0]
    # A key that is missing is wanted of the mapping around it.
    place = max((path for path, _ in _entries(config[group], group) if _is_within(key, path)), key=len)
    for count in range(len(steps) - 1, 0, -1):
        step = steps[count]
        written = dict(_entries(step.keys, group) if isinstance(step, Layer) else _entries(step.value, step.key))
        if place in written and not isinstance(written[place], dict):
            return step
        try:
            check(config | {group: _section(config[group].get("name"), group, steps[:count])}, composition.origin)
        except InputError as earlier:
            # Another error may only hide this one, so it counts against a step that wrote at the place.
            if earlier.args == error.args or not any(_is_within(path, place) for path in written):
                continue
        return step
    return Layer({}) if place == group else steps[0]  # a section that no step gave is no one layer's fault


def _section(name: Any, group: str, steps: Sequence[Step]) -> Any:
    """A section after `steps`. It starts with its `name`, without which it cannot be checked at all."""
    config = {group: {"name": name}}
    for step in steps:
        if isinstance(step, Layer):
            config[group] = merged(config[group], step.keys)
        else:
            apply(config, step)
    return config[group]


def _entries(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    """`value`, and all in the mappings below it, each with its dotted key."""
    yield path, value
    for key, item in value.items() if isinstance(value, dict) else ():
        yield from _entries(item, f"{path}.{key}")


def _is_within(key: str, outer: str) -> bool:
    return f"{key}.".startswith(f"{outer}.")
