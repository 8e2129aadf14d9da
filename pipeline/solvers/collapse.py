"""Tell a run in which the structure collapsed from one in which the solver failed."""

import re
from dataclasses import dataclass

STATED = "collapsed"
"""Begins the message of a run that a program's pattern, or a table of known runs, has shown to be a collapse."""

_EXIT = re.compile(r"exit status (\d+)|killed by signal (\d+)")


@dataclass(frozen=True)
class Collapse:
    """A rule that recognises a collapse by a run's message, and so applies to runs stored before it was stated."""

    exit_codes: tuple[int, ...] = ()
    """Negative for a signal."""
    exception_pattern: str | None = None

    def explains(self, message: str) -> bool:
        if message.startswith(STATED):
            return True
        if ended := _EXIT.match(message):
            return (int(ended[1]) if ended[1] else -int(ended[2])) in self.exit_codes
        return bool(message and self.exception_pattern and re.search(self.exception_pattern, message, re.MULTILINE))
