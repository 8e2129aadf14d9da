"""Read a user's file: within a size limit, and in whatever encoding it was saved."""

import codecs
import re
from pathlib import Path

from cimrel.reliability.errors import InputError, excerpt, require

MAX_BYTES = 16 * 2**20  # room for a million numbers; a larger file is a mesh or a result, named by mistake
# Western text has no long runs of accented letters, and "Ã" before a sign is what UTF-8 looks like in it.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[\xc2\xc3][\xa0-\xbf]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}", file=str(path)) from None
    if len(data) > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES >> 20} MiB", file=str(path))
    return data


def decode(data: bytes, encoding: str | None = None, remedy: str = "save the file as UTF-8") -> str:
    """By the byte-order mark, or else in `encoding`. With neither: UTF-16 if it looks so, UTF-8, or Windows-1252."""
    marked = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if encoding and not marked:
        return _cleaned(_as_stated(data, encoding))
    if not marked and 0 in data[:2]:
        marked = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for guess in marked or ("utf-8", "cp1252"):
        try:
            text = data.decode(guess)
        except UnicodeDecodeError:
            continue
        if "\0" not in text and guess == "cp1252" and (odd := _NOT_WESTERN.search(text)):
            line = text.count("\n", 0, odd.start()) + 1
            raise InputError(f"{odd[0]!r} looks like neither UTF-8 nor Windows-1252; {remedy}", f"line {line}")
        if "\0" not in text:
            return _cleaned(text)
    raise InputError(f"is not text in UTF-8, UTF-16 or Windows-1252; {remedy}")


def known_encoding(name: str) -> str:
    """Python's name for it. A bare number is a code page."""
    try:
        found = codecs.lookup(f"cp{name}" if name.isdecimal() else name).name
        "".encode(found)  # which refuses a codec that is not for text
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {excerpt(name)}; write it as cp1251, shift_jis or latin-1") from None
    return found


def _as_stated(data: bytes, encoding: str) -> str:
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"is not text in {encoding}; check `encoding`", f"line {line}") from None
    require("\0" not in text, "", f"is not text in {encoding}; check `encoding`")
    return text


def _cleaned(text: str) -> str:
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
