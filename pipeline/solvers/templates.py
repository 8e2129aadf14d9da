"""Fill `{{ name }}` placeholders. All other bytes of a template pass through as they are."""

import re
from collections.abc import Mapping

from cimrel.pipeline.solvers.numbers import DEFAULT_WIDTH, write_number
from cimrel.reliability.errors import InputError, excerpt
from cimrel.reliability.expressions.tokens import is_name

_PLACEHOLDER = re.compile(rb"\{\{[ \t]*([^{}:\n]*?)[ \t]*(?::[ \t]*([^{}\n]*?)[ \t]*)?\}\}")
_FORMAT = re.compile(r"[<>]?\+?#?(?P<width>[0-9]{1,3})?(?P<kind>d|(?:\.[0-9]{1,2})?[eEfgG])?")


def placeholders(template: bytes) -> list[str]:
    """The names in a template, whose placeholders are checked on the way."""
    if b"{\0{\0" in template:
        raise InputError("is saved as UTF-16; save it as UTF-8 or ASCII")
    names = []
    for match in _PLACEHOLDER.finditer(template):
        name, spec = match[1].decode(errors="replace"), (match[2] or b"").decode(errors="replace")
        shown = excerpt(match[0].decode(errors="replace"))
        if not is_name(re.sub(r"\s*\[[-+0-9.eE, ]+\]$", "", name)):
            raise InputError(
                f"the placeholder {shown} should hold one name, as t or P[3]; name a formula under `define`"
            )
        found = _FORMAT.fullmatch(spec)
        if not found or not (found["kind"] or re.fullmatch("[0-9]*", spec)):
            raise InputError(f"the placeholder {shown} should end in a width, as :8, or a format, as :12.5e or :d")
        names.append(name)
    return names


def fill(template: bytes, values: Mapping[str, float]) -> bytes:
    """Raises ValueError where a number cannot be written as asked."""
    return _PLACEHOLDER.sub(lambda m: _written(values[m[1].decode()], (m[2] or b"").decode()).encode(), template)


def _written(value: float, spec: str) -> str:
    found = _FORMAT.fullmatch(spec)
    assert found is not None
    width = int(found["width"] or 0)
    if not found["kind"]:
        return write_number(value, width or DEFAULT_WIDTH).rjust(width)
    if found["kind"] == "d" and not value.is_integer():
        raise ValueError(f"{value!r} is not a whole number")
    text = format(int(value) if found["kind"] == "d" else value, spec)
    if len(text) > (width or len(text)):
        raise ValueError(f"{text} does not fit in {width} characters")
    return text
