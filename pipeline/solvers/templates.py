"""Fill `{{ name }}` placeholders. All other bytes of a template pass through as they are.

Arrays are written out once, as the study is built: a line that holds one, and the lines between `{{ for index }}` and
`{{ end }}`, are repeated with placeholders of single members. Each run then fills those.
"""

import codecs
import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from cimrel.pipeline.solvers.numbers import DEFAULT_WIDTH, write_number
from cimrel.reliability.errors import InputError, excerpt, require
from cimrel.reliability.expressions.indexed import Indices, label
from cimrel.reliability.expressions.tokens import is_name

_PLACEHOLDER = re.compile(rb"\{\{[ \t]*([^{}:\n]*?)[ \t]*(?::[ \t]*([^{}\n]*?)[ \t]*)?\}\}")
_FORMAT = re.compile(r"[<>]?\+?#?(?P<width>[0-9]{1,3})?(?P<kind>d|(?:\.[0-9]{1,2})?[eEfgG])?")
_FOR = re.compile(rb"\{\{[ \t]*for[ \t]+([^{}:\s][^{}:\r\n]*)\}\}")
_END = re.compile(rb"\{\{[ \t]*end[ \t]*\}\}")
_LINE_END = re.compile(rb"\r\n|\n|\r")
_MOST_COPIES = 200_000  # of one line; each run takes about a second to fill so many

FOR = "for "
"""Among a template's names, this begins an index over which it repeats a group of lines."""


class _Group(NamedTuple):
    """Lines and inner groups, to be repeated over `dims`."""

    dims: tuple[str, ...]
    parts: list["bytes | _Group"]


def placeholders(template: bytes) -> list[str]:
    """The names in a template, whose placeholders are checked on the way."""
    if b"{\0{\0" in template:
        raise InputError("is saved as UTF-16; save it as UTF-8 or ASCII")
    return list(_names(_grouped(template.removeprefix(codecs.BOM_UTF8))))


def _grouped(template: bytes) -> _Group:
    if not _FOR.search(template):  # `end` is then a name like any other
        return _Group((), [*template.splitlines(keepends=True)])
    opened = [(0, _Group((), []))]
    for number, line in enumerate(template.splitlines(keepends=True), start=1):
        mark, key = _FOR.search(line) or _END.search(line), f"line {number}"
        if not mark:
            opened[-1][1].parts.append(line)
            continue
        shown = excerpt(mark[0].decode(errors="replace"))
        require(mark[0] == line.strip(), key, f"{shown} should stand on a line of its own")
        if mark.re is _END:
            require(len(opened) > 1, key, f"{shown} has no {{{{ for index }}}} above it")
            opened.pop()
            continue
        dims = tuple(word.strip() for word in mark[1].decode(errors="replace").split(","))
        require(all(map(is_name, dims)), key, f"{shown} should name indices, as {{{{ for x }}}} or {{{{ for x, y }}}}")
        repeated = [*dims, *(dim for _, group in opened for dim in group.dims)]
        require(len(set(repeated)) == len(repeated), key, f"{shown} repeats over an index for the second time")
        opened[-1][1].parts.append(group := _Group(dims, []))
        opened.append((number, group))
    require(len(opened) == 1, f"line {opened[-1][0]}", "its group of lines has no {{ end }}")
    return opened[0][1]


def _names(group: _Group) -> Iterator[str]:
    yield from (FOR + dim for dim in group.dims)
    for part in group.parts:
        yield from _names(part) if isinstance(part, _Group) else map(_checked_name, _PLACEHOLDER.finditer(part))


def _checked_name(match: re.Match[bytes]) -> str:
    name, spec = match[1].decode(errors="replace"), (match[2] or b"").decode(errors="replace")
    shown = excerpt(match[0].decode(errors="replace"))
    if not is_name(re.sub(r"\s*\[[-+0-9.eE, ]+\]$", "", name)):
        raise InputError(f"the placeholder {shown} should hold one name, as t or P[3]; name a formula under `define`")
    found = _FORMAT.fullmatch(spec)
    if not found or not (found["kind"] or re.fullmatch("[0-9]*", spec)):
        raise InputError(f"the placeholder {shown} should end in a width, as :8, or a format, as :12.5e or :d")
    return name


def written_out(template: bytes, arrays: Mapping[str, Sequence[str]], indices: Indices) -> bytes:
    """The template with each array member by member. `arrays` has the indices of each, and each index as its own."""
    text = template.removeprefix(codecs.BOM_UTF8)
    ending = found[0] if (found := _LINE_END.search(text)) else b"\n"
    lacking = b"" if text.endswith((b"\n", b"\r")) else ending  # the copies of a last line need one between them
    lines = _repeated(_grouped(text + lacking), {}, arrays, indices)
    return template.removesuffix(text) + b"".join(lines).removesuffix(lacking)


def _repeated(
    group: _Group, outer: Mapping[str, float], arrays: Mapping[str, Sequence[str]], indices: Indices
) -> Iterator[bytes]:
    """`outer` has the value of each index that an outer group repeats over."""
    dims = (*outer, *group.dims)
    copies = math.prod(len(indices[dim]) for dim in dims)
    cause = f"over {', '.join(dims)}, a line is written {copies:,} times; the limit is {_MOST_COPIES:,}"
    require(copies <= _MOST_COPIES, "", cause)
    for values in itertools.product(*(indices[dim] for dim in group.dims)):
        at = {**outer, **dict(zip(group.dims, values, strict=True))}
        for part in group.parts:
            if isinstance(part, _Group):
                yield from _repeated(part, at, arrays, indices)
            elif further := tuple(dim for dim in _line_dims(part, arrays) if dim not in at):
                yield from _repeated(_Group(further, [part]), at, arrays, indices)
            else:
                yield _with_members(part, at, arrays)


def _line_dims(line: bytes, arrays: Mapping[str, Sequence[str]]) -> list[str]:
    """The array with the most indices sets their order, so that the lines follow its members."""
    each = [arrays.get(match[1].decode(), ()) for match in _PLACEHOLDER.finditer(line)]
    return list(dict.fromkeys(dim for dims in sorted(each, key=len, reverse=True) for dim in dims))


def _with_members(line: bytes, at: Mapping[str, float], arrays: Mapping[str, Sequence[str]]) -> bytes:
    def member(match: re.Match[bytes]) -> bytes:
        name, spec = match[1].decode(), (match[2] or b"").decode()
        if name in at:
            try:  # a whole index is mostly the number of a node or an element, which must have no point
                return _written(at[name], spec or "d" * at[name].is_integer()).encode()
            except ValueError as error:
                raise InputError(f"the index {name} cannot be written: {error}") from None
        if name not in arrays:
            return match[0]
        return f"{{{{{label(name, [at[dim] for dim in arrays[name]])}:{spec}}}}}".encode()

    return _PLACEHOLDER.sub(member, line)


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
