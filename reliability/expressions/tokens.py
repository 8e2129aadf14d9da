"""A cursor over the tokens of a formula, for the arithmetic and the system parser."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from cimrel.reliability.errors import InputError, excerpt

MAX_LENGTH = 100_000  # characters; far more than anyone writes, and parsed in under a second
MAX_DEPTH = 100  # of brackets; the parsers recurse, and Python's stack holds about ten times that
NAME = r"[^\W\d]\w*"


def is_name(text: str) -> bool:
    """Whether `text` can stand in a formula."""
    return re.fullmatch(NAME, text) is not None


class Token(NamedTuple):
    kind: str
    text: str
    column: int


class Tokens:
    """Splits `text` by the named groups of `pattern`. A character that none matches is a token of its own."""

    def __init__(self, text: str, pattern: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
        matches = re.finditer(rf"{pattern}|(?P<symbol>\S)", text)
        self._tokens = [Token(str(match.lastgroup), match.group(), match.start() + 1) for match in matches]
        self._tokens.append(Token("end", "", len(text) + 1))
        self._text = text
        self._position = 0
        self._depth = 0

    @property
    def next(self) -> Token:
        return self._tokens[self._position]

    @property
    def after_next(self) -> Token:
        return self._tokens[min(self._position + 1, len(self._tokens) - 1)]

    def take(self) -> Token:
        token = self.next
        if token.kind != "end":
            self._position += 1
        return token

    def accept(self, *texts: str) -> str | None:
        """Take the next token if it is one of `texts`."""
        return self.take().text if self.next.text in texts else None

    def expect(self, text: str) -> None:
        if self.next.text != text:
            raise self.unexpected(repr(text) if text else "an operator or the end")
        self.take()

    def unexpected(self, wanted: str) -> InputError:
        found = excerpt(self.next.text) if self.next.text else "the end"
        place = f"at column {self.next.column} of {excerpt(self._text)}"
        return InputError(f"expected {wanted} but found {found} {place}")

    @contextmanager
    def nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise InputError(f"the formula is nested more than {MAX_DEPTH} deep")
        yield
        self._depth -= 1
