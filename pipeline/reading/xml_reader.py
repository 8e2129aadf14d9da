"""XML as elements that know their place. Expat parses it; entities and external references are refused."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn
from xml.parsers import expat

from cimrel.pipeline.reading.text import decode, known_encoding, read_bytes
from cimrel.reliability.errors import InputError, located

# Far past any fault tree, and small enough that a hostile file is refused within seconds.
MAX_DEPTH = 64
MAX_ELEMENTS = 1_000_000

_DECLARED = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([^"']+)""")


@dataclass(eq=False, slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    file: str
    line: int
    children: list["Element"] = field(default_factory=list)
    has_text: bool = False

    def error(self, cause: str) -> InputError:
        return InputError(cause, f"line {self.line}", self.file)

    def __getitem__(self, attribute: str) -> str:
        if not (value := self.attributes.get(attribute, "").strip()):
            raise self.error(f"<{self.tag}> needs the attribute {attribute}")
        return value


def read_xml(path: Path) -> Element:
    """Its root."""
    data = read_bytes(path)
    with located(file=str(path)):
        return _parsed(decode(data, _declared_encoding(data)), str(path))


def _declared_encoding(data: bytes) -> str | None:
    """Editors save a file anew and leave its declaration. So Unicode goes by what the bytes are, as in other files."""
    found = _DECLARED.match(data)
    name = known_encoding(found[1].decode("ascii", "replace")) if found else "utf-8"
    return None if name.startswith(("utf", "ascii")) else name


def _parsed(text: str, file: str) -> Element:
    parser, document, count = expat.ParserCreate(), Element("", {}, file, 0), 0
    open_elements, body = [document], text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))  # Expat allows nothing before the declaration

    def refuse(cause: str) -> NoReturn:
        raise InputError(cause, f"line {parser.CurrentLineNumber + skipped}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        if (count := count + 1) > MAX_ELEMENTS:
            refuse(f"there are more elements than the limit of {MAX_ELEMENTS:,}")
        if len(open_elements) > MAX_DEPTH:
            refuse(f"the elements are nested more than {MAX_DEPTH} deep")
        open_elements[-1].children.append(element := Element(tag, attributes, file, parser.CurrentLineNumber + skipped))
        open_elements.append(element)

    def characters(data: str) -> None:
        open_elements[-1].has_text |= not data.isspace()

    def document_type(_: str, system: str | None, public: str | None, has_declarations: Any) -> None:
        if system or public or has_declarations:
            refuse("a DOCTYPE with entities or an external reference is not read; delete it")

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: open_elements.pop()
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = characters, document_type
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        raise InputError(
            f"is not valid XML: {expat.ErrorString(error.code)}", f"line {error.lineno + skipped}"
        ) from None
    return document.children[0]
